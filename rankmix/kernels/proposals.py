"""Ways to build a random completion of a row, or the order of its presentation, one item at a time.

With a row that ranks nothing they are exact samplers. Each can also replay a given result, to find
the weight that it would have had: where `replay` is all zeros, a fresh one is drawn.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import choose, log_sum, order_of, sum_before
from rankmix.kernels.constraints import allowed_next, place_labels


def fill_places(
    key: Array, next_weights: Callable[[Array], Array], row: Array, subset: bool, replay: Array
) -> tuple[Array, Array]:
    """Fill the places from the top. Returns the ranking and the log probability of proposing it.

    `next_weights` maps the ranks given so far to each item's log weight for the next place.
    """
    m, labels = len(row), place_labels(row)
    items = np.arange(m, dtype=np.int32)

    def fill(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (ranks, log_proposal), (place, uniform) = state, inputs
        weights = jnp.where(allowed_next(row, subset, ranks > 0, labels), next_weights(ranks), -jnp.inf)
        chosen = jnp.where(replay > 0, replay == place, items == choose(weights, uniform))
        log_proposal += jnp.where(chosen, weights, 0).sum() - log_sum(weights)
        return (jnp.where(chosen, place, ranks), log_proposal), None

    start = (jnp.zeros(m, jnp.int32), jnp.zeros(()))
    return lax.scan(fill, start, (jnp.asarray(items + 1), jax.random.uniform(key, (m,))))[0]


def order_by_pairs(key: Array, log_factors: Array, replay: Array) -> tuple[Array, Array]:
    """An order that roughly follows the product of ``factors[a, b]`` over each a ahead of b.

    Each next item is drawn by its factors against those still to come. Returns the rank vector and the log
    probability of proposing it.
    """
    m = len(replay)
    items = np.arange(m, dtype=np.int32)

    def fill(state: tuple, inputs: tuple) -> tuple[tuple, None]:
        (ranks, totals, log_proposal), (place, uniform) = state, inputs
        weights = jnp.where(ranks > 0, -jnp.inf, totals)
        item = jnp.where(replay[0] > 0, (items * (replay == place)).sum(), choose(weights, uniform))
        log_proposal += weights[item] - log_sum(weights)
        return (jnp.where(items == item, place, ranks), totals - log_factors.T[item], log_proposal), None

    start = (jnp.zeros(m, jnp.int32), log_factors.sum(1), jnp.zeros(()))
    ranks, _, log_proposal = lax.scan(fill, start, (items + 1, jax.random.uniform(key, (m,))))[0]
    return ranks, log_proposal


def insert_items(
    key: Array,
    slot_log_probs: Callable[[Array, Array, Array], Array],
    presented: Array,
    row: Array,
    subset: bool,
    replay: Array,
    passing_cost: Array | None = None,
) -> tuple[Array, Array]:
    """Insert the items `presented` in turn. Returns the ranking and its log importance weight.

    `slot_log_probs(sequence, item, count)` gives the model's log probability of each slot among the
    `count` items sorted so far. The row must have no gaps. If each item that a newcomer passes costs it
    `passing_cost`, the proposal looks ahead to the passing that the row will force on later items.
    """
    m = len(row)
    slots = np.arange(m, dtype=np.int32)
    levels = (row if subset else jnp.where(row > 0, row, m + 1))[presented]

    def insert(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        (columns, log_weight), (count, new, uniform) = state, inputs
        (sequence, level_at, replay_at), (item, level, replayed) = columns[:3], new[:3]
        comparable = (level_at > 0) & (level > 0)
        first = jnp.where(comparable & (level_at < level), slots + 1, 0).max()
        last = jnp.where(comparable & (level_at > level), slots, count).min()
        log_probs = jnp.where(
            (first <= slots) & (slots <= last), slot_log_probs(sequence, item, count), -jnp.inf
        )
        foreseen = jnp.zeros(m)
        if passing_cost is not None:
            # The last row of `columns`: how many items yet to come must pass the item in each slot.
            passers = columns[3] - ((level > 0) & (slots >= last) & (slots < count))
            added = jnp.maximum(new[3] - passers, 0) * (slots < count)
            own = jnp.maximum(jnp.append(0, passers[:-1]), new[3])
            foreseen = passing_cost * (own - sum_before(added.astype(float)))
        drawn = choose(log_probs - foreseen, uniform)
        slot = jnp.where(replayed > 0, ((replay_at > 0) & (replay_at < replayed)).sum(), drawn)
        if passing_cost is not None:
            columns = columns.at[3].set(jnp.where(slots < slot, passers, jnp.maximum(passers, new[3])))
            new = new.at[3].set(own[slot])
        shifted = jnp.where(slots == slot, new[:, None], jnp.roll(columns, 1, axis=1))
        log_weight += log_sum(log_probs - foreseen) + foreseen[slot]
        return (jnp.where(slots < slot, columns, shifted), log_weight), None

    fields = [presented, levels, replay[presented]]
    if passing_cost is not None:
        fields.append(((slots[:, None] < slots) & (levels > 0) & (levels < levels[:, None])).sum(1))
    start = (jnp.zeros((len(fields), m), jnp.int32), jnp.zeros(()))
    inputs = (jnp.asarray(slots), jnp.stack(fields, axis=1).astype(jnp.int32), jax.random.uniform(key, (m,)))
    (columns, log_weight), _ = lax.scan(insert, start, inputs)
    return order_of(columns[0] + 1) + 1, log_weight
