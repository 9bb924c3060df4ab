"""Validity indices: how crisp a clustering is, and how close it comes to a known one.

A partition is either labels, one for each row, or a (rows, clusters) array of memberships whose rows sum
to 1. ``counts`` give the same result as repeated rows, and ``sample_weight`` holds survey weights. Each row
is a judge: where judges gave several rows, pass one row of each.

In the equations, u[i, k] and v[i, k] are the memberships of judge i in cluster k under two partitions, and
means are over judges. The indices on pairs of judges (i, j) start from the degrees to which each partition
puts the two together,

    p = 1 - (the sum over k of |u[i, k] - u[j, k]|) / 2,    and q likewise from v

and from these four sums over the pairs, which for labels are plain counts:

    both       = the sum of (1 - |p - q|) p q          only_first  = the sum of max(p - q, 0)
    neither    = the sum of (1 - |p - q|) (1 - p q)    only_second = the sum of max(q - p, 0)
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import entr

from rankmix.data.cleaning import whole_counts
from rankmix.data.frames import as_table
from rankmix.data.judges import Judges, checked_weights
from rankmix.data.measures.distance import distance
from rankmix.data.rankings import as_rankings, has_item_names

if TYPE_CHECKING:
    from jaxtyping import Float, Int
    from numpy.typing import ArrayLike

    _Labels: TypeAlias = Int[np.ndarray, " rows"]
    _Memberships: TypeAlias = Float[np.ndarray, "rows clusters"]
    _Partition: TypeAlias = _Labels | _Memberships
    _Judges: TypeAlias = Float[np.ndarray, " rows"]  # how many each row stands for, weighted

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

_CHUNK_CELLS = 500_000  # the pairs of rows held in memory at once
_SUM_TOLERANCE = 1e-4  # lets rounded memberships pass as summing to 1
_ROUNDING = 1e-13  # under survey weights, a smaller share of the pairs is what rounding leaves of none


class _TwoPartitions(NamedTuple):
    first: _Partition
    second: _Partition
    judges: _Judges


class _PairCounts(NamedTuple):
    """Ordered pairs of judges, by the partitions that put them together."""

    both: float
    only_first: float
    only_second: float
    neither: float


def center_recovery(true: Any, found: Any) -> float:
    """The mean tau_x between true and found centres, under the matching that makes it largest.

    Parameters
    ----------
    true, found : array (k, items), DataFrame or Rankings
        Rank vectors, with or without ties. Where both carry item names, items are matched by name.
    """
    true = as_table(true)
    true_centers = as_rankings(true, partial="subset")
    found_centers = as_rankings(found, true_centers.items if has_item_names(true) else None, "subset")
    if len(true_centers) != len(found_centers):
        raise ValueError(
            f"there are {len(true_centers)} true centres and {len(found_centers)} found; they must be as many"
        )
    agreement = distance(true_centers.ranks[:, None], found_centers.ranks[None], metric="tau_x")
    matching = linear_sum_assignment(agreement, maximize=True)
    return float(agreement[matching].mean())


def fuzzy_rand(
    a: Any, b: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """The Rand index of Hüllermeier and others for fuzzy partitions, from 0 to 1.

        index = 1 - the mean over pairs of |p - q|

    Two rows are equivalent to the degree of 1 minus half the L1 distance of their memberships. The index
    is 1 minus the mean difference between the partitions in that degree. On labels it is Rand's index.
    Memory is bounded; time grows with the square of the number of distinct rows of memberships.
    """
    both, only_first, only_second, neither = _pair_counts(a, b, counts, sample_weight)
    return float((both + neither) / (both + only_first + only_second + neither))


def fuzzy_adjusted_rand(
    a: Any, b: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Hubert and Arabie's adjusted Rand index on the fuzzy pair counts of `fuzzy_rand`.

        index = 2 (a d - b c) / ((a + b) (b + d) + (a + c) (c + d))

    where a pairs are together in both partitions, b and c in only one, and d in neither.
    It is 1 for equal partitions. On labels it is the usual index, near 0 for unrelated ones.
    """
    both, only_first, only_second, neither = _pair_counts(a, b, counts, sample_weight)
    if only_first + only_second == 0:
        return 1.0
    scale = (both + only_first) * (only_first + neither) + (both + only_second) * (only_second + neither)
    return float(2 * (both * neither - only_first * only_second) / scale)


def brier_score(
    true: Any, membership: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Half the mean squared difference between true and found memberships, from 0 (best) to 1.

        score = the mean of (the sum over k of (u[i, k] - v[i, k])**2) / 2

    Clusters are matched so as to make the score least. One without a partner is compared with zeros.
    """
    first, second, judges = _two_partitions(true, membership, counts, sample_weight)
    first = _as_memberships(first)
    second = _as_memberships(second)
    # Of (u - v)**2 = u**2 + v**2 - 2 u v, only the last term depends on the matching.
    overlap = (judges[:, None] * first).T @ second
    matched_overlap = overlap[linear_sum_assignment(overlap, maximize=True)].sum()
    squares = judges @ ((first**2).sum(axis=1) + (second**2).sum(axis=1))
    return max(0.0, float((squares / 2 - matched_overlap) / judges.sum()))


def information_loss(
    true: Any, found: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Kamishima and Akaho's ratio of information loss between two sets of labels, from 0 (best) to 1.

        loss = H(together in true | together in found) / H(together in true)

    It is the share of the entropy of "these two rows belong together" that remains once it is known
    whether ``found`` puts them together.
    """
    true = as_table(true)
    found = as_table(found)
    if np.ndim(true) != 1 or np.ndim(found) != 1:
        raise ValueError("the information loss takes labels, one for each row, and not memberships")
    joint = np.reshape(
        _pair_counts(true, found, counts, sample_weight), (2, 2)
    )  # true by found: together, apart
    joint /= joint.sum()
    true_margin = joint.sum(axis=1)
    if not true_margin.all():
        return 0.0
    entropy = entr(true_margin).sum()
    conditional_entropy = entr(joint).sum() - entr(joint.sum(axis=0)).sum()
    return float(np.clip(conditional_entropy / entropy, 0, 1))


def partition_coefficient(
    membership: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Bezdek's mean sum of squared memberships: 1 for a crisp partition, and 1 / k for a flat one.

    coefficient = the mean of (the sum over k of u[i, k]**2)
    """
    shares = _as_memberships(checked_partition(membership))
    return float(np.average((shares**2).sum(axis=1), weights=_judges(counts, sample_weight, len(shares))))


def partition_entropy(
    membership: Any, *, counts: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Bezdek's mean entropy of the memberships: 0 for a crisp partition, and log k for a flat one.

    entropy = the mean of (the sum over k of -u[i, k] log u[i, k])
    """
    shares = _as_memberships(checked_partition(membership))
    return float(np.average(entr(shares).sum(axis=1), weights=_judges(counts, sample_weight, len(shares))))


def tucker_congruence(a: Any, b: Any) -> float:
    """Tucker's congruence of two configurations of the same points, after Procrustes alignment.

        congruence = the largest trace(A' B R) / (|A| |B|) over orthogonal R,    A and B centred

    It is 1 where one is a shifted, turned, mirrored or scaled copy of the other, and at least 0.

    Parameters
    ----------
    a, b : array (points, dimensions) or (points,)
        The numbers of dimensions may differ.
    """
    first = _standardized_points(a)
    second = _standardized_points(b)
    if len(first) != len(second):
        raise ValueError(f"one configuration has {len(first)} points, and the other {len(second)}")
    # The best rotation's inner product is the sum of the singular values.
    return min(1.0, float(np.linalg.norm(first.T @ second, "nuc")))


def _standardized_points(value: Any) -> Float[np.ndarray, "points dimensions"]:
    """A checked configuration, centred and scaled to a norm of 1."""
    points = np.asarray(as_table(value), dtype=float)
    if points.ndim not in (1, 2) or points.size == 0 or not np.isfinite(points).all():
        raise ValueError("a configuration must be a (points, dimensions) array of finite numbers")
    if (points == points[0]).all():
        raise ValueError("the congruence is not defined where all the points coincide")
    points = (points - points.mean(axis=0)).reshape(len(points), -1)
    return points / np.linalg.norm(points)


# Partitions.


def checked_partition(value: Any) -> _Partition:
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
    valid = (shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) < _SUM_TOLERANCE)
    if not valid.all():
        raise ValueError(f"memberships must be at least 0 and sum to 1, and row {valid.argmin() + 1} fails")
    return shares


def _as_memberships(partition: _Partition) -> _Memberships:
    if partition.ndim == 2:
        return partition
    return (partition[:, None] == np.arange(partition.max() + 1)).astype(float)


def _judges(counts: ArrayLike | None, sample_weight: ArrayLike | None, n_rows: int) -> _Judges:
    """Counts times survey weights, which add up to the effective size, as their squares do too."""
    whole = whole_counts(counts, n_rows)
    if not whole.any():
        raise ValueError("every count is 0")
    judges = Judges.of(None, whole, checked_weights(sample_weight, n_rows), whole > 0).weighted_counts
    if not judges.any():
        raise ValueError("every row has a count or a sample_weight of 0")
    return judges


def _two_partitions(
    a: Any, b: Any, counts: ArrayLike | None, sample_weight: ArrayLike | None
) -> _TwoPartitions:
    first = checked_partition(a)
    second = checked_partition(b)
    if len(first) != len(second):
        raise ValueError(f"one partition has {len(first)} rows, and the other {len(second)}")
    return _TwoPartitions(first, second, _judges(counts, sample_weight, len(first)))


# Pairs of judges.


def _pair_counts(a: Any, b: Any, counts: ArrayLike | None, sample_weight: ArrayLike | None) -> _PairCounts:
    """A pair weighs the product of its judges' weights."""
    partitions = _two_partitions(a, b, counts, sample_weight)
    n_judges = partitions.judges.sum()
    if n_judges <= 1:
        raise ValueError("comparing partitions takes at least 2 judges")
    distinct = _merged(partitions)
    is_crisp = distinct.first.ndim == distinct.second.ndim == 1
    pairs = _crisp_pair_counts(distinct, n_judges) if is_crisp else _fuzzy_pair_counts(distinct)
    pairs = pairs._replace(both=pairs.both - n_judges)  # A judge makes no pair with themselves.
    if sample_weight is None:
        return pairs
    return _PairCounts(*(count if count > _ROUNDING * n_judges**2 else 0.0 for count in pairs))


def _merged(partitions: _TwoPartitions) -> _TwoPartitions:
    """One row for all those that are alike in both partitions."""
    first, second, judges = partitions
    side_by_side = np.column_stack([first, second])
    _, examples, inverse = np.unique(side_by_side, axis=0, return_index=True, return_inverse=True)
    return _TwoPartitions(first[examples], second[examples], np.bincount(inverse.ravel(), judges))


def _crisp_pair_counts(distinct: _TwoPartitions, n_judges: float) -> _PairCounts:
    """Each distinct row is a cell of the contingency table, and a group of s judges holds s**2 pairs."""
    both = distinct.judges @ distinct.judges
    in_first = (np.bincount(distinct.first, distinct.judges) ** 2).sum()
    in_second = (np.bincount(distinct.second, distinct.judges) ** 2).sum()
    return _PairCounts(both, in_first - both, in_second - both, n_judges**2 - in_first - in_second + both)


def _fuzzy_pair_counts(distinct: _TwoPartitions) -> _PairCounts:
    """The four sums, taking a chunk of rows against all rows at a time."""
    first, second, judges = distinct
    sums = np.zeros(len(_PairCounts._fields))
    chunk_size = max(1, _CHUNK_CELLS // len(judges))
    for start in range(0, len(judges), chunk_size):
        chunk = slice(start, start + chunk_size)
        p = _equivalence(first, chunk)
        q = _equivalence(second, chunk)
        gap = p - q
        product = p * q
        agreement = 1 - np.abs(gap)
        terms = (agreement * product, np.maximum(gap, 0), np.maximum(-gap, 0), agreement * (1 - product))
        sums += [judges[chunk] @ term @ judges for term in terms]
    return _PairCounts(*sums)


def _equivalence(partition: _Partition, chunk: slice) -> Float[np.ndarray, "chunk rows"]:
    """The degree to which the partition puts each row of the chunk together with each row."""
    if partition.ndim == 1:
        return (partition[chunk, None] == partition).astype(float)
    return 1 - cdist(partition[chunk], partition, "cityblock") / 2


def __dir__() -> list[str]:
    return __all__
