"""Exact draws of rankings with ties from the Mallows-Bradley-Terry weights."""

import numpy as np
from scipy.special import logsumexp

from rankmix.kernels.medians.subsets import first_blocks, set_members

MAX_ITEMS = 11


def draw_weak_orders(log_worth: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """n rank vectors, each with probability proportional to the product of ``worth ** (m - midrank)``."""
    m = len(log_worth)
    members, levels = set_members(m), first_blocks(m, True)
    block_worth, block_size = members @ log_worth, members.sum(axis=1)
    log_total = np.zeros(2**m)

    def options(size: int, sets: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return block_worth[blocks] * (size - (block_size[blocks] + 1) / 2) + log_total[sets ^ blocks]

    for size, (sets, blocks) in enumerate(levels, 1):
        log_total[sets] = logsumexp(options(size, sets[:, None], blocks), axis=1)
    ranks, rest = np.zeros((n, m), np.int64), np.full(n, 2**m - 1)
    for size, (sets, blocks) in zip(range(m, 0, -1), levels[::-1], strict=True):
        for row in np.flatnonzero(np.isin(sets, rest)):
            draws = np.flatnonzero(rest == sets[row])
            chances = np.exp(options(size, sets[row], blocks[row]) - log_total[sets[row]])
            first = rng.choice(blocks[row], len(draws), p=chances / chances.sum())
            ranks[draws] += (m - size + 1) * members[first].astype(np.int64)
            rest[draws] ^= first
    return ranks
