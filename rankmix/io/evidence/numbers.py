"""Whether columns hold numbers, and those numbers as ranks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Float

FILLER_CODES = (77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9999, 99999)  # Surveys' codes for no answer.
_MAX_RANK = 1e9  # A larger number is an identifier or a time.
_MAX_WEIGHED = 1e6  # Larger numbers are cut to this before they are weighed as ranks.
# A wide sample is thinned to about this many cells, but not to fewer than this many rows.
_SAMPLE_CELLS = 40_000
_MIN_SAMPLE_ROWS = 40


def holds_numbers(columns: Sequence[Column]) -> bool:
    """Whether the columns together have more cells with a number than with other text."""
    n_numbers = sum(int(column.tally[np.isfinite(column.numbers)].sum()) for column in columns)
    n_texts = sum(int(column.tally[np.isinf(column.numbers)].sum()) for column in columns)
    return n_numbers > n_texts


def numeric_columns(table: Table, among: Iterable[int]) -> list[int]:
    """Those of the columns that hold numbers in the table's sample."""
    return [j for j in among if holds_numbers([table.sample.columns[j]])]


def stated_ranks(column: Column, n_items: int) -> Float[np.ndarray, " labels"]:
    """Each label as a rank, with 0 for whatever cannot be one."""
    numbers = np.nan_to_num(column.numbers, nan=0, posinf=0, neginf=0)
    filler = np.isin(numbers, FILLER_CODES) & (numbers > n_items)
    return np.where((numbers >= 1) & (numbers < _MAX_RANK) & (numbers % 0.5 == 0) & ~filler, numbers, 0)


def sample_ranks(table: Table, chosen: Sequence[int]) -> Float[np.ndarray, "rows columns"]:
    """The table's sample in these columns, as ranks of as many items."""
    columns = [table.sample.columns[j] for j in chosen]
    ranks = np.column_stack([stated_ranks(column, len(chosen))[column.codes] for column in columns])
    if len(ranks) > _MIN_SAMPLE_ROWS:
        ranks = ranks[:: 1 + ranks.size // _SAMPLE_CELLS]
    return ranks[: max(_MIN_SAMPLE_ROWS, _SAMPLE_CELLS // len(chosen))]


def first_numbers(columns: Sequence[Column], n_rows: int | None = None) -> Float[np.ndarray, "rows columns"]:
    """The numbers of the first rows, or of all, with 0 for any other cell."""
    numbers = [np.nan_to_num(column.numbers, posinf=0)[column.codes[:n_rows]] for column in columns]
    return np.column_stack(numbers).clip(0, _MAX_WEIGHED)
