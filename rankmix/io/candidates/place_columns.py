"""Find the questions that have a column per place.

Two shares tell such columns from others that hold text: rows are "distinct" if they repeat no name, and
names are "shared" if they stand in more than one of the columns.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data.text import folded
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.notation import cells
from rankmix.io.notation.headings import heading_place
from rankmix.io.values.account import listed
from rankmix.io.values.question import Form, Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Shaped

# Columns whose headings call them places are sure with these shares.
_SURE_DISTINCT_IF_CALLED = 0.6
_SURE_SHARED_IF_CALLED = 0.2
# Columns that are only numbered need more: to be a candidate at all, and to be sure.
_MIN_DISTINCT = 0.7
_MIN_SHARED = 0.5
_SURE_DISTINCT = 0.9
# Columns that are not even numbered need the most.
_MIN_DISTINCT_UNNUMBERED = 0.95
_MIN_ROWS_UNNUMBERED = 5
_MAX_TEXT_COLUMNS = 300  # Only this many are searched for them.
_CONTINUING_SHARE = 0.6  # Of a column's names, known from the places before it and new to their row.


class _Place(NamedTuple):
    stem: str  # What a numbered column shares with its fellows, beside its question.
    question: str | None
    number: int
    called_place: bool


class _Group(NamedTuple):
    columns: list[int]  # In the order of their numbers.
    called_places: bool


def place_questions(table: Table, free: Sequence[int]) -> list[Question]:
    """The questions in columns that are numbered 1, 2, 3 under a common heading."""
    questions = (_place_question(table, group, free) for group in _numbered_groups(table, free))
    return list(filter(None, questions))


def unnumbered_places(table: Table, free: Sequence[int]) -> list[Question]:
    """Neighbouring columns under any headings that share their names, and never repeat one in a row."""
    texts = [j for j in free if not holds_numbers([table.sample.columns[j]])][:_MAX_TEXT_COLUMNS]
    keys = {j: _keys(table.sample.columns[j]) for j in texts}
    groups: list[list[int]] = []
    for j in texts:
        latest = groups[-1] if groups else []
        if latest[-1:] == [j - 1] and _continues(keys[j], np.column_stack([keys[i] for i in latest])):
            latest.append(j)
        else:
            groups.append([j])
    questions = []
    for group in groups:
        grid = np.column_stack([keys[j] for j in group])
        if (
            len(group) < 2
            or len(table) < _MIN_ROWS_UNNUMBERED
            or _distinct_share(grid) < _MIN_DISTINCT_UNNUMBERED
        ):
            continue
        # Where the columns are items, the cells are places in words, whose order is not known.
        worded = (key for key in set(grid.ravel()) if not key[-1:].isdigit())
        if not any(cells.extreme(key, within=True) or heading_place(key) for key in worded):
            doubts = (guessed_orderings(table, group),)
            questions.append(
                Question(_group_name(table, group), "places", tuple(group), sure=False, doubts=doubts)
            )
    return questions


def in_place_order(table: Table, chosen: Sequence[int]) -> tuple[int, ...] | None:
    """Columns that the user named, sorted by place, or None unless each is called a different place."""
    places = [_place_of(table.columns[j]) for j in chosen]
    numbers = [place.number for place in places if place and place.called_place]
    if len(set(numbers)) < len(chosen):
        return None
    return tuple(j for _, j in sorted(zip(numbers, chosen, strict=True)))


def guessed_orderings(table: Table, group: Sequence[int]) -> str:
    """The doubt about columns that nothing but their cells shows to be orderings."""
    shown = listed(table.names(group))
    return f"Guessed that {shown} hold orderings, best first; to confirm, name them in columns."


def _place_of(column: Column) -> _Place | None:
    place = heading_place(column.heading.item or column.name)
    if place is None:
        return None
    return _Place(place.stem, column.heading.question, place.number, place.called_place)


def _places(table: Table, free: Sequence[int]) -> dict[int, _Place]:
    """The numbered columns, from left to right."""
    places = {j: place for j in free if (place := _place_of(table.columns[j]))}
    # "Top choice" and "Least important" are places where the numbered ones stand beside them.
    for j in set(free) - set(places):
        column = table.columns[j]
        inward = cells.extreme(column.heading.item or column.name, within=True)
        beside = places.get(j + inward) if inward else None
        if not beside or not beside.called_place or beside.question != column.heading.question:
            continue
        if beside.number == 2 or inward < 0:
            places[j] = beside._replace(number=beside.number - inward)
    return dict(sorted(places.items()))


def _numbered_groups(table: Table, free: Sequence[int]) -> list[_Group]:
    places = _places(table, free)
    has_first = {(place.question, place.stem) for place in places.values() if place.number == 1}
    groups: list[dict[int, int]] = []  # The column of each number.
    latest: dict[tuple[str | None, str], dict[int, int]] = {}
    group_of: dict[int, dict[int, int]] = {}
    for j, place in places.items():
        series = (place.question, place.stem)
        group = latest.get(series)
        if group is None or place.number in group:
            # "First choice (required)" is continued by "Second choice (optional)".
            group = group_of.get(j - 1, {})
            is_next = bool(group) and places[j - 1].called_place and max(group) == place.number - 1
            if not (place.called_place and is_next and series not in has_first):
                group = {}
                groups.append(group)
        group[place.number] = j
        latest[series] = group_of[j] = group
    return [
        _Group(
            [group[number] for number in sorted(group)], all(places[j].called_place for j in group.values())
        )
        for group in groups
        if len(group) >= 2 and (min(group) <= 1 or not table.has_header)
    ]


def _place_question(table: Table, group: _Group, free: Sequence[int]) -> Question | None:
    sample = table.sample
    columns = group.columns
    if not table.has_header:
        columns = [j for j in columns if not holds_numbers([sample.columns[j]])]
    if len(columns) < 2:
        return None
    numeric = holds_numbers([sample.columns[j] for j in columns])
    if numeric and (not group.called_places or _has_unnumbered_fellow(table, columns[0], free)):
        return None

    keys = np.column_stack([_keys(sample.columns[j]) for j in columns])
    shares = _shared_shares(keys)
    if not table.has_header and len(table) >= 3:
        # Names of judges or precincts may stand before the places.
        first = next((i for i, share in enumerate(shares) if share > 0), len(columns))
        columns, keys, shares = columns[first:], keys[:, first:], shares[first:]
    if len(columns) < 2 or not (keys != "").any():
        return None

    distinct = _distinct_share(keys)
    shared = float(np.mean(shares))
    if group.called_places:
        sure = distinct >= _SURE_DISTINCT_IF_CALLED and shared >= _SURE_SHARED_IF_CALLED
    elif distinct < _MIN_DISTINCT or (shared < _MIN_SHARED and table.has_header):
        return None
    else:
        sure = distinct >= _SURE_DISTINCT and len(columns) >= 3

    doubts = [] if group.called_places or sure else [guessed_orderings(table, columns)]
    if not numeric:
        doubts += _neighbour_doubts(table, columns, keys, free)
    form: Form = "numbers" if numeric else "places"
    return Question(_group_name(table, columns), form, tuple(columns), sure=sure, doubts=tuple(doubts))


def _has_unnumbered_fellow(table: Table, j: int, free: Sequence[int]) -> bool:
    """Beside "Park" in the same question, "1st Street" and "2nd Avenue" are items."""
    label = table.columns[j].heading.question
    fellows = [table.columns[i] for i in free if label and table.columns[i].heading.question == label]
    return not all(map(_place_of, fellows))


def _neighbour_doubts(
    table: Table, columns: list[int], keys: Shaped[np.ndarray, "rows places"], free: Sequence[int]
) -> list[str]:
    return [
        f"The column {table.columns[j].name!r} holds item names too, but has no place number and "
        "was left out; to include it, list the places in columns, best first."
        for j in {min(columns) - 1, max(columns) + 1} & set(free)
        if _continues(_keys(table.sample.columns[j]), keys) and not _place_of(table.columns[j])
    ]


def _keys(column: Column) -> Shaped[np.ndarray, " rows"]:
    """Each row's folded name, and "" where it has none."""
    keys = map(folded, column.texts)
    skipped = cells.BLANKS | cells.OVERVOTES | column.missing | {"0"}
    return np.array(["" if key in skipped else key for key in keys], object)[column.codes]


def _distinct_share(keys: Shaped[np.ndarray, "rows places"]) -> float:
    """Of the rows with several names, the share that repeat none."""
    rows = [names for row in keys.tolist() if len(names := list(filter(None, row))) > 1]
    return float(np.mean([len(set(row)) == len(row) for row in rows])) if rows else 1.0


def _shared_shares(keys: Shaped[np.ndarray, "rows places"]) -> list[float]:
    """For each column, the share of its names that also stand in another column."""
    columns = [list(filter(None, column)) for column in keys.T.tolist()]
    n_homes = Counter(key for column in columns for key in set(column))
    return [float(np.mean([n_homes[key] > 1 for key in column])) if column else 1.0 for column in columns]


def _continues(column: Shaped[np.ndarray, " rows"], keys: Shaped[np.ndarray, "rows places"]) -> bool:
    """Whether a column could be one more of these places."""
    known = set(keys.ravel().tolist())
    fits = [key in known and key not in row for key, row in zip(column, keys.tolist(), strict=True) if key]
    return bool(fits and np.mean(fits) >= _CONTINUING_SHARE)


def _group_name(table: Table, group: Sequence[int]) -> str:
    first, last = table.columns[group[0]], table.columns[group[-1]]
    return first.heading.question or f"{first.name}..{last.name}"
