"""A fit by EM: search, look at any rival optimum, keep the estimate finite, and say what stays in doubt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.convergence import MAX_STEPS, Run, converge, converge_from, kept_finite
from rankmix.inference.em.optima import Optima, are_same
from rankmix.inference.em.rivals import likeliest_rival
from rankmix.inference.em.search import Result, search
from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.options import Estimate, Options
from rankmix.inference.mixture.groups.separation import with_separation
from rankmix.inference.mixture.groups.weights import with_zero_slopes
from rankmix.inference.mixture.labels import by_falling_weight, regrouped_share
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Mixtures, Shape, take
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.progress import progress

_GROWING_STREAM = 1  # with the seed, names random numbers that the other starts do not use
_MOST_FALLBACKS = 3
_WORTH_A_FALLBACK = 1.0  # in log-likelihood


class _Best(NamedTuple):
    problem: Problem  # with any penalty that the run needed
    run: Run
    n_agreeing: int
    notes: list[str]


def fit_by_em(
    prepared: PreparedData, problem: Problem, shape: Shape, options: Options, smaller: Mixtures | None
) -> Estimate:
    """`problem` is that of the prepared data, with any penalty. With `smaller`, one start grows from that."""
    scorers = prepared.scorers(shape)
    max_iter = options.max_iter or MAX_STEPS
    notes = []
    if options.burn_in is not None:
        notes.append("burn_in had no effect, because EM ran.")

    with progress(f"{problem.family.name}, k = {shape.k}") as bar:
        em = EM(problem, shape, scorers, bar)
        if smaller is not None:
            rng = np.random.default_rng([options.seed, _GROWING_STREAM])
            found, leader = _searched(em, rng, replace(options, starts=1), smaller=smaller)
        elif problem.design is None:
            found, leader = _searched(em, np.random.default_rng(options.seed), options)
        else:
            found, leader = _searched_with_covariates(em, np.random.default_rng(options.seed), options)
    problem, best, n_agreeing, rival_notes = leader

    notes += rival_notes
    if shape.size > 1 or found.n_starts > 1:
        notes += doubts.lone_start_notes(found.n_starts, n_agreeing)
    if not best.converged:
        notes.append(
            f"EM did not converge within {max_iter} steps: it was still gaining, or its gradient was not "
            "small, so the estimate may be short of the maximum. Raise max_iter, or try another seed."
        )
    mixture = take(best.state.mixtures, 0)
    evaluation = evaluate(problem, mixture, scorers=scorers)
    order = by_falling_weight(problem.mean_weights(mixture), shape.k)[: shape.k]
    notes += doubts.open_orders(problem, prepared.data, scorers, mixture, evaluation, order)
    return Estimate(
        problem, mixture, evaluation, best.converged, found.n_starts, n_agreeing, np.array(best.trace), notes
    )


def _searched(
    em: EM,
    rng: np.random.Generator,
    options: Options,
    smaller: Mixtures | None = None,
    plain: Result | None = None,
) -> tuple[Result, _Best]:
    limits = (options.tol, options.max_iter or MAX_STEPS)
    found = search(em, rng, options.starts, *limits, smaller=smaller, penalty=options.penalty, plain=plain)
    return found, _finite(em, _against_rival(em, found, options), found.visited, options)


def _searched_with_covariates(em: EM, rng: np.random.Generator, options: Options) -> tuple[Result, _Best]:
    """From the very fit that the same call would give without `groups_by`."""
    found, plain = _searched(em.on(em.problem.without_covariates()), rng, options)
    found, leader = _searched(em, rng, options, plain=found._replace(run=plain.run))
    if leader.run.trace[-1] >= plain.run.trace[-1]:
        return found, leader

    # A penalty has drawn the leader below that fit. A climb from slopes of 0, which cost none, cannot fall.
    start = with_zero_slopes(plain.run.state.mixtures, em.problem.design)
    problem: Problem | None = replace(em.problem, penalty=plain.problem.penalty)
    while problem is not None:
        em = em.on(problem)
        run = converge_from(em, start, options.tol, options.max_iter or MAX_STEPS)
        ended = run.state.mixtures
        problem = with_separation(problem, take(ended, 0), em.log_probs(ended)[0], options.penalty)
    if run.trace[-1] <= leader.run.trace[-1]:
        return found, leader
    n_agreeing = leader.n_agreeing if are_same(run.trace[-1], leader.run.trace[-1]) else 1
    return found, _Best(em.problem, run, n_agreeing, notes=[])


def _against_rival(em: EM, found: Result, options: Options) -> _Best:
    """The search's optimum, or a rival that overtakes it once converged, with a note on the other."""
    best = found.run
    n_agreeing = found.n_agreeing
    rival = likeliest_rival(em, best.state, found.visited) if best.converged else None
    if rival is None:
        return _Best(em.problem, best, n_agreeing, notes=[])
    if rival.loglik[0] > best.state.loglik[0]:
        overtaken = best.state
        best = converge(em, rival, options.tol, options.max_iter or MAX_STEPS)
        rival = overtaken
        if not are_same(best.state.loglik[0], rival.loglik[0]):
            n_agreeing = 1
    gap = best.state.loglik[0] - rival.loglik[0]
    regrouped = regrouped_share(best.state.expected_counts[0], rival.expected_counts[0])
    return _Best(em.problem, best, n_agreeing, [doubts.rival_note(gap, regrouped)])


def _finite(em: EM, leader: _Best, visited: Optima, options: Options) -> _Best:
    """The leader with a penalty on any values that ran off.

    It may owe its lead to a few judges, whose component the penalty empties, or to slopes that ran off. Then
    the next optima are tried.
    """
    limits = (options.tol, options.max_iter or MAX_STEPS)
    problem, run = kept_finite(em, leader.run, options.penalty, *limits)
    best = leader._replace(problem=problem, run=run)
    judges = run.state.expected_counts[0, : em.shape.k].sum(1)
    if run is leader.run or (judges.min() >= doubts.EMPTY_JUDGES and not problem.has_slope_penalty):
        return best
    for number in range(1, min(_MOST_FALLBACKS + 1, len(visited.loglik))):
        to_beat = best.run.trace[-1] + _WORTH_A_FALLBACK
        if visited.loglik[number] < to_beat:
            break
        unpenalized = converge_from(em, take(visited.mixtures, [number]), *limits)
        problem, run = kept_finite(em, unpenalized, options.penalty, *limits)
        if run.trace[-1] > to_beat:
            best = _Best(problem, run, n_agreeing=1, notes=[])
    return best
