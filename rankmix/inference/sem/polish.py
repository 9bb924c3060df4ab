"""Small changes to an estimate of SEM-Gibbs, judged by the likelihood of the observed rows.

Latent states drawn under a centre agree with it, so SEM-Gibbs refuses most changes that the rows ask for.
Weighted draws z of a row's latent state give the ratio of two observed likelihoods instead (Geyer and
Thompson, 1992):

    P'(row) / P(row) = sum of w(z) P'(z) / P(z),    with weights w that sum to 1

The changes are swaps of neighbours in a centre, and multiples of its spread. One is made only if its gain
stands clear of the error of simulation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import softmax

from rankmix.inference.em.neighbours import with_swap
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.problem import Mixtures, Problem, Question, Shape, take
from rankmix.inference.threads import map_threads
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.latents import completed_likelihood
from rankmix.planning.simulation import proposal_cost

_BUDGET = 2e9  # estimated nanoseconds, for one round of one component
_FEWEST_DRAWS, _MOST_DRAWS = 32, 512  # of each row
_FEWEST_EFFECTIVE_DRAWS = 5
_MOST_SCARCE = 0.1  # the share of judges who may have fewer
_BLOCK = 256
_ROUNDS = 8
_MULTIPLES = np.array([0.85, 0.92, 0.96, 1.04, 1.08, 1.16])
_CLEAR = 2.0  # standard errors
_LEAST_GAIN = 0.2
_HIDDEN_GAIN = 2.0  # the most that a swap could gain unseen, in an estimate that counts as checked


@jax.jit
def _log_ratios(seed: Array, answers: Answers, centers: Array, values: Array) -> tuple[Array, Array]:
    """A draw of each row under the first component: its log weight, and its log ratio under each change."""
    params = answers.bind(values[: len(_MULTIPLES) + 1])
    latents, log_weights = take(answers.propose_all(key_from(seed), centers[:1], take(params, slice(1))), 0)
    likelihood = completed_likelihood(answers.family, latents)
    by_spread = lax.map(lambda one: likelihood.log_prob(centers[0], one), params)
    by_center = lax.map(lambda center: likelihood.log_prob(center, take(params, 0)), centers[1:])
    return log_weights, jnp.concatenate([by_center, by_spread[1:]]) - by_spread[0]


class _Gains(NamedTuple):
    loglik: np.ndarray
    variance: np.ndarray


class _Changes:
    """The swaps, then the multiples, of one question's components."""

    def __init__(self, problem: Problem, number: int, draws: int, rng: np.random.Generator) -> None:
        self.problem, self.number, self.draws, self.rng = problem, number, draws, rng
        self.question: Question = problem.questions[number]
        self.bounds, self.rows = problem.bounds[number], self.question.rows.dense()

    def multiples(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values * _MULTIPLES[:, None], *self.bounds)

    def gains(self, center: np.ndarray, values: np.ndarray, shares: np.ndarray) -> _Gains | None:
        """What each change gains, given the component's share of each row; None if the draws cannot tell."""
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
        # Where one draw has all the weight, the ratio is its own, and seems to have no error.
        is_scarce = self.question.spread((weights**2).sum(-1)) > 1 / _FEWEST_EFFECTIVE_DRAWS
        judges = shares * self.problem.counts
        if judges @ is_scarce > _MOST_SCARCE * judges.sum():
            return None
        mean = (weights * ratios).sum(-1)
        variance = self.question.spread((weights**2 * (ratios - mean[..., None]) ** 2).sum(-1))
        growth = np.maximum(1 + shares * self.question.spread(mean - 1), np.finfo(float).eps)
        variance *= (shares / growth) ** 2
        # The log of an unbiased estimate falls short by half its variance.
        counts = self.problem.counts
        return _Gains((np.log(growth) + variance / 2) @ counts, variance @ counts**2)

    def penalty_changes(self, component: int, values: np.ndarray) -> np.ndarray:
        """What each multiple adds to the penalty."""
        regularizer, penalty = self.problem.family.regularizer, self.problem.penalty
        if regularizer is None or penalty is None:
            return np.zeros(len(_MULTIPLES))
        strengths = penalty[self.number][component]
        return regularizer.log_penalty(self.multiples(values), strengths) - regularizer.log_penalty(
            values, strengths
        )


def _swapped(center: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The centre after the swaps that gain, the best first, passing over those of an item that has moved."""
    gains = gains.copy()
    while gains.any():
        place = int(gains.argmax())
        center = with_swap(center, place + 1).astype(center.dtype)
        gains[max(place - 1, 0) : place + 2] = 0
    return center


def _polish(
    changes: _Changes, j: int, center: np.ndarray, values: np.ndarray, shares: np.ndarray, rescales: bool
) -> bool:
    """Change one component in place. Returns whether the draws show that no swap gains much more."""
    swaps = len(center) - 1
    for _ in range(_ROUNDS):
        if (found := changes.gains(center, values, shares)) is None:
            return False
        gains = found.loglik + np.append(np.zeros(swaps), changes.penalty_changes(j, values))
        margins = _CLEAR * np.sqrt(found.variance)
        clear = np.where(gains > margins + _LEAST_GAIN, gains, 0)
        by_swap, by_multiple = clear[:swaps], clear[swaps:] * rescales
        if not (by_swap.any() or by_multiple.any()):
            return bool((gains + margins)[:swaps].max() < _HIDDEN_GAIN)
        center[:] = _swapped(center, by_swap)
        if by_multiple.any():
            values[:] = changes.multiples(values)[by_multiple.argmax()]
    return False


def polished(
    problem: Problem, shape: Shape, mixture: Mixtures, membership: np.ndarray, effort: float, seed: int
) -> tuple[Mixtures, bool]:
    """One mixture after the changes that clearly gain, and whether it was shown that no more would.

    `membership` is (components, rows).
    """
    if not problem.family.has_center or problem.family.weak_orders:
        return mixture, False
    mixture, checked = jax.tree.map(np.copy, mixture), True
    for q, (question, centers, values) in enumerate(zip(problem.questions, *mixture[1:], strict=True)):
        draws = int(
            min(effort * _BUDGET / (len(question.rows) * proposal_cost(question.rows.m)), _MOST_DRAWS)
        )
        if draws < _FEWEST_DRAWS:
            checked = False
            continue
        changes = _Changes(problem, q, draws, np.random.default_rng([seed, q, 2]))
        for j in range(shape.k):
            checked &= _polish(changes, j, centers[j], values[j], membership[j], not shape.shared_spread)
    return mixture, checked
