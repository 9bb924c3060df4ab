"""Six ways to choose one ranking c for all the judges.

Row i has the weight w[i] of its judges, and d(i, c) is its Kemeny distance to c over the pairs that it
settles. A draw settles its pair as a tie; the items that a choice passes over settle nothing among them.

    kemeny          c minimises  sum over i of w[i] * d(i, c)
    mean            c minimises  sum over i of w[i] * d(i, c)**2
    modal           c is the row with the greatest w[i]
    borda           items by the mean number of items that they surely beat
    expected_borda  items by their mean rank over the completions of each row
    thurstone       items by the mean probit of their shares of wins against each item

Pairs and choices show some items more often than others, so there the last three take their means over the
rows that show the item.

For the first three see Marcus (2013), "Comparison of Heterogeneous Probability Models for Ranking Data",
chapter 4. For the last two see Kamishima and Akaho, "Efficient Clustering for Orders", sections 3.3 and 3.2.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import DataError, warn
from rankmix.data.measures import positions
from rankmix.data.measures.pairs import pair_counts, pair_signs
from rankmix.data.measures.tallies import item_totals, per_appearance
from rankmix.data.merging import MergedRows
from rankmix.kernels.medians.kemeny import kemeny_median
from rankmix.kernels.medians.mean_ranking import mean_rankings

_ROUNDING = 1e-13  # sums of survey weights that differ by a smaller share are equal
_UNEVEN = 3  # past this ratio between the items' numbers of comparisons, the design is far from balanced


class Solutions(NamedTuple):
    """The equally good rankings that a method found."""

    rankings: Int[np.ndarray, "solutions items"]
    complete: bool = True  # whether it is proven that there are no others
    gap: float | None = None  # how far the minimised sum may be above the least; None if there is no sum
    scores: Float[np.ndarray, " items"] | None = None  # what the items were sorted by


def solve(
    method: str, merged: MergedRows, ties: bool, time_limit: float | None, max_solutions: int
) -> Solutions:
    """The consensus by the named method. It may list more than `max_solutions` rankings."""
    if method == "kemeny":
        return _median(merged, ties, time_limit, max_solutions)
    if method == "mean":
        return _mean(merged, ties)
    if method == "modal":
        return _mode(merged, ties, max_solutions)
    return _sorted_by(_scores(method, merged), ties)


def _median(merged: MergedRows, ties: bool, time_limit: float | None, max_solutions: int) -> Solutions:
    ahead, tied = pair_counts(merged.rows, merged.weights, merged.partial, merged.kind)
    median = kemeny_median(ahead, tied, ties=ties, time_limit=time_limit, max_solutions=max_solutions)
    if not median.optimal:
        warn(
            f"the time limit of {time_limit:g} s ran out; the ranking has distance "
            f"{median.distance:,.0f}, and the median has at least {median.bound:,.0f}"
        )
    return Solutions(median.solutions, median.complete, gap=median.distance - median.bound)


def _mean(merged: MergedRows, ties: bool) -> Solutions:
    signs, tied = pair_signs(merged.rows, merged.partial, merged.kind)
    return Solutions(mean_rankings(signs, tied, merged.weights, merged.rows.n_items, ties), gap=0.0)


def _mode(merged: MergedRows, ties: bool, max_solutions: int) -> Solutions:
    weights = merged.weights if ties else np.where(merged.rows.tied, 0, merged.weights)
    if merged.kind != "rankings" and merged.rows.short.any():
        warn('the modal ranking is only the commonest answer; to rank all the items, use method="kemeny"')
    if not weights.any():
        raise DataError("every row has a tie, so there is no modal ranking without ties; pass ties=True")
    commonest = np.flatnonzero(weights >= weights.max() * (1 - _ROUNDING))
    rankings = merged.rows.take(commonest[:max_solutions]).dense()
    return Solutions(rankings, complete=len(commonest) <= max_solutions)


def _scores(method: str, merged: MergedRows) -> Float[np.ndarray, " items"]:
    """Each item's score under one of the three methods that sort. Higher is better."""
    if method == "thurstone":
        return positions.thurstone_scores(merged.rows, merged.weights, merged.partial, merged.kind)
    if merged.kind != "rankings":
        return _scores_where_shown(method, merged)
    n_judges = merged.weights.sum()
    if method == "borda":
        return positions.borda_points(merged.rows, merged.weights, merged.partial) / n_judges
    offsets, base = positions.expected_ranks(merged.rows, merged.partial)
    mean_rank = (offsets.T @ merged.weights + base @ merged.weights) / n_judges
    return merged.rows.n_items - mean_rank


def _scores_where_shown(method: str, merged: MergedRows) -> Float[np.ndarray, " items"]:
    """The two Borda scores, as if every item were shown as often. One that never is stands in the middle."""
    rows = merged.rows
    m = rows.n_items
    rivals = item_totals(rows, merged.weights, np.repeat(rows.lengths - 1, rows.lengths))
    met = rivals[rivals > 0]
    if len(met) and met.max() > _UNEVEN * met.min():
        warn(
            f"some items are compared {met.max() / met.min():,.0f} times as often as others, and a Borda "
            'score takes no account of whom an item met, or how often; method="thurstone" does'
        )
    if method == "borda":
        points = positions.borda_points(rows, merged.weights, merged.partial)
        return (m - 1) * per_appearance(points, rivals, unseen=0.5)
    offsets, _ = positions.expected_ranks(rows, merged.partial)
    mean_offset = per_appearance(offsets.T @ merged.weights, item_totals(rows, merged.weights), unseen=0.0)
    return (m - 1) / 2 - mean_offset


def _sorted_by(scores: Float[np.ndarray, " items"], ties: bool) -> Solutions:
    """Equal scores tie. Without ties they go in the order of the items, which is one solution of several."""
    ranks = positions.ranks_by_score(scores)
    if ties:
        return Solutions(ranks[None], scores=scores)
    all_differ = len(np.unique(ranks)) == len(ranks)
    return Solutions(positions.break_ties(ranks)[None], complete=all_differ, scores=scores)
