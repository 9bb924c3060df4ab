"""Centres that rank the items by nearness on a map, for `simulate.unfolding_clusters`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.distance import cdist

from rankmix.data.errors import warn
from rankmix.kernels import distances

_CENTER_TRIES = 2000  # the sets of centres drawn on a map, of which one is kept
_CENTER_SPREAD = 2  # of centres on a map, in standard deviations of the items


class MapCenters(NamedTuple):
    points: Float[np.ndarray, "clusters dimensions"]
    ranks: Int[np.ndarray, "clusters items"]


def centers_on_map(
    item_points: Float[np.ndarray, "items dimensions"],
    k: int,
    separation: tuple[float, float],
    tie_width: float,
    rng: np.random.Generator,
) -> MapCenters:
    """Of many sets of k centres, the first whose distances come nearest to the range of `separation`."""
    m, n_dimensions = item_points.shape
    spread = _CENTER_SPREAD * item_points.std(axis=0, ddof=1)
    points = rng.normal(item_points.mean(axis=0), spread, (_CENTER_TRIES * k, n_dimensions))
    ranks = _ranks_by_nearness(points, item_points, tie_width).reshape(_CENTER_TRIES, k, m)
    first, second = np.triu_indices(k, 1)
    between = distances.kemeny(ranks[:, first], ranks[:, second])
    misses = ((between - np.clip(between, *separation)) ** 2).sum(axis=1)
    best = misses.argmin()
    if misses[best] > 0:
        warn(
            f"no {k} centres were found with that separation; their Kemeny distances run from "
            f"{between[best].min()} to {between[best].max()}"
        )
    return MapCenters(points.reshape(_CENTER_TRIES, k, n_dimensions)[best].copy(), ranks[best].copy())


def _ranks_by_nearness(
    points: Float[np.ndarray, "points dimensions"],
    item_points: Float[np.ndarray, "items dimensions"],
    tie_width: float,
) -> Int[np.ndarray, "points items"]:
    """Each point ranks the items, and ties two successive ones if it lies near their bisector.

    distance to the bisector of a and b = (|point - b|**2 - |point - a|**2) / (2 |a - b|)
    """
    squared_distances = cdist(points, item_points, "sqeuclidean")
    order = squared_distances.argsort(axis=1)
    to_next_item = cdist(item_points, item_points)[order[:, :-1], order[:, 1:]]
    starts_block = np.diff(np.sort(squared_distances), axis=1) > 2 * to_next_item * tie_width
    # An item that starts a block takes its own place, and a tied one that of the item before it.
    later_places = starts_block * np.arange(2, len(item_points) + 1)
    own_places = np.pad(later_places, ((0, 0), (1, 0)), constant_values=1)
    places = np.maximum.accumulate(own_places, axis=1)
    return np.take_along_axis(places, order.argsort(axis=1), axis=1)
