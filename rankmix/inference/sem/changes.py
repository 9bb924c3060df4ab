"""What small changes to one component would gain in the likelihood of the observed rows.

Weighted draws x of a row's latent state give the ratio of two observed likelihoods (Geyer and
Thompson, 1992):

    R = P'(row) / P(row) = sum of w(x) P'(x) / P(x),    with weights w that sum to 1

If the component has the responsibility r for the row, the mixture's probability grows by 1 + r (R - 1),
where the R of a judge's several answers multiply.
The changes are the swaps of neighbours in the centre, and then some multiples of the spread.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32
from scipy.special import softmax

from rankmix.inference.em.neighbours import with_swap
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.batching import equal_blocks
from rankmix.inference.mixture.parameters import take
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.threads import map_threads
from rankmix.kernels.axes import AnyArray
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.latents import completed_likelihood
from rankmix.planning.sem import POLISH_BLOCK

_MULTIPLES = np.array([0.85, 0.92, 0.96, 1.04, 1.08, 1.16])  # near 1, so that the same draws serve
_FEWEST_EFFECTIVE_DRAWS = 5
_MOST_SCARCE = 0.1  # the share of answers that may have fewer
_LARGEST_LOG_RATIO = 100  # keeps the squares of the ratios finite


class Gains(NamedTuple):
    objective: Float[np.ndarray, " changes"]  # in the log-likelihood with the penalty
    standard_error: Float[np.ndarray, " changes"]


class _Draws(NamedTuple):
    log_weights: Float[AnyArray, "*draws"]
    log_ratios: Float[AnyArray, " changes *draws"]  # log P'(x) - log P(x)


class Changes:
    """The changes to one question's components, each judged by `n_draws` fresh draws of every row."""

    def __init__(self, problem: Problem, q: int, n_draws: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.q = q
        self.n_draws = n_draws
        self.rng = rng
        self.question = problem.questions[q]
        self.answers = Answers(problem.family, self.question.rows.kinds, self.question.rows.dense(), None)

    def multiples(self, values: Float[np.ndarray, " values"]) -> Float[np.ndarray, "multiples values"]:
        lower, upper = self.problem.bounds[self.q]
        return np.clip(values * _MULTIPLES[:, None], lower, upper)

    def gains(
        self,
        component: int,
        center: Int[np.ndarray, " items"],
        values: Float[np.ndarray, " values"],
        responsibilities: Float[np.ndarray, " rows"],
    ) -> Gains | None:
        """What each change gains, or None if the draws cannot tell."""
        counts = self.problem.counts
        draws = self._draw(center, values)
        weights = softmax(draws.log_weights, axis=-1)
        if self._are_scarce(weights, responsibilities * counts):
            return None
        ratios = np.exp(draws.log_ratios.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        ratio = (weights * ratios).sum(-1)
        log_variance = (weights**2 * (ratios / ratio[..., None] - 1) ** 2).sum(-1)
        row_ratio = np.exp(np.minimum(self.question.spread(np.log(ratio)), _LARGEST_LOG_RATIO))
        growth = np.maximum(1 + responsibilities * (row_ratio - 1), np.finfo(float).eps)
        # Of log(growth), by the delta method.
        variance = self.question.spread_variance(log_variance) * (responsibilities * row_ratio / growth) ** 2
        # The log of an unbiased estimate falls short by half its variance.
        in_loglik = (np.log(growth) + variance / 2) @ counts
        in_penalty = np.append(np.zeros(len(center) - 1), self._penalty_gains(component, values))
        return Gains(in_loglik + in_penalty, np.sqrt(variance @ counts**2))

    def _draw(self, center: Int[np.ndarray, " items"], values: Float[np.ndarray, " values"]) -> _Draws:
        """(answers, n_draws) draws under the unchanged component."""
        swapped = with_swap(center, np.arange(1, len(center))[:, None])
        all_centers = np.vstack([center, swapped]).astype(np.int32)
        all_values = np.vstack([values, self.multiples(values)])
        n_answers = len(self.answers.rows)
        blocks = equal_blocks(np.repeat(np.arange(n_answers), self.n_draws), POLISH_BLOCK)
        seeds = random_seeds(self.rng, len(blocks))

        def draw_block(number: int) -> _Draws:
            draws = _draw_once(seeds[number], self.answers.take(blocks[number]), all_centers, all_values)
            return jax.tree.map(np.asarray, draws)

        def by_answer(*by_block: np.ndarray) -> np.ndarray:
            joined = np.concatenate(by_block, axis=-1)[..., : n_answers * self.n_draws]
            return joined.reshape(*joined.shape[:-1], n_answers, self.n_draws)

        return jax.tree.map(by_answer, *map_threads(draw_block, range(len(blocks))))

    def _are_scarce(
        self, weights: Float[np.ndarray, "answers draws"], judges: Float[np.ndarray, " rows"]
    ) -> bool:
        """Where one draw has all the weight, the ratio is its own, and seems to have no error."""
        is_scarce = (weights**2).sum(-1) > 1 / _FEWEST_EFFECTIVE_DRAWS
        answers = self.question.gather(judges[None])[0]
        return answers @ is_scarce > _MOST_SCARCE * answers.sum()

    def _penalty_gains(
        self, component: int, values: Float[np.ndarray, " values"]
    ) -> Float[np.ndarray, " multiples"]:
        regularizer = self.problem.family.internal_regularizer
        if regularizer is None or self.problem.penalty is None:
            return np.zeros(len(_MULTIPLES))
        strengths = self.problem.penalty[self.q][component]
        after = regularizer.log_penalty(self.multiples(values), strengths)
        return after - regularizer.log_penalty(values, strengths)


@jax.jit
def _draw_once(
    seed: UInt32[Array, " 2"],
    answers: Answers,
    centers: Int[Array, "centers items"],
    values: Float[Array, "spreads values"],
) -> _Draws:
    """A draw of each row. The first centre and the first values are the unchanged component's."""
    params = answers.bind(values)
    proposals = take(answers.propose_all(key_from(seed), centers[:1], take(params, slice(1))), 0)
    likelihood = completed_likelihood(answers.family, proposals.latent)
    by_spread = lax.map(lambda spread: likelihood.log_prob(centers[0], spread), params)
    by_swap = lax.map(lambda center: likelihood.log_prob(center, take(params, 0)), centers[1:])
    unchanged = by_spread[0]
    by_multiple = by_spread[1:]
    return _Draws(proposals.log_weight, jnp.concatenate([by_swap, by_multiple]) - unchanged)
