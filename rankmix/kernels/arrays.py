"""Small array operations, in the forms that XLA runs fastest on short rank vectors."""

from collections.abc import Callable
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, Real, Shaped

from rankmix.kernels.axes import AnyArray, Key, Ranks

# Up to these lengths, all-pairs comparisons and matrix products beat XLA's own operations.
_SHORT_FOR_SORT = 48  # and for cumsum
_SHORT_FOR_SCATTER = 16
# Past this length, a row is sorted or counted, so that no table of its pairs is built.
ALL_PAIRS_ITEMS = 2000
CHUNK_CELLS = 2_000_000  # bounds the working memory of one chunk of rows


def log_sum(values: Float[Array, "..."], axis: int = -1) -> Float[Array, "..."]:
    """Log-sum-exp whose gradient stays finite where every term is impossible."""
    largest = lax.stop_gradient(values.max(axis, keepdims=True))
    possible = largest != -jnp.inf
    total = jnp.exp(values - jnp.where(possible, largest, 0)).sum(axis, keepdims=True)
    return (jnp.log(jnp.where(possible, total, 1)) + largest).squeeze(axis)


def sum_before(values: Real[Array, "*batch entries"]) -> Real[Array, "*batch entries"]:
    """The sum of the earlier entries along the last axis."""
    length = values.shape[-1]
    if length <= _SHORT_FOR_SORT:
        return values @ np.triu(np.ones((length, length), values.dtype), 1)
    shifted = jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
    return jnp.cumsum(shifted, axis=-1)


def choose(
    log_weights: Float[AnyArray, "*#batch options"], uniform: Float[Array, "*#batch"]
) -> Int[Array, "*batch"]:
    """A categorical draw over the last axis from one uniform number, which is cheaper than Gumbel noise."""
    return choose_by_weight(jnp.exp(log_weights - log_weights.max(-1, keepdims=True)), uniform)


def choose_by_weight(
    weights: Float[Array, "*#batch options"], uniform: Float[Array, "*#batch"]
) -> Int[Array, "*batch"]:
    starts = sum_before(weights)
    draw = uniform[..., None] * weights.sum(-1, keepdims=True)
    # The last possible option that starts at or before the draw, so rounding cannot pick an impossible one.
    reached = (starts <= draw) & (weights > 0)
    return jnp.where(reached, np.arange(weights.shape[-1], dtype=np.int32), 0).max(-1)


def ranks_of(keys: Real[Array, " items"]) -> Ranks:
    """The strict rank vector that sorts the keys upward. Equal keys keep their order."""
    m = len(keys)
    if m > _SHORT_FOR_SORT:
        order = jnp.argsort(keys).astype(jnp.int32)
        return order_of(order + 1) + 1  # inverting an order gives the ranks
    earlier = np.tri(m, k=-1, dtype=bool)
    ahead = (keys[None, :] < keys[:, None]) | ((keys[None, :] == keys[:, None]) & earlier)
    return ahead.sum(-1, dtype=jnp.int32) + 1


def order_of(ranks: Ranks) -> Int[Array, " places"]:
    """The item at each place of a strict rank vector."""
    m = len(ranks)
    items = np.arange(m, dtype=np.int32)
    if m > _SHORT_FOR_SCATTER:
        return jnp.zeros(m, jnp.int32).at[ranks - 1].set(items)
    places = items + 1
    return jnp.where(ranks[None, :] == places[:, None], items, 0).max(-1)


def random_ranking(key: Key, m: int) -> Ranks:
    return ranks_of(jax.random.bits(key, (m,), jnp.uint32))


def map_rows(function: Callable[[Any], Any], rows: Any, cells_per_row: float) -> Any:
    """Apply a function to every row, in chunks small enough to bound memory, also under differentiation.

    `rows` and the result are pytrees, whose leaves have the rows as their first axis.
    """
    n_rows = len(jax.tree.leaves(rows)[0])
    chunks_for_memory = min(n_rows, ceil(n_rows * cells_per_row / CHUNK_CELLS))
    if chunks_for_memory <= 1:
        return jax.vmap(function)(rows)
    chunk_size = ceil(n_rows / chunks_for_memory)
    n_chunks = ceil(n_rows / chunk_size)
    n_padded = n_chunks * chunk_size

    def split(leaf: Shaped[Array, "rows ..."]) -> Shaped[Array, "chunks chunk_rows ..."]:
        padding = jnp.broadcast_to(leaf[:1], (n_padded - n_rows, *leaf.shape[1:]))
        return jnp.concatenate([leaf, padding]).reshape(n_chunks, chunk_size, *leaf.shape[1:])

    def join(leaf: Shaped[Array, "chunks chunk_rows ..."]) -> Shaped[Array, "rows ..."]:
        return leaf.reshape(n_padded, *leaf.shape[2:])[:n_rows]

    by_chunk = lax.map(jax.checkpoint(jax.vmap(function)), jax.tree.map(split, rows))
    return jax.tree.map(join, by_chunk)


def constant(table: np.ndarray) -> Array:
    """A cached NumPy table as a JAX array, at the precision of the moment.

    JAX remembers its conversion of a NumPy array, and would reuse it under the other precision. Fits run in
    double precision and distributions at the caller's, so it gets a copy.
    """
    return jnp.asarray(table.copy())
