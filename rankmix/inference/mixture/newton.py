"""One Newton step within bounds, for every component of many mixtures.

    change = (curvature + barrier)**-1 gradient,    barrier = |gradient| / the room in its direction

The barrier is Coleman and Li's scaling. It adds curvature where the gradient points at a near bound, so that
the step stays inside and the other values still move freely. The curvature is the negative Hessian, as a
matrix or as a diagonal.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.parameters import Bounds, Shape

ByValue: TypeAlias = Float[np.ndarray, "mixtures components values"]
Curvature: TypeAlias = Float[np.ndarray, "mixtures components values ..."]

REACH = 0.75  # of the way to a bound
_LONGEST_STEP = 3.0
_FEWEST_STEPS_ACROSS = 50  # a wide range allows a longer step
# Of the largest curvature. Without it, rounding gives a huge step to a value that the rows say nothing of.
_RIDGE = 1e-12
_LEAST_EIGENVALUE = 1e-8  # of a matrix scaled to a diagonal of 1
# These keep the barrier positive and finite, at a bound and at a zero gradient.
_LARGEST_GRADIENT = 1e8
_LEAST_ROOM = 1e-200
_LEAST_CURVATURE = 1e-100


class _Free(NamedTuple):
    """The values that a step may move: not the noise's, and as one component where the spread is shared."""

    values: ByValue
    gradient: ByValue
    curvature: Curvature

    @classmethod
    def of(cls, values: ByValue, gradient: ByValue, curvature: Curvature, shape: Shape) -> "_Free":
        values, gradient, curvature = (
            _finite(array[:, : shape.k]) for array in (values, gradient, curvature)
        )
        if shape.shared_spread:
            return cls(values[:, :1], gradient.sum(1)[:, None], curvature.sum(1)[:, None])
        return cls(values, gradient, curvature)

    @property
    def is_diagonal(self) -> bool:
        return self.curvature.ndim == self.gradient.ndim

    @property
    def diagonal(self) -> ByValue:
        return np.abs(self.curvature if self.is_diagonal else np.diagonal(self.curvature, 0, -2, -1))


def _finite(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0)


def newton_step(
    values: ByValue, gradient: ByValue, curvature: Curvature, bounds: Bounds, shape: Shape
) -> ByValue:
    """The change to the values."""
    free = _Free.of(values, gradient, curvature, shape)
    lower, upper = bounds
    longest = np.maximum(_LONGEST_STEP, (upper - lower) / _FEWEST_STEPS_ACROSS)
    room_up = np.minimum(np.maximum(REACH * (upper - free.values), 0), longest)
    room_down = np.minimum(np.maximum(REACH * (free.values - lower), 0), longest)
    room = np.maximum(np.where(free.gradient > 0, room_up, room_down), _LEAST_ROOM)
    barrier = np.minimum(np.abs(free.gradient), _LARGEST_GRADIENT) / room + _LEAST_CURVATURE
    if free.is_diagonal:
        change = free.gradient / (free.curvature + barrier)
    else:
        change = _solve_uphill(free, barrier)
        change /= np.maximum(np.abs(change / longest).max(-1, keepdims=True), 1)  # keeps its direction
    step = np.zeros_like(values)
    step[:, : shape.k] = np.minimum(np.maximum(change, -room_down), room_up)
    return step


def _solve_uphill(free: _Free, barrier: ByValue) -> ByValue:
    """Solve with the sizes of the eigenvalues, so that the step climbs where the objective is not concave."""
    diagonal = free.diagonal
    barrier = barrier + _RIDGE * diagonal.max(-1, keepdims=True)
    matrix = free.curvature + barrier[..., None] * np.eye(barrier.shape[-1])
    scale = (diagonal + barrier) ** -0.5
    eigenvalues, axes = np.linalg.eigh(scale[..., None] * matrix * scale[..., None, :])
    along_axes = np.einsum("...ij,...i->...j", axes, scale * free.gradient)
    along_axes /= np.maximum(np.abs(eigenvalues), _LEAST_EIGENVALUE)
    return scale * np.einsum("...ij,...j->...i", axes, along_axes)


def promised_gain(
    values: ByValue, gradient: ByValue, curvature: Curvature, bounds: Bounds, shape: Shape
) -> Float[np.ndarray, " mixtures"]:
    """The size of each mixture's gradient, as the most that moving one value within its bounds would gain."""
    is_finite = np.isfinite(gradient[:, : shape.k]).all((1, 2))
    free = _Free.of(values, gradient, curvature, shape)
    lower, upper = bounds
    room = np.where(free.gradient > 0, upper - free.values, free.values - lower).clip(0, _LONGEST_STEP)
    steepness = np.abs(free.gradient)
    move = np.minimum(steepness / (free.diagonal + _LEAST_CURVATURE), room)
    return np.where(is_finite, (steepness * move / 2).max((1, 2)), np.inf)
