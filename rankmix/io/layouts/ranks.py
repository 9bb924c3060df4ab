"""Tables with a column per item, holding ranks or scores."""

import re

import numpy as np

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.io.ballot_rules import Rules, apply_rules, slots_of_ranks
from rankmix.io.evidence.numbers import FILLER_CODES
from rankmix.io.layouts.checks import check_labels, check_numbers, check_scores, not_ranks
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import RULES, Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_ONE_IS_WORST = re.compile(
    r"\b1\W{0,3}(?:is|being|as|for|means)? ?(?:the |your )?(?:least|worst|lowest)\b", re.IGNORECASE
)
SCORES_HINT = (
    'for ratings, points or times pass layout="scores", which reads them as Rankings.from_scores does'
)


def _items(table: Table, question: Question, options: Options) -> tuple[list[int], tuple[str, ...]]:
    """The columns in the order of `items`, or renamed by it where it names none of them."""
    columns, items = list(question.columns), cleaning.item_names(question.items, len(question.columns))
    if options.items is None:
        return columns, items
    given = cleaning.item_names(options.items, len(options.items))
    if set(given) == set(items):
        return [columns[items.index(name)] for name in given], given
    if len(given) != len(items) or set(given) & set(items):
        raise DataError(
            f"items must reorder or rename all of {listed(items)}; to choose among them, use columns"
        )
    return columns, given


def read_ranks(
    table: Table, question: Question, options: Options, counts: np.ndarray, account: Account
) -> Answers:
    chosen, items = _items(table, question, options)
    account.note(f"Layout: a column per item, holding ranks ({listed(table.names(chosen), 4)}).")
    check_numbers(table, chosen, "rank")
    if options.layout is None:
        _check_direction([table.columns[j] for j in chosen], account)
    m, columns = len(chosen), [table.columns[j] for j in chosen]
    numbers = [np.nan_to_num(column.numbers) for column in columns]
    beyond = {float(value) for values in numbers for value in values[values > m]}
    for code in sorted(beyond.intersection(FILLER_CODES)):
        account.doubt(f"The code {code:g} was read as unranked; to confirm, name it in missing.")
        numbers = [np.where(values == code, 0, values) for values in numbers]
    last = _code_for_last(columns, numbers, beyond.difference(FILLER_CODES))
    faults = {j: not_ranks(values, m) & (values != last) for j, values in zip(chosen, numbers, strict=True)}
    check_labels(
        table,
        faults,
        f"is not a rank of {m} items (1 to {m}); if it means unranked, name it in missing; {SCORES_HINT}",
    )

    whole = all((values % 1 == 0).all() for values in numbers)
    kind = np.min_scalar_type(int(max(m, last or 0))) if whole else np.dtype(float)
    grid = np.empty((m, len(table)), kind)
    for row, column, values in zip(grid, columns, numbers, strict=True):
        row[:] = values.astype(kind).take(column.codes)
    grid = np.ascontiguousarray(grid.T)
    if last is not None:
        account.doubt(f"The code {last:g} was read as tied last; if it means unranked, name it in missing.")
        coded = grid == last
        grid = np.where(coded, np.where(coded, 0, grid).max(axis=1, keepdims=True) + 1, grid)
    if len(table) >= 5 and _counts_from_zero(columns, grid):
        account.doubt(
            f"Every row runs from 0 to {m - 1}, and 0 was read as unranked; if 0 is best, "
            'pass layout="scores" and higher_is_better=False, and if not, name 0 in missing.'
        )
    if options.given(*RULES):
        marks = slots_of_ranks(cleaning.sorted_entries(grid.astype(np.int32), grid > 0))
        rules = Rules(skipped="keep", overvote="tie").changed_by(options)
        return Answers(apply_rules(marks, items, rules, counts, account), items)
    return Answers(cleaning.rank_rows(grid, items, options.partial or "top"), items)


def _check_direction(columns: list[Column], account: Account) -> None:
    """Points from 1 to m look just like ranks, so only the wording can show that the highest is best."""
    remedy = 'pass higher_is_better=True if the highest number is best, or layout="ranks" if 1 is'
    for column in columns:
        for i in np.flatnonzero(column.numbers == 1):
            if cells.extreme(column.texts[i], within=True) < 0:
                raise DataError(f"{column.texts[i]!r} says that 1 is not best; {remedy}", column=column.name)
    if said := _ONE_IS_WORST.search(columns[0].heading.wording or columns[0].name):
        account.doubt(f"1 was read as best, though the question says {said[0]!r}; {remedy}.")
    elif all(re.search(r"\b(points|pts|score)\b", column.words) for column in columns):
        account.doubt(f"1 was read as best, though the headings speak of scores; {remedy}.")


def _code_for_last(columns: list[Column], numbers: list[np.ndarray], beyond: set[float]) -> float | None:
    """A value past the last place is a code, not a slip, if several rows give it to several items."""
    if len(beyond) != 1 or not (code := next(iter(beyond))).is_integer() or code > 1000:
        return None
    grid = np.column_stack(
        [values.astype(np.float32)[c.codes] for c, values in zip(columns, numbers, strict=True)]
    )
    coded = grid == code
    rest = np.sort(np.where(coded, 0, grid)[coded.any(axis=1)], axis=1)
    in_sequence = (np.diff(rest, axis=1, prepend=0) <= 1).all(axis=1)
    return code if (coded.sum(axis=1) > 1).sum() >= 2 and in_sequence.mean() >= 0.9 else None


def _counts_from_zero(columns: list[Column], grid: np.ndarray) -> bool:
    written = all(not np.isnan(column.numbers).any() for column in columns)
    return written and bool((np.sort(grid[:1000], axis=1) == np.arange(len(columns))).all())


def direction(options: Options, account: Account) -> int:
    """The sign that puts the best score lowest."""
    higher = options.higher_is_better is not False
    account.note(f"A {'higher' if higher else 'lower'} score is better.")
    return -1 if higher else 1


def read_scores(
    table: Table, question: Question, options: Options, counts: np.ndarray, account: Account
) -> Answers:
    options.refuse("scores", *RULES)
    chosen, items = _items(table, question, options)
    account.note(f"Layout: a column per item, holding scores ({listed(table.names(chosen), 4)}).")
    check_scores(table, chosen)
    grid = np.column_stack([table.columns[j].numbers[table.columns[j].codes] for j in chosen])
    scored = ~np.isnan(grid)
    rows = cleaning.close_up(cleaning.sorted_entries(direction(options, account) * grid, scored))
    return Answers(rows, items, "top" if scored.all() else "subset")
