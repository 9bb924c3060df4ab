"""Centres drawn in proportion to their likelihood, with the rest of a fitted mixture held fixed."""

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.inference.mixture.scoring import Scorer
from rankmix.kernels.axes import Ranks
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.parameters import Values
from rankmix.planning.scoring import center_draws


@jax.jit
def _chain(
    likelihood: Likelihood, seeds: Array, center: Ranks, values: Values, weights: Weights
) -> Int[Array, "draws items"]:
    params = likelihood.family.bind(values, likelihood.m)
    summary = likelihood.summarize(weights)

    def step(current: Ranks, seed: Array) -> tuple[Ranks, Ranks]:
        drawn = likelihood.draw_center(key_from(seed), current, params, summary).astype(current.dtype)
        return drawn, drawn

    _, draws = lax.scan(step, center, seeds)
    return draws


def likely_centers(
    scorer: Scorer,
    centers: Int[np.ndarray, "components items"],
    values: Float[np.ndarray, "components values"],
    judges: Float[np.ndarray, "components answers"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "draws components items"]:
    """A chain of centres for each component, given the judges of each answer that it takes."""
    likelihood = scorer.likelihood
    each_draw = scorer.search_cost if likelihood.summarizes else scorer.cost * likelihood.drawn_moves
    n_draws = center_draws(each_draw)
    chains = [
        _chain(likelihood, random_seeds(rng, n_draws), *component)
        for component in zip(centers, values, scorer.pad(judges), strict=True)
    ]
    return np.stack(chains, axis=1)
