"""The questions and items that headings name, as in ``tea:green``, ``Tea - green`` or ``Q1_2``."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rankmix.io.notation.headings import ASKS_FOR_RANKING, MAYBE_COUNT, TRAIT
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_COLON = re.compile(r"([^:]+):(?!//)(.+)", re.DOTALL)
_PREFIXES = (_COLON, re.compile(r"(.+) - (.+)"), re.compile(r"([^_.]+)[_.](.+)"), re.compile(r"(\D+)(\d+)"))


class SplitName(NamedTuple):
    label: str  # Of the question.
    item: str


def split_name(column: Column) -> SplitName | None:
    """The question and the item that a heading seems to name."""
    if column.heading.question:
        return SplitName(column.heading.question, column.heading.item or column.name)
    for pattern in _PREFIXES:
        if match := pattern.fullmatch(column.name):
            return SplitName(match[1].strip(), match[2].strip())
    return None


def labelled_groups(table: Table, among: Sequence[int]) -> dict[str, list[int]]:
    """The labels that several columns share, each with its columns."""
    groups: dict[str, list[int]] = {}
    for j in among:
        if name := split_name(table.columns[j]):
            groups.setdefault(name.label, []).append(j)
    return {label: group for label, group in groups.items() if len(group) > 1}


def common_label(table: Table, block: Sequence[int]) -> str | None:
    """The label that all the columns share, if there is one."""
    groups = labelled_groups(table, block)
    return next((label for label, group in groups.items() if len(group) == len(block)), None)


def is_called(column: Column, *kinds: re.Pattern[str]) -> bool:
    """Whether a column's whole heading is of one of these kinds."""
    return any(kind.fullmatch(column.words) for kind in kinds)


def is_trait(column: Column) -> bool:
    """Whether a column is named like a covariate."""
    return is_called(column, TRAIT, MAYBE_COUNT)


def is_joint(table: Table, group: Sequence[int]) -> bool:
    """Whether all the headings are ``question:item``, without a space after the colon."""
    for j in group:
        match = _COLON.fullmatch(table.columns[j].name)
        if not match or match[2].startswith(" ") or table.columns[j].heading.question:
            return False
    return True


def with_names(table: Table, question: Question, several: bool) -> Question:
    """Name a question that has a column per item, and its items. `several` says that it is one of many."""
    columns = [table.columns[j] for j in question.columns]
    label = common_label(table, question.columns) if table.has_header else None
    items = [column.heading.item or column.name for column in columns]
    if not table.has_header:
        items = [f"item{i + 1}" for i in range(len(columns))]
    elif label:
        # A shared prefix is cut only where it surely is no part of the items.
        suffixes = [name.item for name in map(split_name, columns) if name]
        is_wording = " " in label and bool(ASKS_FOR_RANKING.search(label) or "?" in label)
        tells_apart = several and not all(suffix.isdecimal() for suffix in suffixes)
        if is_joint(table, question.columns) or is_wording or tells_apart:
            items = suffixes
    elif len(set(items)) < len(items) or len({column.heading.question for column in columns}) > 1:
        items = [column.name for column in columns]
    has_colons = all(_COLON.fullmatch(column.name) and not column.heading.question for column in columns)
    return replace(
        question,
        name=label or f"{columns[0].name}..{columns[-1].name}",
        items=tuple(items),
        joint=bool(label) and has_colons,
    )
