"""Families that fill the places from the top, with weights that depend only on the set already placed.

    P(ranks) = the product over places of w(items placed so far, next item) / Z

The subset recursion then sums over the completions of any row, and filling the places in turn proposes one.
Steps name each item by its place in the centre, so that their tables serve every centre.
"""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from rankmix.kernels import subsets
from rankmix.kernels.arrays import log_sum, order_of
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.constraints import allowed_next, place_labels
from rankmix.models.latents import propose_by_places, propose_uniformly
from rankmix.models.limits import check_simulated_size
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent, Proposal, ProposesCompletions, SumsCompletions
from rankmix.models.rows import Kinds


class StepwiseFamily(SumsCompletions, ProposesCompletions):
    @abstractmethod
    def step(self, params: Params) -> subsets.Step:
        """log w, for each set and each next item."""

    def step_normalizer(self, center: Ranks, params: Params) -> Scalar:
        """log Z, which is 0 where each step's weights are probabilities."""
        return jnp.zeros(())

    def next_weights(self, placed: Bool[Array, "sets items"], params: Params) -> Float[Array, "sets items"]:
        """The log probability of each next item, up to a constant for each set."""
        return self.step(params)(placed)

    def next_log_probs(self, center: Ranks, params: Params) -> Float[Array, "sets items"]:
        """The log probability of each next item after each of the 2**m sets, in the items' own labels."""
        m = len(center)
        placed = (jnp.arange(2**m)[:, None] & subsets.item_bits(m)) > 0
        weights = self.next_weights(placed[:, order_of(center)], params)[:, center - 1]
        weights = jnp.where(placed, -jnp.inf, weights)
        return jnp.where(placed, -jnp.inf, weights - log_sum(weights)[:, None])

    def log_prob_row(self, row: Ranks, center: Ranks, params: Params, subset: bool) -> Scalar:
        """The sum over all rankings, with a weight of zero for each step that contradicts the row."""
        relabelled = row[order_of(center)]
        labels = place_labels(relabelled)
        step = self.step(params)

        def permitted(placed: Array) -> Array:
            return jnp.where(allowed_next(relabelled, subset, placed, labels), step(placed), -np.inf)

        return subsets.rest_table(permitted, len(row))[0] - self.step_normalizer(center, params)

    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        check_simulated_size(self.name, len(row))
        if kinds.complete:
            return propose_uniformly(self, key, row, kinds, center, params, replay)

        def next_weights(ranks_so_far: Ranks) -> Array:
            return self.next_weights(ranks_so_far[None] > 0, params)[0]

        return propose_by_places(self, next_weights, key, row, kinds, center, params, replay)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return kinds.strict_top
