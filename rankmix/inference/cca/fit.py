"""K-median cluster component analysis: fuzzy clusters around Kemeny medians.

Judge i has the weight w[i], memberships u[i, c], and Kemeny distances d[i, c] to the centres, which are
summed over the judge's rows:

    loss         sum over i, c of  w[i] * u[i, c]**2 * d[i, c]
    memberships  u[i, c] is proportional to 1 / d[i, c], and sums to 1 over c
    centres      centre c is the Kemeny median of the judges, weighted by w[i] * u[i, c]**2

The method is from Heiser and D'Ambrosio (2013), section 5; equation numbers are from Marcus (2013).
`search` finds good centres, `alternation` runs the two updates from them, and this module reports the end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block
from rankmix.data.errors import check_flag, check_whole, warn
from rankmix.data.measures.settled import settled_distances, settled_pairs, tau_x_from_distance
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.cca.alternation import Solution, allocate, alternate
from rankmix.inference.clustering import Clustering, stated_partial, warn_of_thin_data
from rankmix.inference.merged_judges import MergedJudges, merge_judges, totals_of_own_judge

MAX_ITEMS = 300  # the search holds a number for every pair of items in every row that it sees
_LEAST_CRISPNESS = 0.03  # on a scale from 0 for equal memberships to 1 for crisp ones


@dataclass(frozen=True, eq=False, repr=False)
class CCA(Clustering):
    """Fuzzy clusters of judges, in order of falling weight.

    Attributes
    ----------
    k, items, n_judges, n_answers, n_effective, ties, adjust_sizes
    centers : (k, m)
        Rank vectors.
    membership : (n, k)
        Each row's degree of belonging, inversely proportional to its distance from each centre.
        The rows of one judge share their summed distances, and so every figure here.
    labels : (n,)
        The cluster of highest membership, from 0. Between equals, the larger cluster.
    weights : (k,)
        The judges' mean memberships.
    loss : float
        The sum of the judges' joint distances.
    homogeneity : (k,)
        The mean tau_x between each centre and the judges, weighted by membership. For pairs and choices it
        is taken over only the pairs that were compared.
    overall_homogeneity : float
        The mean of ``homogeneity``, weighted by ``weights``.
    joint_distance : (n,)
        ``1 / sum(1 / d)`` over the centres: 0 for a row at a centre, and large for one far from all.
    uncertainty : (n,)
        From 0 for a row that belongs to one cluster, to 1 for a row that belongs to all alike.
    """

    internal_kind = "cca"
    ties: bool
    adjust_sizes: bool
    membership: Float[np.ndarray, "rows clusters"]
    homogeneity: Float[np.ndarray, " clusters"]
    overall_homogeneity: float
    joint_distance: Float[np.ndarray, " rows"]
    uncertainty: Float[np.ndarray, " rows"]

    def predict_proba(self, new: Any) -> Float[np.ndarray, "rows clusters"]:
        """The (rows, k) memberships of new rows. Items are matched by name."""
        data = self._new_rows(new)
        return allocate(_distances(data, self.centers), _sizes(self.weights, self.adjust_sizes)).membership

    def predict(self, new: Any) -> Int[np.ndarray, " rows"]:
        """The cluster of highest membership for each new row."""
        return self.predict_proba(new).argmax(axis=1)

    def to_frame(self) -> pd.DataFrame:
        """A row for each input row, numbered from 1, with its cluster, memberships and uncertainty."""
        columns = {f"membership_{cluster}": column for cluster, column in enumerate(self.membership.T)}
        return super().to_frame().assign(**columns, uncertainty=self.uncertainty)

    def _blocks(self) -> list[Block]:
        adjusted = ", adjusted for cluster size" if self.adjust_sizes else ""
        head = (
            f"Cluster component analysis of {self._judges_text}, k = {self.k}{adjusted}.\n"
            f"Loss {self.loss:,.3f}; homogeneity {self.overall_homogeneity:.3f}."
        )
        return [head, self.internal_table(homogeneity=self.homogeneity)]


def cca(
    data: Any, *, k: int = 2, ties: bool = True, adjust_sizes: bool = False, starts: int = 48, seed: int = 0
) -> CCA:
    """Cluster judges softly around k rankings, by Heiser and D'Ambrosio's K-median method.

    It minimises ``sum over judges and clusters of u**2 * d``, where ``d`` is the Kemeny distance to the
    centre over the pairs that the row settles, and each judge's memberships ``u`` sum to 1. The search
    is local from many starts, so it cannot prove its result.

    Parameters
    ----------
    data : Rankings, array or DataFrame
        A judge counts with their survey weight, and their distance is the sum over their rows.
    k : int
        The number of clusters. `select_cca` compares several.
    ties : bool
        Whether centres may tie items. That can only lower the loss where the data have ties.
    adjust_sizes : bool
        Whether to divide each distance by ``k`` times its cluster's weight, so that larger clusters
        reach further. The weights are then a fixed point, reached from the unadjusted solution.
    starts : int
        The number of random starts.
    seed : int
    """
    from rankmix.inference.cca.search import search  # Opening a saved result needs no JAX.

    k = check_whole("k", k)
    starts = check_whole("starts", starts)
    seed = check_whole("seed", seed, 0)
    ties = check_flag("ties", ties)
    adjust_sizes = check_flag("adjust_sizes", adjust_sizes)
    data = as_rankings(data)
    if data.n_items > MAX_ITEMS:
        raise ValueError(
            f"CCA reaches {MAX_ITEMS} items, and there are {data.n_items:,}; use rankmix.komeans"
        )

    merged = merge_judges(data, k)
    # The loss is concave in the distances, and to strict rows a tie is midway between two orders.
    ties_can_help = ties and merged.kind != "choices" and bool(merged.rows.tied.any())
    centers = search(merged, k, ties_can_help, adjust_sizes, starts, seed)
    solution = alternate(merged, centers, ties_can_help, adjust_sizes)

    if len(np.unique(solution.centers, axis=0)) < k:
        warn(f"some of the {k} centres coincide and share their judges; the data may hold fewer clusters")
    warn_of_thin_data(merged, data.items, k)
    if merged.given is not None and k > 1:
        _warn_of_flat_memberships(merged, solution)
    return _result(data, merged, solution, ties, adjust_sizes)


def _warn_of_flat_memberships(merged: MergedJudges, solution: Solution) -> None:
    """The noise in a judge's many rows adds to their distance from every centre alike."""
    k = len(solution.centers)
    membership = allocate(solution.distances, np.ones(k)).membership
    partition_coefficient = np.average((membership**2).sum(axis=1), weights=merged.weights)
    if (k * partition_coefficient - 1) / (k - 1) < _LEAST_CRISPNESS:
        warn(
            "the judges are about equally far from all the centres, so these clusters say little; where "
            "judges give many noisy rows, rankmix.fit and rankmix.komeans find groups that CCA blurs"
        )


def _result(data: Rankings, merged: MergedJudges, solution: Solution, ties: bool, adjust_sizes: bool) -> CCA:
    """The figures of a solution, with the clusters by falling weight and a row for each input row."""
    k = len(solution.centers)
    of_merged = allocate(solution.distances, solution.sizes)
    judges = merged.weights @ of_merged.membership
    weights = solution.sizes / k if adjust_sizes else judges / judges.sum()  # (5.3)
    homogeneity = _homogeneity(merged, solution.distances, of_merged.membership)

    # Clusters of equal weight go in the order of their centres' rank vectors.
    order = np.lexsort((*solution.centers.T[::-1], -weights))
    centers = solution.centers[order]
    weights = weights[order]
    homogeneity = homogeneity[order]

    distances = _input_distances(data, merged, solution.distances[:, order], centers)
    membership, joint_distance = allocate(distances, _sizes(weights, adjust_sizes))
    return CCA(
        items=data.items,
        partial=stated_partial(data),
        n_judges=data.n_judges,
        n_answers=int(data.internal_judge_counts.sum()),
        n_effective=data.n_effective,
        centers=centers,
        weights=weights,
        labels=membership.argmax(axis=1),
        loss=float(merged.weights @ of_merged.joint_distance),
        ties=ties,
        adjust_sizes=adjust_sizes,
        membership=membership,
        homogeneity=homogeneity,
        overall_homogeneity=float(weights @ homogeneity),
        joint_distance=joint_distance,
        uncertainty=_uncertainty(membership),
    )


def _sizes(weights: Float[np.ndarray, " clusters"], adjust_sizes: bool) -> Float[np.ndarray, " clusters"]:
    """What each cluster's distances are divided by."""
    k = len(weights)
    return weights * k if adjust_sizes else np.ones(k)


def _homogeneity(
    merged: MergedJudges,
    distances: Float[np.ndarray, "merged clusters"],
    membership: Float[np.ndarray, "merged clusters"],
) -> Float[np.ndarray, " clusters"]:
    """The mean tau_x of the rows with each centre, weighted by their judges' memberships (5.4)."""
    n_settled = merged.by_judge(settled_pairs(merged.rows, merged.partial, merged.kind))
    if merged.kind != "rankings":  # Each settles so few of all pairs that it is measured on its own.
        compared = (merged.weights * n_settled) @ membership
        return 1 - merged.weights @ (membership * distances) / np.where(compared > 0, compared, 1)
    tau_x = tau_x_from_distance(distances, n_settled[:, None], merged.rows.n_items)
    answers = (merged.weights * merged.n_rows_of_judge) @ membership
    return merged.weights @ (membership * tau_x) / np.where(answers > 0, answers, 1)


def _uncertainty(membership: Float[np.ndarray, "rows clusters"]) -> Float[np.ndarray, " rows"]:
    """k times the geometric mean of a row's memberships. One cluster leaves no doubt."""
    k = membership.shape[1]
    if k == 1:
        return np.zeros(len(membership))
    geometric_mean = (membership ** (1 / k)).prod(axis=1)
    return np.minimum(k * geometric_mean, 1.0)  # rounding can pass 1


def _input_distances(
    data: Rankings,
    merged: MergedJudges,
    merged_distances: Float[np.ndarray, "merged clusters"],
    centers: Int[np.ndarray, "clusters items"],
) -> Float[np.ndarray, "rows clusters"]:
    """The distances of the input rows, including the empty and uncounted ones that the fit left out."""
    distances = merged_distances[merged.places]
    left_out = np.flatnonzero(merged.places < 0)
    if len(left_out):
        distances[left_out] = _distances(data[left_out], centers)
    return distances


def _distances(
    data: Rankings, centers: Int[np.ndarray, "clusters items"]
) -> Float[np.ndarray, "rows clusters"]:
    """The distances of each row's judge."""
    return totals_of_own_judge(data, settled_distances(data.internal_rows, data.partial, centers, data.kind))
