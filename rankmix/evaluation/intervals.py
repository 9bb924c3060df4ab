"""Intervals from the refits of a bootstrap.

A fitted centre follows the noise in the data, so spreads come out too high, and in a resample higher still.
Percentiles of the refits count that bias twice, and their reflection about the estimate removes it:

    percentile: [q(tail), q(1 - tail)]        reflected: [2 estimate - q(1 - tail), 2 estimate - q(tail)]

Reflection in turn goes wrong where the refits are skewed, as near a bound. An interval spans both, which
coincide on large data.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

_TINY_SHARE = 1e-15  # keeps the log odds of 0 and 1 finite
ROUNDING = 1e-7  # refits that differ by less have not moved


class Interval(NamedTuple):
    lower: Float[np.ndarray, "*entries"]
    upper: Float[np.ndarray, "*entries"]
    bias: Float[np.ndarray, "*entries"]  # of the refits, as a share of their standard deviation


def spanning_interval(
    estimate: Float[np.ndarray, "*entries"], refits: Float[np.ndarray, " refits *entries"], tail: float
) -> Interval:
    """The least interval that holds both the percentile interval and its reflection."""
    low, high = np.quantile(refits, [tail, 1 - tail], axis=0, method="median_unbiased")
    bias = (np.median(refits, axis=0) - estimate) / np.maximum(refits.std(0), ROUNDING)
    return Interval(np.minimum(low, 2 * estimate - high), np.maximum(high, 2 * estimate - low), bias)


def _log_odds(shares: Float[np.ndarray, "*entries"]) -> Float[np.ndarray, "*entries"]:
    return logit(shares.clip(_TINY_SHARE, 1 - _TINY_SHARE))


def share_interval(
    estimate: Float[np.ndarray, "*entries"], refits: Float[np.ndarray, " refits *entries"], tail: float
) -> Interval:
    """For weights and worths, which lie between 0 and 1, and are reflected as log odds."""
    of_log_odds = spanning_interval(_log_odds(estimate), _log_odds(refits), tail)
    is_fixed = (refits == estimate).all(0)
    lower = np.where(is_fixed, estimate, np.minimum(expit(of_log_odds.lower), estimate))
    upper = np.where(is_fixed, estimate, np.maximum(expit(of_log_odds.upper), estimate))
    return Interval(lower, upper, of_log_odds.bias)
