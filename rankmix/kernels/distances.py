"""Distances and correlations between complete rank vectors, in NumPy. Leading axes broadcast.

For each pair of items, a ranking has the sign 1 or -1 if it orders them, and 0 if it ties them.

    kemeny    sum over pairs of |sign in a - sign in b|
    kendall   the number of pairs whose signs are opposite
    spearman  sum over items of (midrank in a - midrank in b)**2
    footrule  sum over items of |midrank in a - midrank in b|
    hamming   the number of items whose ranks differ
    cayley    the fewest swaps of two items that turn a into b
    ulam      the fewest moves of one item that turn a into b
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:  # `data` imports this module, and should not wait for jaxtyping
    from jaxtyping import Float, Int, Real

    _Ranks: TypeAlias = Real[np.ndarray, "*#batch items"]
    _Counts: TypeAlias = Int[np.ndarray, "*batch"]
    _Values: TypeAlias = Float[np.ndarray, "*batch"]


def kemeny(a: _Ranks, b: _Ranks) -> _Counts:
    """A reversed pair counts 2, and a tie against an order counts 1."""
    by_item = [np.abs(_signs(a, item) - _signs(b, item)).sum(-1) for item in range(a.shape[-1])]
    return np.sum(by_item, axis=0)


def kendall(a: _Ranks, b: _Ranks) -> _Counts:
    """The number of pairs in opposite order."""
    by_item = [(_signs(a, item) * _signs(b, item) < 0).sum(-1) for item in range(a.shape[-1])]
    return np.sum(by_item, axis=0)


def spearman(a: _Ranks, b: _Ranks) -> _Values:
    return ((midranks(a) - midranks(b)) ** 2).sum(-1)


def footrule(a: _Ranks, b: _Ranks) -> _Values:
    return np.abs(midranks(a) - midranks(b)).sum(-1)


def hamming(a: _Ranks, b: _Ranks) -> _Counts:
    return (a != b).sum(-1)


def cayley(a: _Ranks, b: _Ranks) -> _Counts:
    """The least number of swaps: items minus cycles, each cycle counted at its smallest member."""
    jump = _relative(a, b)
    m = jump.shape[-1]
    smallest_in_cycle = np.broadcast_to(np.arange(m), jump.shape)
    for _ in range(m.bit_length()):  # each round doubles the stretch of the cycle that has been seen
        smallest_in_cycle = np.minimum(
            smallest_in_cycle, np.take_along_axis(smallest_in_cycle, jump, axis=-1)
        )
        jump = np.take_along_axis(jump, jump, axis=-1)
    return (smallest_in_cycle != np.arange(m)).sum(-1)


def ulam(a: _Ranks, b: _Ranks) -> _Counts:
    """The least number of items to move: items minus the longest common subsequence.

    Patience sorting makes as many piles as that subsequence is long.
    """
    sequence = _relative(a, b)
    m = sequence.shape[-1]
    pile_tops = np.full(sequence.shape, m)  # m marks an empty pile
    for place in range(m):
        value = sequence[..., place, None]
        pile = (pile_tops < value).sum(-1, keepdims=True)
        np.put_along_axis(pile_tops, pile, value, axis=-1)
    return (pile_tops == m).sum(-1)


def tau_x(a: _Ranks, b: _Ranks) -> _Values:
    """Emond and Mason's correlation, which is 1 between a tied ranking and itself."""
    m = a.shape[-1]
    return 1 - 2 * kemeny(a, b) / (m * (m - 1))


def tau_b(a: _Ranks, b: _Ranks) -> _Values:
    """Kendall's correlation. NaN where a ranking ties every item."""
    with np.errstate(invalid="ignore"):
        return _sign_products(a, b) / np.sqrt(_sign_products(a, a) * _sign_products(b, b))


def rho(a: _Ranks, b: _Ranks) -> _Values:
    """Spearman's correlation, on midranks. NaN where a ranking ties every item."""
    x = _centered_midranks(a)
    y = _centered_midranks(b)
    with np.errstate(invalid="ignore"):
        return (x * y).sum(-1) / np.sqrt((x * x).sum(-1) * (y * y).sum(-1))


def midranks(ranks: _Ranks) -> Float[np.ndarray, "*batch items"]:
    """Ranks in which tied items have the mean of the places that they share."""
    from scipy.stats import rankdata  # slow to import, and seldom needed

    return rankdata(ranks, axis=-1)


def _centered_midranks(ranks: _Ranks) -> Float[np.ndarray, "*batch items"]:
    return midranks(ranks) - (ranks.shape[-1] + 1) / 2


def _signs(ranks: _Ranks, item: int) -> Real[np.ndarray, "*batch later_items"]:
    """One item against the later ones. Unlike `pair_signs.signs_of`, this keeps memory linear in m."""
    return np.sign(ranks[..., item + 1 :] - ranks[..., item, None])


def _sign_products(a: _Ranks, b: _Ranks) -> _Values:
    """The pairs in the same order, less those in opposite order."""
    by_item = [(_signs(a, item) * _signs(b, item)).sum(-1) for item in range(a.shape[-1])]
    return np.sum(by_item, axis=0, dtype=float)


def _relative(a: _Ranks, b: _Ranks) -> Int[np.ndarray, "*batch places"]:
    """For the item at each place of b, its place in a. Both count from 0."""
    a, b = np.broadcast_arrays(a, b)
    return np.take_along_axis(a, np.argsort(b, axis=-1), axis=-1) - 1
