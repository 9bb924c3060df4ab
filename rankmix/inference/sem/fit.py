"""A mixture by SEM-Gibbs: several runs from their starts to their ends, and an estimate from the best."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.groups.separation import finite_logit
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, reweighted
from rankmix.inference.mixture.monte_carlo.latent import judges_answers
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.penalty import PenaltyRule, with_steady_slopes
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.sem.algorithm import SEM
from rankmix.inference.sem.closing import final_estimate
from rankmix.inference.sem.comparison import Rival, compared
from rankmix.inference.sem.run import Run
from rankmix.inference.sem.schedule import checked_schedule, run_to_end
from rankmix.inference.sem.scoring import RoughScorer, likeliest
from rankmix.inference.sem.starts import first_mixtures, refined_starts

_RUN_STREAM = 1  # with the seed and a run's number, names its random numbers


class Runs(NamedTuple):
    best: Mixtures
    evaluation: Evaluation
    traces: Mixtures  # (runs, iterations after the burn-in, ...), with the labels of the best run
    logliks: Float[np.ndarray, " runs"]
    agreeing: int  # the runs that ended as the best one did, itself among them
    iterations: int
    drifting: bool  # whether the kept iterations show a trend
    rival: Rival | None
    checked: bool  # whether small changes to the estimate were tried on the observed likelihood


def run_sem(
    problem: Problem,
    shape: Shape,
    seed: int,
    starts: int | Mixtures | None,
    iterations: int | None,
    burn_in: int | None,
    effort: float = 1.0,
) -> Runs:
    """`starts` is a number of runs, or their first mixtures. `effort` is for the likelihood's estimate."""
    given = starts if isinstance(starts, Mixtures) else None
    n_runs = len(starts.log_weights) if isinstance(starts, Mixtures) else starts
    problem = with_steady_slopes(problem)  # drawn components are often separated by chance
    sem = SEM(problem, shape, judges_answers(problem))
    schedule = checked_schedule(sem, n_runs, iterations, burn_in)

    mixtures = first_mixtures(problem, shape, given, schedule.n_runs, seed)
    # A seed of its own, so that the draws that choose the best run do not also judge it.
    scorer = RoughScorer(problem, shape, schedule.n_runs, effort, seed + 1)
    run_starts = refined_starts(problem, shape, mixtures, scorer, were_given=given is not None)

    runs = [
        Run(sem, start.mixture, np.random.default_rng([seed, number, _RUN_STREAM]))
        for number, start in enumerate(run_starts)
    ]
    ending = run_to_end(runs, schedule)

    ends = [scorer.score(run.estimate()) for run in runs]
    candidates = [start.or_end(end) for start, end in zip(run_starts, ends, strict=True)]
    best = likeliest(candidates)
    estimate = final_estimate(problem, shape, best, scorer.exact_scorers, schedule.cost, effort, seed)
    comparison = compared(runs, ends, candidates, estimate.evaluation)
    return Runs(
        best=estimate.mixture,
        evaluation=estimate.evaluation,
        traces=comparison.traces,
        logliks=comparison.logliks,
        agreeing=comparison.agreeing,
        iterations=ending.iterations,
        drifting=ending.drifting,
        rival=comparison.rival,
        checked=estimate.checked,
    )


def with_final_logit(problem: Problem, runs: Runs, rule: PenaltyRule) -> tuple[Problem, Runs]:
    """Any slopes fitted to the observed rows, under only the penalty that the rule gives them."""
    if problem.design is None:
        return problem, runs
    log_probs = np.sum([scores.log_probs for scores in runs.evaluation.scores], axis=0)
    problem, best = finite_logit(problem, runs.best, log_probs, rule)
    return problem, runs._replace(best=best, evaluation=reweighted(problem, runs.evaluation, best))
