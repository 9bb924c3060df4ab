"""What one partial or tied rank vector allows: its completions are the strict rankings that agree with it.

`subset` selects the meaning of an unranked item. In a "subset" row it may stand anywhere, and the ranks order
only the listed items. In a "top" row the ranks are true places, and the unranked items share those left free.
Tied items may come in any order. So, with b running over the sizes of the tie blocks:

    completions of a "top" row     product of b!,  where the unranked items are one more block
    completions of a "subset" row  product of b!,  times  m! / (number of listed items)!
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Bool, Int

from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, order_of, ranks_of
from rankmix.kernels.axes import Flag, Ranks, Scalar


def block_sizes(row: Ranks) -> Int[Array, " items"]:
    """How many items share each item's value."""
    if len(row) > ALL_PAIRS_ITEMS:
        return jnp.bincount(row, length=len(row) + 1)[row]
    return (row[:, None] == row[None, :]).sum(-1)


def place_labels(row: Ranks) -> Int[Array, " places"]:
    """For a "top" row: the stated rank of the block that covers each place, or 0 for a free place."""
    m = len(row)
    if m > ALL_PAIRS_ITEMS:
        places = np.arange(1, m + 1, dtype=row.dtype)
        size_by_rank = jnp.bincount(row, length=m + 1)
        latest_block = lax.cummax(jnp.where(size_by_rank[1:] > 0, places, 0))
        return jnp.where(places < latest_block + size_by_rank[latest_block], latest_block, 0)
    place = np.arange(1, m + 1)[:, None]
    covers = (row <= place) & (place < row + block_sizes(row))
    return jnp.where(covers, row, 0).max(-1)


def allowed_next(
    row: Ranks, subset: bool, placed: Bool[Array, "*sets items"], labels: Int[Array, " places"]
) -> Bool[Array, "*sets items"]:
    """Which items may take the next place after those `placed`. `labels` are the row's `place_labels`."""
    if subset:
        best_waiting = jnp.where(~placed & (row > 0), row, len(row)).min(-1, keepdims=True)
        return ~placed & (row <= best_waiting)
    next_place = jnp.minimum(placed.sum(-1, keepdims=True), len(row) - 1)
    return ~placed & (row == labels[next_place])


def is_completion(ranks: Ranks, row: Ranks, subset: bool) -> Flag:
    if subset:
        stated_ahead = (row[:, None] > 0) & (row[:, None] < row[None, :])
        behind = ranks[:, None] > ranks[None, :]
        return ~(stated_ahead & behind).any()
    return (place_labels(row)[ranks - 1] == row).all()


def complete_by(priority: Ranks, row: Ranks, subset: bool) -> Ranks:
    """The completion that follows the strict ranking `priority` wherever the row leaves a choice.

    A uniformly random priority gives a uniformly random completion. Items and places are each put in a
    queue, and the item with a given turn takes the place with that turn.
    """
    m = len(row)
    if subset:
        # The listed items share out the places that `priority` gives them. The others keep theirs.
        turn = _ranks_within(jnp.where(row > 0, row, m + 1), priority)
        listed_first = order_of(ranks_of(jnp.where(row > 0, 0, m) + priority))
        return priority[listed_first[turn - 1]]
    places_by_label = order_of(ranks_of(place_labels(row)))
    turn = _ranks_within(row, priority)
    return places_by_label[turn - 1] + 1


def _ranks_within(levels: Int[Array, " items"], priority: Ranks) -> Ranks:
    """The strict ranking by level, and within a level by the strict ranking `priority`."""
    if len(levels) > ALL_PAIRS_ITEMS:  # one key made of both would overflow past 46,000 items
        return ranks_of(levels[order_of(priority)])[priority - 1]
    return ranks_of(levels * (len(levels) + 1) + priority)


def log_completion_count(row: Ranks, subset: bool) -> Scalar:
    sizes = block_sizes(row)
    shares = gammaln(sizes + 1.0) / sizes  # each item carries an equal part of its block's log b!
    if subset:
        listed = row > 0
        return (shares * listed).sum() + gammaln(len(row) + 1.0) - gammaln(listed.sum() + 1.0)
    return shares.sum()
