"""Where a row puts each item, as numbers: Borda points, expected ranks and Thurstone scores."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from rankmix.data.measures.pairs import pair_counts, sides_of_unranked
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real, Shaped

_ROUNDING = 1e-12  # Scores that differ by less, relative to the largest, tie.
_SOLVED_DECIMALS = 9  # Beyond these, equal scores that come from a linear system can differ.


def entry_midranks(rows: SparseRows) -> Float[np.ndarray, " entries"]:
    return rows.ranks + (rows.block_sizes() - 1) / 2 if rows.tied.any() else rows.ranks.astype(float)


def row_sums(rows: SparseRows, values: Shaped[np.ndarray, " entries"]) -> Float[np.ndarray, " rows"]:
    """The sum in each row of values that belong to the entries."""
    return np.bincount(rows.row_of_entry(), values, len(rows))


def expected_ranks(rows: SparseRows, partial: str) -> tuple[sparse.csr_array, Float[np.ndarray, " rows"]]:
    """Each item's mean rank over the completions of each row, as ``offsets[row, item] + base[row]``.

    The base is what an unranked item gets, so the offsets are as sparse as the rows.
    """
    m = rows.n_items
    lengths = rows.lengths
    values = entry_midranks(rows)
    if partial == "top":
        base = (m * (m + 1) / 2 - row_sums(rows, values)) / np.maximum(m - lengths, 1)
        values -= np.repeat(base, lengths)
    else:
        base = np.full(len(rows), (m + 1) / 2)
        values -= np.repeat((lengths + 1) / 2, lengths)
        values *= np.repeat((m + 1) / (lengths + 1), lengths)
    return sparse.csr_array((values, rows.items, rows.indptr), (len(rows), m)), base


def borda_points(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], partial: str
) -> Float[np.ndarray, " items"]:
    """A point for each item that a row surely puts behind this one, and half a point for each tie."""
    m = rows.n_items
    lengths = np.repeat(rows.lengths, rows.lengths)
    points = lengths - rows.listed_ahead() - (rows.block_sizes() + 1) / 2
    for_all = 0.0  # What unranked items get is given to every item, and taken back from the ranked ones.
    if partial == "top":
        leads, trails = sides_of_unranked(rows)
        for_unranked = row_sums(rows, trails)
        points += leads * (m - lengths) - np.repeat(for_unranked, rows.lengths)
        for_all = weights @ for_unranked
    return np.bincount(rows.items, points * np.repeat(weights, rows.lengths), m) + for_all


def thurstone_scores(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], partial: str, kind: str = "rankings"
) -> Float[np.ndarray, " items"]:
    """Least-squares scale values s under Thurstone's case V, from the probits z of the shares of wins.

    Among rankings every pair of items counts alike, so s[a] is the mean of z[a, b]. Among pairs and choices,
    some items meet often and others never. There s minimises the sum of n[a, b] * (s[a] - s[b] - z[a, b])**2,
    where n counts the meetings.
    """
    ahead, tied = pair_counts(rows, weights, partial, kind)
    wins = ahead + tied / 2 + 0.5
    probits = ndtri(wins / (wins + wins.T))
    if kind == "rankings":
        return probits.mean(axis=1)
    meetings = ahead + ahead.T + tied
    laplacian = np.diag(meetings.sum(axis=1)) - meetings
    # Of the solutions, the shortest has mean 0 in each linked group of items.
    scores = np.linalg.lstsq(laplacian, (meetings * probits).sum(axis=1))[0]
    return scores.round(_SOLVED_DECIMALS)


def ranks_by_score(scores: Real[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """The rank vector with the highest score first. Scores that differ only by rounding tie."""
    order = np.argsort(-scores, kind="stable")
    drops = -np.diff(scores[order], prepend=np.inf) > _ROUNDING * max(1.0, np.abs(scores).max())
    ranks = np.empty(len(scores), np.int64)
    ranks[order] = np.maximum.accumulate(drops * np.arange(1, len(scores) + 1))
    return ranks


def break_ties(*keys: Shaped[np.ndarray, "... items"]) -> Int[np.ndarray, "... items"]:
    """Strict rank vectors by rising keys, the first key first. What still ties goes in item order."""
    return np.lexsort(np.broadcast_arrays(*keys[::-1])).argsort(axis=-1) + 1
