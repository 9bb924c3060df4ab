"""Find the judge, the item and the value of a table in long form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import holds_numbers, numeric_columns
from rankmix.io.evidence.people import named_column, named_columns
from rankmix.io.notation.headings import ITEM, JUDGE, QUESTION, RANK, SCORE
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_PEEK_ROWS = 3000  # The first rows, which unlike a sample keep each judge's rows together.
_TRIED_COLUMNS = 12  # Where no heading names the judge or the item, this many columns are tried.
_MAX_REPEATED_PAIRS = 0.1  # The share of rows that may then repeat a judge and an item.
_MIN_RANKED = 3  # Fewer numbers under any heading are more likely a flag than ranks.
_SMALL_TABLE = 50  # Up to this many rows, a column of distinct cells still counts among those tried.

_MAX_CONTESTS = 100  # A column with more distinct cells names no questions.
# Shares of repeated rows, by which a column of any name shows that it names the questions:
_CROWDED_RANKS = 0.3  # A judge gives the same rank again,
_MIN_REPEATED_CONTESTS = 0.5  # has several rows in each question,
_MAX_SLIPS = 0.02  # and within one hardly repeats a rank or an item.


class _Roles(NamedTuple):
    """Two columns tried as the judge and the item, with the shares of rows that repeat within a judge."""

    judge: int
    item: int
    repeated_items: float
    repeated_values: float


def long_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """The questions of a table in long form, or none if it is not."""
    value = _value_column(table, among, options) if len(among) + bool(options.judges) >= 3 else None
    if value is None:
        return []
    peek = table.take(np.arange(min(len(table), _PEEK_ROWS)))
    others = [j for j in among if j != value]
    repeating = [j for j in others if len(table.columns[j].labels) < len(table)]
    called_judge = [j for j in repeating if is_called(table.columns[j], JUDGE)]
    called_item = [j for j in others if is_called(table.columns[j], ITEM)]
    called_item.sort(key=lambda j: holds_numbers([peek.columns[j]]))  # Names before numbers.
    contest = [peek.columns[j] for j in others if is_called(table.columns[j], QUESTION)][:1]

    person = named_column(table, options, "judges")
    if person is not None:
        # A judge who gives several rankings needs another column to tell them apart.
        contest.append(peek.columns[person])
        called_judge = [person, *(j for j in repeating[:_TRIED_COLUMNS] if j not in called_item)]
        repeating.append(person)

    first_columns = (others if len(table) <= _SMALL_TABLE else repeating)[:_TRIED_COLUMNS]
    tried = [
        _Roles(
            judge,
            item,
            repeated_items=_repeated_share(peek.columns[judge], peek.columns[item], *contest),
            repeated_values=_repeated_share(peek.columns[judge], peek.columns[value], *contest),
        )
        for judge in called_judge or first_columns
        for item in called_item or others[:_TRIED_COLUMNS]
        if judge != item and judge in repeating
    ]
    sure = bool(called_judge and called_item)
    fitting = [roles for roles in tried if sure or roles.repeated_items <= _MAX_REPEATED_PAIRS]
    if not fitting:
        return []
    # Within one judge, ranks seldom repeat. Scores say nothing of which column is the judge.
    holds_ranks = not is_called(table.columns[value], SCORE) and options.higher_is_better is None
    best = min(
        fitting,
        key=lambda roles: (
            round(roles.repeated_items, 1),
            person is not None and roles.judge != person,
            round(roles.repeated_values, 1) if holds_ranks else 0,
        ),
    )

    columns = (best.judge, best.item, value)
    value_name = table.columns[value].name
    doubts = () if called_judge or called_item else (_guess(table, columns),)
    return by_contest(table, Question(value_name, "long", columns, sure=sure, doubts=doubts), options)


def unnamed_long_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Long form that no heading shows: each judge's rows name different items, and hold 1, 2, 3 shuffled."""
    peek = table.take(np.arange(min(len(table), _PEEK_ROWS)))
    repeating = [j for j in among if 1 < len(peek.columns[j].labels) <= len(peek) / _MIN_RANKED]
    numeric = numeric_columns(peek, repeating)
    values = [j for j in numeric if _counts_from_one(peek.columns[j])]
    person = named_column(table, options, "judges")
    judges = repeating[:_TRIED_COLUMNS] + repeating[-1:] if person is None else [person]
    found = {
        (judge, item, value)
        for value in values[:_TRIED_COLUMNS]
        for judge in judges
        if judge != value and _holds_shuffled_ranks(peek.columns[value], peek.columns[judge])
        for item in repeating[:_TRIED_COLUMNS]
        if item not in (judge, *numeric)
        and _repeated_share(peek.columns[judge], peek.columns[item]) == 0
        and len(peek.columns[item].labels) < _n_combinations(peek.columns[item], peek.columns[value])
    }
    if len({value for _, _, value in found}) != 1:
        return []
    columns = min(found)
    return [
        Question(
            table.columns[columns[2]].name, "long", columns, sure=False, doubts=(_guess(table, columns),)
        )
    ]


def _counts_from_one(column: Column) -> bool:
    numbers = np.sort(column.numbers)
    return len(numbers) >= _MIN_RANKED and np.array_equal(numbers, np.arange(len(numbers)) + 1)


def _holds_shuffled_ranks(value: Column, judge: Column) -> bool:
    """Numbers in the order of the rows may only count them. The last judge's rows may have been cut off."""
    by_judge = pd.Series(value.numbers[value.codes]).groupby(judge.codes)
    is_whole = judge.codes != judge.codes[-1]
    are_ranks = (by_judge.rank(method="first") == by_judge.obj)[is_whole].all()
    return bool(are_ranks and (by_judge.cumcount() + 1 != by_judge.obj)[is_whole].any())


def _n_combinations(*columns: Column) -> int:
    return round(len(columns[0].codes) * (1 - _repeated_share(*columns)))


def _guess(table: Table, columns: Sequence[int]) -> str:
    judge, item, _ = table.names(columns)
    return (
        f"Guessed that {judge!r} is the judge and {item!r} the item; "
        'if not, pass layout="long" and name the judge, the item and the value in columns.'
    )


def _value_column(table: Table, among: Sequence[int], options: Options) -> int | None:
    """The one column of numbers that is called a rank, or else a score, or else a value."""
    called_rank = [j for j in among if is_called(table.columns[j], RANK)]
    called_score = [j for j in among if is_called(table.columns[j], SCORE)]
    if called_score and (options.higher_is_better is not None or not called_rank):
        called = called_score
    elif called_rank:
        called = called_rank
    else:
        called = [
            j
            for j in among
            if table.columns[j].words == "value" or (options.layout == "long" and j == among[-1])
        ]
    numeric = numeric_columns(table, called)
    return numeric[0] if len(numeric) == 1 else None


def by_contest(table: Table, question: Question, options: Options) -> list[Question]:
    """Split long form at a column that names the question, or within which each judge's ranks start anew."""
    judge, item, value = (table.columns[j] for j in question.columns)
    named = named_columns(table, options)
    crowded = None  # Worked out only when it is needed, since it takes the whole table.
    for j, column in enumerate(table.columns):
        if j in question.columns or j in named or not 1 < len(column.labels) <= _MAX_CONTESTS:
            continue
        if not is_called(column, QUESTION):
            if options.judges:  # The rankings that start anew are then one judge's.
                continue
            if crowded is None:
                crowded = is_called(value, RANK) and _repeated_share(judge, value) > _CROWDED_RANKS
            if not crowded or not _restarts_ranks(column, judge, item, value):
                continue
        columns = (*question.columns, j)
        return [
            replace(question, name=name, columns=columns, rows=column.codes == code, joint=True)
            for code, name in enumerate(column.texts)
        ]
    return [question]


def _restarts_ranks(contest: Column, judge: Column, item: Column, value: Column) -> bool:
    return (
        _repeated_share(judge, contest) >= _MIN_REPEATED_CONTESTS
        and _repeated_share(judge, contest, value) <= _MAX_SLIPS
        and _repeated_share(judge, contest, item) <= _MAX_SLIPS
    )


def _repeated_share(*columns: Column) -> float:
    """The share of the rows that repeat an earlier row in all these columns."""
    return float(pd.DataFrame({i: column.codes for i, column in enumerate(columns)}).duplicated().mean())
