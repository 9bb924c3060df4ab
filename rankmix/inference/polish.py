"""Small changes to an estimate of SEM-Gibbs, judged by the likelihood of the observed rows.

Latent states drawn under a centre agree with it, so SEM-Gibbs refuses most changes that the rows ask for.
Weighted draws z of a row's latent state give the ratio of two observed likelihoods instead (Geyer and
Thompson, 1992):

    P'(row) / P(row) = sum of w(z) P'(z) / P(z),    with weights w that sum to 1

The changes are swaps of neighbours in a centre, and multiples of its spread. One is made only if its gain
stands clear of the error of simulation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import softmax

from rankmix.inference.latent import Answers, proposal_cost
from rankmix.inference.neighbours import with_swap
from rankmix.inference.problem import Mixtures, Problem, Question, Shape, take
from rankmix.inference.threads import map_threads
from rankmix.kernels.randomness import key_from, random_seeds

_BUDGET = 2e9  # estimated nanoseconds, for one round of one component
_FEWEST_DRAWS, _MOST_DRAWS = 32, 512  # of each row
_BLOCK = 256
_ROUNDS = 8
_MULTIPLES = np.array([0.85, 0.92, 0.96, 1.04, 1.08, 1.16])
_CLEAR = 2.0  # standard errors
_LEAST_GAIN = 0.2


@jax.jit
def _log_ratios(seed: Array, answers: Answers, centers: Array, values: Array) -> tuple[Array, Array]:
    """A draw of each row under the first component: its log weight, and its log ratio under each change."""
    params = answers.bind(values[: len(_MULTIPLES) + 1])
    latents, log_weights = take(answers.propose_all(key_from(seed), centers[:1], take(params, slice(1))), 0)
    likelihood = answers.family.completed(latents)
    by_spread = lax.map(lambda one: likelihood.log_prob(centers[0], one), params)
    by_center = lax.map(lambda center: likelihood.log_prob(center, take(params, 0)), centers[1:])
    return log_weights, jnp.concatenate([by_center, by_spread[1:]]) - by_spread[0]


class _Changes:
    """The swaps, then the multiples, of one question's components."""

    def __init__(self, problem: Problem, number: int, draws: int, rng: np.random.Generator) -> None:
        self.problem, self.draws, self.rng = problem, draws, rng
        self.question: Question = problem.questions[number]
        self.bounds, self.rows = problem.bounds[number], self.question.rows.dense()

    def multiples(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values * _MULTIPLES[:, None], *self.bounds)

    def gains(
        self, center: np.ndarray, values: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each change's gain in log-likelihood, and its variance, given the component's share of each row."""
        swapped = with_swap(center, np.arange(1, len(center))[:, None])
        candidates = (
            np.vstack([center, swapped]).astype(np.int32),
            np.vstack([values, self.multiples(values)]),
        )
        drawn = np.repeat(np.arange(len(self.rows)), self.draws)
        blocks = np.resize(drawn, (-(-len(drawn) // _BLOCK), _BLOCK))

        def run(task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            answers = Answers(self.problem.family, self.question.rows.kinds, self.rows[task[1]], None)
            return np.vstack(_log_ratios(task[0], answers, *candidates))

        found = np.hstack(map_threads(run, zip(random_seeds(self.rng, len(blocks)), blocks, strict=True)))
        found = found[:, : len(drawn)].reshape(len(found), len(self.rows), self.draws)
        weights, ratios = softmax(found[0], axis=-1), np.exp(found[1:].clip(-100, 100))
        mean = (weights * ratios).sum(-1)
        variance = self.question.spread((weights**2 * (ratios - mean[..., None]) ** 2).sum(-1))
        growth = np.maximum(1 + shares * self.question.spread(mean - 1), np.finfo(float).eps)
        variance *= (shares / growth) ** 2
        # The log of an unbiased estimate falls short by half its variance.
        return (np.log(growth) + variance / 2) @ self.problem.counts, variance @ self.problem.counts**2


def _clear_gains(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return np.where(gains > _CLEAR * np.sqrt(variances) + _LEAST_GAIN, gains, 0)


def _swapped(center: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The centre after the swaps that gain, the best first, passing over those of an item that has moved."""
    gains = gains.copy()
    while gains.any():
        place = int(gains.argmax())
        center = with_swap(center, place + 1).astype(center.dtype)
        gains[max(place - 1, 0) : place + 2] = 0
    return center


def polished(
    problem: Problem, shape: Shape, mixture: Mixtures, membership: np.ndarray, effort: float, seed: int
) -> Mixtures:
    """One mixture after the changes that clearly gain. `membership` is (components, rows)."""
    if not problem.family.has_center or problem.family.weak_orders:
        return mixture
    mixture = jax.tree.map(np.copy, mixture)
    for q, (question, centers, values) in enumerate(zip(problem.questions, *mixture[1:], strict=True)):
        m = question.rows.m
        draws = int(min(effort * _BUDGET / (len(question.rows) * proposal_cost(m)), _MOST_DRAWS))
        if draws < _FEWEST_DRAWS:
            continue
        changes = _Changes(problem, q, draws, np.random.default_rng([seed, q, 2]))
        unsettled = set(range(shape.k))
        for _ in range(_ROUNDS):
            for j in sorted(unsettled):
                gains, variances = changes.gains(centers[j], values[j], membership[j])
                if problem.penalty is not None and (regularizer := problem.family.regularizer) is not None:
                    before, after = (
                        regularizer.log_penalty(at, problem.penalty[q][j])
                        for at in (values[j], changes.multiples(values[j]))
                    )
                    gains[m - 1 :] += after - before
                by_swap, by_multiple = np.split(_clear_gains(gains, variances), [m - 1])
                centers[j] = _swapped(centers[j], by_swap)
                rescales = by_multiple.any() and not shape.shared_spread
                if rescales:
                    values[j] = changes.multiples(values[j])[by_multiple.argmax()]
                if not (rescales or by_swap.any()):
                    unsettled.remove(j)
    return mixture
