"""The way into this stage: put a table in a plain layout, and list its questions."""

from dataclasses import replace

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.candidates.comparisons.rivals import rankings_instead
from rankmix.io.candidates.comparisons.search import (
    are_long_pairs,
    comparison_questions,
    comparisons_last_resort,
    in_order,
    refuse_incomplete_comparisons,
)
from rankmix.io.candidates.recognition import last_resort, recognised_questions
from rankmix.io.candidates.requests import requested_columns, requested_questions
from rankmix.io.candidates.rewrites import rewritten
from rankmix.io.candidates.transposed import upright
from rankmix.io.candidates.written import as_written
from rankmix.io.evidence.counts import count_column
from rankmix.io.evidence.people import named_columns
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import RULES, Options
from rankmix.io.values.question import Candidates, Question
from rankmix.io.values.table import Heading, Table, Workbook


def find_candidates(parsed: Table | Workbook, options: Options) -> list[Candidates]:
    """The candidates of a table, or of each sheet that has any."""
    if isinstance(parsed, Table):
        return [_in_table(parsed, options)]
    by_sheet = []
    errors = {}
    for name, table in parsed.sheets.items():
        if isinstance(table, DataError):
            errors[name] = table
            continue
        try:
            candidates = _in_table(table, options)
        except DataError as error:
            errors[name] = error
        else:
            others = [other for other in parsed.sheets if other != name]
            by_sheet.append(candidates._replace(sheet=name, other_sheets=others))
    if not by_sheet:
        longest, fault = next(iter(errors.items()))
        raise DataError(f"sheet {longest!r}: {fault.cause}", row=fault.row, column=fault.column)
    return by_sheet


def _in_table(table: Table, options: Options) -> Candidates:
    table, options = as_written(table, options)
    comparisons = _comparisons(table, options)
    if not comparisons and options.layout is None and (bare := _without_group_names(table)):
        found = _comparisons(bare, options) if options.columns is None else []
        if found and found[0].form == "pairs" and found[0].sure:
            return _rankings_instead(table, found, options) or Candidates(bare, found, options)
    if not comparisons:
        if options.layout == "pairs":  # All that is left is long form, with two rows to a match.
            return _rankings(replace(table, kind="pairs"), replace(options, layout="long"))
        return _rankings(table, options)
    is_open = options.layout is None and options.codes is None
    instead = _rankings_instead(table, comparisons, options) if is_open else None
    return instead or Candidates(table, comparisons, options)


def _without_group_names(table: Table) -> Table | None:
    """The table under the lower of two header rows, if that tells its columns apart."""
    names = [column.heading.item or column.name for column in table.columns]
    if names == table.names(range(len(names))) or len(set(names)) < len(names):
        return None
    columns = [
        replace(column, heading=Heading(name)) for column, name in zip(table.columns, names, strict=True)
    ]
    return replace(table, columns=columns)


def _free_columns(table: Table, options: Options) -> list[int]:
    named = named_columns(table, options)
    return [j for j, column in enumerate(table.columns) if j not in named and not column.heading.auxiliary]


def _comparisons(table: Table, options: Options) -> list[Question]:
    """The pairs or choices. With their layout, finding none is an error, unless pairs are in long form."""
    is_asked = options.layout in ("pairs", "choices")
    if options.layout is not None and not is_asked:
        return []
    free = _free_columns(table, options)
    if options.columns is None:
        questions = comparison_questions(table, free, options)
        return questions or (comparisons_last_resort(table, free, options) if is_asked else [])

    chosen = requested_columns(table, options.columns)
    if chosen is None:
        by_name = {folded(question.name): question for question in comparison_questions(table, free, options)}
        if all(folded(name) in by_name for name in options.columns):
            return [replace(by_name[folded(name)], joint=True) for name in options.columns]
        if is_asked:
            raise DataError(
                f"not all of {listed(options.columns)} are among the columns {table.listed_columns()}"
            )
        return []
    if is_asked and len(set(chosen)) < len(chosen):
        raise DataError("columns names one column twice")
    questions = comparison_questions(table, chosen, options)
    if set(chosen) <= {j for question in questions for j in question.columns}:
        return questions
    if not is_asked or are_long_pairs(table, chosen, options):
        return []
    return [in_order(table, chosen, options)]


def _rankings_instead(table: Table, comparisons: list[Question], options: Options) -> Candidates | None:
    first = comparisons[0]
    if (
        first.form == "pairs"
        and len(first.columns) == 2
        and (options.partial == "top" or options.given(*RULES))
    ):
        return _rankings(table, options)  # A winner and a loser are then two places of a ballot.
    n_compared = len({j for question in comparisons for j in question.columns})
    is_all = n_compared == len(table.columns) and first.form != "attributes"  # An attribute may hold ranks.
    if options.columns is not None or is_all or first.form == "matrix":
        return None
    try:
        rankings = _rankings(replace(table, account=table.account + Account()), options)
    except DataError:
        return None
    return rankings_instead(table, comparisons, rankings)


def _rankings(table: Table, options: Options) -> Candidates:
    table, options = upright(table, options)
    is_guessed = options.layout is None and options.higher_is_better is None
    if options.layout is None and options.higher_is_better is not None:
        options = replace(options, layout="scores")
    if options.layout in ("ranks", "orderings"):
        options.refuse(options.layout, "higher_is_better")
    table = rewritten(table, options)

    counts = count_column(table, options)
    usable = [j for j in _free_columns(table, options) if j != counts]
    if options.columns is not None:
        return Candidates(table, requested_questions(table, usable, counts, options), options)
    questions = recognised_questions(table, usable, options)
    if is_guessed:
        refuse_incomplete_comparisons(table, usable, questions, options)
    return Candidates(table, questions or [last_resort(table, usable, options)], options)
