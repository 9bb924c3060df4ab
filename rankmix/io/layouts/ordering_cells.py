"""A whole ordering in each cell of one column."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse, islice, repeat
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.layouts.item_names import resolve_items, split_shared_places
from rankmix.io.notation import cells
from rankmix.io.notation.orderings import (
    QUOTED_COMMA,
    SEPARATOR_CELLS,
    TIE,
    bare_separator,
    ends_in_semicolons,
    separator,
    unnumbered,
    unwrapped,
)
from rankmix.io.values.account import Account, listed, short
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Int

_CHUNK_CELLS = 20_000  # Joined and split at a time, which bounds the memory for their parts.
_LONG_TEXT = 100_000  # From this many characters, the parser of pandas splits a text.
_SIGN_WORDS = {cells.LIST_SEPARATOR: "lists", "": "a letter each"}
_NEVER = "(?!)"  # A pattern that matches nothing.


def read_cells(
    table: Table, question: Question, options: Options, counts: Int[np.ndarray, " rows"], account: Account
) -> Answers:
    column = table.columns[question.columns[0]]
    texts, sign = _texts_and_separator(column)
    shown = _SIGN_WORDS.get(sign, f"separated by {sign!r}")
    account.note(f"Layout: an ordering in each cell of {short(column.name)!r} ({shown}).")

    if sign == ">":
        texts, tie_sign = _with_single_arrows(texts)
    else:
        tie_sign = _NEVER if sign == ";" and ends_in_semicolons(texts) else TIE
    marks, spellings = _split_cells(unnumbered(texts, sign or " "), sign or " ")
    marks, spellings = split_shared_places(
        marks.take(column.codes), spellings, always=tie_sign, if_known="=", whole=options.items or ()
    )
    marks, items = resolve_items(marks, spellings, options, account)

    joined = [item for item in items if "=" in item and set(map(str.strip, item.split("="))) & set(items)]
    if joined and options.items is None:
        account.doubt(f"{listed(joined)} was read as one name; for a tie, put spaces around the = sign.")
    rules = Rules(skipped="keep" if "?" in spellings else "close", overvote="tie").changed_by(options)
    return Answers(apply_rules(marks, items, rules, counts, account), items)


def _texts_and_separator(column: Column) -> tuple[list[str], str]:
    """The distinct cells, ready to be split. For a letter each the sign is empty, and spaces are put in."""
    texts = column.texts
    sign = separator(list(islice(filterfalse(str.isalnum, texts), SEPARATOR_CELLS)))
    if sign == ",":
        return list(map(unwrapped, texts)), sign
    if sign is not None:
        return texts, sign
    sign = bare_separator(texts)
    if sign is None:
        cause = (
            "one column must hold whole orderings, such as B > A = C or B;A;C; "
            "for ranks, name a column per item"
        )
        raise DataError(cause, column=column.name)
    return [" ".join(text.split() if sign == " " else text) for text in texts], sign


def _with_single_arrows(texts: list[str]) -> tuple[list[str], str]:
    """The texts with ``>`` for ``>>``, and the pattern of a tie, which needs spaces if any sign has them."""
    whole = "\n".join(texts)
    if ">>" in whole:
        texts = [re.sub(">+", ">", text) for text in texts]
    return texts, TIE if " > " in whole or " = " in whole else "[=~]"


def _split_cells(texts: Sequence[str], sign: str) -> tuple[SparseRows, list[str]]:
    """A row of marks for each text, and the distinct spellings that the marks point to."""
    lengths = np.fromiter(map(str.count, texts, repeat(sign)), np.int64, len(texts)) + 1
    code_of: dict[str, int] = {}
    pieces = []
    for start in range(0, len(texts), _CHUNK_CELLS):
        codes, parts = _parts(sign.join(texts[start : start + _CHUNK_CELLS]), sign)
        recoded = [
            code_of.setdefault(part.strip().replace(QUOTED_COMMA, ","), len(code_of)) for part in parts
        ]
        pieces.append(np.array(recoded, np.int32)[codes])
    items = np.concatenate(pieces)
    without_slots = SparseRows(np.concatenate([[0], np.cumsum(lengths)]), items, items, len(code_of))
    return replace(without_slots, ranks=without_slots.position_in_row() + 1), list(code_of)


def _parts(text: str, sign: str) -> tuple[Int[np.ndarray, " parts"], Sequence[str]]:
    """The codes and the distinct parts of a split text. The parser of pandas makes no string of a repeat."""
    if len(text) < _LONG_TEXT or not text.isprintable():
        return pd.factorize(np.array(text.split(sign), object))
    lines = io.BytesIO(("parts\n" + text.replace(sign, "\n") + "\n").encode())
    options = {"quoting": csv.QUOTE_NONE, "na_filter": False, "skip_blank_lines": False, "low_memory": False}
    parts = pd.read_csv(lines, sep="\x1e", dtype="category", **options)["parts"].array
    return parts.codes, parts.categories
