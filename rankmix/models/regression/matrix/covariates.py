"""Offers and their covariates. An offer is one item in one row, on which that row's probability depends.

Offers of the same item with the same covariates are of one *kind*, so a formula is calculated once for each.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Int

from rankmix.data.errors import DataError
from rankmix.data.formulas.formula import check_names
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import folded
from rankmix.models.comparisons.family import UNPLACED

OPTION = "worths_by"
ITEM = "item"
MAX_OFFERS = 3e7  # bounds the memory of rows that bear on all the items

_Result = TypeVar("_Result")


def with_unlisted(lists: SparseRows) -> SparseRows:
    """Each row that ranks something, followed by its other items with the rank `UNPLACED`."""
    if not lists.short.any():
        return lists
    is_answer = lists.lengths > 0
    check_offers(int(is_answer.sum()), lists.n_items)
    ranks = lists.take(np.flatnonzero(is_answer)).dense(np.int32)
    ranks[ranks == 0] = UNPLACED
    items = np.argsort(ranks, axis=1, kind="stable").astype(np.int32)
    indptr = np.append(0, np.cumsum(is_answer * lists.n_items))
    return SparseRows(indptr, items.ravel(), np.take_along_axis(ranks, items, 1).ravel(), lists.n_items)


def every_item(n_rows: int, m: int) -> SparseRows:
    """Rows that offer all the items, in the items' own order."""
    check_offers(n_rows, m)
    items = np.tile(np.arange(m, dtype=np.int32), n_rows)
    return SparseRows(np.arange(n_rows + 1) * m, items, np.ones_like(items), m)


def check_offers(n_rows: int, m: int) -> None:
    if n_rows * m > MAX_OFFERS:
        raise ValueError(
            f"under this {OPTION} each of {n_rows:,} rows has its own worths of all {m:,} items, which "
            f"passes the limit of {MAX_OFFERS:,.0f}; take fewer rows, use only covariates by item, or pass "
            'partial="subset" if only the ranked items were shown'
        )


def numbers_among(fitted: Sequence[str], items: Sequence[str]) -> Int[np.ndarray, " items"]:
    """The number of each item among those fitted, perhaps in another spelling; -1 for a new one."""
    numbers = {folded(item): number for number, item in enumerate(fitted)}
    numbers |= {item: number for number, item in enumerate(fitted)}
    return np.array([numbers.get(item, numbers.get(folded(item), -1)) for item in items])


class Variables(NamedTuple):
    """A formula's variables, by where some data hold them."""

    of_judges: tuple[str, ...]
    by_item: tuple[str, ...]
    by_row: tuple[str, ...]

    @classmethod
    def of(cls, names: Sequence[str], data: Rankings, fitted: pd.DataFrame | None = None) -> "Variables":
        """New data need not repeat the `fitted` covariates by item."""
        given = data.internal_item_covariates
        by_row = () if given is None else given.by_row
        by_item = (*(() if given is None else given.by_item), *(() if fitted is None else fitted.columns))
        judges = data.internal_covariates
        of_judges = () if judges is None else tuple(map(str, judges.columns))
        check_names(names, dict.fromkeys([ITEM, *by_item, *by_row, *of_judges]), OPTION)
        names = [name for name in names if name != ITEM]
        return cls(
            tuple(name for name in names if name in of_judges),
            tuple(name for name in names if name in by_item and name not in (*by_row, *of_judges)),
            tuple(name for name in names if name in by_row),
        )

    @property
    def vary_by_row(self) -> bool:
        return bool(self.of_judges or self.by_row)


def item_table(data: Rankings, names: Sequence[str], fitted: pd.DataFrame | None = None) -> pd.DataFrame:
    """Covariates by item, with a line for each item. Where the data give no value, the `fitted` one holds."""
    given = data.internal_item_covariates
    columns = {}
    for name in names:
        own = given.of_items(data.items, [name])[name] if given and name in given.by_item else None
        if fitted is not None and name in fitted and (own is None or own.isna().any()):
            lines = numbers_among(tuple(fitted.index), data.items)
            earlier = fitted[name].reset_index(drop=True).reindex(lines).set_axis(list(data.items))
            own = earlier if own is None else own.astype(object).where(own.notna(), earlier).infer_objects()
        columns[name] = own
    return pd.DataFrame(columns, index=pd.Index(data.items, name=ITEM))


class Offers(NamedTuple):
    """Some rows' offers, with a line of covariates for each."""

    lists: SparseRows
    table: pd.DataFrame
    kind: Int[np.ndarray, " offers"]
    example: Int[np.ndarray, " kinds"]  # an offer of each kind

    @classmethod
    def of(cls, lists: SparseRows, data: Rankings, variables: Variables, by_item: pd.DataFrame) -> "Offers":
        rows = lists.row_of_entry()
        columns = {ITEM: pd.Categorical.from_codes(lists.items, pd.Index(data.items))}
        if variables.of_judges:
            assert data.internal_covariates is not None
            judges = data.internal_covariates.rename(columns=str)
            columns |= {name: judges[name].array.take(rows) for name in variables.of_judges}
        if variables.by_row:
            assert data.internal_item_covariates is not None
            found = data.internal_item_covariates.lookup(rows, lists.items, variables.by_row)
            columns |= {name: column.array for name, column in found.items()}
        kind, example = distinct_lines(list(columns.values()), len(rows))
        columns |= {name: by_item[name].array.take(lists.items) for name in variables.by_item}
        return cls(lists, pd.DataFrame(columns, copy=False), kind, example)

    @property
    def kinds(self) -> pd.DataFrame:
        """The covariates of each kind."""
        return self.table.iloc[self.example].reset_index(drop=True)

    @property
    def item_of_kind(self) -> Int[np.ndarray, " kinds"]:
        return self.lists.items[self.example]

    @property
    def lists_of_kinds(self) -> SparseRows:
        return SparseRows(self.lists.indptr, self.kind, self.lists.ranks, len(self.example))

    def naming_rows(
        self, of_kinds: Callable[[], _Result], of_offers: Callable[[pd.DataFrame, np.ndarray], object]
    ) -> _Result:
        """`of_kinds()`. If that is refused, the same work on all the offers tells which rows are at fault."""
        try:
            return of_kinds()
        except DataError as error:
            refusal = error
        of_offers(self.table, self.lists.row_of_entry())
        raise refusal


def distinct_lines(
    columns: Sequence[pd.api.extensions.ExtensionArray], n_lines: int
) -> tuple[Int[np.ndarray, " lines"], Int[np.ndarray, " distinct"]]:
    """A number that equal lines share, rising with the columns' values; and a line with each number."""
    numbers = np.zeros(n_lines, np.int64)
    n_distinct = min(n_lines, 1)
    for column in columns:
        if n_distinct == n_lines:
            break
        codes, values = pd.factorize(pd.Series(column, copy=False), sort=True)
        numbers = numbers * (len(values) + 1) + codes + 1  # a missing value has the code -1
        if n_distinct * (len(values) + 1) <= n_lines:  # then counting is quicker than sorting
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
        else:
            numbers = np.unique(numbers, return_inverse=True)[1]
        n_distinct = int(numbers.max()) + 1
    example = np.zeros(n_distinct, np.int64)
    example[numbers] = np.arange(n_lines)
    return numbers.astype(np.int32), example
