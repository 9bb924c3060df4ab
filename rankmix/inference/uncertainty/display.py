"""Coefficients in a summary: a component's own beside it, and the others in a table of bounded length."""

import pandas as pd

from rankmix.data.display import Block

_SHOWN_ROWS = 40
_ITEM_EFFECT = r"item\[T\.[^:]*\]"


def with_errors(components: pd.DataFrame, coefficients: pd.DataFrame, question: str) -> pd.DataFrame:
    """A table of components, with a column of errors after each scalar parameter."""
    if "question" in coefficients:
        coefficients = coefficients[coefficients["question"].fillna(question) == question]
    table = components.copy()
    for term, rows in coefficients[_is_beside(coefficients)].groupby("term", sort=False):
        table.insert(table.columns.get_loc(term) + 1, f"{term}_se", rows.set_index("component")["se"])
    return table


def coefficient_blocks(coefficients: pd.DataFrame) -> list[Block]:
    """Where they are too many, the items' own effects are the first to be left out."""
    table = coefficients[~_is_beside(coefficients)]
    n_rows = len(table)
    if n_rows > _SHOWN_ROWS:
        table = table[~table["term"].str.fullmatch(_ITEM_EFFECT)].head(_SHOWN_ROWS)
    blocks: list[Block] = [table.reset_index(drop=True)] if len(table) else []
    if len(table) < n_rows:
        blocks.append(
            f"{n_rows - len(table):,} coefficients are not shown; see .coefficients and .standings()."
        )
    of_items = coefficients[coefficients["term"].str.fullmatch(_ITEM_EFFECT)]
    if (of_items.groupby("component")["se"].count() == 0).any():
        blocks.append(
            "The items' effects are against the first item, so they have no errors where its own worth is "
            "not determined; see .standings(), or .contrasts(against=) another item."
        )
    return blocks


def _is_beside(coefficients: pd.DataFrame) -> pd.Series:
    is_scalar = ~coefficients["term"].str.endswith("]")
    return coefficients["part"].isin(["weights", "spread", "parameters"]) & is_scalar
