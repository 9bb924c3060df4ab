"""The rules that turn the marks on a ballot into a ranking, for ballot files and tables alike.

Marks are `SparseRows` whose `ranks` number the slots of the ballot. They can have three faults: a name
that is repeated, a slot that is skipped, and a slot that several items share, which is an overvote.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.values.account import Account
from rankmix.io.values.options import RULES, Options

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

OVERVOTE = -1  # In place of an item: several were marked, and the file does not say which.

_FAULTS = {"repeated": "a repeated name", "skipped": "a skipped place", "overvote": "an overvote"}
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

    def changed_by(self, options: Options) -> Rules:
        return self._replace(**{name: getattr(options, name) for name in options.given(*RULES)})

    def for_fault(self, fault: str) -> str:
        """Where overvotes are ties, one is a fault only if it names no items, and then ends the ballot."""
        rule = getattr(self, fault)
        return "stop" if rule == "tie" else rule


def slots_of_ranks(rows: SparseRows) -> SparseRows:
    """Renumber stated ranks so that a tie takes one slot, as marks have it: 1, 1, 3 becomes 1, 1, 2."""
    first = rows.position_in_row() == 0
    ends = np.where(first, 1, np.roll(rows.ranks + rows.block_sizes(), 1))
    steps = np.where(rows.opens_block(), 1 + np.maximum(rows.ranks - ends, 0), 0).astype(np.int32)
    return SparseRows(rows.indptr, rows.items, _running_sum(rows, steps), rows.n_items)


def apply_rules(
    marks: SparseRows, names: Sequence[str], rules: Rules, counts: Int[np.ndarray, " rows"], account: Account
) -> SparseRows:
    """Canonical rows from marks. The account is told how many ballots each rule has touched."""
    opens = marks.opens_block()
    gaps = _slots_skipped(marks, opens)
    overvotes = marks.items == OVERVOTE
    if rules.overvote != "tie" and not opens.all():
        overvotes |= marks.block_sizes() > 1
    faults = {"repeated": _repeats(marks, ~overvotes), "skipped": gaps > 0, "overvote": overvotes}
    if not any(flags.any() for flags in faults.values()):
        return _in_item_order(marks if opens.all() else cleaning.close_up(marks))

    stops = gaps > 1 if rules.skipped == "stop_at_two" else np.zeros(len(gaps), bool)
    for fault, flags in faults.items():
        stops |= flags & (rules.for_fault(fault) == "stop")
    stops_so_far = _running_sum(marks, stops.astype(np.int32))
    reached = stops_so_far == stops  # No earlier mark has ended the ballot.
    for fault, flags in faults.items():
        _report(fault, rules.for_fault(fault), flags & reached, marks, names, counts, account)

    kept = (stops_so_far == 0) & ~overvotes & ~faults["repeated"]
    rows = cleaning.close_up(marks.keep(kept))
    if rules.skipped == "keep":
        rows = _with_free_places(rows, _running_sum(marks, gaps)[kept])
    return _in_item_order(rows)


def _slots_skipped(marks: SparseRows, opens: Bool[np.ndarray, " marks"]) -> Int[np.ndarray, " marks"]:
    """The number of empty slots just before each mark."""
    row_starts = marks.indptr[:-1][marks.lengths > 0]
    gaps = np.diff(marks.ranks, prepend=np.int32(0))
    gaps[row_starts] = marks.ranks[row_starts]
    gaps -= opens
    return gaps


def _report(
    fault: str,
    rule: str,
    flags: Bool[np.ndarray, " marks"],
    marks: SparseRows,
    names: Sequence[str],
    counts: Int[np.ndarray, " rows"],
    account: Account,
) -> None:
    """Say what becomes of the ballots with a fault, or raise if that is the rule."""
    touched = marks.any_in_row(flags)
    if not touched.any():
        return
    if rule == "error":
        which = f" ({names[marks.items[np.argmax(flags)]]!r})" if fault == "repeated" else ""
        cause = f'there is {_FAULTS[fault]}{which}; to read it, pass {fault}="{Rules().for_fault(fault)}"'
        raise DataError(cause, row=int(touched.argmax()) + 1)
    say = account.note if rule == "keep" else account.doubt
    ballots = counted(int(counts[touched].sum()), "ballot")
    say(f'{ballots} with {_FAULTS[fault]}: {_OUTCOMES[rule]} ({fault}="{rule}").')


def _with_free_places(rows: SparseRows, free_ahead: Int[np.ndarray, " entries"]) -> SparseRows:
    rows = SparseRows(rows.indptr, rows.items, rows.ranks + free_ahead, rows.n_items)
    beyond = rows.any_in_row(rows.ranks + rows.block_sizes() - 1 > rows.n_items)
    if beyond.any():
        cause = f'places run past the {rows.n_items} items; list them in items, or pass skipped="close"'
        raise DataError(cause, row=int(beyond.argmax()) + 1)
    return rows


def _in_item_order(rows: SparseRows) -> SparseRows:
    return rows.relabel(np.arange(rows.n_items), rows.n_items) if rows.tied.any() else rows


def _running_sum(rows: SparseRows, values: Int[np.ndarray, " entries"]) -> Int[np.ndarray, " entries"]:
    """A cumulative sum that starts again in each row."""
    total = np.concatenate([[0], np.cumsum(values)])
    return (total[1:] - np.repeat(total[rows.indptr[:-1]], rows.lengths)).astype(np.int32)


def _repeats(marks: SparseRows, valid: Bool[np.ndarray, " marks"]) -> Bool[np.ndarray, " marks"]:
    """Whether each valid mark names an item that an earlier one of its row has named."""
    repeats = np.zeros(len(marks.items), bool)
    for _, entries in marks.by_length(cells_per_row=4 * int(marks.lengths.max(initial=1))):
        items = np.where(valid[entries], marks.items[entries], OVERVOTE)
        ordered = np.sort(items, axis=1)
        again = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != OVERVOTE)
        suspects = again.any(axis=1)
        order = np.argsort(items[suspects], axis=1, kind="stable")
        ordered_entries = np.take_along_axis(entries[suspects], order, axis=1)
        repeats[ordered_entries[:, 1:][again[suspects]]] = True
    return repeats
