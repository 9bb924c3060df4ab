"""From a permutation to its inversion counts and back, in m log m steps and linear memory."""

import jax.numpy as jnp
from jax import Array, lax


def smaller_before(permutation: Array) -> Array:
    """For each entry of a permutation of 0 to m - 1, how many earlier entries are smaller.

    This is a radix sort from the highest bit. Entries that agree in the higher bits stand together in
    their first order, and one whose next bit is set is larger than those of them whose bit is clear.
    """
    m = len(permutation)
    bits, index = (m - 1).bit_length(), jnp.arange(m, dtype=jnp.int32)

    def split(state: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        values, counts = state
        half = 1 << bit
        start = index & -(2 * half)  # of the entry's group; half of all before it have the bit clear
        clear = (values & half) == 0
        clear_before = jnp.cumsum(clear, dtype=jnp.int32) - clear - start // 2
        target = jnp.where(clear, start + clear_before, index + half - clear_before)
        source = jnp.zeros_like(index).at[target].set(index, unique_indices=True)
        return (values[source], (counts + jnp.where(clear, 0, clear_before))[source]), None

    unsorted = (permutation.astype(jnp.int32), jnp.zeros_like(index))
    (_, count_by_value), _ = lax.scan(split, unsorted, jnp.arange(bits, dtype=jnp.int32), reverse=True)
    return count_by_value[permutation]


def from_skips(skips: Array) -> Array:
    """The permutation of 0 to m - 1 whose entry j passes over ``skips[j]`` of the values still unused."""
    depth = (len(skips) - 1).bit_length()

    def take(state: tuple[Array, Array], skip: Array) -> tuple[tuple[Array, Array], Array]:
        # A binary tree over the values: node i has the children 2i and 2i + 1, and counts the values taken.
        # Each path is counted a step late, because XLA copies an array that a step reads and then writes.
        taken, last_path = state
        taken = taken.at[last_path].add(1)
        node, path = jnp.int32(1), []
        for level in reversed(range(depth)):
            unused_on_left = (1 << level) - taken[2 * node]
            goes_right = skip >= unused_on_left
            skip -= goes_right * unused_on_left
            node = 2 * node + goes_right
            path.append(node)
        return (taken, jnp.stack(path)), node - (1 << depth)

    start = (jnp.zeros(2 << depth, jnp.int32), jnp.zeros(depth, jnp.int32))
    return lax.scan(take, start, skips.astype(jnp.int32))[1]
