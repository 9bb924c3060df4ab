"""The Kemeny sum of a ranking as a sum over pairs, and the moves of one item that lower it.

Let ahead[a, b] be the weight of the rows that put a ahead of b, and tied[a, b] that of those that tie them.
A reversed pair is at distance 2, and a tie against an order at distance 1. So a ranking pays

    2 * ahead[b, a] + tied[a, b]   for putting a ahead of b
    ahead[a, b] + ahead[b, a]      for tying them

Moves are made on the scale of doubled ranks. Position 2r ties an item with those of rank r, and position
2r - 1 is just ahead of them.
"""

from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int, Real

_ROUNDING = 1e-13  # totals are equal if they differ by less than this share of all the costs

RankVector: TypeAlias = Int[np.ndarray, " items"]
PairMatrix: TypeAlias = Float[np.ndarray, "items items"]


class PairCosts(NamedTuple):
    """What a ranking pays for each pair of items. Diagonals are 0."""

    before: PairMatrix  # for putting a ahead of b
    level: PairMatrix  # for tying them
    ties: bool  # whether a ranking may tie items
    tolerance: float  # totals that differ by less are equal

    @property
    def n_items(self) -> int:
        return len(self.before)

    def among(self, items: Int[np.ndarray, " chosen"]) -> "PairCosts":
        """The same problem on some of the items."""
        cells = (items[:, None], items)
        return self._replace(before=self.before[cells], level=self.level[cells])

    def without_ties(self) -> "PairCosts":
        return self._replace(ties=False)

    def total(self, ranks: RankVector) -> float:
        """The ranking's weighted sum of Kemeny distances."""
        gaps = ranks[:, None] - ranks
        return float(self.before[gaps < 0].sum() + self.level[gaps == 0].sum() / 2)

    def cheapest(self) -> PairMatrix:
        """The least that each pair can cost, whatever the other pairs do."""
        ordered = np.minimum(self.before, self.before.T)
        return np.minimum(ordered, self.level) if self.ties else ordered


class Optima(NamedTuple):
    """What a solver found."""

    solutions: list[RankVector]  # of equal cost, at least one
    gap: float  # how far their cost may be above the least; 0 when proven
    complete: bool  # whether no other ranking is as good


def kemeny_costs(ahead: PairMatrix, tied: PairMatrix, ties: bool) -> PairCosts:
    before = 2.0 * ahead.T + tied
    level = 1.0 * ahead + ahead.T
    return PairCosts(before, level, ties, tolerance=_ROUNDING * float(before.sum()))


def lowest_places(keys: Real[np.ndarray, " items"]) -> RankVector:
    """The rank vector that sorts by rising keys; equal keys tie."""
    return np.searchsorted(np.sort(keys), keys) + 1


def descend(costs: PairCosts, ranks: RankVector, deadline: float = np.inf) -> RankVector:
    """Move one item at a time to its best place, until no move helps or the time is up."""
    improved = True
    while improved and monotonic() < deadline:
        improved = False
        for item in range(len(ranks)):
            paid = _position_costs(costs, ranks, item)
            paid_now = paid[2 * ranks[item]]
            if paid.min() < paid_now - costs.tolerance:
                ranks = _moved(ranks, item, int(paid.argmin()))
                improved = True
    return ranks


def equally_good_moves(costs: PairCosts, ranks: RankVector) -> Iterator[RankVector]:
    """The rankings of no higher cost that differ in the place of at most one item."""
    for item in range(len(ranks)):
        paid = _position_costs(costs, ranks, item)
        paid_now = paid[2 * ranks[item]]
        for position in np.flatnonzero(paid <= paid_now + costs.tolerance):
            yield _moved(ranks, item, int(position))


def _position_costs(costs: PairCosts, ranks: RankVector, item: int) -> Float[np.ndarray, " positions"]:
    """What one item would pay at each position on the scale of doubled ranks."""
    n_positions = 2 * len(ranks) + 2
    positions = 2 * ranks
    # The item's cost for leading, and for trailing, those at each position.
    leading = np.bincount(positions, costs.before[item], n_positions)
    trailing = np.bincount(positions, costs.before[:, item], n_positions)
    paid = leading.sum() - leading.cumsum() + trailing.cumsum() - trailing
    if costs.ties:
        return paid + np.bincount(positions, costs.level[item], n_positions)
    paid[np.delete(positions, item)] = np.inf
    return paid


def _moved(ranks: RankVector, item: int, position: int) -> RankVector:
    positions = 2 * ranks
    positions[item] = position
    return lowest_places(positions)
