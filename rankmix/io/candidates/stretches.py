"""Cut neighbouring columns of small numbers into the stretches that are the best rankings.

By dynamic programming over the columns from the left, with the gains of `rankmix.io.evidence.rankings`:

    best[stop] = max(best[stop - 1], max over start of best[start] + gain(start, stop))
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.io.evidence.rankings import MIN_VALID_SHARE, prefix_evidence

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

# What a heading counts for beside the cells, in nats: once, and for each row.
_HEADING_WEIGHT = 3.0
_HEADING_WEIGHT_PER_ROW = 0.25
_SPLIT_COST = 0.25  # In headings, for an edge that parts columns with one label.
_STRETCH_COST = 1  # In nats, so that a stretch must gain something.
_ROUNDING = 1e-9  # A smaller improvement is none.
# Among more columns than the first, a ranking starts at one of the first few columns or labels.
_ALL_STARTS = 150
_FIRST_COLUMNS = 12
_FIRST_LABELS = 30
_NO_STRETCH = -1


class Stretch(NamedTuple):
    start: int
    stop: int


def best_stretches(
    ranks: Float[np.ndarray, "rows columns"],
    labelled: Collection[Stretch],
    breaks: Bool[np.ndarray, " columns"],
    traits: Bool[np.ndarray, " columns"],
) -> list[Stretch]:
    """The stretches that together gain the most, from left to right.

    `labelled` are the stretches whose headings belong together, `breaks` marks the columns that do not
    directly follow their predecessor in the table, and `traits` those that are named like a covariate.
    """
    width = ranks.shape[1]
    heading_weight = _HEADING_WEIGHT + _HEADING_WEIGHT_PER_ROW * int(ranks.any(axis=1).sum())
    labelled_stops: dict[int, list[int]] = {}
    split_costs = np.zeros(width + 1)
    for start, stop in labelled:
        labelled_stops.setdefault(start, []).append(stop)
        split_costs[start + 1 : stop] = _SPLIT_COST
    starts = {
        *range(width if width <= _ALL_STARTS else _FIRST_COLUMNS),
        *list(labelled_stops)[:_FIRST_LABELS],
    }

    def gains_from(start: int) -> Float[np.ndarray, " stops"]:
        """The gain of each stretch from here, and minus infinity for one that is no ranking."""
        by_stop = prefix_evidence(ranks[:, start:])
        n_oddities = np.cumsum(breaks[start:]) - breaks[start] + np.maximum(traits[start], traits[start:])
        gains = by_stop.gain - heading_weight * n_oddities - _STRETCH_COST
        gains -= heading_weight * (split_costs[start] + split_costs[start + 1 :])
        gains[[stop - start - 1 for stop in labelled_stops.get(start, [])]] += heading_weight
        return np.where(by_stop.valid >= MIN_VALID_SHARE, gains, -np.inf)

    best = np.zeros(width + 1)
    origins = np.full(width + 1, _NO_STRETCH)  # The start of the best stretch that stops here.
    for start in range(width):
        if start in starts or (origins[start] != _NO_STRETCH and start in labelled_stops):
            totals = best[start] + gains_from(start)[1:]  # A stretch has at least two columns.
            stops = np.arange(start + 2, width + 1)
            better = totals > best[stops] + _ROUNDING
            best[stops[better]] = totals[better]
            origins[stops[better]] = start
        if best[start] >= best[start + 1]:
            best[start + 1] = best[start]
            origins[start + 1] = _NO_STRETCH
    return _traced_back(origins)


def _traced_back(origins: Int[np.ndarray, " edges"]) -> list[Stretch]:
    stretches = []
    stop = len(origins) - 1
    while stop > 0:
        if origins[stop] == _NO_STRETCH:
            stop -= 1
        else:
            stretches.append(Stretch(int(origins[stop]), stop))
            stop = int(origins[stop])
    return stretches[::-1]
