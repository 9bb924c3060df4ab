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
    # SciPy takes no weights, so rows are repeated. Adding 1 to every distance changes no merge,
    # and lets the copies of a row, at distance 0, merge first.
    distances = 2 - correlations.with_each_other()
    np.fill_diagonal(distances, 0)
    row_of_judge = np.repeat(np.arange(n_rows), weights.astype(np.int64))
    merges = linkage(squareform(distances[np.ix_(row_of_judge, row_of_judge)], checks=False), "average")

    first_judge_of_row = np.searchsorted(row_of_judge, np.arange(n_rows))
    _, labels = np.unique(_cut(merges, k)[first_judge_of_row], return_inverse=True)
    by_falling_size = np.argsort(-np.bincount(labels, weights), kind="stable")
    return np.argsort(by_falling_size)[labels]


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
