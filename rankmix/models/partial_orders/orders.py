"""Answers that are partial orders. Each stands for the rankings that agree with it, as a partial row does."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.special import gammaln

from rankmix.data.sparse import SparseRows
from rankmix.kernels.partial_orders.down_sets import (
    MAX_ITEMS,
    DownSets,
    down_sets,
    linear_extensions,
    most_down_sets,
)
from rankmix.models.rows import Kinds, Listing, Rows

MAX_GRAPH_CELLS = 2e7  # down-sets times items, which are held in memory at once


class Pairs(NamedTuple):
    """Every pair that some orders settle, order after order."""

    owner: Int[np.ndarray, " pairs"]
    ahead: Int[np.ndarray, " pairs"]
    behind: Int[np.ndarray, " pairs"]


class Standings(NamedTuple):
    """Every item that some orders compare, order after order, with the entries of each pair among them."""

    owner: Int[np.ndarray, " entries"]
    item: Int[np.ndarray, " entries"]
    of_ahead: Int[np.ndarray, " pairs"]
    of_behind: Int[np.ndarray, " pairs"]

    @classmethod
    def of(cls, pairs: Pairs, m: int) -> "Standings":
        codes = pairs.owner.astype(np.int64) * m + np.stack([pairs.ahead, pairs.behind])
        distinct, entries = np.unique(codes.ravel(), return_inverse=True)
        return cls(distinct // m, distinct % m, *entries.reshape(2, -1))

    @property
    def n_above(self) -> Int[np.ndarray, " entries"]:
        return np.bincount(self.of_behind, minlength=len(self.item))

    @property
    def n_below(self) -> Int[np.ndarray, " entries"]:
        return np.bincount(self.of_ahead, minlength=len(self.item))

    @property
    def depth(self) -> Float[np.ndarray, " entries"]:
        """How far down a ranking the item is expected, from 0 to 1. It is exact for a chain."""
        return (self.n_above + 1) / (self.n_above + self.n_below + 2)


@dataclass(frozen=True, eq=False)
class PartialOrders(Rows):
    """The data are the `relations`. `sparse` only sketches them, for starts and for counting who is compared.

    It lists each order's items as a subset, in one of the ways that agree with the order.
    """

    # For each order, its transitive pairs, sorted: `items` are the ones ahead, and `ranks` the ones behind.
    relations: SparseRows = field(kw_only=True)

    @classmethod
    def of_pairs(cls, pairs: Pairs, n_orders: int, m: int) -> "PartialOrders":
        """From pairs that are transitive, distinct and sorted."""
        ahead, behind = pairs.ahead.astype(np.int32), pairs.behind.astype(np.int32)
        relations = SparseRows(_starts(pairs.owner, n_orders), ahead, behind, m)
        standings = Standings.of(pairs, m)
        indptr = _starts(standings.owner, n_orders)
        items = standings.item[np.lexsort((standings.depth, standings.owner))].astype(np.int32)
        places = (np.arange(len(items)) - indptr[standings.owner] + 1).astype(np.int32)
        return cls(SparseRows(indptr, items, places, m), subset=True, relations=relations)

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.relations.row_of_entry(), self.relations.items, self.relations.ranks)

    @cached_property
    def standings(self) -> Standings:
        return Standings.of(self.pairs, self.m)

    # As rows.

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds(subset=True, short=True, partial_order=True)

    @property
    def content(self) -> SparseRows:
        return self.relations

    def take(self, index: np.ndarray) -> "PartialOrders":
        return PartialOrders(self.sparse.take(index), self.subset, relations=self.relations.take(index))

    def with_blank(self) -> "PartialOrders":
        return PartialOrders(self.sparse.with_blank(), self.subset, relations=self.relations.with_blank())

    def dense(self) -> Bool[np.ndarray, "rows items items"]:
        """No rank vector holds a partial order, so the steps that complete one take its table of pairs."""
        ahead = np.zeros((len(self), self.m, self.m), bool)
        ahead[self.pairs] = True
        return ahead

    def listing(self) -> Listing:
        raise TypeError("a partial order is not a list")

    def log_completion_counts(self, whole: bool = True) -> Float[np.ndarray, " rows"]:
        """Where the down-sets are too many to count by, the number of all rankings stands in as a bound."""
        return np.full(len(self), gammaln(self.m + 1)) if self.graph is None else np.log(self.graph.n_paths())

    def completions(
        self, whole: bool = True
    ) -> tuple[Int[np.ndarray, "terms places"], Int[np.ndarray, " terms"]]:
        return linear_extensions(self.masks())

    # As graphs.

    def beats(self) -> sparse.csr_array:
        """Whether some order puts each item ahead of each other."""
        _, ahead, behind = self.pairs
        return sparse.csr_array((np.ones(len(ahead), bool), (ahead, behind)), (self.m, self.m))

    def masks(self) -> Int[np.ndarray, "rows items"]:
        """The set of the items that are ahead of each."""
        return masks_of(self.pairs, len(self), self.m)

    @cached_property
    def graph(self) -> DownSets | None:
        """The down-sets of all the orders, unless they are too many."""
        if self.m > MAX_ITEMS or len(self) * self.m**2 > MAX_GRAPH_CELLS:  # each order has at least m
            return None
        return down_sets(self.masks(), np.full(len(self), self.m), MAX_GRAPH_CELLS / self.m)

    def n_down_sets(self) -> Float[np.ndarray, " rows"]:
        """Where they are too many to count, a bound. Past the items that a set can hold, it is infinite."""
        if self.m > MAX_ITEMS:
            return np.full(len(self), np.inf)
        if self.graph is None:
            return most_down_sets(self.masks())
        return np.bincount(self.graph.owner).astype(float)


def masks_of(pairs: Pairs, n_orders: int, m: int) -> Int[np.ndarray, "orders items"]:
    masks = np.zeros((n_orders, m), np.int64)
    np.add.at(masks, (pairs.owner, pairs.behind), 1 << pairs.ahead.astype(np.int64))
    return masks


def _starts(owner: Int[np.ndarray, " entries"], n_orders: int) -> Int[np.ndarray, " orders+1"]:
    return np.append(0, np.cumsum(np.bincount(owner, minlength=n_orders)))
