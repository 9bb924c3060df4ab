"""The Kemeny distance from rows to complete rankings, over the pairs that each row settles.

Where the `kind` of the rows is "choices", items of equal rank are in an unknown order: their pair is open.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.measures.pairs import sides_of_unranked
from rankmix.data.measures.positions import row_sums
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real


def _sides(rows: SparseRows, partial: str) -> Int[np.ndarray, " entries"]:
    """1 for an entry that is ahead of all its row's unranked items, and -1 for one behind them."""
    if partial != "top" or (rows.lengths == rows.n_items).all():
        return np.zeros(len(rows.items), np.int8)
    leads, trails = sides_of_unranked(rows)
    return leads.view(np.int8) - trails.view(np.int8)


def settled_pairs(rows: SparseRows, partial: str, kind: str = "rankings") -> Float[np.ndarray, " rows"]:
    """How many pairs each row orders or ties."""
    lengths = rows.lengths
    among_ranked = lengths * (lengths - 1) / 2
    if kind == "choices":
        among_ranked -= row_sums(rows, rows.block_sizes() - 1) / 2
    return among_ranked + row_sums(rows, _sides(rows, partial) != 0) * (rows.n_items - lengths)


def settled_distances(
    rows: SparseRows, partial: str, centers: Real[np.ndarray, "centers items"], kind: str = "rankings"
) -> Float[np.ndarray, "rows centers"]:
    """The (rows, centres) distances. Time and memory follow the ranked entries, not the number of items."""
    m = rows.n_items
    sides = _sides(rows, partial)
    places = np.ascontiguousarray(centers.T, dtype=np.int16 if m < 2**15 else np.int32)
    # The sum of sign(own rank - other's rank) over all other items.
    balance = np.column_stack([c - 1 - (m - np.searchsorted(np.sort(c), c, side="right")) for c in centers])
    distances = np.zeros((len(rows), len(centers)))
    for chunk, entries in rows.by_length(8 * len(centers) * int(rows.lengths.max(initial=1))):
        items = rows.items[entries.T]
        ranks = rows.ranks[entries.T, None]
        side = sides[entries.T, None]
        length = len(items)
        placed = places[items]  # By entry, row and centre.
        total = np.zeros((len(chunk), len(centers)))
        unranked = side.any()
        for j in range(length):
            signs = np.sign(placed[j + 1 :] - placed[j])
            is_ordered = ranks[j + 1 :] > ranks[j]
            gaps = np.abs(signs - is_ordered)
            total += (gaps * is_ordered if kind == "choices" else gaps).sum(axis=0)
            if unranked:
                against_unranked = balance[items[j]] - np.sign(placed[j] - placed).sum(axis=0)
                total += np.abs(side[j]) * np.int64(m - length) + side[j] * against_unranked
        distances[chunk] = total
    return distances


def tau_x_from_distance(distance: np.ndarray | float, settled: np.ndarray | float, m: int) -> np.ndarray:
    """Emond and Mason's correlation, to which a pair that is not settled adds nothing."""
    return 2 * np.subtract(settled, distance) / (m * (m - 1))
