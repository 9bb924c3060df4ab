"""Families in which each item gains a weight from the place it takes, so that Z is a permanent."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankmix.kernels import subsets
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.moves import metropolis
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family, Latent
from rankmix.models.likelihoods.base import Likelihood, Params, Route
from rankmix.models.rows import Kinds, Rows

# Up to here the table over all subsets is cheap enough to rebuild at every Monte Carlo step.
LOOKAHEAD_ITEMS = 14
_DRAWN_CENTER_ITEMS = 10


class PlacewiseFamily(StepwiseFamily):
    def gain(self, params: Params, m: int) -> Array:
        """The log weight of each item (row, by its place in the centre) at each place (column)."""
        raise NotImplementedError

    def with_tables(self, params: Params, m: int) -> Params:
        params = {**params, "gain": self.gain(params, m)}
        if m <= subsets.MAX_ITEMS:
            params["rest"] = subsets.rest_table(self.step(params), m)
        return params

    def step(self, params: Params) -> subsets.Step:
        return subsets.place_step(params["gain"])

    def step_normalizer(self, center: Array, params: Params) -> Array:
        return self.log_normalizer(center, params)

    def next_weights(self, placed: Array, params: Params) -> Array:
        bits = subsets.item_bits(placed.shape[-1])
        return self.step(params)(placed) + params["rest"][(placed * bits).sum(-1, keepdims=True) | bits]

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        return params["gain"][center - 1, ranks - 1].sum()

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        return subsets.walk(self.step(params), params["rest"], len(center), key)[center - 1]

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return m <= subsets.MAX_ITEMS and super().reads_lists(kinds, m)

    def log_prob_top(self, items: Array, places: Array, center: Array, params: Params) -> Array:
        position, listed = center[items] - 1, places > 0
        gains = jnp.where(listed, params["gain"][position, np.arange(len(items))], 0)
        return gains.sum() + params["rest"][(listed * (1 << position)).sum()] - params["rest"][0]

    def row_cost(self, length: int) -> float:
        return 20.0 + 4 * length

    def setup_cost(self, m: int) -> float:
        return 10.0 * m * 2**m if m <= subsets.MAX_ITEMS else 20.0 * m * m

    def normalizer_cost(self, m: int) -> float:
        return 20.0 * m * m

    def routes(self, rows: Rows) -> Iterator[Route]:
        if rows.kinds.complete:
            ranks = rows.dense()
            yield Route(
                len(rows) + self.normalizer_cost(rows.m), lambda: self.completed(Latent(ranks, ranks))
            )
        else:
            yield from super().routes(rows)

    def completed(self, latents: Latent) -> Likelihood:
        return PlaceLikelihood(self, latents.ranks.shape[1], latents.ranks)

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        owner = StepwiseFamily if len(row) <= LOOKAHEAD_ITEMS else Family
        return owner.propose(self, key, row, kinds, center, params, replay)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return m <= LOOKAHEAD_ITEMS and super().proposes_exactly(kinds, m)

    def center_for(self, place_counts: Array, gain: Array) -> Array:
        """The centre that maximises the likelihood of complete rankings."""
        return best_assignment(place_counts @ gain.T)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlaceLikelihood(Likelihood):
    """Complete rankings, of which the weight of each item at each place is all that matters."""

    ranks: Array

    @property
    def _placewise(self) -> PlacewiseFamily:
        return cast(PlacewiseFamily, self.family)

    @property
    def cost(self) -> float:
        return 3.0 * self.ranks.size + self._placewise.normalizer_cost(self.m)

    @property
    def search_cost(self) -> float:
        return 1e4 + self.m**3

    def log_prob(self, center: Array, params: Params) -> Array:
        gains = params["gain"][center - 1][np.arange(self.m), self.ranks - 1]
        return gains.sum(-1) - self.family.log_normalizer(center, params)

    def summarize(self, weights: Array) -> Array:
        return jnp.zeros((self.m, self.m)).at[np.arange(self.m), self.ranks - 1].add(weights[:, None])

    def objective(self, center: Array, params: Params, summary: Array) -> Array:
        log_z = self.family.log_normalizer(center, params)
        return (summary * params["gain"][center - 1]).sum() - summary[0].sum() * log_z

    def best_center(self, center: Array, params: Params, summary: Array, thorough: Array) -> Array:
        found = self._placewise.center_for(summary, params["gain"])
        value, current = (self.objective(c, params, summary) for c in (found, center))
        return jnp.where(value > current + 1e-13 * jnp.abs(value), found, center)

    def draw_center(self, key: Array, center: Array, params: Params, summary: Array) -> Array:
        gain = summary @ params["gain"].T
        if self.m <= _DRAWN_CENTER_ITEMS:
            return subsets.draw_ranking(key, subsets.place_step(gain), self.m)
        return metropolis(key, center, lambda c: gain[np.arange(self.m), c - 1].sum(), 20 * self.m)
