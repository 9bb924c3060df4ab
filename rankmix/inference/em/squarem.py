"""SQUAREM (Varadhan and Roland, 2008): a leap along two steps of EM, which is slow where groups overlap.

From the points x0, x1 and x2, with the slope r = x1 - x0 and the bend v = x2 - 2 x1 + x0, it lands at

    x0 + 2 a r + a**2 v,    a = |r| / |v|

which is x2 itself for a = 1. A point is the log weights, the flat values and any slopes; centres stay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.newton import REACH
from rankmix.inference.mixture.parameters import Bounds, Mixtures

_MAX_LOG_WEIGHT_CHANGE = 2  # so that one leap cannot empty a component
_NO_BEND = 1e-300


class Leap(NamedTuple):
    landing: Mixtures
    length: Float[np.ndarray, " mixtures"]  # a


def extrapolate(
    start: Mixtures,
    first: Mixtures,
    second: Mixtures,
    bounds: Sequence[Bounds],
    max_length: Float[np.ndarray, " mixtures"],
) -> Leap:
    paths = [_Path(*points) for points in zip(_blocks(start), _blocks(first), _blocks(second), strict=True)]

    # A component counts by its weight, or a vanishing one would set the length for all.
    weights = np.exp(second.log_weights)
    squared_slope = sum(_squared_norm(path.slope, weights) for path in paths)
    squared_bend = sum(_squared_norm(path.bend, weights) for path in paths)
    length = np.clip(np.sqrt(squared_slope / (squared_bend + _NO_BEND)), 1, max_length)
    weight_change, *value_changes = (path.beyond_second(length[:, None, None]) for path in paths)
    slopes = second.slopes
    if slopes is not None:
        slopes = slopes + np.clip(value_changes.pop(), -_MAX_LOG_WEIGHT_CHANGE, _MAX_LOG_WEIGHT_CHANGE)
        slopes -= slopes.mean(-2, keepdims=True)

    weight_change = np.clip(weight_change[..., 0], -_MAX_LOG_WEIGHT_CHANGE, _MAX_LOG_WEIGHT_CHANGE)
    log_weights = second.log_weights + weight_change
    log_weights -= np.log(np.exp(log_weights).sum(-1, keepdims=True))
    values = tuple(
        now + np.clip(change, REACH * np.minimum(lower - now, 0), REACH * (upper - now))
        for now, change, (lower, upper) in zip(second.values, value_changes, bounds, strict=True)
    )
    return Leap(Mixtures(log_weights, second.centers, values, slopes), length)


def _blocks(mixtures: Mixtures) -> list[Float[np.ndarray, "mixtures components _"]]:
    slopes = [] if mixtures.slopes is None else [mixtures.slopes]
    return [mixtures.log_weights[..., None], *mixtures.values, *slopes]


class _Path:
    """One block of coordinates along the two steps."""

    def __init__(self, x0: np.ndarray, x1: np.ndarray, x2: np.ndarray) -> None:
        self.x0 = x0
        self.x2 = x2
        self.slope = x1 - x0
        self.bend = x2 - 2 * x1 + x0

    def beyond_second(self, a: np.ndarray) -> np.ndarray:
        return self.x0 + 2 * a * self.slope + a**2 * self.bend - self.x2


def _squared_norm(
    block: Float[np.ndarray, "mixtures components _"], weights: Float[np.ndarray, "mixtures components"]
) -> Float[np.ndarray, " mixtures"]:
    return ((block * block).sum(-1) * weights).sum(-1)
