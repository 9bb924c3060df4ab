"""The notes under a comparison. Its table and labels come best first."""

import numpy as np
import pandas as pd

from rankmix.data.rankings import Rankings
from rankmix.evaluation.choice.criteria import PENALISED, points_per_score
from rankmix.inference.fitting.doubts import ONE_PAIR_EACH, has_one_pair_each
from rankmix.inference.mixture.monte_carlo.marginal_start import hides_much
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult

_CLEAR_ERRORS = 2  # a gap of fewer standard errors may be chance
_LEAST_CLEAR_GAP = 2  # in log-likelihood: a smaller gap is not called clear, whatever its error
# In judges. A group of one is an outlier, and a criterion that pays for it would pay for the next.
_SMALLEST_GROUP = 1.5


def remarks(table: pd.DataFrame, labels: list[str], criterion: str) -> list[str]:
    """Why the order of the table may not be firm."""
    if len(table) < 2:
        return []
    notes = _remarks_on_fits(table, labels, criterion) if "bic" in table else []
    if criterion not in PENALISED:
        runner_up = table.iloc[1]
        if runner_up["delta"] < max(_CLEAR_ERRORS * runner_up["delta_se"], _LEAST_CLEAR_GAP):
            notes.append(
                f"The data do not clearly separate {labels[0]} from {labels[1]}: the gap is small for its "
                "error."
            )
    return notes


def _remarks_on_fits(table: pd.DataFrame, labels: list[str], criterion: str) -> list[str]:
    notes = []
    by_bic = table["bic"].argmin()
    by_mdl = table["mdl"].argmin()
    if by_bic != by_mdl:
        notes.append(
            f"BIC and MDL disagree: BIC prefers {labels[by_bic]}, and MDL, which also charges for each "
            f"centre, prefers {labels[by_mdl]}."
        )
    simulation_error = points_per_score(criterion) * np.hypot(table["loglik_se"], table["loglik_se"][0])
    is_close = table["delta"] < _CLEAR_ERRORS * simulation_error
    if close := [labels[i] for i in np.flatnonzero(is_close) if i > 0]:
        notes.append(
            f"Too close to call, being within two standard errors of simulation of {labels[0]}: "
            f"{'; '.join(close)}."
        )
    if stopped := [labels[i] for i in np.flatnonzero(~table["converged"])]:
        notes.append(f"These fits did not converge, and may be better than shown: {'; '.join(stopped)}.")
    return notes


def remarks_on_judges(table: pd.DataFrame, best: MixtureResult, criterion: str) -> list[str]:
    """What the judges' weights, or the want of their labels, mean for the table."""
    notes = []
    if table["k"].max() > 1 and has_one_pair_each(best.rankings):
        notes.append(ONE_PAIR_EACH)
    elif table["k"].max() > 1 and has_one_choice_each(best.rankings):
        notes.append(
            "Each choice is taken to come from a judge of its own, and one choice shows little of a group. "
            "If people answered several, say who gave each with the option judges."
        )
    if best.internal_judges.weigh_unequally:
        what = "The criteria count" if criterion in PENALISED else "The scores add up"
        notes.append(
            f"{what} the judges by their survey weights, which are scaled to the effective sample size of "
            f"{best.n_effective:,.1f}."
        )
    return notes


def has_one_choice_each(tables: dict[str, Rankings]) -> bool:
    first, *others = tables.values()
    return first.kind == "choices" and not others and not first.internal_judges.give_several_rows


def advice_on_k(table: pd.DataFrame, best: MixtureResult, criterion: str, may_grow: bool) -> list[str]:
    """Whether the data may hold more groups than the best fit has."""
    if has_one_pair_each(best.rankings):
        return []
    same_model = table[table["model"] == table["model"][0]]
    if criterion == "mdl" and _preferred_k(same_model, "bic") > best.k and _has_short_rows(best):
        return [
            "MDL charges for the whole order of a centre, of which short rows show little, so it can miss "
            'small groups. criterion="heldout" is a second opinion that does not overfit.'
        ]
    if same_model["k"].nunique() < 2 or best.k < same_model["k"].max():
        return []
    by_mdl = _preferred_k(same_model, "mdl") if criterion in PENALISED else best.k
    if by_mdl < best.k:
        return [
            f"{criterion.upper()} prefers the largest k that was tried, but it charges nothing for a centre, "
            f"and is probably overfitting: MDL prefers k = {by_mdl}."
        ]
    if not may_grow or best.weights[: best.k].min() * best.n_effective < _SMALLEST_GROUP:
        return []
    return [f"The best k is the largest that was tried, so more than {best.k} components may fit better."]


def _preferred_k(table: pd.DataFrame, criterion: str) -> int:
    return table["k"][table[criterion].idxmin()]


def _has_short_rows(result: MixtureResult) -> bool:
    questions = Problem.of(result.family.internal_plain, result.rankings).questions
    return any(hides_much(question, result.family) for question in questions)
