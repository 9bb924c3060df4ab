"""The Kemeny distance from rows to complete rankings, over the pairs that each row settles."""

import numpy as np

from rankmix.data.measures.pairs import sides_of_unranked
from rankmix.data.measures.positions import row_sums
from rankmix.data.sparse import SparseRows


def _sides(rows: SparseRows, partial: str) -> np.ndarray:
    """1 for an entry that is ahead of all its row's unranked items, and -1 for one behind them."""
    if partial != "top" or (rows.lengths == rows.n_items).all():
        return np.zeros(len(rows.items), np.int8)
    leads, trails = sides_of_unranked(rows)
    return leads.view(np.int8) - trails.view(np.int8)


def settled_pairs(rows: SparseRows, partial: str) -> np.ndarray:
    """How many pairs each row orders or ties."""
    lengths = rows.lengths
    return lengths * (lengths - 1) / 2 + row_sums(rows, _sides(rows, partial) != 0) * (rows.n_items - lengths)


def settled_distances(rows: SparseRows, partial: str, centers: np.ndarray) -> np.ndarray:
    """The (rows, centres) distances. Time and memory follow the ranked entries, not the number of items."""
    m, sides = rows.n_items, _sides(rows, partial)
    places = np.ascontiguousarray(centers.T, dtype=np.int16 if m < 2**15 else np.int32)
    # The sum of sign(own rank - other's rank) over all other items.
    balance = np.column_stack([c - 1 - (m - np.searchsorted(np.sort(c), c, side="right")) for c in centers])
    distances = np.zeros((len(rows), len(centers)))
    for chunk, entries in rows.by_length(8 * len(centers) * int(rows.lengths.max(initial=1))):
        items, ranks, side = rows.items[entries.T], rows.ranks[entries.T, None], sides[entries.T, None]
        placed, total, length = places[items], np.zeros((len(chunk), len(centers))), len(items)
        unranked = side.any()
        for j in range(length):
            signs = np.sign(placed[j + 1 :] - placed[j])
            total += np.abs(signs - (ranks[j + 1 :] > ranks[j])).sum(axis=0)
            if unranked:
                against_unranked = balance[items[j]] - np.sign(placed[j] - placed).sum(axis=0)
                total += np.abs(side[j]) * np.int64(m - length) + side[j] * against_unranked
        distances[chunk] = total
    return distances


def tau_x_from_distance(distance: np.ndarray | float, settled: np.ndarray | float, m: int) -> np.ndarray:
    """Emond and Mason's correlation, to which a pair that is not settled adds nothing."""
    return 2 * np.subtract(settled, distance) / (m * (m - 1))
