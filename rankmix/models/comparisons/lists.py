"""The likelihood of rows of any length under a family of comparisons, each scored by the family's `odds`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.models.comparisons.arithmetic import DIRECT
from rankmix.models.comparisons.bands import bands, shown_counts
from rankmix.models.comparisons.family import ComparisonFamily, Odds
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Route, Weights
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning import likelihoods as planner

_KEPT_PER_CELL = 8  # the numbers that a gradient keeps


def comparison_list_route(family: Family, rows: Rows) -> Route | None:
    if not isinstance(family, ComparisonFamily):
        return None
    cost = planner.comparison_cost(len(rows), shown_counts(rows).sum() * family.cells_per_entry(), rows.m)
    return Route(cost, lambda: ListLikelihood.of(family, rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ListLikelihood(Likelihood):
    family: ComparisonFamily = field(metadata=STATIC)
    bands: tuple[Any, ...]  # of rows as the family arranges them, each with its `items`
    positions: Int[AnyArray, " rows"]  # of each row, among those of all the bands

    @classmethod
    def of(cls, family: ComparisonFamily, rows: Rows) -> "ListLikelihood":
        members, lists = zip(*bands(rows), strict=True)
        positions = np.argsort(np.concatenate(members)).astype(np.int32)
        return cls(family, rows.m, tuple(map(family.arrange, lists)), positions)

    def _by_row(self, part: Callable[[Odds], Scalar], params: Params) -> Float[Array, " rows"]:
        def score(row: Any) -> Scalar:
            return part(self.family.odds(row, params, DIRECT))

        cells = _KEPT_PER_CELL * self.family.cells_per_entry()
        by_band = [map_rows(score, band, cells * band.items.shape[1]) for band in self.bands]
        return by_band[0] if len(by_band) == 1 else jnp.concatenate(by_band)[self.positions]

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return self._by_row(lambda odds: odds.log_prob, params)

    def curvature(self, params: Params, weights: Weights) -> Array:
        """How often each item, and each size of draw, is expected to be chosen.

        That bounds the curvature, as in the MM algorithm (Hunter, 2004). It is the gradient of the log
        weight on offer, where a choice of the worst counts like any other.
        """
        expected = jax.grad(lambda at: weights @ self._by_row(lambda odds: odds.log_offered, at))(params)
        by_item = expected["log_worth"] + expected.get("log_inverse_worth", 0)
        return jnp.concatenate([by_item, expected.get("log_delta", jnp.zeros(0))])

    @property
    def cost(self) -> float:
        n_entries = sum(band.items.size for band in self.bands)
        return planner.comparison_cost(len(self.positions), n_entries * self.family.cells_per_entry(), self.m)
