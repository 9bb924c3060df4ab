"""The pairs or choices that a table holds, by its headings or in the columns that are named."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.candidates.comparisons import pair_columns, pick_columns
from rankmix.io.candidates.comparisons.attribute_columns import are_attributes, attribute_question
from rankmix.io.candidates.comparisons.grid_columns import grid_questions
from rankmix.io.candidates.comparisons.matrix_columns import matrix_question
from rankmix.io.candidates.comparisons.rivals import is_plain_ranking
from rankmix.io.candidates.comparisons.set_columns import set_question, sets_in_order
from rankmix.io.candidates.long_columns import long_questions
from rankmix.io.evidence.labels import is_called
from rankmix.io.notation.headings import COUNT, JUDGE
from rankmix.io.values.account import listed
from rankmix.io.values.comparisons import Picks
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table


def comparison_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Those in which cells name the items, unless only the headings of attributes do."""
    named = _among_named_items(table, among, options)
    shown = _shown_columns(named[0], options) if len(named) == 1 else None
    if not _wants_choices(options) or (named and shown is None):
        return named
    wide = attribute_question(table, among, options)
    return named if wide is None or (shown and not are_attributes(table, shown, wide)) else [wide]


def _shown_columns(question: Question, options: Options) -> tuple[int, ...] | None:
    """Of a pair or a single choice. None for any other layout, whose attributes cannot stand in wide form."""
    if question.form == "pairs":
        return question.parts.sides
    if question.form == "sets" and (not question.sure or len(options.codes or ()) > 2):
        # The numbers of the offers pass for the codes of a best and a worst.
        return ()
    if question.form != "picks" or len(question.parts) > 1:
        return None
    (task,) = question.parts
    return task.shown if task.worst is None and not task.items else None


def _among_named_items(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Those of the first layout that the columns surely have, or else of the first that they could have."""
    unsure: list[Question] = []
    for find in (_pairs, _matrix, _picks_among_shown, _grids, _sets, _picks):
        if unsure and find in (_sets, _grids):  # Codes of outcomes would pass for marks.
            continue
        questions = find(table, among, options)
        if questions and questions[0].sure:
            return questions
        unsure = unsure or questions
    return unsure


def _pairs(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    question = pair_columns.pair_question(table, among, options) if options.layout != "choices" else None
    # Beside b1 and b2, the columns w1 and w2 hold the worst of two tasks, and no wins.
    ends = {j for couple in pick_columns.abbreviated_ends(table, among) for j in couple.columns}
    return [question] if question and ends.isdisjoint(question.parts.wins) else []


def _matrix(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    wanted = options.layout != "choices" and options.higher_is_better is None
    question = matrix_question(table, among, options) if wanted else None
    return [question] if question else []


def _wants_choices(options: Options) -> bool:
    return options.layout != "pairs" and options.higher_is_better is None


def _sets(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    question = set_question(table, among, options) if options.higher_is_better is None else None
    return [question] if question else []


def _grids(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    return grid_questions(table, among, options) if _wants_choices(options) else []


def _picks(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    questions = pick_columns.pick_questions(table, among, options) if options.higher_is_better is None else []
    return [question for question in questions if _wants_choices(options) or _are_pairs(question)]


def _picks_among_shown(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    return [question for question in _picks(table, among, options) if question.parts[0].shown]


def _are_pairs(question: Question) -> bool:
    return all(isinstance(task, Picks) and task.items for task in question.parts)


def in_order(table: Table, chosen: Sequence[int], options: Options) -> Question:
    """The question of `options.layout` in columns whose headings do not show their parts."""
    if options.layout == "pairs":
        return pair_columns.pairs_in_order(table, chosen, options)
    return sets_in_order(table, chosen, options) or pick_columns.picks_in_order(table, chosen, options)


def are_long_pairs(table: Table, among: Sequence[int], options: Options) -> bool:
    """Whether the pairs that are asked for stand in long form, with a score or a rank for each side."""
    questions = (
        long_questions(table, among, replace(options, layout=None)) if options.layout == "pairs" else []
    )
    return any(np.median(table.columns[question.columns[0]].tally) == 2 for question in questions)


def comparisons_last_resort(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Three columns can only be two sides and an outcome, and two without a header a winner and a loser.

    It gives no question for pairs in long form, which are read as rankings are.
    """
    if are_long_pairs(table, among, options):
        return []
    plain = [j for j in among if not is_called(table.columns[j], JUDGE, COUNT)]
    if options.layout == "pairs" and (len(plain) == 3 or (len(plain) == 2 and not table.has_header)):
        return [in_order(table, plain, options)]
    advice = pair_columns.COLUMNS_ADVICE if options.layout == "pairs" else pick_columns.COLUMNS_ADVICE
    raise DataError(f"found no {options.layout} among the columns {table.listed_columns()}; {advice}")


def refuse_incomplete_comparisons(
    table: Table, among: Sequence[int], questions: list[Question], options: Options
) -> None:
    """Opponents without an outcome, or picks without the items shown, would pass for a ranking."""

    def has_other_ranking(columns: Sequence[int]) -> bool:
        return any(question.sure and set(columns).isdisjoint(question.columns) for question in questions)

    picks = pick_columns.picks_without_design(table, among)
    rivals = [question for question in questions if not set(picks).isdisjoint(question.columns)]
    are_ranks = any(set(picks) <= set(own.columns) and is_plain_ranking(table, own) for own in rivals)
    if picks and (rivals or not questions) and not are_ranks and not has_other_ranking(picks):
        raise DataError(
            f"{listed(table.names(picks), 4)} look like the best and the worst of {len(picks) // 2} tasks, "
            "and no columns were found with the items shown; add those from the design, under headings such "
            'as set1_item1 and set1_item2; if they are ranks, pass layout="ranks"'
        )
    if any(question.sure and len(question.columns) != 2 for question in questions):
        return
    lone = pair_columns.lone_sides(table, among, options)
    if lone and not has_other_ranking(lone):
        first, second = table.names(lone)
        raise DataError(
            f"{first!r} and {second!r} look like the sides of a pair, and no column was found that says "
            f'which won; {pair_columns.COLUMNS_ADVICE}; if they are places, pass layout="orderings"'
        )
    tallies = pair_columns.lone_tallies(table, among, options)
    if tallies and not has_other_ranking(tallies):
        raise DataError(
            f"{listed(table.names(tallies))} could hold the numbers of items, or count wins and losses; "
            f"{pair_columns.COLUMNS_ADVICE}"
        )
