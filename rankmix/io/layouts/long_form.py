"""Long form: a row for each judge and item, with a rank or a score."""

import re
from collections.abc import Sequence
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules, slots_of_ranks
from rankmix.io.candidates.place_columns import holds_numbers
from rankmix.io.layouts import item_names as names
from rankmix.io.layouts import ranks
from rankmix.io.notation import cells
from rankmix.io.values.options import RULES, Account, Options, listed
from rankmix.io.values.question import Answers, Question
from rankmix.io.values.table import Column, Table

_ITEM = re.compile(
    r"(?:item|candidate|option|alternative|choice|product|object|stimulus|sample|brand|variable|label|title)"
    r"(?: ?(?:id|name|code|label))?"
)
_RANK = re.compile(
    r"(?:\w+ )?(?:rank(?:ing)?|position|pos|place|rang|platz)(?: \w+)?|order|preference|priority"
)
_SCORE = re.compile(r"(?:\w+ )?(?:score|rating|points|stars|utility|liking)")
_QUESTION = re.compile(r"(?:question|contest|office)(?: ?(?:id|name))?")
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
        if cells.JUDGE.fullmatch(table.columns[j].words) and len(table.columns[j].labels) < len(table)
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


def judges_of(table: Table, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Each row's judge, numbered in order of appearance, and the first row of each judge."""
    column = table.columns[question.columns[0]]
    ranks.check_labels(table, {question.columns[0]: column.empty & (column.tally > 0)}, "names no judge")
    codes = column.codes
    if column.labels.dtype == object:
        codes = pd.factorize(
            np.array([normalize("NFKC", text).removesuffix(".0") for text in column.texts], object)
        )[0][codes]
    judges = pd.factorize(codes)[0]
    return judges, np.flatnonzero(np.diff(np.maximum.accumulate(judges), prepend=-1))


def judge_table(table: Table, question: Question, account: Account) -> tuple[Table, np.ndarray]:
    """A table with a row per judge, of the columns that say one thing about each, and each row's judge."""
    judges, first = judges_of(table, question)
    judge = table.columns[question.columns[0]]
    if judge.labels.dtype == object and (nameless := [t for t in judge.texts if t.lower() in cells.NO_VALUE]):
        account.doubt(f"The rows whose {judge.name!r} is {nameless[0]!r} were read as one judge's.")
    kept: list[Column] = []
    varying: list[Column] = []
    for j, column in enumerate(table.columns):
        if j not in question.columns[1:]:
            constant = j == question.columns[0] or np.array_equal(column.codes[first][judges], column.codes)
            (kept if constant else varying).append(column)
    for column in varying:
        if cells.COUNT.fullmatch(column.words):
            raise DataError("the count varies within one judge", column=column.name)
    if varying:
        account.note(f"Not kept, because they vary within a judge: {listed(c.name for c in varying)}.")
    return replace(table, columns=kept).take(first), judges


def read_long(
    table: Table,
    question: Question,
    judges: np.ndarray,
    options: Options,
    counts: np.ndarray,
    account: Account,
) -> Answers:
    if question.rows is not None:
        table, judges = table.take(np.flatnonzero(question.rows)), judges[question.rows]
    judge, item, value = (table.columns[j] for j in question.columns[:3])
    scores = _holds_scores(table, question.columns[2], options, account)
    account.note(
        f"Layout: long form, with the judge in {judge.name!r}, the item in {item.name!r} and the "
        f"{'score' if scores else 'rank'} in {value.name!r}."
    )
    numbers = (
        value.numbers * ranks.direction(options, account)
        if scores
        else np.where(value.numbers == 0, np.nan, value.numbers)
    )
    levels, level_of = np.unique(numbers, return_inverse=True)
    order = np.argsort(judges * len(levels) + level_of[value.codes], kind="stable")
    indptr = np.concatenate([[0], np.cumsum(np.bincount(judges, minlength=len(counts)))])
    # Items are named before the unranked are dropped, so that an item which nobody ranks stays.
    marks = SparseRows(
        indptr, item.codes[order].astype(np.int32), numbers[value.codes][order], len(item.labels)
    )
    marks, items = names.resolve(marks, item.texts, options, account)
    if not items:
        raise DataError("no row names an item", column=item.name)
    marks = marks.keep(~np.isnan(marks.ranks))

    ballots = names.has_ballot_words(item.texts)
    rules = (Rules() if ballots else Rules("error", "keep", "tie")).changed_by(options)
    if scores:
        options.refuse("scores", "skipped")
        marks = slots_of_ranks(cleaning.close_up(marks))
    elif ballots or options.given(*RULES):
        marks = slots_of_ranks(replace(marks, ranks=marks.ranks.astype(np.int32)))
    else:
        apply_rules(slots_of_ranks(cleaning.close_up(marks)), items, rules, counts, account)
        if options.partial != "subset":
            faults = {question.columns[2]: (numbers > len(items)) & (value.tally > 0)}
            cause = f'is not a rank of {len(items)} items; pass partial="subset" to keep only the order'
            ranks.check_labels(table, faults, cause)
        rows = (
            cleaning.close_up(marks) if options.partial == "subset" else cleaning.stated_places(marks, items)
        )
        return Answers(rows.relabel(np.arange(len(items)), len(items)), items)
    partial = "subset" if scores else "top" if ballots else None
    return Answers(apply_rules(marks, items, rules, counts, account), items, partial)


def _holds_scores(table: Table, j: int, options: Options, account: Account) -> bool:
    column = table.columns[j]
    if options.higher_is_better is not None or options.layout == "scores" or _SCORE.fullmatch(column.words):
        ranks.check_scores(table, [j])
        if options.higher_is_better is None and options.layout != "scores":
            account.doubt(
                f"Assumed that a higher {column.name!r} is better; pass higher_is_better to settle it."
            )
        return True
    ranks.check_numbers(table, [j], "rank")
    hint = "for scores pass higher_is_better=True or higher_is_better=False"
    ranks.check_labels(
        table, {j: ranks.not_ranks(column.numbers, 2**30) & (column.tally > 0)}, f"is not a rank; {hint}"
    )
    if not _RANK.fullmatch(column.words):
        account.doubt(f"Assumed that {column.name!r} holds ranks, with 1 best; {hint}.")
    return False
