"""Tables with a row per item or place, and a column per judge."""

import re
from dataclasses import replace

import numpy as np

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation.headings import JUDGE
from rankmix.io.values.table import Column, Heading, Table


def _lists_places(table: Table) -> bool:
    """Whether the first column counts the places, and each other column lists the same names."""
    first, *rest = table.columns
    if len(rest) < 2 or not re.fullmatch("rank(ing)?|place|position|choice|preference", first.words):
        return False
    if not np.array_equal(first.numbers[first.codes], np.arange(1, len(table) + 1)):
        return False
    lists = [[key for code in c.codes if (key := folded(c.texts[code]))] for c in rest[:50]]
    distinct = all(len(set(keys)) == len(keys) for keys in lists) and not holds_numbers(rest[:50])
    return distinct and 3 * len(set().union(*lists)) <= 2 * sum(map(len, lists))


def looks_transposed(table: Table) -> bool:
    """Whether the first column names items, and each other column, unlike the rows, is a ranking of them."""
    first, *rest = table.columns
    if _lists_places(table):
        return True
    if not (3 <= len(table) == len(first.labels) <= 5000 and len(rest) >= 2) or holds_numbers([first]):
        return False
    if JUDGE.fullmatch(first.words) and first.name != "row":
        return False
    if not all(holds_numbers([column]) for column in rest[:50]):
        return False
    values = np.column_stack([np.nan_to_num(column.numbers, posinf=0)[column.codes] for column in rest[:200]])
    down, across = evidence(values.T.clip(0, 1e6)), evidence(values.clip(0, 1e6))
    return bool(down.perfect >= 0.8 and down.valid == 1 and across.strict < 0.5)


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
