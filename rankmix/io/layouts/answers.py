"""The way into this stage: read each chosen question, with its counts and covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.judges import check_same_within_judges
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.layouts.checks import numbered_as_in
from rankmix.io.layouts.comparisons.reading import read_comparisons
from rankmix.io.layouts.item_values import named_apart, with_written_sides
from rankmix.io.layouts.long_form import find_judges, read_long
from rankmix.io.layouts.ordering_cells import read_cells
from rankmix.io.layouts.people import read_people
from rankmix.io.layouts.places import read_places
from rankmix.io.layouts.ranks import SCORES_HINT, read_ranks, read_scores
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options
from rankmix.io.values.question import Choice, Question
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Int

_READERS = {
    "ranks": read_ranks,
    "scores": read_scores,
    "places": read_places,
    "cell": read_cells,
}
_TRIAL_STATUSES = ("Survey Preview", "Survey Test", "Spam")  # As Qualtrics writes them.


def read_choice(choice: Choice) -> dict[str, Reading]:
    readings = {}
    for name, question in choice.questions.items():
        reading = _of_stated_kind(_read_question(choice, question), choice.table.kind)
        readings[name] = named_apart(with_written_sides(reading))
    return readings


def _of_stated_kind(reading: Reading, kind: str | None) -> Reading:
    if kind is None:
        return reading
    if kind == "pairs" and not np.isin(reading.answers.rows.lengths, (0, 2)).all():
        raise DataError("these are no pairs, since not every answer has two items")
    if kind in ("pairs", "choices"):
        return reading._replace(answers=reading.answers._replace(partial="subset", kind=kind))
    return reading._replace(answers=reading.answers._replace(partial=kind, kind="rankings"))


def _read_question(choice: Choice, question: Question) -> Reading:
    table, options = choice.table, choice.options
    if question.form == "numbers":
        raise _ranks_or_orderings_error(table, question)
    account = Account()
    if question.parts is not None:
        reading = read_comparisons(choice, question, account)
        for doubt in question.doubts:
            account.doubt(doubt)
        _doubt_trial_rows(table, account)
        return reading._replace(account=choice.account + account)
    options.refuse("rankings", "codes")
    of_items = None
    if question.form == "long":
        judges = find_judges(table, question, options, account)
        by_judge = judges.table
        people = read_people(by_judge, list(range(len(by_judge.columns))), options, account)
        with numbered_as_in(by_judge):
            answers, of_items = read_long(table, question, judges, options, people.counts, account)
    else:
        by_judge = table
        # The columns of the questions that are read beside this one are no covariates.
        used = {j for chosen in choice.questions.values() for j in chosen.columns}
        people = read_people(table, [j for j in range(len(table.columns)) if j not in used], options, account)
        if question.form == "unlike ranks":
            raise _unlike_ranks_error(table, question, options, people.counts)
        with numbered_as_in(table):
            answers = _READERS[question.form](table, question, options, people.counts, account)
    if people.judges is not None:
        with numbered_as_in(by_judge):
            check_same_within_judges(people.judges, people.counts, people.sample_weight)
    for doubt in question.doubts:
        account.doubt(doubt)
    _doubt_trial_rows(by_judge, account)
    covariates = by_judge.covariates(people.covariates)
    reading = Reading(
        answers,
        people.counts,
        covariates,
        choice.account + account,
        people.judges,
        people.sample_weight,
        of_items,
    )
    if len(table.empty_records) and len(question.columns) == len(table.columns) and question.form != "long":
        return _with_empty_records(reading, table)
    return reading


def _ranks_or_orderings_error(table: Table, question: Question) -> DataError:
    doubt = f"the numbers in {listed(table.names(question.columns), 3)} could be ranks or orderings"
    if len(question.columns) == 1:
        return DataError(
            f'{doubt}; pass layout="orderings" if they are the '
            "items' numbers, best first, and for ranks give each item a column"
        )
    return DataError(
        f'{doubt}; pass layout="ranks" if each column is an item '
        'and holds its rank, or layout="orderings" if each is a place and holds the number of an item'
    )


def _unlike_ranks_error(
    table: Table, question: Question, options: Options, counts: Int[np.ndarray, " rows"]
) -> DataError:
    """It points to the first cell that is no rank, if there is one."""
    remedy = (
        f"if the ranking is not all of {listed(table.names(question.columns))}, name its columns in columns"
    )
    if options.layout is None:
        remedy += '; for matches or best-worst answers, pass layout="pairs" or layout="choices"'
    try:
        with numbered_as_in(table):
            read_ranks(table, question, options, counts, Account())
    except DataError as error:
        return DataError(f"{error.cause}; {remedy}", row=error.row, column=error.column)
    return DataError(
        f'the rows do not run 1, 2, 3; if they are ranks with 1 best, pass layout="ranks"; '
        f"{SCORES_HINT}; {remedy}"
    )


def _doubt_trial_rows(table: Table, account: Account) -> None:
    j = table.find("Status")
    if j is None or not table.columns[j].holds_text:
        return
    status = table.columns[j]
    if n_trials := int(status.tally[np.isin(status.labels, _TRIAL_STATUSES)].sum()):
        account.doubt(
            f"Kept {counted(n_trials, 'row')} that the column 'Status' calls a preview, a test or spam."
        )


def _with_empty_records(reading: Reading, table: Table) -> Reading:
    """Where blanks mean unranked and nothing else is recorded, a row of blanks is a judge's, and stays."""
    rows = reading.answers.rows
    if not any(column.empty.any() for column in table.columns):
        return reading
    before = np.searchsorted(table.row_numbers, table.empty_records)
    indptr = np.insert(rows.indptr, before, rows.indptr[before])
    answers = reading.answers._replace(rows=SparseRows(indptr, rows.items, rows.ranks, rows.n_items))
    return reading._replace(answers=answers, counts=np.ones(len(indptr) - 1, np.int64))
