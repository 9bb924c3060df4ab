"""Local changes to a ranking, for searches and Metropolis steps. Places count from 1.

`climb_pairs` and `gibbs_pairs` serve a score that is linear in the pairs:

    score = sum over the pairs with a ahead of b of  margin[a, b],  where margin[b, a] = -margin[a, b]

Moving one item changes only its own pairs, so one running sum gives the score at all its places.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import choose, order_of, sum_before
from rankmix.kernels.axes import Flag, Key, Ranks, Scalar

SHORT_MOVES_PER_ITEM = 10  # so many from the start of `move_list` are about all by up to four places
_LAST_RESORT = -50.0  # the log weight of an option that is in effect drawn only where there is no other
_ROUNDING = 1e-12  # an item stays unless a move gains this share of the largest margin
_MOVE_KINDS = 4  # between two places: an insertion or a swap, from either end


class Move(NamedTuple):
    source: Int[Array, ""]
    target: Int[Array, ""]
    swaps: Flag  # if false, the item is taken out and put back at the target


class _Chain(NamedTuple):
    ranks: Ranks
    log_density: Scalar


class _Climb(NamedTuple):
    ranks: Ranks
    previous: Ranks
    n_sweeps: Int[Array, ""]


def apply_move(ranks: Ranks, move: Move) -> Ranks:
    source, target, swaps = move
    steps_up = (source < ranks) & (ranks <= target)
    steps_down = (target <= ranks) & (ranks < source)
    after_insertion = ranks - steps_up + steps_down
    after_swap = jnp.where(ranks == target, source, ranks)
    others = jnp.where(swaps, after_swap, after_insertion)
    return jnp.where(ranks == source, target, others).astype(ranks.dtype)


@cache
def move_list(m: int, limit: int) -> Int[np.ndarray, "moves 3"]:
    """Up to `limit` moves as (source, target, swaps) rows, shortest first."""
    moves = []
    for span in range(1, m):
        for low in range(1, m - span + 1):
            high = low + span
            moves.append((low, high, True))
            if span > 1:  # between neighbours, an insertion is the swap
                moves.append((low, high, False))
                moves.append((high, low, False))
        if len(moves) >= limit:
            break
    return np.array(moves[:limit], np.int32)


def random_move(uniforms: Float[Array, " uniforms"], m: int) -> Move:
    """A move from two uniform numbers, as likely as its reverse. Short moves are the commonest."""
    span = jnp.clip((m ** uniforms[0]).astype(jnp.int32), 1, m - 1)
    # One draw picks both the lower place and the kind of move.
    n_lows = m - span
    draw = jnp.minimum((uniforms[1] * _MOVE_KINDS * n_lows).astype(jnp.int32), _MOVE_KINDS * n_lows - 1)
    low = draw // _MOVE_KINDS + 1
    from_low = draw % 2
    return Move(
        source=low + span * (1 - from_low), target=low + span * from_low, swaps=draw % _MOVE_KINDS > 1
    )


def random_swap_within(uniforms: Float[Array, " uniforms"], labels: Int[Array, " places"]) -> Move:
    """A swap of two places with the same label, favouring close ones. It does not depend on the ranking."""
    has_partner = (labels[:, None] == labels[None, :]).sum(-1) > 1
    source = choose(jnp.where(has_partner, 0.0, _LAST_RESORT), uniforms[0])
    gap = jnp.abs(np.arange(len(labels)) - source)
    log_nearness = jnp.where(gap == 0, _LAST_RESORT, -jnp.log(jnp.maximum(gap, 1)))
    target = choose(jnp.where(labels == labels[source], log_nearness, -jnp.inf), uniforms[1])
    return Move(source + 1, target + 1, swaps=jnp.asarray(True))


def metropolis(key: Key, ranks: Ranks, log_density: Callable[[Ranks], Scalar], steps: int) -> Ranks:
    """Random moves that leave a density over rankings invariant."""

    def attempt(chain: _Chain, uniforms: Float[Array, "3"]) -> tuple[_Chain, None]:
        moved = apply_move(chain.ranks, random_move(uniforms, len(ranks)))
        # The first pass only scores the start, so that the density is compiled once.
        candidate = jnp.where(chain.log_density == -jnp.inf, chain.ranks, moved)
        candidate_density = log_density(candidate)
        accept = jnp.log(uniforms[2]) < candidate_density - chain.log_density
        return _Chain(
            ranks=jnp.where(accept, candidate, chain.ranks),
            log_density=jnp.where(accept, candidate_density, chain.log_density),
        ), None

    unscored = _Chain(ranks, jnp.asarray(-jnp.inf))
    chain, _ = lax.scan(attempt, unscored, jax.random.uniform(key, (steps + 1, 3)))
    return chain.ranks


def climb_pairs(ranks: Ranks, margin: Float[Array, "items items"], sweeps: Int[Array, ""] | int) -> Ranks:
    """Move each item to its best place in turn, until no move helps or the sweeps are spent."""
    bonus_for_staying = _ROUNDING * jnp.abs(margin).max()

    def relocate(item: Int[Array, ""], current: Ranks) -> Ranks:
        gains = _reinsertion_gains(current, margin, item)
        best_place = jnp.argmax(gains.at[current[item] - 1].add(bonus_for_staying)) + 1
        return _reinserted(current, item, best_place)

    def sweep(climb: _Climb) -> _Climb:
        swept = lax.fori_loop(0, len(ranks), relocate, climb.ranks)
        return _Climb(swept, climb.ranks, climb.n_sweeps + 1)

    def goes_on(climb: _Climb) -> Flag:
        return (climb.ranks != climb.previous).any() & (climb.n_sweeps < sweeps)

    start = _Climb(ranks, previous=jnp.zeros_like(ranks), n_sweeps=jnp.asarray(0))
    return lax.while_loop(goes_on, sweep, start).ranks


def gibbs_pairs(key: Key, ranks: Ranks, margin: Float[Array, "items items"], steps: int) -> Ranks:
    """Redraw the places of random items, leaving the density exp(score) invariant."""
    m = len(ranks)

    def relocate(current: Ranks, uniforms: Float[Array, "2"]) -> tuple[Ranks, None]:
        item = jnp.minimum((uniforms[0] * m).astype(jnp.int32), m - 1)
        place = choose(_reinsertion_gains(current, margin, item), uniforms[1]) + 1
        return _reinserted(current, item, place), None

    redrawn, _ = lax.scan(relocate, ranks, jax.random.uniform(key, (steps, 2)))
    return redrawn


def _reinserted(ranks: Ranks, item: Int[Array, ""], place: Int[Array, ""]) -> Ranks:
    return apply_move(ranks, Move(ranks[item], place, swaps=jnp.asarray(False)))


def _reinsertion_gains(
    ranks: Ranks, margin: Float[Array, "items items"], item: Int[Array, ""]
) -> Float[Array, " places"]:
    """The score with an item at each place, less the score with it first."""
    margin_by_place = margin[item][order_of(ranks)]
    # An item that moves down also falls behind the one that now holds the place.
    moves_down = np.arange(1, len(ranks) + 1) > ranks[item]
    margin_over_those_ahead = sum_before(margin_by_place) + margin_by_place * moves_down
    return -2 * margin_over_those_ahead
