"""Headings that name an attribute and an alternative: ``price1``, ``price.beach``, ``A_price``."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rankmix.data.text import folded
from rankmix.io.notation import cells, outcomes, sides

QUANTITY = sides.word_set("price cost fee fare time duration wait distance size weight speed length amount")
_SEPARATORS = " ._:-()[]"
_LETTER = r"[^\W\d_]"
_BOUNDARY = re.compile(
    rf"[{re.escape(_SEPARATORS)}]+|(?<={_LETTER})(?=\d)|(?<=\d)(?={_LETTER})|(?<=[a-z])(?=[A-Z])"
)
_NUMBERED = re.compile(
    r"(?i:alt(?:ernative)?|opt(?:ion)?|choice|concept|profile|offer|product|item)"
    r"(?:[ ._-]*(\d+)|[ ._-]+([A-Za-z])|([A-Z]))"
)
# A side may be marked in either of these ways within one table.
_SAME_SIDES = (
    (("winner", "loser"), ("w", "l")),
    (("home", "away"), ("h", "a")),
    (("left", "right"), ("l", "r")),
    (("red", "blue"), ("r", "b")),
)


class Attribute(NamedTuple):
    """Columns that say the same thing about several alternatives."""

    name: str
    is_marked_first: bool  # As in A_price.
    column_of: dict[str, int]  # By the key of each alternative.
    labels: dict[str, str]  # Each alternative as the headings spell it.


def label_of(mark: str) -> str:
    """``Option 2`` and ``alt2`` are the alternative ``2``."""
    numbered = _NUMBERED.fullmatch(mark)
    return numbered[numbered.lastindex or 0] if numbered else mark


def mark_key(mark: str) -> str:
    """What the spellings of one alternative share, in headings and in cells."""
    key = outcomes.key(label_of(mark))
    if cells.plain_number(key) is not None:
        return str(int(key)) if key.isdecimal() else key
    return re.sub(r"[\W_]+", "", key) or key


def _splits(heading: str) -> Iterator[tuple[str, str]]:
    heading = heading.strip(_SEPARATORS)
    for boundary in _BOUNDARY.finditer(heading):
        yield heading[: boundary.start()], heading[boundary.end() :]


def attributes(headings: Mapping[int, str]) -> list[Attribute]:
    """Every way to group the headings, which are given by column. The shortest names come first."""
    found: dict[tuple[str, bool], Attribute] = {}
    for j, heading in headings.items():
        for start, end in _splits(heading):
            for name, mark, is_first in ((start, end, False), (end, start, True)):
                own = found.setdefault((folded(name), is_first), Attribute(name, is_first, {}, {}))
                key = mark_key(mark)
                own.column_of.setdefault(key, j)
                own.labels.setdefault(key, label_of(mark))
    return sorted(found.values(), key=lambda own: len(own.name))


def columns_by_name(
    found: Sequence[Attribute], keys: Sequence[str], at_least: int
) -> dict[str, tuple[int | None, ...]]:
    """The attributes that so many of these alternatives have, in the table's order. A column serves once."""
    by_name: dict[str, tuple[int | None, ...]] = {}
    taken: set[int] = set()
    for own in found:
        columns = tuple(None if own.column_of.get(key) in taken else own.column_of.get(key) for key in keys)
        present = {j for j in columns if j is not None}
        if len(present) >= at_least and own.name not in by_name:
            by_name[own.name] = columns
            taken |= present
    return dict(sorted(by_name.items(), key=lambda entry: min(j for j in entry[1] if j is not None)))


def of_shown(headings: Mapping[int, str], shown: Sequence[str]) -> dict[str, tuple[int | None, ...]]:
    """The attributes of the places that headings such as ``item_a, item_b, item_c`` name."""
    places = next((own for own in attributes(dict(enumerate(shown))) if len(own.labels) == len(shown)), None)
    if places is None:
        return {}
    keys = list(places.column_of)
    found = [own for own in attributes(headings) if set(own.column_of) == set(keys)]
    return columns_by_name(found, keys, len(keys))


def of_sides(
    headings: Mapping[int, str], names: Sequence[str], marks: tuple[str, str] | None
) -> dict[str, tuple[int | None, ...]]:
    """The attributes of the two sides with these headings and marks, such as ``home_rest, away_rest``."""
    # A heading that holds its side's whole name loses all of it: model_a_length is the length.
    by_name = columns_by_name(attributes(headings), [mark_key(name) for name in names], 2)
    taken = {j for columns in by_name.values() for j in columns}
    alike = next((ways for ways in _SAME_SIDES if marks in ways), () if marks is None else (marks,))
    for couple in sides.couples({j: text for j, text in headings.items() if j not in taken}, alike):
        if couple.stem and taken.isdisjoint(couple.columns):
            name = _without_mark(headings[couple.first], couple)
            by_name[name if name not in by_name else f"{couple.marks[0]}_{name}"] = couple.columns
            taken.update(couple.columns)
    return by_name


def _without_mark(heading: str, couple: sides.Couple) -> str:
    words = [word for word in _BOUNDARY.split(heading) if word]
    marked = [i for i, word in enumerate(words) if sides.tokens(word) == couple.marks[:1]]
    if not marked:  # An abbreviation, or words that run together.
        return "_".join(word for word in sides.tokens(heading) if word in couple.stem)
    splits = list(_splits(heading))
    if marked[-1] == len(words) - 1:
        return splits[-1][0]
    return splits[0][1] if marked[0] == 0 else "_".join(words[: marked[-1]] + words[marked[-1] + 1 :])
