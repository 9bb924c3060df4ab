"""A fitted mixture fitted again, to judges drawn with replacement, each with their rows and their weight."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.data.measures.unranked import unranked_items
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.convergence import converge, kept_finite
from rankmix.inference.em.search import search
from rankmix.inference.mixture.labels import Judges, matching, relabelled
from rankmix.inference.mixture.parameters import Mixtures, Shape, stack, take
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question
from rankmix.inference.sem.fit import run_sem, with_final_logit
from rankmix.models.modes import shown_rankings
from rankmix.models.regularizers import held_rows
from rankmix.models.wins import connections
from rankmix.planning.search import REFIT_BUDGET

_SEM_ITERATIONS = 60
_SEM_EFFORT = 0.02  # a refit needs memberships, and no precise log-likelihood


class Refit(NamedTuple):
    mixture: Mixtures  # with its components in the order of the estimate's
    # By question, the first and last place that each item could take.
    places: tuple[Int[np.ndarray, "2 components _items"], ...]
    converged: bool
    penalized: bool
    weights: Float[np.ndarray, " components"]  # the mean over the resampled judges
    separated: bool  # whether a slope of `groups_by` had no finite estimate


class _Fitted(NamedTuple):
    problem: Problem  # with the penalty that it came to need
    mixture: Mixtures
    judges: Judges
    converged: bool


@dataclass(frozen=True)
class Refitter:
    fitter: PreparedData
    cohorts: Cohorts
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
        cohorts = self.cohorts
        counts = cohorts.by_row(rng.multinomial(cohorts.n_people, cohorts.size / cohorts.n_people))
        problem = self.penalty.first(self.fitter.problem.with_counts(counts), self.shape)
        fitted = self._by_em(problem, rng) if self.method == "em" else self._by_sem(problem, rng)
        order = matching(self.membership * counts, fitted.judges, self.shape.k)
        mixture = relabelled(fitted.mixture, order)
        places = possible_places(fitted.problem, mixture, fitted.judges[order[: self.shape.k]])
        slope_penalty = fitted.problem.slope_penalty
        return Refit(
            mixture,
            places,
            fitted.converged,
            penalized=fitted.problem.penalty is not None,
            weights=problem.mean_weights(mixture),
            separated=slope_penalty is not None and slope_penalty.directions is not None,
        )

    def _by_em(self, problem: Problem, rng: np.random.Generator) -> _Fitted:
        em = EM(problem, self.shape, self.fitter.scorers(self.shape))
        run = converge(em, em.e_step(stack([self.estimate])))
        if self.restarts:
            searched = search(em, rng, budget=REFIT_BUDGET).run
            if searched.state.loglik[0] > run.state.loglik[0]:
                run = searched
        problem, run = kept_finite(em, run, self.penalty)
        state = take(run.state, 0)
        return _Fitted(problem, state.mixtures, state.expected_counts, run.converged)

    def _by_sem(self, problem: Problem, rng: np.random.Generator) -> _Fitted:
        starts = None if self.restarts else stack([self.estimate])
        seed = int(rng.integers(2**31))
        runs = run_sem(problem, self.shape, seed, starts, _SEM_ITERATIONS, None, _SEM_EFFORT)
        problem, runs = with_final_logit(problem, runs, self.penalty)
        return _Fitted(problem, runs.best, runs.evaluation.membership.T * problem.counts, not runs.drifting)


def possible_places(problem: Problem, mixture: Mixtures, judges: Judges) -> tuple[np.ndarray, ...]:
    """By question, the (2, k, m) first and last place of each item. The noise has no row of `judges`."""
    places = []
    for question, family, centers, values in zip(
        problem.questions, problem.families, mixture.centers, mixture.values, strict=True
    ):
        rankings = shown_rankings(family, centers, values)
        parametrization = family.internal_parametrization(question.rows.m)
        if not parametrization.has_item_effects:  # covariates place every item
            places.append(np.stack([rankings, rankings])[:, : len(judges)])
            continue
        components = zip(question.gather(judges), rankings, strict=False)
        by_component = [open_places(question, held_rows(own), ranking) for own, ranking in components]
        places.append(np.stack(by_component, axis=1))
    return tuple(places)


def open_places(
    question: Question, judged: Int[np.ndarray, " judged"], ranking: Int[np.ndarray, " items"]
) -> Int[np.ndarray, "2 items"]:
    """The first and last place of each item of a ranking, about which the `judged` rows are silent.

    Under "top", the items that nobody lists could exchange places. Under "subset", items that no chain of
    comparisons links could interleave in any way.
    """
    rows = question.rows
    places = np.stack([ranking, ranking])
    if not rows.subset:
        unlisted = unranked_items(rows.sparse.take(judged))
        if unlisted.any():
            places[:, unlisted] = [[ranking[unlisted].min()], [ranking[unlisted].max()]]
    elif (graph := connections(rows, judged)) is not None:
        for label in np.unique(graph.linked):
            group = np.flatnonzero(graph.linked == label)
            within = ranking[group].argsort().argsort() + 1
            n_others = rows.m - len(group)
            places[:, group] = [within, within + n_others]
    return places
