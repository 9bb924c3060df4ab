"""The methods that suit the size of the data. Sizes choose, never clocks, so a report can be repeated."""

from dataclasses import dataclass

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.evaluation.choice.notes import has_one_choice_each
from rankmix.inference.fitting.doubts import has_one_pair_each
from rankmix.inference.merged_judges import merge_judges
from rankmix.inference.mixture.problem import Problem, has_same_ranking
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.models.registry import FAMILIES, default_model
from rankmix.planning.methods import reported_models, reports_many_groups

_MOST_GROUPS = 5
_MOST_SLOW_GROUPS = 3  # where some model is costly on these data, or the likelihood too flat to climb quickly
_JUDGES_PER_GROUP = 10  # fewer judges cannot show a group
# With more items than these, ISR and then every mixture is fitted only if asked for.
_ISR_ITEMS = 7
_MIXTURE_ITEMS = 100
_USUAL_MODELS = ("kendall", "plackett_luce", "isr")


@dataclass(frozen=True)
class Plan:
    models: list[str]  # none where k-o'-means stands in for a mixture
    k: list[int]
    left_out: list[str]


def plan(questions: dict[str, Rankings], models: list[str], k: list[int] | None) -> Plan:
    """Fill in the models and the numbers of groups that the user did not name."""
    default = default_model(questions)
    problem = Problem.of(FAMILIES[default], questions)
    if not len(problem):
        raise DataError("no judge puts one item ahead of another, so there is nothing to report")
    left_out: list[str] = []
    costs: dict[str, float] = {}
    if not models:
        are_rankings = default == "kendall"
        costs, left_out = (
            _affordable_models(questions) if are_rankings else _of_comparisons(questions, default)
        )
        models = list(costs)
    if k is None and has_one_pair_each(questions):
        k = [1]
        left_out.append(
            "More than 1 group: each judge compares only one pair, which cannot identify groups. If people "
            "compared several, name their column with --judges."
        )
    if k is None:
        n_distinct = len(problem)
        if not models:
            _, clustered = clustered_question(questions)
            n_distinct = len(merge_judges(clustered).weights)
        is_slow = not all(reports_many_groups(cost) for cost in costs.values())
        k, notes = _numbers_of_groups(n_distinct, problem, is_slow, has_one_choice_each(questions))
        left_out += notes
    return Plan(models, k, left_out)


def _numbers_of_groups(
    n_distinct: int, problem: Problem, is_slow: bool, is_thin: bool
) -> tuple[list[int], list[str]]:
    """From 1 up to the tightest limit, and which that is if it allows fewer than usual."""
    judges = counted(problem.n_judges, "effective judge" if problem.is_weighted else "judge")
    limits = {
        f"the data hold only {counted(n_distinct, 'different answer')}": n_distinct,
        f"{judges} cannot show more": problem.n_judges // _JUDGES_PER_GROUP,
        "more would be slow for data of this size": _MOST_SLOW_GROUPS if is_slow else _MOST_GROUPS,
    }
    if is_thin:
        limits["one choice from each judge shows little of a group"] = _MOST_SLOW_GROUPS
    reason = min(limits, key=lambda reason: limits[reason])
    most = max(limits[reason], 1)
    notes = []
    if most < _MOST_GROUPS:
        advice = " Ask for more with -k." if most < n_distinct else ""
        notes.append(f"More than {counted(most, 'group')}: {reason}.{advice}")
    return list(range(1, most + 1)), notes


def clustered_question(questions: dict[str, Rankings]) -> tuple[str, Rankings]:
    """k-o'-means takes one question: the one that most judges answer."""
    name = max(questions, key=lambda name: questions[name].n_judges)
    return name, questions[name]


def _affordable_models(questions: dict[str, Rankings]) -> tuple[dict[str, float], list[str]]:
    """The cost of each model to fit, and why the others are left out."""
    m = max(data.n_items for data in questions.values())
    costs = {}
    for name in _USUAL_MODELS:
        most_items = _ISR_ITEMS if name == "isr" else _MIXTURE_ITEMS
        if m <= most_items:
            problem = Problem.of(FAMILIES[name], questions)
            costs[name] = exact_cost(problem) if prefers_exact(problem) else np.inf
    costs = reported_models(costs)
    if not costs and has_same_ranking(questions):  # which k-o'-means cannot honour
        return {"kendall": np.inf}, ["The other models: they are slow on these rows. Ask for one with -m."]
    if not costs:
        size = f"{m:,} items" if m > _MIXTURE_ITEMS else "these rows"
        return {}, [f"Mixture models: they are slow on {size}, so k-o'-means stands in. Ask for one with -m."]
    notes = [
        f"The {name} model: it is slow on data of this size and kind. Ask for it with -m."
        for name in _USUAL_MODELS
        if name not in costs
    ]
    others = ", ".join(
        name
        for name, family in FAMILIES.items()
        if family.internal_completes_rows and name not in _USUAL_MODELS
    )
    return costs, [*notes, f"The other models, to save time: {others}. Try -m all."]


def _of_comparisons(questions: dict[str, Rankings], default: str) -> tuple[dict[str, float], list[str]]:
    """The same for pairs and choices. Their own model is exact at any size, so it is always fitted."""
    fitted = FAMILIES[default].internal_for(questions.values())
    costs = {default: exact_cost(Problem.of(fitted, questions))}
    if default == "maxdiff":
        rival = Problem.of(FAMILIES["plackett_luce"], questions)
        if prefers_exact(rival):
            costs |= reported_models(costs | {"plackett_luce": exact_cost(rival)})
    if default == "davidson":
        return costs, [
            "The other models: they give draws no probability, so they cannot be compared with it."
        ]
    return costs, ["The other models, to save time. Try -m all."]
