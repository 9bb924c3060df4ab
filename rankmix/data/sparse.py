"""Sparse storage of rank vectors, and the counting that works on it directly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.data import limits

if TYPE_CHECKING:
    from jaxtyping import Bool, Int, Real, UInt64

_CHUNK_CELLS = 4_000_000  # Bounds the memory of work that is done on rows of one length together.
_HASH_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15)  # Odd, so no bit is lost.
_MANY_ROWS = 10_000  # From here, sorting all their hashes takes longer than a pass to drop the repeats.
_KEY_BITS = 62
FEW_LABELS = 1024  # A hash table that starts so small stays in the cache where labels repeat.


def first_appearances(labels: np.ndarray) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " labels"]]:
    """Where each distinct label first stands, and each label's number in that order."""
    numbers, distinct = pd.factorize(labels, size_hint=FEW_LABELS)
    first = np.full(len(distinct), len(labels))
    np.minimum.at(first, numbers, np.arange(len(labels)))
    return first, numbers


@dataclass(frozen=True, eq=False)
class SparseRows:
    """The ranked items of each row, sorted by rank and then by item, in compressed row form."""

    indptr: Int[np.ndarray, " rows+1"]  # Where each row's entries start, and where the last ones end.
    items: Int[np.ndarray, " entries"]  # int32
    ranks: Int[np.ndarray, " entries"]  # int32; ties share the lowest place
    n_items: int

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def lengths(self) -> Int[np.ndarray, " rows"]:
        return np.diff(self.indptr)

    def row_of_entry(self) -> Int[np.ndarray, " entries"]:
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def position_in_row(self) -> Int[np.ndarray, " entries"]:
        """Each entry's place in its row's list, from 0."""
        starts = np.repeat(self.indptr[:-1].astype(np.int32), self.lengths)
        return np.arange(len(self.items), dtype=np.int32) - starts

    def opens_block(self) -> Bool[np.ndarray, " entries"]:
        """Whether each entry is the first of its block of tied items."""
        opens = np.ones(len(self.items), dtype=bool)
        opens[1:] = self.ranks[1:] != self.ranks[:-1]
        opens[self.indptr[:-1][self.lengths > 0]] = True
        return opens

    def block_sizes(self) -> Int[np.ndarray, " entries"]:
        """The number of items that share each entry's rank."""
        sizes = np.diff(np.flatnonzero(self.opens_block()), append=len(self.items))
        return np.repeat(sizes.astype(np.int32), sizes)

    def listed_ahead(self) -> Int[np.ndarray, " entries"]:
        """How many of its row's entries are strictly ahead of each entry."""
        opens = self.opens_block()
        return self.position_in_row()[opens][np.cumsum(opens) - 1]

    def any_in_row(self, flags: Bool[np.ndarray, " entries"]) -> Bool[np.ndarray, " rows"]:
        """Whether each row has a flagged entry."""
        flagged = np.zeros(len(self), dtype=bool)
        flagged[np.searchsorted(self.indptr, np.flatnonzero(flags), side="right") - 1] = True
        return flagged

    @cached_property
    def short(self) -> Bool[np.ndarray, " rows"]:
        """Whether a row ranks some of the items, but not all."""
        return (self.lengths > 0) & (self.lengths < self.n_items)

    @cached_property
    def tied(self) -> Bool[np.ndarray, " rows"]:
        if len(self) and not np.ptp(self.lengths) and self.lengths[0] == 2:  # pairs, which come in millions
            return self.ranks[::2] == self.ranks[1::2]
        return self.any_in_row(~self.opens_block())

    @cached_property
    def gapped(self) -> Bool[np.ndarray, " rows"]:
        """Whether a row leaves a place free ahead of a ranked item."""
        return self.any_in_row(self.ranks > self.position_in_row() + 1)

    def dense(self, dtype: type = np.int64) -> Real[np.ndarray, "rows items"]:
        limits.check_dense(len(self), self.n_items)
        ranks: np.ndarray = np.zeros((len(self), self.n_items), dtype=dtype)
        ranks[self.row_of_entry(), self.items] = self.ranks
        return ranks

    def padded(self) -> tuple[Int[np.ndarray, "rows longest"], Int[np.ndarray, "rows longest"]]:
        """Items and their ranks as (n, longest row) arrays. Padding has item 0 and rank 0."""
        filled = np.arange(self.lengths.max(initial=1)) < self.lengths[:, None]
        items = np.zeros(filled.shape, np.int32)
        ranks = np.zeros(filled.shape, np.int32)
        items[filled] = self.items
        ranks[filled] = self.ranks
        return items, ranks

    def take(self, rows: Int[np.ndarray, " taken"]) -> SparseRows:
        lengths = self.lengths[rows]
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(self.indptr[:-1][rows] - indptr[:-1], lengths)
        entries += np.arange(indptr[-1])
        return SparseRows(indptr, self.items[entries], self.ranks[entries], self.n_items)

    def with_blank(self) -> SparseRows:
        """These rows, and then one without entries."""
        return SparseRows(np.append(self.indptr, self.indptr[-1]), self.items, self.ranks, self.n_items)

    def keep(self, entries: Bool[np.ndarray, " entries"]) -> SparseRows:
        """Drop the entries whose flag is false."""
        indptr = np.concatenate([[0], np.cumsum(entries)])[self.indptr]
        return SparseRows(indptr, self.items[entries], self.ranks[entries], self.n_items)

    def relabel(self, new_index: Int[np.ndarray, " items"], n_items: int) -> SparseRows:
        """Give each item its new index, and put tied items in the new order."""
        items = new_index[self.items].astype(np.int32)
        order = np.lexsort((items, self.ranks, self.row_of_entry())) if self.tied.any() else slice(None)
        return SparseRows(self.indptr, items[order], self.ranks[order], n_items)

    def equals(self, other: SparseRows) -> bool:
        mine = (self.indptr, self.items, self.ranks)
        theirs = (other.indptr, other.items, other.ranks)
        return self.n_items == other.n_items and all(map(np.array_equal, mine, theirs))

    def distinct(self) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " rows"]]:
        """One row index per distinct row, and each row's position among those.

        The order of the distinct rows depends on their content alone, not on the order of the input.
        """
        keys = self._packed()
        if keys is None:
            return self._distinct_by_hash()
        first, number = first_appearances(keys)
        in_order, place = self.take(first)._distinct_by_hash()
        return first[in_order], place[number]

    def _packed(self) -> Int[np.ndarray, " rows"] | None:
        """Many rows of one length, such as pairs, as one whole number each; None if they do not fit."""
        if len(self) < _MANY_ROWS or not len(self.items) or np.ptp(self.lengths):
            return None
        length = int(self.lengths[0])
        n_ranks = int(self.ranks.max()) + 1
        if self.ranks.min() < 0 or length * np.log2(self.n_items * n_ranks) > _KEY_BITS:
            return None
        keys = np.zeros(len(self), np.int64)
        for position in range(length):
            for digits, base in ((self.items, self.n_items), (self.ranks, n_ranks)):
                keys *= base
                keys += digits[position::length]
        return keys

    def _distinct_by_hash(self) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " rows"]]:
        salt = 1
        while True:
            _, first, inverse = np.unique(self.hashes(salt), return_index=True, return_inverse=True)
            repeats = np.flatnonzero(first[inverse] != np.arange(len(self)))
            if self.take(repeats).equals(self.take(first[inverse[repeats]])):
                return first, inverse
            salt += 1

    def hashes(self, salt: int) -> UInt64[np.ndarray, " rows"]:
        """A number for each row, which equal rows share and others seldom do."""
        mixed = self.items.astype(np.uint64) << np.uint64(32)
        mixed += self.ranks.astype(np.uint32) + np.uint32(salt)
        for multiplier in _HASH_MULTIPLIERS:
            mixed *= np.uint64(multiplier)
            mixed ^= mixed >> np.uint64(29)
        hashes = np.zeros(len(self), np.uint64)
        listed = self.lengths > 0
        hashes[listed] = np.add.reduceat(mixed, self.indptr[:-1][listed])
        return hashes

    def by_length(
        self, cells_per_row: int | None = None
    ) -> Iterator[tuple[Int[np.ndarray, " chunk"], Int[np.ndarray, "chunk length"]]]:
        """Yield rows of one length with their (rows, length) entry indices, in chunks of bounded size."""
        for length in np.unique(self.lengths[self.lengths > 0]):
            rows = np.flatnonzero(self.lengths == length)
            step = max(1, _CHUNK_CELLS // int(cells_per_row or length * length))
            for start in range(0, len(rows), step):
                chunk = rows[start : start + step]
                yield chunk, self.indptr[chunk, None] + np.arange(length)
