"""Small array operations, in the forms that XLA runs fastest on short rank vectors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Up to this length, all-pairs comparisons and matrix products beat XLA's sort, scatter and cumsum.
_SHORT = 48
# Past this length, a row is sorted or counted, so that no table of its pairs is built.
ALL_PAIRS_ITEMS = 2000
CHUNK_CELLS = 2_000_000


def log_sum(values: Array, axis: int = -1) -> Array:
    """Log-sum-exp whose gradient stays finite where every term is impossible."""
    top = lax.stop_gradient(values.max(axis, keepdims=True))
    possible = top != -jnp.inf
    total = jnp.exp(values - jnp.where(possible, top, 0)).sum(axis, keepdims=True)
    return (jnp.log(jnp.where(possible, total, 1)) + top).squeeze(axis)


def sum_before(values: Array) -> Array:
    """The sum of the earlier entries along the last axis."""
    size = values.shape[-1]
    if size <= _SHORT:
        return values @ np.triu(np.ones((size, size), values.dtype), 1)
    shifted = jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
    return jnp.cumsum(shifted, axis=-1)


def choose(log_weights: Array | np.ndarray, uniform: Array) -> Array:
    """A categorical draw over the last axis from one uniform number, which is cheaper than Gumbel noise."""
    weights = jnp.exp(log_weights - log_weights.max(-1, keepdims=True))
    # The last possible option that starts at or before the draw, so rounding cannot pick an impossible one.
    reached = (sum_before(weights) <= uniform[..., None] * weights.sum(-1, keepdims=True)) & (weights > 0)
    return jnp.where(reached, np.arange(weights.shape[-1], dtype=np.int32), 0).max(-1)


def ranks_of(keys: Array) -> Array:
    """The strict rank vector that sorts the keys upward. Equal keys keep their order."""
    m = len(keys)
    if m > _SHORT:
        return order_of(jnp.argsort(keys).astype(jnp.int32) + 1) + 1
    earlier = np.tri(m, k=-1, dtype=bool)
    ahead = (keys[None, :] < keys[:, None]) | ((keys[None, :] == keys[:, None]) & earlier)
    return ahead.sum(-1, dtype=jnp.int32) + 1


def order_of(ranks: Array) -> Array:
    """The item at each place of a strict rank vector."""
    index = np.arange(len(ranks), dtype=np.int32)
    if len(ranks) > _SHORT // 3:
        return jnp.zeros(len(ranks), jnp.int32).at[ranks - 1].set(index)
    return jnp.where(ranks[None, :] == index[:, None] + 1, index, 0).max(-1)


def random_ranking(key: Array, m: int) -> Array:
    return ranks_of(jax.random.bits(key, (m,), jnp.uint32))


def map_rows(function: Callable[[Any], Any], rows: Any, cells_per_row: float) -> Any:
    """Apply a function to every row, in chunks small enough to bound memory, also under differentiation."""
    n = len(jax.tree.leaves(rows)[0])
    chunks = min(n, int(np.ceil(n * cells_per_row / CHUNK_CELLS)))
    if chunks <= 1:
        return jax.vmap(function)(rows)
    size = -(-n // chunks)
    chunks = -(-n // size)

    def split(leaf: Array) -> Array:
        padding = jnp.broadcast_to(leaf[:1], (chunks * size - n, *leaf.shape[1:]))
        return jnp.concatenate([leaf, padding]).reshape(chunks, size, *leaf.shape[1:])

    results = lax.map(jax.checkpoint(jax.vmap(function)), jax.tree.map(split, rows))
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * size, *leaf.shape[2:])[:n], results)


def constant(table: np.ndarray) -> Array:
    """A cached NumPy table as a JAX array, at the precision of the moment.

    JAX remembers its conversion of a NumPy array, and would reuse it under the other precision. Fits run in
    double precision and distributions at the caller's, so it gets a copy.
    """
    return jnp.asarray(table.copy())
