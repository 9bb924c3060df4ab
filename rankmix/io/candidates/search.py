"""Find a table's ranking questions, or take them from the options."""

import fnmatch
from collections.abc import Sequence
from dataclasses import replace

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.candidates.long_columns import by_contest, long_questions
from rankmix.io.candidates.ordering_column import cell_question
from rankmix.io.candidates.place_columns import in_place_order, place_questions, unnumbered_places
from rankmix.io.candidates.rank_columns import rank_questions
from rankmix.io.candidates.rewrites import rewritten
from rankmix.io.candidates.transposed import looks_transposed, transposed
from rankmix.io.evidence.counts import _count_column
from rankmix.io.evidence.labels import labelled_groups, named
from rankmix.io.evidence.numbers import holds_numbers, sample_ranks
from rankmix.io.evidence.rankings import evidence, is_ranking
from rankmix.io.notation.headings import JUDGE, MAYBE_COUNT, REMARK, TRAIT
from rankmix.io.values.account import listed, short
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question, Survey
from rankmix.io.values.table import Table

_FORMS = {
    None: ("ranks", "numbers", "places", "cell", "long"),
    "ranks": ("ranks", "numbers"),
    "orderings": ("places", "cell", "numbers"),
    "long": ("long",),
}


def survey_of(table: Table, options: Options) -> Survey:
    if options.layout is None and options.columns is None and looks_transposed(table):
        table.account.doubt(
            'Each column is a ranking, and was read as a judge; to confirm, pass layout="transposed".'
        )
        options = replace(options, layout="transposed")
    if options.layout == "transposed":
        layout = "ranks" if holds_numbers(table.columns[1:]) else "orderings"
        layout = layout if options.higher_is_better is None else "scores"
        table, options = transposed(table), replace(options, layout=layout)
        options = replace(options, columns=options.columns or table.names(range(1, len(table.columns))))
    if options.layout is None and options.higher_is_better is not None:
        options = replace(options, layout="scores")
    if options.layout in ("ranks", "orderings"):
        options.refuse(options.layout, "higher_is_better")
    table = rewritten(table, options)
    return Survey(table, find_questions(table, options, _count_column(table, options)), options)


def find_questions(table: Table, options: Options, count_column: int | None) -> list[Question]:
    """The questions that the options choose, or else those that the table most surely holds."""
    if options.columns is not None:
        return _chosen(table, options, count_column)
    usable = _usable(table, count_column)
    found = _found(table, usable, options)
    best = [question for question in found if question.sure]
    best = (
        best
        or [question for question in found if (question.form, len(question.columns)) != ("ranks", 2)]
        or found
    )
    if len(best) < len(found):
        others = listed(question.name for question in found if not question.sure)
        table.account.note(f"Less like a ranking, and kept as covariates: {others}.")
    return best or [_unrecognised(table, usable, options)]


def _usable(table: Table, count_column: int | None) -> list[int]:
    return [j for j, column in enumerate(table.columns) if j != count_column and not column.heading.auxiliary]


def _free(table: Table, usable: Sequence[int]) -> list[int]:
    """Without the columns that identify a judge. Within the table, such a name can also be an item's."""

    def identifies(j: int) -> bool:
        column = table.columns[j]
        at_edge = j in (0, len(table.columns) - 1) or "id" in column.words
        return (
            at_edge
            and bool(JUDGE.fullmatch(column.words))
            and ("id" in column.words or len(column.labels) == len(table))
        )

    return [j for j in usable if not identifies(j)]


def _found(table: Table, usable: list[int], options: Options) -> list[Question]:
    layout, free = options.layout, _free(table, usable)
    long = long_questions(table, usable, options) if layout in (None, "long", "scores") else []
    if layout == "long" or (long and (long[0].sure or layout == "scores")):
        return long
    if layout == "scores":
        numeric = [j for j in free if holds_numbers([table.sample.columns[j]])]
        groups = labelled_groups(table, numeric).values()
        formal = [
            group
            for group in groups
            if table.columns[group[0]].heading.question or ":" in table.columns[group[0]].name
        ]
        return [_of_columns(table, group, options) for group in formal]
    questions = place_questions(table, free)
    free = sorted(set(free).difference(*(question.columns for question in questions)))
    questions += filter(None, (cell_question(table, j) for j in free))
    questions += rank_questions(table, free)
    if long and not any(question.sure for question in questions):
        return long
    questions = questions or unnumbered_places(table, free)
    fitting = [question for question in questions if question.form in _FORMS[layout]]
    if layout == "orderings" and not fitting:
        fitting = [replace(question, form="places", doubts=()) for question in questions]
    return sorted(fitting, key=lambda question: min(question.columns))


def _unrecognised(table: Table, usable: list[int], options: Options) -> Question:
    """With a layout, every column that could belong to it. Without one, the error that helps most."""
    known = (TRAIT, MAYBE_COUNT, REMARK)
    plain = [
        j for j in _free(table, usable) if not any(kind.fullmatch(table.columns[j].words) for kind in known)
    ]
    numeric = [j for j in plain if holds_numbers([table.sample.columns[j]])]
    if options.layout == "orderings" and plain:
        chosen = numeric if 2 * len(numeric) > len(plain) else [j for j in plain if j not in numeric]
    elif options.layout in ("ranks", "scores") and len(numeric) > 1:
        chosen = numeric
    elif options.layout == "long":
        raise DataError(
            "for long form, name the judge, the item and the rank or score in columns, in that order"
        )
    elif len(numeric) > 1:
        return replace(_of_columns(table, numeric, replace(options, layout="ranks")), form="unlike ranks")
    else:
        raise DataError(
            f"found no ranking among the columns {listed(table.names(range(len(table.columns))))}; name its "
            'columns in columns, with layout="ranks" for a column per item, '
            'or layout="orderings" for item names'
        )
    doubt = f"Guessed that the ranking is in {listed(table.names(chosen))}; to confirm, name them in columns."
    return replace(
        _of_columns(table, chosen, options), doubts=(doubt,) * (len(chosen) < len(_free(table, usable)))
    )


def _chosen(table: Table, options: Options, count_column: int | None) -> list[Question]:
    names = options.columns
    if len(names) == 1 and table.find(names[0]) is None and "," in names[0]:
        whole = _question_named(table, names[0], options, count_column)
        if whole is not None:
            return [whole]
        names = [name.strip() for name in names[0].split(",")]
    columns: list[int] = []
    questions: list[Question] = []
    for name in names:
        j = table.find(name)
        question = None if j is not None else _question_named(table, name, options, count_column)
        if question is not None:
            questions.append(question)
        columns += [j] if j is not None else question.columns if question else _matching(table, name)
    if len(questions) == len(names):
        return [replace(question, joint=True) for question in questions]
    if len(set(columns)) < len(columns) or count_column in columns:
        raise DataError("columns and counts name one column twice")
    question = _of_columns(table, columns, options)
    return by_contest(table, question) if question.form == "long" else [question]


def _question_named(table: Table, name: str, options: Options, count_column: int | None) -> Question | None:
    """A question by its name, or by a start of it that no other has."""
    usable = _usable(table, count_column)
    found = {question.name: question for question in _found(table, usable, options)}
    groups = labelled_groups(table, usable)
    key, known = folded(name), list(dict.fromkeys([*found, *groups]))
    matches = [label for label in known if folded(label) == key]
    if len(key) >= 8 and not matches:
        matches = [label for label in known if folded(label).startswith(key.removesuffix("..."))]
    if len(matches) != 1:
        return None
    if matches[0] in found:
        return found[matches[0]]
    return replace(_of_columns(table, groups[matches[0]], options), name=matches[0])


def _matching(table: Table, pattern: str) -> list[int]:
    """The columns of a range such as ``A..D``, or of a pattern such as ``Q1_*``."""
    first, _, last = pattern.partition("..")
    start, stop = table.find(first), table.find(last)
    if start is not None and stop is not None and start <= stop:
        matches = list(range(start, stop + 1))
    else:
        glob = pattern.replace("[", "[[]")
        matches = [j for j, column in enumerate(table.columns) if fnmatch.fnmatchcase(column.name, glob)]
    if not matches:
        known = listed(table.names(range(len(table.columns))), 20)
        raise DataError(f"there is no single column or question {pattern!r}; the columns are {known}")
    return [j for j in matches if not table.columns[j].heading.auxiliary] or matches


def _of_columns(table: Table, chosen: Sequence[int], options: Options) -> Question:
    """The question in columns that are known, in the layout that is given or that their cells show."""
    layout, name = options.layout, short(", ".join(table.names(chosen)))
    numeric = [holds_numbers([table.sample.columns[j]]) for j in chosen]
    if layout == "long" or (
        len(chosen) == 3
        and numeric[1:] == [False, True]
        and layout in (None, "scores")
        and long_questions(table, chosen, options)
    ):
        if len(chosen) != 3:
            raise DataError("long form takes three columns: the judge, the item, and the rank or score")
        return Question(table.columns[chosen[2]].name, "long", tuple(chosen))
    if len(chosen) == 1:
        if layout in ("ranks", "scores"):
            raise DataError(f"{layout} take a column for each item, and only {name!r} is named")
        found = cell_question(table, chosen[0])
        return Question(table.columns[chosen[0]].name, found.form if found else "cell", tuple(chosen))
    ordered, are_places = in_place_order(table, chosen)
    if layout == "orderings" or (
        layout is None and not holds_numbers([table.sample.columns[j] for j in chosen])
    ):
        return Question(name, "places", ordered)
    if layout is None and are_places:
        return Question(name, "numbers", ordered)
    doubts: tuple[str, ...] = ()
    if layout is None and not is_ranking(evidence(sample_ranks(table, chosen))):
        doubts = (
            'Most rows do not run 1, 2, 3, and were read with 1 best; for ratings pass layout="scores".',
        )
    question = Question("", "scores" if layout == "scores" else "ranks", tuple(chosen), doubts=doubts)
    return named(table, question, several=False)
