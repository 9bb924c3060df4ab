"""The rows of a file that are no judge's."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.text import counted, folded
from rankmix.io.notation import cells
from rankmix.io.values.account import listed
from rankmix.io.values.table import Table

_FOOTER = re.compile(
    r"(?:grand )?(?:totals?|sum|mean|average|median)(?: rank)?:?|(?:source|notes?) ?:.*|#\s.*"
)


def without_filler(table: Table, header_cells: Sequence[str], empty_is_record: bool) -> Table:
    """Drop the rows that are no judge's: empty ones, repeats of the header, and footers."""
    empty = np.ones(len(table), bool)
    for column in sorted(table.columns, key=lambda column: len(column.labels)):
        empty &= column.empty[column.codes] if column.empty.any() else False
        if not empty.any():
            break
    dropped = empty | _repeats_header(table, header_cells)
    for row in np.flatnonzero(~dropped)[:0:-1][:8]:
        if not _is_footer(table, row, after_gap=bool(empty[max(0, row - 3) : row].any())):
            break
        dropped[row] = True
        text = next(filter(None, (column.text_at(row) for column in table.columns)))
        table.account.doubt(f"Row {table.row_numbers[row]} ({listed([text])}) is a footer, and was skipped.")
    if dropped.all():
        raise DataError("there are no rows under the header")
    if not dropped.any():
        return table
    kept = np.flatnonzero(~dropped)
    inner = table.row_numbers[kept[0] : kept[-1]][empty[kept[0] : kept[-1]]]
    return replace(table.take(kept), empty_records=inner if empty_is_record else inner[:0])


def _repeats_header(table: Table, header_cells: Sequence[str]) -> np.ndarray:
    pairs = sorted(zip(table.columns, header_cells, strict=False), key=lambda pair: len(pair[0].labels))
    same = np.full(len(table), any(re.search(r"[^\d\s.]", text) for text in header_cells))
    for column, text in pairs:
        if column.labels.dtype == object and same.any():
            matches = column.labels == text
            same &= matches[column.codes] if matches.any() else False
    if same.any() and pairs[0][0].labels.dtype == object:
        table.account.note(f"Skipped {counted(int(same.sum()), 'repeat')} of the header.")
        return same
    return np.zeros(len(table), bool)


def _is_footer(table: Table, row: int, after_gap: bool) -> bool:
    filled = [column for column in table.columns if column.text_at(row)]
    first, text = filled[0], folded(filled[0].text_at(row))
    if first.tally[first.codes[row]] > 1 or re.search(r"[>;|]", text):
        return False
    if _FOOTER.fullmatch(text):
        return (
            all(cells.cell_number(column.text_at(row)) != cells.NOT_A_NUMBER for column in filled[1:])
            or ":" in text
        )
    return after_gap and len(filled) == 1 and len(table.columns) > 1 and len(text.split()) > 2
