"""Tables with a column per item, holding ranks or scores."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real

SCORES_HINT = (
    'for ratings, points or times pass layout="scores", which reads them as Rankings.from_scores does'
)
_ONE_IS_WORST = re.compile(
    r"\b1\W{0,3}(?:is|being|as|for|means)? ?(?:the |your )?(?:least|worst|lowest)\b", re.IGNORECASE
)
_MAX_CODE = 1000  # A larger number is no code for "tied last".
_IN_SEQUENCE_SHARE = 0.9  # Of the rows with such a code, those whose other ranks must leave no gap.
# Ranks that count from 0 are looked for in tables of at least this many rows, and in at most this many.
_MIN_ROWS_FROM_ZERO = 5
_MAX_ROWS_FROM_ZERO = 1000


def read_ranks(
    table: Table, question: Question, options: Options, counts: Int[np.ndarray, " rows"], account: Account
) -> Answers:
    chosen, items = _columns_and_items(table, question, options)
    account.note(f"Layout: a column per item, holding ranks ({listed(table.names(chosen), 4)}).")
    check_numbers(table, chosen, "rank")
    columns = [table.columns[j] for j in chosen]
    if options.layout is None:
        _check_direction(columns, account)
    grid = _rank_grid(table, chosen, account)
    if len(table) >= _MIN_ROWS_FROM_ZERO and _counts_from_zero(columns, grid):
        account.doubt(
            f"Every row runs from 0 to {len(items) - 1}, and 0 was read as unranked; if 0 is best, "
            'pass layout="scores" and higher_is_better=False, and if not, name 0 in missing.'
        )
    if options.given(*RULES):
        marks = slots_of_ranks(cleaning.sorted_entries(grid.astype(np.int32), grid > 0))
        rules = Rules(skipped="keep", overvote="tie").changed_by(options)
        return Answers(apply_rules(marks, items, rules, counts, account), items)
    return Answers(cleaning.rank_rows(grid, items, options.partial or "top"), items)


def read_scores(
    table: Table, question: Question, options: Options, counts: Int[np.ndarray, " rows"], account: Account
) -> Answers:
    options.refuse("scores", *RULES)
    chosen, items = _columns_and_items(table, question, options)
    account.note(f"Layout: a column per item, holding scores ({listed(table.names(chosen), 4)}).")
    check_scores(table, chosen)
    grid = np.column_stack([table.columns[j].numbers[table.columns[j].codes] for j in chosen])
    scored = ~np.isnan(grid)
    rows = cleaning.close_up(cleaning.sorted_entries(score_sign(options, account) * grid, scored))
    return Answers(rows, items, "top" if scored.all() else "subset")


def score_sign(options: Options, account: Account) -> int:
    """The sign that puts the best score lowest."""
    higher = options.higher_is_better is not False
    account.note(f"A {'higher' if higher else 'lower'} score is better.")
    return -1 if higher else 1


def _columns_and_items(
    table: Table, question: Question, options: Options
) -> tuple[list[int], tuple[str, ...]]:
    """The columns in the order of `items`, or renamed by it where it names none of them."""
    columns = list(question.columns)
    items = cleaning.item_names(question.items, len(question.columns))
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


def _rank_grid(table: Table, chosen: list[int], account: Account) -> Real[np.ndarray, "rows items"]:
    """The ranks with 0 for unranked, once the codes for "no answer" and "tied last" have been read."""
    m = len(chosen)
    columns = [table.columns[j] for j in chosen]
    label_ranks = [np.nan_to_num(column.numbers) for column in columns]
    beyond = {float(rank) for ranks in label_ranks for rank in ranks[ranks > m]}
    for code in sorted(beyond.intersection(FILLER_CODES)):
        account.doubt(f"The code {code:g} was read as unranked; to confirm, name it in missing.")
        label_ranks = [np.where(ranks == code, 0, ranks) for ranks in label_ranks]
    last_code = _code_for_last(columns, label_ranks, beyond.difference(FILLER_CODES))
    check_labels(
        table,
        {j: not_ranks(ranks, m) & (ranks != last_code) for j, ranks in zip(chosen, label_ranks, strict=True)},
        f"is not a rank of {m} items (1 to {m}); if it means unranked, name it in missing; {SCORES_HINT}",
    )

    all_whole = all((ranks % 1 == 0).all() for ranks in label_ranks)
    dtype = np.min_scalar_type(int(max(m, last_code or 0))) if all_whole else np.dtype(float)
    by_item = np.empty((m, len(table)), dtype)
    for item_ranks, column, ranks in zip(by_item, columns, label_ranks, strict=True):
        item_ranks[:] = ranks.astype(dtype).take(column.codes)
    grid = np.ascontiguousarray(by_item.T)
    if last_code is None:
        return grid
    account.doubt(f"The code {last_code:g} was read as tied last; if it means unranked, name it in missing.")
    coded = grid == last_code
    return np.where(coded, np.where(coded, 0, grid).max(axis=1, keepdims=True) + 1, grid)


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


def _code_for_last(
    columns: list[Column], label_ranks: list[Float[np.ndarray, " _labels"]], beyond: set[float]
) -> float | None:
    """A value past the last place is a code, not a slip, if several rows give it to several items."""
    if len(beyond) != 1:
        return None
    (code,) = beyond
    if not code.is_integer() or code > _MAX_CODE:
        return None
    grid = np.column_stack(
        [ranks.astype(np.float32)[column.codes] for column, ranks in zip(columns, label_ranks, strict=True)]
    )
    coded = grid == code
    rest = np.sort(np.where(coded, 0, grid)[coded.any(axis=1)], axis=1)
    in_sequence = (np.diff(rest, axis=1, prepend=0) <= 1).all(axis=1)
    n_rows_with_tie = (coded.sum(axis=1) > 1).sum()
    return code if n_rows_with_tie >= 2 and in_sequence.mean() >= _IN_SEQUENCE_SHARE else None


def _counts_from_zero(columns: list[Column], grid: Real[np.ndarray, "rows items"]) -> bool:
    no_blanks = all(not np.isnan(column.numbers).any() for column in columns)
    return no_blanks and bool((np.sort(grid[:_MAX_ROWS_FROM_ZERO], axis=1) == np.arange(len(columns))).all())
