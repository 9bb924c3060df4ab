"""Enumeration of rankings, in NumPy."""

from functools import cache
from math import comb, factorial, log
from typing import Any

import numpy as np
from jaxtyping import Int

_COUNTED_ITEMS = (
    40  # past this, the leading term of the ordered Bell number is right to every digit of a float
)


@cache
def all_rankings(m: int) -> Int[np.ndarray, "rankings items"]:
    """The m! rank vectors in lexicographic order."""
    table = np.zeros((1, 0), np.int8)
    for n_items in range(1, m + 1):
        # A new first item takes each rank in turn, and the others make room.
        first = np.repeat(np.arange(1, n_items + 1, dtype=np.int8), len(table))[:, None]
        others = np.tile(table, (n_items, 1))
        table = np.hstack([first, others + (others >= first)])
    table.flags.writeable = False
    return table


def ranking_index(ranks: Int[Any, "*batch items"]) -> Int[Any, "*batch"]:
    """The row of `all_rankings` with the same order. Takes NumPy or JAX arrays, and returns the same kind.

    It is the sum over items j of  (the number of later items with a smaller rank) * (m - 1 - j)!.
    """
    m = ranks.shape[-1]
    columns = [ranks[..., item] for item in range(m)]
    index = (columns[0] * 0).astype("int32")
    for item in range(m - 1):
        n_smaller: Any = sum((later < columns[item]).astype("int8") for later in columns[item + 1 :])
        index = index + n_smaller.astype("int32") * factorial(m - 1 - item)
    return index


@cache
def all_weak_orders(m: int) -> Int[np.ndarray, "rankings items"]:
    """Every rank vector with or without ties, ties sharing the lowest place."""
    table = np.ones((1, 1), np.int8)
    for n_items in range(2, m + 1):
        # A new last item goes just ahead of a block, or joins it, or goes behind them all.
        grown = []
        for place in range(1, n_items):
            with_block = table[(table == place).any(axis=1)]
            grown.append(_with_last_item(with_block + (with_block >= place), place))
            grown.append(_with_last_item(with_block + (with_block > place), place))
        grown.append(_with_last_item(table, n_items))
        table = np.concatenate(grown)
    table.flags.writeable = False
    return table


def _with_last_item(table: Int[np.ndarray, "rankings items"], rank: int) -> Int[np.ndarray, "rankings grown"]:
    return np.column_stack([table, np.full(len(table), rank, np.int8)])


@cache
def log_weak_order_count(m: int) -> float:
    """The log of the ordered Bell number, which tends to  m! / (2 * log(2)**(m + 1))."""
    if m > _COUNTED_ITEMS:
        return log(factorial(m)) - log(2) - (m + 1) * log(log(2))
    # A weak order is a first block, followed by a weak order of the other items.
    counts = [1]
    for n_items in range(1, m + 1):
        counts.append(sum(comb(n_items, block) * counts[n_items - block] for block in range(1, n_items + 1)))
    return log(counts[m])
