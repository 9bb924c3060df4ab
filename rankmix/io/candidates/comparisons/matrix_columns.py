"""Find a square table of wins."""

from collections.abc import Sequence

import numpy as np

from rankmix.io.evidence.numbers import first_numbers, holds_numbers
from rankmix.io.evidence.outcomes import keys_of
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation import outcomes, sides
from rankmix.io.values.comparisons import Matrix
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_WEIGHED_ITEMS = 200  # A larger table is not weighed as rankings.
_RANKING_SHARE = 0.8  # With this share of rows or columns that run 1, 2, 3, people have ranked each other.
_NAMING_COLUMNS = 2  # The names stand in one of the first columns, perhaps after a number, or in the last.


def matrix_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    n_items = len(table)
    if not 2 <= n_items <= len(among):
        return None
    column_of = {outcomes.key(table.columns[j].name): j for j in among}
    for j in (*among[:_NAMING_COLUMNS], among[-1]):
        column = table.columns[j]
        keys = keys_of(column)
        if len(set(keys)) == n_items and all(column_of.get(key, j) != j for key in keys):
            matrix = Matrix(j, tuple(column_of[keys[code]] for code in column.codes))
            break
    else:
        # A column that numbers the rows has been dropped.
        is_numbered = table.has_header and list(column_of) in (
            [str(i + first) for i in range(n_items)] for first in (0, 1)
        )
        if len(among) != n_items or not (options.layout == "pairs" or is_numbered):
            return None
        matrix = Matrix(None, tuple(among))
        diagonal = np.array(
            [table.columns[j].numbers[table.columns[j].codes[i]] for i, j in enumerate(among)]
        )
        if (np.isfinite(diagonal) & (diagonal != 0)).any():
            return None
    cells = [table.columns[j] for j in matrix.opponents]
    if not holds_numbers(cells) and not all(np.isfinite(column.numbers).any() for column in cells):
        return None
    corner = () if matrix.names is None else sides.tokens(table.columns[matrix.names].name)
    if options.layout is None and not {"winner", "loser"} & set(corner) and n_items <= _WEIGHED_ITEMS:
        numbers = first_numbers(cells)
        rankings = (evidence(numbers), evidence(numbers.T))
        if numbers.max() > 1 and any(found.perfect >= _RANKING_SHARE for found in rankings):
            return None
    named = () if matrix.names is None else (matrix.names,)
    return Question("pairs", "matrix", named + matrix.opponents, parts=matrix)
