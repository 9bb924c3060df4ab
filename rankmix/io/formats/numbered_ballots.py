"""PrefLib, BLT and order files, which list numbered items and then counted orderings."""

import csv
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
from rankmix.io.layouts.answers import Reading
from rankmix.io.values.options import Account, Options, listed
from rankmix.io.values.question import Answers

PREFLIB_TYPES = ("soc", "soi", "toc", "toi")
# PrefLib has no field for the meaning of an unranked item, so the writer says it in the description.
PARTIAL_SENTENCES = {
    "top": "Unranked alternatives come after the ranked ones.",
    "subset": "Unranked alternatives could stand anywhere.",
}

_TABLE_OPTIONS = ("columns", "layout", "counts", "items", "missing", "higher_is_better")
_FILE_OPTIONS = ("sheet", "header", "skip_rows", "delimiter")
_WHOLE = r"[0-9]{1,18}"
_BLOCK = rf"(?:{_WHOLE}|\{{{_WHOLE}(?:,{_WHOLE})*\}}|\{{\}})"
_ORDER = re.compile(rf"({_WHOLE})(?:\.0)?[:,]((?:{_BLOCK}(?:,{_BLOCK})*)?),?")
_BLT_MARK = rf"(?:-|(?!0\b){_WHOLE}(?:={_WHOLE})*)"
_BLT_BALLOT = re.compile(rf"\s*(?:\([^()\n]*\)\s*)?({_WHOLE})(?:\.0+)?((?:\s+{_BLT_MARK})*)\s+0(?!\S)")


def format_of(text: bytes, suffix: str) -> str | None:
    """The kind of ballot file, or None for a table. The content counts for more than the name."""
    head = text[:20_000].decode("utf-8", "ignore")
    if re.search(r"(?im)^\s*#\s*(?:DATA TYPE|NUMBER ALTERNATIVES|ALTERNATIVE NAME \d+)\s*:", head):
        return "preflib"
    legacy = re.match(r"\s*[0-9]+\s*\n\s*[01]\s*,.*\n\s*[12]\s*,", head)
    if suffix[1:] in PREFLIB_TYPES:
        return "legacy" if re.match(r"\s*[0-9]+\s*\n", head) else "preflib"
    if re.match(r"\s*\d+ 1 *\n0 \d+( \d+)+ *\n(0 |$)", head):
        return "order"
    if re.match(r"\s*\d+,\d+,*\n\d+,", head) and re.search(rb'\n"?Candidate 1"?,', text):
        return "blt csv"
    blt = re.match(r"\s*\d+ +\d+ *\n(?:(?: *-\d+)+ *\n)?.* 0 *\n", head) and re.search(rb"\n *0 *\n", text)
    return "blt" if suffix == ".blt" or blt else "legacy" if legacy else None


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


def read_ballot_file(text: str, kind: str, suffix: str, options: Options) -> Reading:
    options.refuse("a ballot file, which is no table", *_TABLE_OPTIONS, *_FILE_OPTIONS)
    if kind == "blt":
        return _read_blt(text, options)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if kind in ("order", "blt csv"):
        return (_read_order if kind == "order" else _read_blt_csv)(lines, options)
    fields, names, orders = _legacy_header(lines) if kind == "legacy" else _preflib_header(lines)
    data_type = fields.get("DATA TYPE", suffix[1:]).lower()
    if "DATA TYPE" in fields and data_type not in PREFLIB_TYPES:
        raise DataError(
            f"PrefLib data of type {data_type!r} are not rankings; the types are soc, soi, toc and toi"
        )
    title = f": {fields['TITLE']}" if fields.get("TITLE") else ""
    account = Account([f"Read as a {'legacy ' * (kind == 'legacy')}PrefLib file{title}."])
    ballots = _Ballots()
    for number, line in orders:
        match = None if re.search(r"\d\s+\d", line) else _ORDER.fullmatch("".join(line.split()))
        if not match or (":" in line) == (kind == "legacy"):
            raise DataError(
                f"expected a count and an ordering of item numbers, not {line[:40]!r}", row=number
            )
        if "{" in line:
            blocks = re.findall(r"\{[^}]+\}|\d+", match[2])
            ballots.add(number, match[1], (block.strip("{}").split(",") for block in blocks))
        else:
            ballots.add_strict(number, match[1], match[2].split(",") if match[2] else ())
    partial = next(
        (key for key, said in PARTIAL_SENTENCES.items() if said in fields.get("DESCRIPTION", "")), None
    )
    reading = ballots.reading(names, options, account, partial)
    total = sum(ballots.counts)
    if (
        "NUMBER VOTERS" in fields
        and (declared := _whole(fields["NUMBER VOTERS"], "the number of voters")) != total
    ):
        raise DataError(
            f"the header declares {declared:,} voters and the orders add up to {total:,}; "
            "the file is cut short, or its header needs correcting"
        )
    incomplete = np.diff(ballots.ends) < len(names)
    if data_type in ("soc", "toc") and incomplete.any():
        cause = (
            f"a {data_type} file ranks every item, and this order does not; "
            f"it is cut short, or of type {data_type[:2]}i"
        )
        raise DataError(cause, row=ballots.lines[int(incomplete.argmax())])
    return reading


_Lines = list[tuple[int, str]]


def _preflib_header(lines: _Lines) -> tuple[dict[str, str], dict[int, str], _Lines]:
    fields, names = {}, {}
    for number, line in lines:
        if line.startswith("#"):
            key, _, value = line[1:].partition(":")
            key = " ".join(key.upper().split())
            if match := re.fullmatch(rf"ALTERNATIVE NAME ({_WHOLE})", key):
                if int(match[1]) in names:
                    raise DataError(f"item {match[1]} is named twice", row=number)
                names[int(match[1])] = value.strip()
            else:
                fields[key] = value.strip()
    if not names and "NUMBER ALTERNATIVES" not in fields:
        raise DataError(
            "a PrefLib file starts with '# NUMBER ALTERNATIVES:' and the names, and this has neither"
        )
    m = _item_count(fields.get("NUMBER ALTERNATIVES", str(len(names))))
    if names and len(names) != m:
        raise DataError(f"the header declares {m:,} items and names {len(names):,}")
    return fields, names or dict.fromkeys(range(1, m + 1), ""), [line for line in lines if line[1][0] != "#"]


def _legacy_header(lines: _Lines) -> tuple[dict[str, str], dict[int, str], _Lines]:
    m = _item_count(lines[0][1], lines[0][0])
    if len(lines) < m + 2:
        raise DataError(f"the file declares {m:,} items, and ends before their names and totals do")
    names = {}
    for number, line in lines[1 : m + 1]:
        match = re.fullmatch(rf"({_WHOLE})\s*,(.*)", line)
        if not match or int(match[1]) in names:
            raise DataError(f"expected a new item's number and its name, not {line[:40]!r}", row=number)
        names[int(match[1])] = match[2].strip()
    number, totals = lines[m + 1]
    if not re.fullmatch(r"\d+\s*,\s*\d+\s*,\s*\d+", totals):
        raise DataError(f"expected the numbers of voters, votes and orders, not {totals[:40]!r}", row=number)
    return {"NUMBER VOTERS": totals.split(",")[1]}, names, lines[m + 2 :]


def _read_order(lines: _Lines, options: Options) -> Reading:
    """Kamishima's format, of the sushi data: each line is 0, a length, and items numbered from 0."""
    m, ballots = _item_count(lines[0][1].split()[0], lines[0][0]), _Ballots()
    for number, line in lines[1:]:
        match = re.fullmatch(rf"0 +({_WHOLE})((?: +{_WHOLE})*)", line)
        if not match or int(match[1]) != len(match[2].split()):
            raise DataError(f"expected 0, a length and that many items, not {line[:40]!r}", row=number)
        ballots.add_strict(number, "1", match[2].split())
    return ballots.reading(
        dict.fromkeys(range(m), ""), options, Account(["Read as an order file."]), "subset"
    )


def _read_blt_csv(lines: _Lines, options: Options) -> Reading:
    """BLT with commas, as Scottish council ballots are kept: ballots, then ``Candidate 1,name``."""
    m, ballots, names = _item_count(lines[0][1].split(",")[0], lines[0][0]), _Ballots(), {}
    for number, line in lines[1:]:
        if match := re.fullmatch(rf'"?Candidate ({_WHOLE})"?,("(?:[^"]|"")*"|[^,]*).*', line):
            names[int(match[1])] = match[2].removeprefix('"').removesuffix('"').replace('""', '"').strip()
        elif match := re.fullmatch(rf"({_WHOLE})((?:,{_WHOLE})*),*", line):
            ballots.add_strict(number, match[1], match[2].split(",")[1:])
        elif len(names) < m:
            raise DataError(f"expected a count and candidates' numbers, not {line[:40]!r}", row=number)
    if len(names) != m:
        raise DataError(f"the file declares {m:,} candidates and names {len(names):,}")
    return ballots.reading(names, options, Account(["Read as a BLT file with commas."]), "top")


def _read_blt(text: str, options: Options) -> Reading:
    # A comment may follow anything but a bare name, of which a # can be part.
    text = re.sub(r'(?m)^([-=\d \t]*|".*"[ \t]*|\(.*\)[-=\d \t]*)#[^"\n]*$', r"\1", text)
    start = re.match(r"\s*(\d+)[ \t]+\d+((?:\s+-\d{1,18})*)(?!\S)", text)
    if not start:
        raise DataError("a BLT file starts with the numbers of candidates and seats", row=1)
    m, ballots = _item_count(start[1], 1), _Ballots()
    position, line = start.end(), 1 + start[0].count("\n")
    end = re.compile(r"\s*0[ \t]*(?:\n|$|(?=\"))")
    while not (closing := end.match(text, position)):
        match = _BLT_BALLOT.match(text, position)
        if not match:
            rest = text[position:].lstrip()
            row = line + text.count("\n", position, len(text) - len(rest))
            found = repr(rest.partition("\n")[0][:40]) if rest else "the end of the file"
            raise DataError(f"expected a whole count, candidates' numbers and a 0, not {found}", row=row)
        position, line = match.end(), line + match[0].count("\n")
        if "\n" in match[2]:
            raise DataError("the ballot does not end in 0", row=line - match[2].count("\n"))
        if "=" in match[2] or "-" in match[2]:
            ballots.add(line, match[1], (() if mark == "-" else mark.split("=") for mark in match[2].split()))
        else:
            ballots.add_strict(line, match[1], match[2].split())
    labels = _blt_labels(text[closing.end() :], m)
    account = Account([f"Read as a BLT file{': ' + labels[m] if len(labels) > m else ''}."])
    withdrawn = [-int(number) for number in start[2].split()]
    if not all(1 <= number <= m for number in withdrawn):
        raise DataError(f"a withdrawn candidate is not one of the {m}")
    if withdrawn:
        names = listed(labels[j - 1] for j in withdrawn)
        account.doubt(f"Marked as withdrawn, and kept as the voters ranked them: {names}.")
    return ballots.reading(dict(enumerate(labels[:m], 1)), options, account, "top")


def _blt_labels(text: str, m: int) -> list[str]:
    """The candidates' names and the title: bare or quoted, and one or several to a line."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    try:
        fields = [
            next(csv.reader([line], delimiter=" ", skipinitialspace=True)) if line[0] == '"' else [line]
            for line in lines
        ]
    except csv.Error as error:
        raise DataError(f"the candidates' names are damaged ({error})") from None
    labels = (
        [" ".join(parts) for parts in fields]
        if len(lines) >= m
        else [part for parts in fields for part in parts]
    )
    if len(labels) < m:
        raise DataError(f"the file declares {m:,} candidates and names {len(labels):,}")
    return [label.strip() for label in labels]
