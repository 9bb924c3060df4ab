"""From a table's questions to Rankings: counts, covariates, and errors in the file's own row numbers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.candidates import ordering_column as ordering_cells
from rankmix.io.candidates import place_columns as orderings
from rankmix.io.candidates import rank_columns as rank_search
from rankmix.io.candidates import rewrites, search
from rankmix.io.evidence import rankings as rank_blocks
from rankmix.io.layouts import long_form, ranks
from rankmix.io.notation import cells
from rankmix.io.tables import building as grids
from rankmix.io.values.options import Account, Options, listed
from rankmix.io.values.question import Answers, Question
from rankmix.io.values.table import CellError, Table

_READERS = {
    "ranks": ranks.read_ranks,
    "scores": ranks.read_scores,
    "places": orderings.read_places,
    "cell": ordering_cells.read_cells,
}


class Reading(NamedTuple):
    """Everything that was read for one question."""

    answers: Answers
    counts: np.ndarray
    covariates: pd.DataFrame | None
    account: Account


class Survey(NamedTuple):
    """A table with the questions found in it, and the options as they then stand."""

    table: Table
    questions: list[Question]
    options: Options


def survey_of(table: Table, options: Options) -> Survey:
    if options.layout is None and options.columns is None and search.looks_transposed(table):
        table.account.doubt(
            'Each column is a ranking, and was read as a judge; to confirm, pass layout="transposed".'
        )
        options = replace(options, layout="transposed")
    if options.layout == "transposed":
        layout = "ranks" if orderings.holds_numbers(table.columns[1:]) else "orderings"
        layout = layout if options.higher_is_better is None else "scores"
        table, options = grids.transposed(table), replace(options, layout=layout)
        options = replace(options, columns=options.columns or table.names(range(1, len(table.columns))))
    if options.layout is None and options.higher_is_better is not None:
        options = replace(options, layout="scores")
    if options.layout in ("ranks", "orderings"):
        options.refuse(options.layout, "higher_is_better")
    table = rewrites.rewritten(table, options)
    return Survey(table, search.find_questions(table, options, _count_column(table, options)), options)


def _count_column(table: Table, options: Options) -> int | None:
    """The column that `counts` names, or that is plainly called a count."""
    if options.counts is False:
        return None
    if options.counts is not None:
        if (j := table.find(options.counts)) is None:
            known = listed(table.names(range(len(table.columns))), 20)
            raise DataError(f"there is no such column of counts among {known}", column=options.counts)
        return j
    named = [j for j, column in enumerate(table.columns) if cells.COUNT.fullmatch(column.words)]
    named = [j for j in named if table.columns[j].name not in (options.columns or ())]
    named = [j for j in named if not _completes_ranking(table, j)]
    if len(named) > 1:
        raise DataError(f"{listed(table.names(named))} could each be the count; name one in counts")
    return named[0] if named else None


def _completes_ranking(table: Table, j: int) -> bool:
    """Whether "count" is an item, as shown by its filling the place that each row's other items leave."""
    numeric = [i for i, column in enumerate(table.sample.columns) if orderings.holds_numbers([column])]
    if len(table) < 5 or len(numeric) < 3 or j not in numeric:
        return False
    values = rank_search.sample_ranks(table, numeric)
    return bool(values.all() and rank_blocks.evidence(values).perfect == 1)


def _likely_count_column(table: Table, rest: Sequence[int], account: Account) -> int | None:
    """A column such as ``n`` or ``weight`` is a count only in a table without other covariates."""
    numeric = [j for j in rest if np.isfinite(table.sample.columns[j].numbers).all()]
    named = [j for j in numeric if cells.MAYBE_COUNT.fullmatch(table.columns[j].words)]
    others = [j for j in rest if j not in named and table.columns[j].name != "row"]
    if (
        len(named) == 1
        and not others
        and (np.nan_to_num(table.columns[named[0]].numbers, posinf=0) % 1 == 0).all()
    ):
        return named[0]
    for j in named if table.has_header else numeric[:1]:
        name = table.columns[j].name
        account.doubt(
            f'The column {name!r} was kept as a covariate; if it counts judges, pass counts="{name}".'
        )
    return None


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
    ranks.check_labels(
        table, {j: bad}, "is not a whole number of judges; if this is no count, pass counts=False"
    )
    account.note(f"The column {column.name!r} counts the judges of each row.")
    return cleaning.whole_counts(numbers[column.codes], len(table)), [i for i in rest if i != j]


@contextmanager
def _numbered_as_in(table: Table) -> Iterator[None]:
    """Turn the positions in errors from the shared code into the row numbers of the file."""
    try:
        yield
    except DataError as error:
        if error.row is None or isinstance(error, CellError):
            raise
        raise DataError(error.cause, row=int(table.row_numbers[error.row - 1]), column=error.column) from None


def read_question(survey: Survey, question: Question, others: Sequence[Question] = ()) -> Reading:
    """Read one question. The columns of the `others` that are read beside it are no covariates."""
    table, _, options = survey
    question, account = search.settled(table, question, options), Account()
    if question.form == "long":
        judged, judges = long_form.judge_table(table, question, account)
        counts, rest = _counts(judged, list(range(len(judged.columns))), options, account)
        with _numbered_as_in(judged):
            answers = long_form.read_long(table, question, judges, options, counts, account)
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
            ranks.read_ranks(table, question, options, counts, Account())
    except DataError as error:
        raise DataError(f"{error.cause}; {remedy}", row=error.row, column=error.column) from None
    raise DataError(
        f'the rows do not run 1, 2, 3; if they are ranks with 1 best, pass layout="ranks"; '
        f"{ranks.SCORES_HINT}; {remedy}"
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
