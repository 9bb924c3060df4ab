"""Find choices in wide form: a column for the choice, and one for each attribute of each alternative."""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from rankmix.io.evidence.alternatives import are_places, picks_by_key, place_of_key
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.outcomes import name_numbers
from rankmix.io.notation import sides
from rankmix.io.notation.attributes import QUANTITY, Attribute, attributes, columns_by_name, mark_key
from rankmix.io.values.account import listed
from rankmix.io.values.comparisons import Alternatives
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

_CHOSEN = sides.word_set("choice chosen pick selection best winner depvar")
_MAYBE_CHOSEN = sides.word_set("mode y decision response res answer alt alternative option preference")
_AVAILABLE = sides.word_set("av avail available availability")
_COULD_NAME_ITEMS = sides.word_set("brand design alt opt options items alternatives shown offered set")
_NAMES_ITEMS = sides.COMPETITOR - _COULD_NAME_ITEMS
_ARE_SIDES = sides.word_set("home left white red")
_MAX_ALTERNATIVES = 100
_MAX_TRIED = 12  # The columns that are tried as the choice.
_MAX_SLIPS = 0.2  # The share of the picks that may name no alternative, which reading then refuses.
_MIN_OVERLAP = 0.05  # Offers that agree in a column in this share of the rows are not named by it.


class _Standing(IntEnum):
    """How plainly a heading says that its column is the choice."""

    CALLED = 0  # choice
    MENTIONED = 1  # last_choice
    VAGUE = 2  # mode
    SILENT = 3


def attribute_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    """It is not sure where the picks do not show which alternative they mean."""
    is_named = options.columns is not None and options.layout == "choices"
    standing = _choice_columns(table, among, is_named)
    if not standing:
        return None
    found = attributes({j: table.columns[j].name for j in among})
    several = [own for own in found if 1 < len(own.column_of) <= _MAX_ALTERNATIVES]
    fitting = []
    for j in standing:
        others = [own for own in several if j not in own.column_of.values()]
        parts = _parts(j, _named_by_picks(table.columns[j], others, options), found)
        if parts is not None and _is_convincing(table, parts, standing[j], is_named):
            fitting.append(parts)
    if fitting:
        best = fitting[0]
        rivals = [own.choice for own in fitting[1:] if standing[own.choice] == standing[best.choice]]
        doubts = _doubts(table, best, standing[best.choice], rivals) if options.columns is None else ()
        return Question("choices", "attributes", best.columns, doubts=doubts, parts=best)

    j = next(iter(standing))
    if standing[j] != _Standing.CALLED:
        return None
    unread = _parts(j, _named_by_headings(several, len(picks_by_key(table.columns[j]))), found)
    if unread is None or len(unread.attributes) + bool(unread.available) < 2:
        return None
    return Question("choices", "attributes", unread.columns, sure=options.codes is not None, parts=unread)


def are_attributes(table: Table, columns: Sequence[int], wide: Question) -> bool:
    """Whether columns that could name the items shown are a price, or a colour that offers often share."""
    name = next((name for name, own in wide.parts.attributes.items() if set(own) == set(columns)), None)
    if name is None or not wide.sure:
        return False
    said = set(sides.tokens(name))
    if said & QUANTITY:
        return True
    if (
        len(wide.parts.attributes) < 2
        or said & _NAMES_ITEMS
        or _ARE_SIDES & set(map(mark_key, wide.parts.labels))
    ):
        return False
    is_coded = holds_numbers([table.sample.columns[j] for j in columns]) and not said & _COULD_NAME_ITEMS
    return is_coded or _n_overlaps(table.sample, columns) > max(1, _MIN_OVERLAP * len(table.sample))


def _n_overlaps(table: Table, columns: Sequence[int]) -> int:
    """The rows in which two of the columns agree."""
    names = np.sort(name_numbers([table.columns[j] for j in columns]), axis=0)
    return int(((names[1:] == names[:-1]) & (names[1:] >= 0)).any(axis=0).sum())


def _choice_columns(table: Table, among: Sequence[int], is_named: bool) -> dict[int, _Standing]:
    """The likeliest first. A numbered heading is one of several tasks, or an attribute itself."""
    standing = {}
    for j in among:
        column = table.columns[j]
        if len(column.labels) > _MAX_ALTERNATIVES or any(map(str.isdecimal, column.name)):
            continue
        said = set(sides.tokens(column.name))
        if said and said <= _CHOSEN | _MAYBE_CHOSEN:
            standing[j] = _Standing.CALLED if said & _CHOSEN else _Standing.VAGUE
        elif said & _CHOSEN:
            standing[j] = _Standing.MENTIONED
        elif is_named or np.isinf(column.numbers).any():
            standing[j] = _Standing.SILENT
    return dict(sorted(standing.items(), key=lambda entry: entry[1])[:_MAX_TRIED])


def _named_by_picks(column: Column, found: list[Attribute], options: Options) -> dict[str, str]:
    """The alternatives, by key: those of the attributes that explain the most picks."""
    picks = picks_by_key(column)
    given = {mark_key(item): item for item in options.items or ()}
    if any(len(given.keys() & own.column_of) > 1 for own in found):
        return given
    explained = [sum(picks[key] for key in place_of_key(list(own.column_of), options)) for own in found]
    most = max(explained, default=0)
    if most == 0:
        return {}
    fullest = [own for own, n_picks in zip(found, explained, strict=True) if n_picks == most]
    times = Counter(key for own in fullest for key in own.column_of)
    labels = {key: label for own in fullest for key, label in own.labels.items()}
    are_numbered = picks.keys() <= labels.keys() and all(map(str.isdecimal, picks))

    def is_alternative(key: str) -> bool:
        """One that nobody picks stands in most of those attributes, and is not the walk_bus of a time."""
        is_like_picks = (
            key.isdecimal() if are_numbered else picks.keys().isdisjoint(sides.tokens(labels[key]))
        )
        return key in picks or (is_like_picks and 2 * times[key] > len(fullest))

    kept = {key: label for key, label in labels.items() if is_alternative(key)}
    # Numbered offers may be followed by the choice of none, which has no attributes.
    *offers, opt_out = map(str, range(1, len(kept) + 2))
    if set(kept) == set(offers) and picks.keys() - kept.keys() == {opt_out}:
        return kept | {opt_out: opt_out} if len(fullest) > 1 and len(kept) > 1 else {}
    return kept if most >= (1 - _MAX_SLIPS) * picks.total() else {}


def _named_by_headings(found: list[Attribute], n_picked: int) -> dict[str, str]:
    """The alternatives that several attributes share. ``CAR_TT`` could be the ``CAR`` of ``TT``, too."""

    def likelihood(own: Attribute) -> tuple[bool, bool, int]:
        keys = list(own.column_of)
        return own.name.lower() in _AVAILABLE, are_places(keys), -abs(len(keys) - n_picked)

    times = Counter(frozenset(own.column_of) for own in found)
    shared = [own for own in found if times[frozenset(own.column_of)] > 1]
    return max(shared, key=likelihood).labels if shared else {}


def _parts(choice: int, labels: dict[str, str], found: list[Attribute]) -> Alternatives | None:
    """A column that only one alternative has, such as ``has_car``, stays a covariate of the judges."""
    keys = list(labels)
    found = [own for own in found if choice not in own.column_of.values()]
    at_least = 2
    if are_places(keys):
        keys.sort(key=lambda key: (len(key), key))
        # Other numbered headings, such as a survey's, stop short of the last alternative or go on past it.
        found = [own for own in found if not any(map(str.isdecimal, own.column_of.keys() - labels.keys()))]
        at_least = max(2, len(keys) - 1)
    flags = [own for own in found if own.name.lower() in _AVAILABLE]
    by_name = columns_by_name([own for own in found if own.name.lower() not in _AVAILABLE], keys, at_least)
    available = next(iter(columns_by_name(flags, keys, 1).values()), ())
    return Alternatives(choice, tuple(map(labels.__getitem__, keys)), by_name, available) if by_name else None


def _is_convincing(table: Table, parts: Alternatives, standing: _Standing, is_named: bool) -> bool:
    """Any column of small numbers fits some numbered headings, so more must speak for it."""
    keys = [mark_key(label) for label in parts.labels]
    picks = picks_by_key(table.columns[parts.choice])
    has_several = len(parts.attributes) > 1
    if not are_places(keys) and not any(map(str.isdecimal, picks)):
        return is_named or has_several or standing != _Standing.SILENT
    if is_named:  # One column for each place, and then the choice, are the items shown.
        return has_several
    is_flawless = picks.keys() <= place_of_key(keys, Options()).keys()
    return standing <= _Standing.MENTIONED or (standing == _Standing.VAGUE and has_several and is_flawless)


def _doubts(table: Table, parts: Alternatives, standing: _Standing, rivals: list[int]) -> tuple[str, ...]:
    name = table.columns[parts.choice].name
    remedy = "to confirm, name it and the attributes in columns."
    if rivals:
        return (f"The choice is from {name!r}, and could be {listed(table.names(rivals))}; {remedy}",)
    if standing in (_Standing.MENTIONED, _Standing.SILENT):
        return (f"Guessed that {name!r} says which alternative was chosen; {remedy}",)
    if shown := _possible_items(table, parts):
        return (
            f"{listed(table.names(shown), 3)} were read as an attribute; if they are the items shown, pass "
            'layout="choices", and name in columns the same and then the choice.',
        )
    return ()


def _possible_items(table: Table, parts: Alternatives) -> list[int]:
    """The columns of a sole attribute of numbered offers, if they hold whole numbers that no row repeats."""
    (name, own), *others = parts.attributes.items()
    columns = [j for j in own if j is not None]
    if (
        others
        or QUANTITY.intersection(sides.tokens(name))
        or not are_places(list(map(mark_key, parts.labels)))
    ):
        return []
    numbers = np.concatenate([table.sample.columns[j].numbers for j in columns])
    are_whole = not (numbers[np.isfinite(numbers)] % 1).any()
    return columns if are_whole and not _n_overlaps(table.sample, columns) else []
