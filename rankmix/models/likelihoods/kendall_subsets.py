"""The exact Kendall likelihood of pairs and triples from many items.

Let the centre order the listed items x, y, z, with a unlisted items between x and y, and b between y and z.
Items outside that span do not matter. With q = exp(-theta) and [n] = 1 + q + ... + q**(n - 1), the first
place of the span goes to its i-th item with probability q**i / [a + b + 3]. An unlisted item there narrows
a gap by one, and a listed item leaves a pair:

    [a + b + 3] P(a, b) = q [a] P(a - 1, b) + q**(a + 2) [b] P(a, b - 1) + q**i P(the pair that is left)

The tables hold P / q**d, where d is the least distance of any ranking with that order, so none underflows.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import ranks_of
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks, Scalar
from rankmix.kernels.moves import SHORT_MOVES_PER_ITEM
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route, Tally, Weights
from rankmix.models.likelihoods.kendall_lists import CountsReversedPairs
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner

MAX_ITEMS = 300  # the table grows as the square of the items, and each search of the centre as their cube
_LONGEST = 3
# For the orders xyz, xzy, yxz, yzx, zxy and zyx: d = a * _CROSSES_A + b * _CROSSES_B + _REVERSED.
_CROSSES_A = np.array([0, 0, 1, 1, 1, 1], np.int32)
_CROSSES_B = np.array([0, 1, 0, 1, 1, 1], np.int32)
_REVERSED = np.array([0, 1, 1, 2, 2, 3], np.int32)
_DRAWN_MOVES_PER_ITEM = 20


def short_subset_route(family: Family, rows: Rows) -> Route | None:
    """The route for strict subsets of two or three items, if the rows are such."""
    if not (isinstance(family, CountsReversedPairs) and rows.subset) or rows.m > MAX_ITEMS:
        return None
    lists = rows.sparse
    orders_some = lists.any_in_row(lists.ranks > 1)
    lengths = np.where(orders_some, lists.lengths, 1)
    if lists.lengths.min() == 0 or lengths.max() > _LONGEST or (lists.tied & orders_some).any():
        return None

    def build() -> Likelihood:
        entries = lists.indptr[:-1] + np.minimum(np.arange(_LONGEST)[:, None], lengths - 1)
        return ShortSubsetLikelihood(family, rows.m, lists.items[entries])

    return Route(planner.short_subset_cost(len(rows), rows.m), build)


def _log_tables(theta: Scalar, m: int) -> Params:
    """Log probabilities of pairs by (items between, reversed), and of triples by (a + b, a, order)."""
    between = np.arange(m - 1)
    powers = jnp.exp(-theta * np.arange(m + 2))
    sums = jnp.append(0.0, jnp.cumsum(powers))  # [0], [1], [2], ...
    turned = jnp.cumsum(sums)[between + 1] / (sums[between + 1] * sums[between + 2])
    kept = 1 - powers[between + 1] * turned
    log_pairs = jnp.stack([jnp.log(kept), jnp.log(turned) - theta * (between + 1)], axis=1)

    def widen(narrower: Array, unlisted: Array) -> tuple[Array, Array]:
        a = jnp.minimum(between, unlisted)  # the entries beyond are never read
        b = unlisted - a
        from_a = powers[1 - _CROSSES_A] * sums[a, None] * jnp.roll(narrower, 1, axis=0)
        from_b = powers[a[:, None] + 2 - _CROSSES_B] * sums[b, None] * narrower
        x_first = [kept[b], turned[b]]
        y_first = [kept[a + b], powers[a] * turned[a + b]]
        z_first = [kept[a], powers[a] * turned[a]]
        scaled = (from_a + from_b + jnp.stack(x_first + y_first + z_first, axis=1)) / sums[unlisted + 3]
        return scaled, scaled

    _, triples = lax.scan(widen, jnp.zeros((m - 1, len(_REVERSED))), jnp.asarray(between))
    return {"log_pairs": log_pairs, "scaled_triples": triples}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShortSubsetLikelihood(Likelihood):
    # Best first. A pair repeats its last item, and a row that orders nothing its first.
    items: Int[AnyArray, "3 rows"]

    def _with_tables(self, params: Params) -> Params:
        """The tables do not depend on the centre, so a search computes them once."""
        return params if "log_pairs" in params else params | _log_tables(params["theta"], self.m)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        params = self._with_tables(params)
        first, second, third = center[self.items]
        is_pair = second == third
        log_pair = params["log_pairs"][jnp.abs(first - second) - 1, (first > second).astype(jnp.int32)]
        x = jnp.minimum(jnp.minimum(first, second), third)
        z = jnp.maximum(jnp.maximum(first, second), third)
        y = first + second + third - x - z
        a = jnp.maximum(y - x - 1, 0)
        b = jnp.maximum(z - y - 1, 0)
        order = 2 * ((first > second).astype(jnp.int32) + (first > third)) + (second > third)
        least_distance = (
            a * jnp.asarray(_CROSSES_A)[order]
            + b * jnp.asarray(_CROSSES_B)[order]
            + jnp.asarray(_REVERSED)[order]
        )
        log_triple = jnp.log(params["scaled_triples"][a + b, a, order]) - params["theta"] * least_distance
        return jnp.where(first == second, 0, jnp.where(is_pair, log_pair, log_triple))

    def tally(self, weights: Weights) -> Tally:
        listed = jnp.diff(self.items, axis=0, prepend=-1) != 0
        return Tally(Listing(self.items.T, listed.T * np.arange(1, _LONGEST + 1)), weights)

    def _guess(self, weights: Weights) -> Ranks:
        """The order of the items' mean places, from 1/2 for first to -1/2 for last."""
        (items, places), weights = self.tally(weights)
        listed = weights[:, None] * (places > 0)
        lengths = places.max(1, keepdims=True)
        leads = ((lengths + 1) / 2 - places) / jnp.maximum(lengths - 1, 1)
        appearances = jnp.ones(self.m).at[items].add(listed)
        return ranks_of(-jnp.zeros(self.m).at[items].add(listed * leads) / appearances)

    def best_center(self, center: Ranks, params: Params, summary: Weights, thorough: Flag) -> Ranks:
        return super().best_center(center, self._with_tables(params), summary, thorough)

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: Weights) -> Ranks:
        return super().draw_center(key, center, self._with_tables(params), summary)

    def log_center_sum(self, params: Params, summary: Weights) -> Scalar:
        return super().log_center_sum(self._with_tables(params), summary)

    @property
    def cost(self) -> float:
        return planner.short_subset_cost(self.items.shape[1], self.m)

    @property
    def search_cost(self) -> float:
        return planner.short_subset_search_cost(self.items.shape[1], len(self._moves()))

    @property
    def quick_moves(self) -> int:
        return min(len(self._moves()), SHORT_MOVES_PER_ITEM * self.m)

    @property
    def drawn_moves(self) -> int:
        return _DRAWN_MOVES_PER_ITEM * self.m
