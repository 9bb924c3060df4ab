"""Mallows under the Cayley distance: the least number of swaps."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import order_of
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.proposals import fill_places
from rankmix.models.bases.mallows import TabledMallows, unseen_tail
from rankmix.models.family import Latent
from rankmix.models.likelihoods.base import Params, Route
from rankmix.models.likelihoods.long_lists import LongListsByPlaces
from rankmix.models.many_items import MANY_ITEMS, check_simulated_size
from rankmix.models.rows import Kinds, Rows


def _closed_cycles(successor: Array) -> Array:
    """The cycles of a partial permutation, in which a value of len(successor) or more leads nowhere."""
    size = len(successor)
    nodes = np.arange(size + 1, dtype=np.int32)
    jump, smallest = (
        jnp.append(jnp.minimum(successor, size), size),
        jnp.asarray(np.where(nodes < size, nodes, -1)),
    )
    for _ in range(size.bit_length()):
        smallest, jump = jnp.minimum(smallest, smallest[jump]), jump[jump]
    return (smallest == nodes).sum()


def _cycle_weights(ranks: Array, theta: Array) -> Array:
    """The one item that would close a cycle at the next place gains theta. Items are named by the centre."""
    place = (ranks > 0).sum(dtype=jnp.int32)
    closing = lax.while_loop(lambda item: ranks[item] > 0, lambda item: ranks[item] - 1, place)
    return theta * (np.arange(len(ranks)) == closing)


def _shuffled(ranks: Array, partners: Array, stated: Array) -> Array:
    """Swap into each place in turn its `stated` item or, where that is -1, the item at its partner place."""
    m = len(ranks)

    def swap(state: tuple[Array, Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple, Array]:
        # Each swap is made a step late, because XLA copies an array that a step reads and then writes.
        order, place_of, (displaced, vacated) = state
        order, place_of = order.at[vacated].set(displaced), place_of.at[displaced].set(vacated)
        place, partner, item = inputs
        source = jnp.where(item >= 0, place_of[item], partner)
        return (order, place_of, jnp.stack([order[place], source])), order[source]

    no_swap = jnp.stack([0, ranks[0] - 1])
    inputs = (jnp.arange(m, dtype=jnp.int32), partners, stated)
    return order_of(lax.scan(swap, (order_of(ranks), ranks - 1, no_swap), inputs)[1] + 1) + 1


class Cayley(TabledMallows):
    name = "cayley"

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def distance(self, ranks: Array, center: Array) -> Array:
        return len(ranks) - _closed_cycles(ranks[order_of(center)] - 1)

    def prepare(self, params: Params, m: int) -> Params:
        log_factors = jnp.log1p(np.arange(m - 1, -1, -1) * jnp.exp(-params["theta"]))  # one for each place
        return {**params, "log_factors": log_factors, "log_z": log_factors.sum()}

    def row_cost(self, length: int) -> float:
        return 20.0 + 3 * length * length.bit_length()

    def log_prob_top(self, items: Array, places: Array, center: Array, params: Params) -> Array:
        """The unranked items close the open paths as a smaller Cayley model would."""
        m, ranked = len(center), (places > 0).sum()
        cycles = _closed_cycles(jnp.where(places > 0, center[items] - 1, m))
        log_factors = jnp.where(places > 0, params["log_factors"][: len(items)], 0)
        return -params["theta"] * (ranked - cycles) - log_factors.sum()

    def routes(self, rows: Rows) -> Iterator[Route]:
        long_route = LongListsByPlaces.route(self, rows)
        yield from [long_route] if long_route else super().routes(rows)

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        return unseen_tail(rows)

    def guess_center(self, place_counts: Array) -> Array:
        return best_assignment(place_counts)

    def sample_rest(self, key: Array, row: Array, center: Array, params: Params) -> Array:
        """Shuffle the centre as Fisher and Yates do. Each place that takes another's item costs one swap."""
        m, (stay_key, partner_key) = len(center), jax.random.split(key)
        places = np.arange(m, dtype=np.int32)
        stays = jax.random.uniform(stay_key, (m,)) < jnp.exp(-params["log_factors"])
        later = jax.random.randint(partner_key, (m,), places + 1, m, jnp.int32)
        partners = jnp.where(stays, places, later)
        stated = jnp.full(m + 1, -1, jnp.int32).at[row].set(places)[1:]
        return _shuffled(center.astype(jnp.int32), partners, stated)

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        if len(center) > MANY_ITEMS:
            return self.sample_rest(key, jnp.zeros_like(center), center, params)
        blank = self.blank_latent(len(center))
        return self.propose(key, blank.ranks, Kinds(short=True), center, params, blank)[0].ranks

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        check_simulated_size(self.name, len(row))
        if kinds.complete or kinds.subset:
            return super().propose(key, row, kinds, center, params, replay)
        order = order_of(center)
        relative, log_proposal = fill_places(
            key, lambda ranks: _cycle_weights(ranks, params["theta"]), row[order], False, replay.ranks[order]
        )
        ranks = relative[center - 1]
        return Latent(ranks, replay.presentation), self.log_prob(ranks, center, params) - log_proposal

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return self.reads_lists(kinds, m)
