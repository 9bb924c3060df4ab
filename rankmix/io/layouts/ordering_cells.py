"""A whole ordering in each cell of one column."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import filterfalse, islice, repeat

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.layouts.item_names import resolve, split_shared_places
from rankmix.io.notation import cells
from rankmix.io.notation.orderings import TIE, _bare_separator, _separator, _unnumbered, _unwrapped
from rankmix.io.values.account import Account, listed, short
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_CHUNK_CELLS = 20_000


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
    marks, spellings = split_shared_places(
        marks.take(column.codes), spellings, always, "=", options.items or ()
    )
    marks, items = resolve(marks, spellings, options, account)
    joined = [item for item in items if "=" in item and set(map(str.strip, item.split("="))) & set(items)]
    if joined and options.items is None:
        account.doubt(f"{listed(joined)} was read as one name; for a tie, put spaces around the = sign.")
    rules = Rules(skipped="keep" if "?" in spellings else "close", overvote="tie").changed_by(options)
    return Answers(apply_rules(marks, items, rules, counts, account), items)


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
