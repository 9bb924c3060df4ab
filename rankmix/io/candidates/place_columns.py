"""Find the questions that have a column per place."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rankmix.data.text import folded
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.notation import cells
from rankmix.io.notation.headings import heading_place
from rankmix.io.values.account import listed
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table


def place_of(column: Column) -> tuple[tuple[str | None, str], int, bool] | None:
    """What a numbered column shares with its fellows, its number, and whether that is called a place."""
    found = heading_place(column.heading.item or column.name)
    return found and ((column.heading.question, found[0]), found[1], found[2])


def _numbered_groups(table: Table, free: Sequence[int]) -> list[tuple[list[int], bool]]:
    """Columns numbered 1, 2, 3 under a common heading, in the order of their numbers."""
    places = {j: place for j in free if (place := place_of(table.columns[j]))}
    # "Top choice" and "Least important" are places where the numbered ones stand beside them.
    for j in set(free) - set(places):
        column = table.columns[j]
        end = cells.extreme(column.heading.item or column.name, within=True)
        beside = places.get(j + end) if end else None
        if beside and beside[2] and (beside[1] == 2 or end < 0) and beside[0][0] == column.heading.question:
            places[j] = (beside[0], beside[1] - end, True)
    places = dict(sorted(places.items()))
    stems = Counter((stem, number) for stem, number, _ in places.values())
    groups: list[dict[int, int]] = []
    latest: dict[object, dict[int, int]] = {}
    group_of: dict[int, dict[int, int]] = {}
    for j, (stem, number, named) in places.items():
        group = latest.get(stem)
        if group is None or number in group:
            group = group_of.get(j - 1, {})
            # "First choice (required)" is continued by "Second choice (optional)".
            if not (named and group and places[j - 1][2] and max(group) == number - 1 and not stems[stem, 1]):
                groups.append(group := {})
        group[number], latest[stem], group_of[j] = j, group, group
    return [
        ([group[number] for number in sorted(group)], all(places[j][2] for j in group.values()))
        for group in groups
        if len(group) >= 2 and (min(group) <= 1 or not table.has_header)
    ]


def _keys(column: Column) -> np.ndarray:
    """Each row's folded name, and "" where it has none."""
    keys = map(folded, column.texts)
    skipped = cells.BLANKS | cells.OVERVOTES | column.missing | {"0"}
    return np.array(["" if key in skipped else key for key in keys], object)[column.codes]


def _distinct_share(keys: np.ndarray) -> float:
    rows = [named for row in keys.tolist() if len(named := list(filter(None, row))) > 1]
    return float(np.mean([len(set(row)) == len(row) for row in rows])) if rows else 1.0


def _shared_shares(keys: np.ndarray) -> list[float]:
    """For each column, the share of its names that also stand in another column."""
    columns = [list(filter(None, column)) for column in keys.T.tolist()]
    homes = Counter(key for column in columns for key in set(column))
    return [float(np.mean([homes[key] > 1 for key in column])) if column else 1.0 for column in columns]


def place_questions(table: Table, free: Sequence[int]) -> list[Question]:
    sample, questions = table.sample, []
    for group, named in _numbered_groups(table, free):
        if not table.has_header:
            group = [j for j in group if not holds_numbers([sample.columns[j]])]
        numeric = holds_numbers([sample.columns[j] for j in group])
        if len(group) < 2 or (numeric and not named):
            continue
        label = table.columns[group[0]].heading.question
        fellows = [table.columns[j] for j in free if label and table.columns[j].heading.question == label]
        if numeric and not all(map(place_of, fellows)):
            continue  # "1st Street" and "2nd Avenue" are items beside "Park".
        keys = np.column_stack([_keys(sample.columns[j]) for j in group])
        shares = _shared_shares(keys)
        if not table.has_header and len(table) >= 3:
            # Names of judges or precincts may stand before the places.
            first = next((i for i, share in enumerate(shares) if share > 0), len(group))
            group, keys, shares = group[first:], keys[:, first:], shares[first:]
        if len(group) < 2 or not (keys != "").any():
            continue
        distinct, shared = _distinct_share(keys), float(np.mean(shares))
        if not named and (distinct < 0.7 or (shared < 0.5 and table.has_header)):
            continue
        sure = distinct >= 0.6 and shared >= 0.2 if named else distinct >= 0.9 and len(group) >= 3
        doubts = [] if named or sure else [guess(table, group)]
        for j in {min(group) - 1, max(group) + 1} & set(free) if not numeric else ():
            if _continues(_keys(sample.columns[j]), keys) and not place_of(table.columns[j]):
                doubts.append(
                    f"The column {table.columns[j].name!r} holds item names too, but has no place number and "
                    "was left out; to include it, list the places in columns, best first."
                )
        form = "numbers" if numeric else "places"
        questions.append(
            Question(_group_name(table, group), form, tuple(group), sure=sure, doubts=tuple(doubts))
        )
    return questions


def unnumbered_places(table: Table, free: Sequence[int]) -> list[Question]:
    """Neighbouring columns under any headings that share their names, and never repeat one in a row."""
    texts = [j for j in free if not holds_numbers([table.sample.columns[j]])][:300]
    keys = {j: _keys(table.sample.columns[j]) for j in texts}
    groups: list[list[int]] = []
    for j in texts:
        earlier = (
            np.column_stack([keys[i] for i in groups[-1]]) if groups and groups[-1][-1] == j - 1 else None
        )
        if earlier is not None and _continues(keys[j], earlier):
            groups[-1].append(j)
        else:
            groups.append([j])
    questions = []
    for group in groups:
        grid = np.column_stack([keys[j] for j in group])
        if len(group) < 2 or len(table) < 5 or _distinct_share(grid) < 0.95:
            continue
        # Where the columns are items, the cells are places in words, whose order is not known.
        worded = (key for key in set(grid.ravel()) if not key[-1:].isdigit())
        if not any(cells.extreme(key, within=True) or heading_place(key) for key in worded):
            name, doubts = _group_name(table, group), (guess(table, group),)
            questions.append(Question(name, "places", tuple(group), sure=False, doubts=doubts))
    return questions


def guess(table: Table, group: Sequence[int]) -> str:
    shown = listed(table.names(group))
    return f"Guessed that {shown} hold orderings, best first; to confirm, name them in columns."


def _continues(column: np.ndarray, keys: np.ndarray) -> bool:
    known = set(keys.ravel().tolist())
    fits = [key in known and key not in row for key, row in zip(column, keys.tolist(), strict=True) if key]
    return bool(fits and np.mean(fits) >= 0.6)


def _group_name(table: Table, group: Sequence[int]) -> str:
    first, last = table.columns[group[0]], table.columns[group[-1]]
    return first.heading.question or f"{first.name}..{last.name}"


def in_place_order(table: Table, chosen: Sequence[int]) -> tuple[tuple[int, ...], bool]:
    """Columns that the user named, sorted if they are called places, and whether they are."""
    places = [place_of(table.columns[j]) for j in chosen]
    numbers = [place[1] for place in places if place and place[2]]
    if len(set(numbers)) < len(chosen):
        return tuple(chosen), False
    return tuple(j for _, j in sorted(zip(numbers, chosen, strict=True))), True
