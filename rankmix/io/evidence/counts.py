"""Which column counts the judges of each row."""

from collections.abc import Sequence

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.numbers import holds_numbers, sample_ranks
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation.headings import COUNT, MAYBE_COUNT
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table


def _count_column(table: Table, options: Options) -> int | None:
    """The column that `counts` names, or that is plainly called a count."""
    if options.counts is False:
        return None
    if options.counts is not None:
        if (j := table.find(options.counts)) is None:
            known = listed(table.names(range(len(table.columns))), 20)
            raise DataError(f"there is no such column of counts among {known}", column=options.counts)
        return j
    named = [j for j, column in enumerate(table.columns) if COUNT.fullmatch(column.words)]
    named = [j for j in named if table.columns[j].name not in (options.columns or ())]
    named = [j for j in named if not _completes_ranking(table, j)]
    if len(named) > 1:
        raise DataError(f"{listed(table.names(named))} could each be the count; name one in counts")
    return named[0] if named else None


def _completes_ranking(table: Table, j: int) -> bool:
    """Whether "count" is an item, as shown by its filling the place that each row's other items leave."""
    numeric = [i for i, column in enumerate(table.sample.columns) if holds_numbers([column])]
    if len(table) < 5 or len(numeric) < 3 or j not in numeric:
        return False
    values = sample_ranks(table, numeric)
    return bool(values.all() and evidence(values).perfect == 1)


def _likely_count_column(table: Table, rest: Sequence[int], account: Account) -> int | None:
    """A column such as ``n`` or ``weight`` is a count only in a table without other covariates."""
    numeric = [j for j in rest if np.isfinite(table.sample.columns[j].numbers).all()]
    named = [j for j in numeric if MAYBE_COUNT.fullmatch(table.columns[j].words)]
    others = [j for j in rest if j not in named and table.columns[j].name != "row"]
    if (
        len(named) == 1
        and not others
        and (np.nan_to_num(table.columns[named[0]].numbers, posinf=0) % 1 == 0).all()
    ):
        return named[0]
    for j in named if table.has_header else numeric[:1]:
        name = table.columns[j].name
        account.doubt(
            f'The column {name!r} was kept as a covariate; if it counts judges, pass counts="{name}".'
        )
    return None
