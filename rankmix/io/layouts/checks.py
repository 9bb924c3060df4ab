"""Errors that point to a cell of the file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.values.table import CellError, Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

_AMBIGUOUS_COMMA = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def check_labels(table: Table, faults: dict[int, Bool[np.ndarray, " _labels"]], cause: str) -> None:
    """Raise for the first row that holds a flagged label. `faults` has the flags of each column."""
    rows = [(int(flags[table.columns[j].codes].argmax()), j) for j, flags in faults.items() if flags.any()]
    if rows:
        row, j = min(rows)
        raise table.fault(f"{table.columns[j].text_at(row)!r} {cause}", row, j)


def check_numbers(table: Table, chosen: Sequence[int], kind: str) -> None:
    faults = {j: np.isinf(table.columns[j].numbers) for j in chosen}
    check_labels(table, faults, f"is not a {kind}; if it stands for no answer, name it in missing")


def not_ranks(numbers: Float[np.ndarray, " labels"], last_place: int) -> Bool[np.ndarray, " labels"]:
    """Whether each number is neither 0 nor a whole or half place."""
    below_first = (numbers < 1) & (numbers != 0)
    return below_first | (numbers > last_place) | (np.floor(2 * numbers) < 2 * numbers)


def check_scores(table: Table, chosen: Sequence[int]) -> None:
    """Scores must be numbers, and ``1,234`` passes only where the other numbers show what a comma is."""
    check_numbers(table, chosen, "number")
    texts = {j: table.columns[j].texts for j in chosen if table.columns[j].holds_text}
    ambiguous = {j: np.array([bool(_AMBIGUOUS_COMMA.fullmatch(text)) for text in texts[j]]) for j in texts}
    n_ambiguous = sum(flags.sum() for flags in ambiguous.values())
    numbers = [text for labels in texts.values() for text in labels if cells.plain_number(text) is not None]
    if sum("," in text for text in numbers) == n_ambiguous < len(numbers):
        check_labels(
            table, ambiguous, "could have a decimal comma or a thousands mark; write it without the comma"
        )


@contextmanager
def numbered_as_in(table: Table) -> Iterator[None]:
    """Turn the positions in errors from the shared code into the row numbers of the file."""
    try:
        yield
    except DataError as error:
        if error.row is None or isinstance(error, CellError):
            raise
        raise DataError(error.cause, row=int(table.row_numbers[error.row - 1]), column=error.column) from None
