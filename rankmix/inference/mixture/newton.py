"""One Newton step within bounds, for every component of many mixtures."""

import numpy as np

from rankmix.inference.mixture.problem import Shape

_REACH = 0.75  # of the way to a bound
_LONGEST_STEP = 3.0
# Of the largest curvature. Without it, rounding gives a huge step to a value that the rows say nothing of.
_RIDGE = 1e-12


def _finite(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0)


def _free_slope(
    values: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, shape: Shape
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without the noise component, and as one component where the spread is shared."""
    values, gradient, curvature = (_finite(x[:, : shape.k]) for x in (values, gradient, curvature))
    if shape.shared_spread:
        return values[:, :1], gradient.sum(1)[:, None], curvature.sum(1)[:, None]
    return values, gradient, curvature


def _diagonal(gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    return np.abs(curvature if curvature.ndim == gradient.ndim else np.diagonal(curvature, 0, -2, -1))


def promised_gain(
    values: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, bounds: np.ndarray, shape: Shape
) -> np.ndarray:
    """The size of each mixture's gradient, as the most that moving one value within its bounds would gain."""
    is_finite = np.isfinite(gradient[:, : shape.k]).all((1, 2))
    values, gradient, curvature = _free_slope(values, gradient, curvature, shape)
    room = np.where(gradient > 0, bounds[1] - values, values - bounds[0]).clip(0, _LONGEST_STEP)
    move = np.minimum(np.abs(gradient) / (_diagonal(gradient, curvature) + 1e-100), room)
    return np.where(is_finite, (np.abs(gradient) * move / 2).max((1, 2)), np.inf)


def newton_step(
    values: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, bounds: np.ndarray, shape: Shape
) -> np.ndarray:
    """The change to (mixtures, components, p) values. The curvature is a diagonal or a matrix.

    Coleman and Li's scaling adds curvature where the gradient points at a near bound, so that the step
    stays inside and the other values still move freely.
    """
    step = np.zeros_like(values)
    values, gradient, curvature = _free_slope(values, gradient, curvature, shape)
    longest = np.maximum(_LONGEST_STEP, (bounds[1] - bounds[0]) / 50)
    up, down = (
        np.minimum(np.maximum(_REACH * room, 0), longest) for room in (bounds[1] - values, values - bounds[0])
    )
    barrier = (
        np.minimum(np.abs(gradient), 1e8) / np.maximum(np.where(gradient > 0, up, down), 1e-200) + 1e-100
    )
    if curvature.ndim == gradient.ndim:
        change = gradient / (curvature + barrier)
    else:
        identity = np.eye(values.shape[-1])
        diagonal = _diagonal(gradient, curvature)
        barrier = barrier + _RIDGE * diagonal.max(-1, keepdims=True)
        scale = (diagonal + barrier) ** -0.5
        matrix = scale[..., None] * (curvature + barrier[..., None] * identity) * scale[..., None, :]
        sizes, axes = np.linalg.eigh(matrix)
        along = np.einsum("...ij,...i->...j", axes, scale * gradient) / np.maximum(np.abs(sizes), 1e-8)
        change = scale * np.einsum("...ij,...j->...i", axes, along)
        change /= np.maximum(np.abs(change / longest).max(-1, keepdims=True), 1)
    step[:, : shape.k] = np.minimum(np.maximum(change, -down), up)
    return step
