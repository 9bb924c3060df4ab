"""The prediction tree, and how it was pruned."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rankmix.data.errors import check_whole
from rankmix.data.text import counted, ordering_text
from rankmix.plots import canvas
from rankmix.plots.naming import one_line, short_names

_DEPTH = 4  # Up to 16 branches, which fit on a page.
# Inches: left of the root, for each depth, and for the medians at the right.
_ROOT = 0.55
_COLUMN = 1.75
_ENDING = 3.6
# The text that fits in a branch's height, and in the characters of a box or of the ending.
_MAX_LINES = 3
_BOX_WIDTH = 22
_ENDING_WIDTH = 54
_MAX_LEADING_ITEMS = 40  # Where the search for the longest ordering that fits begins.
_MAX_LINEAR_LEAVES = 30  # Past this, a log scale keeps the small subtrees apart.
_WANTED = "a fitted RankTree"


def tree(result: Any, *, max_depth: int = _DEPTH, ax: Axes | None = None) -> Axes:
    """A tree from left to right: each node's condition and judges, and each leaf's median ranking.

    Parameters
    ----------
    result : a fitted `RankTree`
    max_depth : int
        The most splits to draw along a branch. A branch that is cut says how many leaves it hides.
    ax : Axes, optional
    """
    canvas.check_kind("tree", result, "nodes_", _WANTED)
    nodes = result.nodes_[result.nodes_["depth"] <= check_whole("max_depth", max_depth)]
    ends = nodes.index[nodes["leaf"] | (nodes["depth"] == max_depth)]
    y = pd.Series(np.arange(len(ends), dtype=float), ends).reindex(nodes.index)
    for node in nodes.index.difference(ends)[::-1]:
        y[node] = y[nodes["parent"] == node].mean()
    x = _COLUMN * nodes["depth"]
    edge = x.max() + _COLUMN / 2 + 0.05
    leaves = _leaves_below(result.nodes_)
    ax = canvas.axes(ax, edge + _ENDING + _ROOT, 0.72 * len(ends) + 0.3)
    names = short_names(result.items_, 20)
    style = {"va": "center", "size": canvas.SMALL, **canvas.PLAIN}
    whole = [covariate.name for covariate in result.internal_covariates]
    covariates = dict(zip(whole, short_names(whole, _BOX_WIDTH), strict=True))
    for node, row in nodes.iterrows():
        if row["parent"] >= 0:
            parent = row["parent"]
            bend = x[node] - _COLUMN / 2
            path_x = [x[parent], bend, bend, x[node]]
            path_y = [y[parent], y[parent], y[node], y[node]]
            ax.plot(
                path_x, path_y, color=canvas.GREY, linewidth=0.8 + 3 * row["judges"] / nodes["judges"].iloc[0]
            )
        condition = _condition(row["condition"], covariates)
        box = {
            "boxstyle": "round",
            "facecolor": "#d9ebf7" if row["leaf"] else "white",
            "edgecolor": canvas.BLUE,
        }
        ax.text(
            x[node],
            y[node],
            f"{condition}\n{counted(row['judges'], 'judge')}",
            ha="center",
            bbox=box,
            **style,
        )
    for node in ends:
        ax.plot([x[node], edge - 0.05], [y[node]] * 2, ":", color=canvas.GREY, linewidth=0.8)
        hidden = f"\n(splits into {leaves[node]:,} leaves)" if leaves[node] > 1 else ""
        ax.text(edge, y[node], _leading(result.centers_[node], names) + hidden, **style)
    ax.set(xlim=(-_ROOT, edge + _ENDING), ylim=(len(ends) - 0.5, -0.5))
    ax.set_axis_off()
    return ax


def _condition(text: str, covariates: dict[str, str]) -> str:
    """At most three lines, in which a long name does not crowd out the test."""
    name = max((name for name in covariates if text.startswith(f"{name} ")), key=len, default="")
    whole = one_line(covariates.get(name, "") + text[len(name) :])
    return textwrap.fill(whole, _BOX_WIDTH, max_lines=_MAX_LINES, placeholder="…")


def _leading(center: np.ndarray, names: list[str]) -> str:
    """As much of an ordering as fits in three lines, broken between items."""
    unbroken = [name.replace(" ", "\xa0") for name in names]
    for limit in range(min(len(names), _MAX_LEADING_ITEMS), 0, -1):
        lines = textwrap.wrap(ordering_text(center, unbroken, limit), _ENDING_WIDTH, break_on_hyphens=False)
        if len(lines) <= _MAX_LINES:
            break
    return "\n".join(lines).replace("\xa0", " ")


def _leaves_below(nodes: pd.DataFrame) -> np.ndarray:
    leaves = nodes["leaf"].to_numpy().astype(int)
    parents = nodes["parent"].to_numpy()
    for node in range(len(nodes) - 1, 0, -1):
        leaves[parents[node]] += leaves[node]
    return leaves


def pruning_curve(result: Any, *, ax: Axes | None = None) -> Axes:
    """The loss of each subtree against its number of leaves, with a line at the tree that was kept.

    After cross-validation it is the held-out loss that chose, with one standard error. Otherwise it is the
    impurity of the training judges.

    Parameters
    ----------
    result : a fitted `RankTree`
    ax : Axes, optional
    """
    canvas.check_kind("pruning_curve", result, "pruning_path_", _WANTED)
    path = result.pruning_path_
    ax = canvas.axes(ax, 5.6, 3.5)
    validated = "cv_loss" in path and path["cv_loss"].notna().any()
    loss = path["cv_loss" if validated else "impurity"]
    ax.plot(path["leaves"], loss, markersize=3, **canvas.series_style(0))
    if validated:
        band = (loss - path["cv_se"], loss + path["cv_se"])
        ax.fill_between(path["leaves"], *band, color=canvas.BLUE, alpha=0.2, lw=0, label="one standard error")
    kept = int(path["leaves"][path["chosen"]].iloc[0])
    ax.axvline(
        kept, color=canvas.RED, linestyle="--", label=f"kept: {kept:,} {'leaf' if kept == 1 else 'leaves'}"
    )
    if path["leaves"].max() > _MAX_LINEAR_LEAVES:
        ax.set_xscale("log")
        ticks = [n * 10**power for power in range(7) for n in (1, 3) if n * 10**power <= path["leaves"].max()]
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        ax.set_xticks([], minor=True)
    else:
        canvas.count_ticks(ax.xaxis)
    canvas.label_axes(ax, "Leaves", "Held-out loss" if validated else "Training impurity")
    canvas.legend_above(ax, 2)
    return ax
