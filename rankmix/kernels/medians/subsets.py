"""Exact Kemeny medians of a few items: by a table of every ranking, or by the subset recursion.

The least cost of ranking the set S of items is found from that of smaller sets:

    least(S) = min over first blocks B of  cost(B tied, and ahead of S - B) + least(S - B)

Without ties, B is one item. Sets are bit masks. Unlike `kernels.subsets`, this version needs no JAX, allows
ties, and lists every optimum.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from rankmix.kernels.medians.pair_costs import Optima, PairCosts, RankVector
from rankmix.kernels.permutations import all_rankings, all_weak_orders

# The most items for each method, without and with ties. Past them the next method is faster.
TABLE_ITEMS = {False: 6, True: 5}
RECURSION_ITEMS = {False: 15, True: 11}

# Named here, because the types of an inner function are evaluated each time that it is defined.
_Set: TypeAlias = Int[np.ndarray, ""]
_Sets: TypeAlias = Int[np.ndarray, "..."]  # one set, or a column of them
_Blocks: TypeAlias = Int[np.ndarray, "*sets blocks"]
_Terms: TypeAlias = Float[np.ndarray, "*sets blocks"]
_RanksSoFar: TypeAlias = Float[np.ndarray, " items"]


class Level(NamedTuple):
    """All the sets of one size."""

    set_size: int
    sets: Int[np.ndarray, " sets"]  # rising
    blocks: Int[np.ndarray, "sets blocks"]  # those that can come first in each set, smallest first


def by_table(costs: PairCosts, wanted: int) -> Optima:
    """Up to `wanted` medians, by scoring every ranking."""
    rankings, is_ahead = _table(costs.n_items, costs.ties)
    totals = is_ahead @ (costs.before - costs.level).ravel()  # less the cost of tying everything
    best = np.flatnonzero(totals <= totals.min() + costs.tolerance)
    return Optima(list(rankings[best[:wanted]]), gap=0.0, complete=len(best) <= wanted)


@cache
def _table(
    m: int, ties: bool
) -> tuple[Int[np.ndarray, "rankings items"], Float[np.ndarray, "rankings cells"]]:
    """Every ranking, those with fewest ties first, and which of the m * m pairs it puts in order."""
    rankings = (all_weak_orders(m) if ties else all_rankings(m)).astype(np.int64)
    rank_sums = rankings.sum(axis=1)  # a tie lowers the sum
    rankings = rankings[np.lexsort((*rankings.T[::-1], -rank_sums))]
    is_ahead = rankings[:, :, None] < rankings[:, None, :]
    return rankings, is_ahead.reshape(len(rankings), -1).astype(float)


def by_recursion(costs: PairCosts, wanted: int) -> Optima:
    """Up to `wanted` medians, by the subset recursion. A search for one does not prove it unique."""
    m = costs.n_items
    members = set_members(m)
    levels = first_blocks(m, costs.ties)
    least = np.zeros(2**m)
    terms = _terms_with_ties(costs, least) if costs.ties else _strict_terms(costs, least)
    for level in levels:
        least[level.sets] = terms(level.sets[:, None], level.blocks).min(axis=1)

    def optima(unplaced: _Set, ranks: _RanksSoFar) -> Iterator[RankVector]:
        """Every way to finish `ranks` by blocks that reach the minimum."""
        n_unplaced = int(unplaced).bit_count()
        if n_unplaced == 0:
            yield ranks.astype(np.int64)
            return
        level = levels[n_unplaced - 1]
        blocks = level.blocks[np.searchsorted(level.sets, unplaced)]
        next_rank = m - n_unplaced + 1
        for block in blocks[terms(unplaced, blocks) <= least[unplaced] + costs.tolerance]:
            yield from optima(unplaced ^ block, ranks + next_rank * members[block])

    every_optimum = optima(np.array(2**m - 1), np.zeros(m))
    solutions = list(islice(every_optimum, wanted))
    complete = wanted > 1 and next(every_optimum, None) is None
    return Optima(solutions, gap=0.0, complete=complete)


def _strict_terms(
    costs: PairCosts, least: Float[np.ndarray, " all_sets"]
) -> Callable[[_Sets, _Blocks], _Terms]:
    """The terms where a block is one item. They read `least` as it is filled."""
    leading = _leading_costs(costs)

    def terms(sets: _Sets, blocks: _Blocks) -> _Terms:
        rest = sets ^ blocks
        item = np.bitwise_count(blocks - 1)
        return least[rest] + leading[rest, item]

    return terms


def _terms_with_ties(
    costs: PairCosts, least: Float[np.ndarray, " all_sets"]
) -> Callable[[_Sets, _Blocks], _Terms]:
    """The terms where a block is any set. They read `least` as it is filled."""
    members = set_members(costs.n_items)
    tying = ((members @ costs.level) * members).sum(axis=1) / 2
    # A block's cost against a set is the sum of its low and high items', which keeps the tables small.
    leading = _leading_costs(costs)
    n_low = costs.n_items // 2
    low_mask = 2**n_low - 1
    low_leading = leading[:, :n_low] @ set_members(n_low).T
    high_leading = leading[:, n_low:] @ set_members(costs.n_items - n_low).T

    def terms(sets: _Sets, blocks: _Blocks) -> _Terms:
        rest = sets ^ blocks
        total = least[rest] + tying[blocks]
        total += low_leading[rest, blocks & low_mask]
        total += high_leading[rest, blocks >> n_low]
        return total

    return terms


def _leading_costs(costs: PairCosts) -> Float[np.ndarray, "all_sets items"]:
    """The cost of putting each item ahead of the whole of each set."""
    return set_members(costs.n_items) @ costs.before.T


@cache
def set_members(m: int) -> Float[np.ndarray, "all_sets items"]:
    """For each bit mask, 1 at the items that it holds."""
    return ((np.arange(2**m)[:, None] >> np.arange(m)) & 1).astype(float)


@cache
def first_blocks(m: int, ties: bool) -> list[Level]:
    """For each size from 1 to m, the sets, and the blocks that can come first in each."""
    members = set_members(m)
    set_sizes = members.sum(axis=1)
    levels = []
    for set_size in range(1, m + 1):
        sets = np.flatnonzero(set_sizes == set_size)
        _, items = np.nonzero(members[sets])
        blocks = 1 << items.reshape(len(sets), set_size)
        if ties:
            choices = set_members(set_size)[1:].astype(np.int64)  # all but the empty one
            smallest_first = np.argsort(choices.sum(axis=1), kind="stable")
            blocks = blocks @ choices[smallest_first].T
        levels.append(Level(set_size, sets, blocks))
    return levels
