"""Stage 4 of reading: choose the sheet, the questions, and what their numbers mean."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.labels import with_names
from rankmix.io.evidence.numbers import sample_ranks
from rankmix.io.values.account import Account, listed, short
from rankmix.io.values.options import Options
from rankmix.io.values.question import Candidates, Choice, Question
from rankmix.io.values.table import Table

# Says which of a table's questions the caller wants.
Selector: TypeAlias = Callable[[list[Question]], list[Question]]

# Numbers are those of items if this share of them exceed the number of columns.
_EXCEEDING_SHARE = 0.25


def choose(by_sheet: list[Candidates], select: Selector) -> Choice:
    candidates = _sheet_with_rankings(by_sheet)
    table, options = candidates.table, candidates.options
    account = Account()
    questions = candidates.questions
    if options.columns is None:
        questions = _surest(questions, account)
    if candidates.other_sheets:
        account.note(f"No ranking was found on {listed(candidates.other_sheets)}.")
    chosen: dict[str, Question] = {}
    for question in select(questions):
        name = question.name if question.name not in chosen else f"{question.name} ({len(chosen) + 1})"
        chosen[name] = _ranks_or_orderings(table, question, options)
    return Choice(table, chosen, options, table.account + account)


def only_question(questions: list[Question]) -> list[Question]:
    """The selector for a caller that takes one question."""
    if len(questions) > 1:
        names = [question.name for question in questions]
        raise DataError(
            f"there are {len(names)} ranking questions, {listed(names, 12)}; choose one, as with "
            f'columns="{short(names[0])}", or read them all with rankmix.read_questions'
        )
    return questions


def _sheet_with_rankings(by_sheet: list[Candidates]) -> Candidates:
    """The one sheet that holds rankings. Without any, reading the longest will say what is wrong with it."""
    recognised = [candidates for candidates in by_sheet if candidates.questions[0].form != "unlike ranks"]
    if len(recognised) > 1:
        names = [candidates.sheet for candidates in recognised]
        raise DataError(f'the sheets {listed(names)} hold rankings; choose one, as with sheet="{names[0]}"')
    return (recognised or by_sheet)[0]


def _surest(questions: list[Question], account: Account) -> list[Question]:
    """The sure questions, or else all but the pairs of rank columns, which chance often makes."""
    sure = [question for question in questions if question.sure]
    no_pairs = [question for question in questions if question.form != "ranks" or len(question.columns) != 2]
    surest = sure or no_pairs or questions
    if len(surest) < len(questions):
        others = listed(question.name for question in questions if not question.sure)
        account.note(f"Less like a ranking, and kept as covariates: {others}.")
    return surest


def _ranks_or_orderings(table: Table, question: Question, options: Options) -> Question:
    """Settle the form of numbers under headings such as ``Rank_1``. It stays ``numbers`` if nothing does."""
    if question.form != "numbers":
        return question
    n_columns = len(question.columns)
    if options.layout == "orderings":
        return replace(question, form="places" if n_columns > 1 else "cell")
    if n_columns == 1:
        return question
    if options.layout == "ranks":
        return with_names(table, replace(question, form="ranks"), several=False)
    numbers = sample_ranks(table, question.columns)
    exceeding_share = np.mean(numbers[numbers > 0] > n_columns)
    if exceeding_share >= _EXCEEDING_SHARE and len(np.unique(numbers[numbers > n_columns])) > 1:
        doubt = (
            f"The numbers in {listed(table.names(question.columns), 3)} were read as items, since they "
            f'exceed {n_columns}; to confirm, pass layout="orderings".'
        )
        return replace(question, form="places", doubts=(*question.doubts, doubt))
    return question
