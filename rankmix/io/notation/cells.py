"""What the text of one cell means."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.text import folded

NOT_A_NUMBER = math.inf
MISSING_CODES = (-99, -999)  # Numbers that stand for a blank.
LIST_SEPARATOR = "\x1f"  # Between the places of a cell that was a list in a frame.
NO_VALUE = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "<na>"])
UNDERVOTES = frozenset(["undervote", "under vote", "undervoted", "skipped", "$undervote"])
OVERVOTES = frozenset(["overvote", "over vote", "overvoted", "$overvote"])
BLANKS = (
    NO_VALUE
    | UNDERVOTES
    | {"-", "--", "---", "\u2013", "\u2014", ".", "?", "n.a.", "none", "-99", "-99.0", "-999", "#null!"}
    | {"unranked", "not ranked", "no answer", "not applicable", "missing", "blank", "(blank)"}
    | {"no selection", "no choice", "no preference", "no vote", "no response"}
)
_ORDINALS = (  # noqa: SIM905
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth "
    "fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth"
).split()
ORDINAL = rf"(?:\d{{1,6}} ?(?:st|nd|rd|th)|{'|'.join(_ORDINALS)})"
PLACE_WORD = (
    r"(?:rank(?:ed|ing)?|choice|pref(?:erence)?|place|pos(?:ition)?|pick|priority|rang|platz|wahl|choix)"
)
EXTREME = r"(?:most|least|best|worst|top|highest|lowest|last|favou?rite)"
_TOP = "(?:most|best|top|highest|favou?rite)"
_BOTTOM = "(?:least|worst|last|lowest)"
_RANK_CELL = re.compile(
    rf"(?:{PLACE_WORD} ?|no\. ?)?[#=t]? ?({ORDINAL}|\d{{1,6}})(?:[.)=\u00ba\u00aa\u00b0]|er|re|e|\u00e8me)?"
    rf"(?: {PLACE_WORD})?(?: ?\(\D+\)| ?[=:] ?[^\W\d]\D*| [-\u2013] \D+|[ -]{EXTREME}\b\D*)?"
)
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?")


def words(heading: str) -> str:
    """A heading as lower-case words: ``VoterID`` and ``voter_id`` are both ``voter id``."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?<=[^\W\d])\.(?=\w)", " ", heading))


def as_text(value: Any) -> str:
    """A cell of a workbook or a frame, as a CSV file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return LIST_SEPARATOR.join(map(_place_text, value)) + LIST_SEPARATOR
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    return str(value)


def _place_text(value: Any) -> str:
    """One place of a list: a name, a tie, or ``?`` for a free place."""
    if isinstance(value, set | frozenset | list | tuple | np.ndarray):
        return " = ".join(filter(None, map(as_text, value)))
    return as_text(value) or "?"


def plain_number(text: str) -> float | None:
    """The value of ``2``, ``2.0`` or ``2,5``."""
    text = text.replace("\u2212", "-").lower()
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def without_thousands_marks(text: str) -> str:
    """For whole numbers, where ``1,234`` and ``1.234`` can only mean one thing. ``1.000`` is left alone."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}(?:[,.'\s]\d{3})+", text) and not re.fullmatch(r"\d+\.000", text)
    return re.sub(r"\D", "", text) if grouped else text


def cell_number(text: str) -> float:
    """A number however it is written (``2nd``, ``Second choice``), NaN for a blank, or NOT_A_NUMBER."""
    text = folded(text.replace("\u00ba", ".")).removeprefix("'")
    if text in BLANKS:
        return math.nan
    number = plain_number(text)
    if number is not None:
        return math.nan if number in MISSING_CODES else number
    match = _RANK_CELL.fullmatch(text)
    return place_number(match[1]) if match else NOT_A_NUMBER


def extreme(text: str, within: bool = False) -> int:
    """1 for words such as ``Most important`` or ``Top choice``, -1 for ``Least important``, and else 0.

    With `within`, the words may stand anywhere in a longer text.
    """
    text = words(text)
    for end, pattern in ((-1, _BOTTOM), (1, _TOP)):
        if within:
            match = re.search(rf"\b{pattern}\b", text)
        else:
            match = re.fullmatch(rf"(?:my |the )?{pattern}(?: [a-z]+){{0,2}}", text)
        if match:
            return end
    return 0


def place_number(text: str) -> int:
    """The number in ``2``, ``2nd`` or ``second``."""
    return _ORDINALS.index(text) + 1 if text in _ORDINALS else int(re.sub(r"\D", "", text))
