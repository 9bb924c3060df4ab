"""Which rows of a table in long form were shown together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING
from unicodedata import normalize

import numpy as np
import pandas as pd

from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Int


def set_of_row(table: Table, keys: Sequence[int]) -> Int[np.ndarray, " rows"]:
    """The rows that agree in these columns share a number, counted in order of appearance."""
    of_row = np.zeros(len(table), np.int64)
    for j in keys:
        column = table.columns[j]
        codes = column.codes
        if column.holds_text:
            codes = pd.factorize(
                np.array([normalize("NFKC", text).removesuffix(".0") for text in column.texts], object)
            )[0][codes]
        of_row, _ = pd.factorize(of_row * len(column.labels) + codes)
    return of_row


def numbers_offers(column: Column, of_row: Int[np.ndarray, " rows"]) -> bool:
    """Whether a column only counts the rows of each set, from 0, from 1 or from A."""
    by_label = column.numbers
    if column.holds_text and all(len(text) == 1 and text.isalpha() for text in column.texts):
        by_label = np.array([ord(text.lower()[0]) - ord("a") for text in column.texts], float)
    numbers = pd.Series(by_label[column.codes])
    if not np.isfinite(numbers).all() or numbers.min() not in (0, 1):
        return False
    return bool((numbers.groupby(of_row).rank(method="first") - 1 == numbers - numbers.min()).all())
