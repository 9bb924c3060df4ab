"""Tell a file's format, and hand it to the module for that format."""

import re

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.formats.blt import _read_blt, _read_blt_csv
from rankmix.io.formats.numbered_ballots import _Ballots, _whole
from rankmix.io.formats.order import _read_order
from rankmix.io.formats.preflib import (
    _ORDER,
    PARTIAL_SENTENCES,
    PREFLIB_TYPES,
    _legacy_header,
    _preflib_header,
)
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options

_TABLE_OPTIONS = ("columns", "layout", "counts", "items", "missing", "higher_is_better")
_FILE_OPTIONS = ("sheet", "header", "skip_rows", "delimiter")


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
