"""The exact likelihood of rows of any kind for few items, from a table that no parameter changes.

Under a Mallows model, and under ISR too, a ranking's probability is a polynomial in exp(-theta):

    P(ranks) = the sum over degrees d of c[d] exp(-theta d) / Z

The coefficients c depend only on the ranking relabelled by the centre. A row states a *pattern* of places,
and fills its *slots* with items. Relabelled rows with the same completions form a *class*. Summing c over the
completions of every class, once, makes each row's likelihood a lookup.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from math import factorial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import gammaln

from rankmix.kernels.arrays import choose, order_of
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import ROUNDING, Likelihood, Route, Tally, Weights
from rankmix.models.likelihoods.rowwise import dense_listing
from rankmix.models.parameters import Params
from rankmix.models.rows import Pattern, Rows, slot_orders
from rankmix.planning import likelihoods as planner
from rankmix.planning.workloads import TABLED_ITEMS

# These bound the memory of the table, of building it, and of a class for every row under every centre.
_MAX_TABLE_CELLS = 5e7
_MAX_TERMS = 3e7
_EVERY_CENTER_CELLS = 7e5


class HasCoefficients(Family, ABC):
    """A family of the form above, whose `prepare` puts log Z in `params["log_z"]`."""

    @abstractmethod
    def coefficients(self, m: int) -> np.ndarray | sparse.csr_array:
        """The (rankings, degrees) coefficients around the identity, in the order of `all_rankings`."""

    @abstractmethod
    def n_degrees(self, m: int) -> int:
        """About how many columns those have, known without computing them."""


def histogram_route(family: Family, rows: Rows) -> Route | None:
    m = rows.m
    if not isinstance(family, HasCoefficients) or m > TABLED_ITEMS:
        return None
    patterns = list(rows.patterns())
    examples = rows.sparse.take(np.array([pattern.rows[0] for pattern in patterns]))
    n_classes = np.exp(gammaln(m + 1) - Rows(examples).log_completion_counts())
    n_terms = n_classes @ np.exp(Rows(examples, rows.subset).log_completion_counts())
    n_degrees = family.n_degrees(m)
    if n_classes.sum() * n_degrees > _MAX_TABLE_CELLS:
        return None
    if max(n_terms, len(patterns) * factorial(m)) > _MAX_TERMS:
        return None
    cost = planner.histogram_route_cost(len(rows), m, n_degrees, _tries_every_center(rows))
    return Route(cost, lambda: _build(family, rows, patterns))


def _tries_every_center(rows: Rows) -> bool:
    return len(rows) * factorial(rows.m) <= _EVERY_CENTER_CELLS


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HistogramLikelihood(Likelihood):
    coefficients: Float[AnyArray, "classes degrees"]  # shifted so that the first is positive
    lowest_degree: Float[AnyArray, " classes"]
    class_of: Int[AnyArray, "patterns rankings"]  # by a row's pattern and its relabelled slots
    pattern_of_row: Int[AnyArray, " rows"]
    slot_of_item: Int[AnyArray, "rows items"]
    ranks: Int[AnyArray, "rows items"]
    class_by_center: Int[AnyArray, "rankings rows"] | None  # where every centre can be tried

    def _class_log_probs(self, params: Params, classes: AnyArray | slice = slice(None)) -> Array:
        powers = jnp.exp(-params["theta"] * np.arange(self.coefficients.shape[1]))
        log_sums = jnp.log(self.coefficients[classes] @ powers)
        return log_sums - params["theta"] * self.lowest_degree[classes] - params["log_z"]

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        if self.class_by_center is None:
            relabelled = ranking_index(self.slot_of_item[:, order_of(center)])
            classes = self.class_of[self.pattern_of_row, relabelled]
        else:
            classes = self.class_by_center[ranking_index(center)]
        return self._class_log_probs(params, classes)

    def tally(self, weights: Weights) -> Tally:
        return Tally(dense_listing(self.ranks), weights)

    def _objective_by_center(self, params: Params, weights: Weights) -> Float[Array, " rankings"]:
        return _weighted_lookups(self.class_by_center, self._class_log_probs(params), weights)

    def best_center(self, center: Ranks, params: Params, summary: Weights, thorough: Flag) -> Ranks:
        if self.class_by_center is None:
            return super().best_center(center, params, summary, thorough)
        totals = self._objective_by_center(params, summary)
        is_better = totals.max() > totals[ranking_index(center)] + ROUNDING * jnp.abs(totals.max())
        return jnp.where(is_better, jnp.asarray(all_rankings(self.m))[totals.argmax()], center)

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: Weights) -> Ranks:
        if self.class_by_center is None:
            return super().draw_center(key, center, params, summary)
        index = choose(self._objective_by_center(params, summary), jax.random.uniform(key))
        return jnp.asarray(all_rankings(self.m))[index].astype(jnp.int32)

    @property
    def cost(self) -> float:
        n_classes, n_degrees = self.coefficients.shape
        every_center = self.class_by_center is not None
        return planner.histogram_cost(len(self.pattern_of_row), self.m, n_classes, n_degrees, every_center)

    @property
    def search_cost(self) -> float:
        if self.class_by_center is None:
            return super().search_cost
        return planner.every_center_cost(self.class_by_center.size)


def _sum_by_row(classes: Array, table: Array, weights: Array) -> Array:
    def add(totals: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        own_classes, weight = row
        return totals + table.at[own_classes].get(mode="promise_in_bounds") * weight, None

    totals, _ = jax.lax.scan(add, jnp.zeros((len(classes), *table.shape[1:])), (classes.T, weights))
    return totals


@jax.custom_batching.custom_vmap
def _weighted_lookups(classes: Array, table: Array, weights: Array) -> Array:
    """table[classes] @ weights."""
    return _sum_by_row(classes, table, weights)


@_weighted_lookups.def_vmap
def _batched_lookups(size: int, batched: list[bool], classes: Array, *operands: Array) -> tuple[Array, bool]:
    # With the batch as the last axis, each lookup copies a run of memory, which is 8 times as fast.
    assert not batched[0]
    table, weights = (jnp.broadcast_to(operand, (size, operand.shape[-1])).T for operand in operands)
    return _sum_by_row(classes, table, weights).T, True


class _Table(NamedTuple):
    coefficients: Float[np.ndarray, "classes degrees"]
    lowest_degree: Float[np.ndarray, " classes"]
    class_of: Int[np.ndarray, "patterns rankings"]


def _classes_of_pattern(
    places: tuple[int, ...], by_ranking: np.ndarray | sparse.csr_array, m: int, subset: bool
) -> tuple[Float[np.ndarray, "classes degrees"], Int[np.ndarray, " rankings"]]:
    """The coefficients of each class of one pattern, and the class of each way to fill its slots."""
    rankings = all_rankings(m)
    place_of_slot = np.pad(np.array(places, np.int64), (0, m - len(places)))
    stated_rows = place_of_slot[rankings - 1] @ (m + 1) ** np.arange(m)  # each as one number
    _, first, class_of = np.unique(stated_rows, return_index=True, return_inverse=True)
    completed_places = np.argsort(slot_orders(np.array(places, int), m, m, subset), axis=1).astype(np.int8)
    completions = ranking_index(completed_places[:, rankings[first] - 1]).T
    starts = np.arange(len(first) + 1) * completions.shape[1]
    entries = (np.ones(completions.size), completions.ravel(), starts)
    sums = sparse.csr_array(entries, (len(first), len(rankings))) @ by_ranking
    return sums.toarray() if sparse.issparse(sums) else sums, class_of


@lru_cache(maxsize=2)
def _table(family: HasCoefficients, m: int, patterns: tuple[tuple[int, ...], ...], subset: bool) -> _Table:
    by_ranking = family.coefficients(m)
    parts = []
    class_of = []
    n_classes = 0
    for places in patterns:
        sums, own_classes = _classes_of_pattern(places, by_ranking, m, subset)
        class_of.append((own_classes + n_classes).astype(np.int32))
        n_classes += len(sums)
        parts.append(sums)
    coefficients = np.concatenate(parts)
    lowest = np.concatenate([(part > 0).argmax(axis=1) for part in parts])
    del parts, sums
    # With its lowest degree taken out, no polynomial underflows at a large theta.
    for shift in np.unique(lowest[lowest > 0]):
        coefficients[lowest == shift] = np.roll(coefficients[lowest == shift], -shift, axis=1)
    n_degrees = np.flatnonzero(coefficients.any(axis=0))[-1] + 1
    return _Table(coefficients[:, :n_degrees], lowest.astype(float), np.stack(class_of))


def _build(family: HasCoefficients, rows: Rows, patterns: list[Pattern]) -> Likelihood:
    m = rows.m
    table = _table(family, m, tuple(tuple(pattern.places.tolist()) for pattern in patterns), rows.subset)
    pattern_of_row = np.zeros(len(rows), np.int32)
    slot_of_item = np.zeros((len(rows), m), np.int8)
    for number, pattern in enumerate(patterns):
        pattern_of_row[pattern.rows] = number
        slot_of_item[pattern.rows] = np.argsort(rows.slots(pattern.rows), axis=1)
    class_by_center = None
    if _tries_every_center(rows):
        relabelled = ranking_index(slot_of_item[:, np.argsort(all_rankings(m), axis=1)]).T
        class_by_center = table.class_of[pattern_of_row, relabelled]
    return HistogramLikelihood(family, m, *table, pattern_of_row, slot_of_item, rows.dense(), class_by_center)
