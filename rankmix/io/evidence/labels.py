"""The questions and items that headings name."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rankmix.io.notation.headings import ASKS_FOR_RANKING, MAYBE_COUNT, TRAIT
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_COLON = re.compile(r"([^:]+):(?!//)(.+)", re.DOTALL)
_PREFIXES = (_COLON, re.compile(r"(.+) - (.+)"), re.compile(r"([^_.]+)[_.](.+)"), re.compile(r"(\D+)(\d+)"))


def _split_name(column: Column) -> tuple[str, str] | None:
    """The question and the item that a heading seems to name."""
    if column.heading.question:
        return column.heading.question, column.heading.item or column.name
    match = next(filter(None, (pattern.fullmatch(column.name) for pattern in _PREFIXES)), None)
    return match and (match[1].strip(), match[2].strip())


def labelled_groups(table: Table, among: Sequence[int]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for j in among:
        if parts := _split_name(table.columns[j]):
            groups.setdefault(parts[0], []).append(j)
    return {label: group for label, group in groups.items() if len(group) > 1}


def _is_trait(column: Column) -> bool:
    return bool(TRAIT.fullmatch(column.words) or MAYBE_COUNT.fullmatch(column.words))


def _is_joint(table: Table, group: Sequence[int]) -> bool:
    matches = [_COLON.fullmatch(table.columns[j].name) for j in group]
    return all(
        match and not match[2].startswith(" ") and not table.columns[j].heading.question
        for match, j in zip(matches, group, strict=True)
    )


def _common_label(table: Table, block: Sequence[int]) -> str | None:
    groups = labelled_groups(table, block)
    return next((label for label, group in groups.items() if len(group) == len(block)), None)


def named(table: Table, question: Question, several: bool) -> Question:
    """Name a question and its items. A shared prefix is cut only where it surely is no part of them."""
    columns = [table.columns[j] for j in question.columns]
    label, joint = _common_label(table, question.columns), _is_joint(table, question.columns)
    items = [column.heading.item or column.name for column in columns]
    if not table.has_header:
        label, items = None, [f"item{i + 1}" for i in range(len(columns))]
    elif label:
        parts = [split[1] for column in columns if (split := _split_name(column))]
        worded = " " in label and bool(ASKS_FOR_RANKING.search(label) or "?" in label)
        if joint or worded or (several and not all(part.isdecimal() for part in parts)):
            items = parts
    elif len(set(items)) < len(items) or len({column.heading.question for column in columns}) > 1:
        items = [column.name for column in columns]
    colon = all(_COLON.fullmatch(column.name) and not column.heading.question for column in columns)
    name = label or f"{columns[0].name}..{columns[-1].name}"
    return replace(question, name=name, items=tuple(items), joint=bool(label) and colon)
