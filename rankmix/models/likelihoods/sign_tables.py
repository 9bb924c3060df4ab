"""A table of the rows' pair signs, stored so that its products with a vector are quick."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Real

from rankmix.kernels.axes import AnyArray

SignTable: TypeAlias = Real[AnyArray, "chunks chunk_rows signs"]

# Up to here a table of floats stays in the processor's cache, and its weighted sums keep double precision.
_FLOAT_CELLS = 400_000
_CHUNK_CELLS = 200_000


def stored(signs: Int[AnyArray, "rows signs"]) -> SignTable:
    """Small tables as floats. Large ones as bytes, in chunks that are widened while they are in the cache."""
    n_rows, n_signs = signs.shape
    if signs.size <= _FLOAT_CELLS:
        return signs.astype(float)[None]
    chunk_rows = max(1, min(n_rows, _CHUNK_CELLS // n_signs))
    padded = signs.__array_namespace__().pad(signs, ((0, -n_rows % chunk_rows), (0, 0)))
    return padded.reshape(-1, chunk_rows, n_signs)


def times_signs(table: SignTable, signs: Int[Array, " signs"], n_rows: int) -> Float[Array, " rows"]:
    """The table times a vector of signs. Single precision is exact for such sums."""
    dtype = table.dtype if jnp.issubdtype(table.dtype, jnp.floating) else jnp.float32
    if len(table) == 1:
        return (table[0].astype(dtype) @ signs.astype(dtype)).astype(float)
    by_chunk = lax.map(lambda chunk: chunk.astype(dtype) @ signs.astype(dtype), table)
    return by_chunk.reshape(-1)[:n_rows].astype(float)


def weighted_sum(table: SignTable, weights: Float[Array, " rows"]) -> Float[Array, " signs"]:
    """The weighted sum of the table's rows."""
    n_chunks, chunk_rows, n_signs = table.shape
    if n_chunks == 1:
        return weights @ table[0].astype(float)
    chunk_weights = jnp.pad(weights, (0, n_chunks * chunk_rows - len(weights))).reshape(n_chunks, chunk_rows)

    def add(total: Array, chunk: tuple[Array, Array]) -> tuple[Array, None]:
        own_weights, signs = chunk
        return total + own_weights @ signs.astype(jnp.float32), None

    total, _ = lax.scan(add, jnp.zeros(n_signs), (chunk_weights.astype(jnp.float32), table))
    return total
