"""Terms whose coefficients no answers to these rows could determine.

Only differences between the offers of a row matter, so the checks are on those. A term is refused if all its
columns are at fault. Where only some are, as for an item that few judges saw, the fit goes on, and
`separation.py` flags them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.collinearity import dependent_columns
from rankmix.data.formulas.factors import listed
from rankmix.data.formulas.formula import Formula, variables
from rankmix.data.sparse import SparseRows
from rankmix.models.regression.matrix.covariates import ITEM, OPTION
from rankmix.models.regression.matrix.residuals import LEFT_BY_ROUNDING, Residuals


class Fault(NamedTuple):
    """A column that is a combination of others. Without any, it varies within no row."""

    column: int  # among those after the items' own
    sources: list[int]
    with_items: bool


def faults(columns: sparse.csr_array, n_item_values: int, lists: SparseRows) -> list[Fault]:
    """`columns` has a row for each offer of the `lists`."""
    later = np.flatnonzero(lists.position_in_row())
    residuals = Residuals.of(columns[later] - columns[later - 1], n_item_values)
    found = {column: Fault(column, sources, False) for column, sources in dependent_columns(residuals.before)}
    if n_item_values:
        is_left = residuals.after.diagonal() > LEFT_BY_ROUNDING * residuals.before.diagonal()
        for column, sources in dependent_columns(residuals.after * np.outer(is_left, is_left)):
            found.setdefault(column, Fault(column, sources, True))
    return sorted(found.values())


def refuse_faults(found: Sequence[Fault], formula: Formula, fitted: Sequence[int]) -> None:
    """`fitted` are the formula's columns that the faults number."""
    terms = [formula.terms[column] for column in fitted]
    sound = set(np.delete(np.array(terms, object), [fault.column for fault in found]))
    for fault in sorted(found, key=lambda fault: not (fault.sources or fault.with_items)):
        term = terms[fault.column]
        if not (fault.sources or fault.with_items):
            if term not in sound:
                raise DataError(
                    f"{OPTION}: the term {term!r} does not vary within any row, so it cannot change which "
                    f"item is preferred. Leave it out or, if it describes the row, write item:{term}"
                )
        elif term not in sound or ITEM not in variables(term, OPTION):
            raise DataError(_collinear(fault, formula, fitted))


def _collinear(fault: Fault, formula: Formula, fitted: Sequence[int]) -> str:
    column = fitted[fault.column]
    term, name = formula.terms[column], formula.columns[column]
    others = [formula.columns[fitted[source]] for source in fault.sources]
    where = "" if name == term else f", in its column {name!r},"
    why = ""
    if fault.with_items and not others:
        why = " It has one value for each item, which that item's own effect absorbs."
    return (
        f"{OPTION}: the term {term!r}{where} is collinear with {listed([ITEM] * fault.with_items + others)} "
        f"within rows, so their coefficients cannot be told apart.{why} Leave one of them out"
    )
