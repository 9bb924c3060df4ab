"""Find choices in long form: a row for each item shown, with a mark on the best and perhaps the worst."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.outcomes import name_numbers
from rankmix.io.evidence.people import likely_judges, named_column
from rankmix.io.evidence.picks import read_marks
from rankmix.io.evidence.sets import numbers_offers, set_of_row
from rankmix.io.notation import outcomes, sides
from rankmix.io.notation.attributes import QUANTITY
from rankmix.io.notation.headings import ITEM, JUDGE, RANK, SCORE
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.comparisons import Sets
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

_CHOSEN = sides.word_set("choice chosen pick selection best most bw bws maxdiff winner won win")
_NEUTRAL = sides.word_set("value response resp answer result outcome y mark code vote decision score res")
_TASK = sides.word_set(
    "task set block trial question round screen situation scenario obs chid card page q ques str gid case "
    "match game race choiceset comparison pair"
)
_OFFER = sides.word_set("concept profile offer")
_MAX_LABELS = 8  # A column with more distinct cells holds no marks.
_MAX_TRIED = 8  # The columns that are tried as the task where none is called so.
# The share of the sets that must have several rows and one best; less where headings name task and choice.
_MIN_ORDERLY = 0.8
_MIN_ORDERLY_IF_CALLED = 0.3
_FEW_SETS = 5  # From this many, one slip is allowed.
_MAX_SLIPS = 0.05  # The share that may have several bests, and of the rows that may repeat an item.


def set_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    for marks, is_called_choice in _mark_columns(table, among, options):
        column = table.columns[marks[0]]
        by_label = read_marks(column, options, is_flag=True)
        is_coded = options.codes is None and bool((column.numbers == 2).any())
        is_best = ((column.numbers == 1) if is_coded else (by_label == BEST))[column.codes]
        has_worst = len(marks) > 1 or bool((by_label == WORST).any())
        others = [j for j in among if j not in marks]
        for keys in _keys(table, others, options):
            # One row of 1 and 0, or of 1, 2 and 0, for each judge and item is a ballot's first places.
            has_task = len(keys) > 1 or bool(_TASK.intersection(sides.tokens(table.columns[keys[0]].name)))
            could_be_ranks = not is_called_choice and (is_coded or not (has_task or has_worst))
            could_be_ratings = is_called(column, SCORE) and not has_task
            if options.layout is None and options.codes is None and (could_be_ranks or could_be_ratings):
                continue
            of_row = set_of_row(table, keys)
            min_orderly = _MIN_ORDERLY_IF_CALLED if is_called_choice and has_task else _MIN_ORDERLY
            if _are_sets(of_row, is_best, min_orderly):
                varying = [j for j in others if j not in keys and _varies(table.columns[j], of_row)]
                item = _item_column(table, _possible_items(table, varying, of_row), of_row)
                if item is not None or (varying and is_called_choice and has_task and not is_coded):
                    columns = (*keys, *marks) if item is None else (*keys, item, *marks)
                    return Question(
                        "choices", "sets", columns, sure=not is_coded, parts=Sets(keys, item, marks)
                    )
    return _sets_by_name(table, among, options)


def _sets_by_name(table: Table, among: Sequence[int], options: Options) -> Question | None:
    """Long form in which every row of a set repeats the name of its best."""
    said = {j: set(sides.tokens(table.columns[j].name)) for j in among}
    worsts = [j for j in among if outcomes.end_of_scale(table.columns[j].name) == WORST]
    best = next((j for j in among if said[j] & _CHOSEN and j not in worsts), None)
    items = [j for j in among if j != best and (is_called(table.columns[j], ITEM) or said[j] == {"alt"})]
    if best is None or not items:
        return None
    marks = (best, *worsts[:1])
    item, picked = name_numbers([table.columns[items[0]], table.columns[best]])
    for keys in _keys(table, [j for j in among if j not in (*marks, items[0])], options):
        of_row = set_of_row(table, keys)
        is_repeated = len(pd.unique(of_row * (picked.max() + 2) + picked)) == of_row.max() + 1
        if is_repeated and _are_sets(of_row, item == picked, _MIN_ORDERLY):
            sets = Sets(keys, items[0], marks, by_name=True)
            return Question("choices", "sets", (*keys, items[0], *marks), parts=sets)
    return None


def sets_in_order(table: Table, chosen: Sequence[int], options: Options) -> Question | None:
    """Long form in columns whose parts only their order shows: those of the set, the item and its mark."""
    if len(chosen) < 3 or not _holds_marks(table, chosen[-1], options):
        return None
    *keys, item, mark = chosen
    if 2 * (set_of_row(table, keys).max() + 1) > len(table):
        return None
    return Question("choices", "sets", tuple(chosen), parts=Sets(tuple(keys), item, (mark,)))


def _holds_marks(table: Table, j: int, options: Options) -> bool:
    column = table.columns[j]
    if not 1 < len(column.labels) <= _MAX_LABELS:
        return False
    return not (np.isinf(read_marks(column, options, is_flag=True)) & (column.numbers != 2)).any()


def _mark_columns(
    table: Table, among: Sequence[int], options: Options
) -> Iterator[tuple[tuple[int, ...], bool]]:
    """The columns that could hold the marks, and whether their headings or words speak of a choice."""
    fitting = [j for j in among if _holds_marks(table, j, options)]
    said = {j: set(sides.tokens(table.columns[j].name)) for j in fitting}
    worsts = [j for j in fitting if outcomes.end_of_scale(table.columns[j].name) == WORST]
    for j in fitting:
        is_worded = any(outcomes.end_of_scale(text) for text in table.columns[j].texts)
        if j not in worsts and (said[j] & _CHOSEN or is_worded):
            yield (j, *worsts[:1]), True
    for j in fitting:
        is_signed = WORST in table.columns[j].numbers and not is_called(table.columns[j], RANK)
        if said[j] & _NEUTRAL or is_signed or options.layout == "choices":
            yield (j,), False


def _keys(table: Table, among: list[int], options: Options) -> Iterator[tuple[int, ...]]:
    """The columns that could tell the sets apart, the likeliest first."""
    repeating = [j for j in among if 2 * len(table.columns[j].labels) <= len(table)]
    named = named_column(table, options, "judges")
    judges = [named] if named is not None else likely_judges(table, repeating)
    judges = (judges or [j for j in repeating if is_called(table.columns[j], JUDGE)])[:1]
    others = [j for j in repeating if j not in judges and not is_called(table.columns[j], ITEM)]
    tasks = [j for j in others if _TASK.intersection(sides.tokens(table.columns[j].name))]
    yield from ((*judges, task) for task in tasks)
    # Under this heading stands the set's number, or else the item's, which then tells no sets apart.
    yield from ((*judges, j) for j in repeating if table.columns[j].words in ("choice id", "choiceid"))
    if len(tasks) > 1:
        yield (*judges, *tasks)
    if judges:
        yield tuple(judges)
    unnamed = [j for j in others if j not in tasks and not table.columns[j].empty.any()][:_MAX_TRIED]
    yield from ((*judges, j) for j in unnamed)
    if not judges:
        yield from ((j, task) for j in unnamed[:2] for task in tasks[:1] or unnamed[1:3] if j != task)


def _are_sets(
    of_row: Int[np.ndarray, " rows"], is_best: Bool[np.ndarray, " rows"], min_orderly: float
) -> bool:
    n_best = np.bincount(of_row, is_best)
    orderly = (n_best == 1) & (np.bincount(of_row) > 1)
    max_slips = max(_MAX_SLIPS * len(n_best), 1 if len(n_best) >= _FEW_SETS else 0)
    return bool(orderly.mean() >= min_orderly and (n_best > 1).sum() <= max_slips)


def _varies(column: Column, of_row: Int[np.ndarray, " rows"]) -> bool:
    return _n_distinct(column, of_row) > of_row.max() + 1


def _n_distinct(column: Column, of_row: Int[np.ndarray, " rows"]) -> int:
    """The different cells within each set, in all."""
    return len(pd.unique(of_row * len(column.labels) + column.codes))


def _possible_items(table: Table, varying: list[int], of_row: Int[np.ndarray, " rows"]) -> list[int]:
    """Not a price, though it may differ within every set; nor a brand that two numbered offers share."""
    if len(varying) < 2:
        return varying
    counters = [
        table.columns[j] for j in varying if len(varying) > 2 and numbers_offers(table.columns[j], of_row)
    ]
    are_concepts = any(column.words in _OFFER for column in counters)

    def is_attribute(column: Column) -> bool:
        said = set(sides.tokens(column.name))
        if column in counters or (is_called(column, ITEM) and "brand" not in said):
            return False
        numbers = column.numbers[np.isfinite(column.numbers)]
        if said & QUANTITY or (holds_numbers([column]) and ((numbers % 1).any() or are_concepts)):
            return True
        return bool(counters) and _n_distinct(column, of_row) < len(table) - 1

    return [j for j in varying if not is_attribute(table.columns[j])]


def _item_column(table: Table, among: list[int], of_row: Int[np.ndarray, " rows"]) -> int | None:
    """Of the columns that differ within each set, one with names, or else one that is called the item."""

    def unlikeliness(j: int) -> tuple[bool, bool]:
        column = table.sample.columns[j]
        called = is_called(column, ITEM) or bool(
            (sides.COMPETITOR - {"id"}).intersection(sides.tokens(column.name))
        )
        return holds_numbers([column]), not called and column.words != "alt"

    def could_be_item(j: int) -> bool:
        column = table.columns[j]
        is_called_item = not unlikeliness(j)[1]
        return is_called_item or (
            len(column.labels) < len(table) and not np.isin(column.numbers, (0, 1)).all()
        )

    # An alternative's number is only its place where the rows also name it.
    for j in sorted(
        filter(could_be_item, among), key=lambda j: (unlikeliness(j), -len(table.columns[j].labels))
    ):
        if _n_distinct(table.columns[j], of_row) >= (1 - _MAX_SLIPS) * len(table):
            return j
    return None
