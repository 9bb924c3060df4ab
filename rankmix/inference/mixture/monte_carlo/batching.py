"""Rows in blocks of one size, which is the only shape that a compiled program takes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from rankmix.inference.mixture.parameters import take
from rankmix.kernels.arrays import map_rows
from rankmix.planning import simulation as planner


def equal_blocks(index: Int[np.ndarray, " rows"], block_size: int) -> Int[np.ndarray, "blocks size"]:
    """The last block is filled by starting again, so the caller drops the surplus results."""
    n_blocks = -(-len(index) // block_size)
    return np.resize(index, (n_blocks, block_size))


def by_component(
    function: Callable[[Any, Any], Any],
    labels: Int[Array, " rows"],
    rows: Any,
    components: Any,
    footprint: float,
) -> Any:
    """Apply `function(row, component)` to each row and the component of its label. Both are pytrees.

    Rows go in blocks that share a component, so that a component's tables are never copied for each.
    `footprint` is that of one call.
    """
    n_rows = len(labels)
    n_components = len(jax.tree.leaves(components)[0])
    if n_components == 1:
        return map_rows(lambda row: function(row, take(components, 0)), rows, footprint)
    block_size = planner.component_block_size(n_rows, n_components, footprint)
    n_blocks = n_rows // block_size + n_components  # enough for any labels

    # Each component has a stretch of whole blocks, which its rows fill in order.
    is_member = labels[:, None] == np.arange(n_components)
    blocks_needed = -(-is_member.sum(0) // block_size)
    stretch_ends = jnp.cumsum(blocks_needed)
    first_slot = jnp.append(0, stretch_ends)[labels] * block_size
    place_among_members = (jnp.cumsum(is_member, axis=0) * is_member).sum(1)  # from 1
    slot_of_row = first_slot + place_among_members - 1

    row_in_slot = jnp.zeros(n_blocks * block_size, jnp.int32)  # an empty slot repeats the first row
    row_in_slot = row_in_slot.at[slot_of_row].set(jnp.arange(n_rows, dtype=jnp.int32))
    blocks = row_in_slot.reshape(n_blocks, block_size)
    stretches_passed = (np.arange(n_blocks)[:, None] >= stretch_ends).sum(1)
    block_labels = jnp.minimum(stretches_passed, n_components - 1)

    def apply_to_block(inputs: tuple[Int[Array, " size"], Int[Array, ""]]) -> Any:
        block, label = inputs
        return jax.vmap(function, (0, None))(take(rows, block), take(components, label))

    by_block = lax.map(apply_to_block, (blocks, block_labels))
    return take(joined_blocks(by_block), slot_of_row)


def joined_blocks(tree: Any) -> Any:
    """From (blocks, size, ...) leaves to (blocks * size, ...)."""
    return jax.tree.map(lambda leaf: leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:]), tree)
