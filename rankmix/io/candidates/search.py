"""The way into this stage: put a table in a plain layout, and list its questions."""

from dataclasses import replace

from rankmix.data.errors import DataError
from rankmix.io.candidates.recognition import last_resort, recognised_questions
from rankmix.io.candidates.requests import requested_questions
from rankmix.io.candidates.rewrites import rewritten
from rankmix.io.candidates.transposed import upright
from rankmix.io.evidence.counts import count_column
from rankmix.io.evidence.people import named_columns
from rankmix.io.values.options import Options
from rankmix.io.values.question import Candidates
from rankmix.io.values.table import Table, Workbook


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
    table, options = upright(table, options)
    if options.layout is None and options.higher_is_better is not None:
        options = replace(options, layout="scores")
    if options.layout in ("ranks", "orderings"):
        options.refuse(options.layout, "higher_is_better")
    table = rewritten(table, options)

    counts = count_column(table, options)
    taken = {counts, *named_columns(table, options)}
    usable = [j for j, column in enumerate(table.columns) if j not in taken and not column.heading.auxiliary]
    if options.columns is not None:
        questions = requested_questions(table, usable, counts, options)
    else:
        questions = recognised_questions(table, usable, options) or [last_resort(table, usable, options)]
    return Candidates(table, questions, options)
