"""DataFrames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.tables.building import _with_headings
from rankmix.io.tables.exports import heading, spanning_headings, survey_headings
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Table


def frame_table(frame: pd.DataFrame, options: Options) -> Table:
    """A frame's rows all stay, but for the further header rows of a survey export."""
    options.refuse("a DataFrame", "sheet", "header", "skip_rows", "delimiter", "encoding")
    limits.check_table(*frame.shape)
    account, depth = Account(), 1
    labels = [[cells.as_text(part) for part in frame.columns.get_level_values(0)]]
    if frame.columns.nlevels > 1:
        levels = [map(cells.as_text, frame.columns.get_level_values(i)) for i in range(frame.columns.nlevels)]
        labels = [[heading(cell).name for cell in level] for level in levels]
        survey = survey_headings(labels, account) if len(labels) > 2 else None
        headings = survey[0] if survey else spanning_headings(*labels[-2:])
    else:
        headings = [heading(cell) for cell in labels[0]]
        head = [[cells.as_text(cell).strip() for cell in row] for row in frame.head(20).to_numpy(object)]
        if headings and (survey := survey_headings([[h.name for h in headings], *head], account)):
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
