"""Kemeny's mean ranking, by trying every ranking.

On one pair, let s be a row's sign (0 if it ties the pair or leaves it open), t be 1 if the row ties it, and c
be a ranking's sign. The pair adds  |s| - s * c + t * |c|  to their distance. So, over all pairs,

    distance = terms . code,  with  terms = (sum of |s|, -s, t)  and  code = (1, c, |c|)
    weighted sum of squared distances = code' (sum over rows of weight * terms terms') code

The matrix in the middle is computed once, whatever the number of rows.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.kernels.pair_signs import signs_of
from rankmix.kernels.permutations import all_rankings, all_weak_orders

MAX_ITEMS = {False: 9, True: 8}  # without and with ties; one more item gives millions of rankings
_CHUNK = 20_000  # rows or rankings at a time, to bound memory
_ROUNDING = 1e-12  # under fractional weights, totals are equal if they differ by this share of the largest


def mean_rankings(
    signs: Int[np.ndarray, "rows pairs"],
    tied: Bool[np.ndarray, "rows pairs"],
    weights: Float[np.ndarray, " rows"],
    m: int,
    ties: bool,
) -> Int[np.ndarray, "solutions items"]:
    """Every ranking with the least weighted sum of squared Kemeny distances, those with fewest ties first."""
    form = _quadratic_form(signs, tied, weights)
    rankings = all_weak_orders(m) if ties else all_rankings(m)
    totals = np.zeros(len(rankings))
    for start in range(0, len(rankings), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        own_signs = signs_of(rankings[chunk])
        codes = np.column_stack([np.ones(len(own_signs)), own_signs, np.abs(own_signs)])
        totals[chunk] = ((codes @ form) * codes).sum(axis=1)
    rounding = 0.0 if (weights % 1 == 0).all() else _ROUNDING * totals.max()
    best = rankings[totals <= totals.min() + rounding].astype(np.int64)
    rank_sums = best.sum(axis=1)  # a tie lowers the sum
    return best[np.argsort(-rank_sums, kind="stable")]


def _quadratic_form(
    signs: Int[np.ndarray, "rows pairs"],
    tied: Bool[np.ndarray, "rows pairs"],
    weights: Float[np.ndarray, " rows"],
) -> Float[np.ndarray, "terms terms"]:
    n_terms = 1 + 2 * signs.shape[1]
    form = np.zeros((n_terms, n_terms))
    for start in range(0, len(signs), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        n_ordered = np.abs(signs[chunk]).sum(axis=1)
        terms = np.column_stack([n_ordered, -signs[chunk], tied[chunk]]).astype(float)
        form += terms.T @ (weights[chunk, None] * terms)
    return form
