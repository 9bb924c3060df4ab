"""Whether one of a file's first rows is a title, a header or a judge's."""

import re

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.notation.headings import JUDGE, heading_place
from rankmix.io.values.account import Account

Row = list[str]
_MAX_TITLES = 40
_BODY_ROWS = 60


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _is_text(cell: str) -> bool:
    return cells.plain_number(cell) is None and folded(cell) not in cells.BLANKS


def _tokens(cell: str) -> set[str]:
    return {folded(token).strip("[]'\"") for token in re.split(r"[>=;,|]", cell)} - {""}


def _vocabulary(rows: list[Row]) -> set[str]:
    return {token for cell in {cell for row in rows[:_BODY_ROWS] for cell in row} for token in _tokens(cell)}


def _recurs(cell: str, vocabulary: set[str]) -> bool:
    tokens = _tokens(cell)
    return 2 * len(tokens & vocabulary) > len(tokens)


def _numeric_below(body: list[Row], j: int) -> list[float]:
    """The numbers in column j, or none if it mostly holds text."""
    texts = [row[j] for row in body[:_BODY_ROWS] if j < len(row)]
    numbers = [number for number in map(cells.plain_number, texts) if number is not None]
    return numbers if len(numbers) > sum(map(_is_text, texts)) else []


def _names_columns(row: Row, body: list[Row]) -> bool:
    """Whether a row is all text of a kind that the rows below do not hold."""
    filled = _filled(row)
    if not body or not all(cells.plain_number(cell) is None for cell in filled):
        return False
    texts = [j for j, cell in enumerate(row) if cell and cells.cell_number(cell) == cells.NOT_A_NUMBER]
    if sum(bool(_numeric_below(body, j)) for j in texts[:20]) >= 2:
        return True
    places = [heading_place(cell) for cell in filled]
    vocabulary = _vocabulary(body)
    labelled = sum(place is not None and place[2] for place in places) >= 2 or any(
        JUDGE.fullmatch(cells.words(cell)) for cell in filled
    )
    return labelled and not any(_recurs(cell, vocabulary) for cell in filled)


def _is_data(row: Row, body: list[Row], account: Account) -> bool:
    """Whether the first row is a judge's, so that there is no header."""
    texts = [j for j, cell in enumerate(row) if _is_text(cell)]
    if any(_numeric_below(body, j) or JUDGE.fullmatch(cells.words(row[j])) for j in texts[:50]):
        return False
    found = {j: number for j, cell in enumerate(row) if (number := cells.plain_number(cell)) is not None}
    below = {j: _numeric_below(body, j) for j in list(found)[:50]}
    if body and len(found) >= 2:
        unlike = sum(found[j] > 2 * max([*values, len(row)]) or not values for j, values in below.items())
        run = list(found.values())
        if run in (list(range(len(run))), list(range(1, len(run) + 1))):
            if not row[0] or not any(below.values()):
                return False
            if run[0] == 0:
                account.doubt(
                    "The first row, 0, 1, 2, ..., was taken as a header; if not, pass header=False."
                )
                return False
            raise DataError(
                "the first row, 1, 2, 3, ..., could be a header or a judge's ranking; "
                "pass header=True or header=False"
            )
        if 2 * unlike > len(below) and min(run) > len(row):
            return False
    vocabulary = _vocabulary(body)
    like_data = len(found) + sum(_recurs(row[j], vocabulary) or " > " in row[j] for j in texts)
    return like_data > 0 and 2 * like_data >= len(found) + len(texts)
