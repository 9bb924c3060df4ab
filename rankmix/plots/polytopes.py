"""The permutation polytope: all rankings of 3 or 4 items, with neighbours one swap apart."""

from itertools import combinations, permutations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.linalg import helmert
from scipy.spatial.transform import Rotation

from rankmix.data.measures.positions import expected_ranks
from rankmix.data.measures.tallies import to_mean_one
from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import counted
from rankmix.plots import canvas
from rankmix.plots.labelling import Label, place_labels
from rankmix.plots.naming import short_names

_VIEW = (34, 50, 0)  # From these angles, no two of the 75 rankings with ties hide each other.
_LARGEST_AREA = 900  # In square points, of the commonest ranking's disc.


def polytope(data: Any, *, ax: Axes | None = None) -> Axes:
    """The rankings of 3 or 4 items on a hexagon or a truncated octahedron, with areas for their judges.

    A ranking with ties lies at the middle of the edge or face whose corners agree with it. So does a top-k
    row, as if its unranked items were tied last. Subset rows and rows with gaps have no such place, and the
    figure says how many they are.

    Parameters
    ----------
    data : Rankings, array or DataFrame
    ax : Axes, optional
    """
    data = as_rankings(data)
    m = data.n_items
    if m not in (3, 4):
        raise ValueError(f"the polytope can be drawn for 3 or 4 items, and there are {m}; use rank_heatmap")
    if data.kind == "pairs":
        raise ValueError("a pair has no place on the polytope; use pair_heatmap")
    corners = np.array(list(permutations(range(1, m + 1))), float)
    placed, left_out = _judges_by_midranks(data)
    judges = dict.fromkeys(map(tuple, corners), 0.0) | placed
    midranks, counts = np.array(list(judges)), np.array(list(judges.values()))
    points = _projected(midranks)
    areas = _LARGEST_AREA * counts / max(counts.max(), 1)
    ax = canvas.axes(ax, *((5, 5) if m == 3 else (7.2, 7.4)))
    _draw_edges(ax, corners)
    strict = np.arange(len(points)) < len(corners)
    ax.scatter(
        points[strict, 0],
        points[strict, 1],
        s=areas[strict],
        c=canvas.BLUE,
        alpha=0.75,
        linewidths=0,
        zorder=3,
    )
    ax.scatter(
        points[~strict, 0],
        points[~strict, 1],
        s=areas[~strict],
        c=canvas.ORANGE,
        alpha=0.85,
        linewidths=0,
        zorder=4,
    )
    brief = all(len(item) == 1 and item.isalnum() for item in data.items)
    letters = data.items if brief else tuple("ABCD"[:m])
    noun = "answer" if data.internal_judges.give_several_rows else "judge"
    is_weighted = data.n_effective != data.n_judges
    notes = [f"Best first; area shows {'weighted ' * is_weighted}{noun}s"]
    if not strict.all():
        notes[0] += (
            "; brackets are in no order" if data.kind == "choices" else "; brackets are ties, or unranked"
        )
    if not brief:
        keys = [
            f"{letter}: {name}" for letter, name in zip(letters, short_names(data.items, 30), strict=True)
        ]
        notes = ["     ".join(keys[:2]), "     ".join(keys[2:]), *notes]
    if left_out:
        notes.append(f"Not drawn: {counted(left_out, noun)} with a subset or with gaps")
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.margins(0.17 if m == 3 else 0.09)
    ax.spines[:].set_visible(False)
    canvas.label_axes(ax, "\n".join(notes))
    labels = [
        Label(
            points[j, :2],
            f"{_spelled(midranks[j], letters)} {counts[j]:,.{int(is_weighted)}f}",
            max(np.sqrt(areas[j]) / 2, 1),
            {"size": canvas.SMALL if strict[j] else 7, "color": canvas.INK if strict[j] else "#8a4500"},
        )
        for j in np.argsort(-counts, kind="stable")
    ]
    place_labels(ax, labels)
    return ax


def _judges_by_midranks(data: Rankings) -> tuple[dict[tuple, float], float]:
    """The weight at each point, and that of the rows which have none."""
    merged = merge_rows(data)
    rows, partial = merged.rows, merged.partial
    weights = merged.weights * to_mean_one(data.internal_judges)
    if partial == "subset":
        drawn = rows.lengths == rows.n_items
    else:
        drawn = ~rows.gapped | (rows.lengths == rows.n_items - 1)
    offsets, base = expected_ranks(rows, partial)
    row_midranks = (offsets.toarray() + base[:, None]).round(1)
    judges: dict[tuple, float] = {}
    for midranks, weight in zip(row_midranks[drawn], weights[drawn], strict=True):
        judges[tuple(midranks)] = judges.get(tuple(midranks), 0.0) + weight
    return judges, weights[~drawn].sum()


def _projected(midranks: np.ndarray) -> np.ndarray:
    """Across, up, and towards the reader."""
    points = midranks @ helmert(midranks.shape[1]).T
    if points.shape[1] == 2:
        return np.column_stack([points, np.zeros(len(points))])
    return Rotation.from_euler("xyz", _VIEW, degrees=True).apply(points)


def _draw_edges(ax: Axes, corners: np.ndarray) -> None:
    points = _projected(corners)
    for a, b in combinations(range(len(corners)), 2):
        if np.abs(corners[a] - corners[b]).sum() == 2:
            hidden = _is_hidden(corners[a], corners[b])
            ax.plot(
                *points[[a, b], :2].T,
                ":" if hidden else "-",
                color="#bbbbbb" if hidden else "#999999",
                linewidth=1,
            )


def _is_hidden(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether both faces at an edge look away. A face holds the rankings with the same leading items."""
    cuts = [cut for cut in range(1, len(a)) if np.array_equal(a > cut, b > cut)]
    face_normals = np.array([1.0 * (a > cut) for cut in cuts])
    towards_reader = _projected(face_normals)[:, 2]
    return bool((towards_reader < 0).all())


def _spelled(midranks: np.ndarray, letters: tuple[str, ...]) -> str:
    blocks = ["".join(np.array(letters)[midranks == level]) for level in np.unique(midranks)]
    return "".join(block if len(block) == 1 else f"({block})" for block in blocks)
