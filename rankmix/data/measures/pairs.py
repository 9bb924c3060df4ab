"""Which pairs of items a row settles.

Where the `kind` of the rows is "choices", items of equal rank are in an unknown order: their pair is open.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Real

# Whole columns are compared from this many rows on, if that makes at most this many times the comparisons.
_MANY_ROWS = 64
_DENSE_GAIN = 3
# Verdicts, of a row on a pair, that are worked on at a time: to stay in the cache, and to bound the memory.
_CACHED_CELLS = 400_000
_CHUNK_CELLS = 4_000_000


def sides_of_unranked(rows: SparseRows) -> tuple[Bool[np.ndarray, " entries"], Bool[np.ndarray, " entries"]]:
    """For "top" rows: whether each entry is surely ahead of, and surely behind, the unranked items."""
    free_ahead = rows.ranks - 1 - rows.listed_ahead()
    free = np.repeat(rows.n_items - rows.lengths, rows.lengths)
    return (free_ahead == 0) & (free > 0), (free_ahead == free) & (free > 0)


def pair_counts(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], partial: str, kind: str = "rankings"
) -> tuple[Float[np.ndarray, "items items"], Float[np.ndarray, "items items"]]:
    """Weighted (m, m) counts of the rows that put item a ahead of item b, and that tie them."""
    m = rows.n_items
    if kind == "choices":
        return pair_counts(rows, weights, partial)[0], np.zeros((m, m))
    if len(rows) >= _MANY_ROWS and len(rows) * m * m <= _DENSE_GAIN * (1.0 * rows.lengths**2).sum():
        return _dense_pair_counts(rows, weights, partial)
    ahead, tied = np.zeros((m, m)), np.zeros((m, m))
    for chunk, entries in rows.by_length():
        first, second = np.triu_indices(entries.shape[1], 1)
        items = rows.items[entries].astype(np.int64)
        ranks = rows.ranks[entries]
        cells = items[:, first] * m + items[:, second]
        level = ranks[:, first] == ranks[:, second]
        weight = np.broadcast_to(weights[chunk, None], cells.shape)
        ahead += np.bincount(cells.ravel(), (weight * ~level).ravel(), m * m).reshape(m, m)
        tied += np.bincount(cells[level], weight[level], m * m).reshape(m, m)
    if partial == "top" and (rows.lengths < m).any():
        leads, trails = sides_of_unranked(rows)
        ahead += _against_unranked(rows, weights, leads) + _against_unranked(rows, weights, trails).T
    return ahead, tied + tied.T


def _dense_pair_counts(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], partial: str
) -> tuple[Float[np.ndarray, "items items"], Float[np.ndarray, "items items"]]:
    """Where rows rank most of the items, comparing whole columns is quicker than counting entries."""
    m = rows.n_items
    first, second = np.triu_indices(m, 1)
    ahead, tied = np.zeros((m, m)), np.zeros((m, m))
    step = max(_MANY_ROWS, _CACHED_CELLS // len(first))
    for start in range(0, len(rows), step):
        span = np.arange(start, min(start + step, len(rows)))
        signs, ties = pair_signs(rows.take(span), partial)
        weight = weights[span].astype(float)
        ahead[first, second] += np.einsum("r,rp->p", weight, signs > 0)
        ahead[second, first] += np.einsum("r,rp->p", weight, signs < 0)
        if ties.any():
            tied[first, second] += np.einsum("r,rp->p", weight, ties)
    return ahead, tied + tied.T


def _against_unranked(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], flags: Bool[np.ndarray, " entries"]
) -> Float[np.ndarray, "items items"]:
    """The weight of the rows that flag item a and leave item b unranked."""
    shape = (len(rows), rows.n_items)
    flagged = sparse.csr_array((np.repeat(weights, rows.lengths) * flags, rows.items, rows.indptr), shape)
    listed = sparse.csr_array((np.ones(len(flags)), rows.items, rows.indptr), shape)
    return np.maximum(flagged.sum(axis=0)[:, None] - (flagged.T @ listed).toarray(), 0.0)


def pair_signs(
    rows: SparseRows, partial: str, kind: str = "rankings"
) -> tuple[Int[np.ndarray, "rows pairs"], Bool[np.ndarray, "rows pairs"]]:
    """Each row's verdict on the pairs a < b of `np.triu_indices`, as (n, pairs) arrays.

    The first array is 1 where a is ahead, -1 where b is ahead, and 0 for a tie or an unsettled pair.
    The second marks the ties.
    """
    first, second = np.triu_indices(rows.n_items, 1)
    signs = np.zeros((len(rows), len(first)), np.int8)
    ties = np.zeros((len(rows), len(first)), bool)
    step = max(1, _CHUNK_CELLS // max(1, len(first)))
    for start in range(0, len(rows), step):
        span = np.arange(start, min(start + step, len(rows)))
        chunk = rows.take(span)
        ranks = np.ascontiguousarray(chunk.dense(np.int16 if rows.n_items < 2**15 else np.int32).T)
        a, b = ranks[first], ranks[second]
        both = (a > 0) & (b > 0)
        verdict = ((a < b).view(np.int8) - (a > b).view(np.int8)) * both
        if partial == "top" and not both.all():
            leads, trails = sides_of_unranked(chunk)
            side = np.zeros(ranks.shape, np.int8)
            side[chunk.items, chunk.row_of_entry()] = leads.view(np.int8) - trails.view(np.int8)
            verdict += side[first] * (b == 0) - side[second] * (a == 0)
        signs[span] = verdict.T
        if kind != "choices" and chunk.tied.any():
            ties[span] = (both & (a == b)).T
    return signs, ties
