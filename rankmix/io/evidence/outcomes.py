"""Whether a column says which side of each pair won: by name, by side, or by a code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.comparisons import A_WON, B_WON, DRAW
from rankmix.io.notation import outcomes, sides
from rankmix.io.notation.outcomes import NO_OUTCOME, UNREAD
from rankmix.io.values.comparisons import Pairs
from rankmix.io.values.options import BY_NAME, Options
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_MAX_UNREAD = 0.2  # With a larger share of cells that a way of reading leaves unread, it is the wrong way.
_MAX_WORDS = 2000  # A column with more distinct cells holds no sides and no scorelines.
_SMALL_CODES = {"-1", "0", "0.5", "1", "2"}


class Outcomes(NamedTuple):
    values: Float[np.ndarray, " rows"]  # For the first side; NO_OUTCOME or UNREAD where there is none.
    by: Literal["name", "side", "code"]
    could_be_sides: bool = False  # The names would also pass for sides, with other outcomes.

    @property
    def n_unread(self) -> int:
        return int(np.isinf(self.values).sum())

    @property
    def are_shown(self) -> bool:
        """Whether the table shows who won, but for a few slips."""
        n_decided = np.isin(self.values, (A_WON, B_WON)).sum()
        return self.n_unread <= _MAX_UNREAD * (self.n_unread + n_decided) and np.isfinite(self.values).any()


def keys_of(column: Column) -> list[str]:
    """Each label's key, which is empty where `missing` names it."""
    keys = map(outcomes.key, column.texts)
    return [key if key not in column.missing else "" for key in keys]


def name_numbers(columns: Sequence[Column], items: Sequence[str] = ()) -> list[Int[np.ndarray, " rows"]]:
    """For each column, a number for each row that equal names share. A blank has -1, unless in `items`."""
    keys = np.array([key for column in columns for key in keys_of(column)], object)
    blanks = outcomes.NO_ITEM.difference(map(outcomes.key, items))
    numbers = np.where(pd.Series(keys).isin(blanks), -1, pd.factorize(keys)[0])
    starts = np.cumsum([0, *(len(column.labels) for column in columns)])
    return [numbers[start:][column.codes] for start, column in zip(starts, columns, strict=False)]


def coded(column: Column, codes: Sequence[str], meanings: Sequence[float]) -> Float[np.ndarray, " labels"]:
    """What the option `codes` makes of each label. Codes that mean the same are joined by ``|``.

    The codes ``+`` and ``-`` also stand for any number of that sign.
    """
    meaning_of = {
        outcomes.key(code): meaning
        for alike, meaning in zip(codes, meanings, strict=False)
        for code in alike.split("|")
    }
    signs = np.select([np.isinf(column.numbers), column.numbers > 0, column.numbers < 0], ["", "+", "-"], "")
    by_sign = [meaning_of.get(sign, UNREAD) if sign else UNREAD for sign in signs]
    return np.array([meaning_of.get(key, other) for key, other in zip(keys_of(column), by_sign, strict=True)])


def read_outcomes(table: Table, pairs: Pairs, options: Options) -> Outcomes:
    assert pairs.outcome is not None
    column = table.columns[pairs.outcome]
    keys = keys_of(column)
    sideless = np.array([outcomes.without_side(key) for key in keys])
    if options.codes not in (None, BY_NAME):
        stated = coded(column, options.codes, (A_WON, B_WON, DRAW))
        return Outcomes(np.where(np.isinf(stated), sideless, stated)[column.codes], "code")

    first, second, winner = name_numbers([table.columns[j] for j in (*pairs.sides, pairs.outcome)])
    named = np.select([winner < 0, winner == first, winner == second], [UNREAD, A_WON, B_WON], UNREAD)
    by_name = Outcomes(np.where(np.isinf(named), sideless[column.codes], named), "name")
    if options.codes == BY_NAME or len(keys) > _MAX_WORDS:
        return by_name
    by_side = Outcomes(_by_side(table, pairs, keys, sideless)[column.codes], "side")
    # Among a few numbered items, codes can pass for names by chance.
    called_winner = bool(sides.NAMES_WINNER.intersection(sides.tokens(column.name)))
    could_be_codes = set(np.array(keys)[np.isinf(sideless)]) <= _SMALL_CODES
    if by_side.n_unread < by_name.n_unread or (could_be_codes and (by_name.n_unread or not called_winner)):
        return by_side
    differ = not np.array_equal(by_name.values, by_side.values, equal_nan=True)
    return by_name._replace(could_be_sides=differ and not by_side.n_unread)


def _by_side(
    table: Table, pairs: Pairs, keys: list[str], sideless: Float[np.ndarray, " labels"]
) -> Float[np.ndarray, " labels"]:
    """Each label as the name of a side, a scoreline, or a code that the heading explains."""
    assert pairs.outcome is not None
    column = table.columns[pairs.outcome]
    first, second = (table.columns[j].name for j in pairs.sides)
    words = outcomes.side_words(pairs.marks)
    stem = frozenset(sides.tokens(first)) & frozenset(sides.tokens(second))
    known = {outcomes.key(first): A_WON, outcomes.key(second): B_WON}
    known |= _explained_codes(column, pairs, set(keys))
    # A scoreline follows the order of the columns, except in chess.
    is_reversed = pairs.sides[0] > pairs.sides[1] and pairs.marks != ("white", "black")

    values = np.full(len(keys), NO_OUTCOME)
    for i, (key, text) in enumerate(zip(keys, column.texts, strict=True)):
        if key:
            line = outcomes.scoreline(text)
            readings = (
                known.get(key, UNREAD),
                1 - line if is_reversed and np.isfinite(line) else line,
                outcomes.named_side(text, words, stem),
            )
            values[i] = next(filter(np.isfinite, readings), sideless[i])
    return values


def _explained_codes(column: Column, pairs: Pairs, keys: set[str]) -> dict[str, float]:
    """The codes whose meaning a heading such as ``home_win`` shows, or the marks of the sides do."""
    said = set(sides.tokens(column.name))
    marks = pairs.marks or ("", "")
    own = said.intersection(marks)
    if own or marks[1] == "opponent":
        codes = dict.fromkeys(outcomes.WON, A_WON) | dict.fromkeys(outcomes.LOST, B_WON)
        if own or said & (sides.WINS | sides.LOSSES):
            codes |= dict.fromkeys(outcomes.YES - {"t", "x"}, A_WON) | dict.fromkeys(outcomes.NO, B_WON)
            codes |= {"0.5": DRAW} | ({"-1": B_WON, "0": DRAW} if "-1" in keys else {})
            codes |= {"t": A_WON} if "f" in keys else {}
        is_second = own == {marks[1]}
        if is_second != bool(said & sides.LOSSES):
            return {code: 1 - outcome for code, outcome in codes.items()}
        return codes
    if marks == ("home", "away") and "x" in keys:  # The football pools' 1, X, 2.
        return {"1": A_WON, "2": B_WON}
    numbers = {key for key in keys if key.lstrip("-")[:1].isdigit()}
    if said & sides.NAMES_WINNER and numbers <= set(marks):
        return {marks[0]: A_WON, marks[1]: B_WON}
    return {}
