"""New centres for k-o'-means: at a start, and for a cluster that has emptied.

As in k-means++, a row is drawn with a chance proportional to  w * (1 - rho)**2,  where rho is its correlation
with the nearest centre so far. A row may rank only some items, so that centre supplies the others' places.
Where a judge gave several rows, they are drawn together, and their expected ranks are summed.
"""

import numpy as np
from jaxtyping import Int

from rankmix.inference.komeans.steps import Assignment, Steps

_EXACT_FIT = 1e-9  # a dissimilarity up to this is rounding
_RESEEDS_PER_CLUSTER = 2  # a new centre can empty another cluster, so the attempts need a limit


def spread_centers(steps: Steps, k: int, rng: np.random.Generator) -> Int[np.ndarray, "clusters items"]:
    """Centres at rows that lie far apart. If the rows run out, the first centre repeats."""
    weights = steps.merged.weights
    first_row = rng.choice(len(weights), p=weights / weights.sum())
    first_center = _rearranged(steps, steps.overall_center, first_row)
    centers = first_center[None]
    while len(centers) < k:
        new_center = _draw_center(steps, centers, rng)
        centers = np.vstack([centers, first_center if new_center is None else new_center])
    return centers


def assign_and_reseed(
    steps: Steps, centers: Int[np.ndarray, "clusters items"], rng: np.random.Generator
) -> Assignment:
    """Assign the rows, replacing in place each centre that gets none. Of two equals, the later gets none."""
    k = len(centers)
    assignment = steps.assign(centers)
    for _ in range(_RESEEDS_PER_CLUSTER * k):
        # A row that orders nothing does not keep a cluster alive.
        has_rows = np.bincount(assignment.labels, steps.orders_something, k) > 0
        if has_rows.all() or not has_rows.any():
            break
        new_center = _draw_center(steps, centers[has_rows], rng)
        if new_center is None:
            break
        first_empty = has_rows.argmin()
        centers[first_empty] = new_center
        assignment = steps.assign(centers)
    return assignment


def _draw_center(
    steps: Steps, centers: Int[np.ndarray, "clusters items"], rng: np.random.Generator
) -> Int[np.ndarray, " items"] | None:
    """A new centre that agrees with a badly served row. None where every row is served exactly."""
    labels, dissimilarity = steps.assign(centers)
    can_gain = (dissimilarity > _EXACT_FIT) & steps.orders_something
    chances = steps.merged.weights * dissimilarity**2 * can_gain
    if not chances.any():
        return None
    row = rng.choice(len(chances), p=chances / chances.sum())
    return _rearranged(steps, centers[labels[row]], row)


def _rearranged(steps: Steps, center: Int[np.ndarray, " items"], row: int) -> Int[np.ndarray, " items"]:
    """The centre, with the items on which the row is compared put in the row's order."""
    offsets = steps.rank_offsets[[row]]
    items = np.arange(len(center)) if steps.correlations.spans_all else offsets.indices
    places = center[items]
    row_order = np.lexsort((places, offsets.toarray()[0, items]))  # the centre breaks the row's ties
    rearranged = center.copy()
    rearranged[items[row_order]] = np.sort(places)
    return rearranged
