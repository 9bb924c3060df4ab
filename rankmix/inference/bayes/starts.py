"""Where a chain starts, and the other modes to which it may jump."""

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.search import Result, rough_starts, search
from rankmix.inference.mixture.labels import matching, relabelled
from rankmix.inference.mixture.monte_carlo.marginal_start import MarginalStart
from rankmix.inference.mixture.parameters import Mixtures, Shape, stack, take
from rankmix.inference.mixture.penalty import PenaltyRule, with_steady_slopes
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.planning.search import START_BUDGET

# A start need only be near its mode, since the warmup follows.
_SEARCH_TOLERANCE = 1e-7
_SEARCH_ITERATIONS = 60
_MOST_RIVALS = 8
_RIVAL_GAP = 20.0  # an optimum whose log-likelihood is further below the best is not worth a jump


def searched_modes(prepared: PreparedData, shape: Shape, rng: np.random.Generator) -> Mixtures:
    """The modes that a search by EM finds, the best first."""
    em = EM(with_steady_slopes(PenaltyRule().first(prepared.problem, shape)), shape, prepared.scorers(shape))
    optimum = search(em, rng, None, _SEARCH_TOLERANCE, _SEARCH_ITERATIONS, START_BUDGET)
    if shape.k == 1 or not prepared.family.has_center:
        return optimum.run.state.mixtures
    return stack(_distinct_modes(em, optimum))


def _distinct_modes(em: EM, optimum: Result) -> list[Mixtures]:
    """The best optimum, then its close rivals that have other centres, labelled as it is."""
    best = take(optimum.run.state, 0)
    visited = take(optimum.visited, slice(_MOST_RIVALS))
    close = take(visited.mixtures, visited.loglik >= visited.loglik[0] - _RIVAL_GAP)
    rivals = em.cycle(em.cycle(em.e_step(close)))  # the search leaves them only roughly converged
    modes = [best.mixtures]
    for number, member_counts in enumerate(rivals.expected_counts):
        order = matching(best.expected_counts, member_counts, em.shape.k)
        rival = relabelled(take(rivals.mixtures, number), order)
        if not any(_have_same_centers(rival, mode) for mode in modes):
            modes.append(rival)
    return modes


def _have_same_centers(first: Mixtures, second: Mixtures) -> bool:
    return all(map(np.array_equal, first.centers, second.centers))


def reweighted_mode(problem: Problem, shape: Shape, rng: np.random.Generator) -> Mixtures:
    """A batch of one estimate, for judges with random weights. It needs no exact likelihood.

    Sparse rows hold a chain near its start. Starts from reweighted judges lie about as far apart as draws
    should, so chains that do not mix disagree, and R-hat shows it.
    """
    problem = with_steady_slopes(problem)
    rough = take(rough_starts(problem, shape, rng, 1), 0)
    return stack([MarginalStart(problem, shape).refined(rough, rng.gamma(problem.counts))])
