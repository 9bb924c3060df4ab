"""How the runs stand to one another: which ended as the best did, and whether another is a near rival."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rankmix.inference.em.rivals import NEAR_GAP, REGROUPED_SHARE
from rankmix.inference.mixture.labels import matching, regrouped_share
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation
from rankmix.inference.mixture.parameters import Mixtures, stack
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.sem.run import Run
from rankmix.inference.sem.scoring import Scored

# Runs at one optimum still differ by the noise in their parameters and centres, and by simulation.
_LEAST_SLACK = 2  # in log-likelihood
_CENTER_ITEMS_PER_SLACK = 8  # so many items, over all centres, add 1 to it
_STANDARD_ERRORS = 3
_WEIGHT_SLACK = 0.1


class Rival(NamedTuple):
    """A run that is nearly as likely as the best, and groups the judges differently."""

    gap: float  # in log-likelihood
    regrouped_share: float


class Comparison(NamedTuple):
    traces: Mixtures  # (runs, kept iterations, ...), with the labels of the final estimate
    logliks: Float[np.ndarray, " runs"]
    agreeing: int
    rival: Rival | None


def compared(runs: list[Run], ends: list[Scored], candidates: list[Scored], final: Evaluation) -> Comparison:
    """A run's candidate is its end, or its start if that was likelier. The best of them led to `final`."""
    problem = runs[0].sem.problem
    k = runs[0].sem.shape.k
    reference = _judges(problem, final)
    orders = [matching(reference, _judges(problem, end.evaluation), k) for end in ends]
    traces = stack([run.trace(order) for run, order in zip(runs, orders, strict=True)])

    objectives = np.array([candidate.objective for candidate in candidates])
    best = int(objectives.argmax())
    gaps = objectives[best] - objectives
    evaluations = [candidate.evaluation for candidate in candidates]
    errors = np.array([evaluation.standard_error(problem.counts) for evaluation in evaluations])
    agrees = _is_as_likely(gaps, errors, best, k * sum(problem.sizes)) & _has_same_weights(
        problem, traces, best
    )
    regrouped = np.array([regrouped_share(reference, _judges(problem, each)) for each in evaluations])
    return Comparison(
        traces=traces,
        logliks=np.array([evaluation.loglik(problem.counts) for evaluation in evaluations]),
        agreeing=int(agrees.sum()),
        rival=_nearest_rival(gaps, regrouped, best),
    )


def _judges(problem: Problem, evaluation: Evaluation) -> Float[np.ndarray, "components rows"]:
    return evaluation.membership.T * problem.counts


def _is_as_likely(
    gaps: Float[np.ndarray, " runs"], errors: Float[np.ndarray, " runs"], best: int, n_center_items: int
) -> Bool[np.ndarray, " runs"]:
    slack = _LEAST_SLACK + n_center_items / _CENTER_ITEMS_PER_SLACK
    return gaps < slack + _STANDARD_ERRORS * np.hypot(errors, errors[best])


def _has_same_weights(problem: Problem, traces: Mixtures, best: int) -> Bool[np.ndarray, " runs"]:
    weights = problem.mean_weights(traces).mean(1)
    return np.abs(weights - weights[best]).max(1) < _WEIGHT_SLACK


def _nearest_rival(
    gaps: Float[np.ndarray, " runs"], regrouped: Float[np.ndarray, " runs"], best: int
) -> Rival | None:
    # The best run differs from the final estimate mostly by simulation, so that much does not count.
    is_rival = (gaps < NEAR_GAP) & (regrouped > REGROUPED_SHARE + regrouped[best])
    return min(map(Rival, gaps[is_rival], regrouped[is_rival]), default=None)
