"""A square table, whose cell counts the wins of its row's item over its column's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rankmix.data import cleaning
from rankmix.data.comparisons import A_WON, B_WON, DRAW, pair_rows
from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.evidence.outcomes import keys_of
from rankmix.io.layouts.comparisons.items import items_of
from rankmix.io.layouts.people import whole_numbers
from rankmix.io.notation import sides
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Answers
from rankmix.io.values.comparisons import Compared, Matrix
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Float

_HALVES = ("0.5", "1/2", "1\u20442")


def read_matrix(table: Table, matrix: Matrix, options: Options, account: Account) -> Compared:
    options.refuse("a matrix of wins", "higher_is_better")
    wins = _wins(table, matrix, account)
    is_draw = (wins == DRAW) & (wins.T == DRAW)  # As a cross table writes one drawn game.
    faults = np.argwhere(~cleaning.are_counts(wins) & ~is_draw)
    if len(faults):
        row, j = faults[0][0], matrix.opponents[faults[0][1]]
        cause = (
            f"{table.columns[j].text_at(row)!r} is not a whole number of wins; list draws in a table of pairs"
        )
        raise table.fault(cause, row, j)
    wins = np.where(is_draw, np.triu(is_draw), wins).astype(np.int64)
    sources, opponents = np.nonzero(wins)
    if not len(sources):
        raise DataError("the matrix holds no wins")

    names = table.names(matrix.opponents) if table.has_header else [f"item{i + 1}" for i in range(len(table))]
    if options.items is None or (not table.has_header and len(options.items) == len(names)):
        items = cleaning.item_names(options.items or names, len(names))
        index = np.arange(len(names))
    else:
        everyone = np.arange(len(names))
        index, items = items_of(table, everyone, everyone, names, options, account)
    won = A_WON if _rows_won(table, matrix, options, account) else B_WON
    rows = pair_rows(
        index[sources], index[opponents], np.where(is_draw[sources, opponents], DRAW, won), len(items)
    )
    return Compared(Answers(rows, items, "subset", "pairs"), sources, wins[sources, opponents])


def _wins(table: Table, matrix: Matrix, account: Account) -> Float[np.ndarray, "items items"]:
    """The cells, with 0 for a blank and on the diagonal."""
    columns = []
    for j in matrix.opponents:
        column = table.columns[j]
        numbers = np.where(np.isnan(column.numbers), 0, whole_numbers(column))
        columns.append(np.where(np.isin(keys_of(column), _HALVES), DRAW, numbers)[column.codes])
    wins = np.column_stack(columns)
    if on_diagonal := np.nansum(np.diag(wins)):
        account.doubt(f"Skipped {counted(on_diagonal, 'win')} of an item against itself, on the diagonal.")
    np.fill_diagonal(wins, 0)
    return wins


def _rows_won(table: Table, matrix: Matrix, options: Options, account: Account) -> bool:
    """As the option says, or a corner such as ``winner\\loser``, or else by custom."""
    corner = sides.tokens(table.columns[matrix.names].name)[:1] if matrix.names is not None else ()
    if options.codes not in (None, ("rows",), ("columns",)):
        raise ValueError('for a matrix of wins, codes says which won: "rows" or "columns"')
    rows_won = options.codes == ("rows",) if options.codes else corner != ("loser",)
    winner, loser = ("row", "column") if rows_won else ("column", "row")
    sentence = f"Layout: a matrix of the wins of each {winner}'s item over each {loser}'s"
    if options.codes or options.layout or corner in (("winner",), ("loser",)):
        account.note(f"{sentence}.")
    else:
        account.doubt(f'{sentence}; to confirm, pass codes="rows"; if the columns won, pass codes="columns".')
    return rows_won
