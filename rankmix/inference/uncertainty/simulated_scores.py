"""Scores and curvature where the likelihood of an answer is out of reach.

By Fisher's identity, an answer's score is the mean score of the latent states x that agree with it:

    s = E[d log P(x | v) / dv, given the answer]

The curvature is estimated by the weighted sum of s s', which has the same mean under the model. The square of
a simulated s would be too large by its noise, so the two factors come from independent chains.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.latent import Hidden, completed, judges_answers, sweep, unstarted
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question
from rankmix.inference.uncertainty.derivatives import steps_of
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.models.offers import Derivatives
from rankmix.models.rows import Rows
from rankmix.planning import errors as planner

_SETTLING = 5  # sweeps that a chain discards


@jax.jit
def _mean_scores(
    seeds: UInt32[Array, "sweeps 2"],
    answers: tuple[Answers],
    component: Mixtures,
    hidden: Hidden,
    steps: Float[Array, " values"],
) -> Float[Array, "answers values"]:
    [centers], [values] = component.centers, component.values

    def advance(state: tuple[Hidden, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        seed, is_kept = inputs
        drawn = sweep(key_from(seed), answers, component, state[0])
        [likelihood] = completed(answers, drawn)

        def rise(shift: Array) -> Array:
            above, below = likelihood.log_probs(
                jnp.tile(centers, (2, 1)), values + jnp.stack([shift, -shift])
            )
            return above - below

        return (drawn, state[1] + is_kept * lax.map(rise, jnp.diag(steps))), None

    is_kept = jnp.arange(len(seeds)) >= _SETTLING
    start = (hidden, jnp.zeros((len(steps), len(hidden.labels))))
    (_, rises), _ = lax.scan(advance, start, (seeds, is_kept))
    return rises.T / (2 * steps * is_kept.sum())


class BySimulation:
    """`noise` is the largest relative error that simulation has left in the curvature of any value."""

    def __init__(self, family: Family, rows: Rows) -> None:
        each = np.arange(len(rows))
        self.answers = judges_answers(
            Problem(family, (Question.of_index(rows, each),), np.ones(len(rows)), each)
        )
        parametrization = family.internal_parametrization(rows.m)
        self.steps = steps_of(parametrization)
        self.bounds = (parametrization.lower, parametrization.upper)
        self.n_sweeps = _SETTLING + planner.scoring_sweeps(len(rows), rows.m)
        self.rng = np.random.default_rng(0)
        self.noise = 0.0

    def __call__(
        self,
        center: Int[np.ndarray, " items"],
        values: Float[np.ndarray, " values"],
        weights: Float[np.ndarray, " answers"],
    ) -> Derivatives:
        values = values.clip(self.bounds[0] + self.steps, self.bounds[1] - self.steps)
        component = Mixtures(np.zeros(1), (center[None],), (values[None],))
        first, second = self._chain(component), self._chain(component)
        products = first.T @ (weights[:, None] * second)

        # The variance of a product of two estimates of s, each with the variance v, is about 2 v s**2.
        scores = (first + second) / 2
        variance = (first - second) ** 2 / 2
        error = np.sqrt(weights**2 @ (2 * variance * scores**2))
        informed = products.diagonal() != 0
        self.noise = max(self.noise, (error[informed] / np.abs(products.diagonal()[informed])).max(initial=0))
        return Derivatives(scores, (products + products.T) / 2)

    def _chain(self, component: Mixtures) -> Float[np.ndarray, "answers values"]:
        seeds = random_seeds(self.rng, self.n_sweeps)
        return np.asarray(_mean_scores(seeds, self.answers, component, unstarted(self.answers), self.steps))
