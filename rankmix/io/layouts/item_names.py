"""From the names in a file's cells to items: one item however it is spelled."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias
from unicodedata import normalize

import numpy as np

from rankmix.data import cleaning, limits
from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.data.text import folded
from rankmix.io.ballot_rules import OVERVOTE
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options

# In place of an item, beside OVERVOTE.
_BLANK = -2
_UNKNOWN = -3

_NAMES_OR_BLANKS = frozenset({"none", "0", "na", "no preference"})
_LEADING_SHARE = 0.25  # Such a word is a name if at least this share of its marks stand ahead of a name.
# "NA" must also stand in this share of the rows, of which there must be this many.
_NA_ROW_SHARE = 0.9
_NA_MIN_ROWS = 3

# For each key, how often each of its spellings is used.
_Variants: TypeAlias = dict[str, dict[str, int]]


def has_ballot_words(spellings: Sequence[str]) -> bool:
    """Whether these come from a cast vote record, whose unranked candidates come last."""
    return any(folded(text) in cells.OVERVOTES | cells.UNDERVOTES for text in spellings)


def split_shared_places(
    marks: SparseRows, spellings: list[str], always: str, if_known: str, whole: Sequence[str] = ()
) -> tuple[SparseRows, list[str]]:
    """Split a spelling that names several items, such as ``A|B``, into marks that share a slot.

    The pattern `always` separates names. `if_known` may also be part of a name, as in ``Smith, J.``,
    and separates only where the parts are commoner on their own. The names in `whole` are never split.
    """
    suspects = [i for i, text in enumerate(spellings) if re.search(f"{always}|{if_known}", text)]
    if not suspects:
        return marks, spellings
    times: Counter[str] = Counter()
    for text, count in zip(spellings, np.bincount(marks.items, minlength=len(spellings)), strict=True):
        for piece in re.split(always, text):
            times[folded(piece)] += int(count)
    names_of = [[text] for text in spellings]
    for i in suspects:
        if spellings[i] not in whole and folded(spellings[i]) not in cells.BLANKS:
            names_of[i] = _names_in(spellings[i], always, if_known, times)

    names = [name for several in names_of for name in several]
    index = np.arange(len(names), dtype=np.int32)
    by_spelling = SparseRows(np.cumsum([0, *map(len, names_of)]), index, index, len(names))
    by_mark = by_spelling.take(marks.items)
    slots = np.repeat(marks.ranks, by_mark.lengths)
    return SparseRows(by_mark.indptr[marks.indptr], by_mark.items, slots, len(names)), names


def _names_in(text: str, always: str, if_known: str, times: Counter[str]) -> list[str]:
    names = []
    for piece in re.split(always, text):
        parts = re.split(if_known, piece)
        rarest = min(times[folded(part)] for part in parts)
        is_several = rarest > times[folded(piece)] or (rarest > 0 and "=" in piece)
        names += [part.strip() for part in parts] if is_several else [piece.strip()]
    return list(dict.fromkeys(filter(None, names))) or [""]


def resolve_items(
    marks: SparseRows, spellings: Sequence[str], options: Options, account: Account, has_blanks: bool = True
) -> tuple[SparseRows, tuple[str, ...]]:
    """Turn marks that point to spellings into marks that point to items. Blanks are dropped."""
    keys = [_key(text) for text in spellings]
    if options.items is None and has_ballot_words(keys):
        keys = _without_identifiers(keys)
    variants = _variants(marks, spellings, keys)
    blanks = _blanks(marks, keys, set(variants), options) if has_blanks else set()
    if blanks - {"", "?"}:
        first_spellings = (next(iter(variants[key])) for key in sorted(blanks - {""}))
        account.note(f"Read as no item: {listed(first_spellings)}.")

    named = {key: seen for key, seen in variants.items() if key not in blanks | cells.OVERVOTES}
    if options.items is None:
        name_of = _commonest_spellings(named, account)
        names = tuple(name_of.values())
        item_of_text = {}
        item_of_key = {key: j for j, key in enumerate(name_of)}
    else:
        names = cleaning.item_names(options.items, len(options.items))
        item_of_text = {name: j for j, name in enumerate(names)}
        item_of_key = _given_items_by_key(names, named)
    limits.check_items(len(names))

    item_of_key = dict.fromkeys(blanks, _BLANK) | dict.fromkeys(cells.OVERVOTES, OVERVOTE) | item_of_key
    index = [
        item_of_text.get(text, item_of_key.get(key, _UNKNOWN))
        for key, text in zip(keys, spellings, strict=True)
    ]
    items = np.array(index, np.int32)[marks.items]
    if (items == _UNKNOWN).any():
        text = spellings[marks.items[np.argmax(items == _UNKNOWN)]]
        cause = f"{text!r} is not one of the items; add it to items, or to missing if it stands for none"
        raise DataError(cause, row=int(marks.any_in_row(items == _UNKNOWN).argmax()) + 1)
    marks = SparseRows(marks.indptr, items, marks.ranks, len(names))
    return (marks.keep(items != _BLANK) if blanks else marks), names


def _key(text: str) -> str:
    """What the spellings of one item share. ``3.0`` is ``3``."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(text))


def _without_identifiers(keys: list[str]) -> list[str]:
    """Cast vote records can name one candidate both as ``Smith (5471)`` and as ``Smith``."""
    tagged: dict[str, set[str]] = {}
    for key in keys:
        if match := re.fullmatch(r"(.+) \(\d{3,}\)", key):
            tagged.setdefault(match[1], set()).add(key)
    bare = {next(iter(tagged[key])): key for key in keys if len(tagged.get(key, ())) == 1}
    return [bare.get(key, key) for key in keys]


def _variants(marks: SparseRows, spellings: Sequence[str], keys: list[str]) -> _Variants:
    tally = np.bincount(marks.items, minlength=len(spellings))
    variants: _Variants = {}
    for key, text, count in zip(keys, spellings, tally.tolist(), strict=True):
        if count:
            seen = variants.setdefault(key, {})
            seen[text] = seen.get(text, 0) + count
    return variants


def _blanks(marks: SparseRows, keys: list[str], present: set[str], options: Options) -> set[str]:
    """The keys that stand for no item. ``None``, ``0`` and ``NA`` can also be names."""
    blanks = present & (cells.BLANKS | {"0"}) - set(map(_key, options.items or ()))
    for doubtful in blanks & _NAMES_OR_BLANKS:
        is_doubtful = np.array([key == doubtful for key in keys])[marks.items]
        is_name = np.array([key not in blanks for key in keys])[marks.items]
        in_row = marks.any_in_row(is_doubtful)
        # A filler trails the names and can repeat. A name does neither.
        leads = is_doubtful[:-1] & is_name[1:] & (marks.position_in_row()[1:] > 0)
        like_name = in_row.sum() == is_doubtful.sum() and leads.sum() >= _LEADING_SHARE * is_doubtful.sum()
        if like_name and (
            doubtful != "na" or (in_row.mean() >= _NA_ROW_SHARE and len(in_row) >= _NA_MIN_ROWS)
        ):
            blanks.remove(doubtful)
    return blanks | (present & set(map(_key, options.missing or ())))


def _commonest_spellings(named: _Variants, account: Account) -> dict[str, str]:
    """The name of each key's item, in the items' sorted order."""
    name_of = {key: _commonest_spelling(key, seen) for key, seen in named.items()}
    merged = [name_of[key] for key, seen in named.items() if len(seen) > 1]
    if merged:
        account.note(
            f"Spellings that differ only in case, spacing or an identifier were joined: {listed(merged)}."
        )
    _doubt_near_twins(name_of, account)
    numeric = all(key.isdecimal() for key in name_of)
    order = sorted(name_of, key=lambda key: (len(key) if numeric else 0, name_of[key]))
    return {key: name_of[key] for key in order}


def _commonest_spelling(key: str, seen: dict[str, int]) -> str:
    """One without an identifier goes first, and among equally common ones, mixed case."""
    if key.isdecimal():
        return key
    return max(seen, key=lambda text: (_key(text) == key, seen[text], not text.isupper(), not text.islower()))


def _doubt_near_twins(name_of: dict[str, str], account: Account) -> None:
    """Doubt the first name that differs from another, or from a ballot word, only in accents or a stop."""
    first_names: dict[str, str] = {}
    for key, name in name_of.items():
        bare = re.sub("[\u0300-\u036f]", "", normalize("NFD", key)).rstrip(".,")
        twin = first_names.setdefault(bare, name)
        if twin != name or bare in cells.UNDERVOTES | cells.OVERVOTES:
            other = twin if twin != name else bare
            account.doubt(
                f"{name!r} was read as an item of its own; if it is {other!r}, correct the spelling."
            )
            return


def _given_items_by_key(names: tuple[str, ...], named: _Variants) -> dict[str, int]:
    """Where the file holds only numbers and `items` only words, the numbers count the items."""
    item_of_key = {_key(name): j for j, name in enumerate(names)}
    if all(key.isdecimal() for key in named) and not any(key.isdecimal() for key in item_of_key):
        first = 0 if "0" in named else 1
        return {str(j + first): j for j in range(len(names))}
    return item_of_key
