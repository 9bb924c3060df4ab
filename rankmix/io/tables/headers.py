"""Find the header among a file's first rows, and name the columns."""

from typing import NamedTuple

from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.notation.sides import names_comparison
from rankmix.io.tables.exports import (
    HeaderRows,
    dominion_headings,
    is_surveymonkey,
    parse_heading,
    spanning_headings,
    survey_headings,
)
from rankmix.io.tables.first_rows import (
    BODY_ROWS,
    filled_cells,
    is_data,
    is_text,
    names_columns,
    recurs,
    tokens_of,
    vocabulary_of,
)
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Heading, Record

HEAD_RECORDS = 1000  # The records of a file that are searched for its header, after any that are skipped.
_MAX_TITLES = 40  # The rows that may stand above a header without being named in `skip_rows`.
_TITLE_CELLS = 3  # The most cells in a title that no empty row sets apart.


class Header(NamedTuple):
    headings: list[Heading]  # Empty where the table has no header.
    body_start: int  # The index of the first record under it.
    cells: Record  # As the file has them, by which a repeat of the header is known.


def find_header(head: list[Record], options: Options, account: Account) -> Header:
    """Read the first records of a table: titles, then no header or one of up to four rows."""
    first = options.skip_rows or 0
    positions = [i for i, row in enumerate(head) if i >= first and any(map(str.strip, row))]
    if not positions:
        raise DataError("there are no rows")
    rows = [[cell.strip() for cell in head[i]] for i in positions[: _MAX_TITLES + BODY_ROWS]]
    if options.header is not False and (dominion := dominion_headings(rows, account)):
        last = positions[dominion.depth - 1]
        return Header(dominion.headings, last + 1, head[last])

    n_titles = 0 if options.skip_rows is not None else _count_titles(rows, positions)
    if n_titles:
        account.note(f"Skipped {counted(n_titles, 'title row')}.")
    positions = positions[n_titles:]
    rows = rows[n_titles:]
    if options.header is False or (options.header is None and is_data(rows[0], rows[1:], account)):
        return Header([], positions[0], [])
    headings, depth = survey_headings(rows, account) or _plain_headings(rows, account)
    return Header(headings, positions[depth - 1] + 1, head[positions[0]])


def _count_titles(rows: list[Record], positions: list[int]) -> int:
    """The number of rows above the table. `positions` show where empty rows have stood between them."""
    width = max(len(filled_cells(row)) for row in rows)
    n_titles = 0
    for i, row in enumerate(rows[: min(_MAX_TITLES, len(rows) - 1)]):
        below = rows[i + 1 :]
        is_comment = row[0].startswith("# ") and len(row) != len(rows[-1])
        is_title = is_comment or _stands_alone(row, below, width)
        if is_title and n_titles == i:
            n_titles += 1
            continue
        # A few cells such as "Exported, 3 May" are a title only if a wider header follows.
        n_filled = len(filled_cells(row))
        set_apart = positions[i + 1] > positions[i] + 1
        has_few = n_filled < width and (set_apart or (n_filled <= _TITLE_CELLS and all(row[:n_filled])))
        if not (is_title or has_few) or is_surveymonkey(row, below[0]):
            break
        n_filled_next = len(filled_cells(below[0]))
        if n_filled_next >= width - 1 and n_filled_next > n_filled:
            header, *body = below
            is_header = names_columns(header, body) or names_comparison(header, vocabulary_of(body))
            return i + 1 if is_header else n_titles
    return n_titles


def _stands_alone(row: Record, below: list[Record], width: int) -> bool:
    """Whether a row is one cell of text that is no heading and no answer."""
    filled = filled_cells(row)
    if len(filled) != 1 or not is_text(filled[0]):
        return False
    is_new = not recurs(filled[0], vocabulary_of(below))
    if width == 1:  # Only a row without an ordering in it can follow a title.
        next_cell = below[0][0]
        return is_new and len(tokens_of(next_cell)) == 1 and not recurs(next_cell, vocabulary_of(below[1:]))
    is_unsplit_list = len(row) == 1 and len(tokens_of(filled[0])) > 1
    return is_new or (is_unsplit_list and len({len(other) for other in below[1:]}) == 1)


def _plain_headings(rows: list[Record], account: Account) -> HeaderRows:
    """The headings of a table that no known software wrote."""
    top, *body = rows
    n_top = len(filled_cells(top))
    if len(body) >= 2 and len(filled_cells(body[0])) >= n_top and names_columns(body[0], body[1:]):
        second = body[0]
        if n_top < len(filled_cells(second)) or len(set(top)) < len(top):
            return HeaderRows(spanning_headings(top, second), 2)
        account.doubt("The first two rows both look like headers, and the second names the columns.")
        return HeaderRows([parse_heading(cell) for cell in second], 2)
    one_cell_short = {len(row) for row in body} == {len(top) + 1} and any(row[-1] for row in body)
    if one_cell_short and len({row[0] for row in body}) == len(body):
        account.note("The header is one cell short, so the first column holds row names, as R writes them.")
        top = ["", *top]
    return HeaderRows([parse_heading(cell) for cell in top], 1)
