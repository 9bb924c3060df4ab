"""The `penalty` option: which parameters of a mixture get how much of their family's penalty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from rankmix.data.rankings import Rankings
from rankmix.data.text import some_names
from rankmix.inference.mixture.groups.logit import SlopePenalty
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.models.family import Family
from rankmix.models.regularizers import Regularizer

# Half an observation, as in Jeffreys's prior for a proportion.
AUTO_STRENGTH = 0.5


def checked_penalty(penalty: Any) -> str | float:
    if isinstance(penalty, str) and penalty == "auto":
        return penalty
    if isinstance(penalty, bool) or not isinstance(penalty, Real) or not 0 <= float(penalty) < np.inf:
        raise ValueError(f'penalty must be "auto" or a number of at least 0, not {penalty!r}')
    return float(penalty)


@dataclass(frozen=True)
class PenaltyRule:
    setting: str | float = "auto"
    predicting: bool = False  # a fit that scores unseen judges cannot afford any infinite parameter

    def check(self, family: Family) -> None:
        if family.internal_plain.internal_regularizer is None and self.setting not in ("auto", 0):
            raise ValueError(f"the {family.name} family has no penalty; leave out penalty")

    def _is_automatic(self, family: Family) -> bool:
        regularizer = family.internal_plain.internal_regularizer
        return (
            self.setting == "auto" and regularizer is not None and (regularizer.automatic or self.predicting)
        )

    def strength(self, problem: Problem) -> float:
        """What a fit to the problem reports as its penalty."""
        if problem.penalty is None and not problem.has_slope_penalty:
            return 0.0
        return AUTO_STRENGTH if isinstance(self.setting, str) else self.setting

    def first(self, problem: Problem, shape: Shape) -> Problem:
        """The problem with the penalty that the data call for before anything is fitted."""
        starts = [np.tile(own.start, (shape.size, 1)) for own in problem.parametrizations]
        if isinstance(self.setting, str):
            # All components begin alike, so where one needs no penalty, none does.
            alone = replace(problem, penalty=None)
            if self.widened(alone, Shape(1), [part[:1] for part in starts], problem.counts[None]) is None:
                return problem
            everyone = np.tile(problem.counts, (shape.size, 1))
            return self.widened(problem, shape, starts, everyone) or problem
        if problem.design is not None and self.setting:
            problem = replace(problem, slope_penalty=SlopePenalty(self.setting))
        fitted = np.arange(shape.size)[:, None] < shape.k  # the noise has no parameters
        each = self.setting / shape.k if shape.shared_spread else self.setting  # one spread has one penalty
        strengths = tuple(each * fitted * np.ones_like(values) for values in starts)
        if (regularizer := problem.family.internal_plain.internal_regularizer) is not None:
            for part in strengths:
                part[:, part.shape[1] - regularizer.n_spared :] = 0
        return replace(problem, penalty=strengths if self.setting else None)

    def widened(
        self,
        problem: Problem,
        shape: Shape,
        values: Sequence[Float[np.ndarray, "components _values"]],
        expected_counts: Float[np.ndarray, "components rows"],
    ) -> Problem | None:
        """The problem with a penalty on each further value without a finite estimate; None if none is."""
        if not self._is_automatic(problem.family):
            return None
        before = problem.penalty or tuple(np.zeros_like(part) for part in values)
        after = tuple(part.copy() for part in before)
        by_question = zip(problem.questions, _regularizers(problem), values, after, strict=True)
        for question, regularizer, part, strengths in by_question:
            judges = question.gather(expected_counts)
            for component in range(shape.k):
                unbounded = regularizer.unbounded(question.rows, judges[component], part[component])
                if self.predicting and regularizer.vanishing is not None:
                    unbounded[-regularizer.n_spared :] = regularizer.vanishing(
                        question.rows, judges[component]
                    )
                strengths[component, unbounded] = AUTO_STRENGTH
        return None if all(map(np.array_equal, before, after)) else replace(problem, penalty=after)


def with_steady_slopes(problem: Problem) -> Problem:
    """With the weak penalty on every slope, for a search or a run in which none should run off."""
    if problem.design is None or problem.has_slope_penalty:
        return problem
    return replace(problem, slope_penalty=SlopePenalty(AUTO_STRENGTH))


def _regularizers(problem: Problem) -> list[Regularizer]:
    """By question; none for a family without a penalty."""
    return [own for family in problem.families if (own := family.internal_regularizer) is not None]


def log_penalty(problem: Problem, mixtures: Mixtures) -> np.ndarray:
    """What the penalty adds to the log-likelihood of each mixture."""
    total = np.zeros(mixtures.log_weights.shape[:-1])
    if problem.penalty is not None:
        for regularizer, values, strengths in zip(
            _regularizers(problem), mixtures.values, problem.penalty, strict=False
        ):
            total += regularizer.log_penalty(values, strengths).sum(-1)
    if problem.slope_penalty is not None:
        total += problem.slope_penalty.log_density(mixtures)
    return total


def penalized_slope(
    problem: Problem, question: int, values: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and curvature in (..., components, p) values, with the penalty's added."""
    regularizer = problem.families[question].internal_regularizer
    if regularizer is None or problem.penalty is None:
        return gradient, curvature
    pull, stiffness = regularizer.slope(values, problem.penalty[question], curvature.ndim > gradient.ndim)
    return gradient + pull, curvature + stiffness


def penalty_notes(problem: Problem, data: Mapping[str, Rankings], order: np.ndarray) -> list[str]:
    """What an automatic penalty was put on. `order` has the fitted components as the result numbers them."""
    if problem.penalty is None:
        return []
    notes = []
    for regularizer, (name, table), strengths in zip(
        _regularizers(problem), data.items(), problem.penalty, strict=False
    ):
        penalized = strengths[order, : strengths.shape[1] - regularizer.n_spared] > 0
        if not penalized.any():
            continue
        names_of = regularizer.names_of or partial(some_names, table.items)
        what = "the spread" if problem.family.has_center else names_of(penalized.max(0))
        numbers = ", ".join(map(str, np.flatnonzero(penalized.any(1))))
        where = f" in component {numbers}" if len(order) > 1 else ""
        question = f" of the question {name}" if len(data) > 1 else ""
        notes.append(
            f"Maximum likelihood gives no single finite estimate for {what}{where}{question}, so a weak "
            f"penalty was added there: {regularizer.meaning.format(strength=AUTO_STRENGTH)}. "
            "The log-likelihood does not include it, and penalty=0 leaves it out."
        )
    return notes


def unbounded_term_notes(
    problem: Problem,
    names: Sequence[str],
    mixture: Mixtures,
    membership: Float[np.ndarray, "rows components"],
) -> list[str]:
    """For a fit without the automatic penalty: the terms of `worths_by` that have no estimate."""
    notes = []
    for regularizer, name, question, values in zip(
        _regularizers(problem), names, problem.questions, mixture.values, strict=False
    ):
        if regularizer.names_of is None:
            continue
        judges = question.gather(membership.T * problem.counts)
        unbounded = np.any(
            [regularizer.unbounded(question.rows, *own) for own in zip(judges, values, strict=False)], 0
        )
        if unbounded.any():
            where = f" of the question {name}" if len(names) > 1 else ""
            notes.append(
                f"Maximum likelihood gives no single finite estimate for {regularizer.names_of(unbounded)}"
                f"{where}: the data separate the outcomes there, or say nothing. "
                + (
                    "Those values are arbitrary."
                    if problem.penalty is None
                    else "The penalty sets those values."
                )
            )
    return notes
