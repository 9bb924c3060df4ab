"""Orderings in a table with a column per place."""

import numpy as np

from rankmix.data.sparse import SparseRows
from rankmix.io.ballot_rules import Rules, apply_rules
from rankmix.io.layouts.item_names import has_ballot_words, resolve, split_shared_places
from rankmix.io.notation.orderings import TIE
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Answers
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table


def read_places(
    table: Table, question: Question, options: Options, counts: np.ndarray, account: Account
) -> Answers:
    columns = [table.columns[j] for j in question.columns]
    account.note(
        f"Layout: a column per place, holding item names ({listed(table.names(question.columns), 4)})."
    )
    n, width = len(table), len(columns)
    spellings: dict[str, int] = {}
    grid = np.empty((width, n), np.int32)
    for place, column in enumerate(columns):
        index = [spellings.setdefault(text, len(spellings)) for text in column.texts]
        grid[place] = np.array(index, np.int32)[column.codes]
    slots = np.tile(np.arange(1, width + 1, dtype=np.int32), n)
    marks = SparseRows(np.arange(n + 1) * width, grid.T.ravel(), slots, len(spellings))
    del grid
    marks, texts = split_shared_places(
        marks, list(spellings), rf"(?<! )\||{TIE}", "[;,/=|]", options.items or ()
    )
    marks, items = resolve(marks, texts, options, account)
    ballots = has_ballot_words(texts)
    ties = not ballots and any("=" in text for text in spellings)
    rules = Rules(overvote="tie" if ties else "stop").changed_by(options)
    return Answers(apply_rules(marks, items, rules, counts, account), items, "top" if ballots else None)
