"""Families that fill the places from the top, with weights that depend only on the set already placed."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from rankmix.kernels import subsets
from rankmix.kernels.arrays import log_sum, order_of
from rankmix.kernels.constraints import allowed_next, place_labels
from rankmix.kernels.proposals import fill_places
from rankmix.models.family import Family, Latent
from rankmix.models.likelihoods.base import Params, Route, RowLikelihood, any_row_cost
from rankmix.models.many_items import check_simulated_size
from rankmix.models.rows import Kinds, Rows


class StepwiseFamily(Family):
    """Steps name each item by its place in the centre, so that their tables serve every centre."""

    any_row_items = subsets.MAX_ITEMS

    def step(self, params: Params) -> subsets.Step:
        """Log weights that multiply to the probability of a ranking, but for `step_normalizer`."""
        raise NotImplementedError

    def step_normalizer(self, center: Array, params: Params) -> Array:
        return jnp.zeros(())

    def next_weights(self, placed: Array, params: Params) -> Array:
        """Proportional to the log probability of each next item, given a (sets, m) mask of those placed."""
        return self.step(params)(placed)

    def next_log_probs(self, center: Array, params: Params) -> Array:
        """The (2**m, m) log probabilities of each next item after each set, in the items' own labels."""
        m = len(center)
        placed = (jnp.arange(2**m)[:, None] & subsets.item_bits(m)) > 0
        weights = self.next_weights(placed[:, order_of(center)], params)[:, center - 1]
        weights = jnp.where(placed, -jnp.inf, weights)
        return jnp.where(placed, -jnp.inf, weights - log_sum(weights)[:, None])

    def log_prob_row(self, row: Array, center: Array, params: Params, subset: bool) -> Array:
        row, step = row[order_of(center)], self.step(params)
        labels = place_labels(row)

        def permitted(placed: Array) -> Array:
            return jnp.where(allowed_next(row, subset, placed, labels), step(placed), -np.inf)

        return subsets.rest_table(permitted, len(row))[0] - self.step_normalizer(center, params)

    def routes(self, rows: Rows) -> Iterator[Route]:
        yield from super().routes(rows)
        if rows.m <= self.any_row_items:
            cost = len(rows) * any_row_cost(rows.m) + self.setup_cost(rows.m)
            yield Route(cost, lambda: RowLikelihood(self, rows.m, rows.dense(), "any", rows.subset))

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        check_simulated_size(self.name, len(row))
        if kinds.complete:
            return super().propose(key, row, kinds, center, params, replay)
        order = order_of(center)
        relative, log_proposal = fill_places(
            key,
            lambda ranks: self.next_weights(ranks[None] > 0, params)[0],
            row[order],
            kinds.subset,
            replay.ranks[order],
        )
        ranks = relative[center - 1]
        return Latent(ranks, replay.presentation), self.log_prob(ranks, center, params) - log_proposal

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return not (kinds.subset or kinds.gapped or kinds.tied)
