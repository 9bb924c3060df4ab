"""K-median cluster component analysis: fuzzy clusters around Kemeny medians."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block
from rankmix.data.errors import check_flag, check_whole, warn
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.settled import settled_distances, settled_pairs, tau_x_from_distance
from rankmix.data.merging import MergedRows, merge_rows
from rankmix.data.rankings import as_rankings
from rankmix.data.unranked import unranked_notes
from rankmix.inference.clustering import Clustering, stated_partial
from rankmix.kernels.medians.kemeny import kemeny_median
from rankmix.kernels.medians.pair_costs import descend, kemeny_costs

MAX_ITEMS = 300
_EXACT_ITEMS = 15  # up to here, the last updates of the centres are proven medians
_MAX_UPDATES = 100
_MAX_SIZE_STEPS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class CCA(Clustering):
    """Fuzzy clusters of judges, in order of falling weight.

    Attributes
    ----------
    k, items, n_judges, ties, adjust_sizes
    centers : (k, m)
        Rank vectors.
    membership : (n, k)
        Each row's degree of belonging, inversely proportional to its distance from each centre.
    labels : (n,)
        The cluster of highest membership, from 0. Between equals, the larger cluster.
    weights : (k,)
        The judges' mean memberships.
    loss : float
        The sum of the judges' joint distances.
    homogeneity : (k,)
        The mean tau_x between each centre and the judges, weighted by membership.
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
    membership: np.ndarray
    homogeneity: np.ndarray
    overall_homogeneity: float
    joint_distance: np.ndarray
    uncertainty: np.ndarray

    def predict_proba(self, new: Any) -> np.ndarray:
        """The (rows, k) memberships of new rows. Items are matched by name."""
        data = self._new_rows(new)
        distances = settled_distances(data.internal_rows, data.partial, self.centers)
        return _allocate(distances, self.weights * self.k if self.adjust_sizes else np.ones(self.k))[0]

    def predict(self, new: Any) -> np.ndarray:
        """The cluster of highest membership for each new row."""
        return self.predict_proba(new).argmax(axis=1)

    def to_frame(self) -> pd.DataFrame:
        """A row for each input row, numbered from 1, with its cluster, memberships and uncertainty."""
        shares = {f"membership_{cluster}": column for cluster, column in enumerate(self.membership.T)}
        return super().to_frame().assign(**shares, uncertainty=self.uncertainty)

    def _blocks(self) -> list[Block]:
        adjusted = ", adjusted for cluster size" * self.adjust_sizes
        head = (
            f"Cluster component analysis of {self.n_judges:,} judges, k = {self.k}{adjusted}.\n"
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

    k, starts, seed = check_whole("k", k), check_whole("starts", starts), check_whole("seed", seed, 0)
    ties, adjust_sizes = check_flag("ties", ties), check_flag("adjust_sizes", adjust_sizes)
    data = as_rankings(data)
    if data.n_items > MAX_ITEMS:
        raise ValueError(
            f"CCA reaches {MAX_ITEMS} items, and there are {data.n_items:,}; use rankmix.komeans"
        )
    merged = merge_rows(data, k)
    # The loss is concave in the distances, and to strict rows a tie is midway between two orders.
    useful_ties = ties and bool(merged.rows.tied.any())
    centers = search(merged, k, useful_ties, adjust_sizes, starts, seed)
    centers, distances, sizes = _alternate(merged, centers, useful_ties, adjust_sizes)
    shares, joint = _allocate(distances, sizes)
    judges = merged.weights @ shares
    weights = sizes / k if adjust_sizes else judges / judges.sum()
    agreement = tau_x_from_distance(
        distances, settled_pairs(merged.rows, merged.partial)[:, None], data.n_items
    )
    homogeneity = merged.weights @ (shares * agreement) / np.where(judges > 0, judges, 1)
    order = np.lexsort((*centers.T[::-1], -weights))
    centers, weights, homogeneity = centers[order], weights[order], homogeneity[order]
    if len(np.unique(centers, axis=0)) < k:
        warn(f"some of the {k} centres coincide and share their judges; the data may hold fewer clusters")
    for note in unranked_notes(merged.rows, merged.partial == "subset", data.items):
        warn(note)
    by_row, unmerged = distances[:, order][merged.places], np.flatnonzero(merged.places < 0)
    by_row[unmerged] = settled_distances(data.internal_rows.take(unmerged), data.partial, centers)
    membership, joint_distance = _allocate(by_row, weights * k if adjust_sizes else sizes)
    return CCA(
        items=data.items,
        partial=stated_partial(data),
        n_judges=data.n_judges,
        centers=centers,
        weights=weights,
        labels=membership.argmax(axis=1),
        loss=float(merged.weights @ joint),
        ties=ties,
        adjust_sizes=adjust_sizes,
        membership=membership,
        homogeneity=homogeneity,
        overall_homogeneity=float(weights @ homogeneity),
        joint_distance=joint_distance,
        uncertainty=np.minimum(k * (membership ** (1 / k)).prod(axis=1), 1.0 if k > 1 else 0.0),
    )


def _allocate(distances: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Memberships and joint distances. A row at several centres is shared among them."""
    at_center = distances == 0
    reached = at_center.any(axis=1, keepdims=True)
    pull = np.maximum(sizes, 1e-300) * np.where(reached, at_center, 1 / np.maximum(distances, 1))
    total = pull.sum(axis=1, keepdims=True)
    return pull / total, np.where(reached, 0, 1 / total)[:, 0]


def _settled_sizes(distances: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The sizes that equal k times the mean memberships which they give."""
    shares = _allocate(distances, np.ones(len(sizes)))[0]
    for _ in range(_MAX_SIZE_STEPS):
        previous, sizes = sizes, len(sizes) * sizes * ((weights / (shares @ sizes)) @ shares) / weights.sum()
        if np.abs(sizes - previous).max() < 1e-10:
            return sizes
    warn("the cluster sizes did not settle, as one is shrinking towards nothing; try a smaller k")
    return sizes


def _alternate(
    merged: MergedRows, centers: np.ndarray, ties: bool, adjust_sizes: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The published alternation, on every row and in float64, until no centre moves."""
    rows, weights, partial, _ = merged
    sizes, updated = np.ones(len(centers)), centers
    for _ in range(_MAX_UPDATES):
        centers = updated
        distances = settled_distances(rows, partial, centers)
        if adjust_sizes:
            sizes = _settled_sizes(distances, weights, np.ones(len(centers)))
        squares = _allocate(distances, sizes)[0].T ** 2
        counts = (pair_counts(rows, weights * square, partial) for square in squares)
        updated = np.array(
            [_median(*pairs, center, ties) for pairs, center in zip(counts, centers, strict=True)]
        )
        if (updated == centers).all():
            break
    else:
        warn(f"the centres were still moving after {_MAX_UPDATES} updates")
    return centers, distances, sizes


def _median(ahead: np.ndarray, tied: np.ndarray, center: np.ndarray, ties: bool) -> np.ndarray:
    costs = kemeny_costs(ahead, tied, ties)
    if len(center) > _EXACT_ITEMS:
        return descend(costs, center)
    median = kemeny_median(ahead, tied, ties=ties)
    return median.ranks if median.distance < costs.total(center) - costs.tolerance else center
