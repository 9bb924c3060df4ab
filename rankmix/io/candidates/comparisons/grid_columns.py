"""Find tasks that have a column per item, with marks for the best and the worst."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from rankmix.io.evidence.labels import is_called, split_name
from rankmix.io.evidence.picks import listed_names, read_marks
from rankmix.io.notation import cells, outcomes
from rankmix.io.notation.headings import JUDGE, PIPED, TRAIT
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.comparisons import Grid
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Bool

_MAX_LABELS = 12  # A column with more distinct cells holds no marks.
_MIN_ITEMS = 3  # The best and the worst of two items are a ranking.
_MIN_ORDERLY = 0.7  # Of the rows that mark anything in a task, the share with one best and at most one worst.
_REPEATED_HEADING = re.compile(r"(.*?)\s*\[(.+)\]\.\d+", re.DOTALL)  # As pandas numbers it.
_TASK_AND_PLACE = re.compile(r"C(\d+)_(\d+)")


def grid_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Tasks that show different items are one question. They are not sure where only codes mark the ends."""
    groups: dict[str, dict[int, str]] = {}
    for j in among:
        column = table.columns[j]
        if len(column.labels) <= _MAX_LABELS and not (
            is_called(column, JUDGE, TRAIT) and not _is_worded(column)
        ):
            label, item = _question_and_item(column)
            if _could_hold_marks(column, options):
                groups.setdefault(label, {})[j] = item
    # A slip in a column must not leave its item out of a question that the file has grouped.
    worded = {
        label for label, group in groups.items() if sum(_is_worded(table.columns[j]) for j in group) > 1
    }
    for j in among:
        heading = table.columns[j].heading
        if heading.question in worded and not np.isin(table.columns[j].numbers, (1, 2)).any():
            group = groups[heading.question]
            groups[heading.question] = dict(sorted((group | {j: heading.item or heading.name}).items()))
    groups = _with_items_under_one_label(table, groups)
    tasks: list[tuple[str, Grid]] = []
    sure = True
    for label, item_of in groups.items():
        columns = [table.sample.columns[j] for j in item_of]
        display = _display_order(table, label, list(item_of))
        is_coded = options.codes is None and not any(map(_is_worded, columns)) and not _is_signed(columns)
        if len(columns) < _MIN_ITEMS or (
            is_coded and not _asks_for_both_ends(table, columns, display, options)
        ):
            continue
        found = _tasks(table.sample, item_of, is_coded, options)
        found = [task._replace(named_in=_fields(table, task)) for task in found]
        tasks += [(label, task._replace(display=display if len(found) == 1 else ())) for task in found]
        sure &= not (found and is_coded)
    offers = {frozenset(task.items) for _, task in tasks}
    is_one = (
        len(offers) > 1 or any(task.display or task.named_in for _, task in tasks) or len(dict(tasks)) == 1
    )
    parts = (
        {"choices": tuple(task for _, task in tasks)} if is_one else {name: (task,) for name, task in tasks}
    )
    return [
        Question(name, "grid", tuple(j for task in own for j in task.all_columns), sure=sure, parts=own)
        for name, own in parts.items()
    ]


def _fields(table: Table, task: Grid) -> tuple[int, ...]:
    """The columns of the fields that fill a task's places, as ``2.3_MAXDIFF`` does for ``C2_3``."""
    fields = []
    for name, item in zip(table.names(task.columns), task.items, strict=True):
        if piped := PIPED.fullmatch(item):
            fields.append(table.find(piped[1] or piped[2]))
        elif numbered := _TASK_AND_PLACE.fullmatch(name):
            fields.append(table.find(f"{numbered[1]}.{numbered[2]}_MAXDIFF"))
    found = tuple(j for j in fields if j is not None)
    return found if len(found) == len(task.columns) else ()


def _question_and_item(column: Column) -> tuple[str, str]:
    if match := _REPEATED_HEADING.fullmatch(column.name):
        return match[1], match[2]
    name = split_name(column)
    return (name.label, name.item) if name else ("", column.name)


def _with_items_under_one_label(table: Table, groups: dict[str, dict[int, str]]) -> dict[str, dict[int, str]]:
    """A prefix that few columns share is part of their items' names."""
    kept = {label: group for label, group in groups.items() if label and len(group) >= _MIN_ITEMS}
    rest = sorted(j for label, group in groups.items() if label not in kept for j in group)
    rest = [j for j in rest if not table.columns[j].heading.question]
    worded = [j for j in rest if _is_worded(table.columns[j])]
    if worded:  # Beside words, a column of numbers is something else.
        rest = [
            j for j in rest if j in worded or (table.columns[j].empty.all() and worded[0] < j < worded[-1])
        ]
    return kept | {"": {j: table.columns[j].name for j in rest}}


def _is_worded(column: Column) -> bool:
    return column.holds_text and any(outcomes.end_of_scale(text) != 0 for text in column.texts)


def _is_signed(columns: Sequence[Column]) -> bool:
    return {value for column in columns for value in column.numbers.tolist()} >= {BEST, WORST}


def _could_hold_marks(column: Column, options: Options) -> bool:
    unread = np.isinf(read_marks(column, options, is_flag=True))
    return not (unread & (column.numbers != 2)).any() and not (
        _is_worded(column) and np.isin(column.numbers, (1, 2)).any()
    )


def _asks_for_both_ends(
    table: Table, columns: list[Column], display: tuple[int, ...], options: Options
) -> bool:
    """Whether the codes 1 and 2 are a best and a worst, and not the first two places of a ranking."""
    if options.layout == "choices":
        return True
    wording = cells.words(columns[0].heading.wording or columns[0].heading.question or "")
    if re.search(r"\brank|\border|\bdrag", wording):
        return False
    if outcomes.end_of_scale(wording) is None or re.search("max ?diff", wording):
        return True
    if len(display) != 1:
        return False
    return 2 < max(map(len, listed_names(table.sample.columns[display[0]].texts))) < len(columns)


def _display_order(table: Table, label: str, columns: list[int]) -> tuple[int, ...]:
    """Qualtrics writes ``Q1_DO`` or ``DO-Q-Q1``, or for the column ``Q1_2`` one called ``Q1_DO_2``."""
    if not label:
        return ()
    for name in (f"{label}_DO", f"DO-Q-{label}"):
        if (j := table.find(name)) is not None:
            return (j,)
    found = (table.find(f"{label}_DO{name.removeprefix(label)}") for name in table.names(columns))
    split = tuple(j for j in found if j is not None)
    return split if len(split) == len(columns) else ()


def _tasks(table: Table, item_of: dict[int, str], is_coded: bool, options: Options) -> list[Grid]:
    """Split columns that share a heading into tasks: of one size if that fits, and else as late as can be."""
    columns = list(item_of)
    items = list(item_of.values())
    cells_of = [table.columns[j] for j in columns]
    if is_coded:
        marks = np.column_stack([column.numbers[column.codes] for column in cells_of])
        best, worst = marks == 1, marks == 2
    else:
        marks = np.column_stack(
            [read_marks(column, options, is_flag=True)[column.codes] for column in cells_of]
        )
        best, worst = marks == BEST, marks == WORST

    def is_task(start: int, stop: int) -> bool:
        distinct = len(set(items[start:stop])) == stop - start >= 2
        return distinct and _is_orderly(best[:, start:stop], worst[:, start:stop])

    n_columns = len(columns)
    sizes = [size for size in range(n_columns, _MIN_ITEMS - 1, -1) if n_columns % size == 0]
    # Only words, under one heading, can be trusted to show where tasks end.
    may_split = any(map(_is_worded, cells_of))
    for size in sizes if may_split else sizes[:1]:
        starts = list(range(0, n_columns + 1, size))
        if all(is_task(start, start + size) for start in starts[:-1]):
            break
    else:
        starts = [0]
        while may_split and starts[-1] < n_columns:
            stops = [stop for stop in range(starts[-1] + 2, n_columns + 1) if is_task(starts[-1], stop)]
            if not stops:
                return []
            # A column of the next task would give its pickers a second best or worst.
            starts.append(max(stops, key=lambda stop: (_n_complete(best, worst, starts[-1], stop), stop)))
    return [Grid(tuple(columns[start:stop]), tuple(items[start:stop])) for start, stop in pairwise(starts)]


def _is_orderly(best: Bool[np.ndarray, "rows items"], worst: Bool[np.ndarray, "rows items"]) -> bool:
    answered = (best | worst).any(axis=1)
    orderly = (best.sum(axis=1) == 1) & (worst.sum(axis=1) == worst.any())
    return bool(answered.any() and orderly[answered].mean() >= _MIN_ORDERLY)


def _n_complete(
    best: Bool[np.ndarray, "rows items"], worst: Bool[np.ndarray, "rows items"], start: int, stop: int
) -> int:
    return int(
        ((best[:, start:stop].sum(axis=1) == 1) & (worst[:, start:stop].sum(axis=1) == worst.any())).sum()
    )
