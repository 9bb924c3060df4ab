"""Rank-normalised R-hat and bulk ESS (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

Each chain is cut in two, and each draw is replaced by the normal score of its rank among all. For such
halves of n draws, with W the mean variance within them and B the variance of their means,

    V = W (n - 1) / n + B                R-hat = sqrt(V / W)
    rho[t] = 1 - (W - mean autocovariance at lag t) / V
    ESS = all draws / (1 + 2 (rho[1] + rho[2] + ...))

The figures are those of ArviZ. Every posterior needs them, and ArviZ takes longer to import than a small
posterior takes to draw.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

Draws: TypeAlias = Float[np.ndarray, "chains draws"]

FEWEST_DRAWS = 4  # each half of a chain needs a variance
_BLOM_OFFSET = 3 / 8  # brings the normal scores close to the expected order statistics


class Mixing(NamedTuple):
    r_hat: float  # NaN if the halves hold only one value
    ess: float


def mixing(draws: Draws) -> Mixing:
    """R-hat is the worse of that of the draws and that of their distances from the median."""
    n_chains, n_draws = draws.shape
    if n_chains == 1 and n_draws >= 2 * FEWEST_DRAWS:  # a lone chain is judged as two
        draws = draws[:, : n_draws // 2 * 2].reshape(2, -1)
    halves = _halves(draws)
    if np.ptp(halves) == 0:
        return Mixing(np.nan, halves.size)
    scores = _normal_scores(halves)
    folded_scores = _normal_scores(np.abs(halves - np.median(halves)))
    return Mixing(np.fmax(_r_hat(scores), _r_hat(folded_scores)), _ess(scores))


def _halves(draws: Draws) -> Draws:
    """A chain of odd length loses its middle draw."""
    length = draws.shape[1] // 2
    return np.vstack([draws[:, :length], draws[:, -length:]])


def _normal_scores(draws: Draws) -> Draws:
    """Equal draws share their mean rank."""
    _, value_of_draw, times = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    mean_ranks = times.cumsum() - (times - 1) / 2
    scores = ndtri((mean_ranks - _BLOM_OFFSET) / (draws.size + 1 - 2 * _BLOM_OFFSET))
    return scores[value_of_draw].reshape(draws.shape)


def _within_variance(halves: Draws) -> float:
    """W."""
    return halves.var(1, ddof=1).mean()


def _total_variance(halves: Draws) -> float:
    """V."""
    return halves.var(1).mean() + halves.mean(1).var(ddof=1)


def _r_hat(halves: Draws) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):  # W is 0 where no half moves
        return np.sqrt(_total_variance(halves) / _within_variance(halves))


def _autocorrelations(halves: Draws) -> Float[np.ndarray, " lags"]:
    """rho, by a Fourier transform that is padded so that no lag wraps around."""
    length = halves.shape[1]
    spectrum = np.fft.rfft(halves - halves.mean(1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(0))[:length] / length
    rho = 1 - (_within_variance(halves) - autocovariance) / _total_variance(halves)
    rho[0] = 1
    return rho


def _ess(halves: Draws) -> float:
    """Long lags are mostly noise, so the sum is cut by Geyer's (1992) initial monotone sequence.

    In a reversible chain, the sums rho[2 j] + rho[2 j + 1] are positive and fall. They are kept until one
    is not positive, each lowered to the least before it.
    """
    rho = _autocorrelations(halves)
    n_pairs = max((len(rho) - 1) // 2, 1)
    pair_sums = rho[: 2 * n_pairs].reshape(n_pairs, 2).sum(1)
    n_kept = np.flatnonzero(pair_sums <= 0).min(initial=n_pairs - 1)
    kept = np.minimum.accumulate(pair_sums[:n_kept])

    # Counting the next even lag once steadies the estimate where the draws alternate.
    next_even = rho[2 * n_kept]
    if pair_sums[n_kept] < 0:
        next_even = max(next_even, 0)
    autocorrelation_time = 2 * kept.sum() - 1 + next_even
    shortest_credible_time = 1 / np.log10(halves.size)
    return halves.size / max(autocorrelation_time, shortest_credible_time)
