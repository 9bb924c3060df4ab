"""The median ranking of a node: the one with the least sum of Kemeny distances to its judges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.data.errors import warn
from rankmix.inference.progress import progress
from rankmix.inference.trees.pairs import PairColumns
from rankmix.kernels.medians.kemeny import kemeny_median
from rankmix.kernels.pair_signs import signs_of

# A tree needs many medians, so the search for one stops after this long.
_MEDIAN_SECONDS = 2.0


class Medians(NamedTuple):
    ranks: Int[np.ndarray, "groups items"]
    proven: Bool[np.ndarray, " groups"]


def medians(layout: PairColumns, sums: Float[np.ndarray, "groups columns"], ties: bool) -> Medians:
    """The Kemeny median of each row of sums. It may tie items only if `ties`, and if the data do."""
    ties = ties and layout.tied
    counts = layout.counts(sums)
    majorities = layout.majorities(sums, ties)
    ranks = _ranks_by_defeats(majorities, layout.n_items)
    # Where the pairs' own best verdicts form a ranking, nothing can beat it.
    proven = (signs_of(ranks) == majorities).all(axis=1)
    unproven = np.flatnonzero(~proven)
    first, second = np.triu_indices(layout.n_items, 1)
    with progress("medians", len(unproven), "ranking") as bar:
        for group in unproven:
            ahead = np.zeros((layout.n_items, layout.n_items))
            ahead[first, second] = counts.ahead[group]
            ahead[second, first] = counts.behind[group]
            tied = np.zeros_like(ahead)
            tied[first, second] = tied[second, first] = counts.tied[group]
            median = kemeny_median(ahead, tied, ties=ties, time_limit=_MEDIAN_SECONDS)
            ranks[group] = median.ranks
            proven[group] = median.optimal
            bar.update()
    if not proven.all():
        warn(
            f"{(~proven).sum()} of {len(proven)} median rankings are the best found in "
            f"{_MEDIAN_SECONDS:g} seconds each, and are not proven; fewer items would settle them"
        )
    return Medians(ranks, proven)


def _ranks_by_defeats(
    signs: Int[np.ndarray, "groups pairs"], n_items: int
) -> Int[np.ndarray, "groups items"]:
    """One more than the number of items that are ahead of each item."""
    first, second = np.triu_indices(n_items, 1)
    ranks = np.ones((len(signs), n_items), np.int64)
    np.add.at(ranks.T, second, signs.T > 0)
    np.add.at(ranks.T, first, signs.T < 0)
    return ranks
