"""Find choices in wide form: a column for the choice, and one for each attribute of each alternative."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rankmix.io.evidence.alternatives import are_places, picked_keys, picked_places, place_of_key
from rankmix.io.evidence.outcomes import name_numbers
from rankmix.io.evidence.picks import NOT_SHOWN
from rankmix.io.notation import sides
from rankmix.io.notation.attributes import Attribute, attributes, columns_by_name, mark_key
from rankmix.io.values.account import listed
from rankmix.io.values.comparisons import Alternatives
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_CHOSEN = sides.word_set("choice chosen pick selection best winner depvar")
_MAYBE_CHOSEN = sides.word_set("mode y decision response res answer alt alternative option preference")
_AVAILABLE = sides.word_set("av avail available availability")
_MAX_ALTERNATIVES = 100
_MAX_TRIED = 12  # The columns that are tried as the choice.
_MAX_SLIPS = 0.2  # The share of the picks that may name no alternative, which reading then refuses.
_MIN_OVERLAP = 0.05  # Offers that agree in a column in this share of the rows are not named by it.


def attribute_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    """It is not sure where the picks do not show which alternative they mean."""
    candidates = _choice_columns(table, among)
    if not candidates:
        return None
    found = attributes({j: table.columns[j].name for j in among})
    several = [own for own in found if 1 < len(own.column_of) <= _MAX_ALTERNATIVES]
    fitting = {
        j: parts
        for j in candidates
        if (labels := _named_by_picks(table, j, several, options))
        and (parts := _parts(table, j, labels, found, options))
        and _is_convincing(table, parts)
    }
    for j, parts in fitting.items():
        rivals = [i for i in fitting if i != j and _standing(table, i) == _standing(table, j)]
        return _question(parts, True, _doubts(table, j, rivals) if options.columns is None else ())
    j = candidates[0]
    labels = (
        _named_by_headings(several, len(picked_keys(table.columns[j]))) if _standing(table, j) == 0 else {}
    )
    unread = _parts(table, j, labels, found, options) if labels else None
    return None if unread is None else _question(unread, options.codes is not None)


def are_attributes(table: Table, columns: Sequence[int], wide: Question) -> bool:
    """Whether columns that could name the items shown are one attribute among several, such as a colour."""
    said = set(sides.tokens(table.columns[columns[0]].name))
    names = np.sort(name_numbers([table.sample.columns[j] for j in columns]), axis=0)
    overlaps = ((names[1:] == names[:-1]) & (names[1:] >= 0)).any(axis=0)
    return (
        wide.sure
        and len(wide.parts.attributes) > 1
        and any(set(own) == set(columns) for own in wide.parts.attributes.values())
        and said.isdisjoint(sides.COMPETITOR - {"brand", "design"} | {"home", "left", "white", "red"})
        and overlaps.sum() > max(1, _MIN_OVERLAP * len(overlaps))
    )


def _question(parts: Alternatives, sure: bool, doubts: tuple[str, ...] = ()) -> Question:
    return Question("choices", "attributes", parts.columns, sure=sure, doubts=doubts, parts=parts)


def _standing(table: Table, j: int) -> int:
    """0 for a column called the choice, 1 for one that has such a word, 2 for a vague one, and else 3."""
    said = set(sides.tokens(table.columns[j].name))
    if said & _CHOSEN:
        return 0 if said <= _CHOSEN | _MAYBE_CHOSEN else 1
    return 2 if said and said <= _MAYBE_CHOSEN else 3


def _choice_columns(table: Table, among: Sequence[int]) -> list[int]:
    """The likeliest first. A numbered heading is one of several tasks, or an attribute itself."""
    fitting = [
        j
        for j in among
        if len(table.columns[j].labels) <= _MAX_ALTERNATIVES
        and not any(map(str.isdecimal, table.columns[j].name))
        and (_standing(table, j) < 3 or np.isinf(table.columns[j].numbers).any())
    ]
    return sorted(fitting, key=lambda j: _standing(table, j))[:_MAX_TRIED]


def _named_by_picks(table: Table, j: int, found: list[Attribute], options: Options) -> dict[str, str]:
    """The alternatives, by key: those of the attributes that explain the most picks."""
    column = table.columns[j]
    tally = Counter[str]()
    picks = picked_keys(column)
    for text, count in zip(column.texts, column.tally.tolist(), strict=True):
        tally[mark_key(text)] += count * (mark_key(text) in picks)
    if options.items is not None:
        given = {mark_key(item): item for item in options.items}
        if any(len(given.keys() & own.column_of) > 1 for own in found):
            return given

    def n_explained(own: Attribute) -> int:
        return 0 if j in own.column_of.values() else sum(map(tally.__getitem__, _said(own)))

    def _said(own: Attribute) -> dict[str, int]:
        return place_of_key(list(own.column_of), options)

    explained = [n_explained(own) for own in found]
    most = max(explained, default=0)
    if most == 0:
        return {}
    full = [own for own, n in zip(found, explained, strict=True) if n == most]
    # An alternative that nobody picks must stand in most of those attributes, and not be time_walk_bus.
    times = Counter(key for own in full for key in own.column_of)
    labels = {key: label for own in full for key, label in own.labels.items()}
    numbered = picks <= set(labels) and all(map(str.isdecimal, picks))
    kept = {
        key: label
        for key, label in labels.items()
        if key in picks
        or (2 * times[key] > len(full) and (key.isdecimal() if numbered else not _holds_a_pick(label, picks)))
    }
    # Numbered offers may be followed by the choice of none, which has no attributes.
    opt_out = str(len(kept) + 1)
    if picks - set(kept) == {opt_out} and set(kept) == {str(n + 1) for n in range(len(kept))}:
        return kept | {opt_out: opt_out} if len(full) > 1 and len(kept) > 1 else {}
    return kept if most >= (1 - _MAX_SLIPS) * tally.total() else {}


def _holds_a_pick(label: str, picks: set[str]) -> bool:
    return not picks.isdisjoint(sides.tokens(label))


def _named_by_headings(found: list[Attribute], n_picked: int) -> dict[str, str]:
    """The alternatives that several attributes share. ``CAR_TT`` could be the ``CAR`` of ``TT``, too."""

    def likelihood(own: Attribute) -> tuple[bool, bool, int]:
        keys = list(own.column_of)
        return own.name.lower() in _AVAILABLE, are_places(keys), -abs(len(keys) - n_picked)

    times = Counter(frozenset(own.column_of) for own in found)
    shared = [own for own in found if times[frozenset(own.column_of)] > 1]
    return max(shared, key=likelihood).labels if shared else {}


def _parts(
    table: Table, j: int, labels: dict[str, str], found: list[Attribute], options: Options
) -> Alternatives | None:
    keys = list(labels)
    if are_places(keys):
        keys.sort(key=lambda key: (len(key), key))
    found = [own for own in found if j not in own.column_of.values()]
    shared = columns_by_name(found, keys, 2)
    if not shared:
        return None
    if are_places(keys):  # Other numbered headings, such as a survey's, go on past the last alternative.
        found = [
            own
            for own in found
            if not any(are_places([key]) or key.isdecimal() for key in own.column_of.keys() - set(keys))
        ]
        by_name = columns_by_name(found, keys, max(2, len(keys) - 1))
    else:
        styles = {own.is_marked_first for own in found if own.name in shared and len(own.column_of) > 1}
        by_name = columns_by_name([own for own in found if own.is_marked_first in styles], keys, 1)
    available = next((name for name in by_name if name.lower() in _AVAILABLE), None)
    flags = () if available is None else by_name.pop(available)
    return Alternatives(j, tuple(labels[key] for key in keys), by_name, flags) if by_name or flags else None


def _is_convincing(table: Table, parts: Alternatives) -> bool:
    """Any column of small numbers fits some numbered headings, so its own heading must speak for it."""
    standing = _standing(table, parts.choice)
    if standing <= 1:
        return True
    n_shared = sum(len(set(columns) - {None}) > 1 for columns in parts.attributes.values())
    has_names = not any(map(str.isdecimal, picked_keys(table.columns[parts.choice])))
    if has_names and not are_places([mark_key(label) for label in parts.labels]):
        return standing == 2 or n_shared > 1
    is_flawless = NOT_SHOWN not in picked_places(table.columns[parts.choice], parts.labels, Options())
    return standing == 2 and n_shared > 1 and is_flawless


def _doubts(table: Table, j: int, rivals: list[int]) -> tuple[str, ...]:
    name = table.columns[j].name
    remedy = "to confirm, name it and the attributes in columns."
    if rivals:
        return (f"The choice is from {name!r}, and could be {listed(table.names(rivals))}; {remedy}",)
    if _standing(table, j) in (1, 3):
        return (f"Guessed that {name!r} says which alternative was chosen; {remedy}",)
    return ()
