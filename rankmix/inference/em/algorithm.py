"""EM on the exact observed likelihood, for a batch of mixtures at once.

Only the memberships are treated as missing. Each step moves the centres, takes one Newton step on the
other parameters, and is kept only if it raises the likelihood. SQUAREM (Varadhan and Roland, 2008)
extrapolates from each pair of steps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from rankmix.inference.mixture.blocks import run_jobs
from rankmix.inference.mixture.newton import newton_step, promised_gain
from rankmix.inference.mixture.penalty import log_penalty, penalized_slope
from rankmix.inference.mixture.problem import Mixtures, Problem, Shape, stack, take, where
from rankmix.inference.mixture.scoring import (
    KEEP_CENTER,
    QUICK,
    THOROUGH,
    Scorer,
    flattened,
    memberships,
    question_log_probs,
)

_LEAST_WEIGHT = 1e-300
_USUAL_TOL, _CREEP = 1e-9, 0.005
_CHEAP_SEARCH = 30
_SMALL_GRADIENT = 0.01  # as the log-likelihood that it promises
_TUNING_STEPS = 4
_STALLS = 3  # fresh attempts, after steps were refused while the gradient was large


class State(NamedTuple):
    """Every array has a leading axis over the mixtures."""

    mixtures: Mixtures
    loglik: np.ndarray  # with the penalty, if there is one
    taken: np.ndarray  # (..., k, rows): the judges of each row that each component takes
    stride: np.ndarray  # the share of a Newton step to take; below 1 after a failure
    leap: np.ndarray  # the longest extrapolation to try


class EM:
    def __init__(self, problem: Problem, shape: Shape, scorers: Sequence[Any], bar: Any = None) -> None:
        self.problem, self.shape, self.bar = problem, shape, bar
        self.scorers: list[Scorer] = list(scorers)
        self.spent = 0.0  # estimated nanoseconds, so that budgets do not depend on the machine
        scoring, searching = (sum(getattr(s, name) for s in self.scorers) for name in ("cost", "search_cost"))
        searching *= problem.family.has_center
        self._step_cost = shape.size * (
            scoring + sum(s.slope_cost for s in self.scorers) + 30 * len(problem) + 2000
        )
        self._search_costs = [0.0, shape.size * min(searching, 10 * scoring), shape.size * searching]
        self.usual_effort = THOROUGH if searching < _CHEAP_SEARCH * (scoring + 3000) else QUICK

    @property
    def cycle_cost(self) -> float:
        """Roughly the nanoseconds that a cycle takes for one mixture."""
        return 3.3 * self._step_cost + self._search_costs[self.usual_effort]

    def begin(self, mixtures: Mixtures) -> State:
        parts = question_log_probs(self.problem, self.scorers, mixtures)
        taken, by_row = memberships(mixtures.log_weights, sum(parts[1:], parts[0]), self.problem.counts)
        loglik = (by_row * self.problem.counts).sum(-1) + log_penalty(self.problem, mixtures)
        ones = np.ones(len(loglik))
        return State(mixtures, np.where(np.isnan(loglik), -np.inf, loglik), taken, ones, 4 * ones)

    def _slopes(self, state: State, effort: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By question, the improved centres, and there the gradient and the curvature."""
        count, k = state.mixtures.log_weights.shape
        self.spent += count * (self._step_cost + self._search_costs[effort])
        taken, questions = flattened(state.taken), self.problem.questions
        jobs = [
            scorer.improving(effort, flattened(centers), flattened(values), question.gather(taken))
            for question, scorer, centers, values in zip(
                questions, self.scorers, *state.mixtures[1:], strict=True
            )
        ]
        slopes = []
        for q, (found, values) in enumerate(zip(run_jobs(jobs), state.mixtures.values, strict=True)):
            moved, gradient, curvature = (part.reshape(count, k, *part.shape[1:]) for part in found)
            slopes.append((moved, *penalized_slope(self.problem, q, values, gradient, curvature)))
        return slopes

    def _gradient_size(self, state: State) -> float:
        """For one mixture, the log-likelihood that its gradient promises."""
        parts = zip(self._slopes(state, KEEP_CENTER), self.problem.bounds, state.mixtures.values, strict=True)
        return max(
            promised_gain(values, gradient, curvature, bounds, self.shape)[0]
            for (_, gradient, curvature), bounds, values in parts
        )

    def step(self, state: State, effort: int) -> State:
        """One EM step, without the guard."""
        all_centers, all_values = [], []
        for (moved, gradient, curvature), bounds, values in zip(
            self._slopes(state, effort), self.problem.bounds, state.mixtures.values, strict=True
        ):
            step = newton_step(values, gradient, curvature, bounds, self.shape)
            all_centers.append(moved)
            all_values.append(values + state.stride[:, None, None] * step)
        log_weights = np.log(np.maximum(state.taken.sum(-1) / self.problem.counts.sum(), _LEAST_WEIGHT))
        stepped = self.begin(Mixtures(log_weights, tuple(all_centers), tuple(all_values)))
        return stepped._replace(stride=np.minimum(2 * state.stride, 1), leap=state.leap)

    def guarded_step(self, state: State, effort: int) -> State:
        stepped = self.step(state, effort)
        return where(stepped.loglik >= state.loglik, stepped, state._replace(stride=state.stride / 4))

    def cycle(self, state: State, effort: int | None = None) -> State:
        """Two steps, a leap along them, and a third step. The likelihood never falls."""
        first = self.guarded_step(state, self.usual_effort if effort is None else effort)
        path = [state.mixtures, first.mixtures]
        second = self.guarded_step(first, KEEP_CENTER)
        del first
        landing, length = self._extrapolate(path[0], path[1], second.mixtures, second.leap)
        third = self.step(self.begin(landing)._replace(stride=second.stride), KEEP_CENTER)
        if self.bar is not None:
            self.bar.update(3)
        grown = np.where(length >= second.leap, 4 * second.leap, second.leap)
        shrunk = np.maximum(np.minimum(second.leap, length) / 2, 1)
        return where(third.loglik >= second.loglik, third._replace(leap=grown), second._replace(leap=shrunk))

    def _extrapolate(self, start: Mixtures, first: Mixtures, second: Mixtures, leap: np.ndarray) -> tuple:
        points = [[point.log_weights[..., None], *point.values] for point in (start, first, second)]
        slopes = [b - a for a, b in zip(points[0], points[1], strict=True)]
        bends = [c - 2 * b + a for a, b, c in zip(*points, strict=True)]
        # A component counts by its weight, or a vanishing one would set the length for all.
        weights = np.exp(second.log_weights)
        slope, bend = (sum(((x * x).sum(-1) * weights).sum(-1) for x in parts) for parts in (slopes, bends))
        length = np.clip(np.sqrt(slope / (bend + 1e-300)), 1, leap)
        factor = length[:, None, None]
        changes = [
            a + 2 * factor * s + factor**2 * b - c
            for a, _, c, s, b in zip(*points, slopes, bends, strict=True)
        ]
        log_weights = second.log_weights + np.clip(changes[0][..., 0], -2, 2)
        log_weights -= np.log(np.exp(log_weights).sum(-1, keepdims=True))
        values = tuple(
            now + np.clip(change, 0.75 * np.minimum(low - now, 0), 0.75 * (high - now))
            for now, change, (low, high) in zip(second.values, changes[1:], self.problem.bounds, strict=True)
        )
        return Mixtures(log_weights, second.centers, values), length

    def converge(self, state: State, tol: float | None, max_iter: int) -> tuple[State, list[float], bool]:
        """Run one mixture until it gains no more, and give its trace and whether its gradient is small."""
        levels, trace = [float(state.loglik[0])], [self._unpenalized(state)]
        calm = stalls = 0
        while 3 * len(trace) - 2 <= max_iter and stalls < _STALLS:
            state = self.cycle(state, THOROUGH if calm or len(trace) == 1 else None)
            least = (_USUAL_TOL if tol is None else tol) * (abs(levels[-1]) + 1)
            # Parameters on their way to a bound can creep for ever, for a gain that matters to nobody.
            creeping = tol is None and len(levels) >= 20 and state.loglik[0] - levels[-20] < _CREEP
            calm = calm + 1 if creeping or state.loglik[0] - levels[-1] <= least else 0
            levels.append(float(state.loglik[0]))
            trace.append(self._unpenalized(state))
            if calm < 2:
                continue
            calm, proven = 0, self._with_final_centers(state)
            if proven.loglik[0] > state.loglik[0]:
                state = proven
            elif self._gradient_size(state) <= max(_SMALL_GRADIENT, least):
                return state, trace, True
            else:
                stalls += 1
        return state, trace, False

    def tuned(self, mixture: Mixtures, budget: float) -> Mixtures:
        """One mixture after a few steps that keep its centres, as many as the estimated nanoseconds allow."""
        steps = int(min(budget / self._step_cost, _TUNING_STEPS))
        if not steps:
            return mixture
        state = self.begin(stack([mixture]))
        for _ in range(steps):
            state = self.guarded_step(state, KEEP_CENTER)
        return take(state.mixtures, 0)

    def _unpenalized(self, state: State) -> float:
        return float(state.loglik[0] - log_penalty(self.problem, state.mixtures)[0])

    def _with_final_centers(self, state: State) -> State:
        mixture, found = take(state.mixtures, 0), []
        for question, scorer, centers in zip(
            self.problem.questions, self.scorers, mixture.centers, strict=True
        ):
            likelihood = scorer.likelihood
            if likelihood.has_final_center:
                weights = scorer.pad(question.gather(state.taken[0]))
                summaries = [jax.tree.map(np.asarray, _summary(likelihood, row)) for row in weights]
                centers = np.stack(list(map(likelihood.final_center, centers, summaries)))
            found.append(centers[None])
        if all(map(np.array_equal, found, state.mixtures.centers)):
            return state
        return self.begin(state.mixtures._replace(centers=tuple(found)))


@jax.jit
def _summary(likelihood: Any, weights: Any) -> Any:
    return likelihood.summarize(weights)
