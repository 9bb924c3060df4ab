"""The rows that a map is fitted to: those that prefer something, with equal ones merged."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows

# Distinct rows times the square of the items, which a step of the descent costs in time and memory.
_MAX_CELLS = 50_000_000
# Each start decomposes an items-by-items matrix, however few the rankings are.
_MAX_ITEMS = 1767


class DistinctRows(NamedTuple):
    rows: SparseRows
    weights: Float[np.ndarray, " distinct"]  # numbers of judges, times their survey weights
    terms: Float[np.ndarray, "distinct terms"]
    used: Bool[np.ndarray, " rows"]  # the input rows that were merged into these
    inverse: Int[np.ndarray, " used"]  # the distinct row of each

    def per_input_row(self, values: Float[np.ndarray, "distinct ..."]) -> Float[np.ndarray, "rows ..."]:
        """Give each input row the value of its distinct row, and NaN if it was not used."""
        spread = np.full((len(self.used), *values.shape[1:]), np.nan)
        spread[self.used] = values[self.inverse]
        return spread


def has_preference(data: Rankings) -> Bool[np.ndarray, " rows"]:
    """Whether each row puts some item ahead of another."""
    rows = data.internal_rows
    listed_levels = np.bincount(rows.row_of_entry(), rows.opens_block(), len(rows))
    has_unranked_level = (data.partial == "top") & (rows.lengths < rows.n_items)
    return listed_levels + has_unranked_level > 1


def check_one_row_each(data: Rankings) -> None:
    if data.internal_judges.give_several_rows:
        raise ValueError(
            "unfolding gives each row a point of its own, so it cannot take judges= with several rows from "
            "one judge; use rankmix.fit, which keeps a judge's rows together"
        )


def distinct_rows(data: Rankings, terms: Float[np.ndarray, "rows terms"]) -> DistinctRows:
    """Merge the rows that have the same ranking and the same terms, and so the same point."""
    weights = data.internal_weights
    used = has_preference(data) & (weights > 0)
    _, ranking_codes = data.internal_rows.distinct()
    keys = np.column_stack([ranking_codes, terms])[used]
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    kept = np.flatnonzero(used)[first]
    inverse = inverse.ravel()
    return DistinctRows(
        rows=data.internal_rows.take(kept),
        weights=np.bincount(inverse, weights[used]),
        terms=terms[kept],
        used=used,
        inverse=inverse,
    )


def check_mappable(data: Rankings, rows: SparseRows, dim: int) -> None:
    """Refuse distinct rows that determine no map, or that are too many for one."""
    m = data.n_items
    if data.kind == "pairs":
        raise ValueError("a single pair fits every map, so unfolding cannot take pairs; use rankmix.fit")
    if dim >= m:
        raise ValueError(f"{m} items span at most {m - 1} dimensions, and dim is {dim}")
    if len(rows) < 2:
        raise DataError("a map needs at least 2 different rankings that prefer one item to another")
    if m > _MAX_ITEMS:
        raise ValueError(f"{m:,} items are past unfolding's limit of {_MAX_ITEMS:,}; keep fewer items")
    if len(rows) * m * m > _MAX_CELLS:
        raise ValueError(
            f"{len(rows):,} distinct rows times the square of {m:,} items is past unfolding's limit of "
            f"{_MAX_CELLS:,}; keep fewer items, or map a sample and add the other rows with place"
        )
    if data.partial == "subset":
        _check_connected(rows, data.items)


def _check_connected(rows: SparseRows, items: tuple[str, ...]) -> None:
    listed = (rows.dense() > 0).astype(float)
    _, component = connected_components(listed.T @ listed)
    apart = component != np.bincount(component).argmax()
    if apart.any():
        cause = "no chain of judges compares this item with the others, so it has no place; drop it"
        raise DataError(cause, column=items[apart.argmax()])
