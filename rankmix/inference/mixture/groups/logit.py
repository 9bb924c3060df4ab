"""Mixture weights by a multinomial logit (Dayton and Macready, 1988).

Row i has n[i] judges with the standardised terms x[i]. With x[i] led by a 1, and the coefficients B[j] the
intercept and the slopes of component j, their prior weights are

    p[j, i] = exp(B[j] . x[i]) / (the same summed over j)

Given the expected counts e[j, i] of an E step, the M step raises Q = the sum of e[j, i] log p[j, i], with

    the gradient    the sum over i of (e[j, i] - n[i] p[j, i]) x[i]
    the curvature   the sum over i of n[i] p[j, i] ([j = l] - p[l, i]) x[i] x[i]'

Adding the same to every B[j] changes nothing. So the slopes sum to 0 over the components, which treats them
all alike, and the intercepts are the log weights of a judge with the mean of every term.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.parameters import Mixtures

_CHUNK_CELLS = 1e6  # bounds the memory of a product over the rows


class SlopePenalty(NamedTuple):
    """-strength / 2 times the squared length of the standardised slopes, or of their part in `directions`."""

    strength: float
    # Changes of the coefficients along which the likelihood has no maximum. None is for all the slopes.
    directions: Float[np.ndarray, "directions components 1+terms"] | None = None


def row_log_weights(
    mixtures: Mixtures, design: Float[np.ndarray, "rows terms"] | None
) -> Float[np.ndarray, "*mixtures components #rows"]:
    """log p[j, i]. Without slopes, one column serves all the rows."""
    if mixtures.slopes is None:
        return mixtures.log_weights[..., None]
    assert design is not None
    log_odds = _times_rows(mixtures.slopes, design)
    log_odds += mixtures.log_weights.reshape(*log_odds.shape[:-1], 1)
    log_weights = _log_shares(log_odds).reshape(*mixtures.log_weights.shape, len(design))
    n_side_by_side = mixtures.log_weights.shape[-1] // mixtures.slopes.shape[-2]
    return log_weights if n_side_by_side == 1 else log_weights - np.log(n_side_by_side)


def mean_weights(
    mixtures: Mixtures, design: Float[np.ndarray, "rows terms"] | None, counts: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "*mixtures components"]:
    """The mean of p[j, i] over the judges."""
    if mixtures.slopes is None:
        return np.exp(mixtures.log_weights)
    assert design is not None
    total = np.zeros(mixtures.log_weights.shape)
    for rows in _chunks(len(design), total.size):
        total += np.exp(row_log_weights(mixtures, design[rows])) @ counts[rows]
    return total / counts.sum()


def _times_rows(
    coefficients: Float[np.ndarray, "*batch terms"], design: Float[np.ndarray, "rows terms"]
) -> Float[np.ndarray, "*batch rows"]:
    flat = coefficients.reshape(-1, design.shape[1])
    return np.dot(flat, design.T).reshape(*coefficients.shape[:-1], len(design))


def _log_shares(
    log_odds: Float[np.ndarray, "*mixtures components rows"],
) -> Float[np.ndarray, "*mixtures components rows"]:
    """In place."""
    log_odds -= log_odds.max(-2, keepdims=True)
    log_odds -= np.log(np.exp(log_odds).sum(-2, keepdims=True))
    return log_odds


def _chunks(n_rows: int, cells_per_row: int) -> list[slice]:
    size = int(max(_CHUNK_CELLS // max(cells_per_row, 1), 1))
    return [slice(start, start + size) for start in range(0, n_rows, size)]
