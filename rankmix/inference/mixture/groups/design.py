"""The judges' model matrix, from the formula of `groups_by`.

The algorithms see each term x as (x - center) / scale, with its weighted mean and standard deviation over the
judges. So no result depends on a covariate's units. With the intercepts a and the slopes b on that scale,
users see the log odds of component j against component 0:

    slope[j] = (b[j] - b[0]) / scale            intercept[j] = a[j] - a[0] - slope[j] . center
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from rankmix.data.covariates import check_describes_judges, varies_within_judge
from rankmix.data.errors import DataError
from rankmix.data.formulas.collinearity import dependent_columns
from rankmix.data.formulas.formula import Formula, variables
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings

OPTION = "groups_by"
ONE_COMPONENT = (
    "groups_by had no effect: with k = 1 and no noise there is one group, and so nothing for the covariates "
    "to explain. Raise k; for covariates that change the worths within a group, use worths_by."
)
MAX_TERMS = 300  # a Newton step costs the square of their number for each judge
_MAX_CELLS = 2e8  # bounds the memory of the matrix
_FEW_LEVELS = 5  # a category with no more is never taken for an identifier
_ROUNDING = 1e-12  # a term that varies by a smaller share of its size is constant


@dataclass(frozen=True, eq=False)
class GroupDesign:
    formula: Formula
    center: Float[np.ndarray, " terms"]
    scale: Float[np.ndarray, " terms"]

    @classmethod
    def learn(cls, text: Any, data: Mapping[str, Rankings], judges: Judges) -> "GroupDesign":
        """From the judges who are fitted. Terms whose slopes they could not determine are refused."""
        if not isinstance(text, str):
            raise ValueError(f'{OPTION} must be a formula, such as "age + region", not {text!r}')
        counted = judges.weighted_counts > 0
        if not counted.any():
            raise DataError("no judge ranks any item ahead of another")
        table = _covariates_by_judge(text, data, judges, are_new=False)
        formula = Formula.learn(text, table, OPTION, judges.first_row, judges.counts)
        _check_size(formula, judges)
        matrix = formula.matrix(table, judges.first_row).toarray()[counted]
        _check_varying(formula.columns, matrix)
        shares = judges.weighted_counts[counted] / judges.n_effective
        center = shares @ matrix
        # In units of the largest deviation, so that no square overflows.
        reach = np.abs(matrix - center).max(0)
        scale = reach * np.sqrt(shares @ ((matrix - center) / reach) ** 2)
        _check_independent(formula.columns, (matrix - center) / scale, shares)
        return cls(formula, center, scale)

    @property
    def text(self) -> str:
        return self.formula.text

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.formula.columns)

    def by_judge(self, data: Mapping[str, Rankings], judges: Judges) -> Float[np.ndarray, "judges terms"]:
        """The standardised terms of these judges, who may be new."""
        table = _covariates_by_judge(self.text, data, judges, are_new=True)
        return (self.formula.matrix(table, judges.first_row).toarray() - self.center) / self.scale

    def reported(
        self,
        log_weights: Float[np.ndarray, "*mixtures components"],
        slopes: Float[np.ndarray, "*mixtures components terms"],
    ) -> Float[np.ndarray, "*mixtures components 1+terms"]:
        """Each component's intercept and then its slopes, as users see them. Those of component 0 are 0.

        The map is linear, so it also carries the axes of a covariance.
        """
        in_own_units = (slopes - slopes[..., :1, :]) / self.scale
        intercepts = log_weights - log_weights[..., :1] - in_own_units @ self.center
        return np.concatenate([intercepts[..., None], in_own_units], axis=-1)


def _covariates_by_judge(
    text: str, data: Mapping[str, Rankings], judges: Judges, are_new: bool
) -> pd.DataFrame:
    """A row for each judge. It has all the columns, so that a message on a misspelt one can list them."""
    used = variables(text, OPTION)
    table = _covariates_of_questions(data, used)
    absent = [name for name in used if name not in table]
    for name, rankings in product(absent, data.values()):
        check_describes_judges(name, rankings, OPTION)
    if absent and are_new:
        raise DataError(
            f"the model has {OPTION}={text!r}, and these data lack the covariate {absent[0]!r}; "
            "pass Rankings with covariates=, or a table that has that column"
        )
    if not len(table.columns):
        raise DataError(
            f"{OPTION}={text!r} needs the judges' covariates, and the data have none; pass covariates= to "
            "Rankings, or read a file with columns beside the rankings"
        )
    if not judges.give_several_rows:
        return table
    for name in used:
        if name in table:
            _check_same_within_judges(name, table[name], judges)
    return table.iloc[judges.first_row].reset_index(drop=True)


def _covariates_of_questions(data: Mapping[str, Rankings], used: Sequence[str]) -> pd.DataFrame:
    """Any question may carry a covariate. Several that do must agree."""
    columns: dict[str, pd.Series] = {}
    for question, rankings in data.items():
        table = rankings.internal_covariates
        for label, column in () if table is None else table.reset_index(drop=True).items():
            name = str(label)
            known = columns.setdefault(name, column)
            if (
                name in used
                and known is not column
                and not known.astype(object).equals(column.astype(object))
            ):
                raise DataError(
                    f"the covariate {name!r} of {OPTION} has other values in the question {question!r} than "
                    "before; it must describe the same judges in every question"
                )
    return pd.DataFrame(columns, index=pd.RangeIndex(len(next(iter(data.values())))))


def _check_same_within_judges(name: str, column: pd.Series, judges: Judges) -> None:
    differs = varies_within_judge(pd.factorize(column)[0], judges)
    if differs.any():
        row = int(differs.argmax())
        first = judges.first_row[judges.of_row[row]]
        raise DataError(
            f"the term {name!r} of {OPTION} varies within a judge: it is {column.iloc[row]} here, and "
            f"{column.iloc[first]} in row {first + 1}. A judge has one component for all their rows, so each "
            "covariate must have one value for them",
            row=row + 1,
        )


def _check_size(formula: Formula, judges: Judges) -> None:
    n_columns = len(formula.columns)
    if not n_columns:
        raise DataError(f"{OPTION}={formula.text!r} has no term but the intercept; leave it out")
    widths = pd.Series(formula.terms).value_counts()
    term = widths.index[0]
    n_levels = widths.iloc[0] + 1
    if n_levels > max(_FEW_LEVELS, judges.n_with_weight / 2):
        raise DataError(
            f"the term {term!r} of {OPTION} has {n_levels:,} categories for {judges.n_with_weight:,} judges, "
            "as an identifier would, so it cannot explain their groups; leave it out, merge its categories, "
            "or, if it is a number, convert it to one"
        )
    if n_columns > MAX_TERMS or n_columns * len(judges.counts) > _MAX_CELLS:
        raise DataError(
            f"{OPTION} has {n_columns:,} columns for {len(judges.counts):,} judges, past the limit of "
            f"{MAX_TERMS} columns or {_MAX_CELLS:,.0f} cells; {n_levels - 1:,} come from the term {term!r}"
        )


def _check_varying(columns: Sequence[str], matrix: Float[np.ndarray, "judges terms"]) -> None:
    is_constant = np.ptp(matrix, axis=0) <= _ROUNDING * np.abs(matrix).max(0)
    if is_constant.any():
        raise DataError(
            f"the term {columns[is_constant.argmax()]!r} of {OPTION} is constant over the judges who rank "
            "something, so it cannot explain their groups; leave it out"
        )


def _check_independent(
    columns: Sequence[str], matrix: Float[np.ndarray, "judges terms"], shares: Float[np.ndarray, " judges"]
) -> None:
    for column, sources in dependent_columns((matrix.T * shares) @ matrix):
        others = ", ".join(repr(columns[source]) for source in sources)
        raise DataError(
            f"the term {columns[column]!r} of {OPTION} is collinear with {others}, so their slopes cannot be "
            "told apart; leave one of them out"
        )
