"""What the families with a worth for each item share. Inside, the parameters are log worths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from rankmix.data.text import some_names
from rankmix.models.bases.worth_prior import WorthPrior
from rankmix.models.distributions.base import RankingDistribution
from rankmix.models.family import Family, Parameter
from rankmix.models.regularizers import OF_WORTHS
from rankmix.models.rows import Rows
from rankmix.models.wins import connections

_MAX_LOG_WORTH = 30.0  # so that every fitted worth is positive in single precision
_RANGE_IN_DEVIATIONS = 3


class WorthFamily(Family):
    has_center = False
    has_shares = True
    regularizer = OF_WORTHS

    def log_worth_range(self, m: int) -> float:
        """The typical difference between the best and the worst item's log worths."""
        raise NotImplementedError

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"log_worth": Parameter(-_MAX_LOG_WORTH, _MAX_LOG_WORTH, 0.0, shape=(m,), uniform=0.0)}

    def count_parameters(self, m: int) -> int:
        return m - 1

    def report(self, values: Any, m: int) -> dict[str, Any]:
        worth = np.e ** (values - values.max(-1, keepdims=True))
        return {"worth": worth / worth.sum(-1, keepdims=True)}

    def values_of(self, reported: dict[str, Any], m: int) -> Array:
        return jnp.log(jnp.asarray(reported["worth"], dtype=float))

    def priors(self, m: int) -> dict[str, Distribution]:
        return {"worth": WorthPrior(self.log_worth_range(m) / _RANGE_IN_DEVIATIONS, m)}

    def initial_values(self, rankings: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        m = rankings.shape[1]
        return (0.5 - (rankings - 1) / (m - 1)) * np.minimum(self.log_worth_range(m) * strengths[:, None], 20)

    def modal_ranking(self, centers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.argsort(np.argsort(-values, axis=-1, kind="stable"), axis=-1).astype(np.int32) + 1

    def fitted_cautions(self, values: np.ndarray) -> list[str]:
        return [
            f"The worths of component {number} span nearly all of their range, a ratio of "
            f"exp({2 * _MAX_LOG_WORTH:.0f}), so the likelihood may be below its maximum. "
            "The kendall model suits judges who agree so closely."
            for number in np.flatnonzero(np.ptp(values, axis=1) > 1.9 * _MAX_LOG_WORTH)
        ]

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        found = connections(rows, np.flatnonzero(counts))
        if found is None:
            return []
        wins, losses, linked, mutual = found
        apart = linked != np.bincount(linked).argmax()
        one_way = (mutual != np.bincount(mutual).argmax()) & wins & losses & ~apart
        findings = [
            (losses & ~wins, "never win a comparison"),
            (wins & ~losses, "never lose a comparison"),
            (apart, "are not connected to the other items by any comparison"),
            (one_way, "are only ever ahead of, or only ever behind, the other items"),
        ]
        causes = "; ".join(
            f"these {finding}: {some_names(items, mask)}" for mask, finding in findings if mask.any()
        )
        return [
            "The data do not determine every worth. Of the items, "
            f"{causes}. Their worths are finite but arbitrary."
        ]


class WorthDistribution(RankingDistribution):
    arg_constraints = {"worth": constraints.independent(constraints.positive, 1)}  # noqa: RUF012
