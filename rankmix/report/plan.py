"""The methods that suit the size of the data. Sizes choose, never clocks, so a report can be repeated."""

from dataclasses import dataclass

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.models.registry import FAMILIES
from rankmix.planning.methods import reported_models, reports_many_groups, reports_wide_search

_MOST_GROUPS = 5
_MOST_SLOW_GROUPS = 3
_JUDGES_PER_GROUP = 10
_ISR_ITEMS = 7
_MIXTURE_ITEMS = 100
_USUAL_MODELS = ("kendall", "plackett_luce", "isr")


@dataclass(frozen=True)
class Plan:
    models: list[str]  # none where k-o'-means stands in for a mixture
    k: list[int]
    hurried: list[str]  # the models that get one start, and no restarts
    left_out: list[str]


def plan(questions: dict[str, Rankings], models: list[str], k: list[int] | None) -> Plan:
    """Fill in the models and the numbers of groups that the user did not name."""
    problem = Problem.of(FAMILIES["kendall"], questions)
    if not len(problem):
        raise DataError("no judge puts one item ahead of another, so there is nothing to report")
    left_out: list[str] = []
    costs: dict[str, float] = {}
    if not models:
        costs, left_out = _affordable_models(questions)
        models = list(costs)
    slow = not all(map(reports_many_groups, costs.values()))
    if k is None:
        distinct = len(problem) if models else len(merge_rows(clustered_question(questions)[1]).rows)
        limits = {
            f"the data hold only {counted(distinct, 'different answer')}": distinct,
            f"{counted(problem.n_judges, 'judge')} cannot show more": problem.n_judges // _JUDGES_PER_GROUP,
            "more would be slow for data of this size": _MOST_SLOW_GROUPS if slow else _MOST_GROUPS,
        }
        reason = min(limits, key=limits.__getitem__)
        k = list(range(1, max(limits[reason], 1) + 1))
        if len(k) < _MOST_GROUPS:
            advice = " Ask for more with -k." if len(k) < distinct else ""
            left_out.append(f"More than {counted(len(k), 'group')}: {reason}.{advice}")
    hurried = [name for name, cost in costs.items() if not reports_wide_search(cost) and max(k) > 1]
    left_out += [
        f"A wide search for the best {name} groups: it is slow on data of this size. Name the model with -m."
        for name in hurried
    ]
    return Plan(models, k, hurried, left_out)


def clustered_question(questions: dict[str, Rankings]) -> tuple[str, Rankings]:
    """k-o'-means takes one question: the one that most judges answer."""
    return max(questions.items(), key=lambda pair: pair[1].n_judges)


def _affordable_models(questions: dict[str, Rankings]) -> tuple[dict[str, float], list[str]]:
    """The cost of each model to fit, and why the others are left out."""
    m = max(data.n_items for data in questions.values())
    costs = {}
    for name in _USUAL_MODELS if m <= _MIXTURE_ITEMS else ():
        if name != "isr" or m <= _ISR_ITEMS:
            problem = Problem.of(FAMILIES[name], questions)
            costs[name] = exact_cost(problem) if prefers_exact(problem) else np.inf
    costs = reported_models(costs)
    if not costs:
        size = f"{m:,} items" if m > _MIXTURE_ITEMS else "these rows"
        return {}, [f"Mixture models: they are slow on {size}, so k-o'-means stands in. Ask for one with -m."]
    notes = [
        f"The {name} model: it is slow on data of this size and kind. Ask for it with -m."
        for name in _USUAL_MODELS
        if name not in costs
    ]
    others = ", ".join(name for name in FAMILIES if name not in _USUAL_MODELS)
    return costs, [*notes, f"The other models, to save time: {others}. Try -m all."]
