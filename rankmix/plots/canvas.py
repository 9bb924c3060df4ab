"""What all figures share: their axes, colours and rows of names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

MAX_ITEMS = 50  # More names than this cannot be read on one page.
FONT = 9  # points
SMALL = 8
# Users' names must never be read as mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
INK = "#222222"
GREY = "#666666"
PALE = "#dddddd"
# The palette of Okabe and Ito, and three colours of Tol's.
COLORS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#332288", "#999933", "#882255", "#f0e442", "#000000"),
)
BLUE = COLORS[0]
ORANGE = COLORS[1]
RED = COLORS[5]
SEQUENTIAL = LinearSegmentedColormap.from_list("shares", ["#ffffff", "#8fc1e3", BLUE, "#08306b"])
DIVERGING = LinearSegmentedColormap.from_list(
    "sides", ["#b35806", "#f5b867", "#f7f7f7", "#8fc1e3", "#0b5a9c"]
)
_MARKERS = "os^DvPX"
_LUMA_WEIGHTS = (0.299, 0.587, 0.114)  # How bright red, green and blue look.
_DARK_LUMA = 0.52  # On a darker colour, text is white.
_CHARACTER_INCHES = 0.072  # Sizes a figure before its text can be measured.
# Rows share this height, but a row must hold a line of text, and a few should not sprawl.
_ALL_ROWS_INCHES = 4.0
_MIN_ROW_INCHES = 0.21
_MAX_ROW_INCHES = 0.4
_OFFSCREEN = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Make new figures without pyplot, which would choose a backend and keep them alive."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """The caller's axes, or those of a new figure of this size in inches."""
    if ax is None and _OFFSCREEN.get():
        ax = Figure((width, height), layout="constrained").subplots()
    elif ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    elif not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT)
    return ax


def series_style(index: int) -> dict[str, Any]:
    """A marker goes with each colour, so that series differ without colour too."""
    return {"color": COLORS[index % len(COLORS)], "marker": _MARKERS[index % len(_MARKERS)]}


def ink_on(color: Any) -> str:
    """The colour of text that can be read on this background."""
    return "white" if np.dot(to_rgb(color), _LUMA_WEIGHTS) < _DARK_LUMA else INK


def text_inches(texts: Sequence[str]) -> float:
    """Roughly the width of the longest line."""
    return _CHARACTER_INCHES * max(len(line) for text in texts for line in text.split("\n"))


def row_inches(rows: int) -> float:
    """The height of each of this many rows."""
    return float(np.clip(_ALL_ROWS_INCHES / rows, _MIN_ROW_INCHES, _MAX_ROW_INCHES))


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), names, **PLAIN)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def label_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, fontsize=FONT, **PLAIN)
    ax.set_ylabel(y, fontsize=FONT, **PLAIN)


def legend_above(ax: Axes, columns: int) -> None:
    legend = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        fontsize=FONT,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.4,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def heat(ax: Axes, values: np.ndarray, texts: np.ndarray | None, **scale: Any) -> Any:
    """A grid of coloured cells, with `texts` in them. NaN is left blank."""
    image = ax.imshow(values, aspect="auto", interpolation="none", **scale)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    if texts is not None:
        for (row, column), text in np.ndenumerate(texts):
            if text:
                value = values[row, column]
                ink = INK if np.isnan(value) else ink_on(image.cmap(image.norm(value)))
                style: dict[str, Any] = {"ha": "center", "va": "center", "size": SMALL, "in_layout": False}
                ax.text(column, row, text, color=ink, **style, **PLAIN)
    return image


def color_key(ax: Axes, image: Any, label: str) -> None:
    bar = ax.figure.colorbar(image, ax=ax, fraction=0.05, pad=0.02, aspect=30)
    bar.set_label(label, size=FONT, **PLAIN)
    bar.ax.tick_params(labelsize=SMALL)
    bar.ax.spines[:].set_visible(False)


def cut_note(shown: int, total: int, what: str) -> str:
    """A further line for an axis label, where not everything is drawn."""
    return f"\nThe {shown} {what}, of {total:,}" if shown < total else ""


def check_kind(function: str, given: Any, attribute: str, wanted: str) -> None:
    """Results are known by their attributes, since importing their classes would load JAX."""
    if attribute not in dir(given):
        raise ValueError(f"plots.{function} takes {wanted}, not {type(given).__name__}")


def count_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axis.set_major_formatter("{x:,.0f}")
