"""Figures of groups: what each prefers, how firmly judges belong, and who they are."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Rectangle

from rankmix.plots import canvas
from rankmix.plots.grouping import Groups
from rankmix.plots.naming import cut_middle, one_line, percent, short_names

_STRIPS = 1000  # More bars than this would be too thin to see.
_PROFILE_LINES = 36  # Keeps a profile on one page.
_CATEGORIES = 8  # Of one covariate, so that it leaves lines for the others.
_BOX_GAP = 0.16  # Of a row, to part the items of a centre.
_BOX_HALF_HEIGHT = (1 - _BOX_GAP) / 2
_MAX_BOLD_LINKS = 12  # With more items, thin lines keep the crossings legible.
_HEADING_CHARACTER_INCHES = 0.068  # Says how much of a covariate's name fits above its cells.


def centers(result: Any, *, question: str | None = None, ax: Axes | None = None) -> Axes:
    """Each group's central ranking as a column, best first. An item keeps its colour in every column.

    Parameters
    ----------
    result : the result of `fit`, `sample_posterior`, `cca` or `komeans`
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    groups = Groups.of("centers", result)
    answers = groups.answers(question)
    ranks = answers.centers[: result.k]
    m = len(answers.items)
    orders = np.argsort(ranks, axis=1, kind="stable")[:, : canvas.MAX_ITEMS]
    shown = np.unique(orders)
    depth = orders.shape[1]
    width = _name_width(len(groups))
    names = dict(zip(shown, short_names([answers.items[j] for j in shown], width), strict=True))
    # Colours follow the first group's order, so that each departure from it stands out.
    colors = canvas.DIVERGING(0.9 - 0.8 * ranks[0].argsort(kind="stable").argsort() / (m - 1))
    box = max(canvas.text_inches(list(names.values())) + 0.15, 0.7)
    column = max(box + 0.45, 1.5)
    half = box / column / 2
    ax = canvas.axes(ax, column * (len(groups) - 1) + box + 1, depth * canvas.row_inches(depth) + 0.9)
    style = {"ha": "center", "va": "center", "size": canvas.FONT, "in_layout": False, **canvas.PLAIN}
    for x, (center, order) in enumerate(zip(ranks, orders, strict=True)):
        boxes = [
            Rectangle((x - half, y - _BOX_HALF_HEIGHT), 2 * half, 2 * _BOX_HALF_HEIGHT) for y in range(depth)
        ]
        ax.add_collection(
            PatchCollection(boxes, facecolor=colors[order], edgecolor=canvas.PALE, linewidth=0.5)
        )
        for y, item in enumerate(order):
            ax.text(x, y, names[item], color=canvas.ink_on(colors[item]), **style)
        _frame_ties(ax, x, half, center[order])
    link_width = 0.8 if m <= _MAX_BOLD_LINKS else 0.3
    ax.add_collection(LineCollection(_links(orders, half), color=canvas.GREY, linewidth=link_width))
    if len(groups) > result.k:
        ax.text(result.k, (depth - 1) / 2, "ranks at\nrandom", color=canvas.GREY, **style)
    canvas.name_rows(ax, [str(place + 1) for place in range(depth)])
    ax.set_xticks(range(len(groups)), _headings(groups, answers), **canvas.PLAIN)
    ax.set_xlim(-half - 0.08, len(groups) - 0.92 + half)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    tied = any(len(np.unique(center)) < m for center in ranks)
    note = "Items in one frame are tied" if tied else ""
    note += canvas.cut_note(depth, m, "first places")
    canvas.label_axes(ax, note.strip(), "Rank")
    return ax


def _name_width(n_columns: int) -> int:
    """The characters of an item's name: fewer as more columns share the page."""
    if n_columns <= 3:
        return 30
    return 24 if n_columns <= 5 else 18


def _headings(groups: Groups, answers: Any) -> list[str]:
    """Each group's title, with the parameters that are one number for a group."""
    headings = groups.titles()
    for name, values in getattr(answers, "params", {}).items():
        if values.ndim == 1:
            for j in range(groups.result.k):
                headings[j] += f"\n{name} {values[j]:.2f}"
    return headings


def _links(orders: np.ndarray, half: float) -> list:
    """The segments that join each item's boxes in neighbouring columns."""
    places = [{item: y for y, item in enumerate(order)} for order in orders]
    return [
        [(x + half, y), (x + 1 - half, places[x + 1][item])]
        for x in range(len(orders) - 1)
        for item, y in places[x].items()
        if item in places[x + 1]
    ]


def _frame_ties(ax: Axes, x: int, half: float, rising: np.ndarray) -> None:
    _, starts, lengths = np.unique(rising, return_index=True, return_counts=True)
    for start, n_tied in zip(starts, lengths, strict=True):
        if n_tied > 1:
            corner = (x - half, start - _BOX_HALF_HEIGHT)
            height = n_tied - _BOX_GAP
            ax.add_patch(Rectangle(corner, 2 * half, height, fill=False, linewidth=1.5))


def memberships(result: Any, *, data: Any = None, ax: Axes | None = None) -> Axes:
    """The judges side by side, each a thin bar that is divided by its memberships.

    Judges are sorted by their likeliest group, and then by how firmly they belong to it. Solid blocks mean
    groups that are well apart. Past 1,000 rows, each of 1,000 strips shows the mean of its judges. A
    judge has one bar however many rows they gave, as wide as their survey weight.

    Parameters
    ----------
    result : the result of `fit`, `sample_posterior`, `cca` or `komeans`
    data : Rankings, optional
        The rows that `cca` or `komeans` clustered, where they have counts, judges or weights, or some are
        blank.
    ax : Axes, optional
    """
    groups = Groups.of("memberships", result)
    judges = groups.judges(data)
    shares = groups.membership
    order = np.lexsort([-shares.max(1), result.labels])
    order = order[judges[order] > 0]
    judges, shares = judges[order], shares[order]
    edges = np.append(0, judges.cumsum())
    firsts = edges[np.flatnonzero(np.diff(result.labels[order])) + 1]
    if len(judges) > _STRIPS:
        strips = np.linspace(0, edges[-1], _STRIPS + 1)
        sums = [np.interp(strips, edges, np.append(0, (judges * share).cumsum())) for share in shares.T]
        shares = (np.diff(sums) / np.diff(strips)).T
        edges = strips
    ax = canvas.axes(ax, 6, 2.6 + 0.2 * np.ceil(len(groups) / 3))
    tops = shares.cumsum(1)
    for j, title in enumerate(groups.titles()):
        color = groups.style(j)["color"]
        ax.stairs(
            tops[:, j], edges, baseline=tops[:, j] - shares[:, j], fill=True, color=color, lw=0, label=title
        )
    ax.vlines(firsts, 0, 1, color="white", linewidth=1.2)
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1))
    canvas.count_ticks(ax.xaxis)
    canvas.label_axes(ax, "Judges, sorted by likeliest group", "Membership")
    canvas.legend_above(ax, 3)
    return ax


def profile(result: Any, *, ax: Axes | None = None) -> Axes:
    """The covariates in each group: shares of categories, and means of numbers.

    The covariates that go most strongly with the groups come first. A cell's colour is its distance from
    the figure for all judges, in standard deviations of the covariate.

    Parameters
    ----------
    result : the result of `rankmix.profile`
    ax : Axes, optional
    """
    canvas.check_kind("profile", result, "association", "the result of rankmix.profile")
    blocks = _shown_lines(result)
    width = len(result.clusters) + 1
    labels: list[str] = []
    gaps = []
    texts = []
    heads = {}
    for name, lines in blocks.items():
        hidden = result.covariates.count(name) - len(lines)
        heads[len(labels)] = (one_line(name), f" (and {hidden} rarer)" if hidden else "")
        labels += ["", *short_names([result.categories[line] or "mean" for line in lines], 26)]
        gaps += [np.full(width, np.nan), *(_standard_gaps(result, line) for line in lines)]
        texts += [[""] * width, *([_cell(v, result.categories[j]) for v in result.values[j]] for j in lines)]
    inches = max(0.7 * width, 3.6)
    ax = canvas.axes(ax, canvas.text_inches(labels) + inches + 1.1, max(0.24 * len(labels), 1.8) + 0.8)
    image = canvas.heat(ax, np.array(gaps), np.array(texts), cmap=canvas.DIVERGING, vmin=-1, vmax=1)
    canvas.name_rows(ax, labels)
    for y, (name, more) in heads.items():
        text = cut_middle(name, int(inches / _HEADING_CHARACTER_INCHES) - len(more)) + more
        ax.text(
            -0.5,
            y + 0.1,
            text,
            va="center",
            size=canvas.SMALL,
            weight="bold",
            in_layout=False,
            **canvas.PLAIN,
        )
    clusters = [f"Group {name}" if name.isdigit() else name for name in short_names(result.clusters, 10)]
    ax.set_xticks(range(width), [*clusters, "All"], **canvas.PLAIN)
    ax.tick_params(labeltop=True, labelbottom=False)
    canvas.label_axes(ax, canvas.cut_note(len(blocks), len(result.effects), "strongest covariates").strip())
    canvas.color_key(ax, image, "Standard deviations from all")
    return ax


def _shown_lines(result: Any) -> dict[str, list[int]]:
    """The lines of a profile that fit, by covariate: the commonest categories of the strongest covariates."""
    blocks: dict[str, list[int]] = {}
    owners = np.array(result.covariates)
    n_lines = 0
    for name in result.association.index:
        own = np.flatnonzero(owners == name)
        by_share = own[np.argsort(-result.values[own, -1], kind="stable")]
        commonest = np.sort(by_share[:_CATEGORIES])
        n_lines += 1 + len(commonest)  # with its heading
        if n_lines > _PROFILE_LINES:
            break
        blocks[name] = commonest.tolist()
    return blocks


def _standard_gaps(result: Any, line: int) -> np.ndarray:
    """Each group's figure less that of all judges, in standard deviations of the covariate."""
    values = result.values[line]
    gaps = values - values[-1]
    if result.categories[line]:
        spread = np.sqrt(values[-1] * (1 - values[-1]))
    else:
        # The correlation ratio is the spread between the groups over the whole spread.
        ratio = result.association["strength"][result.covariates[line]]
        spread = np.sqrt(np.nansum(result.sizes * gaps[:-1] ** 2) / result.sizes.sum()) / (ratio or np.nan)
    return gaps / spread if spread > 0 else 0 * gaps


def _cell(value: float, category: str) -> str:
    if np.isnan(value):
        return ""
    if category:
        return percent(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
