"""BLT files."""

import csv
import re

from rankmix.data.errors import DataError
from rankmix.io.formats.numbered_ballots import _WHOLE, _Ballots, _item_count, _Lines
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options

_BLT_MARK = rf"(?:-|(?!0\b){_WHOLE}(?:={_WHOLE})*)"
_BLT_BALLOT = re.compile(rf"\s*(?:\([^()\n]*\)\s*)?({_WHOLE})(?:\.0+)?((?:\s+{_BLT_MARK})*)\s+0(?!\S)")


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
