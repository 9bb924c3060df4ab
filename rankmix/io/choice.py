"""Stage 4 of reading: one choice among the candidates."""

from dataclasses import replace

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.labels import named
from rankmix.io.evidence.numbers import sample_ranks
from rankmix.io.values.account import listed
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table


def settled(table: Table, question: Question, options: Options) -> Question:
    """Decide between ranks and orderings, for numbers under headings such as ``Rank_1``."""
    if question.form != "numbers":
        return question
    shown, k = listed(table.names(question.columns), 3), len(question.columns)
    if options.layout == "orderings":
        return replace(question, form="places" if k > 1 else "cell")
    if k == 1:
        raise DataError(
            f'the numbers in {shown} could be ranks or orderings; pass layout="orderings" if they are the '
            "items' numbers, best first, and for ranks give each item a column"
        )
    if options.layout == "ranks":
        return named(table, replace(question, form="ranks"), several=False)
    values = sample_ranks(table, question.columns)
    if np.mean(values[values > 0] > k) >= 0.25 and len(np.unique(values[values > k])) > 1:
        doubt = (
            f"The numbers in {shown} were read as items, since they exceed {k}; "
            'to confirm, pass layout="orderings".'
        )
        return replace(question, form="places", doubts=(*question.doubts, doubt))
    raise DataError(
        f'the numbers in {shown} could be ranks or orderings; pass layout="ranks" if each column is an item '
        'and holds its rank, or layout="orderings" if each is a place and holds the number of an item'
    )
