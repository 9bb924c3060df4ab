"""BLT files, of elections.

A file has the numbers of candidates and seats, any withdrawn candidates as negative numbers, the ballots,
a lone 0, the candidates' names and a title. A ballot is a count, the candidates' numbers and a 0, with
``=`` within a shared place and ``-`` for a skipped one.
"""

import csv
import re

from rankmix.data.errors import DataError
from rankmix.io.formats.numbered_ballots import (
    WHOLE,
    NumberedBallots,
    filled_lines,
    item_count,
    quoted,
    unexpected,
)
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options

_MARK = rf"(?:-|(?!0\b){WHOLE}(?:={WHOLE})*)"
_BALLOT = re.compile(rf"\s*(?:\([^()\n]*\)\s*)?({WHOLE})(?:\.0+)?((?:\s+{_MARK})*)\s+0(?!\S)")
_START = re.compile(r"\s*(?P<candidates>\d+)[ \t]+\d+(?P<withdrawn>(?:\s+-\d{1,18})*)(?!\S)")
_END_OF_BALLOTS = re.compile(r"\s*0[ \t]*(?:\n|$|(?=\"))")
# A comment may follow anything but a bare name, of which a # can be part.
_COMMENTED = re.compile(r'(?m)^([-=\d \t]*|".*"[ \t]*|\(.*\)[-=\d \t]*)#[^"\n]*$')


def looks_like_blt(head: str, text: bytes) -> bool:
    has_first_ballot = re.match(r"\s*\d+ +\d+ *\n(?:(?: *-\d+)+ *\n)?.* 0 *\n", head)
    return bool(has_first_ballot and re.search(rb"\n *0 *\n", text))


def read_blt(content: Content, options: Options) -> Reading:
    text = _COMMENTED.sub(r"\1", content.data.decode())
    start = _START.match(text)
    if not start:
        raise DataError("a BLT file starts with the numbers of candidates and seats", row=1)
    n_items = item_count(start["candidates"], 1)
    ballots, end = _ballots(text, start.end())
    labels = _labels(text[end:], n_items)
    title = f": {labels[n_items]}" if len(labels) > n_items else ""
    account = Account([f"Read as a BLT file{title}."])
    withdrawn = [-int(number) for number in start["withdrawn"].split()]
    if not all(1 <= number <= n_items for number in withdrawn):
        raise DataError(f"a withdrawn candidate is not one of the {n_items}")
    if withdrawn:
        names = listed(labels[number - 1] for number in withdrawn)
        account.doubt(f"Marked as withdrawn, and kept as the voters ranked them: {names}.")
    return ballots.reading(dict(enumerate(labels[:n_items], 1)), options, account, "top")


def _ballots(text: str, position: int) -> tuple[NumberedBallots, int]:
    """The ballots from a position on, and the position after the 0 that closes them."""
    ballots = NumberedBallots()
    line = 1 + text.count("\n", 0, position)
    while not (closing := _END_OF_BALLOTS.match(text, position)):
        ballot = _BALLOT.match(text, position)
        if not ballot:
            rest = text[position:].lstrip()
            row = line + text.count("\n", position, len(text) - len(rest))
            instead = quoted(rest.partition("\n")[0]) if rest else "the end of the file"
            raise DataError(f"expected a whole count, candidates' numbers and a 0, not {instead}", row=row)
        position = ballot.end()
        line += ballot[0].count("\n")
        count, marks = ballot.groups()
        if "\n" in marks:
            raise DataError("the ballot does not end in 0", row=line - marks.count("\n"))
        if "=" in marks or "-" in marks:
            ballots.add(line, count, (() if mark == "-" else mark.split("=") for mark in marks.split()))
        else:
            ballots.add_strict(line, count, marks.split())
    return ballots, closing.end()


def _labels(text: str, n_items: int) -> list[str]:
    """The candidates' names and the title: bare or quoted, and one or several to a line."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    try:
        fields = [
            next(csv.reader([line], delimiter=" ", skipinitialspace=True)) if line[0] == '"' else [line]
            for line in lines
        ]
    except csv.Error as error:
        raise DataError(f"the candidates' names are damaged ({error})") from None
    if len(lines) >= n_items:
        labels = [" ".join(parts) for parts in fields]
    else:
        labels = [part for parts in fields for part in parts]
    if len(labels) < n_items:
        raise DataError(f"the file declares {n_items:,} candidates and names {len(labels):,}")
    return [label.strip() for label in labels]


def looks_like_blt_csv(head: str, text: bytes) -> bool:
    return bool(re.match(r"\s*\d+,\d+,*\n\d+,", head) and re.search(rb'\n"?Candidate 1"?,', text))


def read_blt_csv(content: Content, options: Options) -> Reading:
    """BLT with commas, as Scottish council ballots are kept: ballots, then ``Candidate 1,name``."""
    first, *lines = filled_lines(content)
    n_items = item_count(first.text.split(",")[0], first.number)
    ballots = NumberedBallots()
    names = {}
    for line in lines:
        if match := re.fullmatch(rf'"?Candidate ({WHOLE})"?,("(?:[^"]|"")*"|[^,]*).*', line.text):
            names[int(match[1])] = match[2].removeprefix('"').removesuffix('"').replace('""', '"').strip()
        elif match := re.fullmatch(rf"({WHOLE})((?:,{WHOLE})*),*", line.text):
            ballots.add_strict(line.number, match[1], match[2].split(",")[1:])
        elif len(names) < n_items:
            raise unexpected(line, "a count and candidates' numbers")
    if len(names) != n_items:
        raise DataError(f"the file declares {n_items:,} candidates and names {len(names):,}")
    return ballots.reading(names, options, Account(["Read as a BLT file with commas."]), "top")
