"""Validity indices: how crisp a clustering is, and how close it comes to a known one.

A partition is either labels, one for each row, or a (rows, clusters) array of memberships whose rows sum
to 1. ``counts`` give the same result as repeated rows.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import entr

from rankmix.data.cleaning import whole_counts
from rankmix.data.frames import as_table
from rankmix.data.measures.distance import distance
from rankmix.data.rankings import as_rankings, has_item_names

__all__ = [
    "brier_score",
    "center_recovery",
    "fuzzy_adjusted_rand",
    "fuzzy_rand",
    "information_loss",
    "partition_coefficient",
    "partition_entropy",
    "tucker_congruence",
]

_CHUNK_CELLS = 500_000


def center_recovery(true: Any, found: Any) -> float:
    """The mean tau_x between true and found centres, under the matching that makes it largest.

    Parameters
    ----------
    true, found : array (k, items), DataFrame or Rankings
        Rank vectors, with or without ties. Where both carry item names, items are matched by name.
    """
    true = as_table(true)
    first = as_rankings(true, partial="subset")
    second = as_rankings(found, first.items if has_item_names(true) else None, "subset")
    if len(first) != len(second):
        raise ValueError(f"there are {len(first)} true centres and {len(second)} found; they must be as many")
    agreement = distance(first.ranks[:, None], second.ranks[None], metric="tau_x")
    return float(agreement[linear_sum_assignment(agreement, maximize=True)].mean())


def fuzzy_rand(a: Any, b: Any, *, counts: Any = None) -> float:
    """The Rand index of Hüllermeier and others for fuzzy partitions, from 0 to 1.

    Two rows are equivalent to the degree of 1 minus half the L1 distance of their memberships. The index
    is 1 minus the mean difference between the partitions in that degree. On labels it is Rand's index.
    Memory is bounded; time grows with the square of the number of distinct rows of memberships.
    """
    both, first, second, neither = _pair_table(a, b, counts)
    return float((both + neither) / (both + first + second + neither))


def fuzzy_adjusted_rand(a: Any, b: Any, *, counts: Any = None) -> float:
    """Hubert and Arabie's adjusted Rand index on the fuzzy pair counts of `fuzzy_rand`.

    It is 1 for equal partitions. On labels it is the usual index, near 0 for unrelated ones.
    """
    both, first, second, neither = _pair_table(a, b, counts)
    spread = (both + first) * (first + neither) + (both + second) * (second + neither)
    return 1.0 if first + second == 0 else float(2 * (both * neither - first * second) / spread)


def brier_score(true: Any, membership: Any, *, counts: Any = None) -> float:
    """Half the mean squared difference between true and found memberships, from 0 (best) to 1.

    Clusters are matched so as to make the score least. One without a partner is compared with zeros.
    """
    first, second, weights = _two_partitions(true, membership, counts)
    first, second = _as_membership(first), _as_membership(second)
    overlap = (weights[:, None] * first).T @ second
    matched = overlap[linear_sum_assignment(overlap, maximize=True)].sum()
    squares = weights @ ((first**2).sum(axis=1) + (second**2).sum(axis=1))
    return max(0.0, float((squares / 2 - matched) / weights.sum()))


def information_loss(true: Any, found: Any, *, counts: Any = None) -> float:
    """Kamishima and Akaho's ratio of information loss between two sets of labels, from 0 (best) to 1.

    It is the share of the entropy of "these two rows belong together" that remains once it is known
    whether ``found`` puts them together.
    """
    true, found = as_table(true), as_table(found)
    if np.ndim(true) != 1 or np.ndim(found) != 1:
        raise ValueError("the information loss takes labels, one for each row, and not memberships")
    table = _pair_table(true, found, counts).reshape(2, 2)
    table /= table.sum()
    needed = entr(table.sum(axis=1)).sum()
    remaining = entr(table).sum() - entr(table.sum(axis=0)).sum()
    return float(np.clip(remaining / needed, 0, 1)) if table.sum(axis=1).all() else 0.0


def partition_coefficient(membership: Any, *, counts: Any = None) -> float:
    """Bezdek's mean sum of squared memberships: 1 for a crisp partition, and 1 / k for a flat one."""
    shares = _as_membership(checked_partition(membership))
    return float(np.average((shares**2).sum(axis=1), weights=_weights(counts, len(shares))))


def partition_entropy(membership: Any, *, counts: Any = None) -> float:
    """Bezdek's mean entropy of the memberships: 0 for a crisp partition, and log k for a flat one."""
    shares = _as_membership(checked_partition(membership))
    return float(np.average(entr(shares).sum(axis=1), weights=_weights(counts, len(shares))))


def tucker_congruence(a: Any, b: Any) -> float:
    """Tucker's congruence of two configurations of the same points, after Procrustes alignment.

    It is 1 where one is a shifted, turned, mirrored or scaled copy of the other, and at least 0.

    Parameters
    ----------
    a, b : array (points, dimensions) or (points,)
        The numbers of dimensions may differ.
    """
    first, second = _centered_points(a), _centered_points(b)
    if len(first) != len(second):
        raise ValueError(f"one configuration has {len(first)} points, and the other {len(second)}")
    # The best rotation's inner product is the sum of the singular values.
    return min(1.0, float(np.linalg.norm(first.T @ second, "nuc")))


def _centered_points(value: Any) -> np.ndarray:
    points = np.asarray(as_table(value), dtype=float)
    if points.ndim not in (1, 2) or points.size == 0 or not np.isfinite(points).all():
        raise ValueError("a configuration must be a (points, dimensions) array of finite numbers")
    if (points == points[0]).all():
        raise ValueError("the congruence is not defined where all the points coincide")
    points = (points - points.mean(axis=0)).reshape(len(points), -1)
    return points / np.linalg.norm(points)


def checked_partition(value: Any) -> np.ndarray:
    """Labels as codes from 0, or checked memberships."""
    array = np.asarray(as_table(value))
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError("a partition must be labels, or a (rows, clusters) array of memberships")
    if array.ndim == 1:
        codes = pd.factorize(array)[0]
        if (codes < 0).any():
            raise ValueError(f"the label of row {codes.argmin() + 1} is missing")
        return codes
    shares = array.astype(float)
    valid = (shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) < 1e-4)
    if not valid.all():
        raise ValueError(f"memberships must be at least 0 and sum to 1, and row {valid.argmin() + 1} fails")
    return shares


def _as_membership(partition: np.ndarray) -> np.ndarray:
    return partition if partition.ndim == 2 else 1.0 * (partition[:, None] == np.arange(partition.max() + 1))


def _weights(counts: Any, n: int) -> np.ndarray:
    weights = whole_counts(counts, n).astype(float)
    if not weights.any():
        raise ValueError("every count is 0")
    return weights


def _two_partitions(a: Any, b: Any, counts: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second = checked_partition(a), checked_partition(b)
    if len(first) != len(second):
        raise ValueError(f"one partition has {len(first)} rows, and the other {len(second)}")
    return first, second, _weights(counts, len(first))


def _pair_table(a: Any, b: Any, counts: Any) -> np.ndarray:
    """Ordered pairs of judges that are together in both partitions, only a, only b, and neither."""
    first, second, weights = _two_partitions(a, b, counts)
    total = weights.sum()
    if total < 2:
        raise ValueError("comparing partitions takes at least 2 judges")
    _, rows, inverse = np.unique(
        np.column_stack([first, second]), axis=0, return_index=True, return_inverse=True
    )
    first, second, weights = first[rows], second[rows], np.bincount(inverse.ravel(), weights)
    if first.ndim == second.ndim == 1:
        both = weights @ weights
        in_a, in_b = ((np.bincount(labels, weights) ** 2).sum() for labels in (first, second))
        table = np.array([both, in_a - both, in_b - both, total**2 - in_a - in_b + both])
    else:
        table, step = np.zeros(4), max(1, _CHUNK_CELLS // len(rows))
        for start in range(0, len(rows), step):
            chunk = slice(start, start + step)
            p, q = _equivalence(first, chunk), _equivalence(second, chunk)
            gap, product = p - q, p * q
            agreement = 1 - np.abs(gap)
            parts = (agreement * product, np.maximum(gap, 0), np.maximum(-gap, 0), agreement * (1 - product))
            table += [weights[chunk] @ part @ weights for part in parts]
    table[0] -= total  # A judge makes no pair with themselves.
    return table


def _equivalence(partition: np.ndarray, chunk: slice) -> np.ndarray:
    if partition.ndim == 1:
        return 1.0 * (partition[chunk, None] == partition)
    return 1 - cdist(partition[chunk], partition, "cityblock") / 2


def __dir__() -> list[str]:
    return __all__
