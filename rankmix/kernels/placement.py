"""A local search for the ranking that maximises  sum over a, b of tally[a, b] * table[rank a, rank b]."""

import numpy as np
from jaxtyping import Float, Int

_MAX_SWEEPS = 10  # bounds the work; the result need not be a local maximum
_LEAST_GAIN = 1e-9  # an item moves only for this share of the total, and so not for rounding


def climb_places(
    ranks: Int[np.ndarray, " items"],
    tally: Float[np.ndarray, "items items"],
    table: Float[np.ndarray, "places places"],
) -> Int[np.ndarray, " items"]:
    """Move each item to its best place in turn, until none gains. The tally's diagonal must be zero."""
    order = np.argsort(ranks)
    for _ in range(_MAX_SWEEPS):
        moved = False
        for item in range(len(order)):
            others = order[order != item]
            totals = placement_totals(others, item, tally, table)
            present_total = totals[(order == item).argmax()]
            if totals.max() > present_total + _LEAST_GAIN * (1 + abs(present_total)):
                order = np.insert(others, totals.argmax(), item)
                moved = True
        if not moved:
            break
    return (np.argsort(order) + 1).astype(ranks.dtype)


def placement_totals(
    others: Int[np.ndarray, " others"],
    item: int,
    tally: Float[np.ndarray, "items items"],
    table: Float[np.ndarray, "places places"],
) -> Float[np.ndarray, " places"]:
    """The total with the item inserted at each place among the `others`, who are listed best first."""
    # Pairs of two others. They keep their places ahead of the item, and move down by one behind it.
    among = tally[np.ix_(others, others)]
    both_ahead = _sums_before_cut(among * table[:-1, :-1])
    both_behind = _sums_after_cut(among * table[1:, 1:])
    either_side = _sums_across_cut(among * table[:-1, 1:] + among.T * table[1:, :-1].T)

    # Pairs of the item and one other.
    other_is_ahead = np.tri(len(table), len(others), -1, bool)
    as_first = np.where(other_is_ahead, table[:, :-1], table[:, 1:]) @ tally[item, others]
    as_second = np.where(other_is_ahead, table.T[:, :-1], table.T[:, 1:]) @ tally[others, item]
    return both_ahead + both_behind + either_side + as_first + as_second


def _sums_before_cut(cells: Float[np.ndarray, "others others"]) -> Float[np.ndarray, " places"]:
    """For j = 0 to n: the sum of cells[u, v] over u, v < j."""
    return np.append(0, np.cumsum(np.tril(cells).sum(1) + np.triu(cells, 1).sum(0)))


def _sums_after_cut(cells: Float[np.ndarray, "others others"]) -> Float[np.ndarray, " places"]:
    """For j = 0 to n: the sum of cells[u, v] over u, v >= j."""
    return _sums_before_cut(cells[::-1, ::-1])[::-1]


def _sums_across_cut(cells: Float[np.ndarray, "others others"]) -> Float[np.ndarray, " places"]:
    """For j = 0 to n: the sum of cells[u, v] over u < j <= v."""
    upper = np.triu(cells, 1)
    return np.append(0, np.cumsum(upper.sum(1) - upper.sum(0)))
