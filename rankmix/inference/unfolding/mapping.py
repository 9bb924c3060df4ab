"""From distinct rankings to a finished map: search, orient, refine and measure."""

from typing import NamedTuple

import jax
import numpy as np

from rankmix.data.sparse import SparseRows
from rankmix.inference.unfolding import regions as map_regions
from rankmix.inference.unfolding.measures import degeneracy, fit_measures, mean_places, spearman
from rankmix.inference.unfolding.penalized_stress import Evaluation, Judges, Layout, Loss, descend, distances
from rankmix.inference.unfolding.search import MIN_STEPS, arrange, search


class Settings(NamedTuple):
    dim: int
    power: float
    omega: float
    min_step: float | None
    refine: bool
    starts: int
    max_iter: int
    seed: int


class Map(NamedTuple):
    judges: np.ndarray  # (rows, dim)
    items: np.ndarray  # (items, dim)
    coefficients: np.ndarray  # (terms, dim); without a design, the judges' points again
    spearman: np.ndarray
    measures: dict[str, float]
    degeneracy: str | None
    converged: bool
    min_step: float


def fit_map(
    rows: SparseRows, partial: str, weights: np.ndarray, design: np.ndarray | None, settings: Settings
) -> Map:
    """The first row of a (terms, rows) design must be constant at 1."""
    n, judges, ranks = len(rows), arrange(rows, partial, weights, design), mean_places(rows, partial)
    choose = settings.min_step is None
    loss = Loss(
        settings.power, settings.omega, MIN_STEPS[-1] if settings.min_step is None else settings.min_step
    )
    shares = judges.weights[:n]
    with jax.enable_x64(True):
        layout, loss, converged = search(
            judges, settings.dim, loss, choose, settings.starts, settings.max_iter, settings.seed
        )
        layout = _oriented(layout, judges)
        fit = descend(layout, judges, loss)[2]
        fault = degeneracy(ranks, distances(layout, judges)[:n], _by_item(fit)[:n], shares)
        if settings.refine:
            points, items = layout.judges.T.copy(), layout.items.T
            found = map_regions.regions(items, points[:n], weights)
            points[:n] = map_regions.refined(points[:n], rows, partial, items, found)
            layout = layout._replace(judges=np.ascontiguousarray(points.T))
            fit = descend(layout, judges, loss._replace(frozen=True), 20, 0.15)[2]
    between = distances(layout, judges)[:n]
    return Map(
        layout.judges.T[:n] if design is None else (layout.judges @ design).T,
        layout.items.T,
        layout.judges.T,
        spearman(ranks, between),
        fit_measures(ranks, between, _by_item(fit)[:n], fit.penalty[:n], shares, loss.power),
        fault,
        converged,
        loss.min_step,
    )


def _by_item(fit: Evaluation) -> np.ndarray:
    """The (judges, items) pseudo-distances."""
    return np.take_along_axis(fit.pseudo_distances, fit.item_at.argsort(axis=0), 0).T


def _oriented(layout: Layout, judges: Judges) -> Layout:
    """The loss ignores shifts, turns and scale, so fix them by the items."""
    center = layout.items.mean(axis=1, keepdims=True)
    items = layout.items - center
    axes = np.linalg.svd(items, full_matrices=False)[0].T
    axes *= np.where(axes @ items[:, :1] > 0, -1, 1) / np.sqrt((items**2).sum(axis=0).mean())
    shift = center if judges.design is None else center * (np.arange(len(judges.design)) == 0)
    return Layout(axes @ (layout.judges - shift), axes @ items, layout.stretch)
