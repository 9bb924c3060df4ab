"""Tables that spell a plain layout in a roundabout way, rewritten as that layout."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data.text import counted
from rankmix.io.evidence.numbers import first_numbers
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed, short
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Table

if TYPE_CHECKING:
    from jaxtyping import Bool

_HART = re.compile(
    r"Choice_\d+_\d+:(?P<question>.+):(?P<place>\d{1,3}):Number of Winners \d+:(?P<item>.+):[^:]*"
)
_DOMINION = re.compile(r"(?P<item>.+)\((?P<place>\d{1,3})\)")
_EXPANDED = re.compile(r"(?P<item>.+) - (?P<place>[^-]+)", re.DOTALL)
_COUNTED = re.compile(r"(\d{1,15}) ?(?::|\*|x )\s*(.*)", re.DOTALL)

# A column with more distinct cells than these holds no bubbles, or no places in words.
_MAX_BUBBLE_LABELS = 120
_MAX_WORDED_LABELS = 200
# A rewrite to numbers stands only if this share of the first rows are then rankings without a tie.
_MIN_STRICT_SHARE = 0.6
_CHECKED_ROWS = 400


class _Bubble(NamedTuple):
    """What a column stands for that holds one bubble of a ballot."""

    question: str
    item: str
    place: float  # NaN is no place.


def rewritten(table: Table, options: Options) -> Table:
    if options.layout not in (None, "ranks", "orderings"):
        return table
    table = _with_counts_apart(table)
    if not any(table.find(name) is not None for name in options.columns or ()):
        table = _by_question(table, _bubble_question, _joined_bubbles)
    if options.repeated in (None, "first"):
        table = _by_question(table, lambda column: column.heading.question, _with_first_of_several)
    return _by_question(table, lambda column: column.heading.question or "", _with_extremes_numbered)


def _by_question(
    table: Table,
    question_of: Callable[[Column], str | None],
    rewrite: Callable[[str, list[Column], Account], list[Column] | None],
) -> Table:
    """Rewrite each question's columns. Fewer new columns than old take the places of the first."""
    groups: dict[str, list[int]] = {}
    for j, column in enumerate(table.columns):
        if not column.heading.auxiliary and (question := question_of(column)) is not None:
            groups.setdefault(question, []).append(j)
    changes: dict[int, Column | None] = {}
    for question, group in groups.items():
        if len(group) > 1 and (new := rewrite(question, [table.columns[j] for j in group], table.account)):
            changes |= dict.fromkeys(group) | dict(zip(group, new, strict=False))
    if not changes:
        return table
    columns = (changes.get(j, column) for j, column in enumerate(table.columns))
    return replace(table, columns=[column for column in columns if column is not None])


def _relabelled(column: Column, labels: Sequence[str]) -> Column:
    return replace(column, labels=np.array(labels, object), original=None)


def _with_counts_apart(table: Table) -> Table:
    """Lines such as ``12: A > B`` become a count and an ordering."""
    column = table.columns[0]
    if len(table.columns) > 1 or not _COUNTED.fullmatch(column.text_at(0)):
        return table
    parts = [match.groups() for match in map(_COUNTED.fullmatch, column.texts) if match]
    if len(parts) < len(column.texts):
        return table
    counts, orderings = zip(*parts, strict=True)
    count = replace(_relabelled(column, counts), heading=Heading("count"))
    ordering = replace(_relabelled(column, orderings), heading=Heading("ordering"))
    return replace(table, columns=[count, ordering])


def _bubble(column: Column) -> _Bubble | None:
    question = column.heading.question
    if question:
        item = column.heading.item or ""
        match = _DOMINION.fullmatch(item) or _EXPANDED.fullmatch(item)
    else:
        match = _HART.fullmatch(column.name)
    if not match or len(column.labels) > _MAX_BUBBLE_LABELS:
        return None
    place = cells.cell_number(match["place"])
    return None if np.isinf(place) else _Bubble(question or match["question"], match["item"].strip(), place)


def _bubble_question(column: Column) -> str | None:
    return bubble.question if (bubble := _bubble(column)) else None


def _joined_bubbles(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """A column for each item and place becomes a column per place, or in a survey a column per item."""
    column_of = {
        (bubble.item, bubble.place): column
        for column in columns
        if (bubble := _bubble(column)) and bubble.place >= 1
    }
    items = list(dict.fromkeys(item for item, _ in column_of))
    places = sorted({place for _, place in column_of})
    if min(len(items), len(places)) < 2 or len(column_of) < len(items) * len(places):
        return None
    marked = np.empty((len(places), len(columns[0].codes), len(items)), bool)
    for (item, place), column in column_of.items():
        filled = ~np.isnan(column.numbers) & (column.numbers != 0)
        marked[places.index(place), :, items.index(item)] = filled[column.codes]
    first_item = columns[0].heading.item or ""
    is_survey = _EXPANDED.fullmatch(first_item) and not _DOMINION.fullmatch(first_item)
    if is_survey and (marked.sum(axis=0) > 1).any():
        return None
    account.note(f"{short(question)!r} has a column for each item and place; these were joined.")
    join = _column_per_item if is_survey else _column_per_place
    return join(question, marked, items, places)


def _column_per_item(
    question: str, marked: Bool[np.ndarray, "places rows items"], items: list[str], places: list[float]
) -> list[Column]:
    ranks = np.where(marked.any(axis=0), np.array(places)[marked.argmax(axis=0)], np.nan)
    columns = []
    for item, item_ranks in zip(items, ranks.T, strict=True):
        labels, codes = np.unique(item_ranks, return_inverse=True)
        columns.append(Column(codes, labels, Heading(f"{question} - {item}", question, item)))
    return columns


def _column_per_place(
    question: str, marked: Bool[np.ndarray, "places rows items"], items: list[str], places: list[float]
) -> list[Column]:
    columns = []
    for place, marks in zip(places, marked, strict=True):
        packed = np.packbits(marks, axis=1)
        _, first, codes = np.unique(packed, axis=0, return_index=True, return_inverse=True)
        labels = ["|".join(items[j] for j in np.flatnonzero(row)) or "undervote" for row in marks[first]]
        heading = Heading(f"{question} - rank {place:g}", question, f"rank {place:g}")
        columns.append(Column(codes.ravel(), np.array(labels, object), heading))
    return columns


def _are_ranks(columns: Sequence[Column]) -> bool:
    return bool(evidence(first_numbers(columns, _CHECKED_ROWS)).strict >= _MIN_STRICT_SHARE)


def _could_be_worded(column: Column) -> bool:
    return column.holds_text and len(column.labels) <= _MAX_WORDED_LABELS


def _with_first_of_several(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """In a grid of check boxes a judge can give one item several places, as in ``1st;3rd``."""
    new = []
    touched = np.zeros(len(columns[0].codes), bool)
    for column in columns:
        if not _could_be_worded(column):
            new.append(column)
            continue
        labels = list(column.labels)
        for i in np.flatnonzero(np.isinf(column.numbers)):
            places = [cells.cell_number(part) for part in re.split("[;,]", labels[i])]
            if np.isfinite(places).all():
                labels[i] = f"{min(places):g}"
                touched |= column.codes == i
        new.append(_relabelled(column, labels))
    if not touched.any() or not _are_ranks(new):
        return None
    rows = counted(int(touched.sum()), "row")
    account.doubt(
        f'{rows} with several places for one item: it counts where it first stands (repeated="first").'
    )
    return new


def _worded_ends(column: Column) -> dict[int, int]:
    """For each label that is no number, 1 if it is the top of a scale and -1 if the bottom, if all are."""
    if not _could_be_worded(column):
        return {}
    ends = {int(i): cells.extreme(column.texts[i]) for i in np.flatnonzero(np.isinf(column.numbers))}
    return ends if all(ends.values()) else {}


def _with_extremes_numbered(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """Number the ends of a scale such as ``Most important, 2, 3, Least important``."""
    worded = {j: ends for j, column in enumerate(columns) if (ends := _worded_ends(column))}
    if not worded:
        return None
    # Without a question to go by, the scale is in the columns from the first worded one to the last.
    scale = range(len(columns)) if question else range(min(worded), max(worded) + 1)
    numbers = np.concatenate([columns[j].numbers for j in scale])
    last = int(numbers[np.isfinite(numbers)].max(initial=1)) + 1
    rank_of = {}
    new = list(columns)
    for j, ends in worded.items():
        labels = list(columns[j].labels)
        for i, end in ends.items():
            rank = rank_of[columns[j].texts[i]] = 1 if end == 1 else last
            labels[i] = str(rank)
        new[j] = _relabelled(columns[j], labels)
    has_top = any(1 in ends.values() for ends in worded.values())
    if (has_top and 1 in numbers) or len(scale) < 2 or not _are_ranks([new[j] for j in scale]):
        return None
    readings = (f"{listed([word])} as {rank}" for word, rank in rank_of.items())
    account.note(f"Read {' and '.join(readings)}.")
    return new
