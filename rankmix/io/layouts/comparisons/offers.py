"""Choices: each layout gives the items that were shown with their marks, and those become rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.comparisons import choice_rows
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.evidence.picks import BOTH_ENDS
from rankmix.io.layouts.comparisons.items import doubt_rows, items_of
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Answers
from rankmix.io.values.comparisons import Compared
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Offers(NamedTuple):
    """An entry for each item of each set."""

    sets: Int[np.ndarray, " entries"]
    codes: Int[np.ndarray, " entries"]  # Among the spellings.
    marks: Float[np.ndarray, " entries"]  # BEST, WORST, BOTH_ENDS, or 0.
    spellings: list[str]


def chosen_answers(
    table: Table, offers: Offers, sources: Int[np.ndarray, " sets"], options: Options, account: Account
) -> tuple[Answers, Int[np.ndarray, " entries"]]:
    """The answers, and each offer's item. `sources` are the rows of the table in which the sets start."""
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
    if n_unanswered := int((in_each_set(marks != 0) == 0).sum()):
        account.note(f"Nothing is picked in {counted(n_unanswered, 'set')}, whose rows rank nothing.")
    offered = SparseRows(np.concatenate([[0], np.cumsum(n_shown)]), items, items, len(names))
    item_of_offer = np.empty_like(items)
    item_of_offer[order] = items
    rows = choice_rows(offered, marks == BEST, marks == WORST)
    return Answers(rows, names, "subset", "choices"), item_of_offer


def placed_items(
    is_shown: Bool[np.ndarray, "rows places"], items: Int[np.ndarray, " entries"]
) -> Int[np.ndarray, "rows places"]:
    """The item at each place, or -1, from those of the places shown."""
    placed = np.full(is_shown.shape, -1)
    placed[is_shown] = items
    return placed


def answers_of_tasks(table: Table, tasks: Sequence[Offers], options: Options, account: Account) -> Compared:
    """Each row of the table gives a set for each task, in which `sets` has been the row."""
    starts = np.cumsum([0, *(len(task.spellings) for task in tasks)])
    offers = Offers(
        np.concatenate([task.sets * len(tasks) + number for number, task in enumerate(tasks)]),
        np.concatenate([task.codes + start for task, start in zip(tasks, starts, strict=False)]),
        np.concatenate([task.marks for task in tasks]),
        [spelling for task in tasks for spelling in task.spellings],
    )
    sources = np.arange(len(table)).repeat(len(tasks))
    answers, _ = chosen_answers(table, offers, sources, options, account)
    return Compared(answers, sources)
