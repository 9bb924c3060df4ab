"""The exact likelihood of rows of any kind for few items, from a table that no parameter changes.

Under a Mallows model, and under ISR too, a ranking has probability ``sum_d c[d] * exp(-theta * d) / Z``,
where the coefficients depend only on the ranking relabelled by the centre. Summing them over the
completions of every possible relabelled row, once, makes each row's likelihood a lookup.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import factorial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.special import gammaln

from rankmix.kernels.arrays import choose, order_of
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.models.likelihoods.base import Likelihood, Params, Route, dense_listing
from rankmix.models.rows import Listing, Rows, slot_orders

if TYPE_CHECKING:
    from rankmix.models.family import Family

MAX_ITEMS = 9
_MAX_TABLE_CELLS = 5e7
_CACHED_CELLS = 2e5
_MAX_TERMS = 3e7
_EVERY_CENTER_CELLS = 7e5

# Maps the number of items to the (m!, degrees) coefficients of the rankings around the identity.
Coefficients = Callable[[int], Any]


def _sum_by_row(classes: Array, table: Array, weights: Array) -> Array:
    def add(totals: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        return totals + table.at[row[0]].get(mode="promise_in_bounds") * row[1], None

    return jax.lax.scan(add, jnp.zeros((len(classes), *table.shape[1:])), (classes.T, weights))[0]


@jax.custom_batching.custom_vmap
def _weighted_lookups(classes: Array, table: Array, weights: Array) -> Array:
    """table[classes] @ weights."""
    return _sum_by_row(classes, table, weights)


@_weighted_lookups.def_vmap
def _batched_lookups(size: int, batched: list[bool], classes: Array, *operands: Array) -> tuple[Array, bool]:
    # With the batch as the last axis, each lookup copies a run of memory, which is 8 times as fast.
    assert not batched[0]
    table, weights = (jnp.broadcast_to(x, (size, x.shape[-1])).T for x in operands)
    return _sum_by_row(classes, table, weights).T, True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HistogramLikelihood(Likelihood):
    coefficients: Array  # (classes, degrees), shifted so that the first is positive
    lowest_degree: Array  # (classes,)
    class_of: Array  # (patterns, m!), by a row's pattern and its relabelled slots
    pattern: Array  # (n,)
    slot_ranks: Array  # (n, m): each item's slot
    ranks: Array  # (n, m)
    class_by_center: Array | None  # (m!, n), where every centre can be tried

    @property
    def cost(self) -> float:
        (classes, degrees), n = self.coefficients.shape, len(self.pattern)
        lookup = n * (2 if self.class_by_center is not None else self.m**2 / 2)
        in_cache = self.coefficients.size < _CACHED_CELLS
        return (lookup + min(classes * (8 + degrees / 8), n * (10 + degrees))) * (1.5 if in_cache else 4)

    @property
    def search_cost(self) -> float:
        return super().search_cost if self.class_by_center is None else self.class_by_center.size / 2

    def _class_log_probs(self, params: Params, classes: Array | slice = slice(None)) -> Array:
        powers = jnp.exp(-params["theta"] * np.arange(self.coefficients.shape[1]))
        log_sums = jnp.log(self.coefficients[classes] @ powers)
        return log_sums - params["theta"] * self.lowest_degree[classes] - params["log_z"]

    def log_prob(self, center: Array, params: Params) -> Array:
        if self.class_by_center is None:
            classes = self.class_of[self.pattern, ranking_index(self.slot_ranks[:, order_of(center)])]
        else:
            classes = self.class_by_center[ranking_index(center)]
        if len(self.coefficients) <= 3 * len(classes):
            return self._class_log_probs(params)[classes]
        return self._class_log_probs(params, classes)

    def tally(self, weights: Array) -> tuple[Listing, Array]:
        return dense_listing(self.ranks), weights

    def _center_totals(self, params: Params, weights: Array) -> Array:
        return _weighted_lookups(self.class_by_center, self._class_log_probs(params), weights)

    def best_center(self, center: Array, params: Params, summary: Array, thorough: Array) -> Array:
        if self.class_by_center is None:
            return super().best_center(center, params, summary, thorough)
        totals = self._center_totals(params, summary)
        better = totals.max() > totals[ranking_index(center)] + 1e-13 * jnp.abs(totals.max())
        return jnp.where(better, jnp.asarray(all_rankings(self.m))[totals.argmax()], center)

    def draw_center(self, key: Array, center: Array, params: Params, summary: Array) -> Array:
        if self.class_by_center is None:
            return super().draw_center(key, center, params, summary)
        index = choose(self._center_totals(params, summary), jax.random.uniform(key))
        return jnp.asarray(all_rankings(self.m))[index].astype(jnp.int32)


def histogram_routes(
    family: "Family", rows: Rows, coefficients: Coefficients, degrees: int
) -> Iterator[Route]:
    n, m = len(rows), rows.m
    if m > MAX_ITEMS:
        return
    groups = list(rows.patterns())
    examples = Rows(rows.sparse.take(np.array([members[0] for members, _ in groups])))
    classes = np.exp(gammaln(m + 1) - examples.log_completion_counts())
    terms = classes @ np.exp(Rows(examples.sparse, rows.subset).log_completion_counts())
    if classes.sum() * degrees <= _MAX_TABLE_CELLS and max(terms, len(groups) * factorial(m)) <= _MAX_TERMS:
        # Trying every centre finds better optima than a local search, so that case is preferred.
        cost = n if n * factorial(m) <= _EVERY_CENTER_CELLS else n * (10 + degrees + m * m / 2)
        yield Route(cost, lambda: _build(family, rows, groups, coefficients))


@lru_cache(maxsize=2)
def _tables(coefficients: Coefficients, m: int, patterns: tuple[tuple[int, ...], ...], subset: bool) -> tuple:
    rankings, complete = all_rankings(m), coefficients(m)
    sums, class_of, offset = [], [], 0
    for places in patterns:
        labels = np.pad(np.array(places, np.int64), (0, m - len(places)))
        keys = labels[rankings - 1] @ (m + 1) ** np.arange(m)
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        slot_places = np.argsort(slot_orders(np.array(places, int), m, m, subset), axis=1).astype(np.int8)
        terms = ranking_index(slot_places[:, rankings[first] - 1]).T
        starts = np.arange(len(first) + 1) * terms.shape[1]
        total = (
            sparse.csr_array((np.ones(terms.size), terms.ravel(), starts), (len(first), len(rankings)))
            @ complete
        )
        sums.append(total.toarray() if sparse.issparse(total) else total)
        class_of.append((inverse + offset).astype(np.int32))
        offset += len(first)
    table, lowest = np.concatenate(sums), np.concatenate([(part > 0).argmax(axis=1) for part in sums])
    del sums
    for shift in np.unique(lowest[lowest > 0]):
        table[lowest == shift] = np.roll(table[lowest == shift], -shift, axis=1)
    return table[:, : np.flatnonzero(table.any(axis=0))[-1] + 1], lowest.astype(float), np.stack(class_of)


def _build(
    family: "Family", rows: Rows, groups: list[tuple[np.ndarray, np.ndarray]], coefficients: Coefficients
) -> Likelihood:
    n, m = len(rows), rows.m
    patterns = tuple(tuple(places.tolist()) for _, places in groups)
    table, lowest, class_of = _tables(coefficients, m, patterns, rows.subset)
    pattern, slot_ranks = np.zeros(n, np.int32), np.zeros((n, m), np.int8)
    for number, (members, _) in enumerate(groups):
        pattern[members], slot_ranks[members] = number, np.argsort(rows.slots(members), axis=1)
    by_center = None
    if n * factorial(m) <= _EVERY_CENTER_CELLS:
        by_center = class_of[pattern, ranking_index(slot_ranks[:, np.argsort(all_rankings(m), axis=1)]).T]
    arrays: tuple = (table, lowest, class_of, pattern, slot_ranks, rows.dense(), by_center)
    return HistogramLikelihood(family, m, *arrays)
