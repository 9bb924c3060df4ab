"""Find a table's ranking questions, or take them from the options."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.candidates import ordering_column as ordering_cells
from rankmix.io.candidates import place_columns as orderings
from rankmix.io.candidates import rank_columns as rank_search
from rankmix.io.evidence import rankings as rank_blocks
from rankmix.io.layouts import long_form
from rankmix.io.notation import cells
from rankmix.io.values.options import Options, listed, short
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_FORMS = {
    None: ("ranks", "numbers", "places", "cell", "long"),
    "ranks": ("ranks", "numbers"),
    "orderings": ("places", "cell", "numbers"),
    "long": ("long",),
}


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
            and bool(cells.JUDGE.fullmatch(column.words))
            and ("id" in column.words or len(column.labels) == len(table))
        )

    return [j for j in usable if not identifies(j)]


def _found(table: Table, usable: list[int], options: Options) -> list[Question]:
    layout, free = options.layout, _free(table, usable)
    long = long_form.long_questions(table, usable, options) if layout in (None, "long", "scores") else []
    if layout == "long" or (long and (long[0].sure or layout == "scores")):
        return long
    if layout == "scores":
        numeric = [j for j in free if orderings.holds_numbers([table.sample.columns[j]])]
        groups = rank_search.labelled_groups(table, numeric).values()
        formal = [
            group
            for group in groups
            if table.columns[group[0]].heading.question or ":" in table.columns[group[0]].name
        ]
        return [_of_columns(table, group, options) for group in formal]
    questions = orderings.place_questions(table, free)
    free = sorted(set(free).difference(*(question.columns for question in questions)))
    questions += filter(None, (ordering_cells.cell_question(table, j) for j in free))
    questions += rank_search.rank_questions(table, free)
    if long and not any(question.sure for question in questions):
        return long
    questions = questions or orderings.unnumbered_places(table, free)
    fitting = [question for question in questions if question.form in _FORMS[layout]]
    if layout == "orderings" and not fitting:
        fitting = [replace(question, form="places", doubts=()) for question in questions]
    return sorted(fitting, key=lambda question: min(question.columns))


def _unrecognised(table: Table, usable: list[int], options: Options) -> Question:
    """With a layout, every column that could belong to it. Without one, the error that helps most."""
    known = (cells.TRAIT, cells.MAYBE_COUNT, cells.REMARK)
    plain = [
        j for j in _free(table, usable) if not any(kind.fullmatch(table.columns[j].words) for kind in known)
    ]
    numeric = [j for j in plain if orderings.holds_numbers([table.sample.columns[j]])]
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
    return long_form.by_contest(table, question) if question.form == "long" else [question]


def _question_named(table: Table, name: str, options: Options, count_column: int | None) -> Question | None:
    """A question by its name, or by a start of it that no other has."""
    usable = _usable(table, count_column)
    found = {question.name: question for question in _found(table, usable, options)}
    groups = rank_search.labelled_groups(table, usable)
    key, known = cells.folded(name), list(dict.fromkeys([*found, *groups]))
    matches = [label for label in known if cells.folded(label) == key]
    if len(key) >= 8 and not matches:
        matches = [label for label in known if cells.folded(label).startswith(key.removesuffix("..."))]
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
    numeric = [orderings.holds_numbers([table.sample.columns[j]]) for j in chosen]
    if layout == "long" or (
        len(chosen) == 3
        and numeric[1:] == [False, True]
        and layout in (None, "scores")
        and long_form.long_questions(table, chosen, options)
    ):
        if len(chosen) != 3:
            raise DataError("long form takes three columns: the judge, the item, and the rank or score")
        return Question(table.columns[chosen[2]].name, "long", tuple(chosen))
    if len(chosen) == 1:
        if layout in ("ranks", "scores"):
            raise DataError(f"{layout} take a column for each item, and only {name!r} is named")
        found = ordering_cells.cell_question(table, chosen[0])
        return Question(table.columns[chosen[0]].name, found.form if found else "cell", tuple(chosen))
    ordered, are_places = orderings.in_place_order(table, chosen)
    if layout == "orderings" or (
        layout is None and not orderings.holds_numbers([table.sample.columns[j] for j in chosen])
    ):
        return Question(name, "places", ordered)
    if layout is None and are_places:
        return Question(name, "numbers", ordered)
    doubts: tuple[str, ...] = ()
    if layout is None and not rank_blocks.is_ranking(
        rank_blocks.evidence(rank_search.sample_ranks(table, chosen))
    ):
        doubts = (
            'Most rows do not run 1, 2, 3, and were read with 1 best; for ratings pass layout="scores".',
        )
    question = Question("", "scores" if layout == "scores" else "ranks", tuple(chosen), doubts=doubts)
    return rank_search.named(table, question, several=False)


def settled(table: Table, question: Question, options: Options) -> Question:
    """Decide between ranks and orderings, for numbers under headings such as ``Rank_1``."""
    if question.form != "numbers":
        return question
    shown, k = listed(table.names(question.columns), 3), len(question.columns)
    if options.layout == "orderings":
        return replace(question, form="places" if k > 1 else "cell")
    if k == 1:
        raise DataError(
            f'the numbers in {shown} could be ranks or orderings; pass layout="orderings" if they are the '
            "items' numbers, best first, and for ranks give each item a column"
        )
    if options.layout == "ranks":
        return rank_search.named(table, replace(question, form="ranks"), several=False)
    values = rank_search.sample_ranks(table, question.columns)
    if np.mean(values[values > 0] > k) >= 0.25 and len(np.unique(values[values > k])) > 1:
        doubt = (
            f"The numbers in {shown} were read as items, since they exceed {k}; "
            'to confirm, pass layout="orderings".'
        )
        return replace(question, form="places", doubts=(*question.doubts, doubt))
    raise DataError(
        f'the numbers in {shown} could be ranks or orderings; pass layout="ranks" if each column is an item '
        'and holds its rank, or layout="orderings" if each is a place and holds the number of an item'
    )


def _lists_places(table: Table) -> bool:
    """Whether the first column counts the places, and each other column lists the same names."""
    first, *rest = table.columns
    if len(rest) < 2 or not re.fullmatch("rank(ing)?|place|position|choice|preference", first.words):
        return False
    if not np.array_equal(first.numbers[first.codes], np.arange(1, len(table) + 1)):
        return False
    lists = [[key for code in c.codes if (key := cells.folded(c.texts[code]))] for c in rest[:50]]
    distinct = all(len(set(keys)) == len(keys) for keys in lists) and not orderings.holds_numbers(rest[:50])
    return distinct and 3 * len(set().union(*lists)) <= 2 * sum(map(len, lists))


def looks_transposed(table: Table) -> bool:
    """Whether the first column names items, and each other column, unlike the rows, is a ranking of them."""
    first, *rest = table.columns
    if _lists_places(table):
        return True
    if not (3 <= len(table) == len(first.labels) <= 5000 and len(rest) >= 2) or orderings.holds_numbers(
        [first]
    ):
        return False
    if cells.JUDGE.fullmatch(first.words) and first.name != "row":
        return False
    if not all(orderings.holds_numbers([column]) for column in rest[:50]):
        return False
    values = np.column_stack([np.nan_to_num(column.numbers, posinf=0)[column.codes] for column in rest[:200]])
    down, across = rank_blocks.evidence(values.T.clip(0, 1e6)), rank_blocks.evidence(values.clip(0, 1e6))
    return bool(down.perfect >= 0.8 and down.valid == 1 and across.strict < 0.5)
