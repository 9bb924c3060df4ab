"""Single rankings that agree with one partial order: proposals, local moves and a greedy choice.

An order is a transitive table, in which `ahead[a, b]` says that a must come before b.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from rankmix.kernels.arrays import choose_by_weight
from rankmix.kernels.axes import Flag, Key, Ranks, Scalar
from rankmix.kernels.moves import Move, apply_move, random_move

Order: TypeAlias = Bool[Array, "items items"]

_LEAST_CHANCE = 1e-100  # relative to the likeliest item's, so that every extension can be proposed


class _Filling(NamedTuple):
    ranks: Ranks  # 0 for the items still to come
    n_awaited: Int[Array, " items"]  # how many of those must be ahead of each item
    log_proposal: Scalar


def is_extension(ranks: Ranks, ahead: Order) -> Flag:
    return ~(ahead & (ranks[:, None] > ranks[None, :])).any()


def draw_extension(
    key: Key,
    next_weights: Callable[[Bool[Array, " items"]], Float[Array, " items"]],
    ahead: Order,
    replay: Ranks,
) -> tuple[Ranks, Scalar]:
    """Fill the places from the top. Returns the ranking and the log probability of proposing it.

    `next_weights` gives each item's log weight for the next place, were there no order to agree with. A free
    item also gets the weights of all that wait for it. For Plackett-Luce that is the exact conditional
    distribution wherever the order is a forest. Unless `replay` is all zeros, that ranking is followed.
    """
    m = len(ahead)
    items = np.arange(m, dtype=np.int32)
    leads_to = (ahead | np.eye(m, dtype=bool)).astype(float)

    def fill(state: _Filling, inputs: tuple[Array, Scalar]) -> tuple[_Filling, None]:
        place, uniform = inputs
        placed = state.ranks > 0
        log_weights = jnp.where(placed, -jnp.inf, next_weights(placed))
        own = jnp.exp(log_weights - log_weights.max()) + _LEAST_CHANCE
        weights = jnp.where(placed | (state.n_awaited > 0), 0, leads_to @ own)
        replayed_item = (items * (replay == place)).sum()
        item = jnp.where(replay[0] > 0, replayed_item, choose_by_weight(weights, uniform))
        return _Filling(
            ranks=jnp.where(items == item, place, state.ranks),
            n_awaited=state.n_awaited - ahead[item],
            log_proposal=state.log_proposal + jnp.log(weights[item] / weights.sum()),
        ), None

    empty = _Filling(jnp.zeros(m, jnp.int32), ahead.sum(0, dtype=jnp.int32), jnp.zeros(()))
    filled, _ = lax.scan(fill, empty, (jnp.asarray(items + 1), jax.random.uniform(key, (m,))))
    return filled.ranks, filled.log_proposal


def extend_by(priority: Ranks, ahead: Order) -> Ranks:
    """The extension in which each place goes to the free item that the strict `priority` prefers."""
    m = len(ahead)

    def fill(n_placed: Int[Array, ""], ranks: Ranks) -> Ranks:
        item = jnp.where(_are_free(ahead, ranks > 0), priority, m + 1).argmin()
        return jnp.where(np.arange(m) == item, n_placed + 1, ranks).astype(jnp.int32)

    return lax.fori_loop(0, m, fill, jnp.zeros(m, jnp.int32))


def moved_extension(uniforms: Float[Array, " uniforms"], ahead: Order, ranks: Ranks) -> Ranks:
    """A nearby extension from two uniform numbers, as likely to be reached as to lead back.

    Half of the moves are those of any ranking, which a strong order mostly rules out. The others put one
    item anywhere between the last that must be ahead of it and the first that must be behind.
    """
    m = len(ranks)
    is_general = uniforms[0] < 0.5
    first_uniform = 2 * uniforms[0] % 1
    general = apply_move(ranks, random_move(jnp.stack([first_uniform, uniforms[1]]), m))

    item = (first_uniform * m).astype(jnp.int32)
    earliest = jnp.where(ahead[:, item], ranks, 0).max() + 1
    latest = jnp.where(ahead[item], ranks, m + 1).min() - 1
    target = earliest + (uniforms[1] * (latest - earliest + 1)).astype(jnp.int32)
    within_reach = apply_move(ranks, Move(ranks[item], target, swaps=jnp.asarray(False)))
    return jnp.where(is_general, jnp.where(is_extension(general, ahead), general, ranks), within_reach)


def _are_free(ahead: Order, placed: Bool[Array, " items"]) -> Bool[Array, " items"]:
    """Whether each item is unplaced, and waits for no other."""
    return ~placed & ~(ahead & ~placed[:, None]).any(0)
