"""When EM stops: the likelihood no longer rises, no centre can be bettered, and the gradient is small."""

from typing import NamedTuple

import jax
import numpy as np

from rankmix.inference.em.algorithm import EM, STEPS_PER_CYCLE, State
from rankmix.inference.em.full_step import with_full_step
from rankmix.inference.em.quasi_newton import QuasiNewton, has_many_worths
from rankmix.inference.mixture.groups.separation import drawn_back, with_separation
from rankmix.inference.mixture.newton import promised_gain
from rankmix.inference.mixture.parameters import Mixtures, stack, take
from rankmix.inference.mixture.penalty import PenaltyRule, log_penalty
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import KEEP_CENTER, THOROUGH
from rankmix.models.likelihoods.base import Likelihood, Summary, Weights

MAX_STEPS = 1000

_USUAL_TOL = 1e-9
_CALM_CYCLES = 2  # the second searches thoroughly for the centres
# Parameters on their way to a bound can creep for ever, for a gain that matters to nobody.
_CREEP_CYCLES = 20
_CREEP_GAIN = 0.005
_SMALL_GRADIENT = 0.01  # as the log-likelihood that it promises
_CYCLES_PER_FULL_STEP = 10  # such a step costs many gradients, and most runs end sooner
_MAX_STALLS = 3  # fresh attempts, after steps were refused while the gradient was large


class Run(NamedTuple):
    """EM on one mixture, to its end."""

    state: State
    trace: list[float]  # the log-likelihood after each cycle, without any penalty
    converged: bool

    @property
    def n_steps(self) -> int:
        return STEPS_PER_CYCLE * (len(self.trace) - 1)


def converge(em: EM, state: State, tol: float | None = None, max_iter: int = MAX_STEPS) -> Run:
    """Run a batch of one mixture until it gains no more, or has had `max_iter` steps."""
    objectives = [float(state.loglik[0])]
    trace = [_unpenalized(em, state)]
    calm_cycles = 0
    stalls = 0
    while STEPS_PER_CYCLE * (len(trace) - 1) < max_iter and stalls < _MAX_STALLS:
        is_first = len(trace) == 1
        state = em.cycle(state, THOROUGH if calm_cycles or is_first else None)
        if len(trace) % _CYCLES_PER_FULL_STEP == 0:
            state = with_full_step(em, state)
        objective = float(state.loglik[0])
        least_gain = (_USUAL_TOL if tol is None else tol) * (abs(objectives[-1]) + 1)
        is_calm = objective - objectives[-1] <= least_gain or (tol is None and _creeps(objectives, objective))
        calm_cycles = calm_cycles + 1 if is_calm else 0
        objectives.append(objective)
        trace.append(_unpenalized(em, state))
        if calm_cycles < _CALM_CYCLES:
            continue
        calm_cycles = 0
        proven = _with_final_centers(em, state)
        if proven.loglik[0] > objective:
            state = proven
            continue
        state = with_full_step(em, state)
        trace[-1] = _unpenalized(em, state)
        if state.loglik[0] > objective + max(_CREEP_GAIN, least_gain):
            continue
        if _promised_gain(em, state) <= max(_SMALL_GRADIENT, least_gain):
            return Run(state, trace, converged=True)
        stalls += 1
    return Run(state, trace, converged=False)


def converge_from(em: EM, mixture: Mixtures, tol: float | None, max_iter: int) -> Run:
    """As `converge`, after L-BFGS where EM alone would be slow."""
    if em.shape.size > 1 and has_many_worths(em.problem) and em.logit is None:
        mixture = QuasiNewton(em).finish(mixture)
    return converge(em, em.e_step(mixture), tol, max_iter)


def kept_finite(
    em: EM, run: Run, rule: PenaltyRule, tol: float | None = None, max_iter: int = MAX_STEPS
) -> tuple[Problem, Run]:
    """The run continued with a penalty on any values or slopes that ran off, and the problem that has it.

    A component can lack a finite estimate although the data as a whole have one.
    """
    while True:
        state = take(run.state, 0)
        widened = rule.widened(em.problem, em.shape, state.mixtures.values, state.expected_counts)
        start = run.state.mixtures
        if widened is None and em.logit is not None:
            log_probs = em.log_probs(start)[0]
            widened = with_separation(em.problem, state.mixtures, log_probs, rule)
            if widened is not None and widened.has_slope_penalty:
                start = stack([drawn_back(widened, state.mixtures, log_probs)])
        if widened is None:
            return em.problem, run
        em = em.on(widened)
        run = converge_from(em, start, tol, max_iter)


def _creeps(earlier: list[float], objective: float) -> bool:
    return len(earlier) >= _CREEP_CYCLES and objective - earlier[-_CREEP_CYCLES] < _CREEP_GAIN


def _unpenalized(em: EM, state: State) -> float:
    return float(state.loglik[0] - log_penalty(em.problem, state.mixtures)[0])


def _promised_gain(em: EM, state: State) -> float:
    """The most log-likelihood that the gradient promises from moving any one value."""
    by_question = zip(
        em.improvements(state, KEEP_CENTER), state.mixtures.values, em.problem.bounds, strict=True
    )
    return max(
        promised_gain(values, slope.gradient, slope.curvature, bounds, em.shape)[0]
        for slope, values, bounds in by_question
    )


def _with_final_centers(em: EM, state: State) -> State:
    """The state after the searches for a centre that are too slow for every cycle."""
    mixture = take(state.mixtures, 0)
    final_centers = []
    for question, scorer, centers in zip(em.problem.questions, em.scorers, mixture.centers, strict=True):
        likelihood = scorer.likelihood
        if likelihood.has_final_center:
            weights = scorer.pad(question.gather(state.expected_counts[0]))
            summaries = [jax.tree.map(np.asarray, _summary(likelihood, own)) for own in weights]
            centers = np.stack(list(map(likelihood.final_center, centers, summaries)))
        final_centers.append(centers[None])
    if all(map(np.array_equal, final_centers, state.mixtures.centers)):
        return state
    return em.e_step(state.mixtures._replace(centers=tuple(final_centers)))


@jax.jit
def _summary(likelihood: Likelihood, weights: Weights) -> Summary:
    return likelihood.summarize(weights)
