"""A whole ordering in each cell of one column."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, filterfalse, islice, repeat

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.candidates.place_columns import TIE, guess
from rankmix.io.layouts import item_names as names
from rankmix.io.notation import cells
from rankmix.io.values.options import Account, Options, listed, short
from rankmix.io.values.question import ASKS_FOR_RANKING, Answers, Question
from rankmix.io.values.table import Column, Table

_SEPARATORS = (cells.LIST_SEPARATOR, "->", "\u2192", "\u227b", ">", ";", "|", "\n", ",")
_ORDER_SIGNS = _SEPARATORS[1:5]
_NUMBERED = re.compile(r"\s*#?(\d+)[.):] +(.*)", re.DOTALL)
_CHUNK_CELLS = 20_000


def _separator(texts: Sequence[str]) -> str | None:
    """What stands between the places. Of two signs that most cells hold, the other is part of names."""
    texts = [text for text in texts[:2000] if text]
    holding = {sign: sum(sign in text[1:] for text in texts) for sign in _SEPARATORS}
    most = max(holding.values())
    if holding[cells.LIST_SEPARATOR]:
        return cells.LIST_SEPARATOR
    closed = all(text.endswith(";") for text in texts if ";" in text) and 2 * holding[";"] >= most > 0
    if closed and (not holding[">"] or any(text.count(";") > 1 for text in texts)):
        return ";"  # As Microsoft Forms writes it.
    # The true separator leaves the fewest distinct names. The others leave pieces of orderings.
    likely = [
        sign for sign in _SEPARATORS if holding[sign] and (2 * holding[sign] >= most or sign in _ORDER_SIGNS)
    ]
    variety = {sign: _variety(texts[:300], sign) for sign in likely}
    sign = next((sign for sign in likely if variety[sign] <= 1.5 * min(variety.values())), None)
    if (
        sign in (None, ",")
        and not holding[","] > sum(" = " in text for text in texts)
        and any(" = " in t for t in texts)
    ):
        return ">"
    return sign


def _variety(texts: Sequence[str], sign: str) -> int:
    pattern = re.compile(f"{re.escape(sign)}|=")
    return len({cells.folded(part) for text in texts for part in pattern.split(_unwrapped(text))} - {""})


def _unnumbered(texts: list[str], sign: str) -> list[str]:
    """``1. B, 2. A`` without its numbers, if every cell counts its places."""
    bare = []
    for text in texts:
        parts = [_NUMBERED.fullmatch(part) for part in text.split(sign) if part.strip()]
        if cells.folded(text) in cells.BLANKS:
            bare.append(text)
        elif all(part and int(part[1]) == place for place, part in enumerate(parts, 1)):
            bare.append(sign.join(part[2] for part in parts if part))
        else:
            return texts
    return bare


def _unwrapped(text: str) -> str:
    """A list as Python or JSON prints it, without its brackets and quotes, and ``{a,b}`` as a tie."""
    if text[:1] + text[-1:] == "[]":
        text = re.sub(
            r"""(?:^|(?<=,))\s*(['"])(.*?)\1\s*(?=,|$)""", lambda m: m[2].replace(",", "\x1d"), text[1:-1]
        )
    return re.sub(r"\{([^{}]*)\}", lambda m: m[1].replace(",", " = "), text) if "{" in text else text


def cell_question(table: Table, j: int) -> Question | None:
    """A column of orderings, unless it looks like the ticks of a multiple choice or like free text."""
    column = table.sample.columns[j]
    if column.labels.dtype != object:
        return None
    texts = [
        text
        for text in (column.texts[code] for code in column.codes)
        if cells.folded(text) not in cells.BLANKS
    ]
    sign = _separator(texts)
    if all(cells.plain_number(text) is not None for text in texts):
        return None
    if sign is None:
        asked = ASKS_FOR_RANKING.search(column.words) and not any(map(str.isdigit, "".join(texts)))
        lists = [text.split() if " " in "".join(texts) else list(text) for text in texts]
        if asked and _is_varied(lists) and _bare_separator(column) is not None:
            return Question(column.name, "cell", (j,), sure=False, doubts=(guess(table, [j]),))
        return None
    texts = _unnumbered(texts, sign)
    split = [re.split(f"{re.escape(sign)}|=", _unwrapped(text)) for text in texts]
    lists = [[key for key in map(cells.folded, parts) if key and key != "?"] for parts in split]
    several = [keys for keys in lists if len(keys) > 1]
    times = Counter(key for keys in lists for key in keys)
    asked = bool(ASKS_FOR_RANKING.search(column.words)) or len(table.columns) == 1
    signed = sign in _ORDER_SIGNS or sign == cells.LIST_SEPARATOR
    recurring = sum(count for count in times.values() if count > 1) >= times.total() / 2
    if (
        5 * len(several) < len(lists)
        or not several
        or not (recurring or ((asked or signed) and sign not in ",\n"))
    ):
        return None
    if np.mean([len(set(keys)) == len(keys) for keys in several]) < 0.5:
        return None
    varied = _is_varied(several)
    complete = np.mean([len(set(keys)) == len(times) for keys in lists]) >= 0.8
    if not (signed or varied or asked or (complete and texts[0].endswith(";"))):
        return None
    sure = (signed and (recurring or asked)) or (varied and (complete or asked))
    doubts = () if sure or (asked and complete) else (guess(table, [j]),)
    numeric = sign not in _ORDER_SIGNS and all(cells.plain_number(key) is not None for key in times)
    return Question(column.name, "numbers" if numeric else "cell", (j,), sure=bool(sure), doubts=doubts)


def _is_varied(lists: Sequence[Sequence[str]]) -> bool:
    """Whether two names come in both orders, as the ticks of a multiple choice do not."""
    pairs = {pair for keys in lists for pair in combinations(keys[:30], 2)}
    return any((b, a) in pairs for a, b in pairs)


def read_cells(
    table: Table, question: Question, options: Options, counts: np.ndarray, account: Account
) -> Answers:
    column = table.columns[question.columns[0]]
    texts = column.texts
    sign = _separator(list(islice(filterfalse(str.isalnum, texts), 2000)))
    if sign is None:
        if (sign := _bare_separator(column)) is None:
            cause = (
                "one column must hold whole orderings, such as B > A = C or B;A;C; "
                "for ranks, name a column per item"
            )
            raise DataError(cause, column=column.name)
        texts = [" ".join(text.split() if sign == " " else text) for text in texts]
    elif sign == ",":
        texts = list(map(_unwrapped, texts))
    shown = "lists" if sign == cells.LIST_SEPARATOR else f"separated by {sign!r}" if sign else "a letter each"
    account.note(f"Layout: an ordering in each cell of {short(column.name)!r} ({shown}).")
    whole = "\n".join(texts)
    if sign == ">" and ">>" in whole:
        texts = [re.sub(">+", ">", text) for text in texts]
    bare = sign == ">" and " > " not in whole and " = " not in whole
    del whole
    marks, spellings = _split_cells(_unnumbered(texts, sign or " "), sign or " ")
    forms = sign == ";" and all(text.endswith(";") for text in texts if ";" in text)  # These have no ties.
    always = "[=~]" if bare else "(?!)" if forms else TIE
    marks, spellings = names.split_shared_places(
        marks.take(column.codes), spellings, always, "=", options.items or ()
    )
    marks, items = names.resolve(marks, spellings, options, account)
    joined = [item for item in items if "=" in item and set(map(str.strip, item.split("="))) & set(items)]
    if joined and options.items is None:
        account.doubt(f"{listed(joined)} was read as one name; for a tie, put spaces around the = sign.")
    rules = Rules(skipped="keep" if "?" in spellings else "close", overvote="tie").changed_by(options)
    return Answers(apply_rules(marks, items, rules, counts, account), items)


def _bare_separator(column: Column) -> str | None:
    """A space for ``B A C``, or nothing for ``BAC``."""
    texts = [text for text in column.texts if cells.folded(text) not in cells.BLANKS]
    for sign, lists in ((" ", [text.split() for text in texts]), ("", [list(text) for text in texts])):
        times = Counter(part for parts in lists for part in parts)
        longest = max(map(len, lists), default=0)
        if 1 < longest >= len(times) / 2 and all(len(set(parts)) == len(parts) for parts in lists):
            return sign
    return None


def _split_cells(texts: Sequence[str], sign: str) -> tuple[SparseRows, list[str]]:
    lengths = np.fromiter(map(str.count, texts, repeat(sign)), np.int64, len(texts)) + 1
    spellings: dict[str, int] = {}
    pieces = []
    for start in range(0, len(texts), _CHUNK_CELLS):
        codes, seen = _parts(sign.join(texts[start : start + _CHUNK_CELLS]), sign)
        index = [spellings.setdefault(text.strip().replace("\x1d", ","), len(spellings)) for text in seen]
        pieces.append(np.array(index, np.int32)[codes])
    items = np.concatenate(pieces)
    marks = SparseRows(np.concatenate([[0], np.cumsum(lengths)]), items, items, len(spellings))
    return SparseRows(marks.indptr, items, marks.position_in_row() + 1, len(spellings)), list(spellings)


def _parts(text: str, sign: str) -> tuple[np.ndarray, Sequence[str]]:
    """The codes and the distinct parts of a split text. The parser of pandas makes no string of a repeat."""
    if len(text) < 100_000 or not text.isprintable():
        return pd.factorize(np.array(text.split(sign), object))
    lines = io.BytesIO(("parts\n" + text.replace(sign, "\n") + "\n").encode())
    options = {"quoting": csv.QUOTE_NONE, "na_filter": False, "skip_blank_lines": False, "low_memory": False}
    parts = pd.read_csv(lines, sep="\x1e", dtype="category", **options)["parts"].array
    return parts.codes, parts.categories
