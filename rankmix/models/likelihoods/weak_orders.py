"""The likelihood of rankings with ties, under the Kemeny distance.

For the signs s and c that a row and a centre give to a pair, the distance is

    |s - c| = |s| + |c| - |s| |c| - s c

so weighted rows reduce to the sums of s and of |s|. The normaliser depends on the centre's ties, and so takes
part in choosing the centre.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.data.measures.pairs import pair_signs
from rankmix.kernels.arrays import choose, constant
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks, Scalar
from rankmix.kernels.pair_signs import pair_matrix, signs_of
from rankmix.kernels.permutations import all_weak_orders
from rankmix.kernels.weak_orders.counts import distance_counts, shape_code
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import ROUNDING, Likelihood, Route, Weights
from rankmix.models.likelihoods.pairwise import draw_by_margin, median
from rankmix.models.likelihoods.sign_tables import SignTable, stored, times_signs, weighted_sum
from rankmix.models.limits import MAX_TIED_CENTER_ITEMS
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning import likelihoods as planner

_LISTED_ITEMS = 6  # every weak order is tried as the centre
_STEPS_PER_ITEM = 2  # otherwise each item is moved about this often
_SHARED_PASS_ROWS = 2000  # from here, several components are scored in one pass over the table


def weak_order_route(family: Family, rows: Rows) -> Route | None:
    if not planner.weak_order_table_fits(len(rows), rows.m):
        return None

    def build() -> Likelihood:
        signs = pair_signs(rows.sparse, "top")[0]  # without keeping the table of ties
        return WeakOrderLikelihood.of_signs(family, rows.m, signs)

    return Route(planner.sign_product_cost(len(rows), rows.m**2), build)


class _Summary(NamedTuple):
    """Sums over the weighted rows."""

    margins: Float[Array, " pairs"]  # of s
    ordered: Float[Array, " pairs"]  # of |s|
    weight: Scalar


class _Centers(NamedTuple):
    ranks: Int[np.ndarray, "centers items"]
    signs: Float[np.ndarray, "centers pairs"]
    shape_codes: Int[np.ndarray, " centers"]


@cache
def _all_centers(m: int) -> _Centers:
    ranks = all_weak_orders(m).astype(np.int32)
    return _Centers(ranks, signs_of(ranks).astype(float), shape_code(ranks))


def _total(
    signs: Float[Array, "*centers pairs"], log_z: Float[Array, "*centers"], theta: Scalar, summary: _Summary
) -> Float[Array, "*centers"]:
    """The weighted log-likelihood under centres with these signs and normalisers."""
    tied = summary.weight - summary.ordered
    distance = summary.ordered.sum() + abs(signs) @ tied - signs @ summary.margins
    return -theta * distance - summary.weight * log_z


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WeakOrderLikelihood(Likelihood):
    table: SignTable  # each row's s, and then its |s|
    n_ordered: Float[AnyArray, " rows"]  # the pairs that each row does not tie

    @classmethod
    def of_signs(cls, family: Family, m: int, signs: Int[AnyArray, "rows pairs"]) -> "WeakOrderLikelihood":
        table = stored(signs.__array_namespace__().hstack([signs, abs(signs)]))
        return cls(family, m, table, abs(signs).sum(1, dtype=float))

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        signs = signs_of(center)
        products = times_signs(self.table, jnp.concatenate([signs, jnp.abs(signs)]), len(self.n_ordered))
        distances = self.n_ordered + jnp.abs(signs).sum(dtype=float) - products
        return -params["theta"] * distances - self.family.log_normalizer(center, params)

    def summarize(self, weights: Weights) -> _Summary:
        margins, ordered = jnp.split(weighted_sum(self.table, weights), 2)
        return _Summary(margins, ordered, weights.sum())

    def objective(self, center: Ranks, params: Params, summary: _Summary) -> Scalar:
        log_z = self.family.log_normalizer(center, params)
        return _total(signs_of(center).astype(float), log_z, params["theta"], summary)

    def _options(
        self, center: Ranks, item: Array, params: Params, summary: _Summary
    ) -> tuple[Int[Array, "options items"], Float[Array, " options"]]:
        """Centres with their objectives: all if there are few, and else those that move one item."""
        if self.m <= _LISTED_ITEMS:
            centers = _all_centers(self.m)
            # A shape's code is odd, since the first place always opens a block.
            log_z = jnp.log(distance_counts(self.m)[1::2] @ params["powers"])[centers.shape_codes // 2]
            return jnp.asarray(centers.ranks), _total(
                constant(centers.signs), log_z, params["theta"], summary
            )
        # On the scale of doubled ranks, an even target joins a block, and an odd one stands just ahead of it.
        targets = np.arange(1, 2 * self.m + 2)[:, None]
        is_moved = np.arange(self.m) == item
        meets_block = ((2 * center == targets + targets % 2) & ~is_moved).any(-1)
        is_last = targets[:, 0] > 2 * self.m
        keys = jnp.where(is_moved, targets, 2 * center)
        options = (keys[:, None, :] < keys[:, :, None]).sum(-1, dtype=jnp.int32) + 1
        totals = jax.vmap(lambda option: self.objective(option, params, summary))(options)
        return options, jnp.where(meets_block | is_last, totals, -jnp.inf)  # so each option counts once

    @property
    def _n_steps(self) -> int:
        return 1 if self.m <= _LISTED_ITEMS else _STEPS_PER_ITEM * self.m

    def best_center(self, center: Ranks, params: Params, summary: _Summary, thorough: Flag) -> Ranks:
        if self.m > MAX_TIED_CENTER_ITEMS:
            return median(center, pair_matrix(summary.margins, self.m), thorough)

        def improve(step: Array, current: Ranks) -> Ranks:
            options, totals = self._options(current, step % self.m, params, summary)
            best = totals.max()
            is_better = best > self.objective(current, params, summary) + ROUNDING * jnp.abs(best)
            return jnp.where(is_better, options[totals.argmax()], current)

        return lax.fori_loop(0, self._n_steps, improve, center)

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: _Summary) -> Ranks:
        if self.m > MAX_TIED_CENTER_ITEMS:
            return draw_by_margin(key, center, params["theta"] * pair_matrix(summary.margins, self.m))

        def redraw(current: Ranks, uniforms: Array) -> tuple[Ranks, None]:
            for_item, for_option = uniforms
            item = jnp.minimum((for_item * self.m).astype(jnp.int32), self.m - 1)
            options, totals = self._options(current, item, params, summary)
            return options[choose(totals, for_option)], None

        drawn, _ = lax.scan(redraw, center, jax.random.uniform(key, (self._n_steps, 2)))
        return drawn

    @property
    def cost(self) -> float:
        return planner.weak_order_cost(len(self.n_ordered), self.m)

    @property
    def search_cost(self) -> float:
        return planner.weak_order_search_cost(min(self.m, MAX_TIED_CENTER_ITEMS))

    @property
    def footprint(self) -> float:
        return planner.weak_order_footprint(len(self.n_ordered), self.m, self.m <= MAX_TIED_CENTER_ITEMS)

    @property
    def shares_passes(self) -> bool:
        return len(self.n_ordered) > _SHARED_PASS_ROWS
