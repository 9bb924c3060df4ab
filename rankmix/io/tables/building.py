"""Join a header and the columns under it into a Table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.tables.filler import without_filler
from rankmix.io.tables.headers import Header
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Record, Table


def columns_of(records: Sequence[Record]) -> list[Column]:
    limits.check_table(len(records), max(map(len, records), default=0))
    return [Column.of(column) for column in zip_longest(*records, fillvalue="")]


def file_table(
    header: Header, columns: list[Column], options: Options, account: Account, empty_is_record: bool
) -> Table:
    """Join a file's header to the columns under it. `empty_is_record` says that it has rows like ``,,``."""
    if not columns:
        raise DataError("there are no rows under the header")
    n_rows = len(columns[0].codes)
    blank_column = Column(np.zeros(n_rows, np.int8), np.array([""], object))
    columns += [blank_column] * (len(header.headings) - len(columns))
    table = Table(columns, np.arange(n_rows) + header.body_start + 1, account, bool(header.headings))
    table = without_filler(table, header.cells, empty_is_record)
    _refuse_cells_beyond(table, header.headings)
    if not header.headings and options.header is None:
        account.note("The first row holds data, so there is no header.")
    return with_headings(table, header.headings, options)


def _refuse_cells_beyond(table: Table, headings: list[Heading]) -> None:
    named = [j for j, heading in enumerate(headings) if heading.name]
    if not named:
        return
    for column in table.columns[named[-1] + 1 :]:
        if not column.empty.all():
            row = int(np.argmin(column.empty[column.codes]))
            cause = f"the cell {column.text_at(row)!r} lies beyond the last column of the header"
            raise DataError(cause, row=int(table.row_numbers[row]))


def with_headings(table: Table, headings: list[Heading], options: Options) -> Table:
    """Name the columns. One without a name is dropped if it says nothing, and is otherwise given one."""
    missing = frozenset(map(folded, options.missing or ()))
    n_columns_of = Counter(heading.question for heading in headings)
    columns: list[Column] = []
    for j, column in enumerate(table.columns):
        heading = headings[j] if j < len(headings) else Heading("")
        if n_columns_of[heading.question] == 1:
            heading = heading._replace(question=None, item=None)
        if not heading.name:
            # Without a header, an empty column among the others can be an item that nobody ranks.
            could_be_item = not headings and columns and j < len(table.columns) - 1
            if column.empty.all() and not could_be_item:
                continue
            names_rows = headings and not columns
            if names_rows and _numbers_rows(column):
                continue
            heading = Heading("row" if names_rows else f"column{j + 1}")
        columns.append(replace(column, heading=heading, missing=missing))
    if not columns:
        raise DataError("there are no columns with data")
    return replace(table, columns=columns)


def _numbers_rows(column: Column) -> bool:
    """Whether a column only counts the rows, from 0 as pandas does or from 1 as R does."""
    n = len(column.codes)
    if len(column.labels) != n or column.text_at(0) not in ("0", "1"):
        return False
    return np.array_equal(column.numbers[column.codes], np.arange(n) + int(column.text_at(0)))
