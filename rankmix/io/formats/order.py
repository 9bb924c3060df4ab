"""Order files."""

import re

from rankmix.data.errors import DataError
from rankmix.io.formats.numbered_ballots import _WHOLE, _Ballots, _item_count, _Lines
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options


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
