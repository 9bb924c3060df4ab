"""PrefLib files of the types soc, soi, toc and toi.

The header is lines of ``# KEY: value``, and an order is written ``12: 3,{1,4},2``, with its count first and
a tie in braces. A legacy file has the number of items, their names and a line of totals for its header,
and a comma in place of the colon.
"""

import re
from typing import NamedTuple

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.formats.numbered_ballots import (
    WHOLE,
    Line,
    NumberedBallots,
    filled_lines,
    item_count,
    unexpected,
    whole_number,
)
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options

PREFLIB_TYPES = ("soc", "soi", "toc", "toi")
# PrefLib has no field for the meaning of an unranked item, so the writer says it in the description.
PARTIAL_SENTENCES = {
    "top": "Unranked alternatives come after the ranked ones.",
    "subset": "Unranked alternatives could stand anywhere.",
}

_BLOCK = rf"(?:{WHOLE}|\{{{WHOLE}(?:,{WHOLE})*\}}|\{{\}})"
_ORDER = re.compile(rf"({WHOLE})(?:\.0)?[:,]((?:{_BLOCK}(?:,{_BLOCK})*)?),?")


class _Parts(NamedTuple):
    fields: dict[str, str]
    names: dict[int, str]
    orders: list[Line]


def looks_like_preflib(head: str) -> bool:
    return bool(re.search(r"(?im)^\s*#\s*(?:DATA TYPE|NUMBER ALTERNATIVES|ALTERNATIVE NAME \d+)\s*:", head))


def starts_with_item_count(head: str) -> bool:
    """Enough to tell a legacy file, where the suffix is PrefLib's."""
    return bool(re.match(r"\s*[0-9]+\s*\n", head))


def looks_like_legacy_preflib(head: str) -> bool:
    return bool(re.match(r"\s*[0-9]+\s*\n\s*[01]\s*,.*\n\s*[12]\s*,", head))


def read_preflib(content: Content, options: Options) -> Reading:
    return _reading(_parts(filled_lines(content)), content.suffix, options, legacy=False)


def read_legacy_preflib(content: Content, options: Options) -> Reading:
    return _reading(_legacy_parts(filled_lines(content)), content.suffix, options, legacy=True)


def _parts(lines: list[Line]) -> _Parts:
    fields: dict[str, str] = {}
    names: dict[int, str] = {}
    orders = []
    for line in lines:
        if not line.text.startswith("#"):
            orders.append(line)
            continue
        key, _, value = line.text.removeprefix("#").partition(":")
        key = " ".join(key.upper().split())
        if match := re.fullmatch(rf"ALTERNATIVE NAME ({WHOLE})", key):
            if int(match[1]) in names:
                raise DataError(f"item {match[1]} is named twice", row=line.number)
            names[int(match[1])] = value.strip()
        else:
            fields[key] = value.strip()
    if not names and "NUMBER ALTERNATIVES" not in fields:
        raise DataError(
            "a PrefLib file starts with '# NUMBER ALTERNATIVES:' and the names, and this has neither"
        )
    n_items = item_count(fields.get("NUMBER ALTERNATIVES", str(len(names))))
    if names and len(names) != n_items:
        raise DataError(f"the header declares {n_items:,} items and names {len(names):,}")
    return _Parts(fields, names or dict.fromkeys(range(1, n_items + 1), ""), orders)


def _legacy_parts(lines: list[Line]) -> _Parts:
    n_items = item_count(lines[0].text, lines[0].number)
    if len(lines) < n_items + 2:
        raise DataError(f"the file declares {n_items:,} items, and ends before their names and totals do")
    names = {}
    for line in lines[1 : n_items + 1]:
        match = re.fullmatch(rf"({WHOLE})\s*,(.*)", line.text)
        if not match or int(match[1]) in names:
            raise unexpected(line, "a new item's number and its name")
        names[int(match[1])] = match[2].strip()
    totals = lines[n_items + 1]
    if not re.fullmatch(r"\d+\s*,\s*\d+\s*,\s*\d+", totals.text):
        raise unexpected(totals, "the numbers of voters, votes and orders")
    _, n_votes, _ = totals.text.split(",")
    return _Parts({"NUMBER VOTERS": n_votes}, names, lines[n_items + 2 :])


def _reading(parts: _Parts, suffix: str, options: Options, legacy: bool) -> Reading:
    fields = parts.fields
    data_type = fields.get("DATA TYPE", suffix.removeprefix(".")).lower()
    if "DATA TYPE" in fields and data_type not in PREFLIB_TYPES:
        raise DataError(
            f"PrefLib data of type {data_type!r} are not rankings; the types are soc, soi, toc and toi"
        )
    kind = "legacy PrefLib" if legacy else "PrefLib"
    title = f": {fields['TITLE']}" if fields.get("TITLE") else ""
    account = Account([f"Read as a {kind} file{title}."])
    description = fields.get("DESCRIPTION", "")
    partial = next((key for key, sentence in PARTIAL_SENTENCES.items() if sentence in description), None)

    ballots = _ballots(parts.orders, legacy)
    reading = ballots.reading(parts.names, options, account, partial)
    if "NUMBER VOTERS" in fields:
        _check_total(ballots, whole_number(fields["NUMBER VOTERS"], "the number of voters"))
    if data_type in ("soc", "toc"):
        _check_complete(ballots, len(parts.names), data_type)
    return reading


def _ballots(orders: list[Line], legacy: bool) -> NumberedBallots:
    ballots = NumberedBallots()
    for line in orders:
        number, text = line
        match = None if re.search(r"\d\s+\d", text) else _ORDER.fullmatch("".join(text.split()))
        if not match or (":" in text) == legacy:
            raise unexpected(line, "a count and an ordering of item numbers")
        count, ordering = match.groups()
        if "{" in text:
            blocks = re.findall(r"\{[^}]+\}|\d+", ordering)
            ballots.add(number, count, (block.strip("{}").split(",") for block in blocks))
        else:
            ballots.add_strict(number, count, ordering.split(",") if ordering else ())
    return ballots


def _check_total(ballots: NumberedBallots, declared: int) -> None:
    total = sum(ballots.counts)
    if declared != total:
        raise DataError(
            f"the header declares {declared:,} voters and the orders add up to {total:,}; "
            "the file is cut short, or its header needs correcting"
        )


def _check_complete(ballots: NumberedBallots, n_items: int, data_type: str) -> None:
    incomplete = np.diff(ballots.ends) < n_items
    if incomplete.any():
        cause = (
            f"a {data_type} file ranks every item, and this order does not; "
            f"it is cut short, or of type {data_type[:2]}i"
        )
        raise DataError(cause, row=ballots.lines[int(incomplete.argmax())])
