"""Local changes to a ranking, for searches and Metropolis steps. Places count from 1."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import choose, order_of, sum_before


class Move(NamedTuple):
    source: Array
    target: Array
    swaps: Array  # if false, the item is taken out and put back at the target


def apply_move(ranks: Array, move: Move) -> Array:
    source, target, swaps = move
    shifted = ranks - ((source < ranks) & (ranks <= target)) + ((target <= ranks) & (ranks < source))
    others = jnp.where(swaps, jnp.where(ranks == target, source, ranks), shifted)
    return jnp.where(ranks == source, target, others).astype(ranks.dtype)


@cache
def move_list(m: int, limit: int) -> np.ndarray:
    """Up to `limit` moves as (source, target, swaps) rows, shortest first."""
    moves: list[tuple[int, int, int]] = []
    for span in range(1, m):
        for place in range(1, m - span + 1):
            moves.append((place, place + span, 1))
            if span > 1:
                moves += [(place, place + span, 0), (place + span, place, 0)]
        if len(moves) >= limit:
            break
    return np.array(moves[:limit], np.int32)


def random_move(uniforms: Array, m: int) -> Move:
    """A move from two uniform numbers, as likely as its reverse. Short moves are the commonest."""
    span = jnp.clip((m ** uniforms[0]).astype(jnp.int32), 1, m - 1)
    draw = jnp.minimum((uniforms[1] * 4 * (m - span)).astype(jnp.int32), 4 * (m - span) - 1)
    low, forward = draw // 4 + 1, draw % 2
    return Move(low + span * (1 - forward), low + span * forward, draw % 4 > 1)


def random_swap_within(uniforms: Array, labels: Array) -> Move:
    """A swap of two places with the same label, favouring close ones. It does not depend on the ranking."""
    m = len(labels)
    has_partner = (labels[:, None] == labels[None, :]).sum(-1) > 1
    source = choose(jnp.where(has_partner, 0.0, -50.0), uniforms[0])
    gap = jnp.abs(np.arange(m) - source)
    nearness = jnp.where(gap == 0, -50.0, -jnp.log(jnp.maximum(gap, 1)))
    target = choose(jnp.where(labels == labels[source], nearness, -jnp.inf), uniforms[1])
    return Move(source + 1, target + 1, jnp.asarray(True))


def metropolis(key: Array, ranks: Array, log_density: Callable[[Array], Array], steps: int) -> Array:
    """Random moves that leave a density over rankings invariant."""

    def attempt(state: tuple[Array, Array], uniforms: Array) -> tuple[tuple[Array, Array], None]:
        current, value = state
        # The first pass only scores the start, so that the density is compiled once.
        moved = apply_move(current, random_move(uniforms, len(ranks)))
        candidate = jnp.where(value == -jnp.inf, current, moved)
        score = log_density(candidate)
        accept = jnp.log(uniforms[2]) < score - value
        return (jnp.where(accept, candidate, current), jnp.where(accept, score, value)), None

    return lax.scan(attempt, (ranks, jnp.asarray(-jnp.inf)), jax.random.uniform(key, (steps + 1, 3)))[0][0]


def _reinsertion_gains(ranks: Array, margin: Array, item: Array) -> Array:
    """The gain of putting an item at each place, where a ahead of b gains margin[a, b] = -margin[b, a]."""
    against = margin[item][order_of(ranks)]
    ahead = sum_before(against) + against * (np.arange(1, len(ranks) + 1) > ranks[item])
    return -2 * ahead


def climb_pairs(ranks: Array, margin: Array, sweeps: Array | int) -> Array:
    """Move each item to its best place in turn, until no move helps or the sweeps are spent."""
    slack = 1e-12 * jnp.abs(margin).max()

    def relocate(item: Array, current: Array) -> Array:
        gains = _reinsertion_gains(current, margin, item)
        best = jnp.argmax(gains.at[current[item] - 1].add(slack))
        return apply_move(current, Move(current[item], best + 1, jnp.asarray(False)))

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return lax.fori_loop(0, len(ranks), relocate, state[0]), state[0], state[2] + 1

    start = (ranks, jnp.zeros_like(ranks), jnp.asarray(0))
    return lax.while_loop(lambda state: (state[0] != state[1]).any() & (state[2] < sweeps), sweep, start)[0]


def gibbs_pairs(key: Array, ranks: Array, margin: Array, steps: int) -> Array:
    """Redraw the places of random items, leaving exp(sum of margins over ordered pairs) invariant."""
    m = len(ranks)

    def relocate(current: Array, uniforms: Array) -> tuple[Array, None]:
        item = jnp.minimum((uniforms[0] * m).astype(jnp.int32), m - 1)
        place = choose(_reinsertion_gains(current, margin, item), uniforms[1]) + 1
        return apply_move(current, Move(current[item], place, jnp.asarray(False))), None

    return lax.scan(relocate, ranks, jax.random.uniform(key, (steps, 2)))[0]
