"""Read a question's answers, with their counts and covariates."""

from collections.abc import Sequence

import numpy as np

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.choice import settled
from rankmix.io.evidence.counts import _count_column, _likely_count_column
from rankmix.io.layouts.checks import _numbered_as_in, check_labels
from rankmix.io.layouts.long_form import judge_table, read_long
from rankmix.io.layouts.ordering_cells import read_cells
from rankmix.io.layouts.places import read_places
from rankmix.io.layouts.ranks import SCORES_HINT, read_ranks, read_scores
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question, Survey
from rankmix.io.values.table import Table

_READERS = {
    "ranks": read_ranks,
    "scores": read_scores,
    "places": read_places,
    "cell": read_cells,
}


def _counts(
    table: Table, rest: list[int], options: Options, account: Account
) -> tuple[np.ndarray, list[int]]:
    """The counts, and the columns that remain."""
    j = _count_column(table, options)
    if j is None and options.counts is None:
        j = _likely_count_column(table, rest, account)
    if j is None:
        return np.ones(len(table), np.int64), rest
    column = table.columns[j]
    numbers = column.numbers.copy()
    if column.labels.dtype == object:
        for i, text in enumerate(column.texts):
            plain = cells.without_thousands_marks(text)
            numbers[i] = np.nan if (number := cells.plain_number(plain)) is None else number
    bad = ~((numbers >= 0) & (numbers <= 2**53) & (np.floor(numbers) == numbers)) & (column.tally > 0)
    check_labels(table, {j: bad}, "is not a whole number of judges; if this is no count, pass counts=False")
    account.note(f"The column {column.name!r} counts the judges of each row.")
    return cleaning.whole_counts(numbers[column.codes], len(table)), [i for i in rest if i != j]


def read_question(survey: Survey, question: Question, others: Sequence[Question] = ()) -> Reading:
    """Read one question. The columns of the `others` that are read beside it are no covariates."""
    table, _, options = survey
    question, account = settled(table, question, options), Account()
    if question.form == "long":
        judged, judges = judge_table(table, question, account)
        counts, rest = _counts(judged, list(range(len(judged.columns))), options, account)
        with _numbered_as_in(judged):
            answers = read_long(table, question, judges, options, counts, account)
    else:
        used = set(question.columns).union(*(other.columns for other in others))
        judged = table
        counts, rest = _counts(
            table, [j for j in range(len(table.columns)) if j not in used], options, account
        )
        if question.form == "unlike ranks":
            _refuse_unlike_ranks(table, question, options, counts)
        with _numbered_as_in(table):
            answers = _READERS[question.form](table, question, options, counts, account)
    for doubt in question.doubts:
        account.doubt(doubt)
    _note_previews(judged, account)
    reading = Reading(answers, counts, judged.covariates(rest), table.account + account)
    if len(table.empty_records) and len(question.columns) == len(table.columns) and question.form != "long":
        return _with_empty_records(reading, table)
    return reading


def _refuse_unlike_ranks(table: Table, question: Question, options: Options, counts: np.ndarray) -> None:
    """Point to the first cell that is no rank, if there is one."""
    remedy = (
        f"if the ranking is not all of {listed(table.names(question.columns))}, name its columns in columns"
    )
    try:
        with _numbered_as_in(table):
            read_ranks(table, question, options, counts, Account())
    except DataError as error:
        raise DataError(f"{error.cause}; {remedy}", row=error.row, column=error.column) from None
    raise DataError(
        f'the rows do not run 1, 2, 3; if they are ranks with 1 best, pass layout="ranks"; '
        f"{SCORES_HINT}; {remedy}"
    )


def _note_previews(table: Table, account: Account) -> None:
    j = table.find("Status")
    if j is not None and table.columns[j].labels.dtype == object:
        trials = np.isin(table.columns[j].labels, ("Survey Preview", "Survey Test", "Spam"))
        if rows := int(table.columns[j].tally[trials].sum()):
            account.doubt(
                f"Kept {counted(rows, 'row')} that the column 'Status' calls a preview, a test or spam."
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
