"""Families in which each item gains a weight from the place that it takes, so that Z is a permanent.

    P(ranks) = exp(the sum over items of gain[center[item], ranks[item]]) / Z

For each set of items, the subset recursion sums the weights of all ways to place the others after them. The
logarithms, `params["rest"]`, give exact draws and the probability of a top-k list. That of no items is log Z.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from rankmix.kernels import subsets
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.latents import propose_uniformly
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.places import GainsByPlace, PlaceLikelihood
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent, Proposal, ScoresLists, SummarizesCompletions
from rankmix.models.rows import Kinds, Listing

_LOOKAHEAD_ITEMS = 14  # up to here the table is cheap enough to rebuild at every Monte Carlo step


class PlacewiseFamily(StepwiseFamily, GainsByPlace, ScoresLists, SummarizesCompletions):
    """A subclass gives `gain` and the normaliser."""

    def prepare(self, params: Params, m: int) -> Params:
        params = {**params, "gain": self.gain(params, m)}
        if m <= subsets.MAX_ITEMS:
            params["rest"] = subsets.rest_table(self.step(params), m)
        return params

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return params["gain"][center - 1, ranks - 1].sum()

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        return subsets.walk(self.step(params), params["rest"], len(center), key)[center - 1]

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return m <= subsets.MAX_ITEMS and kinds.strict_top

    def log_prob_top(
        self, items: Int[Array, " listed"], places: Int[Array, " listed"], center: Ranks, params: Params
    ) -> Scalar:
        """The listed items' gains, and all ways to place the others."""
        in_center = center[items] - 1
        is_listed = places > 0
        gains = jnp.where(is_listed, params["gain"][in_center, np.arange(len(items))], 0)
        listed_set = (is_listed * (1 << in_center)).sum()
        return gains.sum() + params["rest"][listed_set] - params["rest"][0]

    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        return self.log_prob_top(row.items, row.places, center, params)

    def step(self, params: Params) -> subsets.Step:
        return subsets.place_step(params["gain"])

    def step_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return self.log_normalizer(center, params)

    def next_weights(self, placed: Bool[Array, "sets items"], params: Params) -> Float[Array, "sets items"]:
        """An item's gain at the next place, and all ways to go on after it."""
        bits = subsets.item_bits(placed.shape[-1])
        sets_after = (placed * bits).sum(-1, keepdims=True) | bits
        return self.step(params)(placed) + params["rest"][sets_after]

    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        if len(row) > _LOOKAHEAD_ITEMS:
            return propose_uniformly(self, key, row, kinds, center, params, replay)
        return super().propose(key, row, kinds, center, params, replay)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return m <= _LOOKAHEAD_ITEMS and kinds.strict_top

    def completed(self, latents: Latent) -> Likelihood:
        return PlaceLikelihood(self, latents.ranks.shape[1], latents.ranks)
