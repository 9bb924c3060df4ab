"""Labels for points on a plane, moved apart so that they can be read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from rankmix.plots.canvas import GREY, PLAIN

_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 22, 158, 338, 202, 68, 112, 292, 248])
_REACHES = np.array([2, 7, 14, 24, 36, 52, 72, 96, 125])  # in points, like all lengths here
_MAX_UNJOINED_REACH = 7  # A label further off gets a line to its point.
_MARKER_BOX = 0.8  # Of its radius: labels avoid a square this large, since a marker is round.
# A place costs the area that it covers of other labels, and these for each unit of:
_OUTSIDE_WEIGHT = 2  # area outside the axes
_REACH_WEIGHT = 0.5  # distance from the point
_COST_DECIMALS = 3  # Rounding error must not choose between equal places.
_POINTS_PER_INCH = 72
_HALO = {"path_effects": [withStroke(linewidth=2.5, foreground="white")]}


class Label(NamedTuple):
    point: np.ndarray
    text: str
    radius: float  # of the point's marker
    style: dict[str, Any]


def place_labels(ax: Axes, labels: Sequence[Label]) -> None:
    """Give each label in turn the nearest free place, and a line to its point where that is far.

    The limits of the axes must be final.
    """
    figure: Any = ax.figure
    while figure.figure is not figure:
        figure = figure.figure
    figure.draw_without_rendering()
    scale = _POINTS_PER_INCH / figure.dpi
    frame = ax.bbox.extents * scale
    spots = ax.transData.transform(np.array([label.point for label in labels])) * scale
    radii = np.array([[label.radius] for label in labels])
    occupied = np.hstack([spots - _MARKER_BOX * radii, spots + _MARKER_BOX * radii])
    ways = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_REACHES), 1))
    reaches = np.repeat(_REACHES, len(_ANGLES))
    for label, spot in zip(labels, spots, strict=True):
        style = {
            "ha": "center",
            "va": "center",
            "zorder": 6,
            "in_layout": False,
            **_HALO,
            **label.style,
            **PLAIN,
        }
        text = ax.annotate(label.text, tuple(label.point), (0, 0), textcoords="offset points", **style)
        half = text.get_window_extent().size * scale / 2 + 1
        edges = ways * (label.radius + reaches)[:, None]
        offsets = edges + half * np.clip(1.5 * ways, -1, 1)
        boxes = np.hstack([spot + offsets - half, spot + offsets + half])
        outside = 4 * half.prod() - _overlaps(boxes, frame[None])
        costs = _overlaps(boxes, occupied) + _OUTSIDE_WEIGHT * outside + _REACH_WEIGHT * reaches
        best = np.argmin(np.round(costs, _COST_DECIMALS))
        text.set_position(tuple(offsets[best]))
        occupied = np.vstack([occupied, boxes[best]])
        if reaches[best] > _MAX_UNJOINED_REACH:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": label.radius}
            ax.annotate(
                "", tuple(label.point), tuple(edges[best]), textcoords="offset points", arrowprops=line
            )


def _overlaps(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that each box shares with the others."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return sides.clip(0).prod(2).sum(1)
