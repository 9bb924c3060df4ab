"""Which column counts the judges of each row."""

from collections.abc import Sequence

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import numeric_columns, sample_ranks
from rankmix.io.evidence.people import likely_weights, named_columns
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation.headings import COUNT, MAYBE_COUNT, WEIGHT
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

# With fewer rows or numeric columns, a count could complete every row's ranking by chance.
_MIN_ROWS = 5
_MIN_COLUMNS = 3


def count_column(table: Table, options: Options) -> int | None:
    """The column that `counts` names, or that is plainly called a count."""
    if options.counts is False:
        return None
    if options.counts is not None:
        if (j := table.find(options.counts)) is None:
            raise DataError(
                f"there is no such column of counts among {table.listed_columns()}", column=options.counts
            )
        return j
    called_count = [
        j
        for j, column in enumerate(table.columns)
        if is_called(column, COUNT)
        and column.name not in (options.columns or ())
        and j not in named_columns(table, options)
        and not _completes_ranking(table, j)
    ]
    if len(called_count) > 1:
        raise DataError(f"{listed(table.names(called_count))} could each be the count; name one in counts")
    return called_count[0] if called_count else None


def _completes_ranking(table: Table, j: int) -> bool:
    """Whether "count" is an item, as shown by its filling the place that each row's other items leave."""
    numeric = numeric_columns(table, range(len(table.columns)))
    if len(table) < _MIN_ROWS or len(numeric) < _MIN_COLUMNS or j not in numeric:
        return False
    ranks = sample_ranks(table, numeric)
    return bool(ranks.all() and evidence(ranks).perfect == 1)


def likely_count_column(table: Table, rest: Sequence[int], options: Options, account: Account) -> int | None:
    """A column such as ``n`` or ``weight`` is a count only in a table without other covariates."""
    named = named_columns(table, options)
    numeric = [j for j in rest if j not in named and np.isfinite(table.sample.columns[j].numbers).all()]
    suspects = [j for j in numeric if is_called(table.columns[j], MAYBE_COUNT)]
    others = [j for j in rest if j not in suspects and table.columns[j].name != "row"]
    if len(suspects) == 1 and not others:
        numbers = np.nan_to_num(table.columns[suspects[0]].numbers, posinf=0)
        if (numbers % 1 == 0).all():
            column = table.columns[suspects[0]]
            if is_called(column, WEIGHT):
                account.doubt(
                    f"Each row was counted as {column.name!r} identical judges; if that is a survey weight, "
                    f'pass sample_weight="{column.name}"; if it counts judges, pass counts="{column.name}".'
                )
            return suspects[0]
    # A likely weight gets a hint of its own.
    suspects = sorted(set(suspects).difference(likely_weights(table, suspects)))
    for name in table.names(suspects if table.has_header else numeric[:1]):
        account.doubt(
            f'The column {name!r} was kept as a covariate; if it counts judges, pass counts="{name}".'
        )
    return None
