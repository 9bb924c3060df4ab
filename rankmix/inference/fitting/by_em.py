"""A fit by EM: search, look at any rival optimum, keep the estimate finite, and say what stays in doubt."""

from typing import NamedTuple

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.convergence import MAX_STEPS, Run, converge, converge_from, kept_finite
from rankmix.inference.em.optima import Optima, are_same
from rankmix.inference.em.rivals import likeliest_rival
from rankmix.inference.em.search import Result, search
from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.options import Estimate, Options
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
        if smaller is None:
            rng = np.random.default_rng(options.seed)
            found = search(em, rng, options.starts, options.tol, max_iter, penalty=options.penalty)
        else:
            rng = np.random.default_rng([options.seed, _GROWING_STREAM])
            found = search(em, rng, 1, options.tol, max_iter, smaller=smaller, penalty=options.penalty)
        leader = _against_rival(em, found, options)
        problem, best, n_agreeing, rival_notes = _finite(em, leader, found.visited, options)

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
    order = by_falling_weight(mixture.log_weights, shape.k)[: shape.k]
    notes += doubts.open_orders(problem, prepared.data, scorers, mixture, evaluation, order)
    return Estimate(
        problem, mixture, evaluation, best.converged, found.n_starts, n_agreeing, np.array(best.trace), notes
    )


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

    It may owe its lead to a few judges, whose component the penalty empties. Then the next optima are tried.
    """
    limits = (options.tol, options.max_iter or MAX_STEPS)
    problem, run = kept_finite(em, leader.run, options.penalty, *limits)
    best = leader._replace(problem=problem, run=run)
    judges = run.state.expected_counts[0, : em.shape.k].sum(1)
    if run is leader.run or judges.min() >= doubts.EMPTY_JUDGES:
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
