"""Kemeny's mean ranking, by trying every ranking."""

import numpy as np

from rankmix.kernels.permutations import all_rankings, all_weak_orders

MAX_ITEMS = {False: 9, True: 8}  # without and with ties
_CHUNK = 20_000


def mean_rankings(signs: np.ndarray, tied: np.ndarray, weights: np.ndarray, m: int, ties: bool) -> np.ndarray:
    """Every ranking with the least weighted sum of squared Kemeny distances, those with fewest ties first.

    `signs` and `tied` are each row's verdicts on the pairs of `np.triu_indices`. A distance is linear in
    a ranking's own verdicts, so the sum of squares is a quadratic form, whatever the number of rows.
    """
    form = np.zeros((2 * signs.shape[1] + 1,) * 2)
    for start in range(0, len(signs), _CHUNK):
        span = slice(start, start + _CHUNK)
        terms = np.column_stack([np.abs(signs[span]).sum(axis=1), -signs[span], tied[span]]).astype(float)
        form += terms.T @ (weights[span, None] * terms)
    table = all_weak_orders(m) if ties else all_rankings(m)
    first, second = np.triu_indices(m, 1)
    totals = np.zeros(len(table))
    for start in range(0, len(table), _CHUNK):
        ranks = table[start : start + _CHUNK]
        verdicts = np.sign(ranks[:, second] - ranks[:, first])
        codes = np.column_stack([np.ones(len(ranks)), verdicts, np.abs(verdicts)])
        totals[start : start + _CHUNK] = ((codes @ form) * codes).sum(axis=1)
    best = table[totals == totals.min()].astype(np.int64)
    return best[np.argsort(-best.sum(axis=1), kind="stable")]
