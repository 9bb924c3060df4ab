"""What one partial or tied rank vector allows. `subset` selects the meaning of an unranked item."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, order_of, ranks_of


def block_sizes(row: Array) -> Array:
    """How many items share each item's value."""
    if len(row) > ALL_PAIRS_ITEMS:
        return jnp.bincount(row, length=len(row) + 1)[row]
    return (row[:, None] == row[None, :]).sum(-1)


def place_labels(row: Array) -> Array:
    """For a "top" row: the stated rank of the block that covers each place, or 0 for a free place."""
    if len(row) > ALL_PAIRS_ITEMS:
        each_place = np.arange(1, len(row) + 1, dtype=row.dtype)
        sizes = jnp.bincount(row, length=len(row) + 1)
        latest_block = lax.cummax(jnp.where(sizes[1:] > 0, each_place, 0))
        return jnp.where(each_place < latest_block + sizes[latest_block], latest_block, 0)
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


def _ranks_within(levels: Array, priority: Array) -> Array:
    """The strict ranking by level, and within a level by the strict ranking `priority`."""
    if len(levels) > ALL_PAIRS_ITEMS:  # one key made of both would overflow past 46,000 items
        return ranks_of(levels[order_of(priority)])[priority - 1]
    return ranks_of(levels * (len(levels) + 1) + priority)


def complete_by(priority: Array, row: Array, subset: bool) -> Array:
    """The completion that follows the strict ranking `priority` wherever the row leaves a choice.

    A uniformly random priority gives a uniformly random completion.
    """
    m = len(row)
    if subset:
        turn = _ranks_within(jnp.where(row > 0, row, m + 1), priority)
        return priority[order_of(ranks_of(jnp.where(row > 0, 0, m) + priority))[turn - 1]]
    return order_of(ranks_of(place_labels(row)))[_ranks_within(row, priority) - 1] + 1


def log_completion_count(row: Array, subset: bool) -> Array:
    sizes = block_sizes(row)
    shares = gammaln(sizes + 1.0) / sizes
    if subset:
        return (shares * (row > 0)).sum() + gammaln(len(row) + 1.0) - gammaln((row > 0).sum() + 1.0)
    return shares.sum()
