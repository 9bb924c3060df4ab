"""New rows under a fitted mixture: their probabilities, and their memberships by Bayes' rule.

A posterior predicts as one large mixture, which holds the components of several draws side by side, draw
after draw. A fit is the case of one draw.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import DataError, warn
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.clustering import stated_partial
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, evaluate
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem, as_questions
from rankmix.models.family import Family

MAX_RESULT_CELLS = 5e8  # bounds the memory of an array that is returned to the user


class Prediction(NamedTuple):
    membership: Float[np.ndarray, "rows components"]
    log_prob: Float[np.ndarray, " rows"]


def predict_rows(
    family: Family, mixture: Mixtures, n_components: int, tables: dict[str, Rankings]
) -> Prediction:
    """The prediction for each input row. `n_components` are those of one draw."""
    problem = Problem.of(family, tables, every_row=True)
    evaluation = score_rows(problem, mixture)
    membership = evaluation.membership.reshape(len(problem), -1, n_components).sum(1)
    return Prediction(membership[problem.places], evaluation.by_row[problem.places])


def score_rows(problem: Problem, mixture: Mixtures) -> Evaluation:
    """Evaluate the mixture on the distinct rows, with a warning if that is not exact."""
    with jax.enable_x64(True):
        evaluation = evaluate(problem, mixture)
    if evaluation.variance.any():
        error = np.sqrt(evaluation.variance.max())
        warn(f"the rows' log probabilities are simulated, with standard errors of up to {error:.2g}")
    return evaluation


def matched_tables(fitted: dict[str, Rankings], new: Any) -> dict[str, Rankings]:
    """New data over the fitted items, or for None the fitted data. A question left out is unanswered."""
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
        given[str(name)] = as_rankings(table, original.items, stated_partial(original))
    counts = next(iter(as_questions(given).values())).counts
    return {
        name: given[name] if name in given else _unanswered(original.items, counts)
        for name, original in fitted.items()
    }


def _unanswered(items: tuple[str, ...], counts: Int[np.ndarray, " rows"]) -> Rankings:
    return Rankings(np.zeros((len(counts), len(items))), items=items, counts=counts, partial="top")


def check_cells(cells: int, what: str, advice: str) -> None:
    """Refuse a result that is too large to hold."""
    if cells > MAX_RESULT_CELLS:
        raise ValueError(
            f"the {what} would be {cells:,} numbers, past the limit of {MAX_RESULT_CELLS:,.0f}; {advice}"
        )
