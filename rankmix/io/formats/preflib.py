"""PrefLib files."""

import re

from rankmix.data.errors import DataError
from rankmix.io.formats.numbered_ballots import _WHOLE, _item_count, _Lines

PREFLIB_TYPES = ("soc", "soi", "toc", "toi")
# PrefLib has no field for the meaning of an unranked item, so the writer says it in the description.
PARTIAL_SENTENCES = {
    "top": "Unranked alternatives come after the ranked ones.",
    "subset": "Unranked alternatives could stand anywhere.",
}
_BLOCK = rf"(?:{_WHOLE}|\{{{_WHOLE}(?:,{_WHOLE})*\}}|\{{\}})"
_ORDER = re.compile(rf"({_WHOLE})(?:\.0)?[:,]((?:{_BLOCK}(?:,{_BLOCK})*)?),?")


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
