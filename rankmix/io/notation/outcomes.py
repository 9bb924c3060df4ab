"""What the text of one cell says of a pair's outcome, or of an item's being picked."""

import math
import re

from rankmix.data.comparisons import A_WON, B_WON, DRAW
from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.notation.sides import COMPETITOR, WINS, tokens, word_set

NO_OUTCOME = math.nan
UNREAD = math.inf
BEST = 1
WORST = -1

NO_ITEM = cells.NO_VALUE | cells.OVERVOTES | {"-", "--", "\u2013", "\u2014", "?", ".", "-99"}
_DRAW = re.compile(
    r"(?:an? )?(?:tie|draw)[dns]?(?: .*)?|[dtx=]|equal(?:ly .*)?|(?:about )?(?:the )?same"
    r"|both(?: ?(?:are )?(?:good|bad))?"
    r"|neither|no (?:preference|difference)|indifferent|even|remis|unentschieden|a ?= ?b|b ?= ?a"
)
_BOTH_BAD = re.compile(r"both ?(?:are )?bad|neither")
_UNPLAYED = re.compile(
    r"\*|p ?- ?p|nr|nc|tb[ad]|vs?\.?|:|- ?: ?-|postponed|cancell?ed|abandoned|void|unplayed|not played"
    r"|scheduled|pending|skip|no (?:result|contest)"
)
_EXPONENT = re.compile(r"-?\d(?:\.\d+)?e[+-]\d\d", re.IGNORECASE)
_HALF = r"1 ?[/\u2044] ?2"
_SCORE = rf"({_HALF}|\d{{1,3}}(?:[.,]5)?)"
_SCORELINE = re.compile(rf"{_SCORE} ?[-:\u2013\u2014] ?{_SCORE}(?: ?\([\d :-]*\))?")
_ORDERED = re.compile(r"([ab]) ?(>+|<+) ?([ab])")
_PRAISE = WINS - {"w", "n"} | COMPETITOR | word_set("is much slightly victory response answer output the")
_SPELLED_OUT = {("h", "a"): ("home", "away"), ("r", "b"): ("red", "blue")}
POSITIONS = {"left": 0, "middle": 1, "centre": 1, "center": 1, "right": 2}  # Of three items on a screen.
YES = word_set("1 true yes y t x")
NO = word_set("0 false no n f")
WON = word_set("w win won winner victory")
LOST = word_set("l loss lost lose loser defeat")


def without_exponent(text: str) -> str:
    """NumPy writes the number 3 as ``3.000000000000000000e+00``."""
    return cells.as_text(float(text)) if _EXPONENT.fullmatch(text) else text


def key(text: str) -> str:
    """What the spellings of one name or code share. ``3.0`` is ``3``, and ``0,5`` is ``0.5``."""
    text = folded(text)
    if text[:1].isalpha():
        return text
    text = without_exponent(text)
    text = re.sub(r"^([-+]?\d+)[.,]0+$", r"\1", text.replace("\u2212", "-"))
    return {"+1": "1", "0,5": "0.5", ".5": "0.5", "0.50": "0.5"}.get(text, text)


def without_side(text: str) -> float:
    """The outcome of a cell that needs no side to be understood: a draw, or none."""
    if _DRAW.fullmatch(cells.words(text)):
        return DRAW
    return NO_OUTCOME if key(text) in cells.BLANKS or _UNPLAYED.fullmatch(key(text)) else UNREAD


def is_both_bad(text: str) -> bool:
    return bool(_BOTH_BAD.search(cells.words(text)))


def scoreline(text: str) -> float:
    """The outcome of ``3-2``, ``0:1`` or ``1/2-1/2``, for the side whose score stands first."""
    match = _SCORELINE.fullmatch(folded(text))
    if not match:
        return UNREAD
    first, second = (float(re.sub(_HALF, "0.5", score).replace(",", ".")) for score in match.groups())
    return DRAW if first == second else float(first > second)


def side_words(marks: tuple[str, str] | None) -> dict[str, float]:
    """The words that name a side, where the headings have these marks."""
    words = {"first": A_WON, "second": B_WON, "left": A_WON, "right": B_WON}
    marks = marks and _SPELLED_OUT.get(marks, marks)
    if marks is None or not {"away", "black", "blue"} & set(marks):
        words |= {"a": A_WON, "b": B_WON}
    if marks is None or "0" not in marks:
        words |= {"1": A_WON, "2": B_WON}
    if marks is not None:
        first, second = marks
        if first.isalpha() and first[0] != second[0]:
            words |= {first[0]: A_WON, second[0]: B_WON}
        words |= {first: A_WON, second: B_WON}
    return words


def named_side(text: str, words: dict[str, float], stem: frozenset[str]) -> float:
    """The outcome of ``left``, ``Model B``, ``home win`` or ``A>B``. A bare number names no side."""
    if match := _ORDERED.fullmatch(folded(text).strip("[]")):
        return words.get(match[1] if ">" in match[2] else match[3], UNREAD)
    said = tokens(text)
    marks = [word for word in said if word in words]
    if len(marks) != 1 or cells.plain_number(text) is not None:
        return UNREAD
    return words[marks[0]] if set(said) - set(marks) <= _PRAISE | stem else UNREAD


_BEST_WORDS = word_set("best most top highest favourite favorite pos")
_WORST_WORDS = word_set("worst least bottom lowest neg")


def end_of_scale(text: str) -> int | None:
    """BEST for ``Like most``, WORST for ``Least favourite``, 0 for neither, and None for both at once."""
    said = set(tokens(text))
    if said & _WORST_WORDS:
        return None if said & {"best", "most"} else WORST
    return BEST if said & _BEST_WORDS else 0


def without_end(text: str) -> tuple[str, ...]:
    """The words that the headings of one question's best and worst share."""
    return tuple(word for word in tokens(text) if word not in _BEST_WORDS | _WORST_WORDS | {"chosen"})
