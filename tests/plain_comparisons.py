"""The models of comparisons in plain Python. An answer is a tuple of blocks of items, best first."""

from itertools import combinations, permutations
from math import prod

import numpy as np


def weak_orders(items):
    if not items:
        yield ()
    for size in range(1, len(items) + 1):
        for first in combinations(items, size):
            for rest in weak_orders([item for item in items if item not in first]):
                yield (first, *rest)


def strict_orders(items):
    return [tuple((item,) for item in order) for order in permutations(items)]


def ranks_of(answer, m):
    ranks = np.zeros(m, int)
    for block in answer:
        ranks[list(block)] = np.count_nonzero(ranks) + 1
    return ranks


def bradley_terry(answer, worth):
    a, b = (item for block in answer for item in block)
    p = worth[a] / (worth[a] + worth[b])
    return p if len(answer) == 2 else (p * (1 - p)) ** 0.5


def davidson(answer, worth, delta, unranked=()):
    """`delta` is by size."""

    def weight(block):
        return {1: 1, **delta}.get(len(block), 0) * prod(worth[item] for item in block) ** (1 / len(block))

    remaining = [item for block in answer for item in block] + list(unranked)
    probability = 1
    for block in answer:
        offered = [other for size in range(len(remaining)) for other in combinations(remaining, size + 1)]
        probability *= weight(block) / sum(map(weight, offered))
        remaining = [item for item in remaining if item not in block]
    return probability


def _strict_maxdiff(order, worth):
    if not order:
        return 1
    best = worth[order[0]] / sum(worth[item] for item in order)
    return best * _strict_maxdiff(order[:0:-1], [1 / value for value in worth])


def _strict_plackett_luce(order, worth):
    return prod(
        worth[item] / sum(worth[other] for other in order[place:]) for place, item in enumerate(order)
    )


def _completions(answer):
    if not answer:
        return [()]
    return [first + rest for first in permutations(answer[0]) for rest in _completions(answer[1:])]


def maxdiff(answer, worth):
    return sum(_strict_maxdiff(order, worth) for order in _completions(answer))


def plackett_luce(answer, worth):
    return sum(_strict_plackett_luce(order, worth) for order in _completions(answer))
