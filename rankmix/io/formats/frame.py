"""DataFrames. All their rows stay, but for the further header rows of a survey export."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.tables.building import with_headings
from rankmix.io.tables.exports import HeaderRows, parse_heading, spanning_headings, survey_headings
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Table

_HEAD_ROWS = 20  # Searched for those header rows.


def frame_table(frame: pd.DataFrame, options: Options) -> Table:
    options.refuse("a DataFrame", "sheet", "header", "skip_rows", "delimiter", "encoding")
    limits.check_table(*frame.shape)
    account = Account()
    if frame.columns.nlevels > 1:
        headings, depth = _headings_of_levels(frame.columns, account)
    else:
        headings, depth = _headings_of_labels(frame, account)
    frame = frame.iloc[depth - 1 :]
    if frame.empty:
        raise DataError("the frame has no rows or no columns")

    series = [frame.iloc[:, j] for j in range(frame.shape[1])]
    has_header = not (isinstance(frame.columns, pd.RangeIndex) and frame.columns.start == 0)
    if has_header and (any(frame.index.names) or frame.index.dtype.kind == "O"):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        series = [*map(pd.Series, levels), *series]
        headings = [Heading(cells.as_text(name)) for name in frame.index.names] + headings
    # Header rows among the cells have made text of every column, so its own type is not worth keeping.
    columns = [replace(Column.of(values), original=values if depth == 1 else None) for values in series]
    table = Table(columns, np.arange(len(frame)) + depth, account, has_header)
    return with_headings(table, headings if has_header else [], options)


def _headings_of_levels(labels: pd.MultiIndex, account: Account) -> HeaderRows:
    """The levels hold the whole header, so it takes none of the frame's rows."""
    levels = [
        [parse_heading(cells.as_text(label)).name for label in labels.get_level_values(level)]
        for level in range(labels.nlevels)
    ]
    export = survey_headings(levels, account) if len(levels) > 2 else None
    return HeaderRows(export.headings if export else spanning_headings(*levels[-2:]), 1)


def _headings_of_labels(frame: pd.DataFrame, account: Account) -> HeaderRows:
    headings = [parse_heading(cells.as_text(label)) for label in frame.columns.get_level_values(0)]
    names = [heading.name for heading in headings]
    head = [[cells.as_text(cell).strip() for cell in row] for row in frame.head(_HEAD_ROWS).to_numpy(object)]
    export = survey_headings([names, *head], account) if headings else None
    return export or HeaderRows(headings, 1)
