"""The options of `unfold`, and the check of those that are real numbers."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np


class Settings(NamedTuple):
    """See `unfold` for their meanings."""

    dim: int
    lambda_: float
    omega: float
    min_step: float | None  # None lets the search choose it
    refine: bool
    starts: int
    max_iter: int
    seed: int


def check_number(name: str, value: Any, *, at_most: float = np.inf, allow_zero: bool = False) -> float:
    """Return a positive option as a float, or say what is wrong with it."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    number = float(value) if is_number else np.nan
    high_enough = number >= 0 if allow_zero else number > 0
    if np.isfinite(number) and high_enough and number <= at_most:
        return number
    limits = "of at least 0" if allow_zero else "above 0"
    if np.isfinite(at_most):
        limits += f" and at most {at_most:g}"
    raise ValueError(f"{name} must be a number {limits}, not {value!r}")
