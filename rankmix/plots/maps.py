"""The unfolding map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rankmix.data.errors import check_whole
from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.plots import canvas
from rankmix.plots.grouping import Groups
from rankmix.plots.labelling import Label, place_labels
from rankmix.plots.naming import cut_middle, one_line, short_names

_ARROWS = 8  # More would hide the map.
_MAX_ROOMY_ITEMS = 15  # More get a larger figure, and shorter and smaller names.
# The frame holds this share of the judges, and all within this radius. The rest may lie far off.
_JUDGES_IN_VIEW = 0.95
_RADIUS_IN_VIEW = 2
_MARGIN = 0.1  # Of the longer side, for names at the edge.
# In square points, the most for one judge, for one marker and for all, so that judges do not blot the map.
_JUDGE_AREA = 18
_MARKER_AREA = 300
_TOTAL_AREA = 9000
_MAX_VECTOR_MARKERS = 5000  # More are drawn as pixels, which keeps an SVG small.


def unfolding(
    result: Any,
    *,
    groups: Any = None,
    covariates: Any = None,
    dims: tuple[int, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Judges and items on one map, where each judge is nearest to the items ranked best.

    Parameters
    ----------
    result : the result of `unfold`
    groups : the result of `fit`, `sample_posterior`, `cca` or `komeans`, optional
        Made from the same rows. It colours the judges, and its centres are placed on the map.
    covariates : DataFrame, or Rankings that carry covariates, optional
        The 8 that the map accounts for best become arrows, as by ``result.arrows``. An arrow that
        reaches the dotted circle has a correlation of 1.
    dims : (int, int), optional
        The dimensions to draw, from 1. The first two by default. A map of one is drawn on a line.
    ax : Axes, optional
    """
    canvas.check_kind("unfolding", result, "judge_points", "the result of unfold")
    plane = _plane(result.dim, dims)
    grouping = None if groups is None else Groups.of("unfolding", groups)
    if grouping is not None and len(groups.labels) != len(result.counts):
        raise ValueError(f"groups has {len(groups.labels):,} rows, and the map has {len(result.counts):,}")
    items = result.item_points @ plane
    many = len(result.items) > _MAX_ROOMY_ITEMS
    centers = None if grouping is None else _centers(result, grouping) @ plane
    arrows = None if covariates is None else result.arrows(covariates).dropna()
    width, height = (9, 8.5) if many else (6.5, 6)
    ax = canvas.axes(ax, width, height if result.dim > 1 else height / 2)
    _draw_judges(ax, result, plane, grouping)
    ax.scatter(
        items[:, 0], items[:, 1], s=30, c=canvas.INK, marker="X", linewidths=0.5, edgecolors="white", zorder=5
    )
    labels = []
    if grouping is not None and centers is not None:
        labels += _draw_centers(ax, centers, grouping)
        canvas.legend_above(ax, 4)
    named = np.argsort(np.hypot(*items.T), kind="stable")[: canvas.MAX_ITEMS]
    names = short_names([result.items[j] for j in named], 20 if many else 28)
    font_size = canvas.SMALL if many else canvas.FONT
    labels += [Label(items[j], name, 3.5, {"size": font_size}) for j, name in zip(named, names, strict=True)]
    notes = canvas.cut_note(len(named), len(items), "most central items are named")
    if arrows is not None and len(arrows):
        labels = _draw_arrows(ax, arrows.nlargest(_ARROWS, "vaf"), plane, np.hypot(*items.T).max()) + labels
        notes += canvas.cut_note(_ARROWS, len(arrows), "strongest arrows")
    notes += _frame(ax, result, plane, np.array([label.point for label in labels]))
    across, up = plane.argmax(0) + 1
    canvas.label_axes(ax, f"Dimension {across}{notes}", f"Dimension {up}" if result.dim > 1 else "")
    if result.dim == 1:
        ax.set_yticks([])
    place_labels(ax, labels)
    return ax


def _frame(ax: Axes, result: Any, plane: np.ndarray, named: np.ndarray) -> str:
    """Leave out the few judges who lie so far off that they would crowd the items together, and say so."""
    kept = (result.internal_weights > 0) & ~np.isnan(result.judge_points[:, 0])
    points = result.judge_points[kept] @ plane
    counts = result.counts[kept]
    radii = np.hypot(*points.T)
    usual = np.quantile(radii, _JUDGES_IN_VIEW, weights=result.internal_weights[kept], method="inverted_cdf")
    seen = np.vstack([points[radii <= max(usual, _RADIUS_IN_VIEW)], named, result.item_points @ plane])
    margin = _MARGIN * np.ptp(seen, axis=0).max()
    lower, upper = seen.min(0) - margin, seen.max(0) + margin
    # A tall map has room for names at its sides.
    spare = np.array([max(np.diff(upper - lower)[0], 0) / 2, 0])
    lower, upper = lower - spare, upper + spare
    ax.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]), aspect="equal")
    outside = counts[((points < lower) | (points > upper)).any(1)].sum()
    return f"\nOutside the frame: {counted(outside, 'judge')}" if outside else ""


def _plane(dim: int, dims: tuple[int, int] | None) -> np.ndarray:
    """The (dim, 2) matrix that projects the map onto the page."""
    if dims is None:
        return np.eye(dim, 2)
    if np.shape(dims) != (2,) or dims[0] == dims[1] or max(check_whole("dims", d) for d in dims) > dim:
        raise ValueError(f"dims must be two different dimensions from 1 to {dim}, not {dims!r}")
    return np.eye(dim)[:, np.subtract(dims, 1)]


def _centers(result: Any, groups: Groups) -> np.ndarray:
    answers = list(getattr(groups.result, "questions", {"": groups.result}).values())
    alike = [question for question in answers if set(question.items) == set(result.items)]
    if len(alike) != 1:
        raise ValueError(f"groups must have one question on the items of the map, and has {len(alike)}")
    return result.place(Rankings(alike[0].centers, items=alike[0].items, partial="subset"))


def _draw_centers(ax: Axes, centers: np.ndarray, groups: Groups) -> list[Label]:
    labels = []
    for j in np.flatnonzero(~np.isnan(centers[:, 0])).tolist():
        x, y = centers[j]
        ax.scatter(x, y, s=150, edgecolors=canvas.INK, linewidths=1.5, zorder=4, **groups.style(j))
        labels.append(Label(centers[j], groups.names[j], 8, {"size": canvas.FONT, "weight": "bold"}))
    return labels


def _draw_judges(ax: Axes, result: Any, plane: np.ndarray, groups: Groups | None) -> None:
    """Judges of one group at one point share a marker, whose area grows with their weighted number."""
    kept = (result.internal_weights > 0) & ~np.isnan(result.judge_points[:, 0])
    labels = np.zeros(len(kept)) if groups is None else groups.result.labels
    rows = np.column_stack([labels, result.judge_points @ plane])[kept]
    spots, inverse = np.unique(rows, axis=0, return_inverse=True)
    judges = np.bincount(inverse.ravel(), result.internal_weights[kept])
    area_per_judge = min(_JUDGE_AREA, _MARKER_AREA / judges.max(), _TOTAL_AREA / judges.sum())
    areas = (judges * area_per_judge).clip(1)
    for j, title in enumerate(["Judges"] if groups is None else groups.titles()):
        own = spots[:, 0] == j
        style = canvas.series_style(0) if groups is None else groups.style(j)
        ax.scatter(
            spots[own, 1],
            spots[own, 2],
            s=areas[own],
            alpha=0.5,
            linewidths=0,
            rasterized=len(spots) > _MAX_VECTOR_MARKERS,
            **style,
        )
        ax.plot([], [], linestyle="none", label=title, **style)


def _draw_arrows(ax: Axes, arrows: Any, plane: np.ndarray, radius: float) -> list[Label]:
    turn = np.linspace(0, 2 * np.pi, 120)
    ax.plot(radius * np.cos(turn), radius * np.sin(turn), ":", color="#aaaaaa", linewidth=0.8)
    tips = radius * arrows.to_numpy(float)[:, : len(plane)] @ plane
    labels = []
    for name, tip in zip(arrows.index, tips, strict=True):
        shaft = {"arrowstyle": "-|>", "color": "#444444", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(tip), (0, 0), arrowprops=shaft, zorder=5)
        style = {"size": canvas.SMALL, "style": "italic", "color": "#444444"}
        labels.append(Label(tip, cut_middle(one_line(name), 30), 2, style))
    return labels
