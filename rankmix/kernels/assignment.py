"""The assignment problem inside compiled code."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _solve(gain: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    tables = np.nan_to_num(np.asarray(gain)).reshape(-1, *gain.shape[-2:])
    places = [linear_sum_assignment(table, maximize=True)[1] for table in tables]
    return np.array(places, np.int32).reshape(gain.shape[:-1]) + 1


def best_assignment(gain: Array) -> Array:
    """The rank vector with the greatest sum of gain[item, place]."""
    shape = jax.ShapeDtypeStruct((len(gain),), jnp.int32)
    # Callbacks run on threads that may not share the caller's 64-bit setting.
    scaled = (gain / (jnp.abs(gain).max() + 1e-300)).astype(jnp.float32)
    return jax.pure_callback(_solve, shape, scaled, vmap_method="expand_dims")
