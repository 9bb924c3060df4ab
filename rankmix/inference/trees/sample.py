"""The training rows of a tree or forest: checked, encoded, and with equal rows merged."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rankmix.data.covariates import Covariate, check_rows, covariate_table, identifiers, learn
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import to_pandas
from rankmix.data.measures.settled import settled_pairs
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.trees.pairs import PairColumns, pair_table

_MAX_CELLS = 60_000_000


class Sample(NamedTuple):
    covariates: list[Covariate]
    values: np.ndarray  # (rows, covariates)
    codes: np.ndarray  # the place of each value among its column's distinct values; missing comes last
    distinct: list[np.ndarray]  # each column's values, sorted and without NaN
    layout: PairColumns
    table: np.ndarray  # (rows, columns of the layout)
    judges: np.ndarray  # (rows,) whole numbers
    worth: np.ndarray  # (rows,) the weight of one judge, with mean 1

    @property
    def weights(self) -> np.ndarray:
        return self.judges * self.worth

    def threshold(self, feature: int, between: np.ndarray) -> np.ndarray:
        """A value just past the code `between`, which is midway between two that a node parts."""
        values = np.append(self.distinct[feature], np.inf)
        below = np.minimum(between, len(values) - 2).astype(np.int64)
        middle = values[below] / 2 + values[below + 1] / 2
        return np.where((middle < values[below + 1]) | np.isinf(middle), middle, values[below])

    def tally(self, groups: np.ndarray, rows: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """The weighted sums of rows of the table, for `size` groups."""
        return sparse.coo_array((weights, (groups, rows)), (size, len(self.table))) @ self.table


def target_rankings(y: Any, partial: str | None, items: tuple[str, ...] | None = None) -> Rankings:
    """Also takes a list of Rankings, which is what scikit-learn's splitters make of one."""
    if y is None:
        raise DataError("there are no rankings; pass the covariates first and the rankings second")
    if isinstance(y, list | tuple) and y and all(isinstance(part, Rankings) for part in y):
        y = Rankings(
            np.vstack([part.internal_aligned(y[0].items).ranks for part in y]),
            items=y[0].items,
            counts=np.concatenate([part.counts for part in y]),
            partial=y[0].partial,
        )
    return as_rankings(y, items, partial)


def judge_weights(data: Rankings, sample_weight: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number of judges, and the weight of one of them. Whole weights count as repeated rows."""
    judges = data.counts * (settled_pairs(data.internal_rows, data.partial) > 0)
    worth = np.ones(len(data)) if sample_weight is None else np.asarray(to_pandas(sample_weight), dtype=float)
    if worth.shape != judges.shape or not (np.isfinite(worth) & (worth >= 0)).all():
        raise ValueError(
            f"sample_weight must be {len(data):,} finite numbers of at least 0, one for each row"
        )
    if not (judges * worth).any():
        raise DataError("no judge with a weight above zero ranks anything")
    if (worth == np.round(worth)).all() and judges @ worth < 2**53:
        return judges * worth.astype(np.int64), np.ones(len(data))
    return judges * (worth > 0), worth / np.average(worth, weights=judges * (worth > 0))


def training_sample(x: Any, data: Rankings, sample_weight: Any) -> Sample:
    """Rows come in an order that depends on their content alone, so counts act as repeated rows."""
    frame = covariate_table(x)
    check_rows(frame, len(data))
    for name in identifiers(frame):
        warn(f"most rows have a {name!r} of their own, which can hide the other covariates; drop that column")
    covariates, values = learn(frame)
    judges, worth = judge_weights(data, sample_weight)
    rows = np.flatnonzero(judges)
    distinct = [np.unique(column[~np.isnan(column)]) for column in values[rows].T]
    codes = np.column_stack([np.searchsorted(d, v) for d, v in zip(distinct, values[rows].T, strict=True)])
    keys = np.column_stack([codes, data.internal_rows.take(rows).distinct()[1], worth[rows]])
    order = np.lexsort(keys.T)
    opens = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    first = rows[order[opens]]
    if len(first) * data.n_items * (data.n_items - 1) // 2 > _MAX_CELLS:
        raise ValueError(
            f"{len(first):,} distinct rows times the pairs of {data.n_items:,} items is past a tree's limit "
            f"of {_MAX_CELLS:,}; keep fewer items or a sample of the rows"
        )
    layout, table = pair_table(data[first])
    merged = np.add.reduceat(judges[rows[order]], opens)
    codes = np.asfortranarray(codes[order[opens]])
    return Sample(covariates, values[first], codes, distinct, layout, 1.0 * table, merged, worth[first])
