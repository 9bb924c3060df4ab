"""The options that a table from `to_csv` states in columns of its own."""

from dataclasses import replace

import pandas as pd

from rankmix.io.notation.headings import (
    WRITTEN_COUNT,
    WRITTEN_FIRST,
    WRITTEN_JUDGE,
    WRITTEN_KIND,
    WRITTEN_WEIGHT,
)
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

_LAYOUT_OF = {
    ("ordering",): "orderings",
    ("judge", "item", "rank"): "long",
    ("winner", "loser"): "pairs",
    ("winner", "loser", "draw"): "pairs",
    ("set", "item", "choice"): "choices",
}


def as_written(table: Table, options: Options) -> tuple[Table, Options]:
    """The table without its column of the kind, before which its answers stand. Given options prevail."""
    names = table.names(range(len(table.columns)))
    if options.judges is None and WRITTEN_JUDGE in names:
        options = replace(options, judges=WRITTEN_JUDGE)
    if options.sample_weight is None and WRITTEN_WEIGHT in names:
        options = replace(options, sample_weight=WRITTEN_WEIGHT)
    if WRITTEN_FIRST in names:
        table = _with_sides_as_text(table, names.index(WRITTEN_FIRST))
    if WRITTEN_KIND not in names:
        return table, options

    j = names.index(WRITTEN_KIND)
    kinds = set(table.columns[j].texts)
    if len(kinds) > 1 or not kinds <= {"top", "subset", "pairs", "choices"}:
        raise table.fault("all rows must state one of top, subset, pairs and choices", 0, j)
    (kind,) = kinds
    layout = _LAYOUT_OF.get(tuple(names[:j]), "ranks")
    if options.layout in (None, layout) and options.columns is None and options.higher_is_better is None:
        options = replace(options, layout=layout, columns=names[:j])
    count = next((name for name in (WRITTEN_COUNT, "count") if name in names[j:]), False)
    # What the writer did not make a count, a judge or a weight is a covariate, whatever it is called.
    options = replace(
        options,
        partial=options.partial or (kind if kind == "top" else "subset"),
        counts=count if options.counts is None else options.counts,
        judges=options.judges or False,
        sample_weight=options.sample_weight or False,
    )
    columns = table.columns[:j] + table.columns[j + 1 :]
    return replace(table, columns=columns, kind=kind), options


def _with_sides_as_text(table: Table, j: int) -> Table:
    """The column holds no answers, and an item in it may be called ``NA`` or ``007``."""
    column = table.columns[j]
    texts = pd.Series(column.texts, dtype=object).iloc[column.codes]
    column = replace(column, heading=column.heading._replace(auxiliary=True), original=texts)
    return replace(table, columns=[*table.columns[:j], column, *table.columns[j + 1 :]])
