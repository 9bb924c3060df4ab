"""k-o'-means: crisp clusters of orders, which may be short lists from very many items."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block
from rankmix.data.errors import DataError, check_choice, check_whole, warn
from rankmix.data.frames import as_table
from rankmix.data.measures.correlation import RowCorrelations
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.unranked import unranked_notes
from rankmix.inference.clustering import Clustering, stated_partial
from rankmix.inference.komeans.search import Run, Search
from rankmix.kernels.distances import rho

MAX_AVERAGE_JUDGES = 6000
_TITLES = {
    "ebc": "k-o'-means with expected Borda centres",
    "tmse": "k-o'-means with Thurstone centres",
    "average": "Group-average clustering",
}
_SHOWN_SHIFTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class KOMeans(Clustering):
    """Crisp clusters of judges, in order of falling weight.

    Attributes
    ----------
    k, items, n_judges, method
    centers : (k, m)
        Rank vectors without ties.
    labels : (n,)
        Each row's cluster, from 0.
    weights : (k,)
        The share of the judges in each cluster.
    loss : float
        The sum over judges of 1 minus Spearman's correlation with their centre.
    homogeneity : (k,)
        The mean of that correlation in each cluster.
    overall_center : (m,)
        The central order of all the judges.
    n_iter, converged
        The iterations of the best start, and whether it stopped before ``max_iter``.
    """

    internal_kind = "komeans"
    method: str
    homogeneity: np.ndarray
    overall_center: np.ndarray
    n_iter: int
    converged: bool

    def predict(self, new: Any) -> np.ndarray:
        """The cluster whose centre correlates best with each new row. Items are matched by name."""
        return _nearest(self._new_rows(new), self.centers)

    def rank_shifts(self) -> pd.DataFrame:
        """How many places higher each cluster puts each item than the overall centre does."""
        shifts = (self.overall_center - self.centers).T
        return pd.DataFrame(shifts, pd.Index(self.items, name="item"), pd.RangeIndex(self.k, name="cluster"))

    def attribute_correlations(self, attributes: Any) -> pd.DataFrame:
        """Spearman's correlation of each item attribute with each cluster's preference.

        It is positive where a cluster prefers the items with higher values.

        Parameters
        ----------
        attributes : DataFrame, Series, dict of columns or array, (items, attributes)
            Numbers, indexed by item name or else in the order of ``items``. An item with a missing
            value is left out of that attribute's correlation.
        """
        table = self._by_item(pd.DataFrame(as_table(attributes)))
        found = np.full((table.shape[1], self.k), np.nan)
        for row, (name, column) in zip(found, table.items(), strict=True):
            if not pd.api.types.is_numeric_dtype(column):
                raise DataError("an item attribute must be numeric", column=str(name))
            values = column.to_numpy(float, na_value=np.nan)
            known = ~np.isnan(values)
            if known.any():
                row[:] = -rho(self.centers[:, known], values[known])
        index = pd.Index(table.columns, name="attribute")
        return pd.DataFrame(found, index, pd.RangeIndex(self.k, name="cluster"))

    def _by_item(self, table: pd.DataFrame) -> pd.DataFrame:
        names = table.index.astype(str)
        missing = pd.Index(self.items).difference(names, sort=False)
        if len(missing) == 0 and names.is_unique:
            return table.set_axis(names).loc[list(self.items)]
        if not table.index.equals(pd.RangeIndex(len(table))):
            fault = f"lack the item {missing[0]!r}" if len(missing) else "list an item twice"
            raise DataError(f"the attributes {fault}; they need one row for each item, indexed by its name")
        if len(table) != len(self.items):
            raise DataError(f"the attributes have {len(table)} rows, and there are {len(self.items)} items")
        return table

    def _blocks(self) -> list[Block]:
        head = f"{_TITLES[self.method]} of {self.n_judges:,} judges, k = {self.k}.\nLoss {self.loss:,.3f}."
        blocks: list[Block] = [head + " Not converged." * (not self.converged)]
        blocks.append(self.internal_table(homogeneity=self.homogeneity))
        if self.k > 1:
            shifts = self.rank_shifts()
            moves = {"up": [shifts[c][shifts[c] > 0].nlargest(_SHOWN_SHIFTS) for c in shifts]}
            moves["down"] = [shifts[c][shifts[c] < 0].nsmallest(_SHOWN_SHIFTS) for c in shifts]
            texts = {
                f"ranked {way}": [", ".join(f"{item} {by:+d}" for item, by in most.items()) for most in found]
                for way, found in moves.items()
            }
            blocks += [
                "Places gained and lost against the overall centre:",
                pd.DataFrame(texts, shifts.columns),
            ]
        return blocks


def komeans(
    data: Any, *, k: int = 2, method: str = "ebc", starts: int = 10, max_iter: int = 100, seed: int = 0
) -> KOMeans:
    """Cluster judges crisply around k central orders, by Kamishima and Akaho's method.

    Each row joins the centre with which its Spearman correlation is highest. A cluster that empties or
    merges with another is reseeded. Time and memory follow the ranked entries, not rows times items.

    Parameters
    ----------
    data : Rankings, array or DataFrame
    k : int
        The number of clusters.
    method : str
        ``"ebc"``: centres by expected Borda count. ``"tmse"``: centres by Thurstone least squares.
        ``"average"``: the baseline, hierarchical clustering by group average, which has no starts or
        iterations; its clusters are then described by their expected Borda centres.
    starts : int
        The number of random starts. The one with the least loss is kept.
    max_iter : int
        The most iterations of one start.
    seed : int
    """
    check_choice("method", method, _TITLES)
    k, starts, max_iter = (
        check_whole("k", k),
        check_whole("starts", starts),
        check_whole("max_iter", max_iter),
    )
    seed, data = check_whole("seed", seed, 0), as_rankings(data)
    _check_size(data, method)
    merged = merge_rows(data, k)
    search = Search(merged, method)
    if method == "average":
        labels = search.group_average(k)
        labels = np.argsort(np.argsort(-np.bincount(labels, merged.weights), kind="stable"))[labels]
        run = Run(search.centers(labels, k), np.nan, 0, True)
        centers = run.centers
    else:
        run = search.best_run(k, starts, max_iter, seed)
        centers, labels = _by_falling_size(search, run.centers)
    correlations = search.correlations.with_centers(centers)[np.arange(len(labels)), labels]
    judges = np.bincount(labels, merged.weights, k)
    if not run.converged:
        warn(f"k-o'-means was still improving after {max_iter} iterations; raise max_iter")
    if not judges.all():
        warn(f"only {np.count_nonzero(judges)} of the {k} clusters have judges; try a smaller k")
    for note in unranked_notes(merged.rows, merged.partial == "subset", data.items):
        warn(note)
    by_row, unmerged = labels[merged.places], np.flatnonzero(merged.places < 0)
    if len(unmerged):
        by_row[unmerged] = _nearest(data[unmerged], centers)
    return KOMeans(
        items=data.items,
        partial=stated_partial(data),
        n_judges=data.n_judges,
        centers=centers,
        weights=judges / judges.sum(),
        labels=by_row,
        loss=float(merged.weights @ np.maximum(1 - correlations, 0)),
        method=method,
        homogeneity=np.bincount(labels, merged.weights * correlations, k) / np.maximum(judges, 1),
        overall_center=search.overall,
        n_iter=run.iterations,
        converged=run.converged,
    )


def _check_size(data: Rankings, method: str) -> None:
    if method == "tmse" and data.n_items > MAX_PAIR_ITEMS:
        raise ValueError(
            f'method "tmse" counts every pair of items, which reaches {MAX_PAIR_ITEMS:,} items, and there '
            f'are {data.n_items:,}; use method="ebc"'
        )
    if method == "average" and data.n_judges > MAX_AVERAGE_JUDGES:
        raise ValueError(
            f'method "average" compares every pair of judges, which reaches {MAX_AVERAGE_JUDGES:,} judges, '
            f'and there are {data.n_judges:,}; use method="ebc"'
        )


def _nearest(data: Rankings, centers: np.ndarray) -> np.ndarray:
    return RowCorrelations(data.internal_rows, data.partial).with_centers(centers).argmax(axis=1)


def _by_falling_size(search: Search, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort and assign until both hold: a row midway between centres goes to the earlier, larger cluster."""
    while True:
        labels = search.assign(centers)[0]
        judges = np.bincount(labels, search.merged.weights, len(centers))
        if (np.diff(judges) <= 0).all():
            return centers, labels
        centers = centers[np.argsort(-judges, kind="stable")]
