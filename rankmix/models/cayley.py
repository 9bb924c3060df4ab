"""Mallows under the Cayley distance: the least number of swaps."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import order_of, sum_before
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.proposals import fill_places
from rankmix.models.family import Latent
from rankmix.models.likelihood import Params
from rankmix.models.rows import Kinds, Rows
from rankmix.models.spread import TabledMallows, unseen_tail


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


class Cayley(TabledMallows):
    name = "cayley"

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def distance(self, ranks: Array, center: Array) -> Array:
        return len(ranks) - _closed_cycles(ranks[order_of(center)] - 1)

    def prepare(self, params: Params, m: int) -> Params:
        log_z_by_size = sum_before(jnp.log1p(np.arange(m + 1) * jnp.exp(-params["theta"])))
        return {**params, "log_z_by_size": log_z_by_size, "log_z": log_z_by_size[m]}

    def row_cost(self, length: int) -> float:
        return 20.0 + 3 * length * length.bit_length()

    def log_prob_top(self, items: Array, places: Array, center: Array, params: Params) -> Array:
        """The unranked items close the open paths as a smaller Cayley model would."""
        m, ranked = len(center), (places > 0).sum()
        cycles = _closed_cycles(jnp.where(places > 0, center[items] - 1, m))
        return -params["theta"] * (ranked - cycles) + params["log_z_by_size"][m - ranked] - params["log_z"]

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        return unseen_tail(rows)

    def guess_center(self, place_counts: Array) -> Array:
        return best_assignment(place_counts)

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        blank = self.blank_latent(len(center))
        return self.propose(key, blank.ranks, Kinds(short=True), center, params, blank)[0].ranks

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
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
