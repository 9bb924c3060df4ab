"""Who gave the rows of a table: their counts, their judges and the judges' survey weights."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.io.evidence.counts import count_column, likely_count_column
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.people import likely_weights, named_column, named_columns
from rankmix.io.layouts.checks import check_labels, check_scores
from rankmix.io.notation import cells
from rankmix.io.notation.headings import MAYBE_COUNT, WEIGHT, WRITTEN_JUDGE
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")


class People(NamedTuple):
    counts: Int[np.ndarray, " rows"]
    judges: Shaped[np.ndarray, " rows"] | None
    sample_weight: Float[np.ndarray, " rows"] | None
    covariates: list[int]  # The columns that remain.


def read_people(table: Table, rest: list[int], options: Options, account: Account) -> People:
    """`rest` are the columns that hold no answer."""
    named = named_columns(table, options)
    j = count_column(table, options)
    if j is None and options.counts is None:
        j = likely_count_column(table, rest, options, account)
    covariates = [i for i in rest if i != j and i not in named]
    if options.sample_weight is None:
        _hint_at_weights(table, covariates, options, account)
    return People(
        np.ones(len(table), np.int64) if j is None else _counts(table, j, account),
        _judges(table, options, account),
        _weights(table, options, account),
        covariates,
    )


def whole_numbers(column: Column) -> Float[np.ndarray, " labels"]:
    """Each label as a number, in a column where ``1,234`` can only be a whole one. Other text is NaN."""
    if not column.holds_text:
        return column.numbers
    numbers = (cells.plain_number(cells.without_thousands_marks(text)) for text in column.texts)
    return np.array([np.nan if number is None else number for number in numbers])


def _counts(table: Table, j: int, account: Account) -> Int[np.ndarray, " rows"]:
    column = table.columns[j]
    numbers = whole_numbers(column)
    remedy = "if this is no count, pass counts=False"
    if is_called(column, WEIGHT):
        remedy = f'for a survey weight, pass sample_weight="{column.name}" instead'
    faults = ~cleaning.are_counts(numbers) & (column.tally > 0)
    check_labels(table, {j: faults}, f"is not a whole number of judges; {remedy}")
    account.note(f"The column {column.name!r} counts the judges of each row.")
    return cleaning.whole_counts(numbers[column.codes], len(table))


def _hint_at_weights(table: Table, covariates: list[int], options: Options, account: Account) -> None:
    for j in likely_weights(table, covariates):
        column = table.columns[j]
        could_count = is_called(column, MAYBE_COUNT) and cleaning.are_counts(column.numbers).all()
        otherwise = ""
        if could_count and options.counts is None:
            otherwise = f'if it counts judges, pass counts="{column.name}"; '
        account.doubt(
            f"The column {column.name!r} was kept as a covariate, and weighs nothing; if it is a survey "
            f'weight, pass sample_weight="{column.name}"; {otherwise}if not, pass sample_weight=False.'
        )


def _judges(table: Table, options: Options, account: Account) -> Shaped[np.ndarray, " rows"] | None:
    j = named_column(table, options, "judges")
    if j is None:
        return None
    column = table.columns[j]
    cause = "names no judge; give the row a label of its own, or leave it out"
    check_labels(table, {j: names_nobody(column) & (column.tally > 0)}, cause)
    account.note(f"The column {column.name!r} names the judge of each row.")
    return judge_labels(column)


def names_nobody(column: Column) -> Bool[np.ndarray, " labels"]:
    if not column.holds_text or column.original is not None or column.name == WRITTEN_JUDGE:
        return column.empty
    return np.array([text.lower() in cells.NO_VALUE for text in column.texts])


def judge_labels(column: Column) -> Shaped[np.ndarray, " rows"]:
    """A frame's own labels, or else whole numbers where all are such, so that ``07`` is not ``7``."""
    if column.original is not None:
        return column.original.to_numpy()
    if not column.holds_text:
        return column.labels[column.codes]
    if all(map(_PLAIN_INTEGER.fullmatch, column.texts)):
        return np.array(list(map(int, column.texts)))[column.codes]
    return np.array(column.texts, object)[column.codes]


def _weights(table: Table, options: Options, account: Account) -> Float[np.ndarray, " rows"] | None:
    j = named_column(table, options, "sample_weight")
    if j is None:
        return None
    column = table.columns[j]
    numbers = column.numbers
    faults = ~(np.isfinite(numbers) & (numbers >= 0)) & (column.tally > 0)
    check_labels(table, {j: faults}, "is not a weight, which is a number from 0 up; 0 leaves a judge out")
    check_scores(table, [j])
    if not numbers[column.codes].any():
        raise DataError("every weight is 0", column=column.name)
    account.note(f"The column {column.name!r} holds the judges' survey weights.")
    return numbers[column.codes]
