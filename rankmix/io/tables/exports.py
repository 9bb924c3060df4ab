"""The headings that survey and election software writes."""

import os
import re
from collections import Counter
from itertools import zip_longest

from rankmix.io.csv_output import unguarded
from rankmix.io.notation import cells
from rankmix.io.tables.first_rows import Row, _filled, _names_columns
from rankmix.io.values.account import Account
from rankmix.io.values.table import Heading

_BRACKETS = re.compile(r"(.*?)\s*\[((?:[^\[\]]|\[[^\[\]]*\])+)\]", re.DOTALL)
_QUALTRICS_TAG = re.compile(r"(.+)_x?\d+(?:_RANK)?", re.IGNORECASE)
_QUALTRICS_FIELDS = {"startdate", "enddate", "responseid", "recordeddate"}
_SURVEYMONKEY_FIELDS = {"respondentid", "collectorid"}
_SURVEYMONKEY_ANSWERS = {"response", "open-ended response"}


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
