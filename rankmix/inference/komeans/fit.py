"""k-o'-means: crisp clusters of orders, which may be short lists from very many items.

It seeks the clusters and centres with the least sum, over the judges, of 1 minus Spearman's correlation with
their centre (Kamishima and Akaho, "Efficient Clustering for Orders"). The equations are in `steps`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block
from rankmix.data.errors import DataError, check_choice, check_whole, warn
from rankmix.data.frames import as_table
from rankmix.data.measures.correlation import RowCorrelations
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.clustering import Clustering, stated_partial, warn_of_thin_data
from rankmix.inference.komeans.group_average import group_average
from rankmix.inference.komeans.search import best_run
from rankmix.inference.komeans.steps import Steps
from rankmix.inference.merged_judges import first_highest, merge_judges, totals_of_own_judge
from rankmix.kernels.distances import rho

MAX_AVERAGE_JUDGES = 6000  # the group average holds a distance for every pair of judges
_TITLES = {
    "ebc": "k-o'-means with expected Borda centres",
    "tmse": "k-o'-means with Thurstone centres",
    "average": "Group-average clustering",
}
_SHOWN_SHIFTS = 3  # items that a summary lists for each cluster, up and down


@dataclass(frozen=True, eq=False, repr=False)
class KOMeans(Clustering):
    """Crisp clusters of judges, in order of falling weight.

    Attributes
    ----------
    k, items, n_judges, n_answers, n_effective, method
    centers : (k, m)
        Rank vectors without ties.
    labels : (n,)
        Each row's cluster, from 0. The rows of one judge share it.
    weights : (k,)
        The share of the judges in each cluster.
    loss : float
        The weighted sum over the judges' rows of 1 minus Spearman's correlation with their centre.
    homogeneity : (k,)
        The mean of that correlation in each cluster.
    overall_center : (m,)
        The central order of all the judges.
    n_iter, converged
        The iterations of the best start, and whether it stopped before ``max_iter``.
    """

    internal_kind = "komeans"
    method: str
    homogeneity: Float[np.ndarray, " clusters"]
    overall_center: Int[np.ndarray, " items"]
    n_iter: int
    converged: bool

    def predict(self, new: Any) -> Int[np.ndarray, " rows"]:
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
        correlations = np.full((len(table.columns), self.k), np.nan)
        for attribute, (name, column) in enumerate(table.items()):
            if not pd.api.types.is_numeric_dtype(column):
                raise DataError("an item attribute must be numeric", column=str(name))
            values = column.to_numpy(float, na_value=np.nan)
            known = ~np.isnan(values)
            if known.any():
                # A preferred item has a low rank, hence the sign.
                correlations[attribute] = -rho(self.centers[:, known], values[known])
        index = pd.Index(table.columns, name="attribute")
        return pd.DataFrame(correlations, index, pd.RangeIndex(self.k, name="cluster"))

    def _by_item(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with a row for each item, in order: by name, or by position if it has no names."""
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
        head = f"{_TITLES[self.method]} of {self._judges_text}, k = {self.k}.\nLoss {self.loss:,.3f}."
        if not self.converged:
            head += " Not converged."
        blocks: list[Block] = [head, self.internal_table(homogeneity=self.homogeneity)]
        if self.k > 1:
            blocks += ["Places gained and lost against the overall centre:", self._largest_shifts()]
        return blocks

    def _largest_shifts(self) -> pd.DataFrame:
        """For each cluster, as text, the items that it moves furthest up and down."""
        shifts = self.rank_shifts()
        up, down = [], []
        for _, shift in shifts.items():
            up.append(_shifts_text(shift[shift > 0].nlargest(_SHOWN_SHIFTS)))
            down.append(_shifts_text(shift[shift < 0].nsmallest(_SHOWN_SHIFTS)))
        return pd.DataFrame({"ranked up": up, "ranked down": down}, shifts.columns)


def _shifts_text(shifts: pd.Series) -> str:
    return ", ".join(f"{item} {places:+d}" for item, places in shifts.items())


class _Partition(NamedTuple):
    """Clusters of the merged rows, by falling size."""

    centers: Int[np.ndarray, "clusters items"]
    labels: Int[np.ndarray, " merged"]
    iterations: int
    converged: bool


def komeans(
    data: Any, *, k: int = 2, method: str = "ebc", starts: int = 10, max_iter: int = 100, seed: int = 0
) -> KOMeans:
    """Cluster judges crisply around k central orders, by Kamishima and Akaho's method.

    Each row joins the centre with which its Spearman correlation is highest. A cluster that empties or
    merges with another is reseeded. Time and memory follow the ranked entries, not rows times items.

    Parameters
    ----------
    data : Rankings, array or DataFrame
        A judge counts with their survey weight, and all their rows join the same cluster.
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
    k = check_whole("k", k)
    starts = check_whole("starts", starts)
    max_iter = check_whole("max_iter", max_iter)
    seed = check_whole("seed", seed, 0)
    data = as_rankings(data)
    _check_size(data, method)

    merged = merge_judges(data, k)
    steps = Steps(merged, method)
    if method == "average":
        labels = group_average(steps.correlations, merged.weights, k)
        partition = _Partition(steps.central_orders(labels, k), labels, iterations=0, converged=True)
    else:
        run = best_run(steps, k, starts, max_iter, seed)
        centers, labels = _by_falling_size(steps, run.centers)
        partition = _Partition(centers, labels, run.iterations, run.converged)

    if not partition.converged:
        warn(f"k-o'-means was still improving after {max_iter} iterations; raise max_iter")
    n_filled = np.count_nonzero(np.bincount(labels))
    if n_filled < k:
        warn(f"only {n_filled} of the {k} clusters have judges; try a smaller k")
    warn_of_thin_data(merged, data.items, k)
    return _result(data, steps, partition)


def _result(data: Rankings, steps: Steps, partition: _Partition) -> KOMeans:
    """The figures of a partition, with a label for each input row."""
    merged = steps.merged
    centers = partition.centers
    labels = partition.labels
    own_rho = merged.by_judge(steps.correlations.with_centers(centers))[np.arange(len(labels)), labels]
    judges = np.bincount(labels, merged.weights, len(centers))
    answers = np.bincount(labels, merged.weights * steps.n_rows, len(centers))
    rho_sums = np.bincount(labels, merged.weights * own_rho, len(centers))

    input_labels = labels[merged.places]
    left_out = np.flatnonzero(merged.places < 0)  # empty or uncounted rows
    if len(left_out):
        input_labels[left_out] = _nearest(data[left_out], centers)
    return KOMeans(
        items=data.items,
        partial=stated_partial(data),
        n_judges=data.n_judges,
        n_answers=int(data.internal_judge_counts.sum()),
        n_effective=data.n_effective,
        centers=centers,
        weights=judges / judges.sum(),
        labels=input_labels,
        loss=float(merged.weights @ np.maximum(steps.n_rows - own_rho, 0)),
        method=steps.method,
        homogeneity=rho_sums / np.where(answers > 0, answers, 1),
        overall_center=steps.overall_center,
        n_iter=partition.iterations,
        converged=partition.converged,
    )


def _check_size(data: Rankings, method: str) -> None:
    if method == "tmse" and data.n_items > MAX_PAIR_ITEMS:
        raise ValueError(
            f'method "tmse" counts every pair of items, which reaches {MAX_PAIR_ITEMS:,} items, and there '
            f'are {data.n_items:,}; use method="ebc"'
        )
    if method == "average" and data.internal_judges.give_several_rows:
        raise ValueError(
            'method "average" compares single rankings, so it cannot take judges= with several rows from one '
            'judge; use method="ebc", or rankmix.fit'
        )
    if method == "average" and data.n_judges > MAX_AVERAGE_JUDGES:
        raise ValueError(
            f'method "average" compares every pair of judges, which reaches {MAX_AVERAGE_JUDGES:,} judges, '
            f'and there are {data.n_judges:,}; use method="ebc"'
        )


def _nearest(data: Rankings, centers: Int[np.ndarray, "clusters items"]) -> Int[np.ndarray, " rows"]:
    rho_by_row = RowCorrelations(data.internal_rows, data.partial).with_centers(centers)
    judges = data.internal_judges
    return first_highest(totals_of_own_judge(data, rho_by_row), judges.n_rows[judges.of_row])


def _by_falling_size(
    steps: Steps, centers: Int[np.ndarray, "clusters items"]
) -> tuple[Int[np.ndarray, "clusters items"], Int[np.ndarray, " merged"]]:
    """Sort and assign until both hold: a row midway between centres goes to the earlier, larger cluster."""
    while True:
        labels = steps.assign(centers).labels
        judges = np.bincount(labels, steps.merged.weights, len(centers))
        if (np.diff(judges) <= 0).all():
            return centers, labels
        centers = centers[np.argsort(-judges, kind="stable")]
