"""A local search for the ranking that maximises  sum over a, b of tally[a, b] * table[rank a, rank b]."""

import numpy as np

_MAX_SWEEPS = 10
_LEAST_GAIN = 1e-9


def _within_first(cells: np.ndarray) -> np.ndarray:
    """For j = 0 to n: the sum of cells[u, v] over u, v < j."""
    return np.append(0, np.cumsum(np.tril(cells).sum(1) + np.triu(cells, 1).sum(0)))


def _across(cells: np.ndarray) -> np.ndarray:
    """For j = 0 to n: the sum of cells[u, v] over u < j <= v."""
    upper = np.triu(cells, 1)
    return np.append(0, np.cumsum(upper.sum(1) - upper.sum(0)))


def placement_totals(others: np.ndarray, item: int, tally: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The total with the item inserted at each place among the `others`, who are listed best first."""
    among = tally[np.ix_(others, others)]
    # The others keep their places ahead of the item, and move down by one behind it.
    both_ahead = _within_first(among * table[:-1, :-1])
    both_behind = _within_first((among * table[1:, 1:])[::-1, ::-1])[::-1]
    either_side = _across(among * table[:-1, 1:] + among.T * table[1:, :-1].T)
    is_ahead = np.tri(len(table), len(others), -1, bool)
    as_first = np.where(is_ahead, table[:, :-1], table[:, 1:]) @ tally[item, others]
    as_second = np.where(is_ahead, table.T[:, :-1], table.T[:, 1:]) @ tally[others, item]
    return both_ahead + both_behind + either_side + as_first + as_second


def climb_places(ranks: np.ndarray, tally: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Move each item to its best place in turn, until none gains. The tally's diagonal must be zero."""
    order = np.argsort(ranks)
    for _ in range(_MAX_SWEEPS):
        moved = False
        for item in range(len(order)):
            others, place = order[order != item], int((order == item).argmax())
            totals = placement_totals(others, item, tally, table)
            if totals.max() > totals[place] + _LEAST_GAIN * (1 + abs(totals[place])):
                order, moved = np.insert(others, totals.argmax(), item), True
        if not moved:
            break
    return (np.argsort(order) + 1).astype(ranks.dtype)
