"""Whether one of a file's first rows names the columns or is a judge's, as the rows below it show."""

import re

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.notation.headings import JUDGE, heading_place
from rankmix.io.notation.sides import names_comparison
from rankmix.io.values.account import Account
from rankmix.io.values.table import Record

BODY_ROWS = 60  # A row is compared with this many below it.
# Of a wide row, only this many cells are compared with their columns.
_COMPARED_NAMES = 20
_COMPARED_CELLS = 50


def filled_cells(row: Record) -> list[str]:
    return [cell for cell in row if cell]


def is_text(cell: str) -> bool:
    return cells.plain_number(cell) is None and folded(cell) not in cells.BLANKS


def tokens_of(cell: str) -> set[str]:
    """The names that a cell would hold if it were an ordering."""
    return {folded(token).strip("[]'\"") for token in re.split(r"[>=;,|]", cell)} - {""}


def vocabulary_of(rows: list[Record]) -> set[str]:
    distinct_cells = {cell for row in rows[:BODY_ROWS] for cell in row}
    return {token for cell in distinct_cells for token in tokens_of(cell)}


def recurs(cell: str, vocabulary: set[str]) -> bool:
    """Whether most of a cell's tokens stand in other rows too, as item names do and headings do not."""
    tokens = tokens_of(cell)
    return 2 * len(tokens & vocabulary) > len(tokens)


def _numeric_below(body: list[Record], j: int) -> list[float]:
    """The numbers in column j, or none if it mostly holds text."""
    texts = [row[j] for row in body[:BODY_ROWS] if j < len(row)]
    numbers = [number for number in map(cells.plain_number, texts) if number is not None]
    return numbers if len(numbers) > sum(map(is_text, texts)) else []


def names_columns(row: Record, body: list[Record]) -> bool:
    """Whether a row is all text of a kind that the rows below do not hold."""
    filled = filled_cells(row)
    if not body or not all(cells.plain_number(cell) is None for cell in filled):
        return False
    texts = [j for j, cell in enumerate(row) if cell and cells.cell_number(cell) == cells.NOT_A_NUMBER]
    if sum(bool(_numeric_below(body, j)) for j in texts[:_COMPARED_NAMES]) >= 2:
        return True
    n_places = sum(place.called_place for place in map(heading_place, filled) if place)
    names_judge = any(JUDGE.fullmatch(cells.words(cell)) for cell in filled)
    vocabulary = vocabulary_of(body)
    return (n_places >= 2 or names_judge) and not any(recurs(cell, vocabulary) for cell in filled)


def is_data(row: Record, body: list[Record], account: Account) -> bool:
    """Whether the first row is a judge's, so that there is no header."""
    texts = [j for j, cell in enumerate(row) if is_text(cell)]
    if len(texts) == len(filled_cells(row)) and names_comparison(row, vocabulary_of(body)):
        return False
    if any(_numeric_below(body, j) or JUDGE.fullmatch(cells.words(row[j])) for j in texts[:_COMPARED_CELLS]):
        return False
    numbers = {j: number for j, cell in enumerate(row) if (number := cells.plain_number(cell)) is not None}
    if body and len(numbers) >= 2 and _numbers_are_names(row, numbers, body, account):
        return False
    vocabulary = vocabulary_of(body)
    n_like_data = len(numbers) + sum(recurs(row[j], vocabulary) or " > " in row[j] for j in texts)
    return n_like_data > 0 and 2 * n_like_data >= len(numbers) + len(texts)


def _numbers_are_names(row: Record, numbers: dict[int, float], body: list[Record], account: Account) -> bool:
    """Whether the first row's numbers, given by column, count the columns or are unlike those below."""
    below = {j: _numeric_below(body, j) for j in list(numbers)[:_COMPARED_CELLS]}
    run = list(numbers.values())
    if run not in (list(range(len(run))), list(range(1, len(run) + 1))):
        n_unlike = sum(numbers[j] > 2 * max([*values, len(row)]) or not values for j, values in below.items())
        return 2 * n_unlike > len(below) and min(run) > len(row)
    if not row[0] or not any(below.values()):
        return True
    if run[0] == 0:
        account.doubt("The first row, 0, 1, 2, ..., was taken as a header; if not, pass header=False.")
        return True
    raise DataError(
        "the first row, 1, 2, 3, ..., could be a header or a judge's ranking; "
        "pass header=True or header=False"
    )
