"""Choices: each layout gives the items that were shown with their marks, and those become rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data import limits
from rankmix.data.comparisons import choice_rows, pair_rows
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.evidence.outcomes import keys_of, name_numbers
from rankmix.io.evidence.picks import BOTH_ENDS, NOT_SHOWN, listed_names, read_marks, read_picks, shown_items
from rankmix.io.evidence.sets import set_of_row
from rankmix.io.layouts.checks import check_labels
from rankmix.io.layouts.comparisons.items import doubt_rows, items_of
from rankmix.io.notation import cells, outcomes
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.comparisons import Compared, Grid, Picks, Sets
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class _Offers(NamedTuple):
    """An entry for each item of each set."""

    sets: Int[np.ndarray, " entries"]
    codes: Int[np.ndarray, " entries"]  # Among the spellings.
    marks: Float[np.ndarray, " entries"]  # BEST, WORST, BOTH_ENDS, or 0.
    spellings: list[str]


def _answers(
    table: Table, offers: _Offers, sources: Int[np.ndarray, " sets"], options: Options, account: Account
) -> Answers:
    """`sources` are the rows of the table in which the sets start."""
    order = np.argsort(offers.sets, kind="stable")
    sets, marks = offers.sets[order], offers.marks[order]
    items, names = items_of(table, sources[sets], offers.codes[order], offers.spellings, options, account)

    def in_each_set(flags: Bool[np.ndarray, " entries"]) -> Int[np.ndarray, " sets"]:
        return np.bincount(sets[flags], minlength=len(sources))

    n_shown = np.bincount(sets, minlength=len(sources))
    repeats = in_each_set(pd.Series(sets * len(names) + items).duplicated().to_numpy()) > 0
    several = (in_each_set(marks == BEST) > 1) | (in_each_set(marks == WORST) > 1)
    both = in_each_set(marks == BOTH_ENDS) > 0
    faults = {
        "an item that is shown twice": repeats,
        "several bests or several worsts": several,
        "one item as both the best and the worst": both,
        "a single item shown": (n_shown == 1) & (in_each_set(marks != 0) > 0),
    }
    for fault, flags in faults.items():
        doubt_rows(table, sources, flags, f"Read {{rows}} with {fault} as unanswered ({{where}}).", account)
    marks = np.where(np.any(list(faults.values()), axis=0)[sets], 0, marks)
    offered = SparseRows(np.concatenate([[0], np.cumsum(n_shown)]), items, items, len(names))
    return Answers(choice_rows(offered, marks == BEST, marks == WORST), names, "subset", "choices")


def _of_tasks(table: Table, tasks: Sequence[_Offers], options: Options, account: Account) -> Compared:
    """Each row of the table gives a set for each task, in which `sets` has been the row."""
    starts = np.cumsum([0, *(len(task.spellings) for task in tasks)])
    offers = _Offers(
        np.concatenate([task.sets * len(tasks) + number for number, task in enumerate(tasks)]),
        np.concatenate([task.codes + start for task, start in zip(tasks, starts, strict=False)]),
        np.concatenate([task.marks for task in tasks]),
        [spelling for task in tasks for spelling in task.spellings],
    )
    sources = np.arange(len(table)).repeat(len(tasks))
    return Compared(_answers(table, offers, sources, options, account), sources)


def read_picked(table: Table, tasks: tuple[Picks, ...], options: Options, account: Account) -> Compared:
    """Cells that name the best and the worst, or their places among the items shown."""
    if tasks[0].items:
        return _read_versus(table, tasks, options, account)
    ends = zip(("best", "worst"), (tasks[0].best, tasks[0].worst), strict=True)
    picks = " and ".join(f"the {end} in {table.columns[j].name!r}" for end, j in ends if j is not None)
    among = f", among {listed(table.names(tasks[0].shown), 4)}" if tasks[0].shown else ""
    others = f"; each judge has {len(tasks)} such tasks" if len(tasks) > 1 else ""
    account.note(f"Layout: choices, with {picks}{among}{others}.")
    if not tasks[0].shown:
        options.refuse("choices without the items shown", "codes")
        tasks = _with_assumed_items(table, tasks, options, account)
    return _of_tasks(table, [_picked(table, task, options) for task in tasks], options, account)


def _with_assumed_items(
    table: Table, tasks: tuple[Picks, ...], options: Options, account: Account
) -> tuple[Picks, ...]:
    if options.items is not None and len(tasks) == 1:
        account.note("Each row was shown all the items.")
        return (tasks[0]._replace(items=options.items),)
    assumed = []
    for task in tasks:
        spelling_of: dict[str, str] = {}
        for column in (table.columns[j] for j in (task.best, task.worst) if j is not None):
            for i in np.argsort(-column.tally, kind="stable"):
                spelling_of.setdefault(outcomes.key(column.texts[i]), column.texts[i])
        absent = cells.BLANKS | table.columns[0].missing
        assumed.append(
            task._replace(items=tuple(text for key, text in spelling_of.items() if key not in absent))
        )
        limits.check_dense(len(table), len(assumed[-1].items))
    if len(tasks) > 1:
        account.doubt(
            "The items shown are not stated; assumed that a task showed those that anyone picks in it."
        )
    else:
        account.doubt(
            f"The items shown are not stated; assumed that each row was shown all {len(assumed[0].items)} "
            "that anyone picks. If every row was shown the same ones, name them in items."
        )
    return tuple(assumed)


def _picked(table: Table, task: Picks, options: Options) -> _Offers:
    shown = shown_items(table, task)
    picked = read_picks(table, task, shown, options)
    ends = (task.best, task.worst)
    n_places = shown.codes.shape[1]
    places = ",".join(str(place + 1) for place in range(n_places))
    if picked.is_ambiguous:
        names = [key for j in ends if j is not None for key in keys_of(table.columns[j]) if key]
        places = places if names[0].isdecimal() else ",".join(chr(ord("A") + i) for i in range(n_places))
        raise DataError(
            f'the picks could be items or their places among those shown; pass codes="names" for items, '
            f'or codes="{places}" for places',
            column=table.columns[ends[0] or 0].name,
        )
    for j, unread in zip(ends, picked.places == NOT_SHOWN, strict=True):
        if j is not None and unread.any():
            row = int(unread.argmax())
            text = table.columns[j].text_at(row)
            cause = f"{text!r} is not among the items shown; if it stands for no answer, name it in missing"
            if text == "0" and task.shown and options.codes is None:
                cause += f'; if places count from 0, pass codes="{",".join(map(str, range(n_places)))}"'
            raise table.fault(cause, row, j)
    is_best, is_worst = picked.places[:, :, None] == np.arange(n_places)
    marks = np.select([is_best & is_worst, is_best, is_worst], [BOTH_ENDS, BEST, WORST], 0)
    rows, columns = np.nonzero(shown.codes >= 0)
    return _Offers(rows, shown.codes[rows, columns], marks[rows, columns], shown.spellings)


def _read_versus(table: Table, tasks: tuple[Picks, ...], options: Options, account: Account) -> Compared:
    """A column for each pair, whose cells name the winner."""
    options.refuse("pairs that their headings name", "codes")
    account.note(f"Layout: pairs, with a column for each of {counted(len(tasks), 'pair')}.")
    results = []
    for task in tasks:
        assert task.best is not None
        column = table.columns[task.best]
        first, second = map(outcomes.key, task.items)
        by_label = np.array(
            [{first: 1, second: 0}.get(key, outcomes.without_side(key)) for key in keys_of(column)]
        )
        cause = "is neither item of its heading; if it stands for no answer, name it in missing"
        check_labels(table, {task.best: np.isinf(by_label) & (column.tally > 0)}, cause)
        results.append(by_label[column.codes])
    outcome = np.column_stack(results)
    if n_blank := int(np.isnan(outcome).sum()):
        account.note(f"Skipped {counted(n_blank, 'pair')} without an answer.")
    sources, task_of = np.nonzero(~np.isnan(outcome))
    spellings = [item for task in tasks for item in task.items]
    codes = np.arange(len(spellings))
    items, names = items_of(table, np.zeros_like(codes), codes, spellings, options, account)
    rows = pair_rows(items[2 * task_of], items[2 * task_of + 1], outcome[sources, task_of], len(names))
    return Compared(Answers(rows, names, "subset", "pairs"), sources)


def read_grids(table: Table, tasks: tuple[Grid, ...], options: Options, account: Account) -> Compared:
    """A column for each item of each task, whose cells mark the best and the worst."""
    marks = [_marks(table, task.columns, options) for task in tasks]
    shown = [_displayed(table, task, own) for task, own in zip(tasks, marks, strict=True)]
    account.note(f"Layout: choices, with a column per item in {counted(len(tasks), 'task')}.")
    if any(task.display for task in tasks):
        account.note("The display order says which items were shown.")
    elif all(own.all() for own in shown):
        sentence = "Each task was taken to show all the items of its columns"
        if len(tasks) > 1 and len({task.items for task in tasks}) == 1:
            account.doubt(f"{sentence}; if it showed only some, export the display order too.")
        else:
            account.note(f"{sentence}.")
    offers = []
    for task, own, is_shown in zip(tasks, marks, shown, strict=True):
        rows, columns = np.nonzero(is_shown)
        offers.append(_Offers(rows, columns, np.nan_to_num(own[rows, columns]), list(task.items)))
    return _of_tasks(table, offers, options, account)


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
    item = table.columns[sets.item]
    keys = " and ".join(map(repr, table.names(sets.keys)))
    account.note(
        f"Layout: choices in long form, with a set for each {keys}, "
        f"the item in {item.name!r} and its mark in {listed(table.names(sets.marks))}."
    )
    flags = np.nan_to_num(_marks(table, sets.marks, options))
    marks = flags[:, 0]
    if len(sets.marks) > 1:
        is_best, is_worst = (flags != 0).T
        marks = np.select([is_best & is_worst, is_best, is_worst], [BOTH_ENDS, BEST, WORST], 0)
    of_row = set_of_row(table, sets.keys)
    sources = np.flatnonzero(np.diff(np.maximum.accumulate(of_row), prepend=-1))
    (numbers,) = name_numbers([item], options.items or ())
    if (unnamed := (numbers < 0) & (marks != 0)).any():
        raise table.fault("this row is picked, but names no item", int(unnamed.argmax()), sets.item)
    named = numbers >= 0
    offers = _Offers(of_row[named], item.codes[named].astype(np.int32), marks[named], item.texts)
    return Compared(_answers(table, offers, sources, options, account), sources)
