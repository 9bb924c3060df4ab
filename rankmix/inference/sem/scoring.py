"""The observed likelihood of the mixtures at which runs start and end, by which the best is chosen."""

from collections.abc import Iterable
from typing import NamedTuple

from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, affordable_scorer, evaluate
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.penalty import log_penalty
from rankmix.inference.mixture.problem import Problem
from rankmix.planning import sem as planner


class Scored(NamedTuple):
    mixture: Mixtures
    evaluation: Evaluation
    objective: float  # the log-likelihood with the penalty


def likeliest(candidates: Iterable[Scored]) -> Scored:
    """The first of the best."""
    return max(candidates, key=lambda candidate: candidate.objective)


class RoughScorer:
    """Exact for the questions that afford it for all runs, and otherwise from few draws, with one seed."""

    def __init__(self, problem: Problem, shape: Shape, n_runs: int, effort: float, seed: int) -> None:
        self.problem = problem
        self.seed = seed
        self.effort = planner.rough_effort(effort, n_runs)
        n_scored = planner.scored_components(shape.size, n_runs)
        self.exact_scorers = [
            affordable_scorer(problem, question, n_scored) for question in problem.questions
        ]

    def score(self, mixture: Mixtures) -> Scored:
        problem = self.problem
        evaluation = evaluate(
            problem, mixture, self.seed, scorers=self.exact_scorers, exact=False, effort=self.effort
        )
        objective = evaluation.loglik(problem.counts) + float(log_penalty(problem, mixture))
        return Scored(mixture, evaluation, objective)
