"""The likelihood of complete rankings, where each item gains a weight from the place that it takes.

    log P(ranks) = the sum over items of gain[center[item], ranks[item]] - log Z

Weighted rankings reduce to the count of each item at each place, and the best centre is an assignment.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.kernels import subsets
from rankmix.kernels.arrays import order_of, ranks_of
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks, Scalar
from rankmix.kernels.moves import metropolis
from rankmix.kernels.pair_signs import pair_matrix, signs_of
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import ROUNDING, STATIC, LinearLikelihood, Route, SwapChanges, Weights
from rankmix.models.likelihoods.pairwise import sign_changes
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning import likelihoods as planner

PlaceCounts: TypeAlias = Float[Array, "items places"]
Gain: TypeAlias = Float[Array, "items places"]

_EXACT_DRAW_ITEMS = 10  # the subset recursion is quick enough for every step of a chain
_METROPOLIS_STEPS_PER_ITEM = 20


class GainsByPlace(Family, ABC):
    """A family of the form above, whose `prepare` puts the table in `params["gain"]`."""

    @abstractmethod
    def gain(self, params: Params, m: int) -> Gain:
        """The log weight of each item, named by its place in the centre, at each place."""

    def center_for(self, place_counts: PlaceCounts, gain: Gain) -> Ranks:
        """The centre that maximises the likelihood of complete rankings."""
        return best_assignment(place_counts @ gain.T)


class GainsBySquaredShift(GainsByPlace, ABC):
    """One in which gain[c, r] = -theta (c - r)**2."""


def place_route(family: Family, rows: Rows) -> Route | None:
    if not (isinstance(family, GainsByPlace) and rows.kinds.complete):
        return None
    cost = planner.place_route_cost(family.internal_workload, len(rows), rows.m)
    likelihood = SquaredShiftLikelihood if isinstance(family, GainsBySquaredShift) else PlaceLikelihood
    return Route(cost, lambda: likelihood(family, rows.m, rows.dense()))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlaceLikelihood(LinearLikelihood):
    family: GainsByPlace = field(metadata=STATIC)
    ranks: Int[AnyArray, "rows items"]

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        gains = params["gain"][center - 1][np.arange(self.m), self.ranks - 1]
        return gains.sum(-1) - self.family.log_normalizer(center, params)

    def summarize(self, weights: Weights) -> PlaceCounts:
        return jnp.zeros((self.m, self.m)).at[np.arange(self.m), self.ranks - 1].add(weights[:, None])

    def objective(self, center: Ranks, params: Params, summary: PlaceCounts) -> Scalar:
        log_z = self.family.log_normalizer(center, params)
        total_weight = summary[0].sum()
        return (summary * params["gain"][center - 1]).sum() - total_weight * log_z

    def best_center(self, center: Ranks, params: Params, summary: PlaceCounts, thorough: Flag) -> Ranks:
        found = self.family.center_for(summary, params["gain"])
        value = self.objective(found, params, summary)
        is_better = value > self.objective(center, params, summary) + ROUNDING * jnp.abs(value)
        return jnp.where(is_better, found, center)

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: PlaceCounts) -> Ranks:
        by_center_place = summary @ params["gain"].T
        if self.m <= _EXACT_DRAW_ITEMS:
            return subsets.draw_ranking(key, subsets.place_step(by_center_place), self.m)

        def log_density(other: Ranks) -> Scalar:
            return by_center_place[np.arange(self.m), other - 1].sum()

        return metropolis(key, center, log_density, _METROPOLIS_STEPS_PER_ITEM * self.m)

    # A row's statistics say whether each item is at each place, and end with 1.

    @property
    def n_statistics(self) -> int:
        return self.m**2 + 1

    def statistics(self) -> Float[np.ndarray, "rows statistics"]:
        is_at_place = np.asarray(self.ranks)[:, :, None] == np.arange(1, self.m + 1)
        return np.hstack(
            [is_at_place.reshape(-1, self.m**2), np.ones((len(self.ranks), 1))], dtype=np.float32
        )

    def coefficients_at(self, center: Ranks, params: Params) -> Float[Array, " statistics"]:
        return jnp.append(params["gain"][center - 1], -self.family.log_normalizer(center, params))

    def swap_changes(self, center: Ranks, params: Params) -> SwapChanges:
        by_place = order_of(center)[:, None] * self.m + np.arange(self.m)
        moving_down = jnp.diff(params["gain"], axis=0)
        return SwapChanges(jnp.hstack([by_place[:-1], by_place[1:]]), jnp.hstack([moving_down, -moving_down]))

    def center_from(self, center: Ranks, params: Params, totals: Float[Array, " statistics"]) -> Ranks:
        return self.best_center(center, params, totals[:-1].reshape(self.m, self.m), jnp.asarray(False))

    @property
    def cost(self) -> float:
        return planner.place_cost(self.family.internal_workload, len(self.ranks), self.m)

    @property
    def search_cost(self) -> float:
        return planner.assignment_cost(self.m)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SquaredShiftLikelihood(PlaceLikelihood):
    """Spearman's distance has fewer statistics, of which a swap of neighbours in the centre meets only one.

    With lead[a, b] = ranks[b] - ranks[a], and sign[a, b] = 1 if the centre has a ahead and -1 if not,

        distance = m (m**2 - 1) / 6 - the sum over a < b of sign[a, b] lead[a, b]
    """

    @property
    def n_statistics(self) -> int:
        return self.m * (self.m - 1) // 2 + 1

    def statistics(self) -> Float[np.ndarray, "rows statistics"]:
        ranks = np.asarray(self.ranks, np.float32)
        first, second = np.triu_indices(self.m, 1)
        return np.hstack([ranks[:, second] - ranks[:, first], np.ones_like(ranks[:, :1])])

    def coefficients_at(self, center: Ranks, params: Params) -> Float[Array, " statistics"]:
        theta = params["theta"]
        mean_distance = self.m * (self.m**2 - 1) / 6
        constant = -theta * mean_distance - self.family.log_normalizer(center, params)
        return jnp.append(theta * signs_of(center), constant)

    def swap_changes(self, center: Ranks, params: Params) -> SwapChanges:
        return sign_changes(center, params["theta"])

    def center_from(self, center: Ranks, params: Params, totals: Float[Array, " statistics"]) -> Ranks:
        return ranks_of(-pair_matrix(totals[:-1], self.m).sum(1))
