"""Starts for rows that hide most of a ranking, from which SEM-Gibbs and the posterior would hardly move.

Completions made under a centre agree with that centre, so they drown the little that such rows say. A start
instead comes from EM on the composite likelihood C of `composite.py`, which completes nothing:

    E step:  r[j, row]  proportional to  p[j] C(row | centre[j], level[j])
    M step:  p[j] from the judges that r gives to j, plus one; then level[j]; then centre[j]
"""

from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp, softmax

from rankmix.inference.mixture.monte_carlo.composite import LEVELS, Composite, climb_levels, values_at
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question
from rankmix.models.family import Family
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.planning.simulation import affords_composite

# Longer rows state about half of the places, or of the pairs, and are completed well enough.
_SHORT_TOP = 0.5
_SHORT_SUBSET = 0.7
_MOST_ROUNDS = 8
_FIRST_LEVELS = (-16, 0, 16, 32)  # from half of the typical strength to four times it


def hides_much(question: Question, family: Family) -> bool:
    """Whether the rows list few of the items, on average."""
    rows = question.rows
    if family.weak_orders or rows.kinds.complete:
        return False
    if isinstance(rows, PartialOrders):
        return bool(rows.relations.lengths.mean() < comb(rows.m, 2) * _SHORT_SUBSET**2)
    short_share = _SHORT_SUBSET if rows.subset else _SHORT_TOP
    return bool(rows.sparse.lengths.mean() < short_share * rows.m)


class _Components(NamedTuple):
    """One question's part of a mixture, as the composite likelihood sees it."""

    rankings: Int[np.ndarray, "components items"]
    levels: Int[np.ndarray, " components"]
    interpolated_levels: Float[np.ndarray, " components"]

    def equals_on_grid(self, other: "_Components") -> bool:
        return np.array_equal(self.rankings, other.rankings) and np.array_equal(self.levels, other.levels)


class MarginalStart:
    """Refines starts. Questions whose rows hide little keep theirs."""

    def __init__(self, problem: Problem, shape: Shape) -> None:
        self.problem = problem
        self.shape = shape
        self.needed = [hides_much(question, problem.family) for question in problem.questions]
        self.applies = any(self.needed) and affords_composite(max(problem.sizes))
        self.composites = []
        if self.applies:
            self.composites = [Composite(problem.family, question) for question in problem.questions]

    def refined(
        self, start: Mixtures, counts: Float[np.ndarray, " rows"], keep_order: bool = False
    ) -> Mixtures:
        """One mixture, after rounds of EM on the composite likelihood of rows with these counts.

        With `keep_order`, only its weights and its strength of agreement change.
        """
        if not self.applies:
            return start
        by_question = self._first_components(start, counts)
        for _ in range(_MOST_ROUNDS):
            judges = counts * softmax(self._log_joint(start, by_question), axis=0)
            start = self._reweighted(start, judges, counts)
            before = by_question
            by_question = [
                self._improved(composite, components, judges, keep_order)
                for composite, components in zip(self.composites, before, strict=True)
            ]
            if all(map(_Components.equals_on_grid, before, by_question)):
                break
        return self._as_mixture(start, by_question)

    def _reweighted(
        self,
        mixture: Mixtures,
        judges: Float[np.ndarray, "components rows"],
        counts: Float[np.ndarray, " rows"],
    ) -> Mixtures:
        if mixture.slopes is not None:
            return self.problem.logit(len(judges)).stepped(mixture, judges + counts / counts.sum())
        return mixture._replace(log_weights=np.log((judges.sum(1) + 1) / (counts.sum() + len(judges))))

    def _first_components(self, start: Mixtures, counts: Float[np.ndarray, " rows"]) -> list[_Components]:
        """The start's rankings, at the best level for all at once. At one too weak they would merge."""
        rankings = list(map(self.problem.family.modal_ranking, start.centers, start.values))
        is_noise = np.arange(self.shape.size) >= self.shape.k

        def all_at(level: int) -> list[_Components]:
            levels = np.where(is_noise, LEVELS[0], level)
            return [_Components(of_question, levels, levels.astype(float)) for of_question in rankings]

        def loglik(level: int) -> float:
            return counts @ logsumexp(self._log_joint(start, all_at(level)), axis=0)

        return all_at(climb_levels(loglik, max(_FIRST_LEVELS, key=loglik)).level)

    def _log_joint(
        self, weighted: Mixtures, by_question: list[_Components]
    ) -> Float[np.ndarray, "components rows"]:
        log_joint = self.problem.log_weights(weighted)
        for composite, components in zip(self.composites, by_question, strict=True):
            by_component = list(map(composite.by_row, components.rankings, components.levels))
            log_joint = log_joint + np.stack(by_component)
        return log_joint

    def _improved(
        self,
        composite: Composite,
        components: _Components,
        judges: Float[np.ndarray, "components rows"],
        keep_order: bool,
    ) -> _Components:
        """The M step for one question. The noise component stays as it is."""
        k = self.shape.k
        rankings, levels, interpolated_levels = (array.copy() for array in components)
        tallies = composite.tallies(judges)
        sharing_a_level = [slice(0, k)] if self.shape.shared_spread else [slice(j, j + 1) for j in range(k)]
        for group in sharing_a_level:
            peak = composite.best_level(rankings[group], levels[group.start], tallies[group])
            levels[group] = peak.level
            interpolated_levels[group] = peak.interpolated
        if not keep_order:
            for j in range(k):
                rankings[j] = composite.best_center(rankings[j], levels[j], tallies[j])
        return _Components(rankings, levels, interpolated_levels)

    def _as_mixture(self, start: Mixtures, by_question: list[_Components]) -> Mixtures:
        """The start, with the family's own parameters replaced in the questions that hide much."""
        family = self.problem.family
        centers = list(start.centers)
        values = [of_question.copy() for of_question in start.values]
        for q in np.flatnonzero(self.needed):
            components = by_question[q]
            if family.has_center:
                centers[q] = components.rankings
            for j in range(self.shape.k):
                values[q][j] = values_at(family, components.rankings[j], components.interpolated_levels[j])[0]
        return start._replace(centers=tuple(centers), values=tuple(values))
