"""Mallows under Spearman's footrule: the sum over items of |rank - rank in the centre|.

Let item i and place i arrive together, for i = 1, ..., m, with items named by the centre. After each arrival
some items still wait for a place, and as many places for an item. The distance is twice the number of waiting
items, summed over the arrivals. So Z, and an exact draw, follow from a recursion over that number.
"""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.models.bases.displacement import DisplacementFamily
from rankmix.models.parameters import Params

_USUAL_ITEMS = 10  # with more, starts are more concentrated
_LOG_NEVER = -1e9  # finite, so that a choice among no options is still defined


class _Arrival(IntEnum):
    """What can happen to the new item and the new place."""

    MATCH = 0  # they take each other
    ITEM_SETTLES = 1  # the item takes an earlier free place
    PLACE_FILLS = 2  # an earlier item takes the place
    BOTH = 3
    NEITHER = 4


def _arrival_log_weights(
    theta: Scalar, n_waiting: Int[Array, "*states"], log_rest: Float[Array, " waiting"]
) -> Float[Array, "*states 5"]:
    """The weight of each `_Arrival` with all that can follow it, given `log_rest` by the number waiting."""
    change = np.array([0, 0, 0, -1, 1])
    n_choices_among_waiting = np.array([0, 1, 1, 2, 0])
    after = n_waiting[..., None] + change
    log_ways = jnp.log(n_waiting[..., None].astype(float) ** n_choices_among_waiting)
    is_possible = (after >= 0) & (after < len(log_rest))
    log_weights = log_ways - 2 * theta * after + log_rest[jnp.where(is_possible, after, 0)]
    return jnp.where(is_possible, log_weights, -jnp.inf)


def _log_rest(theta: Scalar, m: int) -> tuple[Float[Array, " waiting"], Float[Array, "arrivals waiting"]]:
    """The log weight of finishing from each number of waiting items: at the start, and after each arrival."""
    n_waiting = jnp.arange(m // 2 + 1)

    def one_earlier(log_rest: Array, _: None) -> tuple[Array, Array]:
        return log_sum(_arrival_log_weights(theta, n_waiting, log_rest)), log_rest

    at_end = jnp.where(n_waiting == 0, jnp.zeros_like(theta), -jnp.inf)
    return lax.scan(one_earlier, at_end, None, length=m, reverse=True)


class Footrule(DisplacementFamily):
    name = "footrule"

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return np.abs(shift)

    def typical_theta(self, m: int) -> float:
        """1 / the distance's standard deviation at theta = 0, times sqrt(m / 10) past 10 items."""
        return float(np.sqrt(45 * max(1, m / _USUAL_ITEMS) / ((m + 1) * (2 * m * m + 7))))

    def log_z(self, theta: Scalar, m: int) -> Scalar:
        at_start, _ = _log_rest(theta, m)
        return at_start[0]

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        m = len(center)
        index = np.arange(m, dtype=np.int32)

        def arrive(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
            ranks, is_filled = state
            new, log_rest, (for_arrival, for_item, for_place) = inputs
            is_waiting = (index < new) & (ranks == 0)
            is_free = (index < new) & ~is_filled
            arrival = choose(_arrival_log_weights(params["theta"], is_waiting.sum(), log_rest), for_arrival)
            earlier_item = choose(jnp.where(is_waiting, 0.0, _LOG_NEVER), for_item)
            earlier_place = choose(jnp.where(is_free, 0.0, _LOG_NEVER), for_place)
            place = jnp.where(arrival == _Arrival.MATCH, new, earlier_place)
            item_settles = (arrival <= _Arrival.ITEM_SETTLES) | (arrival == _Arrival.BOTH)
            place_fills = (arrival == _Arrival.PLACE_FILLS) | (arrival == _Arrival.BOTH)
            ranks = jnp.where(item_settles & (index == new), place + 1, ranks)
            ranks = jnp.where(place_fills & (index == earlier_item), new + 1, ranks)
            is_filled |= (item_settles & (index == place)) | (place_fills & (index == new))
            return (ranks, is_filled), None

        _, after_each = _log_rest(params["theta"], m)
        inputs = (jnp.asarray(index), after_each, jax.random.uniform(key, (m, 3)))
        (ranks, _), _ = lax.scan(arrive, (jnp.zeros(m, jnp.int32), jnp.zeros(m, bool)), inputs)
        return ranks[center - 1]
