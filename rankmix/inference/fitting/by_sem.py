"""A fit by SEM-Gibbs, with what its runs leave in doubt."""

from collections.abc import Iterator

import numpy as np

from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.options import Estimate, Options
from rankmix.inference.mixture.monte_carlo.marginal_start import hides_much
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.sem.fit import Runs, run_sem, with_final_logit

_GROWN_RUNS = 2  # the fewest that can agree


def fit_by_sem(problem: Problem, shape: Shape, options: Options, smaller: Mixtures | None) -> Estimate:
    """With `smaller`, the runs start from that mixture, with components added."""
    starts: int | Mixtures | None = options.starts
    if smaller is not None:
        starts = Starter(problem, shape, np.random.default_rng(options.seed)).grown(smaller, _GROWN_RUNS)
    runs = run_sem(problem, shape, options.seed, starts, options.max_iter, options.burn_in)
    problem, runs = with_final_logit(problem, runs, options.penalty)
    return Estimate(
        problem,
        runs.best,
        runs.evaluation,
        converged=runs.agreeing > 1 and not runs.drifting,
        n_starts=len(runs.logliks),
        n_agreeing=runs.agreeing,
        trace=runs.logliks,
        notes=list(_notes(problem, runs, options)),
        kept_iterations=runs.traces,
    )


def _notes(problem: Problem, runs: Runs, options: Options) -> Iterator[str]:
    n_runs = len(runs.logliks)
    if options.tol is not None:
        yield "tol had no effect, because SEM-Gibbs ran."
    if n_runs == 1:
        yield "A single run cannot show that it has converged."
    if runs.drifting:
        yield (
            "SEM-Gibbs did not converge: its kept iterations still show a trend, or are too few to tell, "
            f"so the estimate may be short of the maximum. Raise max_iter (now {runs.iterations})."
        )
    if runs.agreeing < n_runs:
        yield (
            f"The runs disagree: {runs.agreeing} of {n_runs} ended at the best solution, and the "
            f"log-likelihoods range from {runs.logliks.min():.1f} to {runs.logliks.max():.1f}. "
            f"A better solution may exist: raise starts or max_iter (now {runs.iterations}), "
            "or try fewer components."
        )
    if not runs.checked and any(hides_much(question, problem.family) for question in problem.questions):
        yield (
            "The rows hide most of each ranking, so SEM-Gibbs hardly leaves its start, and the estimate "
            "could not be checked against nearby ones: it may be short of the maximum. By EM, "
            "plackett_luce is exact for strict top-k and subset rows."
        )
    if runs.rival is not None:
        yield doubts.rival_note(*runs.rival)
    if runs.evaluation.is_unsteady(problem.counts):
        yield "A few draws dominate the simulated log-likelihood, so it may be lower than its error allows."
