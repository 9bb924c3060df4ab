"""The probability of a row by importance sampling. From D independent weights w whose mean is P(row),

    the estimate of P(row)         = mean(w)
    the variance of its logarithm  = (mean(w**2) / mean(w)**2 - 1) / (D - 1),    to first order

The weights are those of the family's own proposal or, where these vary too much, of `annealing.py`.
Pilot runs choose, and the estimate uses fresh draws, so that the choice does not bias it.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.monte_carlo.annealing import annealed_weights
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.batching import equal_blocks
from rankmix.inference.mixture.monte_carlo.scores import Scores, ScoringTask
from rankmix.inference.mixture.scoring import memberships
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.planning.simulation import FEWEST_ROW_DRAWS, ImportancePlan

_ENOUGH_SE = 0.05  # of the log-likelihood; no draws are spent on going lower

# A pilot measures the variance of the log weights on a few rows.
_PILOT_ROWS = 32
_PILOT_DRAWS = 8  # of each row
_TINY_COUNT = 1e-9  # so that rows can be drawn even if none has a judge

_STEADY_VARIANCE = 1.0  # beyond it, the variance of the weights is itself hard to estimate
_PROPOSAL_VARIANCE = 3.0  # below it, a proposal's many cheap draws beat a few annealed ones
_AMPLE_DRAWS = 100  # as a multiple of exp(2 * variance), which is large where rare weights dominate
_FIRST_STEPS_PER_ITEM = 8
_LEAST_GROWTH = 2  # of the steps, from one pilot to the next
_GROWTH_MARGIN = 1.3  # aims past the steady variance, since a pilot is noisy

# These keep exponentials finite, and are far past what any budget meets.
_LARGEST_EXPONENT = 50
_LARGEST_VARIANCE = 20


class _Pilot(NamedTuple):
    steps: int  # of annealing, or 0 for the family's own proposal
    variance: float  # of the log weights


def importance_scores(task: ScoringTask, chosen: Int[np.ndarray, " chosen"]) -> Scores:
    """Estimates for some of the task's rows, which get their share of its budget."""
    sampler = _Sampler(task, chosen)
    counts = task.counts[chosen]
    steps, variance = _choose_steps(sampler, counts)
    draws = _draws_by_row(sampler.plan, counts, steps, variance)
    log_weights = sampler.log_weights(np.repeat(np.arange(len(draws)), draws), steps)
    return _averaged(log_weights, draws)


@jax.jit
def _proposed_weights(
    seed: UInt32[Array, " 2"],
    answers: Answers,
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
) -> Float[Array, "components rows"]:
    return answers.propose_all(key_from(seed), centers, answers.bind(values)).log_weight


class _Sampler:
    """Draws log weights for the chosen rows, which it numbers from 0."""

    def __init__(self, task: ScoringTask, chosen: Int[np.ndarray, " chosen"]) -> None:
        self.task = task
        self.answers = Answers(task.family, task.rows.kinds, task.rows.take(chosen).dense(), None)
        share = len(chosen) / len(task.rows)
        self.plan = ImportancePlan(share * task.budget, len(chosen), task.rows.m, len(task.centers))

    def log_weights(
        self, rows: Int[np.ndarray, " draws"], steps: int
    ) -> Float[np.ndarray, "components draws"]:
        """One draw for each entry of `rows`, under every component."""
        task = self.task
        blocks = equal_blocks(rows, self.plan.block_size)
        seeds = random_seeds(task.rng, len(blocks))

        def draw_block(number: int) -> Float[np.ndarray, "components size"]:
            inputs = (seeds[number], self.answers.take(blocks[number]), task.centers, task.values)
            log_weights = np.asarray(
                annealed_weights(*inputs, steps) if steps else _proposed_weights(*inputs)
            )
            bar.update()
            return log_weights

        with progress("likelihood", len(blocks), "block") as bar:
            by_block = map_threads(draw_block, range(len(blocks)))
        return np.concatenate(by_block, axis=1)[:, : len(rows)]

    def pilot(self, rows: Int[np.ndarray, " rows"], steps: int) -> _Pilot:
        """The variance of the log weights, under the components that matter to each row."""
        log_weights = self.log_weights(np.repeat(rows, _PILOT_DRAWS), steps)
        log_weights = log_weights.reshape(-1, len(rows), _PILOT_DRAWS)
        responsibilities, _ = memberships(np.zeros(len(log_weights)), log_weights.mean(-1))
        by_row = (responsibilities * log_weights.var(-1, ddof=1)).sum(0)
        return _Pilot(steps, float(by_row.mean()))


def _choose_steps(sampler: _Sampler, counts: Float[np.ndarray, " rows"]) -> _Pilot:
    """Try the proposal, and then ever longer annealing, until the weights are steady or the plan ends."""
    chances = counts + _TINY_COUNT
    rows = sampler.task.rng.choice(len(counts), _PILOT_ROWS, p=chances / chances.sum())
    best = sampler.pilot(rows, 0)
    if _proposal_suffices(best.variance, sampler.plan.proposals_per_row):
        return best
    most_steps = sampler.plan.most_steps(_PILOT_ROWS * _PILOT_DRAWS)
    steps = _FIRST_STEPS_PER_ITEM * sampler.answers.m
    while best.variance > _STEADY_VARIANCE and steps <= most_steps:
        pilot = sampler.pilot(rows, steps)
        if pilot.variance < best.variance:
            best = pilot
        # The variance is taken to fall as 1 / steps.
        least_in_reach = pilot.variance * steps / most_steps
        if steps >= int(most_steps) or least_in_reach > best.variance:
            break
        growth = max(_LEAST_GROWTH, _GROWTH_MARGIN * pilot.variance / _STEADY_VARIANCE)
        steps = int(min(steps * growth, most_steps))
    return best


def _proposal_suffices(variance: float, draws_per_row: float) -> bool:
    if variance < _PROPOSAL_VARIANCE:
        return True
    return draws_per_row > _AMPLE_DRAWS * np.exp(min(2 * variance, _LARGEST_EXPONENT))


def _draws_by_row(
    plan: ImportancePlan, counts: Float[np.ndarray, " rows"], steps: int, variance: float
) -> Int[np.ndarray, " rows"]:
    """Draws in proportion to the counts, which gives the total its least variance."""
    judges = np.maximum(counts, 1)
    relative_variance = np.expm1(min(variance, _LARGEST_VARIANCE))  # of a log-normal weight
    wanted = judges.sum() ** 2 * relative_variance / _ENOUGH_SE**2
    total = plan.total_draws(steps, wanted)
    return np.maximum(judges * total / judges.sum(), FEWEST_ROW_DRAWS).astype(int)


def _averaged(log_weights: Float[np.ndarray, "components draws"], draws: Int[np.ndarray, " rows"]) -> Scores:
    """Each row's estimate, from its stretch of the weights."""
    first_draws = np.cumsum(draws) - draws
    log_largest = np.maximum.reduceat(log_weights, first_draws, axis=1)
    weights = np.exp(log_weights - np.repeat(log_largest, draws, axis=1))
    mean = np.add.reduceat(weights, first_draws, axis=1) / draws
    mean_square = np.add.reduceat(weights**2, first_draws, axis=1) / draws
    variance = np.maximum(mean_square / mean**2 - 1, 0) / (draws - 1)
    return Scores(log_largest + np.log(mean), variance)
