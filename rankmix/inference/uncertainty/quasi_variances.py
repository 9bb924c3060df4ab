"""Quasi variances (Firth and de Menezes, 2004): one q for each item, with which no reference item matters.

    the variance of log worth[a] - log worth[b]  is about  q[a] + q[b]

They minimise the sum over pairs of (log(q[a] + q[b]) - log variance[a, b])**2.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rankmix.inference.threads import one_blas_thread
from rankmix.inference.uncertainty.matrices import row_chunks

_LEAST_SHARE = 1e-6  # of its start; an item that all the others are measured against has a q of nothing
_LEAST_GAIN = 1e-12
_SMALL_GRADIENT = 1e-4  # a mean relative error in a variance
_MAX_STEPS = 100


class QuasiVariances(NamedTuple):
    variances: Float[np.ndarray, " items"]
    # Relative errors in the standard error of a difference.
    typical_error: float
    worst_error: float


def quasi_variances(
    pair_variances: Float[np.ndarray, "items items"], is_fitted: Bool[np.ndarray, " items"]
) -> QuasiVariances:
    """Of the items that `is_fitted` chooses. The others get NaN."""
    from scipy.optimize import Bounds, minimize  # slow to import

    chosen = np.flatnonzero(is_fitted)
    m = len(chosen)
    variances = np.full(len(is_fitted), np.nan)
    chunks = row_chunks(m, m)
    log_targets = np.empty((m, m), np.float32)  # NaN where a difference is known exactly
    row_sums = np.empty(m)
    for rows in chunks:
        own = pair_variances[chosen[rows]][:, chosen]
        row_sums[rows] = own.sum(axis=1)
        log_targets[rows] = np.log(np.where(own > 0, own, np.nan))
    if not row_sums.any():
        variances[chosen] = 0
        return QuasiVariances(variances, 0.0, 0.0)

    def residuals(q: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        sums = q[rows, None] + q
        misses = np.log(sums) - log_targets[rows]
        misses[np.isnan(misses)] = 0
        return sums, misses

    def loss(multiples: np.ndarray) -> tuple[float, np.ndarray]:
        q = multiples * start
        total = 0.0
        gradient = np.empty(m)
        for rows in chunks:
            sums, misses = residuals(q, rows)
            total += np.vdot(misses, misses) / 4
            gradient[rows] = (misses / sums).sum(axis=1)
        return total / m, gradient * start / m

    # Each item's variance about the mean of all, which is nearly its q where all are alike.
    start = (row_sums - row_sums.sum() / (2 * m)) / (m - 1)
    start = np.maximum(start, _LEAST_SHARE * start.max())
    options = {"ftol": _LEAST_GAIN, "gtol": _SMALL_GRADIENT, "maxiter": _MAX_STEPS}
    with one_blas_thread():  # NumPy's and SciPy's would spin against each other at every step
        found = minimize(
            loss, np.ones(m), jac=True, method="L-BFGS-B", bounds=Bounds(_LEAST_SHARE), options=options
        )
    q = found.x * start
    worst = max(np.abs(np.expm1(residuals(q, rows)[1] / 2)).max() for rows in chunks)
    variances[chosen] = q
    root_mean_square = np.sqrt(4 * found.fun / (m - 1))  # of the misses, whose half is a log ratio of errors
    return QuasiVariances(variances, float(np.expm1(root_mean_square / 2)), float(worst))
