"""The assignment problem inside compiled code."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.kernels.axes import Ranks

_LEAST_SCALE = 1e-300  # keeps a table of zeros from 0 / 0


def best_assignment(gain: Float[Array, "items places"]) -> Ranks:
    """The rank vector with the greatest sum of gain[item, place]."""
    result_type = jax.ShapeDtypeStruct((len(gain),), jnp.int32)
    # Callbacks run on threads that may not share the caller's 64-bit setting.
    scaled = (gain / (jnp.abs(gain).max() + _LEAST_SCALE)).astype(jnp.float32)
    return jax.pure_callback(_solve_in_scipy, result_type, scaled, vmap_method="expand_dims")


def _solve_in_scipy(gain: Float[np.ndarray, "*batch items places"]) -> Int[np.ndarray, "*batch items"]:
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    ranks = []
    for table in np.nan_to_num(np.asarray(gain)).reshape(-1, *gain.shape[-2:]):
        _, places = linear_sum_assignment(table, maximize=True)
        ranks.append(places + 1)
    return np.array(ranks, np.int32).reshape(gain.shape[:-1])
