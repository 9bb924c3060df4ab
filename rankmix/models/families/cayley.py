"""Mallows under the Cayley distance: the least number of swaps that turn the centre into the ranking.

    d = m - the number of cycles of the permutation from one to the other
    Z = the product over places j = 1, ..., m of 1 + (m - j) exp(-theta)

Each place keeps its item, which closes a cycle, or swaps in one of the m - j later ones, which costs 1.
These choices are independent (Fligner and Verducci, 1986), so a top-k list is the product over its k places.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import order_of
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.models.bases.mallows import TabledMallows, unseen_tail
from rankmix.models.latents import complete_blank_row, propose_by_places, propose_uniformly
from rankmix.models.likelihoods.long_lists import HasLongLists, LongListsByPlaces
from rankmix.models.limits import MANY_ITEMS, check_simulated_size
from rankmix.models.parameters import Params
from rankmix.models.protocols import DrawsRest, GivesCautions, Latent, Proposal, ProposesCompletions
from rankmix.models.rows import Kinds, Rows
from rankmix.planning import workloads


class Cayley(TabledMallows, ProposesCompletions, DrawsRest, GivesCautions, HasLongLists):
    name = "cayley"
    internal_workload = workloads.Cycles()
    long_lists = LongListsByPlaces

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        return len(ranks) - _closed_cycles(ranks[order_of(center)] - 1)

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def prepare(self, params: Params, m: int) -> Params:
        n_later = np.arange(m - 1, -1, -1)
        log_factors = jnp.log1p(n_later * jnp.exp(-params["theta"]))
        return {**params, "log_factors": log_factors, "log_z": log_factors.sum()}

    def log_prob_top(
        self, items: Int[Array, " listed"], places: Int[Array, " listed"], center: Ranks, params: Params
    ) -> Scalar:
        is_listed = places > 0
        n_cycles = _closed_cycles(jnp.where(is_listed, center[items] - 1, len(center)))
        n_swaps = is_listed.sum() - n_cycles
        log_factors = jnp.where(is_listed, params["log_factors"][: len(items)], 0)
        return -params["theta"] * n_swaps - log_factors.sum()

    def guess_center(self, place_counts: Float[Array, "items places"]) -> Ranks:
        return best_assignment(place_counts)

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        if len(center) > MANY_ITEMS:
            return self.sample_rest(key, jnp.zeros_like(center), center, params)
        return complete_blank_row(self, key, center, params)

    def sample_rest(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Ranks:
        """Shuffle the centre as Fisher and Yates do. Each place that takes another's item costs one swap."""
        m = len(center)
        stay_key, partner_key = jax.random.split(key)
        places = np.arange(m, dtype=np.int32)
        stays = jax.random.uniform(stay_key, (m,)) < jnp.exp(-params["log_factors"])
        later = jax.random.randint(partner_key, (m,), places + 1, m, jnp.int32)
        partners = jnp.where(stays, places, later)
        stated = jnp.full(m + 1, -1, jnp.int32).at[row].set(places)[1:]
        return _shuffled(center.astype(jnp.int32), partners, stated)

    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        check_simulated_size(self.name, len(row))
        if kinds.complete or kinds.subset:
            return propose_uniformly(self, key, row, kinds, center, params, replay)

        def next_weights(ranks_so_far: Ranks) -> Array:
            return params["theta"] * (np.arange(len(row)) == _closing_item(ranks_so_far))

        return propose_by_places(self, next_weights, key, row, kinds, center, params, replay)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return kinds.strict_top

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        return unseen_tail(rows)


def _closed_cycles(successor: Int[Array, " nodes"]) -> Int[Array, ""]:
    """The cycles of a partial permutation, in which a value of len(successor) or more leads nowhere.

    Doubling its jumps shows each node the smallest one on its way. A cycle has one node that sees itself.
    """
    nowhere = len(successor)
    nodes = np.arange(nowhere + 1, dtype=np.int32)
    jump = jnp.append(jnp.minimum(successor, nowhere), nowhere)
    smallest = jnp.asarray(np.where(nodes < nowhere, nodes, -1))
    for _ in range(nowhere.bit_length()):
        smallest = jnp.minimum(smallest, smallest[jump])
        jump = jump[jump]
    return (smallest == nodes).sum()


def _closing_item(ranks_so_far: Ranks) -> Int[Array, ""]:
    """The one item that would close a cycle at the next place. Items are named by the centre."""
    next_place = (ranks_so_far > 0).sum(dtype=jnp.int32)
    return lax.while_loop(
        lambda item: ranks_so_far[item] > 0, lambda item: ranks_so_far[item] - 1, next_place
    )


def _shuffled(ranks: Ranks, partners: Int[Array, " places"], stated: Int[Array, " places"]) -> Ranks:
    """Swap into each place in turn its `stated` item or, where that is -1, the item at its partner place."""

    def swap(state: tuple[Array, Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
        # Each swap is made a step late, because XLA copies an array that a step reads and then writes.
        order, place_of, (displaced, vacated) = state
        order = order.at[vacated].set(displaced)
        place_of = place_of.at[displaced].set(vacated)
        place, partner, item = inputs
        source = jnp.where(item >= 0, place_of[item], partner)
        return (order, place_of, jnp.stack([order[place], source])), order[source]

    no_swap = jnp.stack([0, ranks[0] - 1])
    inputs = (jnp.arange(len(ranks), dtype=jnp.int32), partners, stated)
    _, ordering = lax.scan(swap, (order_of(ranks), ranks - 1, no_swap), inputs)
    return order_of(ordering + 1) + 1
