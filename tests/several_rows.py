"""Data with several rows from each judge, and the recodings of them that must change no result."""

import numpy as np

import rankmix as rm

ITEMS = list("abcde")
TASTES = np.array([[2, 3, 1, 5, 4], [5, 2, 4, 1, 3]])


def opposed_pairs(n_judges=40, n_pairs=12, seed=0, **options):
    """Pairs from two groups with `TASTES`, and their groups. Every third judge is in the second."""
    rng = np.random.default_rng(seed)
    judges = np.repeat(np.arange(n_judges), n_pairs)
    group = (judges % 3 == 0).astype(int)
    a, b = np.argsort(rng.random((len(judges), len(ITEMS))))[:, :2].T
    lead = 2 * (TASTES[group, b] - TASTES[group, a]) + rng.logistic(size=len(a))
    outcome = np.where(np.abs(lead) < 0.3, 0.5, lead > 0)
    names = np.array(ITEMS)
    return rm.Rankings.from_pairs(names[a], names[b], outcome, judges=judges, **options), group


def weighted(data, weights):
    return data.internal_with(sample_weight=np.asarray(weights, float))


def recodings(data, seed=0):
    """Weighted data, and the same with scaled weights, with shuffled rows, and with judges of weight 0 too.

    Each comes with the rows that it takes from the data.
    """
    rng = np.random.default_rng(seed)
    judge = data.internal_judges.of_row
    weights = rng.lognormal(size=judge.max() + 1)[judge]
    kept = np.flatnonzero(judge % 7 > 0)
    shuffled = rng.permutation(kept)
    return [
        (weighted(data, weights)[kept], kept),
        (weighted(data, 1024 * weights)[kept], kept),
        (weighted(data, weights)[shuffled], shuffled),
        (weighted(data, weights * (judge % 7 > 0)), np.arange(len(data))),
    ]
