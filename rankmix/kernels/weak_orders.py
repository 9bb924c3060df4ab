"""Counting weak orders by their Kemeny distance from a centre with ties."""

from functools import cache
from math import comb
from typing import Any

import numpy as np


def shape_code(ranks: Any, present: Any = True) -> Any:
    """A number for the sizes and order of the tie blocks: a bit at each block's first place, and one after.

    Only the items marked `present` count. Takes NumPy and JAX arrays, with any leading axes.
    """
    m = ranks.shape[-1]
    present = (ranks > 0) & present
    others = present[..., None, :]
    ahead = (others & (ranks[..., None, :] < ranks[..., :, None])).sum(-1)
    repeats = (others & (ranks[..., None, :] == ranks[..., :, None]) & np.tri(m, k=-1, dtype=bool)).any(-1)
    return ((present & ~repeats) * (1 << ahead)).sum(-1) + (1 << present.sum(-1))


@cache
def distance_counts(m: int) -> np.ndarray:
    """How many weak orders lie at each distance from a centre, by `shape_code`, for up to m items.

    A weak order is its first block followed by a weak order of the other items, and the cost of that
    block depends only on how many items it takes from each block of the centre.
    """
    counts = np.zeros((2 ** (m + 1), m * (m - 1) + 1))
    counts[1, 0] = 1
    binomials = np.array([[comb(n, k) for k in range(m + 1)] for n in range(m + 1)], float)
    for code in range(3, len(counts), 2):
        sizes = np.diff([bit for bit in range(m + 1) if code >> bit & 1])
        taken = np.indices(tuple(sizes + 1)).reshape(len(sizes), -1).T[1:]
        left = sizes - taken
        left_ahead, total = left.cumsum(1) - left, taken.sum(1)
        cost = (taken * (2 * left_ahead + left)).sum(1) + (total**2 - (taken**2).sum(1)) // 2
        rest = ((left > 0) * (1 << left_ahead)).sum(1) + (1 << left.sum(1))
        rests, rest_index = np.unique(rest, return_inverse=True)
        width = cost.max() + 1
        ways = np.bincount(rest_index * width + cost, binomials[sizes, taken].prod(1), len(rests) * width)
        by_cost = ways.reshape(-1, width).T @ counts[rests]
        distances = np.add.outer(np.arange(width), np.arange(counts.shape[1]))
        counts[code] = np.bincount(distances.ravel(), by_cost.ravel())[: counts.shape[1]]
    return counts
