"""The probability of rows under components: exact where affordable, and otherwise with its variance.

Estimates are importance sampling from the family's own proposal or, where those weights vary too much,
annealed importance sampling (Neal, 2001). A pilot run chooses, and the estimate uses fresh draws.
Short subset rows are counted among simulated rankings instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.monte_carlo.agreeing_draws import affordable_batches, agreeing_shares
from rankmix.inference.mixture.monte_carlo.latent import Answers, either
from rankmix.inference.mixture.problem import Mixtures, Problem, Question
from rankmix.inference.mixture.scoring import Scorer, build_scorers, memberships
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads
from rankmix.kernels.arrays import map_rows
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.models.latents import log_joint, uniform_latent
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent
from rankmix.models.rows import Rows

EXACT_BUDGET = 1e10  # estimated nanoseconds
_BUDGET = 4e9
_PILOT_ROWS, _PILOT_DRAWS = 32, 8
_LEAST_DRAWS = 16
_ENOUGH_SE = 0.05
_STEADY_VARIANCE = 1.0  # of log weights; beyond it, the variance of the weights is itself hard to estimate
_TRUSTED_VARIANCE = 0.1  # of an estimate; beyond it, a few draws carry it, and it may be far too low
_PROPOSAL_VARIANCE = 3.0  # below it, a proposal's many cheap draws beat a few annealed ones


class Scores(NamedTuple):
    log_probs: np.ndarray  # (components, rows)
    variance: np.ndarray  # of each estimate; broadcasts with `log_probs`


class Evaluation(NamedTuple):
    """A mixture on the rows of a problem."""

    membership: np.ndarray  # (rows, k)
    by_row: np.ndarray
    variance: np.ndarray
    scores: list[Scores]  # by question

    def loglik(self, counts: np.ndarray) -> float:
        return float(counts @ self.by_row)

    def standard_error(self, counts: np.ndarray) -> float:
        return float(np.sqrt(counts**2 @ self.variance))

    def is_unsteady(self, counts: np.ndarray) -> bool:
        """Whether so few draws carry the weight of some rows that the standard error may be too small."""
        return bool(counts @ (self.variance > 0.2) > 0.02 * counts.sum())


def evaluate(
    problem: Problem,
    mixture: Mixtures,
    seed: int = 0,
    *,
    scorers: Sequence[Scorer | None] | None = None,
    effort: float = 1.0,
    exact: bool | None = None,
) -> Evaluation:
    scores = []
    for q, (question, centers, values) in enumerate(zip(problem.questions, *mixture[1:], strict=True)):
        scorer = None if scorers is None else scorers[q]
        if scorer is None and exact is not False:
            scorer = affordable_scorer(problem, question, len(centers))
        if not len(question.rows):
            by_answer = Scores(np.zeros((len(centers), 0)), np.zeros((1, 0)))
        elif scorer is not None:
            by_answer = Scores(scorer.score(centers, values), np.zeros((1, len(question.rows))))
        else:
            counts = question.gather(problem.counts[None])[0]
            budget = effort * _BUDGET / len(problem.questions)
            rng = np.random.default_rng([seed, q])
            by_answer = _simulated(problem.family, question.rows, counts, centers, values, rng, budget)
        scores.append(Scores(*map(question.spread, by_answer)))
    shares, by_row = memberships(
        mixture.log_weights, sum((s.log_probs for s in scores[1:]), scores[0].log_probs)
    )
    variance = sum(s.variance for s in scores)
    variance = (shares**2 * variance).sum(0) if np.any(variance) else np.zeros(len(by_row))
    # The log of an unbiased estimate falls short by half its variance.
    return Evaluation(shares.T, by_row + variance / 2, variance, scores)


def _simulated(
    family: Family,
    rows: Rows,
    counts: np.ndarray,
    centers: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    budget: float,
) -> Scores:
    def by_importance(chosen: np.ndarray, share: float) -> Scores:
        answers = Answers(family, rows.kinds, rows.take(chosen).dense(), None)
        return _estimate(answers, counts[chosen], centers, values, rng, share * budget)

    batches = affordable_batches(family, rows, len(centers), budget)
    if not batches:
        return by_importance(np.arange(len(rows)), 1)
    log_probs, variance, scarce = agreeing_shares(family, rows, counts, (centers, values), batches, rng)
    if scarce.any():
        weighed = by_importance(np.flatnonzero(scarce), scarce.mean())
        better = weighed.variance < np.minimum(variance[:, scarce], _TRUSTED_VARIANCE)
        log_probs[:, scarce] = np.where(better, weighed.log_probs, log_probs[:, scarce])
        variance[:, scarce] = np.where(better, weighed.variance, variance[:, scarce])
    return Scores(log_probs, variance)


def affordable_scorer(problem: Problem, question: Question, components: int) -> Scorer | None:
    route = cheapest_route(problem.family, question.rows) if len(question.rows) else None
    if route is None or route.cost * components > EXACT_BUDGET:
        return None
    return build_scorers(Problem(problem.family, (question,), problem.counts, problem.places))[0]


@jax.jit
def _proposed_weights(seed: Array, answers: Answers, centers: Array, values: Array) -> Array:
    return answers.propose_all(key_from(seed), centers, answers.bind(values))[1]


@jax.jit
def _annealed_weights(seed: Array, answers: Answers, centers: Array, values: Array, steps: Array) -> Array:
    def anneal(key: Array, row: Array, center: Array, params: Params) -> Array:
        def advance(step: Array, state: tuple[Latent, Array, Array]) -> tuple[Latent, Array, Array]:
            latent, score, log_weight = state
            uniforms = jax.random.uniform(jax.random.fold_in(key, step), (4,))
            before, after = (step / steps) ** 1.5, ((step + 1) / steps) ** 1.5
            candidate = answers.moved(uniforms, row, latent)
            offered = log_joint(answers.family, candidate, center, params)
            accept = jnp.log(uniforms[3]) < after * (offered - score)
            latent, new_score = either(accept, (candidate, offered), (latent, score))
            return latent, new_score, log_weight + (after - before) * score

        start, log_count = uniform_latent(answers.family, jax.random.fold_in(key, steps), row, answers.kinds)
        return lax.fori_loop(
            0, steps, advance, (start, log_joint(answers.family, start, center, params), log_count)
        )[2]

    def under(component: tuple[Array, Array, Params]) -> Array:
        inputs = (jax.random.split(component[0], len(answers.rows)), answers.rows)
        return map_rows(lambda one: anneal(one[0], one[1], *component[1:]), inputs, 20 * answers.m**2)

    return lax.map(under, (jax.random.split(key_from(seed), len(centers)), centers, answers.bind(values)))


class _Sampler:
    def __init__(
        self, answers: Answers, centers: np.ndarray, values: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.answers, self.components, self.rng = answers, (centers, values), rng
        self.block = int(np.clip(2 ** int(np.log2(2e6 / answers.proposal_cost + 1)), 8, 256))

    def cost(self, steps: int) -> float:
        """Of one draw under every component; no steps means the family's own proposal."""
        each = steps * (150 + 1.5 * self.answers.m**2) if steps else self.answers.proposal_cost
        return len(self.components[0]) * each

    def log_weights(self, rows: np.ndarray, steps: int) -> np.ndarray:
        answers, blocks = self.answers, np.resize(rows, (-(-len(rows) // self.block), self.block))

        def run(task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            inputs = (
                task[0],
                Answers(answers.family, answers.kinds, answers.rows[task[1]], None),
                *self.components,
            )
            weights = np.asarray(_annealed_weights(*inputs, steps) if steps else _proposed_weights(*inputs))
            bar.update()
            return weights

        with progress("likelihood", len(blocks), "block") as bar:
            parts = map_threads(run, zip(random_seeds(self.rng, len(blocks)), blocks, strict=True))
        return np.concatenate(parts, axis=1)[:, : len(rows)]

    def pilot_variance(self, rows: np.ndarray, steps: int) -> float:
        """The variance of the log weights, under the components that matter to each row."""
        weights = self.log_weights(np.repeat(rows, _PILOT_DRAWS), steps).reshape(-1, len(rows), _PILOT_DRAWS)
        shares = memberships(np.zeros(len(weights)), weights.mean(-1))[0]
        return float((shares * weights.var(-1, ddof=1)).sum(0).mean())


def _choose_steps(sampler: _Sampler, counts: np.ndarray, budget: float) -> tuple[int, float]:
    rows = sampler.rng.choice(len(counts), _PILOT_ROWS, p=(counts + 1e-9) / (counts + 1e-9).sum())
    best, steps = (0, sampler.pilot_variance(rows, 0)), 8 * sampler.answers.m
    # Weights that vary little are worth more than the budget, which only a poor estimate would meet.
    most = 4 * budget / (sampler.cost(1) * max(_LEAST_DRAWS * len(counts), 4 * _PILOT_ROWS * _PILOT_DRAWS))
    draws = budget / (sampler.cost(0) * len(counts))
    plenty = best[1] < _PROPOSAL_VARIANCE or draws > 100 * np.exp(min(2 * best[1], 50))
    while best[1] > _STEADY_VARIANCE and not plenty and steps <= most:
        variance = sampler.pilot_variance(rows, steps)
        best = (steps, variance) if variance < best[1] else best
        if steps >= int(most) or variance * steps / most > best[1]:
            break
        steps = int(min(steps * max(2, 1.3 * variance / _STEADY_VARIANCE), most))
    return best


def _estimate(
    answers: Answers,
    counts: np.ndarray,
    centers: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    budget: float,
) -> Scores:
    sampler = _Sampler(answers, centers, values, rng)
    steps, variance = _choose_steps(sampler, counts, budget)
    # Draws in proportion to the counts give the least variance of the total.
    judges = np.maximum(counts, 1)
    enough = judges.sum() ** 2 * np.expm1(min(variance, 20)) / _ENOUGH_SE**2 * budget / _BUDGET
    total = min(budget / sampler.cost(steps), enough, 2e7 / len(centers))
    draws = np.maximum(judges * total / judges.sum(), _LEAST_DRAWS).astype(int)
    starts = np.cumsum(draws) - draws
    log_weights = sampler.log_weights(np.repeat(np.arange(len(draws)), draws), steps)
    top = np.maximum.reduceat(log_weights, starts, axis=1)
    weights = np.exp(log_weights - np.repeat(top, draws, axis=1))
    mean, square = (np.add.reduceat(power, starts, axis=1) / draws for power in (weights, weights**2))
    return Scores(top + np.log(mean), np.maximum(square / mean**2 - 1, 0) / (draws - 1))
