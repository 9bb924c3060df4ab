"""The rules that turn the marks on a ballot into a ranking."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.values.account import Account
from rankmix.io.values.options import RULES, Options

OVERVOTE = -1  # In place of an item: several were marked, and the file does not say which.

_OUTCOMES = {
    "first": "it counts where it first stands",
    "close": "the later places close up",
    "keep": "it is left free",
    "stop": "the ballot ends there",
    "stop_at_two": "one closes up, and two in a row end the ballot",
    "skip": "that place is passed over",
}


class Rules(NamedTuple):
    repeated: str = "first"
    skipped: str = "close"
    overvote: str = "stop"

    def changed_by(self, options: Options) -> "Rules":
        return self._replace(**{name: getattr(options, name) for name in options.given(*RULES)})


def slots_of_ranks(rows: SparseRows) -> SparseRows:
    """Renumber stated ranks so that a tie takes one slot, as marks have it: 1, 1, 3 becomes 1, 1, 2."""
    first = rows.position_in_row() == 0
    ends = np.where(first, 1, np.roll(rows.ranks + rows.block_sizes(), 1))
    steps = np.where(rows.opens_block(), 1 + np.maximum(rows.ranks - ends, 0), 0).astype(np.int32)
    return SparseRows(rows.indptr, rows.items, _running_sum(rows, steps), rows.n_items)


def apply_rules(
    marks: SparseRows, names: Sequence[str], rules: Rules, counts: np.ndarray, account: Account
) -> SparseRows:
    """Canonical rows from marks, whose `ranks` number the slots of the ballot. Shared slots are overvotes."""
    opens, starts = marks.opens_block(), marks.indptr[:-1][marks.lengths > 0]
    gaps = np.diff(marks.ranks, prepend=np.int32(0))
    gaps[starts] = marks.ranks[starts]
    gaps -= opens
    over = marks.items == OVERVOTE
    if rules.overvote != "tie" and not opens.all():
        over |= marks.block_sizes() > 1
    faults = {"repeated": _repeats(marks, ~over), "skipped": gaps > 0, "overvote": over}
    if not any(flags.any() for flags in faults.values()):
        return _in_item_order(marks if opens.all() else cleaning.close_up(marks))

    chosen = rules._asdict() | {"overvote": rules.overvote.replace("tie", "stop")}
    stops = gaps > 1 if rules.skipped == "stop_at_two" else np.zeros(len(gaps), bool)
    for name, flags in faults.items():
        stops |= flags & (chosen[name] == "stop")
    stopped = _running_sum(marks, stops.astype(np.int32))
    events = {"repeated": "a repeated name", "skipped": "a skipped place", "overvote": "an overvote"}
    for name, flags in faults.items():
        touched = marks.any_in_row(flags & (stopped == stops))
        if touched.any() and chosen[name] == "error":
            item = marks.items[np.argmax(flags & (stopped == stops))]
            which = f" ({names[item]!r})" if name == "repeated" else ""
            remedy = {"repeated": "first", "skipped": "close", "overvote": "stop"}[name]
            cause = f'there is {events[name]}{which}; to read it, pass {name}="{remedy}"'
            raise DataError(cause, row=int(touched.argmax()) + 1)
        if touched.any():
            say = account.note if chosen[name] == "keep" else account.doubt
            ballots = counted(int(counts[touched].sum()), "ballot")
            say(f'{ballots} with {events[name]}: {_OUTCOMES[chosen[name]]} ({name}="{chosen[name]}").')

    kept = (stopped == 0) & ~over & ~faults["repeated"]
    rows = cleaning.close_up(marks.keep(kept))
    if rules.skipped == "keep":
        places = rows.ranks + _running_sum(marks, gaps)[kept]
        rows = SparseRows(rows.indptr, rows.items, places, rows.n_items)
        beyond = rows.any_in_row(places + rows.block_sizes() - 1 > rows.n_items)
        if beyond.any():
            cause = f'places run past the {rows.n_items} items; list them in items, or pass skipped="close"'
            raise DataError(cause, row=int(beyond.argmax()) + 1)
    return _in_item_order(rows)


def _in_item_order(rows: SparseRows) -> SparseRows:
    return rows.relabel(np.arange(rows.n_items), rows.n_items) if rows.tied.any() else rows


def _running_sum(rows: SparseRows, values: np.ndarray) -> np.ndarray:
    """A cumulative sum that starts again in each row."""
    total = np.concatenate([[0], np.cumsum(values)])
    return (total[1:] - np.repeat(total[rows.indptr[:-1]], rows.lengths)).astype(np.int32)


def _repeats(marks: SparseRows, counted_marks: np.ndarray) -> np.ndarray:
    """Whether each mark names an item that an earlier mark of its row has named."""
    repeats = np.zeros(len(marks.items), bool)
    for _, entries in marks.by_length(cells_per_row=4 * int(marks.lengths.max(initial=1))):
        items = np.where(counted_marks[entries], marks.items[entries], OVERVOTE)
        ordered = np.sort(items, axis=1)
        again = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != OVERVOTE)
        suspects = again.any(axis=1)
        order = np.argsort(items[suspects], axis=1, kind="stable")
        repeats[np.take_along_axis(entries[suspects], order, axis=1)[:, 1:][again[suspects]]] = True
    return repeats
