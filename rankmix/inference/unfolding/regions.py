"""Judges on a map of fixed items, by order alone.

The items cut the map into regions, in each of which the distances put them in one order. A ranking says
which region suits it best, and nothing about where in that region the judge stands.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from rankmix.data.measures.correlation import RowCorrelations
from rankmix.data.sparse import SparseRows
from rankmix.inference.unfolding.measures import mean_places, spearman

_SPOTS = 4096
_BLUR = 0.45  # of the spots around the judges, in units of the map's spread
_PRICE = 0.3  # the gain in Spearman's correlation that a move needs, per unit of its squared length
_CHUNK_CELLS = 1_000_000


class Regions(NamedTuple):
    ranks: np.ndarray  # (regions, items)
    centers: np.ndarray  # (regions, dim)
    shares: np.ndarray  # (regions,) how much of the crowd of judges each holds


def _orders(points: np.ndarray, items: np.ndarray) -> np.ndarray:
    return cdist(points, items).argsort(axis=1).argsort(axis=1) + 1


def regions(items: np.ndarray, judges: np.ndarray, weights: np.ndarray) -> Regions:
    """The regions that a cloud of spots around the judges meets, so that none is centred far outside."""
    order, rng = np.lexsort(judges.T), np.random.default_rng(0)
    drawn = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), (np.arange(_SPOTS) + 0.5) / _SPOTS)
    spread = np.sqrt(max(items.var(axis=0).mean(), judges[order[drawn]].var(axis=0).mean()))
    spots = judges[order[drawn]] + _BLUR * spread * rng.normal(size=(_SPOTS, items.shape[1]))
    ranks, region, sizes = np.unique(_orders(spots, items), axis=0, return_inverse=True, return_counts=True)
    centers = np.column_stack([np.bincount(region.ravel(), column) for column in spots.T]) / sizes[:, None]
    return Regions(ranks, centers, sizes / _SPOTS)


def refined(
    points: np.ndarray, rows: SparseRows, partial: str, items: np.ndarray, found: Regions
) -> np.ndarray:
    """Move each judge to the centre of their region, or of a nearby one that suits the ranking better."""
    index = {order.tobytes(): region for region, order in enumerate(found.ranks)}
    moved, step = points.copy(), max(1, min(512, _CHUNK_CELLS // len(found.ranks)))
    for span in np.split(np.arange(len(rows)), range(step, len(rows), step)):
        correlations, own = RowCorrelations(rows.take(span), partial), _orders(points[span], items)
        home = np.array([index.get(order.tobytes(), -1) for order in own])
        moved[span[home >= 0]] = found.centers[home[home >= 0]]
        value = correlations.with_centers(found.ranks) - _PRICE * cdist(
            points[span], found.centers, "sqeuclidean"
        )
        better = value.max(axis=1) > correlations.with_centers(own).diagonal()
        moved[span[better]] = found.centers[value.argmax(axis=1)[better]]
    return moved


def placed(rows: SparseRows, partial: str, items: np.ndarray, found: Regions) -> np.ndarray:
    """The point whose distances agree best with each row."""
    points, step = (
        np.zeros((len(rows), items.shape[1])),
        max(1, _CHUNK_CELLS // max(len(found.ranks), 32 * len(items))),
    )
    for span in np.split(np.arange(len(rows)), range(step, len(rows), step)):
        value = RowCorrelations(rows.take(span), partial).with_centers(found.ranks)
        # A partial ranking suits many regions alike, and takes the most central of them.
        best = value >= value.max(axis=1, keepdims=True) - 1e-6
        middle = (best * found.shares) @ found.centers / (best @ found.shares)[:, None]
        nearest = np.where(best, cdist(middle, found.centers), np.inf).argmin(axis=1)
        points[span] = _climbed(found.centers[nearest], mean_places(rows.take(span), partial), items)
    return points


def _climbed(points: np.ndarray, ranks: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Search around each point for a better region that was too small for the spots to meet."""
    rng = np.random.default_rng(0)
    for reach in 0.3 * 0.65 ** np.arange(8):
        offsets = reach * rng.normal(size=(32, points.shape[1]))
        offsets[0] = 0
        tried = points[:, None] + offsets
        distances = cdist(tried.reshape(-1, points.shape[1]), items).reshape(len(points), len(offsets), -1)
        points = tried[np.arange(len(points)), spearman(ranks[:, None], distances).round(9).argmax(axis=1)]
    return points
