"""Choices whose cells mark each item shown: in a column per item, or in long form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.evidence.outcomes import name_numbers
from rankmix.io.evidence.picks import BOTH_ENDS, listed_names, read_marks, shown_items
from rankmix.io.evidence.sets import set_of_row
from rankmix.io.layouts.checks import check_labels
from rankmix.io.layouts.comparisons.offers import Offers, answers_of_tasks, chosen_answers, placed_items
from rankmix.io.notation import cells, outcomes
from rankmix.io.notation.headings import PIPED
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.account import Account, listed
from rankmix.io.values.comparisons import Compared, Grid, Picks, Sets
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float


def read_grids(table: Table, tasks: tuple[Grid, ...], options: Options, account: Account) -> Compared:
    """A column for each item of each task, whose cells mark the best and the worst."""
    marks = [_marks(table, task.columns, options) for task in tasks]
    shown = [_displayed(table, task, own) for task, own in zip(tasks, marks, strict=True)]
    account.note(f"Layout: choices, with a column per item in {counted(len(tasks), 'task')}.")
    if any(task.named_in for task in tasks):
        fields = table.names([j for task in tasks for j in task.named_in])
        account.note(f"The items that each row was shown are named in {listed(fields, 3)}.")
    elif any(task.display for task in tasks):
        account.note("The display order says which items were shown.")
    elif all(own.all() for own in shown):
        sentence = "Each task was taken to show all the items of its columns"
        if len(tasks) > 1 and len({task.items for task in tasks}) == 1:
            account.doubt(f"{sentence}; if it showed only some, export the display order too.")
        else:
            account.note(f"{sentence}.")
    offers = [_offers(table, *parts) for parts in zip(tasks, marks, shown, strict=True)]
    return answers_of_tasks(table, offers, options, account)


def _offers(
    table: Table, task: Grid, marks: Float[np.ndarray, "rows items"], is_shown: Bool[np.ndarray, "rows items"]
) -> Offers:
    if task.named_in:
        spellings, codes = shown_items(table, Picks(None, shown=task.named_in))
        unnamed = np.argwhere((np.abs(marks) > 0) & (codes < 0))
        if len(unnamed):
            row, place = unnamed[0]
            raise table.fault("this item is picked, but has no name", row, task.named_in[place])
    else:
        for j, item in zip(task.columns, task.items, strict=True):
            if PIPED.fullmatch(item):
                cause = f"{item!r} stands for an item that differs by row; export the embedded data too"
                raise DataError(cause, column=table.columns[j].name)
        spellings, codes = list(task.items), np.broadcast_to(np.arange(len(task.items)), marks.shape)
    rows, columns = np.nonzero(is_shown & (codes >= 0))
    return Offers(rows, codes[rows, columns], np.nan_to_num(marks[rows, columns]), spellings)


def _marks(table: Table, columns: Sequence[int], options: Options) -> Float[np.ndarray, "rows columns"]:
    if options.codes is None and any((table.columns[j].numbers == 2).any() for j in columns):
        raise DataError(
            'the codes 1 and 2 do not show which marks the best; pass codes="1,2" if 1 is the best '
            'and 2 the worst, or codes="2,1" if 2 is the best',
            column=table.columns[columns[0]].name,
        )
    by_label = {j: read_marks(table.columns[j], options, is_flag=True) for j in columns}
    faults = {j: np.isinf(marks) & (table.columns[j].tally > 0) for j, marks in by_label.items()}
    check_labels(
        table, faults, "marks neither the best nor the worst; if it stands for no mark, name it in missing"
    )
    return np.column_stack([marks[table.columns[j].codes] for j, marks in by_label.items()])


def _displayed(
    table: Table, task: Grid, marks: Float[np.ndarray, "rows items"]
) -> Bool[np.ndarray, "rows items"]:
    """By the display order, or where cells say "passed over", by their not being blank."""
    if not task.display:
        return ~np.isnan(marks) if (marks == 0).any() else np.ones(marks.shape, bool)
    if len(task.display) > 1:
        shown = np.column_stack(
            [~np.isnan(table.columns[j].numbers)[table.columns[j].codes] for j in task.display]
        )
    else:
        (j,) = task.display
        # Qualtrics lists the items' names, or the numbers that end their columns' tags.
        place_of = {
            name.rpartition("_")[2].lstrip("x"): i for i, name in enumerate(table.names(task.columns))
        }
        place_of = {outcomes.key(item): i for i, item in enumerate(task.items)} | place_of
        lists = [
            set(map(outcomes.key, names)) - cells.BLANKS for names in listed_names(table.columns[j].texts)
        ]
        unknown = np.array([not keys <= place_of.keys() for keys in lists]) & (table.columns[j].tally > 0)
        check_labels(table, {j: unknown}, "lists an item that has no column in this task")
        by_label = np.zeros((len(lists), len(task.items)), bool)
        for flags, keys in zip(by_label, lists, strict=True):
            flags[[place_of[key] for key in keys & place_of.keys()]] = True
        shown = by_label[table.columns[j].codes]
    unseen = np.argwhere((np.abs(marks) > 0) & ~shown)
    if len(unseen):
        row, place = unseen[0]
        raise table.fault("this item is picked, but is not in the display order", row, task.columns[place])
    return shown


def read_sets(table: Table, sets: Sets, options: Options, account: Account) -> Compared:
    """Long form. A set's source is its first row."""
    for j in sets.keys:
        check_labels(
            table, {j: table.columns[j].empty & (table.columns[j].tally > 0)}, "names no judge or task"
        )
    of_row = set_of_row(table, sets.keys)
    if sets.item is None:
        item = Column.of(pd.Series(of_row).groupby(of_row).cumcount() + 1)
        naming = "the items numbered within it, and their marks"
    else:
        item = table.columns[sets.item]
        naming = f"the item in {item.name!r} and its mark"
    keys = " and ".join(map(repr, table.names(sets.keys)))
    account.note(
        f"Layout: choices in long form, with a set for each {keys}, "
        f"{naming} in {listed(table.names(sets.marks))}."
    )
    if sets.by_name:
        options.refuse("picks that are named", "codes")
        own, *picked = name_numbers([item, *(table.columns[j] for j in sets.marks)])
        flags = ((np.array(picked) == own) & (own >= 0)).T.astype(float)
    else:
        flags = np.nan_to_num(_marks(table, sets.marks, options))
    marks = flags[:, 0]
    if len(sets.marks) > 1:
        is_best, is_worst = (flags != 0).T
        marks = np.select([is_best & is_worst, is_best, is_worst], [BOTH_ENDS, BEST, WORST], 0)
    sources = np.flatnonzero(np.diff(np.maximum.accumulate(of_row), prepend=-1))
    (numbers,) = name_numbers([item], options.items or ())
    if sets.item is not None and (unnamed := (numbers < 0) & (marks != 0)).any():
        raise table.fault("this row is picked, but names no item", int(unnamed.argmax()), sets.item)
    named = numbers >= 0
    offers = Offers(of_row[named], item.codes[named].astype(np.int32), marks[named], item.texts)
    answers, items = chosen_answers(table, offers, sources, options, account)
    return Compared(answers, sources, item_of_line=placed_items(named, items))
