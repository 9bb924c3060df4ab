"""Observed rows as the families see them, and the enumeration of their completions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array, sparray
from scipy.special import gammaln

from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.kernels.axes import AnyArray
from rankmix.kernels.permutations import all_rankings


class Kinds(NamedTuple):
    """What occurs among some rows. It selects a compiled program, so it holds no arrays."""

    subset: bool = False  # an unranked item may stand anywhere, and not only in a free place
    gapped: bool = False  # a place is free above a stated one
    tied: bool = False
    short: bool = False  # some item is unranked
    partial_order: bool = False  # the rows are tables of pairs; see `partial_orders/`

    @property
    def complete(self) -> bool:
        return not any(self)

    @property
    def strict_top(self) -> bool:
        """Whether every row is a top-k list without ties, as a complete one is."""
        return not (self.subset or self.gapped or self.tied)


class Listing(NamedTuple):
    """Ranked items with their places, best first, padded with place 0."""

    items: Int[AnyArray, "*rows listed"]
    places: Int[AnyArray, "*rows listed"]


class Pattern(NamedTuple):
    """Rows that state the same places."""

    rows: Int[np.ndarray, " rows"]
    places: Int[np.ndarray, " listed"]


@dataclass(frozen=True, eq=False)
class Rows:
    """Rank vectors with the meaning of their unranked items."""

    sparse: SparseRows
    subset: bool = False
    draws: bool = field(default=False, kw_only=True)  # whether a tie is evidence that its items are alike

    @classmethod
    def of_orders(cls, orders: Int[np.ndarray, "rows listed"], m: int, subset: bool = False) -> "Rows":
        """Strict rows from lists of items, padded with -1."""
        listed = orders >= 0
        places = np.broadcast_to(np.arange(1, orders.shape[1] + 1, dtype=np.int32), orders.shape)
        indptr = np.concatenate([[0], np.cumsum(listed.sum(axis=1))])
        return cls(SparseRows(indptr, orders[listed].astype(np.int32), places[listed], m), subset)

    def __len__(self) -> int:
        return len(self.sparse)

    @property
    def m(self) -> int:
        return self.sparse.n_items

    @property
    def longest(self) -> int:
        return int(self.sparse.lengths.max(initial=1))

    @property
    def deepest(self) -> int:
        """The last place that any row says something about."""
        return self.m if self.subset else int((self.sparse.ranks + self.sparse.block_sizes()).max()) - 1

    @cached_property
    def kinds(self) -> Kinds:
        rows = self.sparse
        return Kinds(
            self.subset, bool(rows.gapped.any()), bool(rows.tied.any()), bool(rows.lengths.min() < self.m)
        )

    def take(self, index: np.ndarray) -> "Rows":
        return replace(self, sparse=self.sparse.take(index))

    def with_blank(self) -> "Rows":
        """These rows, and then one that ranks nothing."""
        return replace(self, sparse=self.sparse.with_blank())

    @property
    def content(self) -> SparseRows:
        """What is equal in rows that state the same."""
        return self.sparse

    def dense(self) -> Int[np.ndarray, "rows items"]:
        return self.sparse.dense(np.int32)

    def listing(self) -> Listing:
        return Listing(*self.sparse.padded())

    def log_completion_counts(self, whole: bool = True) -> Float[np.ndarray, " rows"]:
        """How many strict rankings agree with each row; or strict lists without gaps, if not `whole`."""
        rows, m = self.sparse, self.m
        log_counts = np.zeros(len(rows))
        if self.kinds.tied:
            sizes = rows.block_sizes()
            log_counts += np.bincount(rows.row_of_entry(), gammaln(sizes + 1) / sizes, len(rows))
        if self.subset:
            return log_counts + whole * (gammaln(m + 1) - gammaln(rows.lengths + 1))
        return log_counts + gammaln(m - rows.lengths + 1) - gammaln(m - self.extents(whole) + 1)

    def extents(self, whole: bool) -> Int[np.ndarray, " rows"]:
        """How many places each row's completions fill."""
        rows = self.sparse
        if whole:
            return np.full(len(rows), self.m)
        if not self.kinds.gapped:
            return rows.lengths
        last_places = (rows.ranks + rows.block_sizes() - 1)[rows.indptr[1:] - 1]
        return np.where(rows.lengths > 0, last_places, 0)

    def patterns(self) -> Iterator[Pattern]:
        rows = self.sparse
        shapes = SparseRows(rows.indptr, rows.position_in_row(), rows.ranks, self.m)
        first, inverse = shapes.distinct()
        groups = np.split(np.argsort(inverse, kind="stable"), np.cumsum(np.bincount(inverse))[:-1])
        for row, members in zip(first, groups, strict=True):
            yield Pattern(members, rows.ranks[rows.indptr[row] : rows.indptr[row + 1]])

    def pattern_examples(self) -> SparseRows:
        """One row of each pattern."""
        return self.sparse.take(np.array([pattern.rows[0] for pattern in self.patterns()]))

    def slots(self, members: Int[np.ndarray, " rows"], whole: bool = True) -> Int[np.ndarray, "rows slots"]:
        """For rows of one length: the ranked items, best first, and then the unranked ones if `whole`."""
        rows = self.sparse
        listed = rows.items[rows.indptr[members, None] + np.arange(rows.lengths[members[0]])]
        if not whole:
            return listed
        unranked = np.ones((len(members), self.m), bool)
        np.put_along_axis(unranked, listed, False, axis=1)
        return np.hstack([listed, np.nonzero(unranked)[1].reshape(len(members), -1).astype(np.int32)])

    def completions(
        self, whole: bool = True
    ) -> tuple[Int[np.ndarray, "terms places"], Int[np.ndarray, " terms"]]:
        """All that `log_completion_counts` counts, as lists padded with -1, with the row of each.

        The lists of one row stand together, but the rows come in no particular order.
        """
        extents = self.extents(whole)
        item_type = np.int8 if self.m <= np.iinfo(np.int8).max else np.int32
        orders = []
        owners = []
        for members, places in self.patterns():
            extent = int(extents[members[0]])
            template = slot_orders(places, self.m, extent, self.subset)
            slots = self.slots(members, extent > len(places)).astype(item_type)
            lists = slots[:, template].reshape(len(members) * len(template), extent)
            orders.append(np.pad(lists, ((0, 0), (0, extents.max() - extent)), constant_values=-1))
            owners.append(np.repeat(members.astype(np.int32), len(template)))
        return np.concatenate(orders), np.concatenate(owners)


def joined(parts: Sequence[SparseRows]) -> SparseRows:
    """The rows of all the parts, in turn."""
    lengths = np.concatenate([part.lengths for part in parts])
    items = np.concatenate([part.items for part in parts])
    ranks = np.concatenate([part.ranks for part in parts])
    return SparseRows(np.concatenate([[0], np.cumsum(lengths)]), items, ranks, parts[0].n_items)


def with_unranked_tied(rows: SparseRows) -> SparseRows:
    """Rows under "top", with their unranked items tied at the first free place."""
    if not rows.short.any():
        return rows
    leads = rows.ranks == rows.listed_ahead() + 1  # no place is free ahead of these
    first_free = np.bincount(rows.row_of_entry(), leads, len(rows)).astype(np.int32) + 1
    ranks = rows.dense(np.int32)
    ranks = np.where(ranks > 0, ranks, (first_free * rows.short)[:, None])
    return Rankings(ranks, partial="top").internal_rows


def next_block_graph(lists: SparseRows, node: Int[np.ndarray, " entries"], n_nodes: int) -> sparray:
    """Edges from each block of tied entries to the next block of its row, between those entries' nodes."""
    opens = lists.opens_block()
    block = np.cumsum(opens, dtype=np.int32) - 1
    members = csr_array((np.ones(len(block), bool), (block, node)), (block[-1] + 1, n_nodes))
    followed = np.flatnonzero(np.diff(lists.row_of_entry()[opens]) == 0)
    return members[followed].T @ members[followed + 1]


def slot_orders(
    places: Int[np.ndarray, " listed"], m: int, extent: int, subset: bool
) -> Int[np.ndarray, "completions places"]:
    """Every way to fill the first `extent` places, as indices into a row's `slots`."""
    length = len(places)
    n_free = extent - length
    # Each block of tied items comes in any order, and any of the unranked items fill the free places.
    _, starts, sizes = np.unique(places, return_index=True, return_counts=True)
    blocks = [
        start + all_rankings(int(size)).astype(np.int32) - 1
        for start, size in zip(starts, sizes, strict=True)
    ]
    if extent == m:
        blocks.append(all_rankings(n_free).astype(np.int32) + length - 1)
    else:
        blocks.append(np.array(list(permutations(range(length, m), n_free)), np.int32))
    orders = np.zeros((1, 0), np.int32)
    for block in blocks:
        orders = np.hstack([np.repeat(orders, len(block), axis=0), np.tile(block, (len(orders), 1))])
    # The listed items stand where the row states them or, in a subset, at any places in their order.
    stated = places - 1 + np.arange(length) - np.repeat(starts, sizes)
    layouts = combinations(range(extent), length) if subset else [tuple(stated)]
    columns = [np.argsort([*layout, *sorted(set(range(extent)) - set(layout))]) for layout in layouts]
    return np.concatenate([orders[:, column] for column in columns])
