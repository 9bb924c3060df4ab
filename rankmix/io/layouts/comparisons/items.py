"""From the names in compared rows to items, and the doubt about rows that hold no comparison."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.io.evidence.people import named_columns
from rankmix.io.layouts.checks import numbered_as_in
from rankmix.io.layouts.item_names import resolve_items
from rankmix.io.notation.outcomes import without_exponent
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Int


def items_of(
    table: Table,
    sources: Int[np.ndarray, " entries"],
    codes: Int[np.ndarray, " entries"],
    spellings: Sequence[str],
    options: Options,
    account: Account,
) -> tuple[Int[np.ndarray, " entries"], tuple[str, ...]]:
    """The item of each entry, which is no blank and stands in the table's row `sources`; and their names."""
    spellings = list(map(without_exponent, spellings))
    marks = SparseRows(np.arange(len(codes) + 1), codes, codes, len(spellings))
    with numbered_as_in(Table([], table.row_numbers[sources], account)):
        marks, names = resolve_items(marks, spellings, options, account, has_blanks=False)
    return marks.items, names


def other_headings(table: Table, used: Collection[int | None], options: Options) -> dict[int, str]:
    """By column, those that could hold attributes of the items. What `to_csv` wrote is known to hold none."""
    taken = {*used, *named_columns(table, options)}
    if table.kind is not None:
        return {}
    return {j: column.name for j, column in enumerate(table.columns) if j not in taken}


def doubt_rows(
    table: Table,
    sources: Int[np.ndarray, " rows"] | None,
    flags: Bool[np.ndarray, " rows"],
    sentence: str,
    account: Account,
) -> None:
    """Say how many rows are flagged, and which is the first. The sentence has a place for ``{rows}``."""
    if flags.any():
        first = int(flags.argmax())
        number = table.row_numbers[first if sources is None else sources[first]]
        where = f"row {number}" if flags.sum() == 1 else f"the first is row {number}"
        account.doubt(sentence.replace("{rows}", counted(int(flags.sum()), "row")).replace("{where}", where))
