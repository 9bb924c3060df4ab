"""The log-likelihood of each distinct row at each draw of a posterior."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Mixtures, side_by_side, take
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers, exact_cost, memberships, question_log_probs
from rankmix.inference.progress import progress
from rankmix.planning import diagnostics as planner


class ScoredDraws(NamedTuple):
    membership: Float[np.ndarray, "draws components rows"]
    loglik: Float[np.ndarray, "draws rows"]


def score_draws(problem: Problem, draws: Mixtures) -> Iterator[ScoredDraws]:
    """Score draws that lie along one axis by the exact likelihood, a block at a time."""
    n_draws, n_components = draws.log_weights.shape
    block_size = planner.draws_per_block(exact_cost(problem), n_components, len(problem))
    with jax.enable_x64(True):
        scorers = build_scorers(problem)
    with progress("pointwise likelihood", n_draws, "draw") as bar:
        for start in range(0, n_draws, block_size):
            block = take(draws, slice(start, start + block_size))
            with jax.enable_x64(True):  # not around the yield, where it would reach the caller
                log_probs = np.sum(question_log_probs(problem, scorers, block), axis=0)
                membership, loglik = memberships(problem.log_weights(block), log_probs)
            bar.update(len(block.log_weights))
            yield ScoredDraws(membership, loglik)


def simulate_loglik(problem: Problem, draws: Mixtures) -> tuple[Float[np.ndarray, "draws rows"], float]:
    """Estimates at a few of the (chain, draw) mixtures, and their variance summed over the judges.

    By the delta method, a row's variance at a draw is the sum over components of its squared membership
    times the variance of its log probability. That is averaged over the draws.
    """
    n_components = draws.log_weights.shape[-1]
    mixture = side_by_side(draws, planner.FEWEST_LOO_DRAWS)
    n_draws = len(mixture.log_weights) // n_components
    with jax.enable_x64(True):
        by_question = evaluate(problem, mixture, effort=planner.SIMULATED_LOO_EFFORT).scores
    log_probs = np.asarray(sum(scores.log_probs for scores in by_question))
    variances = sum(scores.variance for scores in by_question)

    log_weights = problem.log_weights(mixture).reshape(n_draws, n_components, -1) + np.log(n_draws)  # its own
    membership, loglik = memberships(log_weights, log_probs.reshape(n_draws, n_components, len(problem)))
    row_variance = (membership.reshape(-1, len(problem)) ** 2 * variances).sum(0) / n_draws
    return loglik, float(problem.counts @ row_variance)
