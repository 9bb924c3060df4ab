"""New rows under a fitted mixture: their probabilities, and their memberships by Bayes' rule.

A posterior predicts as one large mixture, which holds the components of several draws side by side, draw
after draw. A fit is the case of one draw.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from rankmix.data.errors import DataError, warn
from rankmix.data.frames import as_table
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings, as_rankings, has_item_names
from rankmix.data.text import counted, folded, some_names
from rankmix.inference.clustering import stated_partial
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, evaluate
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem, as_questions, has_same_ranking, judges_of
from rankmix.models.family import Family
from rankmix.models.observed import impossible_rows
from rankmix.models.partial_orders.reading import draw_notes
from rankmix.models.regression.family import Regression

MAX_RESULT_CELLS = 5e8  # bounds the memory of an array that is returned to the user


class Prediction(NamedTuple):
    membership: Float[np.ndarray, "rows components"]
    log_prob: Float[np.ndarray, " rows"]


def predict_rows(
    family: Family,
    mixture: Mixtures,
    n_components: int,
    tables: dict[str, Rankings],
    groups: GroupDesign | None = None,
) -> Prediction:
    """The prediction for each input row. `n_components` are those of one draw."""
    problem = Problem.of(family, tables, every_row=True, groups=groups)
    evaluation = score_rows(problem, mixture)
    membership = evaluation.membership.reshape(len(problem), -1, n_components).sum(1)
    log_probs = row_log_probs(problem, mixture, evaluation, judges_of(tables))
    is_impossible = np.any([impossible_rows(family, table) for table in tables.values()], axis=0)
    if is_impossible.any():
        warn(
            f"the fitted data have no draw of the size in row {is_impossible.argmax() + 1:,}, so the model "
            f"gives it probability 0; that holds for {counted(int(is_impossible.sum()), 'row')} in all"
        )
    return Prediction(membership[problem.places], np.where(is_impossible, -np.inf, log_probs))


def row_log_probs(
    problem: Problem, mixture: Mixtures, evaluation: Evaluation, judges: Judges
) -> Float[np.ndarray, " input_rows"]:
    """The log probability of each input row given its judge's earlier rows, so a judge's add up to theirs."""
    of_judge = evaluation.by_row[problem.places]
    if not judges.give_several_rows:
        return of_judge
    order = np.argsort(judges.of_row, kind="stable")
    judge = judges.of_row[order]
    starts = np.flatnonzero(np.diff(judge, prepend=-1))
    so_far = np.full(len(order), -np.inf)
    row = problem.places[order]
    for component, log_weights in enumerate(problem.log_weights(mixture)):
        log_weight = log_weights if mixture.slopes is None else log_weights[row]
        by_question = zip(evaluation.answer_log_probs, problem.input_answers, strict=True)
        own = sum(np.append(log_probs[component], 0)[answers[order]] for log_probs, answers in by_question)
        so_far = np.logaddexp(so_far, log_weight + pd.Series(own).groupby(judge).cumsum().to_numpy())
    # A simulated total is corrected for its bias, and the judge's last row takes that correction.
    ends = np.append(starts[1:], len(order)) - 1
    so_far[ends] = of_judge[order[ends]]
    before = np.roll(so_far, 1)
    before[starts] = 0
    log_probs = np.empty(len(order))
    log_probs[order] = so_far - before
    return log_probs


def score_rows(problem: Problem, mixture: Mixtures) -> Evaluation:
    """Evaluate the mixture on the distinct rows, with a warning if that is not exact."""
    with jax.enable_x64(True):
        evaluation = evaluate(problem, mixture)
    if evaluation.variance.any():
        error = np.sqrt(evaluation.variance.max())
        warn(f"the rows' log probabilities are simulated, with standard errors of up to {error:.2g}")
    return evaluation


def matched_tables(fitted: dict[str, Rankings], new: Any, family: Family) -> dict[str, Rankings]:
    """New data over the fitted items, or for None the fitted data. A question left out is unanswered.

    Data with new items keep their own, where a formula gives those their worths.
    """
    if new is None:
        return fitted
    if not isinstance(new, Mapping):
        if len(fitted) > 1:
            raise DataError(f"pass a dict of rankings by question: {', '.join(fitted)}")
        new = dict.fromkeys(fitted, new)
    given = {}
    for name, table in new.items():
        if str(name) not in fitted:
            raise DataError(f"the question {name!r} is not among those fitted: {', '.join(fitted)}")
        original = fitted[str(name)]
        given[str(name)] = _over_items(table, original, family)
    given = as_questions(given, has_same_ranking(fitted))
    for table in given.values():
        for note in draw_notes(table):
            warn(note)
    first = next(iter(given.values()))
    return {
        name: given[name] if name in given else _unanswered(original, first)
        for name, original in fitted.items()
    }


def _over_items(new: Any, fitted: Rankings, family: Family) -> Rankings:
    if isinstance(family, Regression) and not isinstance(new, str) and has_item_names(as_table(new)):
        new = as_rankings(new, None, stated_partial(fitted))
        if has_new_items(family, new.items, fitted.items):
            return new
    return as_rankings(new, fitted.items, stated_partial(fitted))


def has_new_items(family: Family, items: Sequence[str], fitted_items: Sequence[str]) -> bool:
    """They are refused, unless covariates alone set the worths."""
    known = set(map(folded, fitted_items))
    is_new = np.array([folded(item) not in known for item in items])
    if is_new.any() and not (isinstance(family, Regression) and family.designs[0].takes_new_items):
        raise DataError(
            f"these items are not among those fitted: {some_names(items, is_new)}. The model gives each item "
            "an effect of its own, so it knows nothing of new ones; a worths_by without item predicts them "
            "from their covariates"
        )
    return bool(is_new.any())


def _unanswered(question: Rankings, other: Rankings) -> Rankings:
    """Blank rows from the judges of another question."""
    items, known = question.items, question.internal_item_covariates
    of_items = None if known is None else known.without_rows(items)
    blank = Rankings(np.zeros((len(other), len(items))), items=items, partial="top").internal_rows
    return other.internal_with(
        rows=blank, items=items, partial="top", kind="rankings", item_covariates=of_items
    )


def check_cells(cells: int, what: str, advice: str) -> None:
    """Refuse a result that is too large to hold."""
    if cells > MAX_RESULT_CELLS:
        raise ValueError(
            f"the {what} would be {cells:,} numbers, past the limit of {MAX_RESULT_CELLS:,.0f}; {advice}"
        )
