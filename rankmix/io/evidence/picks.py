"""Which items a row was shown, and which of them its cells pick."""

from __future__ import annotations

import re
from collections.abc import Sequence
from string import ascii_lowercase
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.io.evidence.outcomes import coded, keys_of
from rankmix.io.notation import cells, outcomes, sides
from rankmix.io.notation.outcomes import BEST, UNREAD, WORST
from rankmix.io.values.comparisons import Picks
from rankmix.io.values.options import BY_NAME, Options
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Float, Int

NO_PICK = -1
NOT_SHOWN = -2
BOTH_ENDS = 2  # Beside BEST and WORST, for a cell that marks an item as both.
_NO_ANSWER = cells.BLANKS | {"not observed", "none of these", "none of the above", "skip"}
_PASSED_OVER = {"0", "-99", "middle", "neither", "neutral", "shown", "not chosen", "not selected"}
_MAX_MARK_WORDS = 4


class Shown(NamedTuple):
    spellings: list[str]
    codes: Int[np.ndarray, "rows places"]  # Among the spellings, or -1 for a blank.


def listed_names(texts: Sequence[str]) -> list[list[str]]:
    """The names in cells such as ``a|b|c``, ``a, b, c`` or ``['a', 'b']``."""
    sign = next((sign for sign in cells.LIST_SEPARATOR + "|;\n," if any(sign in text for text in texts)), " ")
    bare = (re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", text) for text in texts)
    return [[name for part in text.split(sign) if (name := part.strip().strip("'\""))] for text in bare]


def shown_items(table: Table, task: Picks) -> Shown:
    """The items in a task's columns, or else those of `task.items` in every row."""
    columns = [table.columns[j] for j in task.shown]
    if not columns:
        return Shown(list(task.items), np.tile(np.arange(len(task.items)), (len(table), 1)))
    if len(columns) == 1:
        lists = listed_names(columns[0].texts)
        lengths = np.array(list(map(len, lists)))
        numbers, names = pd.factorize(np.array([name for names in lists for name in names], object))
        by_label = np.full((len(lists), max(lengths.max(), 1)), -1)
        by_label[np.arange(by_label.shape[1]) < lengths[:, None]] = numbers
        spellings = list(names)
        codes = by_label[columns[0].codes]
    else:
        spellings = [text for column in columns for text in column.texts]
        starts = np.cumsum([0, *(len(column.labels) for column in columns)])
        codes = np.column_stack(
            [start + column.codes for start, column in zip(starts, columns, strict=False)]
        )
    blanks = outcomes.NO_ITEM | columns[0].missing
    is_blank = np.array([*(outcomes.key(text) in blanks for text in spellings), True])
    return Shown(spellings, np.where(is_blank[codes], -1, codes))


class Picked(NamedTuple):
    places: Int[np.ndarray, "ends rows"]  # Of the best and the worst, or NO_PICK or NOT_SHOWN.
    by_name: bool
    is_ambiguous: bool = False  # The names would also pass for places, and pick other items.

    @property
    def unread_share(self) -> float:
        n_picks = (self.places != NO_PICK).sum()
        return float((self.places == NOT_SHOWN).sum() / n_picks) if n_picks else 1.0


def read_picks(table: Table, task: Picks, shown: Shown, options: Options) -> Picked:
    """The picks by name or by place, whichever reads more of them."""
    columns = [None if j is None else table.columns[j] for j in (task.best, task.worst)]
    none = np.full(len(table), NO_PICK)
    by_name = Picked(np.array([_named(column, shown) if column else none for column in columns]), True)
    if options.codes == BY_NAME or not task.shown:
        return by_name
    place_of = _place_words(table.names(task.shown), shown.codes.shape[1])
    places = [_placed(column, shown, place_of, options) if column else none for column in columns]
    by_place = Picked(np.array(places), False)
    if options.codes is not None or by_place.unread_share < by_name.unread_share:
        return by_place
    differ = not np.array_equal(by_name.places, by_place.places)
    return by_name._replace(is_ambiguous=differ and by_place.unread_share == 0)


def without_item(column: Column) -> Int[np.ndarray, " labels"]:
    return np.array([NO_PICK if key in _NO_ANSWER else NOT_SHOWN for key in keys_of(column)])


def _named(column: Column, shown: Shown) -> Int[np.ndarray, " rows"]:
    numbers, _ = pd.factorize(np.array([*map(outcomes.key, shown.spellings), *keys_of(column)], object))
    picked = numbers[len(shown.spellings) :][column.codes]
    matches = (numbers[shown.codes] == picked[:, None]) & (shown.codes >= 0)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), without_item(column)[column.codes])


def _place_words(headings: list[str], n_places: int) -> dict[str, int]:
    """The letters and numbers of the places. Those in the headings go first, since they may start at 0."""
    place_of = {letter: place for place, letter in enumerate(ascii_lowercase[:n_places])}
    marks = [sides.tokens(heading)[-1:] for heading in headings]
    if ("0",) not in marks:
        place_of |= {str(place + 1): place for place in range(n_places)}
    if len(set(marks)) == len(headings) > 1:
        place_of |= {mark[0]: place for place, mark in enumerate(marks) if mark}
    return place_of


def _placed(
    column: Column, shown: Shown, place_of: dict[str, int], options: Options
) -> Int[np.ndarray, " rows"]:
    n_rows, n_places = shown.codes.shape
    if options.codes is not None:
        by_label = coded(column, options.codes, range(n_places))
    else:
        by_label = np.array([_place_in(key, place_of) for key in keys_of(column)])
    places = np.where(np.isinf(by_label), without_item(column), by_label).astype(int)[column.codes]
    is_blank = shown.codes[np.arange(n_rows), np.maximum(places, 0)] < 0
    return np.where((places >= 0) & is_blank, NOT_SHOWN, places)


def _place_in(key: str, place_of: dict[str, int]) -> float:
    """The place in ``B``, ``2``, ``second`` or ``Option 2``."""
    if re.fullmatch(cells.ORDINAL, key):
        return place_of.get(ascii_lowercase[(cells.place_number(key) - 1) % len(ascii_lowercase)], UNREAD)
    if cells.plain_number(key) is not None:
        return place_of.get(key, UNREAD)
    *rest, mark = sides.tokens(key) or ("",)
    return place_of.get(mark, UNREAD) if sides.COMPETITOR.issuperset(rest) else UNREAD


def read_marks(column: Column, options: Options, is_flag: bool = False) -> Float[np.ndarray, " labels"]:
    """BEST, WORST, BOTH_ENDS, 0 for an item that was passed over, NaN for a blank, or UNREAD.

    A 1 is the best only as a flag, or beside -1: the caller must know that.
    """
    marks = np.array([_mark(key, is_flag) for key in keys_of(column)], float)
    if options.codes is None:
        return marks
    stated = coded(column, options.codes, (BEST, WORST, 0))
    return np.where(np.isfinite(stated), stated, np.where(np.abs(marks) > 0, UNREAD, marks))


def _mark(key: str, is_flag: bool) -> float:
    if key in _PASSED_OVER or (is_flag and key in outcomes.NO):
        return 0
    if key in cells.BLANKS:
        return np.nan
    if is_flag and key in outcomes.YES | {"chosen", "selected"}:
        return BEST
    if key in ("-1", "(1)", "1-"):  # As spreadsheets can format a negative number.
        return WORST
    end = outcomes.end_of_scale(key) if len(key.split()) <= _MAX_MARK_WORDS else 0
    return BOTH_ENDS if end is None else end or UNREAD
