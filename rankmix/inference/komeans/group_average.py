"""Hierarchical clustering by group average: merge the two clusters whose judges have the least mean 1 - rho.

It is the baseline in section 3.1 of Kamishima and Akaho, "Efficient Clustering for Orders".
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from rankmix.data.measures.correlation import RowCorrelations


def group_average(
    correlations: RowCorrelations, weights: Float[np.ndarray, " rows"], k: int
) -> Int[np.ndarray, " rows"]:
    """Each row's cluster, with the k clusters numbered by falling size."""
    n_rows = len(weights)
    if k == 1:
        return np.zeros(n_rows, np.int64)
    # Adding 1 to every distance changes no merge, and lets the copies of a row, at distance 0, merge first.
    distances = 2 - correlations.with_each_other()
    np.fill_diagonal(distances, 0)
    if (weights % 1 == 0).all():
        # SciPy is quicker, but takes no weights, so rows are repeated.
        row_of_judge = np.repeat(np.arange(n_rows), weights.astype(np.int64))
        merges = linkage(squareform(distances[np.ix_(row_of_judge, row_of_judge)], checks=False), "average")
        first_judge_of_row = np.searchsorted(row_of_judge, np.arange(n_rows))
        clusters = _cut(merges, k)[first_judge_of_row]
    else:
        clusters = _weighted_clusters(distances, weights, k)
    _, labels = np.unique(clusters, return_inverse=True)
    by_falling_size = np.argsort(-np.bincount(labels, weights), kind="stable")
    return np.argsort(by_falling_size)[labels]


def _weighted_clusters(
    distances: Float[np.ndarray, "rows rows"], weights: Float[np.ndarray, " rows"], k: int
) -> Int[np.ndarray, " rows"]:
    """Merge the nearest two clusters until k are left. Each is named by one of its rows."""
    weights = weights.copy()
    clusters = np.arange(len(weights))
    np.fill_diagonal(distances, np.inf)
    nearest = distances.argmin(axis=1)
    for _ in range(len(weights) - k):
        kept = distances[np.arange(len(weights)), nearest].argmin()
        gone = nearest[kept]
        pair = [kept, gone]
        distances[kept] = distances[:, kept] = np.average(distances[pair], axis=0, weights=weights[pair])
        distances[gone] = distances[:, gone] = np.inf
        weights[kept] += weights[gone]
        clusters[clusters == gone] = kept
        # A mean is no less than its parts, so only those nearest to the two can have a new neighbour.
        nearest[gone] = gone
        stale = np.isin(nearest, pair) & (clusters == np.arange(len(clusters)))
        nearest[stale] = distances[stale].argmin(axis=1)
    return clusters


def _cut(merges: Float[np.ndarray, "merges 4"], k: int) -> Int[np.ndarray, " judges"]:
    """The highest node above each judge, once the last k - 1 merges are undone.

    Cutting by height would give fewer clusters where heights are equal.
    """
    n_judges = len(merges) + 1
    highest = np.arange(n_judges + len(merges))  # SciPy numbers the judges, and then a node for each merge
    for merge in reversed(range(n_judges - k)):
        children = merges[merge, :2].astype(int)
        highest[children] = highest[n_judges + merge]
    return highest[:n_judges]
