"""Exact draws of rankings with ties from the Mallows-Bradley-Terry weights.

A ranking has the weight  product over items of worth**(m - midrank).  If the items S are still unplaced and
the block B comes next, its items have  m - midrank = |S| - (|B| + 1) / 2.  So the subset recursion applies:

    total(S) = sum over blocks B in S of  (product of B's worths)**(|S| - (|B| + 1) / 2) * total(S - B)

A draw takes its first block in proportion to these terms, and goes on with the rest.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp

from rankmix.kernels.medians.subsets import first_blocks, set_members

MAX_ITEMS = 11  # the recursion has 3**m terms


def draw_weak_orders(
    log_worth: Float[np.ndarray, " items"], n: int, rng: np.random.Generator
) -> Int[np.ndarray, "draws items"]:
    """n rank vectors, each with probability proportional to the product of ``worth ** (m - midrank)``."""
    m = len(log_worth)
    members = set_members(m)
    levels = first_blocks(m, True)
    block_log_worth = members @ log_worth
    block_size = members.sum(axis=1)
    log_total = np.zeros(2**m)

    def log_terms(
        set_size: int, sets: Int[np.ndarray, "..."], blocks: Int[np.ndarray, "*sets blocks"]
    ) -> Float[np.ndarray, "*sets blocks"]:
        exponent = set_size - (block_size[blocks] + 1) / 2
        return block_log_worth[blocks] * exponent + log_total[sets ^ blocks]

    for level in levels:
        log_total[level.sets] = logsumexp(
            log_terms(level.set_size, level.sets[:, None], level.blocks), axis=1
        )

    ranks = np.zeros((n, m), np.int64)
    unplaced = np.full(n, 2**m - 1)
    for level in reversed(levels):
        next_rank = m - level.set_size + 1
        reached = np.isin(level.sets, unplaced)
        for item_set, blocks in zip(level.sets[reached], level.blocks[reached], strict=True):
            draws = np.flatnonzero(unplaced == item_set)
            chances = np.exp(log_terms(level.set_size, item_set, blocks) - log_total[item_set])
            chosen = rng.choice(blocks, len(draws), p=chances / chances.sum())
            ranks[draws] += next_rank * members[chosen].astype(np.int64)
            unplaced[draws] ^= chosen
    return ranks
