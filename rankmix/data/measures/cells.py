"""What each judge adds to the tables of pairs and places, and how two groups' means in them differ.

A judge with weight w adds z to a cell, in the e rows of theirs that could have filled it. A group's mean is
the sum of w z over the sum of w e. Two groups are compared cell by cell, with

    contrast = (first mean - second mean) / sqrt(v_first + v_second)
    v        = (the sum of w**2 s**2 e) / (the sum of w e)**2

where s**2 is the judge's mean squared residual over all cells. With one row a judge and equal s, 1 / v is the
group's effective sample size, up to a factor. So the contrast keeps its spread where the groups differ in
their weights, or in how many rows their judges give.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from rankmix.data.measures.pairs import pair_signs
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_MAX_CELLS = 50_000_000  # rows times the pairs in each, which are all held in memory
_LEAST_SQUARE = 1e-12  # a smaller mean squared residual is rounding


class CellTable(NamedTuple):
    """A line for each row, or each judge. Cells that are open to the same rows share a column of exposure."""

    values: sparse.csr_array  # z: (lines, cells)
    exposure: sparse.csr_array  # e: (lines, columns)
    column_of_cell: Int[np.ndarray, " cells"]

    def summed(self, given: sparse.csr_array) -> CellTable:
        """The table of judges, from how often each gave each row."""
        return CellTable(given @ self.values, given @ self.exposure, self.column_of_cell)

    def exposed(self, weights: Float[np.ndarray, " lines"]) -> Float[np.ndarray, " cells"]:
        return (weights @ self.exposure)[self.column_of_cell]

    def means(self, weights: Float[np.ndarray, " lines"]) -> Float[np.ndarray, " cells"]:
        return _ratio(weights @ self.values, self.exposed(weights))

    def to_columns(self, values: Float[np.ndarray, " cells"]) -> sparse.csr_array:
        """The (cells, columns) matrix with each cell's value in its column of exposure."""
        cells = (np.arange(len(values)), self.column_of_cell)
        return sparse.csr_array((values, cells), (len(values), self.exposure.shape[1]))

    def mean_squares(self, weights: Float[np.ndarray, " lines"]) -> Float[np.ndarray, " lines"]:
        """Each line's s**2: the sum of (z - e * the mean of all)**2, over the sum of e."""
        means = self.means(weights)
        to_columns = self.to_columns(means)
        squares = (self.values**2).sum(axis=1)
        squares -= 2 * ((self.values @ to_columns) * self.exposure).sum(axis=1)
        squares += self.exposure**2 @ (means @ to_columns)
        return np.maximum(_ratio(squares, self.exposure @ np.bincount(self.column_of_cell)), _LEAST_SQUARE)

    def contrast(
        self,
        counts: Float[np.ndarray, "2 lines"],
        weights: Float[np.ndarray, " lines"],
        mean_squares: Float[np.ndarray, " lines"],
    ) -> Float[np.ndarray, " cells"]:
        """For two groups with so many judges of each line. It is 0 in a cell that one group cannot fill."""
        means = []
        variance = np.zeros(len(self.column_of_cell))
        is_shared = np.ones(len(variance), bool)
        for group in counts * weights:
            exposed = self.exposed(group)
            means.append(_ratio(group @ self.values, exposed))
            variance += _ratio(self.exposed(group * weights * mean_squares), exposed**2)
            is_shared &= exposed > 0
        return _ratio(means[0] - means[1], np.sqrt(variance)) * is_shared


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def spans_all_items(rows: SparseRows, partial: str) -> bool:
    """Whether every judge had every item before them."""
    return partial == "top" or not rows.short.any()


def pair_cells(rows: SparseRows, partial: str) -> CellTable:
    """For the pairs a < b of `np.triu_indices`: 1 where a is ahead, and -1 where b is."""
    m = rows.n_items
    n_pairs = m * (m - 1) // 2
    spans_all = spans_all_items(rows, partial)
    n_cells = len(rows) * n_pairs if spans_all else int(rows.lengths @ (rows.lengths - 1) // 2)
    if n_cells > _MAX_CELLS:
        raise ValueError(
            f"with judges or sample_weight the test holds every row's pairs, which reaches {_MAX_CELLS:,}, "
            f"and there are {n_cells:,}; test a sample of the judges"
        )
    if spans_all:
        signs = sparse.csr_array(pair_signs(rows, partial)[0]).astype(float)
        return CellTable(signs, sparse.csr_array(np.ones((len(rows), 1))), np.zeros(n_pairs, np.int64))
    pair_number = np.zeros((m, m), np.int64)
    pair_number[np.triu_indices(m, 1)] = np.arange(n_pairs)
    pair_number += pair_number.T
    owners, pairs, verdicts = [], [], []
    for chunk, entries in rows.by_length():
        earlier, later = (entries[:, side] for side in np.triu_indices(entries.shape[1], 1))
        a, b = rows.items[earlier], rows.items[later]
        owners.append(np.repeat(chunk, a.shape[1]))
        pairs.append(pair_number[a, b].ravel())
        verdicts.append((np.sign(b - a) * (rows.ranks[earlier] < rows.ranks[later])).ravel())
    cells = (np.concatenate(owners), np.concatenate(pairs))
    shape = (len(rows), n_pairs)
    values = sparse.csr_array((np.concatenate(verdicts).astype(float), cells), shape)
    return CellTable(values, sparse.csr_array((np.ones(n_cells), cells), shape), np.arange(n_pairs))


def place_cells(rows: SparseRows, partial: str) -> CellTable:
    """For each item and rank: 1 where the row gives it that rank."""
    m = rows.n_items
    ones = np.ones(len(rows.items))
    values = sparse.csr_array(
        (ones, (rows.row_of_entry(), rows.items * m + rows.ranks - 1)), (len(rows), m * m)
    )
    if spans_all_items(rows, partial):
        return CellTable(values, sparse.csr_array(np.ones((len(rows), 1))), np.zeros(m * m, np.int64))
    listed = sparse.csr_array((ones, (rows.row_of_entry(), rows.items)), (len(rows), m))
    return CellTable(values, listed, np.arange(m * m) // m)


def items_of_pairs(m: int) -> sparse.csr_array:
    """The (pairs, items) matrix with 1 for the first item of each pair, and -1 for the second."""
    first, second = np.triu_indices(m, 1)
    identity = sparse.eye_array(m, format="csr")
    return identity[first] - identity[second]


def item_cells(pairs: CellTable, weights: Float[np.ndarray, " lines"], m: int) -> CellTable:
    """Each item's wins less its losses, beyond those that all judges give it against the same opponents."""
    items = items_of_pairs(m)
    to_items = pairs.to_columns(pairs.means(weights)).T @ items
    surplus = pairs.values @ items - pairs.exposure @ to_items
    meetings = pairs.exposure @ (pairs.to_columns(np.ones(items.shape[0])).T @ abs(items))
    return CellTable(surplus, meetings, np.arange(m))
