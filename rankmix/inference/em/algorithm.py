"""EM for a mixture of ranking models (Dempster, Laird and Rubin, 1977; section 5.2 of Marcus, 2013).

Distinct row i has n[i] judges, and component k has the weight p[k], the centre c[k] and the parameters t[k].
Marcus's w, u and lambda are n, r and t here, and the numbers on the right are those of his equations.

    log-likelihood = the sum over i of n[i] log(the sum over k of p[k] P(row[i] | c[k], t[k]))

    E step   r[k, i] = p[k] P(row[i] | c[k], t[k]) / (the same summed over k)                       (5.14)
    M step   p[k] = the sum over i of n[i] r[k, i] / the sum of n                                   (5.18)
             c[k] raises Q[k] = the sum over i of n[i] r[k, i] log P(row[i] | c[k], t[k])           (5.15)
             t[k] takes one Newton step on Q[k]; a shared spread takes it on their sum        (5.17, 5.16)

Under a Mallows model that step heads for E[distance] = mean distance. Marcus sets t to the mean distance
itself, which does not maximise the likelihood. A Newton step can overshoot, so the whole M step is kept only
if the likelihood rises. Under `groups_by` each row has its own p, whose logit takes a Newton step as well.

Only the memberships are treated as missing: P(row) already sums over a partial row's completions. With
several questions it is their product, and each has its own c and t. Any penalty is added to Q and to the
log-likelihood. Many mixtures run at once, as a batch. A *leap* extrapolates from two steps (`squarem.py`),
and `convergence.py` says when to stop.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from rankmix.inference.em.squarem import extrapolate
from rankmix.inference.mixture.blocks import run_jobs
from rankmix.inference.mixture.newton import newton_step
from rankmix.inference.mixture.parameters import Mixtures, Shape, stack, take, where
from rankmix.inference.mixture.penalty import log_penalty, penalized_slope
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import (
    KEEP_CENTER,
    QUICK,
    THOROUGH,
    Improvement,
    Scorer,
    flattened,
    memberships,
    question_log_probs,
)
from rankmix.planning.em import EMCosts

STEPS_PER_CYCLE = 3

_LEAST_WEIGHT = 1e-300  # keeps the logarithm of an emptied component finite
# A refused step or leap is shortened, and one that succeeds is lengthened again.
_STEP_SHRINKAGE = 4
_STEP_GROWTH = 2
_FIRST_MAX_LEAP = 4
_LEAP_SHRINKAGE = 2
_LEAP_GROWTH = 4


class State(NamedTuple):
    """A batch of mixtures after an E step."""

    mixtures: Mixtures
    loglik: Float[np.ndarray, " mixtures"]  # with the penalty, if there is one
    expected_counts: Float[np.ndarray, "mixtures components rows"]  # n[i] r[k, i]
    step_size: Float[np.ndarray, " mixtures"]  # the share of a Newton step to take
    max_leap: Float[np.ndarray, " mixtures"]  # the longest extrapolation to try


class EM:
    """The steps of EM on one problem. `effort` says how hard an M step searches for the centres."""

    def __init__(
        self, problem: Problem, shape: Shape, scorers: Sequence[Scorer | None], bar: tqdm | None = None
    ) -> None:
        self.problem = problem
        self.shape = shape
        self.scorers = [scorer for scorer in scorers if scorer is not None]  # every question has answers
        self.bar = bar
        self.logit = None if problem.design is None else problem.logit(shape.size)
        self.costs = EMCosts.of(
            shape.size,
            len(problem),
            scoring=sum(scorer.cost for scorer in self.scorers),
            slope=sum(scorer.slope_cost for scorer in self.scorers),
            search=sum(scorer.search_cost for scorer in self.scorers) if problem.family.has_center else 0,
            n_terms=0 if problem.design is None else problem.design.shape[1],
        )

    def on(self, problem: Problem) -> "EM":
        """The same steps for a problem with the same answers."""
        return EM(problem, self.shape, self.scorers, self.bar)

    # One step.

    def log_probs(self, mixtures: Mixtures) -> Float[np.ndarray, "mixtures components rows"]:
        first, *others = question_log_probs(self.problem, self.scorers, mixtures)
        return sum(others, start=first)

    def e_step(self, mixtures: Mixtures) -> State:
        counts = self.problem.counts
        log_weights = self.problem.log_weights(mixtures)
        expected_counts, row_loglik = memberships(log_weights, self.log_probs(mixtures), counts)
        loglik = (row_loglik * counts).sum(-1) + log_penalty(self.problem, mixtures)
        return State(
            mixtures,
            loglik=np.where(np.isnan(loglik), -np.inf, loglik),
            expected_counts=expected_counts,
            step_size=np.ones(len(loglik)),
            max_leap=np.full(len(loglik), float(_FIRST_MAX_LEAP)),
        )

    def m_step(self, state: State, effort: int) -> Mixtures:
        new_centers = []
        new_values = []
        for question, (centers, gradient, curvature) in enumerate(self.improvements(state, effort)):
            values = state.mixtures.values[question]
            change = newton_step(values, gradient, curvature, self.problem.bounds[question], self.shape)
            new_centers.append(centers)
            new_values.append(values + state.step_size[:, None, None] * change)
        if self.logit is not None:
            reweighted = self.logit.m_step(state.mixtures, state.expected_counts)
            return reweighted._replace(centers=tuple(new_centers), values=tuple(new_values))
        mixing_weights = state.expected_counts.sum(-1) / self.problem.counts.sum()
        log_weights = np.log(np.maximum(mixing_weights, _LEAST_WEIGHT))
        return Mixtures(log_weights, tuple(new_centers), tuple(new_values))

    def step(self, state: State, effort: int) -> State:
        stepped = self.e_step(self.m_step(state, effort))
        step_size = np.minimum(_STEP_GROWTH * state.step_size, 1)
        return stepped._replace(step_size=step_size, max_leap=state.max_leap)

    def guarded_step(self, state: State, effort: int) -> State:
        """A step for the mixtures that it improves. The others stay, and will try a shorter one."""
        stepped = self.step(state, effort)
        refused = state._replace(step_size=state.step_size / _STEP_SHRINKAGE)
        return where(stepped.loglik >= state.loglik, stepped, refused)

    def improvements(self, state: State, effort: int) -> list[Improvement]:
        """By question, each component's better centre, and there the slope of Q in its parameters.

        The family's likelihood finds the centre. For Kendall it is the median of `likelihoods/pairwise.py`.
        """
        mixtures = state.mixtures
        # Components are independent given the expected counts, so those of all mixtures run as one batch.
        expected_counts = flattened(state.expected_counts)
        jobs = []
        for question, scorer in enumerate(self.scorers):
            by_answer = self.problem.questions[question].gather(expected_counts)
            centers = flattened(mixtures.centers[question])
            jobs.append(scorer.improving(effort, centers, flattened(mixtures.values[question]), by_answer))
        improvements = []
        for question, arrays in enumerate(run_jobs(jobs)):
            by_mixture = [array.reshape(*mixtures.log_weights.shape, *array.shape[1:]) for array in arrays]
            centers, gradient, curvature = by_mixture
            slope = penalized_slope(self.problem, question, mixtures.values[question], gradient, curvature)
            improvements.append(Improvement(centers, *slope))
        return improvements

    # Several steps.

    def cycle(self, state: State, effort: int | None = None) -> State:
        """Two steps, a leap along them, and a third step. The likelihood never falls."""
        if effort is None:
            effort = THOROUGH if self.costs.always_thorough else QUICK
        first = self.guarded_step(state, effort)
        second = self.guarded_step(first, KEEP_CENTER)
        leap = extrapolate(
            state.mixtures, first.mixtures, second.mixtures, self.problem.bounds, second.max_leap
        )
        del first  # its expected counts can be large
        third = self.step(self.e_step(leap.landing)._replace(step_size=second.step_size), KEEP_CENTER)
        if self.bar is not None:
            self.bar.update(STEPS_PER_CYCLE)
        longer = np.where(leap.length >= second.max_leap, _LEAP_GROWTH * second.max_leap, second.max_leap)
        shorter = np.maximum(np.minimum(second.max_leap, leap.length) / _LEAP_SHRINKAGE, 1)
        has_gained = third.loglik >= second.loglik
        return where(has_gained, third._replace(max_leap=longer), second._replace(max_leap=shorter))

    def tuned(self, mixture: Mixtures, budget: float) -> Mixtures:
        """One mixture after a few steps that keep its centres, as many as the planner's budget allows."""
        n_steps = self.costs.tuning_steps(budget)
        if not n_steps:
            return mixture
        state = self.e_step(stack([mixture]))
        for _ in range(n_steps):
            state = self.guarded_step(state, KEEP_CENTER)
        return take(state.mixtures, 0)
