"""Tables with a row per item or place, and a column per judge."""

import re
from dataclasses import replace

import numpy as np

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import first_numbers, holds_numbers
from rankmix.io.evidence.people import named_columns
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation.headings import JUDGE
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Table

_MAX_ITEMS = 5000  # A table with more rows is not taken for a transposed one.
# Of a wide table, this many columns are checked for what they hold, and this many weighed as rankings.
_CHECKED_JUDGES = 50
_WEIGHED_JUDGES = 200
_MIN_PERFECT_COLUMNS = 0.8  # The share of the columns that must run 1, 2, 3.
_MAX_STRICT_ROWS = 0.5  # The rows must not be rankings too.


def upright(table: Table, options: Options) -> tuple[Table, Options]:
    """The table with a row per judge, and the options for reading it so."""
    if options.layout is None and options.columns is None and (_lists_places(table) or _ranks_down(table)):
        table.account.doubt(
            'Each column is a ranking, and was read as a judge; to confirm, pass layout="transposed".'
        )
    elif options.layout != "transposed":
        return table, options
    if options.higher_is_better is not None:
        layout = "scores"
    else:
        layout = "ranks" if holds_numbers(table.columns[1:]) else "orderings"
    table = _transposed(table)
    named = named_columns(table, options)
    columns = options.columns or table.names(j for j in range(1, len(table.columns)) if j not in named)
    return table, replace(options, layout=layout, columns=columns)


def _lists_places(table: Table) -> bool:
    """Whether the first column counts the places, and each other column lists the same names."""
    first, *rest = table.columns
    if len(rest) < 2 or not re.fullmatch("rank(ing)?|place|position|choice|preference", first.words):
        return False
    if not np.array_equal(first.numbers[first.codes], np.arange(1, len(table) + 1)):
        return False
    judges = rest[:_CHECKED_JUDGES]
    lists = [[key for code in judge.codes if (key := folded(judge.texts[code]))] for judge in judges]
    if any(len(set(keys)) < len(keys) for keys in lists) or holds_numbers(judges):
        return False
    n_names = len(set().union(*lists))
    return 3 * n_names <= 2 * sum(map(len, lists))  # On average, a name stands in one and a half lists.


def _ranks_down(table: Table) -> bool:
    """Whether the first column names items, and each other column, unlike the rows, is a ranking of them."""
    first, *rest = table.columns
    if len(rest) < 2 or not 3 <= len(table) <= _MAX_ITEMS:
        return False
    if len(first.labels) != len(table) or holds_numbers([first]):
        return False
    if is_called(first, JUDGE) and first.name != "row":
        return False
    if not all(holds_numbers([column]) for column in rest[:_CHECKED_JUDGES]):
        return False
    numbers = first_numbers(rest[:_WEIGHED_JUDGES])
    down = evidence(numbers.T)
    across = evidence(numbers)
    return bool(down.perfect >= _MIN_PERFECT_COLUMNS and down.valid == 1 and across.strict < _MAX_STRICT_ROWS)


def _transposed(table: Table) -> Table:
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
