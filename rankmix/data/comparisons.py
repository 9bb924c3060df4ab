"""Pairs and choices as short subset rows.

a beats b              a > b
a draw                 a = b
a choice of b          b > a = c = d
best b, and worst d    b > a = c > d
"""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.frames import to_pandas
from rankmix.data.sparse import FEW_LABELS, SparseRows, first_appearances

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

A_WON = 1.0
B_WON = 0.0
DRAW = 0.5
_LONG_COLUMN = 100_000  # rows, from which a second thread pays
_SAMPLED_CELLS = 2000  # enough to see whether a column repeats its objects


def pair_entries(
    a: Any, b: Any, outcome: Any, items: Iterable[Any] | None
) -> tuple[SparseRows, tuple[str, ...], Int[np.ndarray, " rows"]]:
    """Rows, item names and the numbers of side `a`, as `Rankings.from_pairs` documents its arguments."""
    side_a = _column("a", a)
    side_b = _column("b", b, len(side_a))
    n_rows = len(side_a)
    (codes_a, seen_a), (codes_b, seen_b) = _both_factorized(side_a, side_b)
    for name, codes in (("a", codes_a), ("b", codes_b)):
        _refuse(codes < 0, "a pair needs two items, and one is missing", column=name)

    names, index = cleaning.item_numbers([*seen_a, *seen_b], to_pandas(items))
    first = index[codes_a]
    second = index[len(seen_a) + codes_b]
    _refuse(first < 0, "is not one of the items", side_a, "a")
    _refuse(second < 0, "is not one of the items", side_b, "b")
    _refuse(first == second, "is compared with itself", side_a)

    score = np.full(n_rows, A_WON) if outcome is None else _outcomes(_column("outcome", outcome, n_rows))
    return pair_rows(first, second, score, len(names)), names, first


def _both_factorized(a: pd.Series, b: pd.Series) -> list[tuple[Int[np.ndarray, " rows"], Any]]:
    if len(a) < _LONG_COLUMN:
        return [_factorized(a), _factorized(b)]
    with ThreadPoolExecutor(1) as helper:  # pandas and Arrow let go of the interpreter meanwhile
        of_b = helper.submit(_factorized, b)
        return [_factorized(a), of_b.result()]


def _factorized(column: pd.Series) -> tuple[Int[np.ndarray, " rows"], Any]:
    """As `pandas.factorize`, which is slow on millions of Python strings."""
    if column.dtype != object and getattr(column.dtype, "storage", None) != "python":
        return pd.factorize(column)
    cells = np.asarray(column, object)
    if len(set(map(id, cells[:_SAMPLED_CELLS]))) > _SAMPLED_CELLS / 2:
        return pd.factorize(cells, size_hint=FEW_LABELS)
    # The cells repeat a few objects, whose addresses are the array's bytes.
    first, numbers = first_appearances(np.frombuffer(cells.tobytes(), np.intp))
    codes, seen = pd.factorize(cells[first])
    return codes[numbers], seen


def pair_rows(
    a: Int[np.ndarray, " rows"], b: Int[np.ndarray, " rows"], outcome: Float[np.ndarray, " rows"], m: int
) -> SparseRows:
    """From the numbers of two different items. A draw lists the lower number first."""
    is_draw = outcome == DRAW
    a_leads = (outcome == A_WON) | (is_draw & (a < b))
    lead = (a - b) * a_leads  # arithmetic, since choosing at random is slow
    items = np.empty((len(a), 2), np.int32)
    items[:, 0] = b + lead
    items[:, 1] = a - lead
    ranks = np.ones(items.shape, np.int32)
    ranks[:, 1] += ~is_draw
    return SparseRows(np.arange(0, items.size + 1, 2), items.ravel(), ranks.ravel(), m)


def _outcomes(cells: pd.Series) -> Float[np.ndarray, " rows"]:
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    _refuse(
        cells.isna().to_numpy(),
        "the outcome is missing; leave out the pairs that have none",
        column="outcome",
    )
    cause = "is not an outcome: 1 if a won, 0 if b won, or 0.5 for a draw"
    _refuse(~np.isin(values, (A_WON, B_WON, DRAW)), cause, cells, "outcome")
    return values


def choice_entries(
    shown: Any, best: Any, worst: Any, items: Iterable[Any] | None
) -> tuple[SparseRows, tuple[str, ...]]:
    """Rows and item names, as `Rankings.from_choices` documents its arguments."""
    offered, names = cleaning.ordering_entries(_as_lists(shown), items)
    is_best = _is_picked("best", best, offered, names)
    is_worst = np.zeros_like(is_best) if worst is None else _is_picked("worst", worst, offered, names)
    _refuse(offered.any_in_row(is_best & is_worst), "is both the best and the worst", _column("best", best))
    return choice_rows(offered, is_best, is_worst), names


def choice_rows(
    offered: SparseRows, is_best: Bool[np.ndarray, " entries"], is_worst: Bool[np.ndarray, " entries"]
) -> SparseRows:
    """From the items that each row showed, in any order. A row that picks none of them ranks nothing."""
    owner = offered.row_of_entry()
    level = is_worst.astype(np.int32) - is_best
    order = np.lexsort((offered.items, level, owner))
    rows = SparseRows(offered.indptr, offered.items[order], level[order], offered.n_items)
    return cleaning.close_up(rows).keep(offered.any_in_row(is_best | is_worst)[owner])


def _as_lists(shown: Any) -> Any:
    """Each row's items as a list without the blanks that pad it, since their order is of no account."""
    shown = to_pandas(shown)
    if isinstance(shown, pd.DataFrame):
        shown = shown.to_numpy()
    if isinstance(shown, np.ndarray) and shown.ndim == 2 and shown.dtype.kind in "iu":
        return shown
    lists = []
    for row, labels in enumerate(shown, 1):
        if isinstance(labels, str | dict) or not isinstance(labels, Iterable):
            raise DataError(f"shown must hold a list of items for each row, not {labels!r}", row=row)
        lists.append([label for label in to_pandas(labels) if cleaning.is_label(label)])
    return lists


def _is_picked(
    name: str, picks: Any, offered: SparseRows, names: tuple[str, ...]
) -> Bool[np.ndarray, " entries"]:
    cells = _column(name, picks, len(offered))
    codes, seen = pd.factorize(cells)
    _, index = cleaning.item_numbers(seen, names)
    is_picked = offered.items == np.repeat(np.append(index, -1)[codes], offered.lengths)
    _refuse((codes >= 0) & ~offered.any_in_row(is_picked), "is not among the items shown", cells, name)
    return is_picked


def _column(name: str, values: Any, n_rows: int | None = None) -> pd.Series:
    values = to_pandas(values)
    if (
        isinstance(values, str | dict | set)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) != 1
    ):
        raise DataError(f"{name} must be a list or a column, with a value for each row")
    column = pd.Series(values)
    if n_rows is not None and len(column) != n_rows:
        raise DataError(f"{name} has {len(column):,} values for {n_rows:,} rows")
    return column


def _refuse(
    is_faulty: Shaped[np.ndarray, " rows"],
    cause: str,
    cells: pd.Series | None = None,
    column: str | None = None,
) -> None:
    """Name the first faulty row, and its cell."""
    if is_faulty.any():
        row = int(is_faulty.argmax())
        subject = "" if cells is None else f"{str(cells.iloc[row])!r} "
        raise DataError(subject + cause, row=row + 1, column=column)
