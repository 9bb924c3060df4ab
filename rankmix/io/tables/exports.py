"""The headings that survey and election software writes."""

import os
import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from rankmix.io.csv_output import unguarded
from rankmix.io.notation import cells
from rankmix.io.tables.first_rows import filled_cells, names_columns
from rankmix.io.values.account import Account
from rankmix.io.values.table import Heading, Record

_BRACKETS = re.compile(r"(.*?)\s*\[((?:[^\[\]]|\[[^\[\]]*\])+)\]", re.DOTALL)
_QUALTRICS_TAG = re.compile(r"(.+)_x?\d+(?:_RANK)?", re.IGNORECASE)
_QUALTRICS_AUXILIARY = re.compile(r"_TEXT$|_DO(_|$)|_GROUP", re.IGNORECASE)
_QUALTRICS_FIELDS = {"startdate", "enddate", "responseid", "recordeddate"}
_SURVEYMONKEY_FIELDS = {"respondentid", "collectorid"}
_SURVEYMONKEY_ANSWERS = {"response", "open-ended response"}
_DASH = " - "  # Between a question and its item.


class HeaderRows(NamedTuple):
    headings: list[Heading]
    depth: int  # The number of rows that they take.


def parse_heading(cell: str) -> Heading:
    """Google Forms and LimeSurvey write ``Question [item]`` or ``Question [place]``."""
    name = "" if re.fullmatch(r"Unnamed: \d+(_level_\d+)?", cell) else unguarded(cell)
    match = _BRACKETS.fullmatch(name)
    return Heading(name, match[1] or "ranking", match[2].strip()) if match else Heading(name)


def dominion_headings(rows: list[Record], account: Account) -> HeaderRows | None:
    """A Dominion cast vote record has a row each for the election, contests, candidates and fields."""
    if len(rows) < 4 or rows[3][0] != "CvrNumber":
        return None
    account.note("Read as a Dominion cast vote record, with four header rows.")
    headings = []
    for contest, candidate, field in zip_longest(*rows[1:4], fillvalue=""):
        contest = re.sub(r" \((?:Number of|Vote For)[^()]*\)$", "", contest)
        headings.append(
            Heading(f"{contest} - {candidate}", contest, candidate) if candidate else Heading(field)
        )
    return HeaderRows(headings, 4)


def survey_headings(rows: list[Record], account: Account) -> HeaderRows | None:
    """The headings of a Qualtrics or SurveyMonkey export."""
    if len(rows) < 2:
        return None
    top, second, *body = rows
    if body and any("ImportId" in cell for cell in body[0]):
        account.note("Read as a Qualtrics export, with three header rows.")
        return HeaderRows(_qualtrics_headings(top, second), 3)
    if any("ImportId" in cell for cell in second):
        return HeaderRows(_qualtrics_headings(top, top), 2)
    if _is_qualtrics(top, second, body):
        account.note("Read as a Qualtrics export, with two header rows.")
        return HeaderRows(_qualtrics_headings(top, second), 2)
    if is_surveymonkey(top, second) or _spans(top, second, body):
        account.note("Read with two header rows, questions above items, as SurveyMonkey writes them.")
        return HeaderRows(spanning_headings(top, second), 2)
    return None


def _squeezed(row: Record) -> set[str]:
    """The cells in lower case, without spaces and underscores."""
    return {re.sub(r"[ _]", "", cell.lower()) for cell in row}


def _is_qualtrics(top: Record, second: Record, body: list[Record]) -> bool:
    """Whether the second row has Qualtrics' own fields, or ``Question - item`` under tags like ``Q1_2``."""
    if _squeezed(second) & _QUALTRICS_FIELDS and all(top[:2]) and not is_surveymonkey(top, second):
        return True
    n_items = Counter(cell.rpartition(_DASH)[0] for cell in set(second) if _DASH in cell)
    pairs = zip(top, second, strict=False)
    n_tagged = sum(bool(_QUALTRICS_TAG.fullmatch(tag)) and _DASH in text for tag, text in pairs)
    return n_tagged >= 2 and max(n_items.values()) >= 2 and names_columns(second, body)


def is_surveymonkey(top: Record, second: Record) -> bool:
    if (
        second[0]
        or not filled_cells(second)
        or any(cells.plain_number(cell) is not None for cell in second[:3])
    ):
        return False
    answers = {cell.lower() for cell in second} & _SURVEYMONKEY_ANSWERS
    return bool(answers or (_squeezed(top[:2]) & _SURVEYMONKEY_FIELDS and not all(top)))


def _spans(top: Record, second: Record, body: list[Record]) -> bool:
    """Whether each of the first two rows names columns that the other leaves blank."""
    pairs = list(zip(_padded(top, len(second)), second, strict=False))
    only_below = any(lower and not upper for upper, lower in pairs[1:])
    only_above = any(upper and not lower for upper, lower in pairs)
    return only_below and only_above and names_columns(second, body)


def _padded(row: Record, width: int) -> Record:
    return row + [""] * (width - len(row))


def spanning_headings(top: Record, second: Record) -> list[Heading]:
    """Headings where a question stands above the first of its items."""
    headings = []
    question = ""
    for upper, lower in zip_longest(top, second, fillvalue=""):
        question = unguarded(upper) or question
        item = unguarded(lower)
        if not item or item.lower() in _SURVEYMONKEY_ANSWERS:
            headings.append(Heading(unguarded(upper)))
        elif question:
            auxiliary = "please specify" in item.lower()
            headings.append(Heading(f"{question} - {item}", question, item, auxiliary))
        else:
            headings.append(Heading(item))
    return headings


def _qualtrics_headings(tags: Record, texts: Record) -> list[Heading]:
    texts = _padded(texts, len(tags))
    headings = [Heading(tag, auxiliary=bool(_QUALTRICS_AUXILIARY.search(tag))) for tag in tags]
    groups: dict[str, list[int]] = {}
    for j, tag in enumerate(tags):
        match = _QUALTRICS_TAG.fullmatch(tag)
        if not headings[j].auxiliary and (match or _DASH in texts[j]):
            groups.setdefault(match[1] if match else texts[j].rpartition(_DASH)[0], []).append(j)
    for question, members in groups.items():
        labels = [texts[j].removesuffix(" - Rank") for j in members]
        labels = [label if _DASH in label else label.replace(" \u2013 ", _DASH) for label in labels]
        for j, label, cut in zip(members, labels, _item_starts(labels), strict=True):
            headings[j] = Heading(tags[j], question, label[cut:].strip() or tags[j], wording=label[:cut])
    return headings


def _item_starts(labels: list[str]) -> list[int]:
    """Where the wording of the question ends and the item starts, in each label of one question."""
    shared = os.path.commonprefix(labels)  # noqa: RUF071
    if _DASH in shared:
        return [shared.rfind(_DASH) + len(_DASH)] * len(labels)
    if all(_DASH in label for label in labels):
        return [label.rfind(_DASH) + len(_DASH) for label in labels]
    # Older exports join the question and the item with a bare hyphen.
    return [shared.rfind("-") + 1 if " " in shared else 0] * len(labels)
