"""The covariance of the estimates, from the information A and, for robust errors, the meat B of n judges.

    by the model:  V = the inverse of A                robust:  V B V n / (n - 1)

A is singular: a constant added to all log worths changes nothing, and thin data leave more such directions.
A Cholesky factorisation with pivots finds them, and V holds one parameter of each fixed. A function of the
parameters has an error only if it is the same all along those directions, whichever were held.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.special import stdtr, stdtrit

from rankmix.inference.uncertainty.information import Information
from rankmix.inference.uncertainty.matrices import Layout, Matrix, row_chunks
from rankmix.planning import errors as planner

# A parameter is undetermined if it keeps less than this share of its complete information, given the others.
# A mixture's limit is higher, because along a ridge the curvature is as large as the gradient that EM left.
_LEAST_SHARE = 1e-9
_LEAST_MIXTURE_SHARE = 1e-4
_NO_INFORMATION = 1e-9  # so little is rounding
_PROBES = 3  # random mixes of the level directions, which stand for them all
LEVEL = 1e-3  # a function that moves less than this along a probe does not move
_LEANING = 0.25  # of a function's largest coefficient; with this much on unsure parameters it has no error
# In a mixture, a value that a penalty holds lies off the maximum. This is the penalty's own curvature.
_HELD_CURVATURE = 0.25
_COLLAPSED_RATIO = 0.5  # of a robust variance to the model's
_HARMLESS_LEVERAGE = 0.05  # up to this, n / (n - 1) is correction enough


class Doubts(NamedTuple):
    """The parameters that get no error."""

    at_bound: Bool[np.ndarray, " parameters"]  # the others' errors take these as known
    unbounded: Bool[np.ndarray, " parameters"]  # no finite estimate; the others' errors allow for these


class Covariance(NamedTuple):
    layout: Layout
    matrix: Float[np.ndarray, "parameters parameters"]
    probes: Float[np.ndarray, "parameters probes"]  # along each, the likelihood is level
    doubts: Doubts  # among those at a bound are any that the data say nothing of
    degrees_of_freedom: float  # of Student's t; infinite for errors by the model
    noise: float  # the relative error of a simulated variance
    by_model: Float[np.ndarray, "parameters parameters"] | None = None  # beside a sandwich; see `_steadied`

    def leans_on_unsure(self, jacobian: Matrix) -> Bool[np.ndarray, " functions"]:
        return leans_on(jacobian, self.doubts.at_bound | self.doubts.unbounded)

    def standard_errors(self, jacobian: Matrix) -> Float[np.ndarray, " functions"]:
        """Of functions with these gradients; NaN where the data do not determine one."""
        variances = self._variances(jacobian, self.matrix)
        if self.by_model is not None:
            variances = _steadied(variances, self._variances(jacobian, self.by_model))
        drifts = np.abs(jacobian @ self.probes).max(axis=1) > LEVEL * _largest(jacobian)
        return np.where(drifts | self.leans_on_unsure(jacobian), np.nan, np.sqrt(variances))

    def _variances(self, jacobian: Matrix, matrix: np.ndarray) -> Float[np.ndarray, " functions"]:
        parts = [(jacobian[rows] * (jacobian[rows] @ matrix)).sum(axis=1) for rows in self._chunks(jacobian)]
        return np.maximum(np.concatenate([[], *parts]), 0)

    def of_functions(self, jacobian: Matrix) -> Float[np.ndarray, "functions functions"]:
        """Their covariance, which has meaning only for the contrasts that the data determine."""
        covariance = np.empty((jacobian.shape[0], jacobian.shape[0]))
        for rows in self._chunks(jacobian):
            covariance[rows] = (jacobian @ (jacobian[rows] @ self.matrix).T).T
        return covariance

    def _chunks(self, jacobian: Matrix) -> list[slice]:
        return row_chunks(jacobian.shape[0], self.layout.size)


def _steadied(robust: np.ndarray, by_model: np.ndarray) -> np.ndarray:
    """A sandwich collapses along any direction that one or two judges inform, as for a rare category.

    So a variance under half of the model's is raised: to all of the model's, as it nears 0.
    """
    ratio = np.divide(robust, by_model, out=np.ones_like(robust), where=by_model > 0)
    # A parabola from 1 at a ratio of 0, which meets the ratio itself at the threshold.
    raised = 1 - (1 - _COLLAPSED_RATIO) * (ratio / _COLLAPSED_RATIO) ** 2
    return np.maximum(robust, by_model * raised)


def leans_on(jacobian: Matrix, chosen: Bool[np.ndarray, " parameters"]) -> Bool[np.ndarray, " functions"]:
    return abs(jacobian) @ chosen.astype(float) > _LEANING * _largest(jacobian)


def _largest(jacobian: Matrix) -> Float[np.ndarray, " functions"]:
    largest = abs(jacobian).max(axis=1)
    return largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()


def critical_value(level: float, degrees_of_freedom: float, n_intervals: int = 1) -> float:
    """The standard errors on each side, for so many intervals to hold together, by Sidak's (1967) bound."""
    miss = -np.expm1(np.log(level) / max(n_intervals, 1))
    return float(-stdtrit(degrees_of_freedom, miss / 2))


def two_sided_p(ratio: np.ndarray, degrees_of_freedom: float) -> np.ndarray:
    return 2 * stdtr(degrees_of_freedom, -np.abs(ratio))


def covariance_of(information: Information, doubts: Doubts, n_judges: float) -> Covariance:
    """This uses up the information's matrices, which can take a gigabyte each."""
    layout = information.layout
    observed, meat, complete = information.observed, information.meat, information.complete
    del information.observed, information.meat
    leverage = information.leverage
    at_bound = doubts.at_bound
    if layout.n_components > 1:
        observed[np.diag_indices(layout.size)] += _HELD_CURVATURE * doubts.unbounded
        complete = complete + _HELD_CURVATURE * doubts.unbounded
    shared = _shared_values(information)
    if shared is not None:
        observed = shared.T @ observed @ shared
        meat = shared.T @ meat @ shared if information.is_robust else meat
        complete = shared.T @ complete
        leverage = shared.T @ leverage / information.shape.k**2
        at_bound = shared.T @ ~at_bound == 0

    is_fixed = at_bound | ~(complete > _NO_INFORMATION)
    own_information = observed.diagonal().copy()
    least_share = _LEAST_SHARE if layout.n_components == 1 else _LEAST_MIXTURE_SHARE
    matrix, probes, rank = _generalized_inverse(observed, np.where(is_fixed, np.inf, complete), least_share)
    del observed

    degrees_of_freedom, by_model = np.inf, None
    if information.is_robust:
        degrees_of_freedom = max(n_judges - 1, 1)
        if shared is None and planner.keeps_both_covariances(layout.size):
            # Draws that count as half wins make every variance smaller than the model's, and rightly.
            mean_ratio = np.vdot(matrix, meat) / max(rank, 1)
            by_model = matrix * min(mean_ratio, 1)
        matrix = np.matmul(matrix @ meat, matrix, out=meat)
        matrix *= n_judges / degrees_of_freedom
        # A judge who alone informs a parameter has no score in it at the estimate, so the meat misses them.
        unseen = np.maximum(leverage - _HARMLESS_LEVERAGE, 0) / (1 - _HARMLESS_LEVERAGE)
        matrix[np.diag_indices(len(matrix))] += unseen / np.where(
            own_information > 0, own_information, np.inf
        )
    if shared is not None:
        matrix, probes, is_fixed = shared @ matrix @ shared.T, shared @ probes, shared @ is_fixed > 0
    return Covariance(
        layout,
        matrix,
        probes,
        doubts._replace(at_bound=is_fixed),
        degrees_of_freedom,
        information.noise,
        by_model,
    )


def _shared_values(information: Information) -> sparse.csr_array | None:
    """Under `shared_spread`, the matrix that gives each component the values of the first."""
    if not information.shape.shared_spread:
        return None
    layout = information.layout
    source = np.arange(layout.size).reshape(layout.n_components, layout.width)
    source[: information.shape.k, layout.n_logits :] = source[0, layout.n_logits :]
    return sparse.eye_array(layout.size, format="csr")[source.ravel()]


def _generalized_inverse(
    observed: Float[np.ndarray, "parameters parameters"],
    complete: Float[np.ndarray, " parameters"],
    least_share: float,
) -> tuple[Float[np.ndarray, "parameters parameters"], Float[np.ndarray, "parameters probes"], int]:
    """V, the probes and the rank. It overwrites `observed`. An infinite `complete` means a known value."""
    from scipy.linalg import lapack, solve_triangular  # slow to import

    size = len(observed)
    scale = 1 / np.sqrt(complete)
    observed *= scale
    observed *= scale[:, None]
    # The transpose of a symmetric matrix is the same one, in the order that LAPACK works on in place.
    factor, pivots, rank, _ = lapack.dpstrf(observed.T, tol=least_share, overwrite_a=True)
    if not observed.size or factor[0, 0] ** 2 <= least_share:  # LAPACK takes any positive first pivot
        rank = 0
    order = pivots - 1

    # With the factor (U, W), each held parameter is level along (-inverse(U) W, its own unit vector).
    held_scale = scale[order[rank:], None]
    mixes = np.random.default_rng(0).standard_normal((size - rank, _PROBES))
    mixes = np.divide(mixes, held_scale, out=np.zeros_like(mixes), where=held_scale > 0)
    targets = np.vstack([-factor[:rank, rank:] @ mixes, mixes])
    factor[:, rank:] = 0
    factor[np.arange(rank, size), np.arange(rank, size)] = 1
    probes = solve_triangular(factor, targets, check_finite=False)

    inverse, _ = lapack.dpotri(factor, overwrite_c=True)
    inverse[:, rank:] = 0
    place = np.argsort(order)
    matrix = np.empty((size, size))
    for rows in row_chunks(size, size):  # only the upper triangle holds the inverse
        at = place[rows, None]
        matrix[rows] = inverse[np.minimum(at, place), np.maximum(at, place)] * scale * scale[rows, None]
    return matrix, probes[place] * scale[:, None], rank
