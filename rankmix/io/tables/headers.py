"""Find the header among a file's first rows, and name the columns."""

from collections import Counter
from typing import NamedTuple

from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.tables.exports import (
    _dominion_headings,
    _is_surveymonkey,
    heading,
    spanning_headings,
    survey_headings,
)
from rankmix.io.tables.first_rows import (
    _BODY_ROWS,
    _MAX_TITLES,
    Row,
    _filled,
    _is_data,
    _is_text,
    _names_columns,
    _recurs,
    _tokens,
    _vocabulary,
)
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Heading


class Header(NamedTuple):
    headings: list[Heading]  # Empty where the table has no header.
    body_start: int
    cells: Row


def find_header(head: list[Row], options: Options, account: Account) -> Header:
    """Read the first records of a table: titles, then no header or one of up to three rows."""
    numbers = [i for i, row in enumerate(head) if i >= (options.skip_rows or 0) and any(map(str.strip, row))]
    if not numbers:
        raise DataError("there are no rows")
    rows = [[cell.strip() for cell in head[i]] for i in numbers[: _MAX_TITLES + _BODY_ROWS]]
    if len(rows) > 3 and rows[3][0] == "CvrNumber" and options.header is not False:
        account.note("Read as a Dominion cast vote record, with four header rows.")
        return Header(_dominion_headings(*rows[1:4]), numbers[3] + 1, head[numbers[3]])
    titles = 0 if options.skip_rows is not None else _count_titles(rows, numbers)
    if titles:
        account.note(f"Skipped {counted(titles, 'title row')}.")
    numbers, rows = numbers[titles:], rows[titles:]
    if options.header is False or (options.header is None and _is_data(rows[0], rows[1:], account)):
        return Header([], numbers[0], [])
    headings, depth = survey_headings(rows, account) or _plain_headings(rows, account)
    return Header(headings, numbers[depth - 1] + 1, head[numbers[0]])


def _count_titles(rows: list[Row], numbers: list[int]) -> int:
    width = max(len(_filled(row)) for row in rows)
    titles = 0
    for i, row in enumerate(rows[: min(_MAX_TITLES, len(rows) - 1)]):
        filled, below = _filled(row), rows[i + 1 :]
        alone = len(filled) == 1 and _is_text(filled[0]) and not _recurs(filled[0], _vocabulary(below))
        if width == 1:  # Only a row without an ordering in it can follow a title.
            alone = (
                alone and len(_tokens(below[0][0])) == 1 and not _recurs(below[0][0], _vocabulary(below[1:]))
            )
        elif len(row) == 1 and len(filled) == 1 and _is_text(filled[0]) and len(_tokens(filled[0])) > 1:
            alone = alone or len({len(other) for other in below[1:]}) == 1
        comment = row[0].startswith("# ") and len(row) != len(rows[-1])
        # A few cells such as "Exported, 3 May" are a title only if a wider header follows.
        set_apart = numbers[i + 1] > numbers[i] + 1
        few = len(filled) < width and (set_apart or (len(filled) <= 3 and all(row[: len(filled)])))
        if (alone or comment) and titles == i:
            titles = i + 1
        elif not (alone or comment or few) or _is_surveymonkey(row, below[0]):
            break
        if titles <= i and len(_filled(below[0])) >= width - 1 and len(_filled(below[0])) > len(filled):
            return i + 1 if _names_columns(below[0], below[1:]) else titles
    return titles


def _plain_headings(rows: list[Row], account: Account) -> tuple[list[Heading], int]:
    top, body = rows[0], rows[1:]
    if len(body) >= 2 and len(_filled(body[0])) >= len(_filled(top)) and _names_columns(body[0], body[1:]):
        if len(_filled(top)) < len(_filled(body[0])) or len(set(top)) < len(top):
            return spanning_headings(top, body[0]), 2
        account.doubt("The first two rows both look like headers, and the second names the columns.")
        return [heading(cell) for cell in body[0]], 2
    extents = Counter(len(row) for row in body)
    firsts = [row[0] for row in body]
    if set(extents) == {len(top) + 1} and any(row[-1] for row in body) and len(set(firsts)) == len(firsts):
        account.note("The header is one cell short, so the first column holds row names, as R writes them.")
        top = ["", *top]
    return [heading(cell) for cell in top], 1
