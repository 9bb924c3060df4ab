"""Each answer's score, and the curvature of the weighted answers, under one component at a fixed centre.

Short rows among many items are differentiated by their offers, at a cost that does not grow with the items.
Otherwise the programs that fitted the model give central differences, with a step h in one value at a time:

    score = (log P(v + h) - log P(v - h)) / 2h          curvature = (gradient(v - h) - gradient(v + h)) / 2h

Both functions are exact and in double precision, so the differences are right to about seven digits.
"""

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.mixture.blocks import run_jobs
from rankmix.inference.mixture.scoring import KEEP_CENTER, Scorer
from rankmix.models.family import Family
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.offers import Derivatives, has_offers, item_design, offer_derivatives, offer_rows
from rankmix.models.parameters import Parametrization
from rankmix.models.regression.choices import choice_rows, levelled, lists_offers, offer_design
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.rows import Rows
from rankmix.planning import errors as planner

_RELATIVE_STEP = 3e-4  # balances the error of a difference against that of rounding


def steps_of(parametrization: Parametrization) -> Float[np.ndarray, " values"]:
    """The step h of each flat value, from its typical size."""
    start = np.abs(parametrization.start)
    room = parametrization.upper - parametrization.lower
    return _RELATIVE_STEP * np.where(start > 0, start, np.minimum(room, 1))


def offered(rows: Rows) -> Rows:
    """The rows with every offer listed."""
    return choice_rows(rows) if isinstance(rows, DesignedRows) and not rows.is_shared else rows


def goes_by_offers(family: Family, rows: Rows) -> bool:
    if isinstance(rows, DesignedRows):
        return lists_offers(family.internal_plain, rows)
    n_values = family.internal_parametrization(rows.m).n_values
    if not (has_offers(family, rows) and planner.prefers_offers(n_values, rows.longest + n_values - rows.m)):
        return False
    return cheapest_route(family, offer_rows(rows)) is not None


def derivative_cost(family: Family, rows: Rows) -> float:
    """The planner's, for one component; infinite where the derivatives would be simulated."""
    route = cheapest_route(family, rows)
    if route is None:
        return np.inf
    n_values = family.internal_parametrization(rows.m).n_values
    if goes_by_offers(family, rows):
        n_others = n_values - (rows.matrix.shape[1] if isinstance(rows, DesignedRows) else rows.m)
        return route.cost * planner.difference_scorings(offered(rows).longest + n_others)
    return route.cost * planner.difference_scorings(n_values)


class ByOffers:
    def __init__(self, family: Family, rows: Rows) -> None:
        self.offers = offer_rows(offered(rows))
        route = cheapest_route(family.internal_plain, self.offers)
        assert route is not None  # `goes_by_offers` has seen to that
        self.likelihood = jax.device_put(route.build())
        n_values = family.internal_parametrization(rows.m).n_values
        self.design = (
            offer_design(rows, n_values) if isinstance(rows, DesignedRows) else item_design(rows, n_values)
        )

    def __call__(
        self,
        center: Int[np.ndarray, " items"],
        values: Float[np.ndarray, " values"],
        weights: Float[np.ndarray, " answers"],
    ) -> Derivatives:
        in_offers = offer_derivatives(
            self.likelihood, self.offers, levelled(self.offers, self.design @ values), weights
        )
        return in_offers.through(self.design)


class ByDifferences:
    """Without `with_scores`, the scores are left empty, since they can be far larger than the curvature."""

    def __init__(self, scorer: Scorer, parametrization: Parametrization, with_scores: bool) -> None:
        self.scorer = scorer
        self.steps = steps_of(parametrization)
        self.bounds = (parametrization.lower, parametrization.upper)
        self.with_scores = with_scores

    def __call__(
        self,
        center: Int[np.ndarray, " items"],
        values: Float[np.ndarray, " values"],
        weights: Float[np.ndarray, " answers"],
    ) -> Derivatives:
        values = values.clip(self.bounds[0] + self.steps, self.bounds[1] - self.steps)
        if len(values) == 1:
            return self._in_one_value(center, values, weights)
        n_values = len(values)
        scores = np.zeros((len(weights), n_values if self.with_scores else 0))
        curvature = np.zeros((n_values, n_values))
        batch_size = planner.differences_at_once(len(weights), n_values)
        for first in range(0, n_values, batch_size):
            moved = np.arange(first, min(first + batch_size, n_values))
            steps = self.steps[moved, None]
            shifts = steps * (moved[:, None] == np.arange(n_values))
            points = np.vstack([values + shifts, values - shifts])
            centers = np.tile(center, (len(points), 1))
            job = self.scorer.improving(KEEP_CENTER, centers, points, np.tile(weights, (len(points), 1)))
            [[_, gradients, _]] = run_jobs([job])
            above, below = np.split(gradients, 2)
            curvature[moved] = (below - above) / (2 * steps)
            if self.with_scores:
                above, below = np.split(self.scorer.score(centers, points), 2)
                scores[:, moved] = ((above - below) / (2 * steps)).T
        curvature += curvature.T
        curvature /= 2
        return Derivatives(scores, curvature)

    def _in_one_value(
        self, center: Int[np.ndarray, " items"], value: Float[np.ndarray, " 1"], weights: np.ndarray
    ) -> Derivatives:
        """By a second difference, which needs no program for the gradient."""
        [step] = self.steps
        points = np.stack([value - step, value, value + step])
        below, at, above = self.scorer.score(np.tile(center, (len(points), 1)), points)
        curvature = weights @ (2 * at - above - below) / step**2
        return Derivatives(((above - below) / (2 * step))[:, None], np.full((1, 1), curvature))
