"""Monotone regression in JAX, of each judge's column at once.

The rising sequence that is nearest to y in least squares is

    fitted_k = max_{i <= k} min_{j >= k} mean(y_i, ..., y_j).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int


def _max_min_of_means(
    values: Float[Array, "places judges"], known: Float[Array, "places judges"]
) -> Float[Array, "places judges"]:
    """The fit to the known places, which come first, and inf in the others."""
    place = jnp.arange(len(values))[:, None]
    sum_through = jnp.cumsum(values * known, axis=0)
    sum_before = sum_through - values * known

    def fit_place(
        lowest: Float[Array, "places judges"], end: Int[Array, ""]
    ) -> tuple[Float[Array, "places judges"], Float[Array, " judges"]]:
        """`lowest` holds, for each start, the least mean over the ends seen so far."""
        means = (sum_through[end] - sum_before) / jnp.maximum(end - place + 1, 1)
        lowest = jnp.where(known[end] > 0, jnp.minimum(lowest, means), lowest)
        return lowest, jnp.where(place <= end, lowest, -jnp.inf).max(0)

    _, fitted = lax.scan(fit_place, jnp.full(values.shape, jnp.inf), place[:, 0], reverse=True)
    return jnp.where(known > 0, fitted, jnp.inf)


@jax.custom_vjp
def monotone_regression(
    values: Float[Array, "places judges"], known: Float[Array, "places judges"]
) -> Float[Array, "places judges"]:
    """The least-squares rising fit to each column's known places, with 0 in the places that do not count."""
    return jnp.where(known > 0, _max_min_of_means(values, known), 0.0)


def _forward(
    values: Float[Array, "places judges"], known: Float[Array, "places judges"]
) -> tuple[Float[Array, "places judges"], Float[Array, "places judges"]]:
    fitted = _max_min_of_means(values, known)
    return jnp.where(known > 0, fitted, 0.0), fitted


def _backward(
    fitted: Float[Array, "places judges"], cotangent: Float[Array, "places judges"]
) -> tuple[Float[Array, "places judges"], None]:
    """The regression averages within its blocks, and so does its derivative."""
    same_block = fitted[:, None] == fitted
    block_sums = jnp.where(same_block, cotangent[:, None], 0.0).sum(0)
    block_means = block_sums / same_block.sum(0, dtype=fitted.dtype)
    return jnp.where(jnp.isfinite(fitted), block_means, 0.0), None


monotone_regression.defvjp(_forward, _backward)
