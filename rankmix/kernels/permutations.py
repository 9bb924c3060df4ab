"""Enumeration of rankings, in NumPy."""

from functools import cache
from math import comb, factorial, log
from typing import Any

import numpy as np


@cache
def all_rankings(m: int) -> np.ndarray:
    """The m! rank vectors in lexicographic order."""
    table = np.zeros((1, 0), np.int8)
    for size in range(1, m + 1):
        first = np.repeat(np.arange(1, size + 1, dtype=np.int8), len(table))[:, None]
        rest = np.tile(table, (size, 1))
        table = np.hstack([first, rest + (rest >= first)])
    table.flags.writeable = False
    return table


def ranking_index(ranks: Any) -> Any:
    """The row of `all_rankings` with the same order. Takes NumPy and JAX arrays."""
    m = ranks.shape[-1]
    columns = [ranks[..., j] for j in range(m)]
    index = (columns[0] * 0).astype("int32")
    for j in range(m - 1):
        smaller: Any = sum((later < columns[j]).astype("int8") for later in columns[j + 1 :])
        index = index + smaller.astype("int32") * factorial(m - 1 - j)
    return index


@cache
def all_weak_orders(m: int) -> np.ndarray:
    """Every rank vector with or without ties, ties sharing the lowest place."""
    table = np.ones((1, 1), np.int8)
    for size in range(1, m):
        grown = []
        for place in range(1, size + 2):
            occupied = table[(table == place).any(axis=1)]
            before = table if place == size + 1 else occupied
            for shifted in (before + (before >= place), occupied + (occupied > place)):
                grown.append(np.column_stack([shifted, np.full(len(shifted), place, np.int8)]))
        table = np.concatenate(grown)
    table.flags.writeable = False
    return table


@cache
def log_weak_order_count(m: int) -> float:
    """The log of the ordered Bell number."""
    counts = [1]
    for size in range(1, min(m, 40) + 1):
        counts.append(sum(comb(size, first) * counts[size - first] for first in range(1, size + 1)))
    # Past 40 items the leading term m! / (2 log(2)**(m + 1)) is right to every digit of a float.
    return log(counts[m]) if m <= 40 else log(factorial(m)) - log(2) - (m + 1) * log(log(2))
