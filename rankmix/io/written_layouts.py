"""Rankings as a table, in each layout that `to_csv` writes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.item_covariates.values import cell_numbers, rows_and_items
from rankmix.data.plain import PlainRankings

if TYPE_CHECKING:
    from jaxtyping import Bool, Int


class Laid(NamedTuple):
    """Rankings in one layout."""

    table: pd.DataFrame
    sources: Int[np.ndarray, " table_rows"]  # The row of the rankings that each row of the table is from.
    # The item that each row of the table names, or -1; for pairs, its two. None where it names more.
    items: Int[np.ndarray, " table_rows *sides"] | None = None


def _ranks(data: PlainRankings) -> Laid:
    table = data.to_frame()
    lengths = data.rows.lengths
    if (lengths < len(data.items)).any():
        # A row of nothing but blanks would pass for an empty line, so it keeps its zeros.
        table = table.astype("Int64").mask((table == 0).to_numpy() & (lengths > 0)[:, None])
    return Laid(table, np.arange(len(data.rows)))


def _orderings(data: PlainRankings) -> Laid:
    table = pd.DataFrame({"ordering": [text or "-" for text in data.orderings()]})
    return Laid(table, np.arange(len(data.rows)))


def _long(data: PlainRankings) -> Laid:
    """A judge who ranks nothing, and an item that nobody ranks, each get one row without a rank.

    So does an unranked item that has covariates in that row.
    """
    rows = data.rows
    valued_rows, valued_items = _unranked_with_values(data)
    idle_judges = np.setdiff1d(np.flatnonzero(rows.lengths == 0), valued_rows)
    unseen_items = np.setdiff1d(np.arange(len(data.items)), np.append(rows.items, valued_items))
    any_item = rows.items[0] if len(rows.items) else 0
    judges = np.concatenate([rows.row_of_entry(), valued_rows, idle_judges, np.zeros(len(unseen_items), int)])
    items = np.concatenate([rows.items, valued_items, np.full(len(idle_judges), any_item), unseen_items])
    ranks = pd.Series(rows.ranks, dtype="Int64").reindex(range(len(judges)))
    table = pd.DataFrame({"judge": judges + 1, "item": np.array(data.items, object)[items], "rank": ranks})
    order = np.argsort(judges, kind="stable")
    return Laid(table.iloc[order].reset_index(drop=True), judges[order], items[order])


def _unranked_with_values(data: PlainRankings) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    known = data.item_covariates
    if known is None or known.row_values is None:
        return np.zeros(0, int), np.zeros(0, int)
    ranked = cell_numbers(data.rows.row_of_entry(), data.rows.items)
    return rows_and_items(np.setdiff1d(known.row_values.cells, ranked))


def _pairs(data: PlainRankings) -> Laid:
    """A draw lists its items in their order, and is flagged."""
    rows = data.rows
    _refuse(rows.lengths != 2, 'the layout "pairs" holds only rows of two items')
    _refuse(rows.short & (data.partial == "top"), 'the layout "pairs" cannot put unranked items last')
    winners, losers = np.array(data.items, object)[rows.items].reshape(-1, 2).T
    table = pd.DataFrame({"winner": winners, "loser": losers})
    if rows.tied.any():
        table["draw"] = rows.tied.astype(int)
    return Laid(table, np.arange(len(rows)), rows.items.reshape(-1, 2))


def _choices(data: PlainRankings) -> Laid:
    """1 marks the best, -1 the worst and 0 the others.

    A set without a pick lists the items that have covariates in it, or else gets one row without an item.
    """
    rows = data.rows
    _refuse(rows.short & (data.partial == "top"), 'the layout "choices" cannot put unranked items last')
    owner = rows.row_of_entry()
    is_alone = rows.block_sizes() == 1
    is_best = is_alone & (rows.ranks == 1)
    is_worst = is_alone & (rows.ranks == rows.lengths[owner]) & (rows.lengths[owner] > 2)
    n_other_levels = np.bincount(owner, rows.opens_block() & ~is_best & ~is_worst, len(rows))
    is_choice = (n_other_levels <= 1) & rows.any_in_row(is_best | is_worst) & (rows.lengths > 1)
    _refuse(~is_choice & (rows.lengths > 0), 'the layout "choices" holds only a best, a worst and the rest')
    valued_rows, valued_items = _unranked_with_values(data)
    passed_over = rows.lengths[valued_rows] == 0
    unanswered = np.setdiff1d(np.flatnonzero(rows.lengths == 0), valued_rows)
    sets = np.concatenate([owner, valued_rows[passed_over], unanswered])
    items = np.concatenate([rows.items, valued_items[passed_over], np.full(len(unanswered), -1)])
    marks = np.concatenate([is_best.astype(int) - is_worst, np.zeros(len(sets) - len(owner), int)])
    table = pd.DataFrame(
        {"set": sets + 1, "item": np.array([*data.items, ""], object)[items], "choice": marks}
    )
    order = np.lexsort((items, sets))
    return Laid(table.iloc[order].reset_index(drop=True), sets[order], items[order])


def _refuse(is_unfit: Bool[np.ndarray, " rows"], cause: str) -> None:
    if is_unfit.any():
        raise DataError(f'{cause}; use layout="ranks"', row=int(is_unfit.argmax()) + 1)


LAYOUTS = {"ranks": _ranks, "orderings": _orderings, "long": _long, "pairs": _pairs, "choices": _choices}
