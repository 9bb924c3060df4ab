"""Spearman's correlation of sparse rows with complete rankings, and with each other.

A "subset" row is compared on the items that it ranks. A "top" row is compared on all items, with its
unranked items tied at the mean of the free places. A row that orders nothing has correlation 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from rankmix.data.measures.positions import entry_midranks, expected_ranks, row_sums
from rankmix.data.sparse import SparseRows
from rankmix.kernels.distances import midranks

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real

_SHORT_ROW = 40  # up to this length, comparing every pair of entries beats sorting them
_CELLS_PER_ENTRY = 200  # room for the centres when rows are cut into chunks


class _Chunk(NamedTuple):
    """Subset rows of one length."""

    rows: Int[np.ndarray, " chunk"]
    items: Int[np.ndarray, "length chunk"]
    centered_ranks: Float[np.ndarray, "length chunk"]


def _inverse(norms: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """1 / norm, and 0 where the norm is."""
    return np.divide(1, norms, out=np.zeros(norms.shape), where=norms > 0)


class RowCorrelations:
    """Rows prepared once, to be compared with many sets of centres."""

    def __init__(self, rows: SparseRows, partial: str) -> None:
        self.rows = rows
        m = rows.n_items
        self.spans_all = partial == "top" or bool((rows.lengths == m).all())
        if self.spans_all:
            self.offsets, base = expected_ranks(rows, "top")
            values = self.offsets.data
            shift = base - (m + 1) / 2
            squares = row_sums(rows, (values + np.repeat(shift, rows.lengths)) ** 2)
            self.scale = _inverse(np.sqrt(squares + (m - rows.lengths) * shift**2))
        else:
            centered = entry_midranks(rows) - np.repeat((rows.lengths + 1) / 2, rows.lengths)
            self.scale = _inverse(np.sqrt(row_sums(rows, centered**2)))
            self.chunks = [
                _Chunk(chunk, rows.items[entries.T.copy()], centered[entries.T.copy()].astype(np.float32))
                for chunk, entries in rows.by_length(_CELLS_PER_ENTRY * int(rows.lengths.max(initial=1)))
                if entries.shape[1] > 1
            ]

    def with_centers(self, centers: Real[np.ndarray, "centers items"]) -> Float[np.ndarray, "rows centers"]:
        """The (rows, centres) correlations with strict rank vectors."""
        m = self.rows.n_items
        if self.spans_all:
            rho = self.offsets @ (centers.T - (m + 1) / 2)
            rho *= self.scale[:, None] / np.sqrt((m**3 - m) / 12)
            return rho
        rho = np.zeros((len(self.rows), len(centers)))
        places = np.ascontiguousarray(centers.T, dtype=np.int16 if m < 2**15 else np.int32)
        for chunk, items, centered in self.chunks:
            length = len(items)
            products = np.einsum("lrk,lr->rk", _shifted_ranks(places.take(items, axis=0)), centered)
            rho[chunk] = products * (self.scale[chunk, None] / np.sqrt((length**3 - length) / 12))
        return rho

    def with_each_other(self) -> Float[np.ndarray, "rows rows"]:
        """The (rows, rows) correlations. Two subset rows are compared on the items that both rank."""
        rows = self.rows
        if self.spans_all:
            sums = row_sums(rows, self.offsets.data)
            products = (self.offsets @ self.offsets.T).toarray() - np.outer(sums, sums / rows.n_items)
            return products * self.scale[:, None] * self.scale
        table = sparse.csr_array((rows.ranks, rows.items, rows.indptr), (len(rows), rows.n_items)).tocsc()
        rho = np.zeros((len(rows), len(rows)))
        for row, (start, stop) in enumerate(zip(rows.indptr[:-1], rows.indptr[1:], strict=True)):
            theirs = table[:, rows.items[start:stop]].toarray()[row:]
            others = np.flatnonzero((theirs > 0).sum(axis=1) > 1)
            if len(others):
                common = theirs[others] > 0
                both = np.where(common, np.broadcast_arrays(theirs[others], rows.ranks[start:stop]), np.inf)
                x, y = (midranks(both) - (common.sum(axis=1, keepdims=True) + 1) / 2) * common
                norms = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
                rho[row, row + others] = rho[row + others, row] = (x * y).sum(axis=1) * _inverse(norms)
        return rho


def _shifted_ranks(
    values: Int[np.ndarray, "length rows centers"],
) -> Float[np.ndarray, "length rows centers"]:
    """Ranks of distinct values along the first axis, from 0."""
    if len(values) > _SHORT_ROW:
        return values.argsort(axis=0).argsort(axis=0).astype(float)
    ranks = np.zeros(values.shape, np.int8)
    for value in values:
        ranks += (values > value).view(np.int8)
    return ranks.astype(np.float32)  # Short sums of halves are exact in float32.
