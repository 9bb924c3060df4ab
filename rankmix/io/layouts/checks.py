"""Errors that point to a cell of the file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.values.table import CellError, Table


def check_labels(table: Table, faults: dict[int, np.ndarray], cause: str) -> None:
    """Raise for the first row that holds a flagged label. `faults` has the flags of each column."""
    rows = [(int(flags[table.columns[j].codes].argmax()), j) for j, flags in faults.items() if flags.any()]
    if rows:
        row, j = min(rows)
        raise table.fault(f"{table.columns[j].text_at(row)!r} {cause}", row, j)


def check_numbers(table: Table, chosen: Sequence[int], kind: str) -> None:
    faults = {j: np.isinf(table.columns[j].numbers) for j in chosen}
    check_labels(table, faults, f"is not a {kind}; if it stands for no answer, name it in missing")


def not_ranks(numbers: np.ndarray, m: float) -> np.ndarray:
    return (
        (numbers < 0)
        | (numbers > m)
        | ((numbers > 0) & (numbers < 1))
        | (np.floor(2 * numbers) < 2 * numbers)
    )


def check_scores(table: Table, chosen: Sequence[int]) -> None:
    check_numbers(table, chosen, "number")
    texts = {j: table.columns[j].texts for j in chosen if table.columns[j].labels.dtype == object}
    faults = {
        j: np.array([bool(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", t)) for t in ts]) for j, ts in texts.items()
    }
    numbers = [text for labels in texts.values() for text in labels if cells.plain_number(text) is not None]
    if sum("," in text for text in numbers) == sum(flags.sum() for flags in faults.values()) < len(numbers):
        check_labels(
            table, faults, "could have a decimal comma or a thousands mark; write it without the comma"
        )


@contextmanager
def _numbered_as_in(table: Table) -> Iterator[None]:
    """Turn the positions in errors from the shared code into the row numbers of the file."""
    try:
        yield
    except DataError as error:
        if error.row is None or isinstance(error, CellError):
            raise
        raise DataError(error.cause, row=int(table.row_numbers[error.row - 1]), column=error.column) from None
