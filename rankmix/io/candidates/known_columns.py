"""The question in columns that are known, in the layout that is given or that their cells show."""

from collections.abc import Sequence

from rankmix.data.errors import DataError
from rankmix.io.candidates.long_columns import long_questions
from rankmix.io.candidates.ordering_column import cell_question
from rankmix.io.candidates.place_columns import in_place_order
from rankmix.io.evidence.labels import with_names
from rankmix.io.evidence.numbers import holds_numbers, numeric_columns, sample_ranks
from rankmix.io.evidence.rankings import evidence
from rankmix.io.values.account import short
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table


def question_in(table: Table, chosen: Sequence[int], options: Options) -> Question:
    layout = options.layout
    name = short(", ".join(table.names(chosen)))
    if layout == "long" or _looks_long(table, chosen, options):
        if len(chosen) != 3:
            raise DataError("long form takes three columns: the judge, the item, and the rank or score")
        return Question(table.columns[chosen[-1]].name, "long", tuple(chosen))

    if len(chosen) == 1:
        if layout in ("ranks", "scores"):
            raise DataError(f"{layout} take a column for each item, and only {name!r} is named")
        recognised = cell_question(table, chosen[0])
        return Question(
            table.columns[chosen[0]].name, recognised.form if recognised else "cell", tuple(chosen)
        )

    by_place = in_place_order(table, chosen)
    if layout == "orderings" or (
        layout is None and not holds_numbers([table.sample.columns[j] for j in chosen])
    ):
        return Question(name, "places", by_place or tuple(chosen))
    if layout is None and by_place:
        return Question(name, "numbers", by_place)

    doubts: tuple[str, ...] = ()
    if layout is None and not evidence(sample_ranks(table, chosen)).is_ranking:
        doubts = (
            'Most rows do not run 1, 2, 3, and were read with 1 best; for ratings pass layout="scores".',
        )
    question = Question("", "scores" if layout == "scores" else "ranks", tuple(chosen), doubts=doubts)
    return with_names(table, question, several=False)


def _looks_long(table: Table, chosen: Sequence[int], options: Options) -> bool:
    if len(chosen) != 3 or options.layout not in (None, "scores"):
        return False
    _, item, value = chosen
    return numeric_columns(table, [item, value]) == [value] and bool(long_questions(table, chosen, options))
