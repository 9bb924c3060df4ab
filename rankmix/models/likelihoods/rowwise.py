"""The likelihoods that any family has: rows scored one by one, and rows summed over their completions."""

from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Tally, Weights
from rankmix.models.observed import log_prob_list, log_prob_row
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing
from rankmix.planning import likelihoods as planner


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowLikelihood(Likelihood):
    """Rows scored one by one: as complete rankings, as lists with a closed form, or as rows of any kind."""

    rows: Any  # a Listing for the "list" form, and (rows, items) ranks otherwise
    form: Literal["ranking", "list", "any"] = field(metadata=STATIC)
    subset: bool = field(default=False, metadata=STATIC)

    @classmethod
    def of_rankings(cls, family: Family, ranks: Int[AnyArray, "rows items"]) -> "RowLikelihood":
        return cls(family, ranks.shape[1], ranks, "ranking")

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        family = self.family
        if self.form == "ranking":
            log_weights = map_rows(lambda row: family.log_weight(row, center, params), self.rows, self._each)
            return log_weights - family.log_normalizer(center, params)
        score = log_prob_list if self.form == "list" else log_prob_row
        return map_rows(lambda row: score(family, row, center, params, self.subset), self.rows, self._each)

    def tally(self, weights: Weights) -> Tally:
        return Tally(self.rows if self.form == "list" else dense_listing(self.rows), weights)

    @property
    def _each(self) -> float:
        """The cost of one row, which also sets the size of a chunk."""
        if self.form == "any":
            return planner.subset_recursion_cost(self.m)
        return self.family.internal_workload.row(self.rows.items.shape[1] if self.form == "list" else self.m)

    @property
    def cost(self) -> float:
        n_rows = len(self.rows.items if self.form == "list" else self.rows)
        return planner.row_by_row_cost(self.family.internal_workload, n_rows, self._each, self.m)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExpandedLikelihood(Likelihood):
    """Each row as a sum of terms, one for each way to break its ties and fill its gaps.

    Rows share many such lists, so each distinct one, a part, is scored once.
    """

    parts: Likelihood
    part_of_term: Int[AnyArray, " terms"]
    row_of_term: Int[AnyArray, " terms"]
    n_rows: int = field(metadata=STATIC)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        terms = self.parts.log_prob(center, params)[self.part_of_term]
        largest = jax.ops.segment_max(lax.stop_gradient(terms), self.row_of_term, self.n_rows)
        scaled = jnp.exp(terms - largest[self.row_of_term])
        return largest + jnp.log(jax.ops.segment_sum(scaled, self.row_of_term, self.n_rows))

    def tally(self, weights: Weights) -> Tally:
        """A row's weight is shared equally among its terms."""
        lists = self.parts.tally(weights).lists
        shares = (weights / jnp.bincount(self.row_of_term, length=self.n_rows))[self.row_of_term]
        return Tally(lists, jax.ops.segment_sum(shares, self.part_of_term, len(lists.places)))

    @property
    def cost(self) -> float:
        return self.parts.cost + planner.summing_cost(len(self.row_of_term))

    @property
    def slope_cost(self) -> float:
        return max(super().slope_cost, self.parts.slope_cost)


def dense_listing(ranks: Int[AnyArray, "rows items"]) -> Listing:
    """Rank vectors as lists of all the items, in the items' own order."""
    items = jnp.broadcast_to(np.arange(ranks.shape[1], dtype=np.int32), ranks.shape)
    return Listing(items, ranks)
