"""What one partial or tied rank vector allows. `subset` selects the meaning of an unranked item."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from rankmix.kernels.arrays import order_of, ranks_of


def block_sizes(row: Array) -> Array:
    """How many items share each item's value."""
    return (row[:, None] == row[None, :]).sum(-1)


def place_labels(row: Array) -> Array:
    """For a "top" row: the stated rank of the block that covers each place, or 0 for a free place."""
    places = np.arange(1, len(row) + 1)[:, None]
    return jnp.where((row <= places) & (places < row + block_sizes(row)), row, 0).max(-1)


def allowed_next(row: Array, subset: bool, placed: Array, labels: Array) -> Array:
    """Which items may take the next place after the (..., m) mask `placed`."""
    if subset:
        waiting = jnp.where(~placed & (row > 0), row, len(row)).min(-1, keepdims=True)
        return ~placed & (row <= waiting)
    return ~placed & (row == labels[jnp.minimum(placed.sum(-1, keepdims=True), len(row) - 1)])


def is_completion(ranks: Array, row: Array, subset: bool) -> Array:
    if subset:
        stated = (row[:, None] > 0) & (row[:, None] < row[None, :])
        return ~(stated & (ranks[:, None] > ranks[None, :])).any()
    return (place_labels(row)[ranks - 1] == row).all()


def complete_by(priority: Array, row: Array, subset: bool) -> Array:
    """The completion that follows the strict ranking `priority` wherever the row leaves a choice.

    A uniformly random priority gives a uniformly random completion.
    """
    m = len(row)
    if subset:
        turn = ranks_of(jnp.where(row > 0, row, m + 1) * (m + 1) + priority)
        return priority[order_of(ranks_of(jnp.where(row > 0, 0, m) + priority))[turn - 1]]
    return order_of(ranks_of(place_labels(row)))[ranks_of(row * (m + 1) + priority) - 1] + 1


def log_completion_count(row: Array, subset: bool) -> Array:
    sizes = block_sizes(row)
    shares = gammaln(sizes + 1.0) / sizes
    if subset:
        return (shares * (row > 0)).sum() + gammaln(len(row) + 1.0) - gammaln((row > 0).sum() + 1.0)
    return shares.sum()
