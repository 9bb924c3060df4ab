"""The package's error and warning, and the checks that every entry point shares."""

import inspect
import os
import warnings
from collections.abc import Iterable
from numbers import Integral
from types import FrameType

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataError(ValueError):
    """Input that cannot be read as rankings.

    Attributes
    ----------
    cause : str
        The message without its location.
    file, row, column
        Where the fault is, or None. Rows are counted from 1.
    """

    def __init__(
        self, cause: str, *, file: str | None = None, row: int | None = None, column: str | None = None
    ) -> None:
        self.cause, self.file, self.row, self.column = cause, file, row, column
        where = [file, row is not None and f"row {row}", column is not None and f"column {column!r}"]
        location = ", ".join(part for part in where if part)
        super().__init__(f"{location}: {cause}" if location else cause)


class RankmixWarning(UserWarning):
    """An assumption, an approximation or a doubtful result that the user should know of."""


def warn(message: str) -> None:
    """Warn at the first line outside the package, which is the line that the user can change."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RankmixWarning, stacklevel=level)


def check_whole(name: str, value: object, minimum: int = 1) -> int:
    """Return an option as an int, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return an option that must be one of a few names, or list them."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(known)}")
    return value


def check_flag(name: str, value: object) -> bool:
    """Text such as "no" would count as true, so only booleans pass."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)
