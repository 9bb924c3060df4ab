"""How well each item did in each row, beyond what all the judges together would give it in such a row.

An item's mean rank depends on how long the lists are, and its share of wins on its opponents. So groups that
rank alike, but were asked differently, differ in those means. They do not differ in the residuals:

    complete and top-k rows   the item's rank, less its mean rank in lists cut to the same length
    subsets and pairs         over its opponents, the verdict less that pair's mean verdict
    choices                   whether it was picked, less its share of the picks from that set

A pair or a set that was seldom shown has no mean of its own worth the name. So its mean is drawn towards
Luce's rule, share = worth / (the sum of the worths shown), fitted to all the rows. None of this looks at the
groups, so permuting the judges stays exact wherever they are exchangeable.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from rankmix.data.measures.cells import items_of_pairs, pair_cells, spans_all_items
from rankmix.data.measures.positions import entry_midranks, expected_ranks
from rankmix.data.measures.tallies import choice_picks, pair_outcomes
from rankmix.data.sparse import SparseRows

MAX_RANKS = 30_000_000  # distinct rows times items, where every row has a rank for every item
MAX_PAIRS = 50_000_000  # pairs of items within the distinct rows of subsets
MAX_SUBSET_ITEMS = 2_000  # subsets keep a table of all pairs of items
_RULE_SHOWINGS = 5.0  # Luce's rule counts as so many showings of each pair or set
_RIDGE = 0.01  # keeps the log-worth of an item that never wins finite

Table: TypeAlias = np.ndarray | sparse.csr_array


class ItemScores(NamedTuple):
    """(rows, items) tables. `shown` and `exposure` have one column where every row holds every item."""

    measure: str  # what the mean of `values` is called
    values: Table
    shown: Table
    residuals: Table
    exposure: Table  # the number of terms in each residual


def item_scores(rows: SparseRows, weights: Float[np.ndarray, " rows"], partial: str, kind: str) -> ItemScores:
    """For distinct rows that rank something, each standing for so many judges."""
    if kind == "rankings" and spans_all_items(rows, partial):
        return _of_lists(rows, weights)
    shown = _table(rows, np.ones(len(rows.items)))
    if kind == "choices":
        picks = choice_picks(rows)
        best, worst = (_beyond_expected(rows, weights, picks[side]) for side in ("best", "worst"))
        scores = _table(rows, 1.0 * picks["best"] - picks["worst"])
        return ItemScores("best-worst score", scores, shown, _table(rows, best - worst), shown)
    if kind == "pairs":
        outcomes = pair_outcomes(rows)
        won = outcomes["wins"] + outcomes["draws"] / 2
        residuals = _table(rows, _beyond_expected(rows, weights, won))
        return ItemScores("share won", _table(rows, won), shown, residuals, shown)
    return ItemScores("mean rank", _table(rows, entry_midranks(rows)), shown, *_of_subsets(rows, weights))


def _table(rows: SparseRows, values: Float[np.ndarray, " entries"]) -> sparse.csr_array:
    return sparse.csr_array((values, rows.items, rows.indptr), (len(rows), rows.n_items), copy=True)


def _of_lists(rows: SparseRows, weights: Float[np.ndarray, " rows"]) -> ItemScores:
    """Unranked items share the free places. Rows with ties or gaps are set against the mean of all rows."""
    m = rows.n_items
    _check_size(len(rows) * m, MAX_RANKS, "distinct rows times items")
    offsets, base = expected_ranks(rows, "top")
    ranks = offsets.toarray() + base[:, None]
    residuals = ranks - np.average(ranks, axis=0, weights=weights)
    is_plain: Bool[np.ndarray, " rows"] = ~rows.tied & ~rows.gapped
    for length in np.unique(rows.lengths[is_plain]):
        long_enough = is_plain & (rows.lengths >= length)
        cut = np.where(ranks[long_enough] <= length, ranks[long_enough], (length + 1 + m) / 2)
        of_length = is_plain & (rows.lengths == length)
        residuals[of_length] = ranks[of_length] - np.average(cut, axis=0, weights=weights[long_enough])
    ones = np.ones((len(rows), 1))
    return ItemScores("mean rank", ranks, ones, residuals, ones)


def _of_subsets(rows: SparseRows, weights: Float[np.ndarray, " rows"]) -> tuple[Table, Table]:
    """Each item's wins less its losses, beyond those expected; and the number of its opponents."""
    m = rows.n_items
    _check_size(m, MAX_SUBSET_ITEMS, "items in subsets")
    _check_size(int(rows.lengths @ (rows.lengths - 1) // 2), MAX_PAIRS, "pairs within the distinct rows")
    cells = pair_cells(rows, "subset")
    meetings = cells.exposed(weights)
    met = np.flatnonzero(meetings)
    sides = items_of_pairs(m)[met]
    pairs = SparseRows(sides.indptr, sides.indices, np.ones(sides.nnz, np.int32), m)
    margins = (weights @ cells.values)[met]
    wins = (np.repeat(meetings[met], 2) + sides.data * np.repeat(margins, 2)) / 2
    mean_verdicts = (sides.data * _expected_shares(pairs, wins)).reshape(-1, 2).sum(axis=1)
    exposure = cells.exposure[:, met]
    return (cells.values[:, met] - exposure * mean_verdicts) @ sides, exposure @ abs(sides)


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"group_test takes up to {limit:,} {what}, and there are {size:,}; test a sample")


def _beyond_expected(
    rows: SparseRows, weights: Float[np.ndarray, " rows"], picked: np.ndarray
) -> Float[np.ndarray, " entries"]:
    """Each entry's picks, less its expected share of its row's picks."""
    row = rows.row_of_entry()
    n_picks = np.bincount(row, picked, len(rows))
    if not n_picks.any():
        return np.zeros(len(row))
    by_item = np.lexsort((rows.items, row))
    offers = SparseRows(rows.indptr, rows.items[by_item], np.ones(len(row), np.int32), rows.n_items)
    first, set_of_row = offers.distinct()
    sets = offers.take(first)
    member = np.empty(len(row), np.int64)  # the entry of `sets` that each entry is
    member[by_item] = sets.indptr[set_of_row[row]] + offers.position_in_row()
    wins = np.bincount(member, weights[row] * picked, len(sets.items))
    return picked - n_picks[row] * _expected_shares(sets, wins)[member]


def _expected_shares(sets: SparseRows, wins: Float[np.ndarray, " entries"]) -> Float[np.ndarray, " entries"]:
    """Each member's share of its set's wins, drawn towards Luce's rule."""
    from scipy.optimize import minimize

    set_of_entry = sets.row_of_entry()
    showings = np.bincount(set_of_entry, wins, len(sets))[set_of_entry]
    # In these units the likelihood is about equally curved in every item, however often it was shown.
    units = 1 / np.sqrt(1 + np.bincount(sets.items, showings, sets.n_items))

    def log_shares(log_worths: np.ndarray) -> np.ndarray:
        of_entry = log_worths[sets.items]
        return of_entry - np.logaddexp.reduceat(of_entry, sets.indptr[:-1])[set_of_entry]

    def loss_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        log_worths = scaled * units
        logs = log_shares(log_worths)
        gradient = np.bincount(sets.items, showings * np.exp(logs) - wins, sets.n_items) + _RIDGE * log_worths
        return _RIDGE / 2 * log_worths @ log_worths - wins @ logs, gradient * units

    if not len(sets):
        return wins
    best = minimize(loss_and_gradient, np.zeros(sets.n_items), jac=True, method="L-BFGS-B").x * units
    return (wins + _RULE_SHOWINGS * np.exp(log_shares(best))) / (showings + _RULE_SHOWINGS)
