"""What PrefLib, BLT and order files share: numbered items, and counted orderings of those numbers."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rankmix.data import cleaning, limits
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.csv_output import tidied
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers, Reading
from rankmix.io.values.options import Options

_WHOLE = r"[0-9]{1,18}"
_Lines = list[tuple[int, str]]


class _Ballots:
    """Counted orderings, gathered line by line."""

    def __init__(self) -> None:
        self.lines, self.counts, self.ends = array("q"), array("q"), array("q", [0])
        self.numbers, self.slots = array("q"), array("i")

    def add(self, line: int, count: str, blocks: Iterable[Sequence[str]]) -> None:
        for slot, block in enumerate(blocks, 1):
            self.numbers.extend(map(int, block))
            self.slots.extend([slot] * len(block))
        self._close(line, count)

    def add_strict(self, line: int, count: str, numbers: Sequence[str]) -> None:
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
        if not self.counts:
            raise DataError("the file holds no ballots")
        known = np.array(sorted(names), np.int64)
        items = _distinct_names({int(number): tidied(names[number]) for number in known}, account)
        numbers = np.array(self.numbers)
        index = np.searchsorted(known, numbers).clip(max=len(known) - 1).astype(np.int32)
        marks = SparseRows(np.array(self.ends), index, np.array(self.slots, np.int32), len(items))
        try:
            if (unknown := known[index] != numbers).any():
                cause = f"{numbers[unknown.argmax()]} is not the number of one of the {len(items)} items"
                raise DataError(cause, row=int(marks.any_in_row(unknown).argmax()) + 1)
            counts = cleaning.whole_counts(np.array(self.counts), len(marks))
            rows = apply_rules(marks, items, Rules(overvote="tie").changed_by(options), counts, account)
        except DataError as error:
            raise DataError(error.cause, row=error.row and self.lines[error.row - 1]) from None
        return Reading(Answers(rows, items, partial), counts, None, account)


def _distinct_names(names: dict[int, str], account: Account) -> tuple[str, ...]:
    times = Counter(names.values())
    shared = [name for name, count in times.items() if count > 1 and name]
    if shared:
        account.note(f"Several items are called {listed(shared)}, so their numbers were added.")
    items = [(f"{name} ({n})" if times[name] > 1 else name) if name else str(n) for n, name in names.items()]
    return cleaning.item_names(items, len(items))


def _whole(text: str, what: str, row: int | None = None) -> int:
    if not re.fullmatch(r"[0-9]{1,100}", text.strip()):
        raise DataError(f"{what} must be a whole number, not {text.strip()[:40]!r}", row=row)
    return int(text)


def _item_count(text: str, row: int | None = None) -> int:
    count = _whole(text, "the number of items", row)
    limits.check_items(count)
    if count < 2:
        raise DataError(f"a ranking needs at least 2 items, and there are {count}", row=row)
    return count
