"""Centres drawn in proportion to their likelihood, with the rest of a fitted mixture held fixed."""

import jax
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.scoring import Scorer
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.likelihoods.base import Likelihood

_DRAWS = 400
_BUDGET = 1e10  # estimated nanoseconds for each component
_FEWEST_DRAWS = 40


@jax.jit
def _chain(likelihood: Likelihood, seeds: Array, center: Array, values: Array, weights: Array) -> Array:
    params, summary = likelihood.family.bind(values, likelihood.m), likelihood.summarize(weights)

    def step(current: Array, seed: Array) -> tuple[Array, Array]:
        drawn = likelihood.draw_center(key_from(seed), current, params, summary).astype(current.dtype)
        return drawn, drawn

    return lax.scan(step, center, seeds)[1]


def likely_centers(
    scorer: Scorer, centers: np.ndarray, values: np.ndarray, judges: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draws, components, m) centres, given the (components, answers) judges that each component takes."""
    likelihood = scorer.likelihood
    each = scorer.search_cost if likelihood.summarizes else scorer.cost * likelihood.drawn_moves
    count = _DRAWS if each * _DRAWS <= _BUDGET else _FEWEST_DRAWS
    chains = [
        _chain(likelihood, random_seeds(rng, count), *component)
        for component in zip(centers, values, scorer.pad(judges), strict=True)
    ]
    return np.stack(chains, axis=1)
