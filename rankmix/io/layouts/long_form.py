"""Long form: a row for each judge and item, with a rank or a score."""

from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules, slots_of_ranks
from rankmix.io.layouts.checks import check_labels, check_numbers, check_scores, not_ranks
from rankmix.io.layouts.item_names import has_ballot_words, resolve
from rankmix.io.layouts.ranks import direction
from rankmix.io.notation import cells
from rankmix.io.notation.headings import _RANK, _SCORE, COUNT
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import RULES, Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table


def judges_of(table: Table, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Each row's judge, numbered in order of appearance, and the first row of each judge."""
    column = table.columns[question.columns[0]]
    check_labels(table, {question.columns[0]: column.empty & (column.tally > 0)}, "names no judge")
    codes = column.codes
    if column.labels.dtype == object:
        codes = pd.factorize(
            np.array([normalize("NFKC", text).removesuffix(".0") for text in column.texts], object)
        )[0][codes]
    judges = pd.factorize(codes)[0]
    return judges, np.flatnonzero(np.diff(np.maximum.accumulate(judges), prepend=-1))


def judge_table(table: Table, question: Question, account: Account) -> tuple[Table, np.ndarray]:
    """A table with a row per judge, of the columns that say one thing about each, and each row's judge."""
    judges, first = judges_of(table, question)
    judge = table.columns[question.columns[0]]
    if judge.labels.dtype == object and (nameless := [t for t in judge.texts if t.lower() in cells.NO_VALUE]):
        account.doubt(f"The rows whose {judge.name!r} is {nameless[0]!r} were read as one judge's.")
    kept: list[Column] = []
    varying: list[Column] = []
    for j, column in enumerate(table.columns):
        if j not in question.columns[1:]:
            constant = j == question.columns[0] or np.array_equal(column.codes[first][judges], column.codes)
            (kept if constant else varying).append(column)
    for column in varying:
        if COUNT.fullmatch(column.words):
            raise DataError("the count varies within one judge", column=column.name)
    if varying:
        account.note(f"Not kept, because they vary within a judge: {listed(c.name for c in varying)}.")
    return replace(table, columns=kept).take(first), judges


def read_long(
    table: Table,
    question: Question,
    judges: np.ndarray,
    options: Options,
    counts: np.ndarray,
    account: Account,
) -> Answers:
    if question.rows is not None:
        table, judges = table.take(np.flatnonzero(question.rows)), judges[question.rows]
    judge, item, value = (table.columns[j] for j in question.columns[:3])
    scores = _holds_scores(table, question.columns[2], options, account)
    account.note(
        f"Layout: long form, with the judge in {judge.name!r}, the item in {item.name!r} and the "
        f"{'score' if scores else 'rank'} in {value.name!r}."
    )
    numbers = (
        value.numbers * direction(options, account)
        if scores
        else np.where(value.numbers == 0, np.nan, value.numbers)
    )
    levels, level_of = np.unique(numbers, return_inverse=True)
    order = np.argsort(judges * len(levels) + level_of[value.codes], kind="stable")
    indptr = np.concatenate([[0], np.cumsum(np.bincount(judges, minlength=len(counts)))])
    # Items are named before the unranked are dropped, so that an item which nobody ranks stays.
    marks = SparseRows(
        indptr, item.codes[order].astype(np.int32), numbers[value.codes][order], len(item.labels)
    )
    marks, items = resolve(marks, item.texts, options, account)
    if not items:
        raise DataError("no row names an item", column=item.name)
    marks = marks.keep(~np.isnan(marks.ranks))

    ballots = has_ballot_words(item.texts)
    rules = (Rules() if ballots else Rules("error", "keep", "tie")).changed_by(options)
    if scores:
        options.refuse("scores", "skipped")
        marks = slots_of_ranks(cleaning.close_up(marks))
    elif ballots or options.given(*RULES):
        marks = slots_of_ranks(replace(marks, ranks=marks.ranks.astype(np.int32)))
    else:
        apply_rules(slots_of_ranks(cleaning.close_up(marks)), items, rules, counts, account)
        if options.partial != "subset":
            faults = {question.columns[2]: (numbers > len(items)) & (value.tally > 0)}
            cause = f'is not a rank of {len(items)} items; pass partial="subset" to keep only the order'
            check_labels(table, faults, cause)
        rows = (
            cleaning.close_up(marks) if options.partial == "subset" else cleaning.stated_places(marks, items)
        )
        return Answers(rows.relabel(np.arange(len(items)), len(items)), items)
    partial = "subset" if scores else "top" if ballots else None
    return Answers(apply_rules(marks, items, rules, counts, account), items, partial)


def _holds_scores(table: Table, j: int, options: Options, account: Account) -> bool:
    column = table.columns[j]
    if options.higher_is_better is not None or options.layout == "scores" or _SCORE.fullmatch(column.words):
        check_scores(table, [j])
        if options.higher_is_better is None and options.layout != "scores":
            account.doubt(
                f"Assumed that a higher {column.name!r} is better; pass higher_is_better to settle it."
            )
        return True
    check_numbers(table, [j], "rank")
    hint = "for scores pass higher_is_better=True or higher_is_better=False"
    check_labels(table, {j: not_ranks(column.numbers, 2**30) & (column.tally > 0)}, f"is not a rank; {hint}")
    if not _RANK.fullmatch(column.words):
        account.doubt(f"Assumed that {column.name!r} holds ranks, with 1 best; {hint}.")
    return False
