"""The rows of a file that are no judge's."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.text import counted, folded
from rankmix.io.notation import cells
from rankmix.io.values.account import listed
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool

_MAX_FOOTERS = 8  # Only this many of the last rows can be footers.
_GAP_ROWS = 3  # A row is set apart from the table if one of this many above it is empty.
_FOOTER = re.compile(
    r"(?:grand )?(?:totals?|sum|mean|average|median)(?: rank)?:?|(?:source|notes?) ?:.*|#\s.*"
)


def without_filler(table: Table, header_cells: Sequence[str], empty_is_record: bool) -> Table:
    """Drop the rows that are no judge's: empty ones, repeats of the header, and footers."""
    empty = _empty_rows(table)
    dropped = empty | _repeats_header(table, header_cells)
    from_last_to_second = np.flatnonzero(~dropped)[:0:-1]
    for row in from_last_to_second[:_MAX_FOOTERS]:
        if not _is_footer(table, row, after_gap=bool(empty[max(0, row - _GAP_ROWS) : row].any())):
            break
        dropped[row] = True
        text = next(filter(None, (column.text_at(row) for column in table.columns)))
        table.account.doubt(f"Row {table.row_numbers[row]} ({listed([text])}) is a footer, and was skipped.")
    if dropped.all():
        raise DataError("there are no rows under the header")
    if not dropped.any():
        return table
    kept = np.flatnonzero(~dropped)
    if not empty_is_record:
        return table.take(kept)
    inside = slice(kept[0], kept[-1])
    return replace(table.take(kept), empty_records=table.row_numbers[inside][empty[inside]])


def _empty_rows(table: Table) -> Bool[np.ndarray, " rows"]:
    empty = np.ones(len(table), bool)
    # The columns with the fewest labels are the quickest to rule rows out.
    for column in sorted(table.columns, key=lambda column: len(column.labels)):
        empty &= column.empty[column.codes] if column.empty.any() else False
        if not empty.any():
            break
    return empty


def _repeats_header(table: Table, header_cells: Sequence[str]) -> Bool[np.ndarray, " rows"]:
    pairs = sorted(zip(table.columns, header_cells, strict=False), key=lambda pair: len(pair[0].labels))
    has_words = any(re.search(r"[^\d\s.]", text) for text in header_cells)
    same = np.full(len(table), has_words)
    for column, text in pairs:
        if column.holds_text and same.any():
            matches = column.labels == text
            same &= matches[column.codes] if matches.any() else False
    if same.any():
        simplest_column, _ = pairs[0]
        if simplest_column.holds_text:
            table.account.note(f"Skipped {counted(int(same.sum()), 'repeat')} of the header.")
            return same
    return np.zeros(len(table), bool)


def _is_footer(table: Table, row: int, after_gap: bool) -> bool:
    """Whether a row holds totals or a note, or is a sentence by itself below a gap."""
    first, *rest = [column for column in table.columns if column.text_at(row)]
    text = folded(first.text_at(row))
    if first.tally[first.codes[row]] > 1 or re.search(r"[>;|]", text):
        return False
    if _FOOTER.fullmatch(text):
        return ":" in text or all(
            cells.cell_number(column.text_at(row)) != cells.NOT_A_NUMBER for column in rest
        )
    return after_gap and not rest and len(table.columns) > 1 and len(text.split()) > 2
