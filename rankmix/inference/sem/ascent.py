"""Small changes to an estimate of SEM-Gibbs, judged by the exact likelihood of the whole mixture.

This does the work of `polish.py` where the rows can be scored exactly, but too slowly for a search by EM.
A round swaps neighbours in each centre, rescales each spread, and refits the weights. A change scores the
rows under only the components that it touches, needs no derivative, and is kept only if it gains.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rankmix.inference.em.neighbours import with_swap
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.penalty import log_penalty
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import Scorer, memberships, question_log_probs
from rankmix.planning import sem as planner

_LEAST_GAIN = 0.01  # of a swap, so that rounding cannot move a centre
_LEAST_ROUND_GAIN = 0.1
_PROBE = 0.03  # the change in the log of a spread, each way, through which a parabola is drawn
_MOST_PROBES = 10  # how far the parabola is trusted
_WEIGHT_STEPS = 20  # of EM on the weights alone, which scores no rows
_LEAST_WEIGHT = 1e-300  # keeps the logarithm of an emptied component finite


class _Point(NamedTuple):
    mixture: Mixtures
    log_probs: Float[np.ndarray, "questions components rows"]
    objective: float  # the log-likelihood with the penalty


class Ascent:
    """The ascent of one mixture whose components have strict centres, within the planner's budget."""

    def __init__(self, problem: Problem, shape: Shape, scorers: Sequence[Scorer], budget: float) -> None:
        self.problem = problem
        self.shape = shape
        self.scorers = scorers
        self.budget = budget  # what is left of it
        self.change_costs = [planner.change_cost(scorer.cost, shape.size, len(problem)) for scorer in scorers]

    @property
    def affords_round(self) -> bool:
        return planner.ascent_round_cost(self.shape.k, self.problem.sizes, self.change_costs) <= self.budget

    def climbed(self, mixture: Mixtures) -> tuple[Mixtures, bool]:
        """The mixture after the changes that gain, and whether the last round found no swap that does."""
        point = self._point(mixture, np.stack(question_log_probs(self.problem, self.scorers, mixture)))
        questions = range(len(self.scorers))
        components = list(range(self.shape.k))
        sharing_spread = [components] if self.shape.shared_spread else [[j] for j in components]
        checked = False
        while self.affords_round:
            start = point
            for q in questions:
                for j in components:
                    point = self._swapped(point, q, j)
            checked = point is start
            for q in questions:
                for group in sharing_spread:
                    point = self._rescaled(point, q, group)
            point = self._reweighted(point)
            if checked and not point.objective > start.objective + _LEAST_ROUND_GAIN:
                break
        return point.mixture, checked

    def _swapped(self, point: _Point, q: int, component: int) -> _Point:
        """Try each place from the top. A swap that gains gives the places beside it another turn."""
        m = self.problem.sizes[q]
        untried = set(range(1, m))
        while untried and self.budget > 0:
            place = min(untried)
            untried.remove(place)
            mixture = jax.tree.map(np.copy, point.mixture)
            mixture.centers[q][component] = with_swap(mixture.centers[q][component], place)
            swapped = self._changed(point, mixture, q, [component])
            if swapped.objective > point.objective + _LEAST_GAIN:
                point = swapped
                untried |= {place - 1, place + 1} - {0, m}
        return point

    def _rescaled(self, point: _Point, q: int, components: list[int]) -> _Point:
        """The best of the spread, a probe on each side of it, and the top of the parabola through those."""

        def moved(n_probes: float) -> _Point:
            mixture = jax.tree.map(np.copy, point.mixture)
            values = mixture.values[q][components] * np.exp(n_probes * _PROBE)
            mixture.values[q][components] = np.clip(values, *self.problem.bounds[q])
            return self._changed(point, mixture, q, components)

        below = moved(-1)
        above = moved(1)
        slope = (above.objective - below.objective) / 2
        curvature = 2 * point.objective - above.objective - below.objective
        is_near = abs(slope) < _MOST_PROBES * curvature
        top = moved(slope / curvature if is_near else np.copysign(_MOST_PROBES, slope))
        return max(point, below, above, top, key=lambda candidate: candidate.objective)

    def _reweighted(self, point: _Point) -> _Point:
        counts = self.problem.counts
        log_probs = point.log_probs.sum(0)
        if self.problem.design is not None:
            refitted = self.problem.logit(self.shape.size).maximized(point.mixture, log_probs, counts)
            return self._point(refitted, point.log_probs)
        log_weights = np.asarray(point.mixture.log_weights)
        for _ in range(_WEIGHT_STEPS):
            expected_counts, _ = memberships(log_weights, log_probs, counts)
            log_weights = np.log(np.maximum(expected_counts.sum(1) / counts.sum(), _LEAST_WEIGHT))
        return self._point(point.mixture._replace(log_weights=log_weights), point.log_probs)

    def _changed(self, point: _Point, mixture: Mixtures, q: int, components: list[int]) -> _Point:
        """The point of a mixture that differs only in these components of one question."""
        self.budget -= len(components) * self.change_costs[q]
        by_answer = self.scorers[q].score(mixture.centers[q][components], mixture.values[q][components])
        log_probs = point.log_probs.copy()
        log_probs[q, components] = self.problem.questions[q].spread(by_answer)
        return self._point(mixture, log_probs)

    def _point(self, mixture: Mixtures, log_probs: Float[np.ndarray, "questions components rows"]) -> _Point:
        _, by_row = memberships(self.problem.log_weights(mixture), log_probs.sum(0))
        objective = self.problem.counts @ by_row + log_penalty(self.problem, mixture)
        return _Point(mixture, log_probs, float(objective))
