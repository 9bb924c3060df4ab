"""How a whole ordering is written in one cell."""

import re
from collections import Counter
from collections.abc import Sequence

from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.values.table import Column

TIE = r" [=~] "
_SEPARATORS = (cells.LIST_SEPARATOR, "->", "\u2192", "\u227b", ">", ";", "|", "\n", ",")
_ORDER_SIGNS = _SEPARATORS[1:5]
_NUMBERED = re.compile(r"\s*#?(\d+)[.):] +(.*)", re.DOTALL)


def _separator(texts: Sequence[str]) -> str | None:
    """What stands between the places. Of two signs that most cells hold, the other is part of names."""
    texts = [text for text in texts[:2000] if text]
    holding = {sign: sum(sign in text[1:] for text in texts) for sign in _SEPARATORS}
    most = max(holding.values())
    if holding[cells.LIST_SEPARATOR]:
        return cells.LIST_SEPARATOR
    closed = all(text.endswith(";") for text in texts if ";" in text) and 2 * holding[";"] >= most > 0
    if closed and (not holding[">"] or any(text.count(";") > 1 for text in texts)):
        return ";"  # As Microsoft Forms writes it.
    # The true separator leaves the fewest distinct names. The others leave pieces of orderings.
    likely = [
        sign for sign in _SEPARATORS if holding[sign] and (2 * holding[sign] >= most or sign in _ORDER_SIGNS)
    ]
    variety = {sign: _variety(texts[:300], sign) for sign in likely}
    sign = next((sign for sign in likely if variety[sign] <= 1.5 * min(variety.values())), None)
    if (
        sign in (None, ",")
        and not holding[","] > sum(" = " in text for text in texts)
        and any(" = " in t for t in texts)
    ):
        return ">"
    return sign


def _variety(texts: Sequence[str], sign: str) -> int:
    pattern = re.compile(f"{re.escape(sign)}|=")
    return len({folded(part) for text in texts for part in pattern.split(_unwrapped(text))} - {""})


def _unnumbered(texts: list[str], sign: str) -> list[str]:
    """``1. B, 2. A`` without its numbers, if every cell counts its places."""
    bare = []
    for text in texts:
        parts = [_NUMBERED.fullmatch(part) for part in text.split(sign) if part.strip()]
        if folded(text) in cells.BLANKS:
            bare.append(text)
        elif all(part and int(part[1]) == place for place, part in enumerate(parts, 1)):
            bare.append(sign.join(part[2] for part in parts if part))
        else:
            return texts
    return bare


def _unwrapped(text: str) -> str:
    """A list as Python or JSON prints it, without its brackets and quotes, and ``{a,b}`` as a tie."""
    if text[:1] + text[-1:] == "[]":
        text = re.sub(
            r"""(?:^|(?<=,))\s*(['"])(.*?)\1\s*(?=,|$)""", lambda m: m[2].replace(",", "\x1d"), text[1:-1]
        )
    return re.sub(r"\{([^{}]*)\}", lambda m: m[1].replace(",", " = "), text) if "{" in text else text


def _bare_separator(column: Column) -> str | None:
    """A space for ``B A C``, or nothing for ``BAC``."""
    texts = [text for text in column.texts if folded(text) not in cells.BLANKS]
    for sign, lists in ((" ", [text.split() for text in texts]), ("", [list(text) for text in texts])):
        times = Counter(part for parts in lists for part in parts)
        longest = max(map(len, lists), default=0)
        if 1 < longest >= len(times) / 2 and all(len(set(parts)) == len(parts) for parts in lists):
            return sign
    return None
