"""From records of cells, or a frame, to a Table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.tables import headers
from rankmix.io.tables.headers import Header, Row
from rankmix.io.values.options import Account, Options
from rankmix.io.values.table import Column, Heading, Table, without_filler


def columns_of(records: Sequence[Row]) -> list[Column]:
    limits.check_table(len(records), max(map(len, records), default=0))
    return [Column.of(column) for column in zip_longest(*records, fillvalue="")]


def file_table(
    header: Header, columns: list[Column], options: Options, account: Account, empty_is_record: bool
) -> Table:
    """Join a file's header to the columns under it."""
    if not columns:
        raise DataError("there are no rows under the header")
    n = len(columns[0].codes)
    columns += [Column(np.zeros(n, np.int8), np.array([""], object))] * (len(header.headings) - len(columns))
    table = Table(columns, np.arange(n) + header.body_start + 1, account, bool(header.headings))
    table = without_filler(table, header.cells, empty_is_record)
    named = [j for j, heading in enumerate(header.headings) if heading.name]
    for column in table.columns[named[-1] + 1 :] if named else []:
        if not column.empty.all():
            row = int(np.argmin(column.empty[column.codes]))
            cause = f"the cell {column.text_at(row)!r} lies beyond the last column of the header"
            raise DataError(cause, row=int(table.row_numbers[row]))
    if not header.headings and options.header is None:
        account.note("The first row holds data, so there is no header.")
    return _with_headings(table, header.headings, options)


def frame_table(frame: pd.DataFrame, options: Options) -> Table:
    """A frame's rows all stay, but for the further header rows of a survey export."""
    options.refuse("a DataFrame", "sheet", "header", "skip_rows", "delimiter", "encoding")
    limits.check_table(*frame.shape)
    account, depth = Account(), 1
    labels = [[cells.as_text(part) for part in frame.columns.get_level_values(0)]]
    if frame.columns.nlevels > 1:
        levels = [map(cells.as_text, frame.columns.get_level_values(i)) for i in range(frame.columns.nlevels)]
        labels = [[headers.heading(cell).name for cell in level] for level in levels]
        survey = headers.survey_headings(labels, account) if len(labels) > 2 else None
        headings = survey[0] if survey else headers.spanning_headings(*labels[-2:])
    else:
        headings = [headers.heading(cell) for cell in labels[0]]
        head = [[cells.as_text(cell).strip() for cell in row] for row in frame.head(20).to_numpy(object)]
        if headings and (survey := headers.survey_headings([[h.name for h in headings], *head], account)):
            headings, depth = survey
    frame = frame.iloc[depth - 1 :]
    if frame.empty:
        raise DataError("the frame has no rows or no columns")
    series = [frame.iloc[:, j] for j in range(frame.shape[1])]
    unnamed = isinstance(frame.columns, pd.RangeIndex) and frame.columns.start == 0
    if not unnamed and (any(frame.index.names) or frame.index.dtype.kind == "O"):
        index = frame.index.to_frame(index=False, allow_duplicates=True)
        series = [index.iloc[:, j] for j in range(index.shape[1])] + series
        headings = [Heading(cells.as_text(name)) for name in frame.index.names] + headings
    columns = [replace(Column.of(values), original=values if depth == 1 else None) for values in series]
    table = Table(columns, np.arange(len(frame)) + depth, account, not unnamed)
    return _with_headings(table, [] if unnamed else headings, options)


def _with_headings(table: Table, headings: list[Heading], options: Options) -> Table:
    missing = frozenset(map(cells.folded, options.missing or ()))
    questions = [heading.question for heading in headings]
    alone = {question for question in set(questions) if questions.count(question) == 1}
    columns: list[Column] = []
    for j, column in enumerate(table.columns):
        heading = headings[j] if j < len(headings) else Heading("")
        if heading.question in alone:
            heading = heading._replace(question=None, item=None)
        if not heading.name:
            inner = not headings and j < len(table.columns) - 1
            if column.empty.all() and not (inner and columns):
                continue
            if headings and not columns and _numbers_rows(column):
                continue
            heading = Heading("row" if headings and not columns else f"column{j + 1}")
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


def transposed(table: Table) -> Table:
    """Turn a table with a row per item, named in its first column, into one with a row per judge."""
    first, *judges = table.columns
    if not judges:
        raise DataError("a transposed table needs a column of item names, and a column for each judge")
    limits.check_table(len(judges), len(table))
    columns = [replace(Column.of([judge.name for judge in judges]), heading=Heading("judge"))]
    for row in range(len(table)):
        column = Column.of([judge.text_at(row) for judge in judges])
        columns.append(replace(column, heading=Heading(first.text_at(row)), missing=first.missing))
    return Table(columns, np.arange(len(judges)) + 1, table.account)
