"""Rankings near a weighted Kemeny median, in JAX: the candidates for CCA's centre update.

Let a ranking give the pair (a, b) the sign c[a, b]: 1 if a is ahead, -1 if b is, 0 if they tie. Up to a
constant, the weighted sum of its distances to the rows is

    sum over pairs of  order[a, b] * c[a, b] + tie[a, b] * |c[a, b]|

where `order` is the weight of the rows with b ahead less that of those with a ahead, and `tie` is the weight
of those that tie the pair. Moving one item changes only its own pairs, so all its moves are one product.

Moves are made on the scale of doubled ranks. Position 2r ties an item with those of rank r, and position
2r - 1 is just ahead of them. `ranks_from_keys` turns such positions back into ranks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.axes import Ranks
from rankmix.kernels.pair_signs import pair_matrix

N_CANDIDATES = 48  # the most rankings offered for one centre; each costs a pass over the rows


class _Costs(NamedTuple):
    """The two matrices of the sum above, or one item's row of each."""

    order: Float[Array, "*moved items"]
    tie: Float[Array, "*moved items"] | None  # None where centres are strict, which makes this term constant

    def of_item(self, item: Int[Array, ""]) -> "_Costs":
        return _Costs(self.order[item], None if self.tie is None else self.tie[item])


def ranks_from_keys(keys: Int[Array, " items"]) -> Ranks:
    """The rank vector that sorts by rising keys; equal keys tie."""
    return 1 + (keys[:, None] > keys).sum(axis=1, dtype=keys.dtype)


def near_median(
    term_totals: Float[Array, " codes"], center: Ranks, ties: bool
) -> Int[Array, "candidates items"]:
    """Move a centre towards the median. Return where it arrives and its cheapest neighbours, as keys.

    `term_totals` lists `order` by pair, and then `tie` if the centre may have ties.
    """
    m = len(center)
    n_pairs = m * (m - 1) // 2
    costs = _Costs(
        order=pair_matrix(term_totals[:n_pairs], m),
        tie=jnp.abs(pair_matrix(term_totals[n_pairs:], m)) if ties else None,
    )
    ranks = _place_each_item(costs, center)
    return jnp.concatenate([2 * ranks[None], _cheapest_neighbours(costs, ranks)])


def _position_costs(costs: _Costs, ranks: Ranks) -> Float[Array, "*moved positions"]:
    """What an item would pay at each position, and infinity at those that are not offered."""
    last_position = 2 * len(ranks) + 1
    positions = np.arange(last_position + 1, dtype=np.int32)
    signs = jnp.sign(2 * ranks[:, None] - positions).astype("float32")
    at_or_before_block = ((positions + 1) // 2 == ranks[:, None]).any(axis=0)
    offered = at_or_before_block | (positions == last_position)
    paid = costs.order @ signs
    if costs.tie is None:
        offered &= positions % 2 == 1
    else:
        paid += costs.tie @ jnp.abs(signs)
    return jnp.where(offered, paid, jnp.inf)


def _place_each_item(costs: _Costs, start: Ranks) -> Ranks:
    """Give each item in turn its cheapest position."""
    items = np.arange(len(start))

    def place(item: Int[Array, ""], ranks: Ranks) -> Ranks:
        position = _position_costs(costs.of_item(item), ranks).argmin().astype(ranks.dtype)
        return ranks_from_keys(jnp.where(items == item, position, 2 * ranks))

    return lax.fori_loop(0, len(start), place, start)


def _cheapest_neighbours(costs: _Costs, ranks: Ranks) -> Int[Array, "neighbours items"]:
    """The keys after each of the cheapest moves of one item. Where moves run out, the ranking repeats."""
    m = len(ranks)
    n_positions = 2 * m + 2
    signs = jnp.sign(ranks - ranks[:, None])
    paid_now = costs.order * signs
    if costs.tie is not None:
        paid_now += costs.tie * jnp.abs(signs)
    extra_cost = _position_costs(costs, ranks) - paid_now.sum(axis=1, keepdims=True)

    # Stepping just ahead of itself, or just behind, changes nothing for an item that is not tied.
    beside_itself = jnp.abs(np.arange(n_positions) - 2 * ranks[:, None]) <= 1
    is_untied = (signs == 0).sum(axis=1) == 1
    gain = jnp.where(beside_itself & is_untied[:, None], -jnp.inf, -extra_cost)

    best_gains, best_moves = lax.top_k(gain.ravel(), min(N_CANDIDATES - 1, m * m))
    moved_items, new_positions = jnp.divmod(best_moves, n_positions)
    is_moved = (np.arange(m) == moved_items[:, None]) & jnp.isfinite(best_gains)[:, None]
    return jnp.where(is_moved, new_positions[:, None], 2 * ranks)
