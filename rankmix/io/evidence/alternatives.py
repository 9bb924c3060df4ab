"""Which alternative each cell of a choice names, where the headings of attributes name the alternatives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from string import ascii_lowercase
from typing import TYPE_CHECKING

import numpy as np

from rankmix.io.evidence.outcomes import coded, keys_of
from rankmix.io.evidence.picks import NO_PICK, NOT_SHOWN, without_item
from rankmix.io.notation.attributes import mark_key
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column

if TYPE_CHECKING:
    from jaxtyping import Int


def picks_by_key(column: Column) -> Counter[str]:
    """How often each alternative is named. A blank names none."""
    picks = Counter[str]()
    for label in np.flatnonzero((without_item(column) != NO_PICK) & (column.tally > 0)):
        picks[mark_key(column.texts[label])] += int(column.tally[label])
    return picks


def are_places(keys: Sequence[str]) -> bool:
    """Whether the alternatives are merely numbered or lettered."""
    return all(key.isdecimal() for key in keys) or set(keys) == set(ascii_lowercase[: len(keys)])


def place_of_key(keys: Sequence[str], options: Options) -> dict[str, int]:
    """What a cell may say for each alternative: its name, or where the order is known its number."""
    ordered: list[str] = []
    if are_places(keys) and "0" not in keys:
        ordered = sorted(keys, key=lambda key: (len(key), key))
    elif options.items is not None and set(map(mark_key, options.items)) == set(keys):
        ordered = [mark_key(item) for item in options.items]
    place_of = {key: place for place, key in enumerate(keys)}
    if all(key.isdecimal() for key in keys):
        return dict(zip(ascii_lowercase, map(place_of.__getitem__, ordered), strict=False)) | place_of
    return {str(number): place_of[key] for number, key in enumerate(ordered, 1)} | place_of


def picked_places(column: Column, labels: Sequence[str], options: Options) -> Int[np.ndarray, " labels"]:
    """For each of the column's labels, a place among the alternatives, NO_PICK or NOT_SHOWN."""
    if options.codes is not None:
        stated = coded(column, options.codes, range(len(labels)))
        return np.where(np.isfinite(stated), stated, without_item(column)).astype(int)
    place_of = place_of_key([mark_key(label) for label in labels], options)
    # A key is blank where `missing` names it.
    keys = [key and mark_key(text) for key, text in zip(keys_of(column), column.texts, strict=True)]
    places = np.array([place_of.get(key, NOT_SHOWN) for key in keys])
    return np.where(places == NOT_SHOWN, without_item(column), places)
