"""Find the header among a file's first rows, and name the columns."""

import os
import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.csv_output import unguarded
from rankmix.io.notation import cells
from rankmix.io.values.options import Account, Options
from rankmix.io.values.table import Heading

Row = list[str]

_MAX_TITLES = 40
_BODY_ROWS = 60
_BRACKETS = re.compile(r"(.*?)\s*\[((?:[^\[\]]|\[[^\[\]]*\])+)\]", re.DOTALL)
_QUALTRICS_TAG = re.compile(r"(.+)_x?\d+(?:_RANK)?", re.IGNORECASE)
_QUALTRICS_FIELDS = {"startdate", "enddate", "responseid", "recordeddate"}
_SURVEYMONKEY_FIELDS = {"respondentid", "collectorid"}
_SURVEYMONKEY_ANSWERS = {"response", "open-ended response"}


class Header(NamedTuple):
    headings: list[Heading]  # Empty where the table has no header.
    body_start: int
    cells: Row


def find_header(head: list[Row], options: Options, account: Account) -> Header:
    """Read the first records of a table: titles, then no header or one of up to three rows."""
    numbers = [i for i, row in enumerate(head) if i >= (options.skip_rows or 0) and any(map(str.strip, row))]
    if not numbers:
        raise DataError("there are no rows")
    rows = [[cell.strip() for cell in head[i]] for i in numbers[: _MAX_TITLES + _BODY_ROWS]]
    if len(rows) > 3 and rows[3][0] == "CvrNumber" and options.header is not False:
        account.note("Read as a Dominion cast vote record, with four header rows.")
        return Header(_dominion_headings(*rows[1:4]), numbers[3] + 1, head[numbers[3]])
    titles = 0 if options.skip_rows is not None else _count_titles(rows, numbers)
    if titles:
        account.note(f"Skipped {counted(titles, 'title row')}.")
    numbers, rows = numbers[titles:], rows[titles:]
    if options.header is False or (options.header is None and _is_data(rows[0], rows[1:], account)):
        return Header([], numbers[0], [])
    headings, depth = survey_headings(rows, account) or _plain_headings(rows, account)
    return Header(headings, numbers[depth - 1] + 1, head[numbers[0]])


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _is_text(cell: str) -> bool:
    return cells.plain_number(cell) is None and cells.folded(cell) not in cells.BLANKS


def _tokens(cell: str) -> set[str]:
    return {cells.folded(token).strip("[]'\"") for token in re.split(r"[>=;,|]", cell)} - {""}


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
    places = [cells.heading_place(cell) for cell in filled]
    vocabulary = _vocabulary(body)
    labelled = sum(place is not None and place[2] for place in places) >= 2 or any(
        cells.JUDGE.fullmatch(cells.words(cell)) for cell in filled
    )
    return labelled and not any(_recurs(cell, vocabulary) for cell in filled)


def _count_titles(rows: list[Row], numbers: list[int]) -> int:
    width = max(len(_filled(row)) for row in rows)
    titles = 0
    for i, row in enumerate(rows[: min(_MAX_TITLES, len(rows) - 1)]):
        filled, below = _filled(row), rows[i + 1 :]
        alone = len(filled) == 1 and _is_text(filled[0]) and not _recurs(filled[0], _vocabulary(below))
        if width == 1:  # Only a row without an ordering in it can follow a title.
            alone = (
                alone and len(_tokens(below[0][0])) == 1 and not _recurs(below[0][0], _vocabulary(below[1:]))
            )
        elif len(row) == 1 and len(filled) == 1 and _is_text(filled[0]) and len(_tokens(filled[0])) > 1:
            alone = alone or len({len(other) for other in below[1:]}) == 1
        comment = row[0].startswith("# ") and len(row) != len(rows[-1])
        # A few cells such as "Exported, 3 May" are a title only if a wider header follows.
        set_apart = numbers[i + 1] > numbers[i] + 1
        few = len(filled) < width and (set_apart or (len(filled) <= 3 and all(row[: len(filled)])))
        if (alone or comment) and titles == i:
            titles = i + 1
        elif not (alone or comment or few) or _is_surveymonkey(row, below[0]):
            break
        if titles <= i and len(_filled(below[0])) >= width - 1 and len(_filled(below[0])) > len(filled):
            return i + 1 if _names_columns(below[0], below[1:]) else titles
    return titles


def _is_data(row: Row, body: list[Row], account: Account) -> bool:
    """Whether the first row is a judge's, so that there is no header."""
    texts = [j for j, cell in enumerate(row) if _is_text(cell)]
    if any(_numeric_below(body, j) or cells.JUDGE.fullmatch(cells.words(row[j])) for j in texts[:50]):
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


def _plain_headings(rows: list[Row], account: Account) -> tuple[list[Heading], int]:
    top, body = rows[0], rows[1:]
    if len(body) >= 2 and len(_filled(body[0])) >= len(_filled(top)) and _names_columns(body[0], body[1:]):
        if len(_filled(top)) < len(_filled(body[0])) or len(set(top)) < len(top):
            return spanning_headings(top, body[0]), 2
        account.doubt("The first two rows both look like headers, and the second names the columns.")
        return [heading(cell) for cell in body[0]], 2
    extents = Counter(len(row) for row in body)
    firsts = [row[0] for row in body]
    if set(extents) == {len(top) + 1} and any(row[-1] for row in body) and len(set(firsts)) == len(firsts):
        account.note("The header is one cell short, so the first column holds row names, as R writes them.")
        top = ["", *top]
    return [heading(cell) for cell in top], 1


def heading(cell: str) -> Heading:
    """Google Forms and LimeSurvey write ``Question [item]`` or ``Question [place]``."""
    name = "" if re.fullmatch(r"Unnamed: \d+(_level_\d+)?", cell) else unguarded(cell)
    match = _BRACKETS.fullmatch(name)
    return Heading(name, match[1] or "ranking", match[2].strip()) if match else Heading(name)


def survey_headings(rows: list[Row], account: Account) -> tuple[list[Heading], int] | None:
    """The headings of a Qualtrics or SurveyMonkey export, and the number of rows that they take."""
    if len(rows) < 2:
        return None
    if len(rows) > 2 and any("ImportId" in cell for cell in rows[2]):
        account.note("Read as a Qualtrics export, with three header rows.")
        return _qualtrics_headings(rows[0], rows[1]), 3
    if any("ImportId" in cell for cell in rows[1]):
        return _qualtrics_headings(rows[0], rows[0]), 2
    questions = Counter(cell.rpartition(" - ")[0] for cell in set(rows[1]) if " - " in cell)
    tagged = sum(bool(_QUALTRICS_TAG.fullmatch(a)) and " - " in b for a, b in zip(*rows[:2], strict=False))
    worded = tagged >= 2 and max(questions.values()) >= 2 and _names_columns(rows[1], rows[2:])
    if (
        _squeezed(rows[1]) & _QUALTRICS_FIELDS and all(rows[0][:2]) and not _is_surveymonkey(*rows[:2])
    ) or worded:
        account.note("Read as a Qualtrics export, with two header rows.")
        return _qualtrics_headings(rows[0], rows[1]), 2
    if _is_surveymonkey(rows[0], rows[1]) or _spans(rows):
        account.note("Read with two header rows, questions above items, as SurveyMonkey writes them.")
        return spanning_headings(rows[0], rows[1]), 2
    return None


def _dominion_headings(contests: Row, candidates: Row, fields: Row) -> list[Heading]:
    headings = []
    for contest, candidate, field in zip_longest(contests, candidates, fields, fillvalue=""):
        contest = re.sub(r" \((?:Number of|Vote For)[^()]*\)$", "", contest)
        headings.append(
            Heading(f"{contest} - {candidate}", contest, candidate) if candidate else Heading(field)
        )
    return headings


def _squeezed(row: Row) -> set[str]:
    return {re.sub(r"[ _]", "", cell.lower()) for cell in row}


def _is_surveymonkey(top: Row, second: Row) -> bool:
    if second[0] or not _filled(second) or any(cells.plain_number(cell) is not None for cell in second[:3]):
        return False
    answers = {cell.lower() for cell in second} & _SURVEYMONKEY_ANSWERS
    return bool(answers or (_squeezed(top[:2]) & _SURVEYMONKEY_FIELDS and not all(top)))


def _spans(rows: list[Row]) -> bool:
    """Whether each of the first two rows names columns that the other leaves blank."""
    top, second = rows[0], rows[1]
    top = top + [""] * (len(second) - len(top))
    pairs = list(zip(top, second, strict=False))
    only_below = any(b and not a for a, b in pairs[1:])
    return only_below and any(a and not b for a, b in pairs) and _names_columns(second, rows[2:])


def spanning_headings(top: Row, second: Row) -> list[Heading]:
    """Headings where a question stands above the first of its items."""
    width = max(len(top), len(second))
    top, second = top + [""] * (width - len(top)), second + [""] * (width - len(second))
    headings, question = [], ""
    for upper, lower in zip(top, second, strict=True):
        question, item = unguarded(upper) or question, unguarded(lower)
        if not item or item.lower() in _SURVEYMONKEY_ANSWERS:
            headings.append(Heading(unguarded(upper)))
        elif question:
            auxiliary = "please specify" in item.lower()
            headings.append(Heading(f"{question} - {item}", question, item, auxiliary))
        else:
            headings.append(Heading(item))
    return headings


def _qualtrics_headings(tags: Row, texts: Row) -> list[Heading]:
    texts = texts + [""] * (len(tags) - len(texts))
    headings = [Heading(tag, auxiliary=bool(re.search(r"_TEXT$|_DO(_|$)|_GROUP", tag, re.I))) for tag in tags]
    groups: dict[str, list[int]] = {}
    for j, tag in enumerate(tags):
        match = _QUALTRICS_TAG.fullmatch(tag)
        if not headings[j].auxiliary and (match or " - " in texts[j]):
            groups.setdefault(match[1] if match else texts[j].rpartition(" - ")[0], []).append(j)
    for question, members in groups.items():
        labels = [texts[j].removesuffix(" - Rank") for j in members]
        labels = [label if " - " in label else label.replace(" \u2013 ", " - ") for label in labels]
        shared = os.path.commonprefix(labels)  # noqa: RUF071
        # Older exports join the question and the item with a bare hyphen.
        cut = shared.rfind(" - ") + 3 if " - " in shared else shared.rfind("-") + 1 if " " in shared else 0
        alike = " - " in shared or not all(" - " in label for label in labels)
        for j, label in zip(members, labels, strict=True):
            cut = cut if alike else label.rfind(" - ") + 3
            headings[j] = Heading(tags[j], question, label[cut:].strip() or tags[j], wording=label[:cut])
    return headings
