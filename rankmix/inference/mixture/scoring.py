"""The exact likelihood of many components at once, through two compiled programs.

One scores the rows under each component. The other improves each component for weighted rows.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from math import prod
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.inference.mixture.blocks import Job, run_jobs
from rankmix.inference.mixture.padding import padded_route
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.models.likelihoods.base import Likelihood, Route, Weights
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.likelihoods.sharding import build_on_devices
from rankmix.models.parameters import Values
from rankmix.models.rows import Rows
from rankmix.models.slope import slope
from rankmix.planning import methods
from rankmix.planning.scoring import Pace, plan_blocks

# How hard to search for a centre. They are numbers, so that one compiled program serves all three.
KEEP_CENTER = 0
QUICK = 1
THOROUGH = 2

_MANY_ROWS = 50_000  # from here, computing outweighs another compilation
_LARGEST_OWN_BLOCK = 16


class Improvement(NamedTuple):
    """A centre that is no worse for some weighted rows, with the slope of their log-likelihood there."""

    center: Int[AnyArray, "*components items"]
    gradient: Float[AnyArray, "*components values"]
    curvature: Float[AnyArray, "..."]  # a diagonal or a matrix for each component


def improve(
    likelihood: Likelihood, effort: Int[Array, ""], center: Ranks, values: Values, weights: Weights
) -> Improvement:
    """The part of an M step that needs the rows, for one component."""
    family, m = likelihood.family, likelihood.m
    summary = likelihood.summarize(weights)

    def search() -> Ranks:
        found = likelihood.best_center(center, family.bind(values, m), summary, effort == THOROUGH)
        return found.astype(center.dtype)

    best = lax.cond(effort == KEEP_CENTER, lambda: center, search) if family.has_center else center

    def objective(at: Values) -> Scalar:
        return likelihood.objective(best, family.bind(at, m), summary)

    return Improvement(best, *slope(likelihood, objective, values, weights))


@jax.jit
def _score_block(
    likelihood: Likelihood, centers: Int[Array, "components items"], values: Float[Array, "components values"]
) -> Float[Array, "components rows"]:
    return likelihood.log_probs(centers, values)


_improve_block = jax.jit(jax.vmap(improve, (None, None, 0, 0, 0)))


class Scorer:
    """The likelihood of one question's distinct answers, which may be followed by padding."""

    def __init__(self, route: Route, n_answers: int, n_padded: int) -> None:
        likelihood: Likelihood = jax.device_put(route.build())
        self.likelihood = likelihood
        self.n_answers = n_answers
        self.n_padded = n_padded
        self.cost = likelihood.cost
        self.slope_cost = likelihood.slope_cost
        self.search_cost = likelihood.search_cost
        self.block, self._pace = plan_blocks(
            self.cost,
            self.slope_cost,
            self.search_cost if likelihood.family.has_center else 0,
            likelihood.footprint,
            likelihood.shares_passes,
        )

    @property
    def allows_threads(self) -> bool:
        """Whether the memory holds several of its blocks at once."""
        return self._pace is not Pace.ALONE

    def for_size(self, n_components: int) -> "Scorer":
        """Where one mixture runs at a time, a block of just its components is worth a compilation."""
        if self.likelihood.shares_passes:  # then further components cost little
            is_worth_it = self.n_answers >= _MANY_ROWS
        else:
            is_worth_it = n_components == 1 and not self.likelihood.family.has_center
        if not is_worth_it:
            return self
        sized = copy(self)
        sized.block = min(n_components, _LARGEST_OWN_BLOCK)
        return sized

    def scoring(
        self, centers: Int[np.ndarray, "components items"], values: Float[np.ndarray, "components values"]
    ) -> Job:
        """Gives the (components, padded answers) log probabilities."""
        return Job(
            lambda *block: [_score_block(self.likelihood, *block)], (centers, values), self.block, self._pace
        )

    def score(
        self, centers: Int[np.ndarray, "components items"], values: Float[np.ndarray, "components values"]
    ) -> Float[np.ndarray, "components answers"]:
        [[scores]] = run_jobs([self.scoring(centers, values)])
        return scores[:, : self.n_answers]

    def pad(self, weights: Float[np.ndarray, "*batch answers"]) -> Float[np.ndarray, "*batch padded"]:
        if self.n_padded == self.n_answers:
            return weights
        padded = np.zeros((*weights.shape[:-1], self.n_padded))
        padded[..., : self.n_answers] = weights
        return padded

    def improving(
        self,
        effort: int,
        centers: Int[np.ndarray, "components items"],
        values: Float[np.ndarray, "components values"],
        weights: Float[np.ndarray, "components answers"],
    ) -> Job:
        """Gives what `improve` does, for each component."""
        program = partial(_improve_block, self.likelihood, np.int32(effort))
        return Job(program, (centers, values, self.pad(weights)), self.block, self._pace)


def exact_cost(problem: Problem) -> float:
    """The planner's cost of scoring one component exactly; infinite where that is out of reach."""
    answered = [question.rows for question in problem.questions if len(question.rows)]
    routes = [cheapest_route(problem.family, rows) for rows in answered]
    return sum(np.inf if route is None else route.cost for route in routes)


def prefers_exact(problem: Problem) -> bool:
    """Whether the planner would take the exact likelihood, and not simulation."""
    workload = problem.family.internal_workload
    return methods.prefers_exact(exact_cost(problem), workload, problem.n_simulated, problem.sizes)


def build_scorers(problem: Problem, siblings: Sequence[Rows] = ()) -> list[Scorer | None]:
    """A scorer for each question, or None where nobody answered it. See `padded_route` for `siblings`."""
    questions = [question.rows for question in problem.questions]

    def scorer_of(rows: Rows) -> Scorer:
        route, padded = padded_route(problem.family, rows, questions, siblings)
        route, n_padded = build_on_devices(problem.family, padded, route)
        return Scorer(route, len(rows), n_padded)

    return [scorer_of(rows) if len(rows) else None for rows in questions]


def question_log_probs(
    problem: Problem, scorers: Sequence[Scorer | None], mixtures: Mixtures
) -> list[Float[np.ndarray, "*mixtures components rows"]]:
    """For each question, the log probability of each of the problem's rows under each component."""
    jobs = [
        scorer.scoring(flattened(centers), flattened(values))
        for scorer, centers, values in zip(scorers, mixtures.centers, mixtures.values, strict=True)
        if scorer is not None
    ]
    results = (scores for [scores] in run_jobs(jobs))
    leading = mixtures.log_weights.shape
    by_question = []
    for question, scorer in zip(problem.questions, scorers, strict=True):
        by_answer = np.zeros((prod(leading), 0)) if scorer is None else next(results)[:, : scorer.n_answers]
        by_question.append(question.spread(by_answer).reshape(*leading, len(problem)))
    return by_question


def flattened(array: np.ndarray) -> np.ndarray:
    """All leading axes as one."""
    return array.reshape(-1, array.shape[-1])


def memberships(
    log_weights: Float[np.ndarray, "*mixtures components"] | Float[np.ndarray, "*mixtures components #rows"],
    log_probs: Float[np.ndarray, "*mixtures components rows"],
    counts: Float[np.ndarray, " rows"] | float = 1.0,
) -> tuple[Float[np.ndarray, "*mixtures components rows"], Float[np.ndarray, "*mixtures rows"]]:
    """By Bayes's rule, the responsibilities times the rows' counts; and each row's log-likelihood."""
    # The one large array is changed in place, which saves both time and memory.
    joint = log_probs + (log_weights if log_weights.ndim == log_probs.ndim else log_weights[..., None])
    largest = joint.max(-2, keepdims=True)
    joint -= largest
    np.exp(joint, out=joint)
    total = joint.sum(-2, keepdims=True)
    joint *= counts / total
    return joint, (np.log(total) + largest)[..., 0, :]
