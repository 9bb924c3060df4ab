"""Read pairs or choices, and give their rows the judges, counts and covariates of the table's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.judges import check_same_within_judges
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.people import likely_judges, named_columns
from rankmix.io.evidence.sets import numbers_offers, set_of_row
from rankmix.io.layouts.checks import numbered_as_in
from rankmix.io.layouts.comparisons.attributes import read_alternatives
from rankmix.io.layouts.comparisons.items import doubt_rows
from rankmix.io.layouts.comparisons.marks import read_grids, read_sets
from rankmix.io.layouts.comparisons.matrix import read_matrix
from rankmix.io.layouts.comparisons.pairs import read_pairs, written_attributes
from rankmix.io.layouts.comparisons.picks import read_picked
from rankmix.io.layouts.item_values import from_lines, with_earlier_as_first
from rankmix.io.layouts.people import People, judge_labels, names_nobody, read_people
from rankmix.io.notation.headings import (
    COUNT,
    IDENTIFIER,
    JUDGE,
    LIKELY_PERSON,
    MAYBE_PERSON,
    WRITTEN_ITEM,
    WRITTEN_JUDGE,
)
from rankmix.io.values.account import Account
from rankmix.io.values.answers import Reading
from rankmix.io.values.comparisons import Compared, Sets
from rankmix.io.values.options import RULES, Options
from rankmix.io.values.question import Choice, Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Int, Shaped

READERS: dict[str, Callable[[Table, Any, Options, Account], Compared]] = {
    "pairs": read_pairs,
    "matrix": read_matrix,
    "picks": read_picked,
    "grid": read_grids,
    "sets": read_sets,
    "attributes": read_alternatives,
}
_FOUND = "The column {name!r} names the judge of each row; if it does not, pass judges=False."
_N_OUTCOMES = 3  # A column called resp with no more labels may hold responses, and not respondents.


def read_comparisons(choice: Choice, question: Question, account: Account) -> Reading:
    table, options = choice.table, choice.options
    options.refuse("pairs and choices", *RULES)
    if options.partial == "top":
        raise ValueError('partial="top" does not apply to pairs and choices, which rank only the items shown')
    compared = READERS[question.form](table, question.parts, options, account)
    if options.layout == "pairs":
        compared = _as_pairs(table, compared, account)
    used = {j for chosen in choice.questions.values() for j in chosen.columns}
    if question.form == "pairs":
        used |= {j for own in written_attributes(table).values() for j in own if j is not None}
    if question.form == "matrix":
        for name in ("counts", "judges", "sample_weight"):
            if getattr(options, name):
                options.refuse("a matrix of wins", name)
        assert compared.times is not None
        return Reading(compared.answers, compared.times, None, account)

    rest = [j for j in range(len(table.columns)) if j not in used]
    if isinstance(question.parts, Sets):
        rest, varying = _same_within_sets(table, question.parts, compared, options)
        compared = _with_attributes(table, question.parts, varying, compared, options, account)
    # From here on the table has one row for each of its rows that gave an answer, and no answers.
    of_row, sources = pd.factorize(compared.sources)
    table = replace(table, columns=[table.columns[j] for j in rest])
    table = table if len(sources) == len(table) else table.take(sources)

    # A count beside tallies is their total.
    counts = False if compared.times is not None and options.counts is None else options.counts
    has_tasks = question.form in ("picks", "grid") and len(question.parts) > 1
    judge = _found_judge(table, question, has_tasks, account) if options.judges is None else None
    others = [j for j in range(len(rest)) if j != judge]
    people = read_people(table, others, replace(options, counts=counts, columns=None), account)
    if judge is not None:
        people = people._replace(judges=_labels(table, judge, account))
    elif has_tasks and options.judges is None:
        people = people._replace(judges=np.arange(len(table)) + 1)
    counts_people = (has_tasks and judge is None) or options.judges == WRITTEN_JUDGE or bool(options.counts)
    return _reading(table, compared, of_row, people, counts_people, account)


def _as_pairs(table: Table, compared: Compared, account: Account) -> Compared:
    lengths = compared.answers.rows.lengths
    doubt_rows(table, compared.sources, lengths == 0, "Neither side is picked in {rows} ({where}).", account)
    if (lengths > 2).any():
        row = compared.sources[(lengths > 2).argmax()]
        cause = 'more than two items are shown here; pass layout="choices"'
        raise DataError(cause, row=int(table.row_numbers[row]))
    return compared._replace(answers=compared.answers._replace(kind="pairs"))


def _same_within_sets(
    table: Table, sets: Sets, compared: Compared, options: Options
) -> tuple[list[int], list[int]]:
    """The columns of long form that say one thing about each set, and those that vary within one."""
    first_row = compared.sources[set_of_row(table, sets.keys)]
    kept, varying = [], []
    for j, column in enumerate(table.columns):
        is_written_number = table.kind is not None and j == sets.keys[-1]  # It only counts the rows.
        if j == sets.item or j in sets.marks or is_written_number:
            continue
        differs = column.codes[first_row] != column.codes
        if column.name.startswith(WRITTEN_ITEM):
            varying.append(j)
        elif j in sets.keys or not differs.any():
            kept.append(j)
        elif j in named_columns(table, options) or column.name == options.counts or is_called(column, COUNT):
            raise table.fault("this must be the same in all the rows of one set", int(differs.argmax()), j)
        else:
            varying.append(j)
    return kept, varying


def _with_attributes(
    table: Table, sets: Sets, varying: list[int], compared: Compared, options: Options, account: Account
) -> Compared:
    """Where the offers are also numbered, the column read as the item is an attribute too, as a brand is."""
    assert compared.item_of_line is not None
    answers = compared.answers
    of_row = set_of_row(table, sets.keys)
    could_be_attribute = table.kind is None and len(varying) > 1
    if could_be_attribute and sets.item is not None and table.columns[sets.item].words != "item":
        are_numbered = any(numbers_offers(table.columns[j], of_row) for j in varying)
        varying = sorted([*varying, sets.item]) if are_numbered else varying
    lines = (of_row, compared.item_of_line)
    known = from_lines(table, varying, *lines, answers.items, account)
    if options.layout == "pairs":
        known = with_earlier_as_first(known, answers.rows, answers.items, *lines)
    return compared._replace(item_covariates=known)


def _found_judge(table: Table, question: Question, has_tasks: bool, account: Account) -> int | None:
    """A column that is called the judge, and repeats. Among pairs a bare ``id`` is often the pair's."""
    everything = range(len(table.columns))
    called = likely_judges(table, everything)
    if not called and (has_tasks or question.form != "pairs"):
        kind = JUDGE if has_tasks else IDENTIFIER
        called = [j for j in everything if is_called(table.columns[j], kind)]
    n_labels = {j: _n_people(table.columns[j]) for j in called}
    fitting = [j for j in called if _repeats(table.columns[j]) or (has_tasks and n_labels[j] == len(table))]
    if not fitting:
        return None if called or has_tasks else _judge_under_vague_heading(table, account)
    name, *others = table.names(fitting)
    account.note(_FOUND.format(name=name))
    if len({n_labels[j] for j in fitting}) > 1:
        account.doubt(
            f'The judge was read from {name!r}, and could be {others[0]!r}; to confirm, pass judges="{name}".'
        )
    return fitting[0]


def _n_people(column: Column) -> int:
    return int((~names_nobody(column)).sum())


def _repeats(column: Column) -> bool:
    return bool(1 < _n_people(column) < column.tally[~names_nobody(column)].sum())


def _judge_under_vague_heading(table: Table, account: Account) -> int | None:
    """The judge, or else a warning about a column that could be."""
    called = [
        j
        for kind in (LIKELY_PERSON, MAYBE_PERSON)
        for j, column in enumerate(table.columns)
        if is_called(column, kind) and _repeats(column)
    ]
    for j in called:
        column = table.columns[j]
        could_be_answers = column.words == "resp" and _n_people(column) <= _N_OUTCOMES
        if is_called(column, LIKELY_PERSON) and not could_be_answers:
            account.note(_FOUND.format(name=column.name))
            return j
    for name in table.names(called[:1]):
        account.doubt(
            f"The column {name!r} repeats, and was kept as a covariate; if it says who gave each row, "
            f'pass judges="{name}"; if not, pass judges=False.'
        )
    return None


def _labels(table: Table, j: int, account: Account) -> Shaped[np.ndarray, " rows"]:
    column = table.columns[j]
    labels = judge_labels(column)
    anonymous = names_nobody(column)[column.codes]
    if anonymous.any():
        sentence = f"Gave each of {{rows}} without a {column.name!r} a judge of its own ({{where}})."
        doubt_rows(table, None, anonymous, sentence, account)
        labels = np.array(column.texts, object)[column.codes]
        labels[anonymous] = [f"row {number}" for number in table.row_numbers[anonymous]]
    return labels


def _reading(
    table: Table,
    compared: Compared,
    of_row: Int[np.ndarray, " rows"],
    people: People,
    counts_people: bool,
    account: Account,
) -> Reading:
    """Counts are identical judges, so what one judge said several times becomes several rows.

    With `counts_people`, the table's own counts are of judges wherever each judge has just one.
    """
    answers, known = compared.answers, compared.item_covariates
    counts = people.counts[of_row]
    times = np.ones_like(counts) if compared.times is None else compared.times
    if people.judges is None:
        counts = counts * times
    else:
        if (
            not counts_people
            or pd.Series(people.counts).groupby(people.judges, sort=False).nunique().max() > 1
        ):
            times, counts = times * counts, np.ones_like(counts)
        if (times != 1).any():
            limits.check_table(int(times.sum()), len(table.columns) + 2)
            account.note("What one judge answered several times was repeated in as many rows.")
            repeated = np.arange(len(times)).repeat(times)
            answers = answers._replace(rows=answers.rows.take(repeated))
            known = None if known is None else known.take(repeated)
            of_row, counts = of_row[repeated], counts[repeated]
        if people.sample_weight is not None:
            with numbered_as_in(table):
                check_same_within_judges(people.judges, np.ones(len(table), int), people.sample_weight)
    covariates = table.covariates(people.covariates)
    if covariates is not None and not np.array_equal(of_row, np.arange(len(table))):
        covariates = covariates.iloc[of_row]
    judges = None if people.judges is None else people.judges[of_row]
    weights = None if people.sample_weight is None else people.sample_weight[of_row]
    return Reading(answers, counts, covariates, account, judges, weights, known)
