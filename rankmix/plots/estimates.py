"""Estimates with their intervals: a leaderboard, and a table of coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rankmix.data.errors import check_choice, check_whole
from rankmix.data.formulas.formula import is_item_effect
from rankmix.plots import canvas
from rankmix.plots.grouping import Groups, one_question
from rankmix.plots.naming import cut_middle, one_line, short_names

_MAX_STANDINGS = 150  # A leaderboard is read down a long page, so it holds more than other figures.
_MAX_ESTIMATES = 120  # Of coefficients, over all the components.
_LONG_LIST = 30  # With more rows, they are set closer and the scale is repeated at the top.
_CLOSE_ROW_INCHES = 0.17
_ROOMY_ROW_INCHES = 0.27
_MAX_SINGLE_TICKS = 15
_NAME_WIDTH = 40
_STRIPE = "#f3f3f3"
_WANTED = "the result of fit or sample_posterior"
_SCALES = {"log_worth": "Log-worth", "elo": "Elo rating", "rank": "Rank"}
_INTERVALS = {"model": "intervals", "robust": "robust intervals", "posterior": "credible intervals"}
_HEADINGS = {
    "weights": "Weights",
    "groups": "Log odds against group 0",
    "worths": "Log-worths",
    "draws": "Draws",
    "spread": "Spread",
}


def standings(
    result: Any,
    *,
    component: int | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    scale: str | None = None,
    robust: bool | None = None,
    top: int | None = None,
    question: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A leaderboard: each item's log-worth with its interval, and beside it the interval of its rank.

    Parameters
    ----------
    result : the result of `fit` or `sample_posterior`
    component, level, simultaneous, robust
        As for the result's `standings`.
    scale : {"log_worth", "elo", "rank"}, optional
        What is drawn. By default the log-worths; a family with a centre has only ranks.
    top : int, optional
        How many of the best items are drawn: up to 150 by default.
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    canvas.check_kind("standings", result, "standings", _WANTED)
    if scale is None:
        scale = "log_worth" if result.internal_has_worths else "rank"
    elif check_choice("scale", scale, _SCALES) != "rank" and not result.internal_has_worths:
        raise ValueError(f'the {result.model} model has no log-worths, so only scale="rank" can be drawn')
    n_shown = _MAX_STANDINGS if top is None else check_whole("top", top)
    options = {"simultaneous": simultaneous, "robust": robust} | ({"scale": "elo"} if scale == "elo" else {})
    whole = one_question(result.standings(component, level, **options), question)
    table = whole.head(n_shown)

    names = short_names(list(table.index), _NAME_WIDTH)
    line = _CLOSE_ROW_INCHES if len(table) > _LONG_LIST else _ROOMY_ROW_INCHES
    ax = canvas.axes(ax, canvas.text_inches(names) + 5.2, len(table) * line + 1.3)
    ends = ["rank_lower", "rank_upper"] if scale == "rank" else ["lower", "upper"]
    figures = table[[scale, *ends]].to_numpy(float)
    has_gaps = _draw(ax, np.arange(len(table)), *figures.T, **canvas.series_style(0))
    _rule_rows(ax, names)
    ranks = table[["rank", "rank_lower", "rank_upper"]].to_numpy(float)
    _margin(ax, np.arange(len(table)), [_rank_text(*row) for row in ranks], "Rank")

    if scale == "rank":
        canvas.count_ticks(ax.xaxis)
        ax.set_xlim(0.5, np.nanmax(figures) + 0.5)
        last = int(np.nanmax(figures))
        ticks = range(last + 1) if last <= _MAX_SINGLE_TICKS else ax.get_xticks()
        ax.set_xticks([1, *(tick for tick in ticks if 1 < tick <= last)])
    whose = "" if component is None else f" in group {component}"
    kind = result.internal_uncertainty(robust).kind
    label = f"{_SCALES[scale]}{whose}, with {100 * level:g}% {_INTERVALS[kind]}"
    if simultaneous:
        label += "\nThe intervals of the ranks hold all together"
    canvas.label_axes(ax, label + _gap_note(has_gaps) + canvas.cut_note(len(table), len(whole), "best items"))
    return ax


def coefficients(
    result: Any,
    *,
    part: str | Sequence[str] | None = None,
    level: float = 0.95,
    question: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each coefficient with its interval, under the heading of its part, and in its component's colour.

    Parameters
    ----------
    result : the result of `fit` or `sample_posterior`
    part : str or list of str, optional
        Which parts of the table of coefficients, such as "groups" or "worths". By default all.
    level : float
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    canvas.check_kind("coefficients", result, "coefficients", _WANTED)
    whole = _chosen(result.coefficient_table(level=level), result, part, question)
    table = _thinned(whole)

    names: list[str] = []
    headings = []
    row_of = pd.Series(0, table.index)
    for name, of_part in table.groupby("part", sort=False):
        headings.append(len(names))
        codes, terms = pd.factorize(of_part["term"])
        row_of[of_part.index] = len(names) + 1 + codes
        names += [_HEADINGS.get(str(name), str(name).capitalize()), *_term_names(list(terms))]
    # The components of a term share its row.
    sharing = table.groupby(row_of)["component"]
    y = (row_of + 0.9 * ((sharing.cumcount() + 0.5) / sharing.transform("size") - 0.5)).to_numpy()

    line = max(_ROOMY_ROW_INCHES, _CLOSE_ROW_INCHES * sharing.size().max())
    ax = canvas.axes(ax, canvas.text_inches(names) + 5.2, len(names) * line + 1.3)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    groups = Groups(result)
    has_gaps = False
    for component in np.unique(table["component"]):
        own = (table["component"] == component).to_numpy()
        figures = table.loc[own, ["estimate", "lower", "upper"]].to_numpy(float)
        has_gaps |= _draw(ax, y[own], *figures.T, label=groups.names[component], **groups.style(component))
    _rule_rows(ax, names, unstriped=headings)
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
    _margin(ax, y, [f"{estimate:.3g}" for estimate in table["estimate"]], "Estimate")
    label = f"Estimates, with {100 * level:g}% {_INTERVALS[result.error_kind]}"
    canvas.label_axes(ax, label + _gap_note(has_gaps) + canvas.cut_note(len(table), len(whole), "shown"))
    if len(groups) > 1:
        canvas.legend_above(ax, 4)
        if len(names) > _LONG_LIST:
            ax.tick_params(axis="x", top=False, labeltop=False)  # The legend is there.
    return ax


def _chosen(
    table: pd.DataFrame, result: Any, part: str | Sequence[str] | None, question: str | None
) -> pd.DataFrame:
    by_question = {name: name for name in result.rankings} if "question" in table else None
    name = one_question(by_question, question)
    if name is not None:
        table = table[table["question"].fillna(name) == name]
    if part is not None:
        asked = [part] if isinstance(part, str) else part
        table = table[
            table["part"].isin([check_choice("part", each, table["part"].unique()) for each in asked])
        ]
    elif len(result.weights) == 1:
        table = table[table["part"] != "weights"]
    if table.empty:
        raise ValueError("there are no coefficients to draw")
    return table


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Whole terms, as many as can be read. The items' own effects, which `standings` shows, go first."""
    if len(table) <= _MAX_ESTIMATES:
        return table
    is_item = is_item_effect(table["term"])
    if (~is_item & (table["part"] != "weights")).any():
        table = table[~is_item]
    terms = table.groupby(["part", "term"], sort=False).ngroup()
    n_kept = (np.bincount(terms).cumsum() <= _MAX_ESTIMATES).sum()
    return table[terms < n_kept]


def _term_names(terms: list[str]) -> list[str]:
    """Both ends of a term matter: its covariate, and its level or what that is crossed with."""
    names = [cut_middle(one_line(term), _NAME_WIDTH) for term in terms]
    return names if len(set(names)) == len(names) else short_names(terms, _NAME_WIDTH)


def _draw(
    ax: Axes, y: np.ndarray, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, **style: Any
) -> bool:
    """Points on their intervals. One that has none is hollow, and the answer says whether there is such."""
    is_known = np.isfinite(lower) & np.isfinite(upper)
    ax.hlines(y[is_known], lower[is_known], upper[is_known], color=style["color"], linewidth=1.6)
    style |= {"linestyle": "none", "markersize": 3 if len(y) > _LONG_LIST else 4.5}
    ax.plot(estimate[is_known], y[is_known], **style)
    if is_known.all():
        return False
    style |= {"markerfacecolor": "white", "label": None}
    ax.plot(estimate[~is_known], y[~is_known], **style)
    return True


def _gap_note(has_gaps: bool) -> str:
    return "\nThe data give no interval for a hollow point" if has_gaps else ""


def _rule_rows(ax: Axes, names: list[str], unstriped: Sequence[int] = ()) -> None:
    """Names, and stripes and a grid that lead the eye from them."""
    for row in sorted(set(range(0, len(names), 2)) - set(unstriped)):
        ax.axhspan(row - 0.5, row + 0.5, color=_STRIPE, linewidth=0, zorder=0)
    ax.grid(axis="x", color=canvas.PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    canvas.name_rows(ax, names)
    if len(names) > _LONG_LIST:
        ax.tick_params(axis="x", top=True, labeltop=True)


def _margin(ax: Axes, y: np.ndarray, texts: list[str], heading: str) -> None:
    """A column of figures to the right of the axes."""
    style: dict[str, Any] = {"xytext": (6, 0), "textcoords": "offset points", "size": canvas.SMALL}
    for height, text in zip(y, texts, strict=True):
        ax.annotate(text, (1, height), xycoords=("axes fraction", "data"), va="center", **style)
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", weight="bold", **style)


def _rank_text(rank: float, lower: float, upper: float) -> str:
    if lower == upper == rank or np.isnan(lower + upper):
        return f"{rank:g}"
    return f"{rank:g}  ({lower:g}\u2013{upper:g})"
