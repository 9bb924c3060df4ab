"""From a permutation to its inversion counts and back, in m log m steps and linear memory."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int


class _Sorting(NamedTuple):
    values: Int[Array, " entries"]
    counts: Int[Array, " entries"]  # for each value, the earlier and smaller ones found so far


class _Tree(NamedTuple):
    """A binary tree whose leaves are the values. Node i has the children 2i and 2i + 1, and the root is 1."""

    n_used: Int[Array, " nodes"]  # how many of the values below each node are used
    last_path: Int[Array, " levels"]  # the nodes above the latest value, which `n_used` does not yet count


def smaller_before(permutation: Int[Array, " entries"]) -> Int[Array, " entries"]:
    """For each entry of a permutation of 0 to m - 1, how many earlier entries are smaller.

    This is a radix sort from the highest bit. Entries that agree in the higher bits stand together in
    their first order, and one whose next bit is set is larger than those of them whose bit is clear.
    """
    m = len(permutation)
    n_bits = (m - 1).bit_length()
    index = jnp.arange(m, dtype=jnp.int32)

    def split_groups(state: _Sorting, bit: Int[Array, ""]) -> tuple[_Sorting, None]:
        half_group = 1 << bit
        group_start = index & -(2 * half_group)
        is_clear = (state.values & half_group) == 0
        # Of the entries in earlier groups, half have the bit clear.
        clear_before = jnp.cumsum(is_clear, dtype=jnp.int32) - is_clear - group_start // 2
        counts = state.counts + jnp.where(is_clear, 0, clear_before)
        target = jnp.where(is_clear, group_start + clear_before, index + half_group - clear_before)
        source = jnp.zeros_like(index).at[target].set(index, unique_indices=True)
        return _Sorting(state.values[source], counts[source]), None

    unsorted = _Sorting(permutation.astype(jnp.int32), jnp.zeros_like(index))
    by_value, _ = lax.scan(split_groups, unsorted, jnp.arange(n_bits, dtype=jnp.int32), reverse=True)
    return by_value.counts[permutation]


def from_skips(skips: Int[Array, " entries"]) -> Int[Array, " entries"]:
    """The permutation of 0 to m - 1 whose entry j passes over ``skips[j]`` of the values still unused."""
    depth = (len(skips) - 1).bit_length()
    n_leaves = 1 << depth

    def take_value(tree: _Tree, skip: Int[Array, ""]) -> tuple[_Tree, Int[Array, ""]]:
        # Each path is counted a step late, because XLA copies an array that a step reads and then writes.
        n_used = tree.n_used.at[tree.last_path].add(1)
        node = jnp.int32(1)
        path = []
        for level in reversed(range(depth)):
            unused_on_left = (1 << level) - n_used[2 * node]
            goes_right = skip >= unused_on_left
            skip -= goes_right * unused_on_left
            node = 2 * node + goes_right
            path.append(node)
        return _Tree(n_used, jnp.stack(path)), node - n_leaves

    empty = _Tree(jnp.zeros(2 * n_leaves, jnp.int32), jnp.zeros(depth, jnp.int32))
    _, permutation = lax.scan(take_value, empty, skips.astype(jnp.int32))
    return permutation
