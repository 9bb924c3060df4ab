"""What PrefLib, BLT and order files share: numbered items, and counted orderings of those numbers."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data import cleaning, limits
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.csv_output import tidied
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers, Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options

if TYPE_CHECKING:
    from jaxtyping import Int

WHOLE = r"[0-9]{1,18}"  # Any number that this matches fits into 64 bits.
_QUOTED_CHARACTERS = 40  # Of a faulty line, in a message.


class Line(NamedTuple):
    number: int  # From 1.
    text: str


def filled_lines(content: Content) -> list[Line]:
    lines = enumerate(content.data.decode().split("\n"), 1)
    return [Line(number, text.strip()) for number, text in lines if text.strip()]


def quoted(text: str) -> str:
    return repr(text[:_QUOTED_CHARACTERS])


def unexpected(line: Line, expected: str) -> DataError:
    return DataError(f"expected {expected}, not {quoted(line.text)}", row=line.number)


def whole_number(text: str, what: str, row: int | None = None) -> int:
    if not re.fullmatch(r"[0-9]{1,100}", text.strip()):
        raise DataError(f"{what} must be a whole number, not {quoted(text.strip())}", row=row)
    return int(text)


def item_count(text: str, row: int | None = None) -> int:
    count = whole_number(text, "the number of items", row)
    limits.check_items(count)
    if count < 2:
        raise DataError(f"a ranking needs at least 2 items, and there are {count}", row=row)
    return count


class NumberedBallots:
    """Counted orderings, gathered line by line."""

    def __init__(self) -> None:
        # For each ballot:
        self.lines = array("q")
        self.counts = array("q")
        self.ends = array("q", [0])
        # For each mark:
        self.numbers = array("q")
        self.slots = array("i")

    def add(self, line: int, count: str, blocks: Iterable[Sequence[str]]) -> None:
        """Add a ballot with a block of item numbers in each slot."""
        for slot, block in enumerate(blocks, 1):
            self.numbers.extend(map(int, block))
            self.slots.extend([slot] * len(block))
        self._close(line, count)

    def add_strict(self, line: int, count: str, numbers: Sequence[str]) -> None:
        """Add a ballot with one item number in each slot."""
        self.numbers.extend(map(int, numbers))
        self.slots.extend(range(1, len(numbers) + 1))
        self._close(line, count)

    def _close(self, line: int, count: str) -> None:
        self.lines.append(line)
        self.counts.append(int(count))
        self.ends.append(len(self.numbers))

    def reading(
        self, names: dict[int, str], options: Options, account: Account, partial: str | None
    ) -> Reading:
        """The ballots as rankings of the items that `names` has for their numbers."""
        if not self.counts:
            raise DataError("the file holds no ballots")
        known = np.array(sorted(names), np.int64)
        items = _distinct_names({int(number): tidied(names[number]) for number in known}, account)
        try:
            marks = self._marks(known)
            counts = cleaning.whole_counts(np.array(self.counts), len(marks))
            rows = apply_rules(marks, items, Rules(overvote="tie").changed_by(options), counts, account)
        except DataError as error:
            raise DataError(error.cause, row=error.row and self.lines[error.row - 1]) from None
        return Reading(Answers(rows, items, partial), counts, None, account)

    def _marks(self, known: Int[np.ndarray, " items"]) -> SparseRows:
        """The marks, with each item number replaced by its position among the sorted `known` ones."""
        numbers = np.array(self.numbers)
        index = np.searchsorted(known, numbers).clip(max=len(known) - 1).astype(np.int32)
        marks = SparseRows(np.array(self.ends), index, np.array(self.slots, np.int32), len(known))
        unknown = known[index] != numbers
        if unknown.any():
            cause = f"{numbers[unknown.argmax()]} is not the number of one of the {len(known)} items"
            raise DataError(cause, row=int(marks.any_in_row(unknown).argmax()) + 1)
        return marks


def _distinct_names(names: dict[int, str], account: Account) -> tuple[str, ...]:
    """An item's number stands in for a missing name, and is added to a shared one."""
    times = Counter(names.values())
    shared = [name for name, count in times.items() if count > 1 and name]
    if shared:
        account.note(f"Several items are called {listed(shared)}, so their numbers were added.")
    items = []
    for number, name in names.items():
        if not name:
            items.append(str(number))
        else:
            items.append(f"{name} ({number})" if times[name] > 1 else name)
    return cleaning.item_names(items, len(items))
