"""Pairs: two sides, with an outcome, two scores or tallies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rankmix.data import cleaning
from rankmix.data.comparisons import A_WON, B_WON, DRAW, pair_rows
from rankmix.data.errors import DataError
from rankmix.io.evidence.outcomes import keys_of, name_numbers, read_outcomes
from rankmix.io.layouts.checks import check_labels, check_scores
from rankmix.io.layouts.comparisons.items import doubt_rows, items_of, other_headings
from rankmix.io.layouts.item_values import from_places, with_sides
from rankmix.io.layouts.people import whole_numbers
from rankmix.io.notation import attributes, cells, outcomes, sides
from rankmix.io.notation.headings import WRITTEN_SIDES
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.comparisons import Compared, Pairs
from rankmix.io.values.options import TALLIES, Options
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_RESULTS = np.array([A_WON, B_WON, DRAW])
_MAX_CODES = 9  # More distinct cells are no codes, but names or slips.


def read_pairs(table: Table, pairs: Pairs, options: Options, account: Account) -> Compared:
    if pairs.scores is None:
        options.refuse("pairs without scores", "higher_is_better")
    if pairs.outcome is None and not (pairs.wins and options.codes == TALLIES):
        options.refuse("pairs without a column of outcomes", "codes")
    tallies = _tallies(table, pairs, account) if pairs.wins else _single(table, pairs, options, account)
    is_pair = _are_pairs(table, pairs, options, account)
    doubt_rows(table, None, is_pair & ~tallies.any(axis=1), _without_outcome(pairs), account)
    sources, result = np.nonzero(tallies * is_pair[:, None])
    if not len(sources):
        raise DataError("no row holds two different items and an outcome")

    first, second = (table.columns[j] for j in pairs.sides)
    codes = np.column_stack(
        [first.codes[sources], second.codes[sources].astype(np.int32) + len(first.labels)]
    )
    items, names = items_of(
        table, sources.repeat(2), codes.ravel(), first.texts + second.texts, options, account
    )
    rows = pair_rows(items[::2], items[1::2], _RESULTS[result], len(names))
    times = tallies[sources, result] if tallies.max() > 1 else None
    by_name = written_attributes(table) or attributes.of_sides(
        other_headings(table, pairs.columns, options), table.names(pairs.sides), pairs.marks
    )
    known = from_places(table, by_name, sources, items.reshape(-1, 2), names)
    if _has_sides(pairs):
        known = with_sides(known, names, items[::2])
    return Compared(Answers(rows, names, "subset", "pairs"), sources, times, known)


def written_attributes(table: Table) -> dict[str, tuple[int | None, ...]]:
    """The columns in which `to_csv` keeps the item covariates of the winner and of the loser."""
    column_of = {column.name: j for j, column in enumerate(table.columns)}
    winner, loser = (f"{side}_" for side in WRITTEN_SIDES)
    names = [name.removeprefix(winner) for name in column_of if name.startswith(winner)]
    return {
        name: (column_of[winner + name], column_of[loser + name])
        for name in names
        if loser + name in column_of
    }


def _has_sides(pairs: Pairs) -> bool:
    """Whether either column can win. Otherwise being first is just the outcome."""
    deciding = (pairs.outcome, pairs.scores, pairs.total)
    is_decided = len(pairs.wins) > 1 or any(part is not None for part in deciding)
    return is_decided and pairs.marks not in sides.WINNER_AND_LOSER


def _without_outcome(pairs: Pairs) -> str:
    sentence = "Skipped {rows} without an outcome ({where})"
    if len(pairs.wins) > 1 and not pairs.draws:
        return f"{sentence}; if neither side wins in a draw, add a column of ties."
    return (
        f"{sentence}."
        if pairs.outcome is None
        else f"{sentence}; a draw must be written as one, such as 'draw'."
    )


def _are_pairs(table: Table, pairs: Pairs, options: Options, account: Account) -> Bool[np.ndarray, " rows"]:
    first, second = name_numbers([table.columns[j] for j in pairs.sides], options.items or ())
    lacks_item = (first < 0) | (second < 0)
    against_itself = (first == second) & ~lacks_item
    doubt_rows(table, None, lacks_item, "Skipped {rows} without two items ({where}).", account)
    doubt_rows(table, None, against_itself, "Skipped {rows} with an item against itself ({where}).", account)
    return ~lacks_item & ~against_itself


def _single(
    table: Table, pairs: Pairs, options: Options, account: Account
) -> Int[np.ndarray, "rows results"]:
    """Rows of one pair each, as tallies of the first side's wins, the second's and the draws."""
    first, second = table.names(pairs.sides)
    is_decided = pairs.outcome is None and (pairs.scores is None or pairs.marks in sides.WINNER_AND_LOSER)
    if is_decided:
        account.note(f"Layout: pairs, with the winner in {first!r} and the loser in {second!r}.")
        values = np.full(len(table), A_WON)
        if pairs.scores is not None:
            level = _by_scores(table, pairs.scores, options) == DRAW
            doubt = "Kept the winner of {rows} with equal scores ({where}); for draws, add a column 'draw'."
            doubt_rows(table, None, level & (not pairs.draws), doubt, account)
    elif pairs.outcome is not None:
        values = _stated(table, pairs, options, account)
        if pairs.scores is not None and np.isnan(values).any():
            values = np.where(np.isnan(values), _by_scores(table, pairs.scores, options), values)
            account.note(f"Where it is blank, {listed(table.names(pairs.scores))} decide.")
    else:
        assert pairs.scores is not None
        way = "lower" if options.higher_is_better is False else "higher"
        account.note(
            f"Layout: pairs of {first!r} and {second!r}; the {way} of {listed(table.names(pairs.scores))} "
            "wins, and equal scores draw."
        )
        values = _by_scores(table, pairs.scores, options)
    for j in pairs.draws:
        column = table.columns[j]
        is_draw = np.array(
            [key in outcomes.YES or outcomes.without_side(key) == DRAW for key in keys_of(column)]
        )
        if is_draw.any():
            values = np.where(is_draw[column.codes], DRAW, values)
            account.note(f"The column {column.name!r} marks the draws.")
    return (values[:, None] == _RESULTS).astype(np.int8)


def _by_scores(table: Table, scores: tuple[int, int], options: Options) -> Float[np.ndarray, " rows"]:
    columns = [table.columns[j] for j in scores]
    numbers = [np.where(_is_unplayed(column), np.nan, column.numbers) for column in columns]
    if any(np.isinf(own).any() for own in numbers) or any(column.holds_text for column in columns):
        played = ~np.any([_is_unplayed(column)[column.codes] for column in columns], axis=0)
        check_scores(table.take(np.flatnonzero(played)), scores)
    margin = numbers[0][columns[0].codes] - numbers[1][columns[1].codes]
    return (1 + np.sign(-margin if options.higher_is_better is False else margin)) / 2


def _is_unplayed(column: Column) -> Bool[np.ndarray, " labels"]:
    if not column.holds_text:
        return np.isnan(column.numbers)
    return np.isnan([outcomes.without_side(key) for key in keys_of(column)])


def _stated(table: Table, pairs: Pairs, options: Options, account: Account) -> Float[np.ndarray, " rows"]:
    assert pairs.outcome is not None
    column = table.columns[pairs.outcome]
    first, second = table.names(pairs.sides)
    found = read_outcomes(table, pairs, options)
    has_items = np.min(name_numbers([table.columns[j] for j in pairs.sides]), axis=0) >= 0
    unread = np.isinf(found.values) & has_items
    if unread.any():
        codes = sorted({key for key in keys_of(column) if np.isinf(outcomes.without_side(key))})
        if "f" in codes:  # Then T is no tie.
            codes = sorted({*codes, "t"})
        could_be_codes = len(codes) <= _MAX_CODES or (column.numbers < 0).any()
        if options.codes is None and could_be_codes and not found.are_shown:
            raise _codes_error(table, pairs, codes)
        row = int(unread.argmax())
        known = "none of the codes" if found.by == "code" else "neither side of its row, nor a draw"
        cause = f"{column.text_at(row)!r} is {known}; if it stands for no outcome, name it in missing"
        if found.by == "side":
            cause += "; or name the first side's win, the second's and a draw in codes"
        if options.codes is None and not found.are_shown:
            cause += "; or add a column 'winner' with the winner's name or 'draw'"
        raise table.fault(cause, row, pairs.outcome)
    account.note(
        f"Layout: pairs of {first!r} and {second!r}, with the winner by {found.by} in {column.name!r}."
    )
    if found.could_be_sides:
        account.doubt(
            f'The cells of {column.name!r} were read as items; to confirm, pass codes="names"; if they are '
            "sides, name the first side's and the second's in codes."
        )
    if any(map(outcomes.is_both_bad, column.texts)):
        account.note("A tie in which both are bad is a draw; to leave those out, name their word in missing.")
    return found.values


def _codes_error(table: Table, pairs: Pairs, codes: list[str]) -> DataError:
    """Offer each order of the codes that is in common use."""
    assert pairs.outcome is not None
    first, second = table.names(pairs.sides)
    orders = _usual_orders(codes)
    advice = ", or ".join(f'codes="{",".join(order)}" if {_meaning(order, first)}' for order in orders)
    if not orders:
        advice = f'codes="X,Y,Z", where X says that {first!r} won, Y that {second!r} won, and Z is any draw'
        advice += "; join those that mean the same with |"
    values = listed(codes, _MAX_CODES)
    cause = f"the values {values} do not show whether {first!r} or {second!r} won; pass {advice}"
    return DataError(cause, column=table.columns[pairs.outcome].name)


def _usual_orders(codes: list[str]) -> list[list[str]]:
    """The codes as the first side's win, the second's and a draw."""
    if len(codes) == 1:
        other = "0" if codes == ["1"] else "1"
        return [[codes[0], other], [other, codes[0]]]
    if len(codes) == 2:
        order = codes if codes == ["1", "2"] else codes[::-1]
        return [order, order[::-1]]
    numbers = [cells.plain_number(code) for code in codes]
    if None in numbers:
        return []
    if len(codes) > 3:
        return [["+", "-", "0"], ["-", "+", "0"]] if any(code.startswith("-") for code in codes) else []
    low, middle, high = sorted(codes, key=lambda code: cells.plain_number(code) or 0)
    orders = [[high, low, middle], [low, high, middle]]
    if codes == ["0", "1", "2"]:
        return [["1", "2", "0"], ["0", "1", "2"], ["1", "0", "2"], *orders]
    return [["1", "2", "3"], *orders] if codes == ["1", "2", "3"] else orders


def _meaning(order: list[str], first: str) -> str:
    draw = f" and {order[2]} is a draw" if len(order) > 2 else ""
    code = {"+": "a positive number", "-": "a negative number"}.get(order[0], order[0])
    return f"{code} means that {first!r} won{draw}"


def _tallies(table: Table, pairs: Pairs, account: Account) -> Int[np.ndarray, "rows results"]:
    first, second = table.names(pairs.sides)
    draws = sum((_tally(table, j) for j in pairs.draws), np.zeros(len(table), np.int64))
    wins = [_tally(table, j) for j in pairs.wins]
    if pairs.total is not None:
        wins.append(_tally(table, pairs.total) - wins[0] - draws)
        if (wins[1] < 0).any():
            raise table.fault("the total is less than the wins and draws", int(wins[1].argmin()), pairs.total)
    if len(wins) == 1:
        wins.append(np.zeros_like(draws))
    of_total = "" if pairs.total is None else f" out of {table.columns[pairs.total].name!r}"
    drawn = f", and the draws in {listed(table.names(pairs.draws))}" if pairs.draws else ""
    account.note(
        f"Layout: pairs of {first!r} and {second!r}, with the wins in {listed(table.names(pairs.wins))}"
        f"{of_total}{drawn}."
    )
    if any(map(outcomes.is_both_bad, table.names(pairs.draws))):
        account.note("A tie in which both are bad is a draw; to leave those out, name the others in columns.")
    return np.column_stack([*wins, draws])


def _tally(table: Table, j: int) -> Int[np.ndarray, " rows"]:
    """A blank is none, and a flag is one."""
    column = table.columns[j]
    numbers = np.where(np.isnan(column.numbers), 0, whole_numbers(column))
    if column.holds_text:
        keys = keys_of(column)
        numbers = np.select(
            [np.isin(keys, list(outcomes.YES)), np.isin(keys, list(outcomes.NO))], [1, 0], numbers
        )
    faults = ~cleaning.are_counts(numbers) & (column.tally > 0)
    check_labels(
        table, {j: faults}, "is not a whole number of wins or draws; give draws a column of their own"
    )
    return numbers[column.codes].astype(np.int64)
