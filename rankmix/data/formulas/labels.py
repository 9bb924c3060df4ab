"""Columns of text in a formula: those that spell truth values, and what text may be compared with.

A comparison that can never be true is refused, since it would drop a part of the formula in silence.
"""

import re
from typing import Any

import pandas as pd

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_TRUTH_VALUES = {"true": True, "false": False}
_DATE = re.compile(r"\d{4}-\d\d")  # Text that begins so is in the order of time.


class Refused(ValueError):
    """What is wrong with a factor. The caller adds which formula and term it is in."""


def holds_text(column: pd.Series) -> bool:
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return values.dtype.kind not in "biufmM" and pd.api.types.infer_dtype(values) not in _NUMERIC


def with_truth_values(column: pd.Series, state: dict[str, Any]) -> pd.Series:
    """A file's TRUE and FALSE as booleans, unless the column that `state` was learned from had other text."""
    if holds_text(column) and not state.get("is_text"):
        codes, texts = pd.factorize(column)
        truths = pd.Series([_TRUTH_VALUES.get(str(text).lower()) for text in texts], dtype=object)
        if truths.notna().all():
            column = pd.Series(truths.to_numpy(bool)[codes], column.index, name=column.name)
    state.setdefault("is_text", holds_text(column))
    return column


def check_matchable(column: pd.Series, constants: list[Any], is_learning: bool) -> None:
    """For ``==`` and ``in``. New rows may well lack a label that the fitted ones had."""
    if column.dtype.kind in "mM":
        return
    is_text = holds_text(column)
    present = set(column.unique()) if is_text else set()
    for constant in constants:
        if constant in present:
            continue
        if is_text != isinstance(constant, str):
            held = "text" if is_text else "numbers or truth values"
            raise Refused(f"{column.name} holds {held}, which cannot equal {constant!r}")
        if is_text and is_learning:
            raise Refused(f"{column.name} is never {constant!r}; it is, for example, {column.iloc[0]!r}")


def in_order(column: pd.Series, state: dict[str, Any]) -> pd.Series:
    """For ``<`` and ``>``: labels keep the order that `state` learned, which the alphabet is not."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    order = state.setdefault("order", column.dtype if is_ordered else None)
    if order is not None:
        unknown = column[~column.isin(order.categories)]
        if len(unknown):
            raise Refused(f"{column.name} has the unknown category {unknown.iloc[0]!r}")
        return column.astype(object).astype(order)
    if holds_text(column) and not _DATE.match(str(column.iloc[0])):
        raise Refused(
            f"{column.name} holds text, which has no order. List the labels, as in I({column.name} in "
            f"[{column.iloc[0]!r}, ...]), or make it an ordered categorical"
        )
    return column
