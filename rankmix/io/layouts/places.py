"""Orderings in a table with a column per place."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.layouts.item_names import has_ballot_words, resolve_items, split_shared_places
from rankmix.io.notation.orderings import TIE
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Int


def read_places(
    table: Table, question: Question, options: Options, counts: Int[np.ndarray, " rows"], account: Account
) -> Answers:
    account.note(
        f"Layout: a column per place, holding item names ({listed(table.names(question.columns), 4)})."
    )
    marks, cell_texts = _marks(table, question.columns)
    marks, spellings = split_shared_places(
        marks, cell_texts, always=rf"(?<! )\||{TIE}", if_known="[;,/=|]", whole=options.items or ()
    )
    marks, items = resolve_items(marks, spellings, options, account)
    is_vote_record = has_ballot_words(spellings)
    has_ties = not is_vote_record and any("=" in text for text in cell_texts)
    rules = Rules(overvote="tie" if has_ties else "stop").changed_by(options)
    return Answers(
        apply_rules(marks, items, rules, counts, account), items, "top" if is_vote_record else None
    )


def _marks(table: Table, chosen: Sequence[int]) -> tuple[SparseRows, list[str]]:
    """A mark for each cell, and the distinct texts that the marks point to."""
    n_rows, n_places = len(table), len(chosen)
    code_of: dict[str, int] = {}
    grid = np.empty((n_places, n_rows), np.int32)
    for place, j in enumerate(chosen):
        column = table.columns[j]
        codes = [code_of.setdefault(text, len(code_of)) for text in column.texts]
        grid[place] = np.array(codes, np.int32)[column.codes]
    slots = np.tile(np.arange(1, n_places + 1, dtype=np.int32), n_rows)
    return SparseRows(np.arange(n_rows + 1) * n_places, grid.T.ravel(), slots, len(code_of)), list(code_of)
