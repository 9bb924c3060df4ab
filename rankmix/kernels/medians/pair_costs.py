"""The Kemeny sum of a ranking as a sum over pairs, and the moves of one item that lower it."""

from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

import numpy as np


class PairCosts(NamedTuple):
    """What a ranking pays for each pair of items. Diagonals are 0."""

    before: np.ndarray  # (m, m): for putting a ahead of b
    level: np.ndarray  # (m, m): for tying them
    ties: bool  # whether a ranking may tie items
    tolerance: float  # totals that differ by less are equal

    def among(self, items: np.ndarray) -> "PairCosts":
        cells = (items[:, None], items)
        return self._replace(before=self.before[cells], level=self.level[cells])

    def total(self, ranks: np.ndarray) -> float:
        gaps = ranks[:, None] - ranks
        return float(self.before[gaps < 0].sum() + self.level[gaps == 0].sum() / 2)

    def cheapest(self) -> np.ndarray:
        """The least that each pair can cost, whatever the other pairs do."""
        ordered = np.minimum(self.before, self.before.T)
        return np.minimum(ordered, self.level) if self.ties else ordered


class Optima(NamedTuple):
    """What a solver found."""

    solutions: list[np.ndarray]  # rank vectors of equal cost, at least one
    gap: float  # how far their cost may be above the least; 0 when proven
    complete: bool  # whether no other ranking is as good


def kemeny_costs(ahead: np.ndarray, tied: np.ndarray, ties: bool) -> PairCosts:
    before, level = 2.0 * ahead.T + tied, 1.0 * ahead + ahead.T
    return PairCosts(before, level, ties, 1e-13 * float(before.sum()))


def lowest_places(keys: np.ndarray) -> np.ndarray:
    """The rank vector that sorts by rising keys; equal keys tie."""
    return np.searchsorted(np.sort(keys), keys) + 1


def _places(costs: PairCosts, ranks: np.ndarray, item: int) -> np.ndarray:
    """What one item would pay at each position on the scale of doubled ranks.

    Position 2r ties it with the items of rank r, and position 2r - 1 is just ahead of them.
    """
    size, doubled = 2 * len(ranks) + 2, 2 * ranks
    leading = np.bincount(doubled, costs.before[item], size)
    trailing = np.bincount(doubled, costs.before[:, item], size)
    paid = leading.sum() - leading.cumsum() + trailing.cumsum() - trailing
    if costs.ties:
        return paid + np.bincount(doubled, costs.level[item], size)
    paid[np.delete(doubled, item)] = np.inf
    return paid


def _moved(ranks: np.ndarray, item: int, position: int) -> np.ndarray:
    keys = 2 * ranks
    keys[item] = position
    return lowest_places(keys)


def descend(costs: PairCosts, ranks: np.ndarray, deadline: float = np.inf) -> np.ndarray:
    """Move one item at a time to its best place, until no move helps or the time is up."""
    improved = True
    while improved and monotonic() < deadline:
        improved = False
        for item in range(len(ranks)):
            paid = _places(costs, ranks, item)
            if paid.min() < paid[2 * ranks[item]] - costs.tolerance:
                ranks, improved = _moved(ranks, item, int(paid.argmin())), True
    return ranks


def equally_good_moves(costs: PairCosts, ranks: np.ndarray) -> Iterator[np.ndarray]:
    """The rankings of no higher cost that differ in the place of at most one item."""
    for item in range(len(ranks)):
        paid = _places(costs, ranks, item)
        for position in np.flatnonzero(paid <= paid[2 * ranks[item]] + costs.tolerance):
            yield _moved(ranks, item, int(position))
