"""The option `item_covariates`: a table beside the rankings, or the path of one."""

import os
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.frames import to_pandas
from rankmix.data.item_covariates.given import checked_item_covariates, joined
from rankmix.data.item_covariates.values import ITEM, ROW
from rankmix.data.text import folded, some_names
from rankmix.io.decoding import decode
from rankmix.io.files import naming_file
from rankmix.io.formats.delimited import delimited_table
from rankmix.io.formats.workbook import read_workbook
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

_ROW_NAMES = re.compile(rb'(?:"")?[,;\t]"?\w')


def with_item_table(readings: dict[str, Reading], options: Options) -> dict[str, Reading]:
    """Of several questions, those get the table whose items it names. Errors name the table's own file."""
    given = to_pandas(options.item_covariates)
    with naming_file(given):
        if isinstance(given, str | os.PathLike):
            items = {folded(item) for reading in readings.values() for item in reading.answers.items}
            given = _frame(only_table(os.fspath(given)), items)
        about = [name for name in readings if len(readings) > 1 and _is_about(given, readings[name])]
        return readings | {name: _with_table(readings[name], given, options) for name in about or readings}


def only_table(file: str, **given: Any) -> Table:
    """A file's one table, under a header."""
    options = Options(header=True, **given)
    content = decode(file, options)
    if not content.is_workbook:
        # A header whose first cell is blank, and which has one more, would pass for a title.
        has_row_names = _ROW_NAMES.match(content.data)
        return delimited_table(content.data, replace(options, skip_rows=0) if has_row_names else options)
    sheets = read_workbook(content.data, options).sheets
    tables = [table for table in sheets.values() if isinstance(table, Table)]
    if len(tables) != 1:
        raise DataError(f"the item covariates must be the workbook's one table, and it has {len(tables)}")
    return tables[0]


def _frame(table: Table, items: set[str]) -> pd.DataFrame:
    """A column of names stays as it is written, since an item may be called ``NA``."""
    frame = table.covariates(range(len(table.columns)))
    assert frame is not None
    for name, column in zip(frame.columns, table.columns, strict=True):
        if column.holds_text and frame[name].hasnans and items <= set(map(folded, column.texts)):
            frame[name] = pd.Series(column.texts).iloc[column.codes].to_numpy()
    if frame.columns[0] == ROW and frame[ROW].dtype.kind == "O" and ITEM not in frame:
        return frame.rename(columns={ROW: ITEM})  # R writes the names of the rows without a heading.
    return frame


def _is_about(given: Any, reading: Reading) -> bool:
    """Whether a frame names any of a question's items. Any other form is taken to."""
    if not isinstance(given, pd.DataFrame):
        return True
    texts = given.reset_index().select_dtypes(exclude="number").to_numpy().ravel()
    return not set(map(folded, reading.answers.items)).isdisjoint(folded(str(text)) for text in texts)


def _with_table(reading: Reading, given: Any, options: Options) -> Reading:
    rows, items = reading.answers.rows, reading.answers.items
    table = checked_item_covariates(given, items, len(rows), in_order=options.items is not None)
    assert table is not None
    if table.item_table is not None and (absent := ~pd.Index(items).isin(table.item_table.index)).any():
        reading.account.doubt(f"The item covariates have no values for {some_names(items, absent)}.")
    own = reading.item_covariates
    return reading._replace(item_covariates=table if own is None else joined(own, table))
