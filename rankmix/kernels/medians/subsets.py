"""Exact Kemeny medians of a few items: by a table of every ranking, or by the subset recursion."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from rankmix.kernels.medians.pair_costs import Optima, PairCosts
from rankmix.kernels.permutations import all_rankings, all_weak_orders

# The most items for each method, without and with ties. Past them the next method is faster.
TABLE_ITEMS = {False: 6, True: 5}
RECURSION_ITEMS = {False: 15, True: 11}


@cache
def _table(m: int, ties: bool) -> tuple[np.ndarray, np.ndarray]:
    """Every ranking, those with fewest ties first, and which of the m * m pairs it puts in order."""
    ranks = (all_weak_orders(m) if ties else all_rankings(m)).astype(np.int64)
    ranks = ranks[np.lexsort((*ranks.T[::-1], -ranks.sum(axis=1)))]
    return ranks, (ranks[:, :, None] < ranks[:, None, :]).reshape(len(ranks), -1).astype(float)


def by_table(costs: PairCosts, wanted: int) -> Optima:
    ranks, ordered = _table(len(costs.before), costs.ties)
    totals = ordered @ (costs.before - costs.level).ravel()
    best = np.flatnonzero(totals <= totals.min() + costs.tolerance)
    return Optima(list(ranks[best[:wanted]]), 0.0, len(best) <= wanted)


@cache
def set_members(m: int) -> np.ndarray:
    """For each bit mask, 1 at the items that it holds."""
    return ((np.arange(2**m)[:, None] >> np.arange(m)) & 1).astype(float)


@cache
def first_blocks(m: int, ties: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size, the sets as bit masks, and the blocks that can come first in each set."""
    sizes, levels = set_members(m).sum(axis=1), []
    for size in range(1, m + 1):
        sets = np.flatnonzero(sizes == size)
        blocks = 1 << np.nonzero(set_members(m)[sets])[1].reshape(len(sets), size)
        if ties:
            choices = set_members(size)[1:].astype(np.int64)
            blocks = blocks @ choices[np.argsort(choices.sum(axis=1), kind="stable")].T
        levels.append((sets, blocks))
    return levels


def by_recursion(costs: PairCosts, wanted: int) -> Optima:
    """``least(S) = min over first blocks B of cost(B tied, and ahead of S - B) + least(S - B)``."""
    m = len(costs.before)
    members, levels = set_members(m), first_blocks(m, costs.ties)
    leading = members @ costs.before.T  # [set, item]: the item ahead of the whole set
    if costs.ties:
        # A block's cost against a set is the sum of its two halves', which keeps the tables small.
        half = m // 2
        low, high = leading[:, :half] @ set_members(half).T, leading[:, half:] @ set_members(m - half).T
        inside = ((members @ costs.level) * members).sum(axis=1) / 2
    least = np.zeros(2**m)

    def options(sets: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        rest = sets ^ blocks
        if not costs.ties:
            return least[rest] + leading[rest, np.bitwise_count(blocks - 1)]
        return least[rest] + inside[blocks] + low[rest, blocks & (2**half - 1)] + high[rest, blocks >> half]

    for sets, blocks in levels:
        least[sets] = options(sets[:, None], blocks).min(axis=1)

    def walk(rest: np.ndarray, ranks: np.ndarray) -> Iterator[np.ndarray]:
        size = int(rest).bit_count()
        if size == 0:
            yield ranks.astype(np.int64)
            return
        sets, blocks = levels[size - 1]
        firsts = blocks[np.searchsorted(sets, rest)]
        for block in firsts[options(rest, firsts) <= least[rest] + costs.tolerance]:
            yield from walk(rest ^ block, ranks + (m - size + 1) * members[block])

    found = list(islice(walk(np.array(2**m - 1), np.zeros(m)), wanted + (wanted > 1)))
    return Optima(found[:wanted], 0.0, len(found) <= wanted and wanted > 1)
