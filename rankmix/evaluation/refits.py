"""A fitted mixture fitted again, to judges drawn with replacement."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from rankmix.evaluation.intervals import open_places
from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.search import search
from rankmix.inference.fitting.fit import MAX_STEPS, Fitter, kept_finite
from rankmix.inference.mixture.labels import matching, relabelled
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.problem import Mixtures, Problem, Shape, stack, take
from rankmix.inference.sem.fit import run_sem
from rankmix.models.regularizers import held_rows

_SEM_ITERATIONS = 60
_SEM_EFFORT = 0.02  # a refit needs memberships, and no precise log-likelihood
_SEARCH_BUDGET = 2e9  # estimated nanoseconds


class Refit(NamedTuple):
    mixture: Mixtures  # with its components in the order of the estimate's
    places: tuple[
        np.ndarray, ...
    ]  # by question, the (2, k, m) first and last place that each item could take
    converged: bool
    penalized: bool


@dataclass(frozen=True)
class Refitter:
    fitter: Fitter
    shape: Shape
    estimate: Mixtures
    membership: np.ndarray  # (components, rows)
    method: str
    penalty: PenaltyRule
    restarts: bool
    seed: int

    def refits(self, numbers: range) -> list[Refit]:
        with jax.enable_x64(True):
            return [self._refit(np.random.default_rng([self.seed, number])) for number in numbers]

    def _refit(self, rng: np.random.Generator) -> Refit:
        original = self.fitter.problem
        counts = rng.multinomial(original.n_judges, original.counts / original.counts.sum())
        problem = self.penalty.first(original.with_counts(counts), self.shape)
        problem, mixture, taken, converged = (self._by_em if self.method == "em" else self._by_sem)(
            problem, rng
        )
        order = matching(self.membership * counts, taken, self.shape.k)
        mixture = relabelled(mixture, order)
        places = possible_places(problem, mixture, taken[order[: self.shape.k]])
        return Refit(mixture, places, converged, problem.penalty is not None)

    def _by_em(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, Mixtures, np.ndarray, bool]:
        em = EM(problem, self.shape, self.fitter.scorers(self.shape))
        state, _, converged = em.converge(em.begin(stack([self.estimate])), None, MAX_STEPS)
        if self.restarts:
            found = search(em, rng, None, None, MAX_STEPS, _SEARCH_BUDGET)
            if found.state.loglik[0] > state.loglik[0]:
                state, converged = found.state, found.converged
        if refitted := kept_finite(em, state, self.penalty):
            problem, state, _, converged = refitted
        return problem, take(state.mixtures, 0), state.taken[0], converged

    def _by_sem(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, Mixtures, np.ndarray, bool]:
        starts = None if self.restarts else stack([self.estimate])
        runs = run_sem(
            problem, self.shape, int(rng.integers(2**31)), starts, _SEM_ITERATIONS, None, _SEM_EFFORT
        )
        return problem, runs.best, runs.evaluation.membership.T * problem.counts, not runs.drifting


def possible_places(problem: Problem, mixture: Mixtures, taken: np.ndarray) -> tuple[np.ndarray, ...]:
    """By question, the (2, k, m) first and last place of each item, given each component's judges."""
    places = []
    for question, centers, values in zip(problem.questions, *mixture[1:], strict=True):
        components = zip(question.gather(taken), problem.family.modal_ranking(centers, values), strict=False)
        by_component = [open_places(question, held_rows(judges), ranking) for judges, ranking in components]
        places.append(np.stack(by_component, axis=1))
    return tuple(places)
