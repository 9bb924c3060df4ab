"""Heat maps of who put which item where."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from rankmix.data.errors import DataError
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.positions import expected_ranks
from rankmix.data.measures.tallies import choice_picks, item_totals, pair_outcomes, per_appearance
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.plots import canvas
from rankmix.plots.grouping import Groups
from rankmix.plots.naming import short_names

# Past these, a cell is too small to hold its number.
_ANNOTATED_COLUMNS = 26
_ANNOTATED_PAIR_ITEMS = 15
_MAX_COLUMN_NAME = 3  # Longer names do not fit under a column, which then gets a number.
_MIN_DARKEST_SHARE = 70  # The scale runs at least to this percentage, so that near ties stay pale.
_BLACK_SHARE = 200  # The grey scale runs past 100%, so that the unranked never look darkest.
_TICK_STEPS = (1, 2, 5, 10, 25, 100)
_OUTCOME_INCHES = 0.48  # A column this wide holds a word such as "neither".


def rank_heatmap(data: Any, *, ax: Axes | None = None) -> Axes:
    """The percentage of the judges who gave each item each rank, with the best items at the top.

    A tie is shared equally among the places that it covers. The last column holds the judges who left the
    item unranked, so each row sums to 100. Pairs show the shares of an item's matches that it won, drew and
    lost, and choices the shares of its showings in which it was best, passed over and worst.

    Parameters
    ----------
    data : Rankings, array or DataFrame
    ax : Axes, optional
    """
    data = as_rankings(data)
    return _rank_panels(data, _answer_weights(data)[None], [], ax)


def group_ranks(
    result: Any, *, data: Any = None, question: str | None = None, ax: Axes | None = None
) -> Axes:
    """A `rank_heatmap` for each group, side by side. Judges count by their memberships.

    Parameters
    ----------
    result : the result of `fit`, `sample_posterior`, `cca` or `komeans`
    data : Rankings, optional
        The rows that `cca` or `komeans` clustered.
    question : str, optional
        Which of several questions.
    ax : Axes, optional
    """
    groups = Groups.of("group_ranks", result)
    rows = groups.rows(data, question)
    return _rank_panels(rows, groups.membership.T * _answer_weights(rows), groups.titles("\n"), ax)


def pair_heatmap(data: Any, *, ax: Axes | None = None) -> Axes:
    """How often the row's item is ahead of the column's, among the judges who settle that pair.

    A tie or a draw counts as half, and a choice settles nothing among the items that it passes over. A pair
    that nobody settles is blank.

    Parameters
    ----------
    data : Rankings, array or DataFrame
    ax : Axes, optional
    """
    data = as_rankings(data)
    shown = best_items(data)
    n_shown = len(shown)
    names = short_names([data.items[j] for j in shown])
    ahead, tied = _pairs_among(data, shown)
    wins = ahead + tied / 2
    settled = wins + wins.T
    drawn = (settled > 0) & ~np.eye(n_shown, dtype=bool)
    shares = 100 * wins / np.where(drawn, settled, np.nan)
    columns = names
    if max(map(len, names)) > _MAX_COLUMN_NAME:
        columns = [str(j + 1) for j in range(n_shown)]
        names = [f"{name}  {number}" for name, number in zip(names, columns, strict=True)]
    side = n_shown * canvas.row_inches(n_shown)
    ax = canvas.axes(ax, canvas.text_inches(names) + max(side, 2.9) + 1, max(side, 2) + 0.8)
    annotated = n_shown <= _ANNOTATED_PAIR_ITEMS
    texts = _whole(shares) if annotated else None
    reach = np.nanmax(shares, initial=_MIN_DARKEST_SHARE) - 50
    image = canvas.heat(ax, shares, texts, cmap=canvas.DIVERGING, vmin=50 - reach, vmax=50 + reach)
    canvas.name_rows(ax, names)
    ax.set_xticks(range(n_shown), columns, size=canvas.FONT if annotated else canvas.SMALL, **canvas.PLAIN)
    canvas.label_axes(ax, "Against this item" + canvas.cut_note(n_shown, data.n_items, "best items"))
    canvas.color_key(ax, image, "Row ahead of column, %")
    return ax


def best_items(data: Rankings) -> np.ndarray:
    """As many items as a figure holds, by their mean rank over the completions of each row."""
    if not data.n_judges:
        raise DataError("no judge ranks anything")
    offsets, _ = expected_ranks(data.internal_rows, data.partial)
    weights = data.internal_weights
    totals = offsets.T @ weights
    if data.kind != "rankings":  # Some items are shown more often than others.
        totals = per_appearance(totals, item_totals(data.internal_rows, weights))
    return np.argsort(totals, kind="stable")[: canvas.MAX_ITEMS]


def _answer_weights(data: Rankings) -> np.ndarray:
    return data.internal_weights * (data.internal_rows.lengths > 0)


def _pairs_among(data: Rankings, shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if data.n_items > MAX_PAIR_ITEMS:
        raise ValueError(
            f"pairs are counted for up to {MAX_PAIR_ITEMS:,} items, not {data.n_items:,}; use rank_heatmap"
        )
    ahead, tied = pair_counts(data.internal_rows, data.internal_weights, data.partial, data.kind)
    return ahead[np.ix_(shown, shown)], tied[np.ix_(shown, shown)]


def _rank_shares(data: Rankings, weights: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The (groups, shown items, columns) percentages for (groups, rows) weights, and the columns' names."""
    rows = data.internal_rows
    line = np.full(data.n_items, -1)
    line[shown] = np.arange(len(shown))
    kept = line[rows.items] >= 0
    lines = line[rows.items[kept]]
    owners = rows.row_of_entry()[kept]
    first = rows.ranks[kept] - 1
    sizes = rows.block_sizes()[kept]
    deepest = int((first + sizes).max(initial=1))
    places = min(deepest, canvas.MAX_ITEMS)
    columns = [str(place + 1) for place in range(places)]
    if deepest > places:
        columns.append("later")
    width = places + 1
    table = np.zeros((len(weights), len(shown), len(columns)))
    for cells, judges in zip(table, weights, strict=True):
        entry_weights = judges[owners]
        # An entry starts to count at its first place, and stops after its last.
        starts, stops = (
            np.bincount(lines * width + np.minimum(edge, places), entry_weights / sizes, len(shown) * width)
            for edge in (first, first + sizes)
        )
        cells[:, :places] = (starts - stops).reshape(-1, width).cumsum(1)[:, :places]
        cells[:, places:] = (np.bincount(lines, entry_weights, len(shown)) - cells.sum(1))[:, None]
    totals = weights.sum(1)[:, None, None]
    if (rows.lengths[_answer_weights(data) > 0] < data.n_items).any():
        unranked = totals - table.sum(2, keepdims=True)
        table = np.dstack([table, unranked])
        columns.append("none")
    return 100 * table.clip(0) / np.where(totals > 0, totals, np.nan), columns


def _outcome_shares(data: Rankings, weights: np.ndarray, shown: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Like `_rank_shares`, for pairs and choices: percentages of the rows that show the item."""
    rows = data.internal_rows
    if data.kind == "pairs":
        outcomes = dict(zip(("won", "drew", "lost"), pair_outcomes(rows).values(), strict=True))
    else:
        best, worst = choice_picks(rows).values()
        outcomes = {"best": best, "neither": ~best & ~worst, "worst": worst}
    outcomes = {name: flags for name, flags in outcomes.items() if flags.any()}
    shares = [
        [
            per_appearance(item_totals(rows, group, flags), item_totals(rows, group))
            for flags in outcomes.values()
        ]
        for group in weights
    ]
    return 100 * np.swapaxes(shares, 1, 2)[:, shown], list(outcomes)


def _rank_panels(data: Rankings, weights: np.ndarray, titles: list[str], ax: Axes | None) -> Axes:
    shown = best_items(data)
    has_ranks = data.kind == "rankings"
    shares, columns = (_rank_shares if has_ranks else _outcome_shares)(data, weights, shown)
    names = short_names([data.items[j] for j in shown])
    # The panels stand side by side in one grid, with a blank column between them.
    panels = np.pad(shares, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
    grid = np.hstack(list(panels))[:, :-1]
    annotated = grid.shape[1] <= _ANNOTATED_COLUMNS
    inches = max(np.clip(0.4 * grid.shape[1], 2.6, 6.5 if annotated else 7.5), 0.75 * len(weights))
    if not has_ranks:
        inches = max(inches, _OUTCOME_INCHES * grid.shape[1])
    height = max(len(shown) * canvas.row_inches(len(shown)), 1.6) + 0.8
    if titles:
        height += 0.4
    ax = canvas.axes(ax, canvas.text_inches(names) + inches + 1, height)
    # The unranked can be far more than any rank's share, so they have a grey scale of their own.
    ranked = np.resize([column not in ("later", "none", "") for column in [*columns, ""]], grid.shape[1])
    image = _draw_shares(ax, np.where(ranked, grid, np.nan), annotated, cmap=canvas.SEQUENTIAL)
    _draw_shares(ax, np.where(ranked, np.nan, grid), annotated, cmap="Greys", vmax=_BLACK_SHARE)
    canvas.name_rows(ax, names)
    ticks = _rank_ticks(columns, inches / grid.shape[1]) if has_ranks else list(range(len(columns)))
    offsets = (len(columns) + 1) * np.arange(len(weights))
    labels = [{"none": "\u2013", "later": "+"}.get(columns[j], columns[j]) for j in ticks]
    ax.set_xticks((offsets[:, None] + ticks).ravel(), labels * len(weights), size=canvas.SMALL)
    for offset, title in zip(offsets, titles, strict=False):
        place = (offset + len(columns) / 2 - 0.5, -0.5)
        ax.annotate(title, place, (0, 4), textcoords="offset points", ha="center", size=canvas.FONT)
    for offset in offsets[1:]:
        ax.axvline(offset - 1, color=canvas.GREY, linewidth=0.6)
    label = _rank_label(columns, data.partial) if has_ranks else "Outcome"
    canvas.label_axes(ax, label + canvas.cut_note(len(shown), data.n_items, "best items"))
    canvas.color_key(ax, image, f"% of {_whole_of_shares(data, bool(titles))}")
    return ax


def _whole_of_shares(data: Rankings, by_group: bool) -> str:
    if data.kind != "rankings":
        return "its pairs" if data.kind == "pairs" else "its showings"
    if data.internal_judges.give_several_rows:
        return "the group's answers" if by_group else "answers"
    return "the group" if by_group else "judges"


def _draw_shares(ax: Axes, shares: np.ndarray, annotated: bool, **scale: Any) -> AxesImage:
    return canvas.heat(ax, shares, _whole(shares) if annotated else None, vmin=0, **scale)


def _rank_label(columns: list[str], partial: str | None) -> str:
    """The label of the axis of ranks, with a key to the signs on it."""
    label = "Rank in own list" if partial == "subset" else "Rank"
    keys = []
    if "later" in columns:
        keys.append("+ is later")
    if "none" in columns:
        keys.append("\u2013 is unranked")
    return f"{label} ({', '.join(keys)})" if keys else label


def _rank_ticks(columns: list[str], cell_inches: float) -> list[int]:
    """The columns that have room for a label."""
    room = 0.17 if len(columns) > 10 else 0.09  # inches for two digits, or for one
    step = next((step for step in _TICK_STEPS if step * cell_inches >= room), _TICK_STEPS[-1])
    places = sum(column.isdigit() for column in columns)
    last = places - (step - 1)  # clear of whatever comes next
    ticks = [j for j in range(last) if j == 0 or ((j + 1) % step == 0 and j * cell_inches >= room - 1e-9)]
    return ticks + list(range(places, len(columns)))


def _whole(shares: np.ndarray) -> np.ndarray:
    return np.array([["" if np.isnan(value) else f"{value:.0f}" for value in row] for row in shares])
