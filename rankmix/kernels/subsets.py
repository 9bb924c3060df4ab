"""The subset recursion: a sum or maximum over all m! orderings in m * 2**(m - 1) steps.

An ordering is built one item at a time. Where the log weight of adding item j depends only on j and on
the set S already placed, ``rest(S) = combine over j of step(S, j) + rest(S + j)``.
"""

from collections.abc import Callable
from functools import cache
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import choose, log_sum

MAX_ITEMS = 20

# Maps a (sets, m) mask of placed items to the (sets, m) log weights of adding each item next.
Step = Callable[[Array], Array]
Combine = Callable[[Array], Array]


def maximum(values: Array) -> Array:
    return values.max(-1)


@cache
def _schedule(m: int) -> np.ndarray:
    """All proper subsets, largest first, in rows of one width that never mix sizes.

    One loop over equal rows compiles in a time that does not grow with m. Padding is out of range.
    """
    sets = np.arange(2**m, dtype=np.int32)
    sizes = np.bitwise_count(sets)
    widest = comb(m, m // 2)
    width = -(-widest // (1 if m < 6 else 3 if m < 12 else 6))
    levels = [sets[sizes == size] for size in range(m - 1, -1, -1)]
    padded = [np.pad(level, (0, -len(level) % width), constant_values=2**m) for level in levels]
    return np.concatenate(padded).reshape(-1, width)


def item_bits(m: int) -> np.ndarray:
    return (1 << np.arange(m)).astype(np.int32)


def rest_table(step: Step, m: int, combine: Combine = log_sum) -> Array:
    """For every set S, as a bit mask, the combined log weight of all ways to place the other items."""
    if m > MAX_ITEMS:
        raise ValueError(f"the subset recursion reaches {MAX_ITEMS} items, and there are {m}")
    bits = item_bits(m)

    @jax.checkpoint
    def fill(sets: Array, ahead: Array) -> Array:
        placed = (sets[:, None] & bits) > 0
        return combine(jnp.where(placed, -jnp.inf, step(placed) + ahead))

    def advance(table: Array, sets: Array) -> tuple[Array, None]:
        ahead = table[(sets[:, None] | bits) & (2**m - 1)]
        return table.at[sets].set(fill(sets, ahead), mode="drop"), None

    return lax.scan(advance, jnp.zeros(2**m), jnp.asarray(_schedule(m)))[0]


def next_weights(step: Step, table: Array, placed: Array) -> Array:
    """The log weight of each next item together with everything that can follow it."""
    bits = item_bits(placed.shape[-1])
    ahead = table[(placed * bits).sum(-1, keepdims=True) | bits]
    return jnp.where(placed, -jnp.inf, step(placed[None])[0] + ahead)


def walk(step: Step, table: Array, m: int, key: Array | None = None) -> Array:
    """A rank vector from a table: an exact draw from a `log_sum` table, or the best of a `maximum` one."""
    uniforms = jnp.zeros(m) if key is None else jax.random.uniform(key, (m,))

    def place(rank: Array, ranks: Array) -> Array:
        weights = next_weights(step, table, ranks > 0)
        item = jnp.argmax(weights) if key is None else choose(weights, uniforms[rank])
        return jnp.where(jnp.arange(m) == item, rank + 1, ranks).astype(jnp.int32)

    return lax.fori_loop(0, m, place, jnp.zeros(m, jnp.int32))


def pair_step(ahead: Array) -> Step:
    """Placing j gains ``ahead[j, l]`` for each item l that is still unplaced."""
    return lambda placed: (~placed).astype(ahead.dtype) @ ahead.T


def place_step(gain: Array) -> Step:
    """Placing j at place p, from 0, gains ``gain[j, p]``. The sum over orderings is a permanent."""
    return lambda placed: gain.T[jnp.minimum(placed.sum(-1), len(gain) - 1)]


def best_ranking(step: Step, m: int) -> Array:
    return walk(step, rest_table(step, m, maximum), m)


def draw_ranking(key: Array, step: Step, m: int) -> Array:
    return walk(step, rest_table(step, m), m, key)
