"""Find the judge, the item and the value of a table in long form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.notation.headings import _ITEM, _QUESTION, _RANK, _SCORE, JUDGE
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_PEEK_ROWS = 3000


def _collisions(*columns: Column) -> float:
    """The share of the rows that repeat an earlier row in all these columns."""
    return float(pd.DataFrame({i: column.codes for i, column in enumerate(columns)}).duplicated().mean())


def long_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """The questions of a table in long form, or none if it is not."""
    insisted = options.layout == "long"
    if len(among) < 3:
        return []
    valued = [j for j in among if _RANK.fullmatch(table.columns[j].words)]
    scored = [j for j in among if _SCORE.fullmatch(table.columns[j].words)]
    valued = scored if scored and options.higher_is_better is not None else valued or scored
    valued = valued or [
        j for j in among if table.columns[j].words == "value" or (insisted and j == among[-1])
    ]
    valued = [j for j in valued if holds_numbers([table.sample.columns[j]])]
    if len(valued) != 1:
        return []
    (value,), peek = valued, table.take(np.arange(min(len(table), _PEEK_ROWS)))
    others = [j for j in among if j != value]
    whole = [j for j in others if len(table.columns[j].labels) < len(table) or len(table) <= 50]
    judges = [
        j
        for j in whole
        if JUDGE.fullmatch(table.columns[j].words) and len(table.columns[j].labels) < len(table)
    ]
    items = [j for j in others if _ITEM.fullmatch(table.columns[j].words)]
    items.sort(key=lambda j: holds_numbers([peek.columns[j]]))
    contest = [peek.columns[j] for j in others if _QUESTION.fullmatch(table.columns[j].words)][:1]
    scores = [
        (
            _collisions(peek.columns[a], peek.columns[b], *contest),
            _collisions(peek.columns[a], peek.columns[value], *contest),
            a,
            b,
        )
        for a in (judges or whole[:12])
        for b in (items or others[:12])
        if a != b and len(table.columns[a].labels) < len(table)
    ]
    named = bool(judges and items)
    fitting = [score for score in scores if named or score[0] <= 0.1]
    if not fitting:
        return []
    # Within one judge, ranks seldom repeat. Scores say nothing of which column is the judge.
    by_rank = value not in scored and options.higher_is_better is None
    _, _, judge, item = min(fitting, key=lambda score: (round(score[0], 1), round(score[1], 1) * by_rank))
    guess = (
        f"Guessed that {table.columns[judge].name!r} is the judge and {table.columns[item].name!r} the item; "
        "if not, name the judge, the item and the value in columns."
    )
    doubts = () if judges or items else (guess,)
    question = Question(table.columns[value].name, "long", (judge, item, value), sure=named, doubts=doubts)
    return by_contest(table, question)


def by_contest(table: Table, question: Question) -> list[Question]:
    """Split long form at a column that names the question, or within which each judge's ranks start anew."""
    judge, item, value = (table.columns[j] for j in question.columns)
    crowded = None
    for j, column in enumerate(table.columns):
        if j in question.columns or not 1 < len(column.labels) <= 100:
            continue
        if not _QUESTION.fullmatch(column.words):
            crowded = _collisions(judge, value) > 0.3 if crowded is None else crowded
            if not (crowded and _RANK.fullmatch(value.words) and _collisions(judge, column) >= 0.5):
                continue
            if _collisions(judge, column, value) > 0.02 or _collisions(judge, column, item) > 0.02:
                continue
        columns = (*question.columns, j)
        return [
            replace(question, name=name, columns=columns, rows=column.codes == code, joint=True)
            for code, name in enumerate(column.texts)
        ]
    return [question]
