"""The subset recursion: a sum or maximum over all m! orderings in m * 2**(m - 1) steps.

An ordering is built one item at a time. Suppose that the log weight of placing item j next, step(S, j),
depends only on j and on the set S already placed. Then the ways to finish do not depend on the order within
S, and one number for each set stands for them all:

    rest(all items) = 0
    rest(S)         = combine over j not in S of  step(S, j) + rest(S + j)

    step          combine    rest(empty set)
    `pair_step`   `maximum`  the most agreement with pair counts, which a Kemeny median reaches
    `pair_step`   `log_sum`  the log normaliser of a density that is linear in the pairs
    `place_step`  `log_sum`  the log of a permanent

A step of minus infinity rules orderings out, which restricts the sum to the completions of a row.
`rest_table` computes rest, from the largest sets down. `walk` reads a ranking from it, from the empty set up.
A set is a bit mask, in which item j has the value 2**j.
"""

from collections.abc import Callable
from functools import cache
from math import ceil, comb
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.axes import Key, Ranks

MAX_ITEMS = 20  # the table has 2**m entries, and each further item doubles the work

# The sets of the commonest size fill this many batches, by the least number of items for which it holds.
# More batches waste less on padding the other sizes, but lengthen the loop.
_BATCHES_FROM_ITEMS = {0: 1, 6: 3, 12: 6}

# From masks of the placed items to the log weights of placing each item next.
Step: TypeAlias = Callable[[Bool[Array, "sets items"]], Float[Array, "sets items"]]
Combine: TypeAlias = Callable[[Float[Array, "sets items"]], Float[Array, " sets"]]
RestTable: TypeAlias = Float[Array, " all_sets"]


def rest_table(step: Step, m: int, combine: Combine = log_sum) -> RestTable:
    """For every set S, as a bit mask, the combined log weight of all ways to place the other items."""
    if m > MAX_ITEMS:
        raise ValueError(f"the subset recursion reaches {MAX_ITEMS} items, and there are {m}")
    bits = item_bits(m)
    all_items = 2**m - 1

    @jax.checkpoint  # a gradient recomputes the steps, and does not store them
    def rest_of(sets: Int[Array, " sets"], rest_after: Float[Array, "sets items"]) -> Float[Array, " sets"]:
        placed = (sets[:, None] & bits) > 0
        return combine(jnp.where(placed, -jnp.inf, step(placed) + rest_after))

    def fill_batch(table: RestTable, sets: Int[Array, " sets"]) -> tuple[RestTable, None]:
        with_next_item = (sets[:, None] | bits) & all_items  # the mask keeps padding within the table
        rest = rest_of(sets, table[with_next_item])
        return table.at[sets].set(rest, mode="drop"), None

    table, _ = lax.scan(fill_batch, jnp.zeros(2**m), jnp.asarray(_batches_of_sets(m)))
    return table


def walk(step: Step, table: RestTable, m: int, key: Key | None = None) -> Ranks:
    """A rank vector from a table: an exact draw from a `log_sum` table, or the best of a `maximum` one."""
    uniforms = None if key is None else jax.random.uniform(key, (m,))

    def place_next(n_placed: Int[Array, ""], ranks: Ranks) -> Ranks:
        log_weights = next_weights(step, table, ranks > 0)
        item = jnp.argmax(log_weights) if uniforms is None else choose(log_weights, uniforms[n_placed])
        return jnp.where(jnp.arange(m) == item, n_placed + 1, ranks).astype(jnp.int32)

    return lax.fori_loop(0, m, place_next, jnp.zeros(m, jnp.int32))


def next_weights(step: Step, table: RestTable, placed: Bool[Array, " items"]) -> Float[Array, " items"]:
    """The log weight of each next item together with everything that can follow it."""
    bits = item_bits(placed.shape[-1])
    placed_set = (placed * bits).sum(-1, keepdims=True)
    rest_after = table[placed_set | bits]
    return jnp.where(placed, -jnp.inf, step(placed[None])[0] + rest_after)


def best_ranking(step: Step, m: int) -> Ranks:
    """The ranking with the greatest sum of steps."""
    return walk(step, rest_table(step, m, maximum), m)


def draw_ranking(key: Key, step: Step, m: int) -> Ranks:
    """A ranking with probability proportional to the exponential of its sum of steps."""
    return walk(step, rest_table(step, m), m, key)


def pair_step(ahead: Float[Array, "items items"]) -> Step:
    """Placing j gains ``ahead[j, l]`` for each item l that is still unplaced."""
    return lambda placed: (~placed).astype(ahead.dtype) @ ahead.T


def place_step(gain: Float[Array, "items places"]) -> Step:
    """Placing j at place p, from 0, gains ``gain[j, p]``. The sum over orderings is a permanent."""
    last_place = len(gain) - 1
    return lambda placed: gain.T[jnp.minimum(placed.sum(-1), last_place)]


def maximum(values: Float[Array, "sets items"]) -> Float[Array, " sets"]:
    return values.max(-1)


def item_bits(m: int) -> Int[np.ndarray, " items"]:
    """Each item's value in a bit mask."""
    return (1 << np.arange(m)).astype(np.int32)


@cache
def _batches_of_sets(m: int) -> Int[np.ndarray, "batches sets"]:
    """All proper subsets, largest first, in batches of one width that never mix sizes.

    One loop over equal batches compiles in a time that does not grow with m. Padding is out of range.
    """
    n_batches = max(count for least_items, count in _BATCHES_FROM_ITEMS.items() if m >= least_items)
    width = ceil(comb(m, m // 2) / n_batches)
    all_sets = np.arange(2**m, dtype=np.int32)
    sizes = np.bitwise_count(all_sets)
    padded = []
    for size in reversed(range(m)):
        sets = all_sets[sizes == size]
        padded.append(np.pad(sets, (0, -len(sets) % width), constant_values=2**m))
    return np.concatenate(padded).reshape(-1, width)
