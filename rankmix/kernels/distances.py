"""Distances and correlations between rank vectors, in NumPy. Leading axes broadcast."""

import numpy as np


def _signs(ranks: np.ndarray, item: int) -> np.ndarray:
    """One item against the later ones, which keeps memory linear in the number of items."""
    return np.sign(ranks[..., item + 1 :] - ranks[..., item, None])


def kemeny(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A reversed pair counts 2, and a tie against an order counts 1."""
    return np.sum([np.abs(_signs(a, j) - _signs(b, j)).sum(-1) for j in range(a.shape[-1])], axis=0)


def kendall(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The number of pairs in opposite order."""
    return np.sum([(_signs(a, j) * _signs(b, j) < 0).sum(-1) for j in range(a.shape[-1])], axis=0)


def midranks(ranks: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata  # slow to import, and seldom needed

    return rankdata(ranks, axis=-1)


def spearman(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ((midranks(a) - midranks(b)) ** 2).sum(-1)


def footrule(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.abs(midranks(a) - midranks(b)).sum(-1)


def hamming(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a != b).sum(-1)


def _relative(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = np.broadcast_arrays(a, b)
    return np.take_along_axis(a, np.argsort(b, axis=-1), axis=-1) - 1


def cayley(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The least number of swaps: items minus cycles, each cycle counted at its smallest member."""
    jump = _relative(a, b)
    m = jump.shape[-1]
    smallest = np.broadcast_to(np.arange(m), jump.shape)
    for _ in range(m.bit_length()):
        smallest = np.minimum(smallest, np.take_along_axis(smallest, jump, axis=-1))
        jump = np.take_along_axis(jump, jump, axis=-1)
    return (smallest != np.arange(m)).sum(-1)


def ulam(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The least number of items to move: items minus the longest common subsequence."""
    sequence = _relative(a, b)
    m = sequence.shape[-1]
    pile_tops = np.full(sequence.shape, m)
    for j in range(m):
        value = sequence[..., j, None]
        np.put_along_axis(pile_tops, (pile_tops < value).sum(-1, keepdims=True), value, axis=-1)
    return (pile_tops == m).sum(-1)


def tau_x(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Emond and Mason's correlation, which is 1 between a tied ranking and itself."""
    m = a.shape[-1]
    return 1 - 2 * kemeny(a, b) / (m * (m - 1))


def tau_b(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Kendall's correlation. NaN where a ranking ties every item."""

    def agreement(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.sum(
            [(_signs(x, j) * _signs(y, j)).sum(-1) for j in range(x.shape[-1])], axis=0, dtype=float
        )

    with np.errstate(invalid="ignore"):
        return agreement(a, b) / np.sqrt(agreement(a, a) * agreement(b, b))


def rho(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Spearman's correlation, on midranks. NaN where a ranking ties every item."""
    x, y = (midranks(ranks) - (ranks.shape[-1] + 1) / 2 for ranks in (a, b))
    with np.errstate(invalid="ignore"):
        return (x * y).sum(-1) / np.sqrt((x * x).sum(-1) * (y * y).sum(-1))
