"""The scale on which coefficients are fitted, so that no result depends on a covariate's units or origin.

The columns that are fitted are [the items' indicators, the formula's other columns, 1] @ basis. The basis

1. centres a column that is seldom 0: on its item's mean if it belongs to one item, and else on the overall;
2. replaces one that nearly repeats earlier columns, as year**2 does year, by what is left of it;
3. divides each by its typical range within a row: the geometric mean, over the rows in which it varies.

No step fills many cells that were 0, so a sparse matrix stays sparse.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from rankmix.data.formulas.collinearity import TOLERANCE
from rankmix.data.sparse import SparseRows

_SELDOM_ZERO = 0.75  # the share of the offers in which a column is not 0
_NEARLY_REPEATED = 0.1  # the share of its sum of squares that earlier columns leave
_ROUNDING = 1e-11  # values that differ by a smaller share of their size are equal


def scaling_basis(
    columns: sparse.csr_array, n_item_values: int, lists: SparseRows, weights: Float[np.ndarray, " rows"]
) -> sparse.csr_array:
    """`columns` has a row for each offer of the `lists`, and ends in the 1. A constant column becomes 0."""
    of_offers = np.repeat(weights, lists.lengths)
    by_column = columns.tocsc()
    is_varying = _typical_ranges(by_column, lists, weights)[:-1] > 0
    is_varying[:n_item_values] = True
    basis = _centring(by_column, n_item_values, lists, of_offers) @ sparse.diags_array(1.0 * is_varying)
    basis = basis @ _without_repeats((columns @ basis).tocsc(), n_item_values, of_offers)
    ranges = _typical_ranges((columns @ basis).tocsc(), lists, weights)
    ranges[:n_item_values] = 1
    return sparse.csr_array(basis @ sparse.diags_array(1 / np.where(ranges > 0, ranges, 1)))


def _column_of_cell(matrix: sparse.csc_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _centring(
    matrix: sparse.csc_array, n_item_values: int, lists: SparseRows, weights: Float[np.ndarray, " offers"]
) -> sparse.csr_array:
    n_values = matrix.shape[1] - 1
    basis = sparse.eye_array(n_values + 1, n_values, format="lil")
    of_items = np.bincount(lists.items, weights, lists.n_items)
    for column in range(n_item_values, n_values):
        cells = slice(matrix.indptr[column], matrix.indptr[column + 1])
        offers, values = matrix.indices[cells], matrix.data[cells]
        items = lists.items[offers]
        if not len(offers):
            continue
        is_of_one_item = n_item_values and not np.ptp(items)
        base, total = (items[0], of_items[items[0]]) if is_of_one_item else (n_values, of_items.sum())
        if weights[offers].sum() > _SELDOM_ZERO * total and np.ptp(values) > _ROUNDING * np.abs(values).max():
            basis[base, column] = -(weights[offers] @ values) / total
    return basis.tocsr()


def _without_repeats(
    matrix: sparse.csc_array, n_item_values: int, weights: Float[np.ndarray, " offers"]
) -> sparse.csr_array:
    """Only columns that are not 0 in about the same offers are set against each other."""
    basis = sparse.eye_array(matrix.shape[1], format="lil")
    is_filled = np.diff(matrix.indptr) > 0
    is_filled[:n_item_values] = False
    filled = np.flatnonzero(is_filled)
    extents = {
        "size": np.diff(matrix.indptr)[filled],
        "middle": np.bincount(_column_of_cell(matrix), matrix.indices, matrix.shape[1])[filled],
    }
    is_full = extents["size"] > _SELDOM_ZERO * matrix.shape[0]
    for members in pd.DataFrame(extents).mul(~is_full, axis=0).groupby(list(extents)).indices.values():
        alike = filled[members]
        if len(alike) < 2:
            continue
        cells = matrix[:, alike]
        gram = (cells.T @ (cells * weights[:, None])).toarray()
        lengths = np.sqrt(gram.diagonal())
        gram /= np.outer(lengths, lengths)
        for last in range(1, len(alike)):
            slopes = np.linalg.lstsq(gram[:last, :last], gram[:last, last])[0]
            if TOLERANCE < 1 - slopes @ gram[:last, last] < _NEARLY_REPEATED:
                basis[alike[:last], alike[last]] = -slopes * lengths[last] / lengths[:last]
    return basis.tocsr()


def _typical_ranges(
    matrix: sparse.csc_array, lists: SparseRows, weights: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, " columns"]:
    """0 for a column that varies within no row."""
    n_columns = matrix.shape[1]
    if not matrix.nnz:
        return np.zeros(n_columns)
    matrix.sort_indices()
    column = _column_of_cell(matrix)
    row = lists.row_of_entry()[matrix.indices]
    starts = np.flatnonzero(np.diff(column * len(lists) + row, prepend=-1))  # of one column in one row
    column, row = column[starts], row[starts]
    highest = np.maximum.reduceat(matrix.data, starts)
    lowest = np.minimum.reduceat(matrix.data, starts)
    has_zero = np.diff(starts, append=matrix.nnz) < lists.lengths[row]
    highest[has_zero] = np.maximum(highest[has_zero], 0)
    lowest[has_zero] = np.minimum(lowest[has_zero], 0)
    ranges = highest - lowest
    largest = np.zeros(n_columns)
    np.maximum.at(largest, column, np.maximum(highest, -lowest))
    varies = ranges > _ROUNDING * largest[column]
    column, counted = column[varies], weights[row[varies]]
    totals = np.bincount(column, counted, n_columns)
    logs = np.bincount(column, counted * np.log(ranges[varies]), n_columns)
    return np.exp(logs / np.where(totals > 0, totals, 1)) * (totals > 0)
