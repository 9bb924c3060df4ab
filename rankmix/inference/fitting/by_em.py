"""A fit by EM: search, look at any rival optimum, keep the estimate finite, and say what stays in doubt."""

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.convergence import MAX_STEPS, Run, converge, kept_finite
from rankmix.inference.em.rivals import likeliest_rival
from rankmix.inference.em.search import search
from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.options import Estimate, Options
from rankmix.inference.mixture.labels import by_falling_weight, regrouped_share
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Shape, take
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.progress import progress


def fit_by_em(prepared: PreparedData, problem: Problem, shape: Shape, options: Options) -> Estimate:
    """`problem` is that of the prepared data, with any penalty."""
    scorers = prepared.scorers(shape)
    max_iter = options.max_iter or MAX_STEPS
    notes = []
    if options.burn_in is not None:
        notes.append("burn_in had no effect, because EM ran.")

    with progress(f"{problem.family.name}, k = {shape.k}") as bar:
        em = EM(problem, shape, scorers, bar)
        optimum = search(em, np.random.default_rng(options.seed), options.starts, options.tol, max_iter)
        best = Run(optimum.state, optimum.trace, optimum.converged)
        rival = likeliest_rival(em, best.state, optimum.visited) if best.converged else None
        if rival is not None:
            if rival.loglik[0] > best.state.loglik[0]:
                overtaken = best.state
                best = converge(em, rival, options.tol, max_iter)
                rival = overtaken
            gap = best.state.loglik[0] - rival.loglik[0]
            regrouped = regrouped_share(best.state.expected_counts[0], rival.expected_counts[0])
            notes.append(doubts.rival_note(gap, regrouped))
        problem, best = kept_finite(em, best, options.penalty, options.tol, max_iter)

    if not best.converged:
        notes.append(
            f"EM did not converge within {max_iter} steps: it was still gaining, or its gradient was not "
            "small, so the estimate may be short of the maximum. Raise max_iter, or try another seed."
        )
    mixture = take(best.state.mixtures, 0)
    evaluation = evaluate(problem, mixture, scorers=scorers)
    order = by_falling_weight(mixture.log_weights, shape.k)[: shape.k]
    notes += doubts.open_orders(problem, prepared.data, scorers, mixture, evaluation, order)
    return Estimate(problem, mixture, evaluation, best.converged, optimum.starts, np.array(best.trace), notes)
