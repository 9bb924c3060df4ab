"""Counting weak orders by their Kemeny distance from a centre with ties.

The counts depend only on the centre's shape: the sizes of its tie blocks, in order. A weak order is its first
block followed by a weak order of the other items. If that block takes t[j] of the s[j] items in the centre's
block j, there are  product of C(s[j], t[j])  ways to choose it, and all have the same cost. So

    count(s, distance) = sum over t of  ways(t) * count(s - t, distance - cost(t))
"""

from functools import cache
from math import comb
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int


def shape_code(
    ranks: Int[Any, "*#batch items"], present: Bool[Any, "*#batch items"] = True
) -> Int[Any, "*batch"]:
    """A number for the sizes and order of the tie blocks: a bit at each block's first place, and one after.

    Only the items marked `present` count. Takes NumPy or JAX arrays, and returns the same kind.
    """
    m = ranks.shape[-1]
    present = (ranks > 0) & present
    other_present = present[..., None, :]
    other_rank = ranks[..., None, :]
    own_rank = ranks[..., :, None]
    n_ahead = (other_present & (other_rank < own_rank)).sum(-1)
    ties_earlier_item = (other_present & (other_rank == own_rank) & np.tri(m, k=-1, dtype=bool)).any(-1)
    opens_block = present & ~ties_earlier_item
    return (opens_block * (1 << n_ahead)).sum(-1) + (1 << present.sum(-1))


@cache
def distance_counts(m: int) -> Float[np.ndarray, "shape_codes distances"]:
    """How many weak orders lie at each distance from a centre, by `shape_code`, for up to m items."""
    n_codes = 2 ** (m + 1)
    counts = np.zeros((n_codes, m * (m - 1) + 1))
    counts[1, 0] = 1  # no items: one weak order, at distance 0
    binomials = np.array([[comb(n, k) for k in range(m + 1)] for n in range(m + 1)], float)
    for code in range(3, n_codes, 2):  # a block opens at the first place, so every code is odd
        block_sizes = np.diff([bit for bit in range(m + 1) if code >> bit & 1])
        counts[code] = _counts_for_shape(block_sizes, counts, binomials)
    return counts


def _counts_for_shape(
    block_sizes: Int[np.ndarray, " blocks"],
    counts: Float[np.ndarray, "shape_codes distances"],
    binomials: Float[np.ndarray, "n k"],
) -> Float[np.ndarray, " distances"]:
    """One step of the recursion, given the `counts` of all shapes with fewer items."""
    # Every t but the first, which is an empty block.
    in_first = np.indices(tuple(block_sizes + 1)).reshape(len(block_sizes), -1).T[1:]
    ways = binomials[block_sizes, in_first].prod(1)
    left = block_sizes - in_first
    left_ahead = left.cumsum(1) - left
    code_of_rest = ((left > 0) * (1 << left_ahead)).sum(1) + (1 << left.sum(1))

    # Against the rest, a reversed pair costs 2 and a broken tie 1. Within the block, a new tie costs 1.
    cost_against_rest = (in_first * (2 * left_ahead + left)).sum(1)
    cost_within = (in_first.sum(1) ** 2 - (in_first**2).sum(1)) // 2
    cost = cost_against_rest + cost_within

    # Group the terms by the shape of the rest and by cost, so that their sum is a matrix product.
    rests, rest_index = np.unique(code_of_rest, return_inverse=True)
    n_costs = cost.max() + 1
    grouped_ways = np.bincount(rest_index * n_costs + cost, ways, len(rests) * n_costs).reshape(-1, n_costs)
    by_cost_and_rest_distance = grouped_ways.T @ counts[rests]
    n_distances = counts.shape[1]
    distances = np.add.outer(np.arange(n_costs), np.arange(n_distances))
    return np.bincount(distances.ravel(), by_cost_and_rest_distance.ravel())[:n_distances]
