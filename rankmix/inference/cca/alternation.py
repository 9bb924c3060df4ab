"""K-median cluster component analysis (CCA): its loss, and the two updates that lower it in turn.

Judge i has the weight w[i]. Their rows lie at a summed Kemeny distance d[i, c] from the centre of cluster c,
to which they belong with membership u[i, c]. A judge's memberships sum to 1.

    loss         sum over i, c of  w[i] * u[i, c]**2 * d[i, c]                                   (5.6)
    memberships  u[i, c] = D[i] / d[i, c]                                                        (5.1)
                 with the joint distance  D[i] = 1 / (sum over c of 1 / d[i, c])                 (5.5)
    centres      centre c = the ranking that minimises  sum over i of w[i] * u[i, c]**2 * d[i, c]

Each update minimises the loss while the other is held. After the first, the loss is the sum of w[i] * D[i].

The method is from Heiser and D'Ambrosio (2013), "Clustering and Prediction of Rankings", section 5. The
equation numbers are from Marcus (2013), "Comparison of Heterogeneous Probability Models for Ranking Data".
Three things differ from his text:

- His centre update (5.2) weights rows by memberships made crisp, which need not lower the loss. Here they
  are squared, as in the loss.
- He writes (5.1) and (5.5) with products of distances, which give 0 / 0 for a row at two centres. Here such
  a row is shared among them.
- With `adjust_sizes`, d[i, c] is divided by the cluster's size, which is k times its mean membership (5.3).
  He suggests this as an extension. Otherwise every size is 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import warn
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.settled import settled_distances
from rankmix.inference.merged_judges import MergedJudges
from rankmix.kernels.medians.kemeny import kemeny_median
from rankmix.kernels.medians.pair_costs import descend, kemeny_costs

_MAX_UPDATES = 100  # ends the alternation, with a warning, if the centres never rest
_EXACT_ITEMS = 15  # up to here an updated centre is a proven median; past it, a local one
_MAX_SIZE_STEPS = 10_000  # ends the iteration of the sizes, with a warning, if one keeps shrinking
_SIZE_TOLERANCE = 1e-10  # the sizes have settled when none changes by this much
_LEAST_SIZE = 1e-300  # keeps a row at the centre of a vanished cluster from 0 / 0


class Solution(NamedTuple):
    centers: Int[np.ndarray, "clusters items"]
    distances: Float[np.ndarray, "rows clusters"]
    sizes: Float[np.ndarray, " clusters"]


class Allocation(NamedTuple):
    membership: Float[np.ndarray, "rows clusters"]
    joint_distance: Float[np.ndarray, " rows"]


def alternate(
    merged: MergedJudges, start: Int[np.ndarray, "clusters items"], ties: bool, adjust_sizes: bool
) -> Solution:
    """Update memberships and centres in turn, on every row and in float64, until no centre moves."""
    centers = start
    for _ in range(_MAX_UPDATES):
        distances = merged.by_judge(settled_distances(merged.rows, merged.partial, centers, merged.kind))
        sizes = _settled_sizes(distances, merged.weights) if adjust_sizes else np.ones(len(centers))
        solution = Solution(centers, distances, sizes)

        membership = allocate(distances, sizes).membership
        centers = _update_centers(merged, membership, centers, ties)

        if (centers == solution.centers).all():
            return solution
    warn(f"the centres were still moving after {_MAX_UPDATES} updates")
    return solution


def allocate(
    distances: Float[np.ndarray, "rows clusters"], sizes: Float[np.ndarray, " clusters"]
) -> Allocation:
    """The membership update (5.1), and the joint distances (5.5)."""
    at_center = distances == 0
    at_any_center = at_center.any(axis=1, keepdims=True)
    # Distances are whole numbers, so the floor of 1 touches only the zeros.
    nearness = np.where(at_any_center, at_center, 1 / np.maximum(distances, 1))
    pull = np.maximum(sizes, _LEAST_SIZE) * nearness
    total_pull = pull.sum(axis=1, keepdims=True)
    joint_distance = np.where(at_any_center, 0, 1 / total_pull)
    return Allocation(membership=pull / total_pull, joint_distance=joint_distance[:, 0])


def _update_centers(
    merged: MergedJudges,
    membership: Float[np.ndarray, "rows clusters"],
    centers: Int[np.ndarray, "clusters items"],
    ties: bool,
) -> Int[np.ndarray, "clusters items"]:
    """The centre update: each cluster's Kemeny median, with rows weighted by their squared memberships."""
    medians = []
    for cluster, center in enumerate(centers):
        row_weights = merged.by_row(merged.weights * membership[:, cluster] ** 2)
        medians.append(_weighted_median(merged, row_weights, center, ties))
    return np.array(medians)


def _weighted_median(
    merged: MergedJudges,
    row_weights: Float[np.ndarray, " rows"],
    center: Int[np.ndarray, " items"],
    ties: bool,
) -> Int[np.ndarray, " items"]:
    """A median of the rows. The present centre stays unless it is beaten, so that equals cannot cycle."""
    ahead, tied = pair_counts(merged.rows, row_weights, merged.partial, merged.kind)
    costs = kemeny_costs(ahead, tied, ties)
    if len(center) > _EXACT_ITEMS:
        return descend(costs, center)
    median = kemeny_median(ahead, tied, ties=ties)
    is_better = median.distance < costs.total(center) - costs.tolerance
    return median.ranks if is_better else center


def _settled_sizes(
    distances: Float[np.ndarray, "rows clusters"], row_weights: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, " clusters"]:
    """The sizes that equal k times the mean memberships which they give."""
    k = distances.shape[1]
    sizes = np.ones(k)
    unadjusted = allocate(distances, sizes).membership
    for _ in range(_MAX_SIZE_STEPS):
        previous = sizes
        # An adjusted membership is  size * unadjusted / row_total.
        row_totals = unadjusted @ previous
        judges_per_size = (row_weights / row_totals) @ unadjusted
        sizes = k * previous * judges_per_size / row_weights.sum()
        if np.abs(sizes - previous).max() < _SIZE_TOLERANCE:
            return sizes
    warn("the cluster sizes did not settle, as one is shrinking towards nothing; try a smaller k")
    return sizes
