"""A mixture's likelihood: exact where affordable, and otherwise estimated, with its variance.

Let v[j] be the variance of the estimate of log P_j(row), summed over the questions, and r[j] the row's
responsibilities. By the delta method, the log of the mixture's probability has the variance

    v = sum over components j of r[j]**2 v[j]

The log of an unbiased estimate falls short by about v / 2, which is added back.
Short subset rows are estimated by `agreeing_draws.py`, and all others by `importance.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.monte_carlo.agreeing_draws import affordable_batches, agreeing_shares
from rankmix.inference.mixture.monte_carlo.importance import importance_scores
from rankmix.inference.mixture.monte_carlo.scores import Scores, ScoringTask
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question
from rankmix.inference.mixture.scoring import Scorer, build_scorers, memberships
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.regression.family import check_fittable
from rankmix.planning import simulation as planner

_TRUSTED_VARIANCE = 0.1  # of an estimate; beyond it, a few draws carry it, and it may be far too low
# An evaluation is unsteady if more than this share of the judges have a row with more than this variance.
_UNSTEADY_SHARE = 0.02
_UNSTEADY_VARIANCE = 0.2


class Evaluation(NamedTuple):
    """A mixture on the rows of a problem."""

    membership: Float[np.ndarray, "rows components"]
    by_row: Float[np.ndarray, " rows"]  # log probabilities
    variance: Float[np.ndarray, " rows"]
    scores: list[Scores]  # by question
    answer_log_probs: list[Float[np.ndarray, "components _answers"]]  # by question

    def loglik(self, counts: Float[np.ndarray, " rows"]) -> float:
        return float(counts @ self.by_row)

    def standard_error(self, counts: Float[np.ndarray, " rows"]) -> float:
        return float(np.sqrt(counts**2 @ self.variance))

    def is_unsteady(self, counts: Float[np.ndarray, " rows"]) -> bool:
        """Whether so few draws carry the weight of some rows that the standard error may be too small."""
        unsteady_judges = counts @ (self.variance > _UNSTEADY_VARIANCE)
        return bool(unsteady_judges > _UNSTEADY_SHARE * counts.sum())


def evaluate(
    problem: Problem,
    mixture: Mixtures,
    seed: int = 0,
    *,
    scorers: Sequence[Scorer | None] | None = None,
    effort: float = 1.0,
    exact: bool | None = None,
) -> Evaluation:
    """A question without a scorer gets one if it is affordable, unless `exact` is False.

    The rest are simulated, and `effort` scales their draws.
    """
    by_question = []
    for q, question in enumerate(problem.questions):
        centers = mixture.centers[q]
        values = mixture.values[q]
        scorer = None if scorers is None else scorers[q]
        if scorer is None and exact is not False:
            scorer = affordable_scorer(problem, question, len(centers))
        if not len(question.rows):
            by_answer = _without_error(np.zeros((len(centers), 0)))
        elif scorer is not None:
            by_answer = _without_error(scorer.score(centers, values))
        else:
            counts = question.gather(problem.counts[None])[0]
            budget = planner.question_budget(effort, len(problem.questions))
            rng = np.random.default_rng([seed, q])
            task = ScoringTask(problem.family, question.rows, counts, centers, values, budget, rng)
            by_answer = _simulated(task)
        by_question.append(by_answer)
    return _mixed(problem, problem.log_weights(mixture), by_question)


def reweighted(problem: Problem, evaluation: Evaluation, mixture: Mixtures) -> Evaluation:
    """The evaluation of a mixture with the same components, and other weights."""
    return _combined(problem.log_weights(mixture), evaluation.scores, evaluation.answer_log_probs)


def affordable_scorer(problem: Problem, question: Question, n_components: int) -> Scorer | None:
    """The question's exact likelihood, if the planner allows it for so many components."""
    rows = question.rows
    if not len(rows):
        return None
    route = cheapest_route(problem.family, rows)
    has_formula = problem.family.internal_formula is not None  # then nothing simulates the likelihood
    if has_formula and route is None:
        check_fittable(problem.family, np.inf)
    if route is None:
        return None
    is_affordable = planner.affords_exact(route.cost, n_components, len(rows), rows.m, rows.subset)
    if problem.family.internal_completes_rows and not (is_affordable or has_formula):
        return None
    return build_scorers(Problem(problem.family, (question,), problem.counts, problem.places))[0]


def _without_error(log_probs: Float[np.ndarray, "components rows"]) -> Scores:
    return Scores(log_probs, np.zeros((1, log_probs.shape[1])))


def _simulated(task: ScoringTask) -> Scores:
    """By counting where that suits the rows, with importance sampling for those that few draws agree with."""
    n_batches = affordable_batches(task)
    if not n_batches:
        return importance_scores(task, np.arange(len(task.rows)))
    (log_probs, variance), is_scarce = agreeing_shares(task, n_batches)
    if is_scarce.any():
        weighed = importance_scores(task, np.flatnonzero(is_scarce))
        is_better = weighed.variance < np.minimum(variance[:, is_scarce], _TRUSTED_VARIANCE)
        log_probs[:, is_scarce] = np.where(is_better, weighed.log_probs, log_probs[:, is_scarce])
        variance[:, is_scarce] = np.where(is_better, weighed.variance, variance[:, is_scarce])
    return Scores(log_probs, variance)


def _mixed(
    problem: Problem, log_weights: Float[np.ndarray, "components _rows"], by_answer: list[Scores]
) -> Evaluation:
    """Multiply over a judge's answers, and sum over the components."""
    scores = [
        Scores(question.spread(own.log_probs), question.spread_variance(own.variance))
        for question, own in zip(problem.questions, by_answer, strict=True)
    ]
    return _combined(log_weights, scores, [own.log_probs for own in by_answer])


def _combined(
    log_weights: Float[np.ndarray, "components _rows"],
    scores: list[Scores],
    answer_log_probs: list[Float[np.ndarray, "components _answers"]],
) -> Evaluation:
    first, *others = scores
    log_probs = sum((question.log_probs for question in others), first.log_probs)
    responsibilities, by_row = memberships(log_weights, log_probs)
    by_component = sum(question.variance for question in scores)
    if np.any(by_component):
        variance = (responsibilities**2 * by_component).sum(0)
    else:
        variance = np.zeros(len(by_row))
    return Evaluation(responsibilities.T, by_row + variance / 2, variance, scores, answer_log_probs)
