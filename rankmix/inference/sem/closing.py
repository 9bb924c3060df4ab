"""From the best run's mixture to the estimate, by steps on the likelihood of the observed rows."""

from typing import NamedTuple

from rankmix.inference.em.algorithm import EM
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, evaluate
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import Scorer
from rankmix.inference.sem.ascent import Ascent
from rankmix.inference.sem.polish import polished
from rankmix.inference.sem.scoring import Scored
from rankmix.planning import sem as planner


class Estimate(NamedTuple):
    mixture: Mixtures
    evaluation: Evaluation
    checked: bool  # whether it was shown that no small change gains much


def final_estimate(
    problem: Problem,
    shape: Shape,
    best: Scored,
    scorers: list[Scorer | None],
    runs_cost: float,
    effort: float,
    seed: int,
) -> Estimate:
    """Make the small changes that gain, tune by EM if every question has an exact scorer, and evaluate."""
    exact_scorers = [scorer for scorer in scorers if scorer is not None]
    is_exact = len(exact_scorers) == len(scorers)
    has_strict_centers = problem.family.has_center and not problem.family.weak_orders
    ascent = Ascent(problem, shape, exact_scorers, planner.ascent_budget(effort, runs_cost))
    if is_exact and has_strict_centers and ascent.affords_round:
        mixture, checked = ascent.climbed(best.mixture)
    else:
        mixture, checked = polished(problem, shape, best.mixture, best.evaluation.membership.T, effort, seed)
    if is_exact:
        mixture = EM(problem, shape, scorers).tuned(mixture, planner.tuning_budget(effort))
    # The best of several simulated likelihoods is too high, so the winner is estimated afresh.
    evaluation = evaluate(problem, mixture, seed, scorers=scorers, effort=effort)
    return Estimate(mixture, evaluation, checked)
