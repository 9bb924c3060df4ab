"""From distinct rankings to a finished map: search, orient, refine and measure."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rankmix.data.sparse import SparseRows
from rankmix.inference.unfolding.descent import Schedule, descend, evaluate
from rankmix.inference.unfolding.judges import Judges, arrange
from rankmix.inference.unfolding.measures import degeneracy, fit_measures, mean_places, spearman
from rankmix.inference.unfolding.penalized_stress import Evaluation, Layout, item_distances
from rankmix.inference.unfolding.regions import find_regions, refined
from rankmix.inference.unfolding.search import search
from rankmix.inference.unfolding.settings import Settings

# Fits the pseudo-distances anew to the refined points, so that the measures describe those.
_AFTER_REFINING = Schedule(n_steps=20, first_step_size=0.15)


class Map(NamedTuple):
    judges: Float[np.ndarray, "rows dim"]
    items: Float[np.ndarray, "items dim"]
    coefficients: Float[np.ndarray, "terms dim"]  # meaningful only under a design
    spearman: Float[np.ndarray, " rows"]
    measures: dict[str, float]
    degeneracy: str | None
    converged: bool
    min_step: float


def fit_map(
    rows: SparseRows,
    partial: str,
    weights: Float[np.ndarray, " rows"],
    design: Float[np.ndarray, "terms rows"] | None,
    settings: Settings,
) -> Map:
    """Map the distinct rows. The first term of a design must be constant at 1."""
    judges = arrange(rows, partial, weights, design)
    unpadded = slice(len(rows))
    ranks = mean_places(rows, partial)
    shares = judges.weights[unpadded]
    with jax.enable_x64(True):
        layout, loss, converged = search(judges, settings)
        layout = _oriented(layout, judges)
        fit = evaluate(layout, judges, loss)
        distances = item_distances(layout, judges)[unpadded]
        fault = degeneracy(ranks, distances, _pseudo_distances_by_item(fit)[unpadded], shares)
        if settings.refine:
            layout = _refined(layout, rows, partial, weights)
            fit = descend(layout, judges, loss._replace(frozen=True), _AFTER_REFINING).fit
            distances = item_distances(layout, judges)[unpadded]
    pseudo = _pseudo_distances_by_item(fit)[unpadded]
    penalties = np.asarray(fit.penalty)[unpadded]
    return Map(
        judges=layout.judges.T[unpadded] if design is None else (layout.judges @ design).T,
        items=layout.items.T,
        coefficients=layout.judges.T,
        spearman=spearman(ranks, distances),
        measures=fit_measures(ranks, distances, pseudo, penalties, shares, loss.lambda_),
        degeneracy=fault,
        converged=converged,
        min_step=loss.min_step,
    )


def _pseudo_distances_by_item(fit: Evaluation) -> Float[np.ndarray, "judges items"]:
    place_of_item = np.argsort(fit.item_at, axis=0)
    return np.take_along_axis(np.asarray(fit.pseudo_distances), place_of_item, 0).T


def _oriented(layout: Layout, judges: Judges) -> Layout:
    """The loss ignores shifts, turns and scale, so fix them by the items."""
    center = layout.items.mean(axis=1, keepdims=True)
    items = layout.items - center
    axes = np.linalg.svd(items, full_matrices=False).U.T
    # Each axis points away from the first item.
    signs = np.where(axes @ items[:, :1] > 0, -1, 1)
    radius = np.sqrt((items**2).sum(axis=0).mean())
    axes *= signs / radius
    shift = center
    if judges.design is not None:
        is_intercept = np.arange(len(judges.design)) == 0
        shift = center * is_intercept
    return Layout(axes @ (layout.judges - shift), axes @ items, layout.stretch)


def _refined(layout: Layout, rows: SparseRows, partial: str, weights: Float[np.ndarray, " rows"]) -> Layout:
    """The layout with each judge at the centre of a region. The padding stays where it is."""
    unpadded = slice(len(rows))
    points = layout.judges.T.copy()
    items = layout.items.T
    regions = find_regions(items, points[unpadded], weights)
    points[unpadded] = refined(points[unpadded], rows, partial, items, regions)
    return layout._replace(judges=np.ascontiguousarray(points.T))
