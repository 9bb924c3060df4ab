"""Figures that judge a model: against others, against the data, and in how sure it is."""

import re
import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rankmix.data.errors import check_choice
from rankmix.plots import canvas
from rankmix.plots.grouping import one_question
from rankmix.plots.naming import cut_end, one_line, short_names

_CRITERIA = {
    **{name: (name, f"{name.upper()} (lower is better)") for name in ("bic", "aic", "icl", "mdl")},
    "heldout": ("heldout", "Held-out log-likelihood (higher is better)"),
    "loo": ("elpd_loo", "ELPD by LOO (higher is better)"),
}
_SHOWN_CHECKS = 15  # Pairs and rankings are too many to draw them all.
_MAX_SINGLE_TICKS = 15  # Up to here, each whole number has room for its own tick.
_BAND_SDS = 2  # A count further than this from its expectation is marked as outside.
_DEFAULT_LEVEL = 0.95


def comparison(result: Any, *, criterion: str | None = None, ax: Axes | None = None) -> Axes:
    """A criterion against the number of groups, with a line for each model and a ring around the best.

    For LOO and held-out likelihoods, a bar is one standard error of the difference from the best.

    Parameters
    ----------
    result : the result of `select` or `compare`
    criterion : str, optional
        Another of the table's criteria than the one that ranked it.
    ax : Axes, optional
    """
    canvas.check_kind("comparison", result, "criterion", "the result of select or compare")
    table = result.table
    if criterion is None:
        criterion = result.criterion
    check_choice("criterion", criterion, [name for name, (column, _) in _CRITERIA.items() if column in table])
    column, label = _CRITERIA[criterion]
    # Two fits of one model and k can be told apart only by their names.
    by = "name" if "name" in table and table.duplicated(["model", "k"]).any() else "model"
    lines = dict(list(table.sort_values("k").groupby(by)))
    ax = canvas.axes(ax, 5.6, 3.4 + 0.2 * np.ceil(len(lines) / 3))
    for j, (name, line) in enumerate(zip(short_names(list(lines), 24), lines.values(), strict=True)):
        style = canvas.series_style(j)
        ax.plot(line["k"], line[column], markersize=5, label=name, **style)
        if "delta_se" in line and criterion == result.criterion:
            ax.errorbar(
                line["k"], line[column], line["delta_se"], fmt="none", color=style["color"], capsize=2
            )
    best = table.loc[table[column].idxmin() if "lower" in label else table[column].idxmax()]
    _ring(ax, best["k"], best[column], "best")
    _k_axis(ax, table["k"], label)
    canvas.legend_above(ax, 4 if max(map(len, lines)) < 15 else 3)
    return ax


def scree(result: Any, *, ax: Axes | None = None) -> Axes:
    """The loss of CCA against the number of clusters, with a ring around the elbow.

    Parameters
    ----------
    result : the result of `select_cca`
    ax : Axes, optional
    """
    canvas.check_kind("scree", result, "elbow", "the result of select_cca")
    return loss_curve(result.table, "Loss: the sum of joint distances", ax)


def loss_curve(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Axes:
    ax = canvas.axes(ax, 5.2, 3.3)
    ax.plot(table["k"], table["loss"], **canvas.series_style(0))
    elbow = table[table["elbow"]].iloc[0]
    _ring(ax, elbow["k"], elbow["loss"], "elbow")
    _k_axis(ax, table["k"], label)
    canvas.legend_above(ax, 1)
    return ax


def _ring(ax: Axes, x: float, y: float, label: str) -> None:
    ax.plot(x, y, "o", markersize=13, markerfacecolor="none", color=canvas.INK, label=label)


def _k_axis(ax: Axes, k: pd.Series, label: str) -> None:
    if k.nunique() <= _MAX_SINGLE_TICKS:
        ax.set_xticks(k.unique())
    else:
        canvas.count_ticks(ax.xaxis)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.margins(0.07)
    ax.grid(axis="y", color=canvas.PALE, linewidth=0.5)
    canvas.label_axes(ax, "Number of groups", label)


def goodness_of_fit(
    result: Any, *, check: str = "first_choices", question: str | None = None, ax: Axes | None = None
) -> Axes:
    """Observed counts of judges against those that the model expects, give or take two standard deviations.

    Parameters
    ----------
    result : the result of `rankmix.goodness_of_fit`
    check : {"first_choices", "pairs", "rankings"}
        Each item's first choices, the pairs that fit worst, or the commonest rankings.
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    result = one_question(result, question)
    canvas.check_kind("goodness_of_fit", result, "tests", "the result of rankmix.goodness_of_fit")
    table, names, label = _checked_lines(
        result, check_choice("check", check, ("first_choices", "pairs", "rankings"))
    )
    line = 0.34 if any("\n" in name for name in names) else min(canvas.row_inches(len(table)), 0.3)
    ax = canvas.axes(ax, canvas.text_inches(names) + 3.9, len(table) * line + 1.3)
    y = np.arange(len(table))
    reach = _BAND_SDS * table["sd"]
    lower = (table["expected"] - reach).clip(lower=0)
    upper = table["expected"] + reach
    ax.barh(y, upper - lower, 0.6, lower, color="#b5d6ec", label=f"expected \u00b1 {_BAND_SDS} sd")
    ax.vlines(table["expected"], y - 0.3, y + 0.3, color=canvas.BLUE, linewidth=1)
    far = (table["residual"].abs() > _BAND_SDS).to_numpy()
    for chosen, marker, color, name in (
        (~far, "o", canvas.INK, "observed"),
        (far, "D", canvas.RED, "observed, outside"),
    ):
        if chosen.any():
            ax.plot(table["observed"][chosen], y[chosen], marker, color=color, markersize=4.5, label=name)
    ax.use_sticky_edges = False
    ax.grid(axis="y", color=canvas.PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    canvas.name_rows(ax, names)
    canvas.count_ticks(ax.xaxis)
    canvas.label_axes(ax, label)
    canvas.legend_above(ax, 2)
    return ax


class _CheckedLines(NamedTuple):
    table: pd.DataFrame
    names: list[str]
    axis_label: str


def _checked_lines(result: Any, check: str) -> _CheckedLines:
    """The counts of one check that are drawn, each with a name short enough for its row."""
    items = list(result.first_choices["item"])
    who = "Judges who" if result.internal_counts_judges else "Answers that"
    if check == "first_choices":
        table = result.first_choices.nlargest(canvas.MAX_ITEMS, "observed")
        note = canvas.cut_note(len(table), len(items), "commonest first choices")
        return _CheckedLines(table, short_names(list(table["item"])), f"{who} put the item first" + note)
    if check == "pairs":
        pairs = result.internal_pairs_by_misfit()
        table = pairs[:_SHOWN_CHECKS]
        note = canvas.cut_note(len(table), len(pairs), "pairs that fit worst")
        short = dict(zip(items, short_names(items, 22), strict=True))
        names = [f"{short[a]} > {short[b]}" for a, b in zip(table["ahead"], table["behind"], strict=True)]
        return _CheckedLines(table, names, f"{who} put the pair in this order" + note)
    if np.isnan(result.tests["p_value"]["rankings"]):
        raise ValueError(
            "the rankings hardly ever repeat, or hold draws that the model does not simulate, so their "
            'counts show nothing; use check="pairs"'
        )
    table = result.rankings[:_SHOWN_CHECKS]
    short = dict(zip(items, short_names(items, 14), strict=True))
    any_item = re.compile("|".join(map(re.escape, sorted(items, key=len, reverse=True))))
    texts = [one_line(any_item.sub(lambda match: short[match.group()], text)) for text in table["ranking"]]
    names = [textwrap.fill(cut_end(text, 104), 58) for text in texts]
    return _CheckedLines(table, names, f"{who} gave each of the commonest rankings")


def rank_intervals(
    result: Any, *, level: float | None = None, question: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each item's median rank in each group's centre, with its interval.

    Parameters
    ----------
    result : the result of `sample_posterior` or `bootstrap`
    level : float, optional
        Of a posterior's intervals: 0.95 by default. A bootstrap has its own.
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    canvas.check_kind(
        "rank_intervals", result, "rank_intervals", "the result of sample_posterior or bootstrap"
    )
    if callable(result.rank_intervals):
        level = _DEFAULT_LEVEL if level is None else level
        tables = result.rank_intervals(level=level)
        kind = "credible"
    elif level in (None, result.level):
        level = result.level
        tables = result.rank_intervals
        kind = "bootstrap"
    else:
        raise ValueError(f"these intervals have the level {result.level}; pass level to rankmix.bootstrap")
    parts = [part.set_index("item") for _, part in one_question(tables, question).groupby("component")]
    leading = pd.concat(parts)["mean"].groupby("item").min().nsmallest(canvas.MAX_ITEMS).index
    items = [item for item in parts[0].index if item in leading]
    names = short_names(items)
    k = len(parts)
    line = max(min(canvas.row_inches(len(items)), 0.3), 0.1 * k + 0.05)
    ax = canvas.axes(ax, canvas.text_inches(names) + 4.4, len(items) * line + 1.1)
    for j, part in enumerate(parts):
        part = part.loc[items]
        y = np.arange(len(items)) + 0.8 * ((j + 0.5) / k - 0.5)  # The groups share each item's row.
        style = canvas.series_style(j)
        ax.hlines(y, part["lower"], part["upper"], color=style["color"], linewidth=2)
        ax.plot(part["rank"], y, linestyle="none", markersize=5, label=f"Group {j}", **style)
    for row in range(0, len(items), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    canvas.name_rows(ax, names)
    canvas.count_ticks(ax.xaxis)
    if len(parts[0]) <= _MAX_SINGLE_TICKS:
        ax.set_xticks(range(1, len(parts[0]) + 1))
    note = canvas.cut_note(len(items), len(parts[0]), "best items")
    canvas.label_axes(ax, f"Rank in the centre: median and {100 * level:g}% {kind} interval{note}")
    if k > 1:
        canvas.legend_above(ax, 4)
    return ax
