"""Choices whose cells name the best and the worst, or give their places."""

from __future__ import annotations

import numpy as np

from rankmix.data import limits
from rankmix.data.comparisons import pair_rows
from rankmix.data.errors import DataError
from rankmix.data.text import counted
from rankmix.io.evidence.outcomes import keys_of
from rankmix.io.evidence.picks import BOTH_ENDS, NOT_SHOWN, Shown, read_picks, shown_items
from rankmix.io.layouts.checks import check_labels
from rankmix.io.layouts.comparisons.items import items_of, other_headings
from rankmix.io.layouts.comparisons.offers import Offers, answers_of_tasks, chosen_answers, placed_items
from rankmix.io.layouts.item_values import from_places, with_sides
from rankmix.io.notation import attributes, cells, outcomes
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.comparisons import Compared, Picks
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table


def read_picked(table: Table, tasks: tuple[Picks, ...], options: Options, account: Account) -> Compared:
    """Cells that name the best and the worst, or their places among the items shown."""
    if tasks[0].items:
        return _read_versus(table, tasks, options, account)
    ends = zip(("best", "worst"), (tasks[0].best, tasks[0].worst), strict=True)
    picks = " and ".join(f"the {end} in {table.columns[j].name!r}" for end, j in ends if j is not None)
    among = f", among {listed(table.names(tasks[0].shown), 4)}" if tasks[0].shown else ""
    others = f"; each judge has {len(tasks)} such tasks" if len(tasks) > 1 else ""
    account.note(f"Layout: choices, with {picks}{among}{others}.")
    if tasks[0].best in tasks[0].shown and options.columns is None:
        account.doubt(
            f"No pick is among {listed(table.names(tasks[0].shown[2:]), 4)}, so these were read as the other "
            "items shown; to confirm, name them, the best and the worst in columns."
        )
    if not tasks[0].shown:
        options.refuse("choices without the items shown", "codes")
        tasks = _with_assumed_items(table, tasks, options, account)
    if len(tasks) == 1:
        return _read_task(table, tasks[0], options, account)
    offers = [_picked(table, task, shown_items(table, task), options) for task in tasks]
    return answers_of_tasks(table, offers, options, account)


def _read_task(table: Table, task: Picks, options: Options, account: Account) -> Compared:
    """Beside ``item_a`` and so on, ``price_a`` is an item covariate; beside picks alone, ``price_tea`` is."""
    shown = shown_items(table, task)
    sources = np.arange(len(table))
    answers, items = chosen_answers(table, _picked(table, task, shown, options), sources, options, account)
    placed = placed_items(shown.codes >= 0, items)
    headings = other_headings(table, (task.best, task.worst, *task.shown), options)
    if task.shown:
        by_name = attributes.of_shown(headings, table.names(task.shown))
    else:
        keys = [attributes.mark_key(item) for item in task.items]
        by_name = attributes.columns_by_name(attributes.attributes(headings), keys, max(2, len(keys)))
    known = from_places(table, by_name, sources, placed, answers.items)
    if options.layout == "pairs" and len(task.shown) == 2 and (placed[:, 0] >= 0).all():
        known = with_sides(known, answers.items, placed[:, 0])
    return Compared(answers, sources, item_covariates=known)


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


def _picked(table: Table, task: Picks, shown: Shown, options: Options) -> Offers:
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
            column=next(table.columns[j].name for j in ends if j is not None),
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
    return Offers(rows, shown.codes[rows, columns], marks[rows, columns], shown.spellings)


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
    known = with_sides(None, names, items[2 * task_of])
    return Compared(Answers(rows, names, "subset", "pairs"), sources, item_covariates=known)
