"""The two steps of k-o'-means, on sparse rows.

Row i has the weight w[i] of its judges, and rho is Spearman's correlation.

    loss        sum over i of  w[i] * (1 - rho(row i, the centre of its cluster))                (4), (8)
    assignment  each judge joins the centre with which the sum of their rows' rho is highest
    centres     "ebc": the items by their mean expected rank in the cluster's rows               (9), (12)
                "tmse": the items by the mean probit of their shares of wins in the cluster      (7)

Neither centre need minimise the loss where rows are incomplete, so an iteration can raise it.

The method and the equation numbers are from Kamishima and Akaho, "Efficient Clustering for Orders".
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.measures import positions
from rankmix.data.measures.correlation import RowCorrelations
from rankmix.inference.merged_judges import MergedJudges, first_highest


class Assignment(NamedTuple):
    labels: Int[np.ndarray, " judges"]
    dissimilarity: Float[np.ndarray, " judges"]  # 1 - rho with their own centre, summed over their rows


class Steps:
    """The rows, prepared once for many assignments and centre updates."""

    def __init__(self, merged: MergedJudges, method: str) -> None:
        self.merged = merged
        self.method = method
        self.correlations = RowCorrelations(merged.rows, merged.partial)
        # Expected ranks, less a constant for each row that changes no order and leaves them sparse.
        offsets, _ = positions.expected_ranks(merged.rows, merged.partial)
        self.rank_offsets = sparse.csr_array(merged.by_judge(offsets))
        self.n_rows = merged.n_rows_of_judge
        self.orders_something = merged.by_judge(self.correlations.scale) > 0
        one_cluster = np.zeros(len(merged.weights), np.int64)
        self.overall_center = positions.break_ties(self._weak_orders(one_cluster, 1)[0])

    def assign(self, centers: Int[np.ndarray, "clusters items"]) -> Assignment:
        """Give each judge to the nearest centre; between equals, to the earlier."""
        rho = self.merged.by_judge(self.correlations.with_centers(centers))
        labels = first_highest(rho, self.n_rows)
        own_rho = rho[np.arange(len(rho)), labels]
        return Assignment(labels, np.maximum(self.n_rows - own_rho, 0))

    def central_orders(self, labels: Int[np.ndarray, " judges"], k: int) -> Int[np.ndarray, "clusters items"]:
        """Each cluster's centre. Items with equal scores go as in the overall centre."""
        return positions.break_ties(self._weak_orders(labels, k), self.overall_center)

    def _weak_orders(self, labels: Int[np.ndarray, " judges"], k: int) -> Int[np.ndarray, "clusters items"]:
        if self.method == "tmse":
            scores = self._thurstone_scores(labels, k)
        else:
            scores = self._expected_borda_scores(labels, k)
        return np.array([positions.ranks_by_score(cluster_scores) for cluster_scores in scores])

    def _expected_borda_scores(
        self, labels: Int[np.ndarray, " judges"], k: int
    ) -> Float[np.ndarray, "clusters items"]:
        judges_by_cluster = np.zeros((len(labels), k))
        judges_by_cluster[np.arange(len(labels)), labels] = self.merged.weights
        rank_sums = (self.rank_offsets.T @ judges_by_cluster).T
        return -rank_sums

    def _thurstone_scores(
        self, labels: Int[np.ndarray, " judges"], k: int
    ) -> Float[np.ndarray, "clusters items"]:
        scores = []
        for cluster in range(k):
            members = self.merged.among(np.flatnonzero(labels == cluster))
            weights = members.by_row(members.weights)
            scores.append(positions.thurstone_scores(members.rows, weights, members.partial, members.kind))
        return np.array(scores)
