"""Long form: a row for each judge and item, with a rank or a score."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.item_covariates import ItemCovariates
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules, slots_of_ranks
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.people import named_column
from rankmix.io.layouts.checks import check_labels, check_numbers, check_scores, not_ranks
from rankmix.io.layouts.item_names import has_ballot_words, resolve_items
from rankmix.io.layouts.item_values import from_lines, with_earlier_as_first
from rankmix.io.layouts.ranks import score_sign
from rankmix.io.notation import cells
from rankmix.io.notation.headings import COUNT, RANK, SCORE, WRITTEN_ITEM, WRITTEN_JUDGE
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import RULES, Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_MAX_RANK = 2**30  # Ranks are held in 32 bits.


class Judges(NamedTuple):
    table: Table  # A row per judge, of the columns that say one thing about each.
    of_row: Int[np.ndarray, " rows"]  # The judge of each row of the long table, in order of appearance.
    varying: list[int]  # The long table's columns that vary within a judge, and so describe the items.


def find_judges(table: Table, question: Question, options: Options, account: Account) -> Judges:
    judge_column, *answer_columns = question.columns
    of_row = _judge_of_row(table, judge_column, account)
    person = named_column(table, options, "judges")
    weight = named_column(table, options, "sample_weight")
    if person is not None and person != judge_column:
        # Each person may number their own rankings from 1.
        of_row, _ = pd.factorize(_judge_of_row(table, person, account) * len(table) + of_row)
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(of_row), prepend=-1))
    constant: list[Column] = []
    varying: list[int] = []
    for j, column in enumerate(table.columns):
        if j in answer_columns:
            continue
        if column.name.startswith(WRITTEN_ITEM):
            varying.append(j)
        elif j in (judge_column, person) or np.array_equal(column.codes[first_rows][of_row], column.codes):
            constant.append(column)
        elif j == weight:
            row = int((column.codes[first_rows][of_row] != column.codes).argmax())
            raise table.fault(
                "the weight varies within one judge, and must be the same in all their rows", row, j
            )
        elif is_called(column, COUNT):
            raise DataError("the count varies within one judge", column=column.name)
        else:
            varying.append(j)
    return Judges(replace(table, columns=constant).take(first_rows), of_row, varying)


def _judge_of_row(table: Table, j: int, account: Account) -> Int[np.ndarray, " rows"]:
    column = table.columns[j]
    check_labels(table, {j: column.empty & (column.tally > 0)}, "names no judge")
    codes = column.codes
    if column.holds_text:
        names = [normalize("NFKC", text).removesuffix(".0") for text in column.texts]
        name_of_label, _ = pd.factorize(np.array(names, object))
        codes = name_of_label[codes]
        nameless = [text for text in column.texts if text.lower() in cells.NO_VALUE]
        if nameless and column.name != WRITTEN_JUDGE:
            account.doubt(f"The rows whose {column.name!r} is {nameless[0]!r} were read as one judge's.")
    judges, _ = pd.factorize(codes)
    return judges


def read_long(
    table: Table,
    question: Question,
    judges: Judges,
    options: Options,
    counts: Int[np.ndarray, " judges"],
    account: Account,
) -> tuple[Answers, ItemCovariates | None]:
    judge_of_row = judges.of_row
    if question.rows is not None:
        table = table.take(np.flatnonzero(question.rows))
        judge_of_row = judge_of_row[question.rows]
    judge, item, value = (table.columns[j] for j in question.columns[:3])
    value_column = question.columns[2]
    holds_scores = _holds_scores(table, value_column, options, account)
    account.note(
        f"Layout: long form, with the judge in {judge.name!r}, the item in {item.name!r} and the "
        f"{'score' if holds_scores else 'rank'} in {value.name!r}."
    )
    if holds_scores:
        numbers = value.numbers * score_sign(options, account)
    else:
        numbers = np.where(value.numbers == 0, np.nan, value.numbers)

    # Items are named before the unranked are dropped, so that an item which nobody ranks stays.
    marks = _sorted_marks(judge_of_row, len(counts), item, value, numbers)
    marks, items = resolve_items(marks, item.texts, options, account)
    if not items:
        raise DataError("no row names an item", column=item.name)
    lines = marks.ranks
    item_of_line = np.full(len(table), -1)
    item_of_line[lines] = marks.items
    marks = replace(marks, ranks=numbers[value.codes[lines]])
    marks = marks.keep(~np.isnan(marks.ranks))
    answers = _answers(table, question, marks, items, holds_scores, options, counts, account)

    known = from_lines(table, judges.varying, judge_of_row, item_of_line, items, account)
    if table.kind == "pairs":
        known = with_earlier_as_first(known, answers.rows, items, judge_of_row, item_of_line)
    return answers, known


def _answers(
    table: Table,
    question: Question,
    marks: SparseRows,
    items: tuple[str, ...],
    holds_scores: bool,
    options: Options,
    counts: Int[np.ndarray, " judges"],
    account: Account,
) -> Answers:
    """From each judge's items with their numbers, lowest first."""
    _, item_column, value_column = question.columns[:3]
    item, value = table.columns[item_column], table.columns[value_column]
    is_vote_record = has_ballot_words(item.texts)
    rules = Rules() if is_vote_record else Rules(repeated="error", skipped="keep", overvote="tie")
    rules = rules.changed_by(options)
    if holds_scores:
        options.refuse("scores", "skipped")
        marks = slots_of_ranks(cleaning.close_up(marks))
        return Answers(apply_rules(marks, items, rules, counts, account), items, "subset")
    if is_vote_record or options.given(*RULES):
        marks = slots_of_ranks(replace(marks, ranks=marks.ranks.astype(np.int32)))
        return Answers(
            apply_rules(marks, items, rules, counts, account), items, "top" if is_vote_record else None
        )

    # Plain ranks are true places, and the rules serve only to refuse a repeated item.
    apply_rules(slots_of_ranks(cleaning.close_up(marks)), items, rules, counts, account)
    if options.partial == "subset":
        rows = cleaning.close_up(marks)
    else:
        cause = f'is not a rank of {len(items)} items; pass partial="subset" to keep only the order'
        check_labels(table, {value_column: (value.numbers > len(items)) & (value.tally > 0)}, cause)
        rows = cleaning.stated_places(marks, items)
    return Answers(rows.relabel(np.arange(len(items)), len(items)), items)


def _sorted_marks(
    judge_of_row: Int[np.ndarray, " rows"],
    n_judges: int,
    item: Column,
    value: Column,
    numbers: Float[np.ndarray, " labels"],
) -> SparseRows:
    """Each judge's marks, lowest number first. They point to the labels of `item`, and hold their lines."""
    levels, level_of_label = np.unique(numbers, return_inverse=True)
    order = np.argsort(judge_of_row * len(levels) + level_of_label[value.codes], kind="stable")
    indptr = np.concatenate([[0], np.cumsum(np.bincount(judge_of_row, minlength=n_judges))])
    return SparseRows(indptr, item.codes[order].astype(np.int32), order, len(item.labels))


def _holds_scores(table: Table, j: int, options: Options, account: Account) -> bool:
    """Whether the values are scores or ranks. They are checked as what they are taken for."""
    column = table.columns[j]
    given_as_scores = options.higher_is_better is not None or options.layout == "scores"
    if given_as_scores or is_called(column, SCORE):
        check_scores(table, [j])
        if not given_as_scores:
            account.doubt(
                f"Assumed that a higher {column.name!r} is better; pass higher_is_better to settle it."
            )
        return True
    check_numbers(table, [j], "rank")
    hint = "for scores pass higher_is_better=True or higher_is_better=False"
    check_labels(
        table, {j: not_ranks(column.numbers, _MAX_RANK) & (column.tally > 0)}, f"is not a rank; {hint}"
    )
    if not is_called(column, RANK):
        account.doubt(f"Assumed that {column.name!r} holds ranks, with 1 best; {hint}.")
    return False
