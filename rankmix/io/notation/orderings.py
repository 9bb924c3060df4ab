"""How a whole ordering is written in one cell: ``B > A = C``, ``B;A;C``, ``1. B, 2. A`` or ``BAC``."""

import re
from collections.abc import Sequence

from rankmix.data.text import folded
from rankmix.io.notation import cells

TIE = r" [=~] "
ORDER_SIGNS = ("->", "\u2192", "\u227b", ">")  # These say by themselves that a list is in order.
QUOTED_COMMA = "\x1d"  # Stands for a comma within a name until the list has been split.
SEPARATOR_CELLS = 2000  # The cells that are searched for separators.

_SEPARATORS = (cells.LIST_SEPARATOR, *ORDER_SIGNS, ";", "|", "\n", ",")  # In order of preference.
_VARIETY_CELLS = 300  # The cells whose distinct names are counted for each separator.
_VARIETY_SLACK = 1.5  # A preferred separator may leave this many times the fewest distinct names.
_NUMBERED = re.compile(r"\s*#?(\d+)[.):] +(.*)", re.DOTALL)
_QUOTED_ENTRY = re.compile(r"""(?:^|(?<=,))\s*(['"])(.*?)\1\s*(?=,|$)""")


def separator(texts: Sequence[str]) -> str | None:
    """What stands between the places. Of two signs that most cells hold, the other is part of names."""
    texts = [text for text in texts[:SEPARATOR_CELLS] if text]
    n_holding = {sign: sum(sign in text[1:] for text in texts) for sign in _SEPARATORS}
    most = max(n_holding.values())
    if n_holding[cells.LIST_SEPARATOR]:
        return cells.LIST_SEPARATOR
    like_forms = ends_in_semicolons(texts) and 2 * n_holding[";"] >= most > 0
    if like_forms and (not n_holding[">"] or any(text.count(";") > 1 for text in texts)):
        return ";"
    # The true separator leaves the fewest distinct names. The others leave pieces of orderings.
    likely = [
        sign
        for sign in _SEPARATORS
        if n_holding[sign] and (2 * n_holding[sign] >= most or sign in ORDER_SIGNS)
    ]
    variety = {sign: _variety(texts[:_VARIETY_CELLS], sign) for sign in likely}
    sign = next((sign for sign in likely if variety[sign] <= _VARIETY_SLACK * min(variety.values())), None)
    if sign in (None, ","):
        n_with_ties = sum(" = " in text for text in texts)
        if n_with_ties and n_with_ties >= n_holding[","]:
            return ">"
    return sign


def ends_in_semicolons(texts: Sequence[str]) -> bool:
    """Whether every list with a semicolon also ends in one, as Microsoft Forms writes them."""
    return all(text.endswith(";") for text in texts if ";" in text)


def _variety(texts: Sequence[str], sign: str) -> int:
    """The number of distinct names that a separator leaves."""
    pattern = re.compile(f"{re.escape(sign)}|=")
    return len({folded(part) for text in texts for part in pattern.split(unwrapped(text))} - {""})


def unnumbered(texts: list[str], sign: str) -> list[str]:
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


def unwrapped(text: str) -> str:
    """A list as Python or JSON prints it, without its brackets and quotes, and ``{a,b}`` as a tie."""
    if text[:1] + text[-1:] == "[]":
        text = _QUOTED_ENTRY.sub(lambda entry: entry[2].replace(",", QUOTED_COMMA), text[1:-1])
    if "{" in text:
        text = re.sub(r"\{([^{}]*)\}", lambda tie: tie[1].replace(",", " = "), text)
    return text


def bare_separator(texts: Sequence[str]) -> str | None:
    """A space for ``B A C``, or the empty text for ``BAC``."""
    texts = [text for text in texts if folded(text) not in cells.BLANKS]
    for sign in (" ", ""):
        lists = [text.split() if sign else list(text) for text in texts]
        n_names = len({name for names in lists for name in names})
        longest = max(map(len, lists), default=0)
        if longest > 1 and longest >= n_names / 2 and all(len(set(names)) == len(names) for names in lists):
            return sign
    return None
