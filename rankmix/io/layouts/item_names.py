"""From the names in a file's cells to items: one item however it is spelled."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from rankmix.data import cleaning, limits
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import folded
from rankmix.io.ballot_rules import OVERVOTE
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options

_BLANK = -2
_UNKNOWN = -3


def has_ballot_words(spellings: Sequence[str]) -> bool:
    """Whether these come from a cast vote record, whose unranked candidates come last."""
    return any(folded(text) in cells.OVERVOTES | cells.UNDERVOTES for text in spellings)


def split_shared_places(
    marks: SparseRows, spellings: list[str], always: str, if_known: str, whole: Sequence[str] = ()
) -> tuple[SparseRows, list[str]]:
    """Split a spelling that names several items, such as ``A|B``, into marks that share a slot.

    The pattern `always` separates names. `if_known` may also be part of a name, as in ``Smith, J.``,
    and separates only where the parts are commoner on their own.
    """
    suspects = [i for i, text in enumerate(spellings) if re.search(f"{always}|{if_known}", text)]
    if not suspects:
        return marks, spellings
    times: dict[str, int] = {}
    for text, count in zip(spellings, np.bincount(marks.items, minlength=len(spellings)), strict=True):
        for part in re.split(always, text):
            times[folded(part)] = times.get(folded(part), 0) + int(count)
    parts = [[text] for text in spellings]
    for i in suspects:
        if spellings[i] in whole or folded(spellings[i]) in cells.BLANKS:
            continue
        parts[i] = []
        for piece in re.split(always, spellings[i]):
            inner = re.split(if_known, piece)
            alone = [times.get(folded(part), 0) for part in inner]
            separate = min(alone) > times[folded(piece)] or (min(alone) > 0 and "=" in piece)
            parts[i] += [part.strip() for part in inner] if separate else [piece.strip()]
        parts[i] = list(dict.fromkeys(filter(None, parts[i]))) or [""]
    flat = [part for several in parts for part in several]
    index = np.arange(len(flat), dtype=np.int32)
    lookup = SparseRows(np.cumsum([0, *map(len, parts)]), index, index, len(flat))
    expanded = lookup.take(marks.items)
    slots = np.repeat(marks.ranks, expanded.lengths)
    return SparseRows(expanded.indptr[marks.indptr], expanded.items, slots, len(flat)), flat


def resolve(
    marks: SparseRows, spellings: Sequence[str], options: Options, account: Account
) -> tuple[SparseRows, tuple[str, ...]]:
    """Turn marks that point to spellings into marks that point to items. Blanks are dropped."""
    tally = np.bincount(marks.items, minlength=len(spellings))
    keys = _without_identifiers([_key(text) for text in spellings], options)
    variants: dict[str, dict[str, int]] = {}
    for key, text, count in zip(keys, spellings, tally.tolist(), strict=True):
        if count:
            seen = variants.setdefault(key, {})
            seen[text] = seen.get(text, 0) + count
    blanks = _blanks(marks, keys, set(variants), options)
    if blanks - {"", "?"}:
        account.note(
            f"Read as no item: {listed(next(iter(variants[key])) for key in sorted(blanks - {''}))}."
        )
    named = {key: seen for key, seen in variants.items() if key not in blanks | cells.OVERVOTES}
    if options.items is None:
        names, number = _names_found(named, account)
        exact: dict[str, int] = {}
    else:
        names = cleaning.item_names(options.items, len(options.items))
        exact, number = {name: j for j, name in enumerate(names)}, _numbers_given(names, named)
    limits.check_items(len(names))
    fallback = dict.fromkeys(blanks, _BLANK) | dict.fromkeys(cells.OVERVOTES, OVERVOTE) | number
    index = [exact.get(text, fallback.get(key, _UNKNOWN)) for key, text in zip(keys, spellings, strict=True)]
    items = np.array(index, np.int32)[marks.items]
    if (items == _UNKNOWN).any():
        text = spellings[marks.items[np.argmax(items == _UNKNOWN)]]
        cause = f"{text!r} is not one of the items; add it to items, or to missing if it stands for none"
        raise DataError(cause, row=int(marks.any_in_row(items == _UNKNOWN).argmax()) + 1)
    marks = SparseRows(marks.indptr, items, marks.ranks, len(names))
    return (marks.keep(items != _BLANK) if blanks else marks), names


def _key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(text))


def _without_identifiers(keys: list[str], options: Options) -> list[str]:
    """Cast vote records can name one candidate both as ``Smith (5471)`` and as ``Smith``."""
    tagged: dict[str, set[str]] = {}
    for key in keys if options.items is None and has_ballot_words(keys) else ():
        if match := re.fullmatch(r"(.+) \(\d{3,}\)", key):
            tagged.setdefault(match[1], set()).add(key)
    bare = {next(iter(tagged[key])): key for key in keys if len(tagged.get(key, ())) == 1}
    return [bare.get(key, key) for key in keys]


def _blanks(marks: SparseRows, keys: list[str], present: set[str], options: Options) -> set[str]:
    """The spellings that stand for no item. ``None``, ``0`` and ``NA`` can also be names."""
    blanks = present & (cells.BLANKS | {"0"}) - set(map(_key, options.items or ()))
    for doubtful in blanks & {"none", "0", "na", "no preference"}:
        flags = np.array([key == doubtful for key in keys])[marks.items]
        names = np.array([key not in blanks for key in keys])[marks.items]
        rows = marks.any_in_row(flags)
        leads = flags[:-1] & names[1:] & (marks.position_in_row()[1:] > 0)
        # A filler trails the names and can repeat. A name does neither.
        like_name = rows.sum() == flags.sum() and 4 * leads.sum() >= flags.sum()
        if like_name and (doubtful != "na" or (rows.mean() >= 0.9 and len(rows) >= 3)):
            blanks.remove(doubtful)
    return blanks | (present & set(map(_key, options.missing or ())))


def _names_found(
    named: dict[str, dict[str, int]], account: Account
) -> tuple[tuple[str, ...], dict[str, int]]:
    """The commonest spelling of each item, in sorted order."""
    best = {
        key: key
        if key.isdecimal()
        else max(
            seen, key=lambda text: (_key(text) == key, seen[text], not text.isupper(), not text.islower())
        )
        for key, seen in named.items()
    }
    merged = [best[key] for key, seen in named.items() if len(seen) > 1]
    if merged:
        account.note(
            f"Spellings that differ only in case, spacing or an identifier were joined: {listed(merged)}."
        )
    plain: dict[str, str] = {}
    for key, name in best.items():
        bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", key)).rstrip(".,")
        if plain.setdefault(bare, name) != name or bare in cells.UNDERVOTES | cells.OVERVOTES:
            other = plain[bare] if plain[bare] != name else bare
            account.doubt(
                f"{name!r} was read as an item of its own; if it is {other!r}, correct the spelling."
            )
            break
    numeric = all(key.isdecimal() for key in best)
    order = sorted(best, key=lambda key: (len(key) if numeric else 0, best[key]))
    return tuple(best[key] for key in order), {key: j for j, key in enumerate(order)}


def _numbers_given(names: tuple[str, ...], named: dict[str, dict[str, int]]) -> dict[str, int]:
    number = {_key(name): j for j, name in enumerate(names)}
    if all(key.isdecimal() for key in named) and not any(key.isdecimal() for key in number):
        first = 0 if "0" in named else 1
        return {str(j + first): j for j in range(len(names))}
    return number
