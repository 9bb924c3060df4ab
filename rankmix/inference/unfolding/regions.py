"""Judges on a map of fixed items, by order alone.

The items cut the map into regions, in each of which the distances put them in one order. A ranking says
which region suits it best, and nothing about where in that region the judge stands.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy.spatial.distance import cdist

from rankmix.data.measures.correlation import RowCorrelations
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.inference.unfolding.measures import mean_places, spearman
from rankmix.inference.unfolding.rows import has_preference

# Regions are found by this many random spots around the judges, blurred by that share of the map's spread.
_SPOTS = 4096
_BLUR = 0.45
# The gain in Spearman's correlation that a move needs, per unit of its squared length.
_MOVE_PRICE = 0.3
# Regions whose correlations with a ranking are this close suit it equally.
_SAME_CORRELATION = 1e-6

# Bounds the memory of the rows that are handled together.
_CHUNK_CELLS = 1_000_000
# Refining correlates each row of a chunk with the order at each of its points, which grows as the square.
_MAX_REFINED_ROWS = 512

# A climb tries this many points in each round, at a standard deviation that shrinks from round to round.
_CLIMB_TRIES = 32
_CLIMB_REACHES = 0.3 * 0.65 ** np.arange(8)
# Correlations are rounded to this many decimals, so that a point does not move for a rounding error.
_CLIMB_DECIMALS = 9


class Regions(NamedTuple):
    ranks: Int[np.ndarray, "regions items"]
    centers: Float[np.ndarray, "regions dim"]
    shares: Float[np.ndarray, " regions"]  # how much of the crowd of judges each holds


def _ranks_by_distance(
    points: Float[np.ndarray, "points dim"], items: Float[np.ndarray, "items dim"]
) -> Int[np.ndarray, "points items"]:
    return cdist(points, items).argsort(axis=1).argsort(axis=1) + 1


def _chunks(n_rows: int, chunk_size: int) -> list[Int[np.ndarray, " _rows"]]:
    return np.split(np.arange(n_rows), range(chunk_size, n_rows, chunk_size))


def find_regions(
    items: Float[np.ndarray, "items dim"],
    judges: Float[np.ndarray, "judges dim"],
    weights: Real[np.ndarray, " judges"],
) -> Regions:
    """The regions that a cloud of spots around the judges meets, so that none is centred far outside."""
    # Sorted, so that the order of the rows does not matter.
    order = np.lexsort(judges.T)
    quantiles = (np.arange(_SPOTS) + 0.5) / _SPOTS
    drawn = judges[order[np.searchsorted(np.cumsum(weights[order]) / weights.sum(), quantiles)]]
    spread = np.sqrt(max(items.var(axis=0).mean(), drawn.var(axis=0).mean()))
    spots = drawn + _BLUR * spread * np.random.default_rng(0).normal(size=drawn.shape)
    ranks, region_of_spot, n_spots = np.unique(
        _ranks_by_distance(spots, items), axis=0, return_inverse=True, return_counts=True
    )
    sums = np.column_stack([np.bincount(region_of_spot.ravel(), coordinate) for coordinate in spots.T])
    return Regions(ranks, centers=sums / n_spots[:, None], shares=n_spots / _SPOTS)


def refined(
    points: Float[np.ndarray, "rows dim"],
    rows: SparseRows,
    partial: str,
    items: Float[np.ndarray, "items dim"],
    regions: Regions,
) -> Float[np.ndarray, "rows dim"]:
    """Move each judge to the centre of their region, or of a nearby one that suits the ranking better."""
    region_with = {ranks.tobytes(): region for region, ranks in enumerate(regions.ranks)}
    moved = points.copy()
    chunk_size = max(1, min(_MAX_REFINED_ROWS, _CHUNK_CELLS // len(regions.ranks)))
    for chunk in _chunks(len(rows), chunk_size):
        own_ranks = _ranks_by_distance(points[chunk], items)
        own_region = np.array([region_with.get(ranks.tobytes(), -1) for ranks in own_ranks])
        is_met = own_region >= 0
        moved[chunk[is_met]] = regions.centers[own_region[is_met]]

        correlations = RowCorrelations(rows.take(chunk), partial)
        cost = _MOVE_PRICE * cdist(points[chunk], regions.centers, "sqeuclidean")
        merit = correlations.with_centers(regions.ranks) - cost
        better = merit.max(axis=1) > correlations.with_centers(own_ranks).diagonal()
        moved[chunk[better]] = regions.centers[merit.argmax(axis=1)[better]]
    return moved


def placed(
    data: Rankings, items: Float[np.ndarray, "items dim"], regions: Regions
) -> Float[np.ndarray, "rows dim"]:
    """The point whose distances agree best with each row, and NaN for a row that prefers nothing."""
    n_items, dim = items.shape
    points = np.full((len(data), dim), np.nan)
    used = np.flatnonzero(has_preference(data))
    if not len(used):
        return points
    first, inverse = data.internal_rows.take(used).distinct()
    distinct = data.internal_rows.take(used[first])
    distinct_points = np.zeros((len(distinct), dim))
    cells_per_row = max(len(regions.ranks), _CLIMB_TRIES * n_items)
    for chunk in _chunks(len(distinct), max(1, _CHUNK_CELLS // cells_per_row)):
        rows = distinct.take(chunk)
        centers = _best_centers(rows, data.partial, regions)
        distinct_points[chunk] = _climbed(centers, mean_places(rows, data.partial), items)
    points[used] = distinct_points[inverse]
    return points


def _best_centers(rows: SparseRows, partial: str, regions: Regions) -> Float[np.ndarray, "rows dim"]:
    """The centre of the region that correlates best with each row."""
    correlations = RowCorrelations(rows, partial).with_centers(regions.ranks)
    # A partial ranking suits many regions alike, and takes the most central of them.
    is_best = correlations >= correlations.max(axis=1, keepdims=True) - _SAME_CORRELATION
    middle = (is_best * regions.shares) @ regions.centers / (is_best @ regions.shares)[:, None]
    nearest = np.where(is_best, cdist(middle, regions.centers), np.inf).argmin(axis=1)
    return regions.centers[nearest]


def _climbed(
    points: Float[np.ndarray, "rows dim"],
    ranks: Float[np.ndarray, "rows items"],
    items: Float[np.ndarray, "items dim"],
) -> Float[np.ndarray, "rows dim"]:
    """Search around each point for a better region that was too small for the spots to meet."""
    n_rows, dim = points.shape
    rng = np.random.default_rng(0)
    for reach in _CLIMB_REACHES:
        offsets = reach * rng.normal(size=(_CLIMB_TRIES, dim))
        offsets[0] = 0  # Staying comes first, and so wins ties.
        tried = points[:, None] + offsets
        distances = cdist(tried.reshape(-1, dim), items).reshape(n_rows, _CLIMB_TRIES, -1)
        best = spearman(ranks[:, None], distances).round(_CLIMB_DECIMALS).argmax(axis=1)
        points = tried[np.arange(n_rows), best]
    return points
