"""The questions that a table shows by itself, where `columns` names none."""

from collections.abc import Sequence
from dataclasses import replace

from rankmix.data.errors import DataError
from rankmix.io.candidates.known_columns import question_in
from rankmix.io.candidates.long_columns import long_questions, unnamed_long_questions
from rankmix.io.candidates.ordering_column import cell_question
from rankmix.io.candidates.place_columns import place_questions, unnumbered_places
from rankmix.io.candidates.rank_columns import rank_questions
from rankmix.io.evidence.labels import is_called, labelled_groups
from rankmix.io.evidence.numbers import numeric_columns
from rankmix.io.notation.headings import JUDGE, MAYBE_COUNT, REMARK, TRAIT
from rankmix.io.values.account import listed
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_FORMS = {
    None: ("ranks", "numbers", "places", "cell", "long"),
    "ranks": ("ranks", "numbers"),
    "orderings": ("places", "cell", "numbers"),
    "long": ("long",),
}


def recognised_questions(table: Table, usable: list[int], options: Options) -> list[Question]:
    """Every question in the usable columns that fits the layout, from left to right."""
    layout = options.layout
    long = long_questions(table, usable, options) if layout in (None, "long", "scores") else []
    if layout == "long" and not any(question.sure for question in long):
        # Failing a heading, the last column was taken for the value, and it may be the judge.
        unnamed = unnamed_long_questions(table, usable, options)
        long = unnamed if unnamed and (not long or unnamed[0].columns[0] == usable[-1]) else long
    if layout == "long" or (long and (long[0].sure or layout == "scores")):
        return long
    free = _without_identifiers(table, usable)
    if layout == "scores":
        return _score_questions(table, free, options)

    questions = place_questions(table, free)
    free = sorted(set(free).difference(*(question.columns for question in questions)))
    questions += filter(None, (cell_question(table, j) for j in free))
    questions += rank_questions(table, free)
    if long and not any(question.sure for question in questions):
        return long
    if layout is None and not any(question.sure for question in questions):
        questions = unnamed_long_questions(table, usable, options) or questions
    questions = questions or unnumbered_places(table, free)

    fitting = [question for question in questions if question.form in _FORMS[layout]]
    if layout == "orderings" and not fitting:
        fitting = [replace(question, form="places", doubts=()) for question in questions]
    return sorted(fitting, key=lambda question: min(question.columns))


def last_resort(table: Table, usable: list[int], options: Options) -> Question:
    """With a layout, every column that could belong to it. Without one, the error that helps most."""
    free = _without_identifiers(table, usable)
    plain = [j for j in free if not is_called(table.columns[j], TRAIT, MAYBE_COUNT, REMARK)]
    numeric = numeric_columns(table, plain)
    if options.layout == "orderings" and plain:
        chosen = numeric if 2 * len(numeric) > len(plain) else [j for j in plain if j not in numeric]
    elif options.layout in ("ranks", "scores") and len(numeric) > 1:
        chosen = numeric
    elif options.layout == "long":
        raise DataError(
            "for long form, name the judge, the item and the rank or score in columns, in that order"
        )
    elif len(numeric) > 1:
        return replace(question_in(table, numeric, replace(options, layout="ranks")), form="unlike ranks")
    else:
        raise DataError(
            f"found no ranking among the columns {listed(table.names(range(len(table.columns))))}; name its "
            'columns in columns, with layout="ranks" for a column per item, '
            'or layout="orderings" for item names'
        )
    doubt = f"Guessed that the ranking is in {listed(table.names(chosen))}; to confirm, name them in columns."
    return replace(question_in(table, chosen, options), doubts=(doubt,) if len(chosen) < len(free) else ())


def _without_identifiers(table: Table, usable: Sequence[int]) -> list[int]:
    return [j for j in usable if not _identifies_judge(table, j)]


def _identifies_judge(table: Table, j: int) -> bool:
    """Within the table, a name such as "student" can also be an item's."""
    column = table.columns[j]
    if not is_called(column, JUDGE):
        return False
    at_edge = j in (0, len(table.columns) - 1)
    return "id" in column.words or (at_edge and len(column.labels) == len(table))


def _score_questions(table: Table, free: list[int], options: Options) -> list[Question]:
    """Any numbers can be scores, so only headings that formally name a question group them."""
    questions = []
    for group in labelled_groups(table, numeric_columns(table, free)).values():
        first = table.columns[group[0]]
        if first.heading.question or ":" in first.name:
            questions.append(question_in(table, group, options))
    return questions
