"""Where the runs start. This matters most where the rows hide much, since a run then moves slowly."""

from typing import NamedTuple

import numpy as np

from rankmix.inference.em.search import AGREEING_STARTS, leading_optima, rough_starts
from rankmix.inference.mixture.monte_carlo.marginal_start import MarginalStart
from rankmix.inference.mixture.parameters import Mixtures, Shape, take
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.inference.sem.scoring import RoughScorer, Scored, likeliest
from rankmix.planning import search as planner


class Start(NamedTuple):
    mixture: Mixtures
    scored: Scored | None  # only where the rows hide much

    def or_end(self, end: Scored) -> Scored:
        """On sparse rows a centre wanders as posterior draws do, and can end less likely than it began."""
        return end if self.scored is None else likeliest([end, self.scored])


def first_mixtures(
    problem: Problem, shape: Shape, given: Mixtures | None, n_runs: int, seed: int
) -> list[Mixtures]:
    """A mixture for each run: the given one, or one from the search."""
    mixtures = _searched(problem, shape, np.random.default_rng(seed), n_runs) if given is None else given
    return [take(mixtures, number) for number in range(n_runs)]


def _searched(problem: Problem, shape: Shape, rng: np.random.Generator, count: int) -> Mixtures:
    """The family's own optima where its exact likelihood is quick, since a stand-in's can lie elsewhere."""
    if prefers_exact(problem) and planner.affords_stand_in(exact_cost(problem)):
        return leading_optima(problem, shape, rng, count, max(count, AGREEING_STARTS))
    return rough_starts(problem, shape, rng, count)


def refined_starts(
    problem: Problem, shape: Shape, mixtures: list[Mixtures], scorer: RoughScorer, were_given: bool
) -> list[Start]:
    """Where the rows hide much, each mixture gives way to the likeliest of its marginal starts."""
    marginal = MarginalStart(problem, shape)
    if not marginal.applies:
        return [Start(mixture, None) for mixture in mixtures]
    starts = []
    for mixture in mixtures:
        best = likeliest(map(scorer.score, _alternatives(marginal, mixture, were_given)))
        starts.append(Start(best.mixture, best))
    return starts


def _alternatives(marginal: MarginalStart, mixture: Mixtures, was_given: bool) -> list[Mixtures]:
    problem = marginal.problem
    alternatives = [marginal.refined(mixture, problem.counts)]
    # Places say less of a centre than pairs do, so under "top" the mixture's own order may be better.
    if not all(question.rows.subset for question in problem.questions):
        alternatives.append(marginal.refined(mixture, problem.counts, keep_order=True))
    # A marginal start has one strength for a whole vector, such as the worths, so a given one may be better.
    if was_given and any(values.shape[-1] > 1 for values in mixture.values):
        alternatives.append(mixture)
    return alternatives
