"""The words by which headings name the two sides of a pair, and what passed between them."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from rankmix.data.text import folded
from rankmix.io.notation import cells

# The marks that tell the first side's heading from the second's.
SIDES = (
    *(("left", "right"), ("home", "away"), ("white", "black"), ("red", "blue"), ("first", "second")),
    *(("a", "b"), ("1", "2"), ("0", "1"), ("one", "two"), ("i", "j"), ("ij", "ji"), ("x", "y")),
    *(("l", "r"), ("h", "a"), ("r", "b"), ("for", "against"), ("row", "col"), ("row", "column")),
    *(("team", "opponent"), ("player", "opponent"), ("model", "opponent"), ("name", "opponent")),
    ("away", "opponent"),
)
# Here the first is the winner.
WINNER_AND_LOSER = (
    *(("winner", "loser"), ("won", "lost"), ("win", "loss"), ("w", "l"), ("better", "worse")),
    *(("chosen", "rejected"), ("chosen", "other"), ("winner", "other"), ("top", "bottom"), ("more", "less")),
)
# With a third column, two are no pair.
_THIRD = {"b": ("c",), "2": ("3", "0"), "1": ("2",), "second": ("third",), "two": ("three",), "y": ("z",)}
_THIRD |= {"right": ("middle", "centre", "center"), "bottom": ("middle", "second")}

_SYNONYMS = {
    **dict.fromkeys(("visitor", "visitors", "visiting", "road", "guest", "gast"), "away"),
    **dict.fromkeys(("host", "heim"), "home"),
    **dict.fromkeys(
        ("winning", "victor", "gewinner", "sieger", "ganador", "vencedor", "vainqueur"), "winner"
    ),
    **dict.fromkeys(("losing", "looser", "defeated", "verlierer", "perdedor", "perdant"), "loser"),
    **dict.fromkeys(("preferred", "selected", "picked", "chose"), "chosen"),
    **dict.fromkeys(("unchosen", "unselected", "dispreferred", "nonpreferred", "unpreferred"), "rejected"),
    **dict.fromkeys(("opp", "opposition"), "opponent"),
    "lose": "loss",
}
_NOT_CHOSEN = re.compile(r"\b(?:not|non|less)[ -](?:chosen|preferred|selected|picked)\b")
# As the common tables of football and basketball results abbreviate them.
_ABBREVIATIONS = {
    **dict.fromkeys(("fthg", "hg"), "home goals"),
    **dict.fromkeys(("ftag", "ag"), "away goals"),
    **dict.fromkeys(("ftr", "res", "ft"), "result"),
    "gf": "goals for",
    "ga": "goals against",
}
_RUN_TOGETHER = re.compile(
    r"\b(home|away|[wl](?=team|score))(?=team|score|goal)|\b(team|player|model|item)(?=[ab]\b)"
)


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


COMPETITOR = word_set(
    "item model team player name id option alternative candidate product object stimulus stim image img "
    "brand system fighter club side sample variety agent bot engine contestant competitor wrestler entry p "
    "neutral photo picture video song movie film method algorithm design school individual animal"
)
WINS = word_set(
    "win wins won winner w chosen votes vote victories better count counts n prefer pref preference"
)
LOSSES = word_set("loss losses lost loser")
DRAWS = word_set("tie ties tied draw draws drawn t bothbad both neither equal")
SCORES = word_set("score scores goals goal points pts runs sets games frames tore goles gols buts")
# Beside the words above, these may stand in the heading of a tally or a score.
FILLERS = COMPETITOR | word_set("is of num number no total final ft full time match bad good ij by scored")
TOTALS = word_set("n total games matches comparisons trials count played")
# An outcome under one of these names the side that won. Under a neutral heading it may be any code.
NAMES_WINNER = word_set("winner chosen choice pick better preference selection")
NEUTRAL_OUTCOME = word_set("result outcome win won wins ergebnis")
VAGUE_OUTCOME = word_set(
    "vote label decision judgement judgment verdict answer response resp y score target value margin diff"
)


def tokens(heading: str) -> tuple[str, ...]:
    """A heading's words and numbers, each in one spelling: ``VisitorTeam2`` is ``away, team, 2``."""
    text = cells.words(heading)
    text = _NOT_CHOSEN.sub("rejected", _ABBREVIATIONS.get(text, text)).replace("more preferred", "chosen")
    text = _RUN_TOGETHER.sub(r"\g<0> ", text)
    return tuple(_SYNONYMS.get(word, word) for word in re.findall(r"\d+|[^\W\d_]+", text))


class Couple(NamedTuple):
    """Two columns whose headings differ only in the mark of a side, as ``home_score`` and ``away_score``."""

    first: int
    second: int
    marks: tuple[str, str]
    stem: frozenset[str]  # The words that they share.

    @property
    def columns(self) -> tuple[int, int]:
        return self.first, self.second


def couples(headings: dict[int, str], marks: Iterable[tuple[str, str]]) -> list[Couple]:
    """Every couple among the headings, which are given by column."""
    marks = list(marks)
    column_of: dict[tuple[tuple[str, ...], str], int] = {}
    for j, heading in headings.items():
        words = tokens(heading)
        for i, word in enumerate(words):
            column_of.setdefault((words[:i] + words[i + 1 :], word), j)
    seconds: dict[str, list[str]] = {}
    for first, second in marks:
        seconds.setdefault(first, []).append(second)
    return [
        Couple(j, column_of[stem, second], (first, second), frozenset(stem))
        for (stem, first), j in column_of.items()
        for second in seconds.get(first, ())
        if (stem, second) in column_of
        and not any((stem, third) in column_of for third in _THIRD.get(second, ()))
    ]


def names_comparison(row: Sequence[str], below: Collection[str]) -> bool:
    """Whether a row is the header of pairs or choices, though its sides may stand in cells `below` too."""
    new = {j: cell for j, cell in enumerate(row) if folded(cell) not in below}
    if couples(new, WINNER_AND_LOSER):
        return True
    said = {j: set(tokens(cell)) for j, cell in new.items()}
    outcome_words = NAMES_WINNER | NEUTRAL_OUTCOME | VAGUE_OUTCOME | {"best", "most"}
    deciding = {j for j, words in said.items() if words & outcome_words}
    if deciding and any(words & COMPETITOR and words & {"c", "3"} for words in said.values()):
        return True
    return any(deciding - set(couple.columns) for couple in couples(dict(enumerate(row)), SIDES))
