"""The check of an option that is on or off."""

import numpy as np


def check_flag(name: str, value: object) -> bool:
    """Text such as "no" would count as true, so only booleans pass."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)
