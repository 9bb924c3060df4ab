"""Ways to build a random completion of a row, or the order of its presentation, one item at a time.

With a row that ranks nothing they are exact samplers. Each can also replay a given result, to find
the weight that it would have had: where `replay` is all zeros, a fresh one is drawn.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import choose, log_sum, order_of, sum_before
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.constraints import allowed_next, place_labels

_Index: TypeAlias = Int[Array, ""]


class _Filling(NamedTuple):
    ranks: Ranks  # 0 for the items still to come
    log_proposal: Scalar


def fill_places(
    key: Key, next_weights: Callable[[Ranks], Float[Array, " items"]], row: Ranks, subset: bool, replay: Ranks
) -> tuple[Ranks, Scalar]:
    """Fill the places from the top. Returns the ranking and the log probability of proposing it.

    `next_weights` maps the ranks given so far to each item's log weight for the next place.
    """
    m = len(row)
    labels = place_labels(row)
    items = np.arange(m, dtype=np.int32)

    def fill(state: _Filling, inputs: tuple[_Index, Scalar]) -> tuple[_Filling, None]:
        place, uniform = inputs
        allowed = allowed_next(row, subset, state.ranks > 0, labels)
        log_weights = jnp.where(allowed, next_weights(state.ranks), -jnp.inf)
        is_chosen = jnp.where(replay > 0, replay == place, items == choose(log_weights, uniform))
        log_chance = jnp.where(is_chosen, log_weights, 0).sum() - log_sum(log_weights)
        return _Filling(jnp.where(is_chosen, place, state.ranks), state.log_proposal + log_chance), None

    empty = _Filling(jnp.zeros(m, jnp.int32), jnp.zeros(()))
    filled, _ = lax.scan(fill, empty, (jnp.asarray(items + 1), jax.random.uniform(key, (m,))))
    return filled.ranks, filled.log_proposal


class _Ordering(NamedTuple):
    ranks: Ranks  # 0 for the items still to come
    log_products: Float[Array, " items"]  # of each item's factors against those still to come
    log_proposal: Scalar


def order_by_pairs(key: Key, log_factors: Float[Array, "items items"], replay: Ranks) -> tuple[Ranks, Scalar]:
    """An order that roughly follows the product of ``factors[a, b]`` over each a ahead of b.

    Each next item is drawn by its factors against those still to come. Returns the rank vector and the log
    probability of proposing it.
    """
    m = len(replay)
    items = np.arange(m, dtype=np.int32)

    def fill(state: _Ordering, inputs: tuple[_Index, Scalar]) -> tuple[_Ordering, None]:
        place, uniform = inputs
        log_weights = jnp.where(state.ranks > 0, -jnp.inf, state.log_products)
        replayed_item = (items * (replay == place)).sum()
        item = jnp.where(replay[0] > 0, replayed_item, choose(log_weights, uniform))
        log_chance = log_weights[item] - log_sum(log_weights)
        return _Ordering(
            ranks=jnp.where(items == item, place, state.ranks),
            log_products=state.log_products - log_factors.T[item],
            log_proposal=state.log_proposal + log_chance,
        ), None

    empty = _Ordering(jnp.zeros(m, jnp.int32), log_factors.sum(1), jnp.zeros(()))
    ordered, _ = lax.scan(fill, empty, (jnp.asarray(items + 1), jax.random.uniform(key, (m,))))
    return ordered.ranks, ordered.log_proposal


# An item's record has these fields. They lie in one array, so that one shift makes room in all of them.
_ITEM = 0
_LEVEL = 1  # its rank in the row, or 0 if it may stand anywhere
_REPLAYED = 2  # its rank in the ranking that is replayed
_PASSERS = 3  # how many items yet to come must pass it; present only with a `passing_cost`


class _Sequence(NamedTuple):
    records: Int[Array, "fields slots"]  # of the items inserted so far, best first, and then zeros
    log_weight: Scalar


class _Arrival(NamedTuple):
    n_inserted: _Index
    record: Int[Array, " fields"]
    uniform: Scalar


class _Passers(NamedTuple):
    """How many items yet to come must pass an item, once a newcomer has been inserted."""

    if_ahead: Int[Array, " slots"]  # for the item now in each slot, if it stays ahead of the newcomer
    if_behind: Int[Array, " slots"]  # the same, if it falls behind
    of_newcomer: Int[Array, " slots"]  # by the newcomer's slot
    total: Float[Array, " slots"]  # over all items, by the newcomer's slot, up to a constant


def insert_items(
    key: Key,
    slot_log_probs: Callable[[Int[Array, " slots"], _Index, _Index], Float[Array, " slots"]],
    presented: Int[Array, " items"],
    row: Ranks,
    subset: bool,
    replay: Ranks,
    passing_cost: Scalar | None = None,
) -> tuple[Ranks, Scalar]:
    """Insert the items `presented` in turn. Returns the ranking and its log importance weight.

    `slot_log_probs(sequence, item, count)` gives the model's log probability of each slot among the
    `count` items sorted so far. The row must have no gaps. If each item that a newcomer passes costs it
    `passing_cost`, the proposal looks ahead to the passing that the row will force on later items.
    """
    m = len(row)
    slots = np.arange(m, dtype=np.int32)

    def insert(sequence: _Sequence, arrival: _Arrival) -> tuple[_Sequence, None]:
        records = sequence.records
        newcomer = arrival.record
        first, last = _allowed_slots(records, arrival)
        log_probs = slot_log_probs(records[_ITEM], newcomer[_ITEM], arrival.n_inserted)
        log_probs = jnp.where((first <= slots) & (slots <= last), log_probs, -jnp.inf)

        future_cost = jnp.zeros(m)
        if passing_cost is not None:
            passers = _count_passers(records, arrival, last)
            future_cost = passing_cost * passers.total
        log_proposal = log_probs - future_cost

        replayed_slot = ((records[_REPLAYED] > 0) & (records[_REPLAYED] < newcomer[_REPLAYED])).sum()
        slot = jnp.where(newcomer[_REPLAYED] > 0, replayed_slot, choose(log_proposal, arrival.uniform))
        log_model_over_proposal = log_sum(log_proposal) + future_cost[slot]

        if passing_cost is not None:
            records = records.at[_PASSERS].set(jnp.where(slots < slot, passers.if_ahead, passers.if_behind))
            newcomer = newcomer.at[_PASSERS].set(passers.of_newcomer[slot])
        from_slot_on = jnp.where(slots == slot, newcomer[:, None], jnp.roll(records, 1, axis=1))
        records = jnp.where(slots < slot, records, from_slot_on)
        return _Sequence(records, sequence.log_weight + log_model_over_proposal), None

    arriving = _records(presented, row, subset, replay, count_passers=passing_cost is not None)
    arrivals = _Arrival(jnp.asarray(slots), arriving, jax.random.uniform(key, (m,)))
    empty = _Sequence(jnp.zeros(arriving.shape[::-1], jnp.int32), jnp.zeros(()))
    sequence, _ = lax.scan(insert, empty, arrivals)
    ranks = order_of(sequence.records[_ITEM] + 1) + 1  # inverting an order gives the ranks
    return ranks, sequence.log_weight


def _records(
    presented: Int[Array, " items"], row: Ranks, subset: bool, replay: Ranks, count_passers: bool
) -> Int[Array, "items fields"]:
    """Each item's record on arrival, in the order of presentation."""
    m = len(row)
    level_by_item = row if subset else jnp.where(row > 0, row, m + 1)
    levels = level_by_item[presented]
    fields = [presented, levels, replay[presented]]
    if count_passers:
        comes_later = np.arange(m)[:, None] < np.arange(m)
        fields.append((comes_later & (levels > 0) & (levels < levels[:, None])).sum(1))
    return jnp.stack(fields, axis=1).astype(jnp.int32)


def _allowed_slots(records: Int[Array, "fields slots"], arrival: _Arrival) -> tuple[_Index, _Index]:
    """The first and the last slot in which the newcomer agrees with the row."""
    levels = records[_LEVEL]
    level = arrival.record[_LEVEL]
    slots = np.arange(len(levels), dtype=np.int32)
    comparable = (levels > 0) & (level > 0)
    first = jnp.where(comparable & (levels < level), slots + 1, 0).max()
    last = jnp.where(comparable & (levels > level), slots, arrival.n_inserted).min()
    return first, last


def _count_passers(records: Int[Array, "fields slots"], arrival: _Arrival, last_slot: _Index) -> _Passers:
    """Whoever must pass an item must also pass all that stand behind it."""
    slots = np.arange(records.shape[1], dtype=np.int32)
    is_filled = slots < arrival.n_inserted
    own_passers = arrival.record[_PASSERS]
    # The newcomer is no longer to come, for the items that it has to pass.
    passed_now = (arrival.record[_LEVEL] > 0) & (slots >= last_slot) & is_filled
    if_ahead = records[_PASSERS] - passed_now
    added_if_behind = jnp.maximum(own_passers - if_ahead, 0) * is_filled
    of_newcomer = jnp.maximum(jnp.append(0, if_ahead[:-1]), own_passers)
    return _Passers(
        if_ahead=if_ahead,
        if_behind=jnp.maximum(if_ahead, own_passers),
        of_newcomer=of_newcomer,
        total=of_newcomer - sum_before(added_if_behind.astype(float)),
    )
