"""Item covariates as `Rankings` holds them: x[item], x[row, item], and the first side of each pair."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Int

FIRST = "first"
ROW = "row"
ITEM = "item"
_ITEM_BITS = 32  # A cell's number is its row's, followed by its item's.


def cell_numbers(rows: Int[np.ndarray, " n"], items: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """One number for each (row, item), which sorts by row and then by item."""
    return (np.asarray(rows, np.int64) << _ITEM_BITS) | np.asarray(items, np.int64)


def rows_and_items(cells: Int[np.ndarray, " n"]) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    return cells >> _ITEM_BITS, cells & ((1 << _ITEM_BITS) - 1)


class RowValues(NamedTuple):
    """Values for some cells (row, item), with a line of `table` for each."""

    cells: Int[np.ndarray, " cells"]  # distinct `cell_numbers`, ascending
    table: pd.DataFrame

    @classmethod
    def of(cls, rows: Int[np.ndarray, " n"], items: Int[np.ndarray, " n"], table: pd.DataFrame) -> RowValues:
        """From distinct cells in any order."""
        cells = cell_numbers(rows, items)
        order = np.argsort(cells, kind="stable")
        return cls(cells[order], table.iloc[order].reset_index(drop=True))

    def at(self, cells: Int[np.ndarray, " n"], columns: Sequence[str]) -> pd.DataFrame:
        lines = np.searchsorted(self.cells, cells)
        is_given = np.append(self.cells, -1)[lines] == cells
        return _lines(self.table[list(columns)], np.where(is_given, lines, -1))

    def take(self, chosen: Int[np.ndarray, " taken"]) -> RowValues:
        rows, items = rows_and_items(self.cells)
        starts = np.searchsorted(rows, chosen)
        lengths = np.searchsorted(rows, chosen, side="right") - starts
        lines = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        new_rows = np.repeat(np.arange(len(chosen)), lengths)
        return RowValues(cell_numbers(new_rows, items[lines]), self.table.iloc[lines].reset_index(drop=True))

    def relabel(self, new_index: Int[np.ndarray, " items"]) -> RowValues:
        rows, items = rows_and_items(self.cells)
        return RowValues.of(rows, new_index[items], self.table)


@dataclass(frozen=True, eq=False)
class ItemCovariates:
    """The covariates of one `Rankings`, whose row and item numbers they use. No part may be changed."""

    items: tuple[str, ...]
    item_table: pd.DataFrame | None = None  # indexed by name; it may lack some items, and have others
    row_values: RowValues | None = None
    first_item: Int[np.ndarray, " rows"] | None = None  # side `a` of each pair, which stands for `first`

    @property
    def by_item(self) -> tuple[str, ...]:
        return () if self.item_table is None else tuple(self.item_table.columns)

    @property
    def by_row(self) -> tuple[str, ...]:
        sides = () if self.first_item is None else (FIRST,)
        return sides + (() if self.row_values is None else tuple(self.row_values.table.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.by_item + self.by_row

    def lookup(
        self, rows: Int[np.ndarray, " n"], items: Int[np.ndarray, " n"], columns: Sequence[str]
    ) -> pd.DataFrame:
        """The values at these row and item numbers, missing where none was given."""
        rows, items = np.asarray(rows, np.int64), np.asarray(items, np.int64)
        self._check_known(columns, self.columns)
        found: dict[Any, Any] = {}
        if self.first_item is not None and FIRST in columns:
            found[FIRST] = (self.first_item[rows] == items).astype(np.int64)
        if wanted := [name for name in self.by_item if name in columns]:
            found.update(_lines(self.of_items(self.items, wanted), items).items())
        if self.row_values is not None and (wanted := [name for name in columns if name not in found]):
            found.update(self.row_values.at(cell_numbers(rows, items), wanted).items())
        return pd.DataFrame({name: found[name] for name in columns}, pd.RangeIndex(len(rows)), copy=False)

    def of_items(self, names: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
        """By-item columns for items by name, which need not be among the data's."""
        self._check_known(columns, self.by_item)
        index = pd.Index(list(names), name=ITEM)
        if self.item_table is None:
            return pd.DataFrame(index=index)
        return self.item_table[list(columns)].reindex(index)

    def _check_known(self, columns: Sequence[str], known: Sequence[str]) -> None:
        for name in columns:
            if name not in known:
                raise DataError("there is no such item covariate", column=name)

    def cells(self, ranked: SparseRows) -> Int[np.ndarray, " cells"]:
        """Each cell that is ranked or has a value by row."""
        cells = np.sort(cell_numbers(ranked.row_of_entry(), ranked.items), kind="stable")
        return cells if self.row_values is None else np.union1d(cells, self.row_values.cells)

    def frame(self, ranked: SparseRows) -> pd.DataFrame:
        """A new table, indexed by item if every column is by item, and else by row and item."""
        if self.item_table is not None and not self.by_row:
            return self.item_table.copy()
        rows, items = rows_and_items(self.cells(ranked))
        index = pd.MultiIndex([range(len(ranked)), list(self.items)], [rows, items], names=[ROW, ITEM])
        return self.lookup(rows, items, self.columns).set_axis(index)

    def take(self, chosen: Int[np.ndarray, " taken"]) -> ItemCovariates:
        """For these rows, which may repeat."""
        return replace(
            self,
            row_values=None if self.row_values is None else self.row_values.take(chosen),
            first_item=None if self.first_item is None else self.first_item[chosen],
        )

    def relabel(self, new_index: Int[np.ndarray, " items"], items: Sequence[str]) -> ItemCovariates:
        """Over other `items`, among which each of these has its new index and perhaps another spelling."""
        spelling = {old: items[j] for old, j in zip(self.items, new_index, strict=True) if old != items[j]}
        return ItemCovariates(
            tuple(items),
            None if self.item_table is None else _renamed(self.item_table, spelling),
            None if self.row_values is None else self.row_values.relabel(new_index),
            None if self.first_item is None else new_index[self.first_item].astype(np.int32),
        )

    def without_rows(self, items: Sequence[str]) -> ItemCovariates | None:
        """What still holds for other rows, over these items."""
        return None if self.item_table is None else ItemCovariates(tuple(items), self.item_table)


def _lines(table: pd.DataFrame, lines: Int[np.ndarray, " n"]) -> pd.DataFrame:
    """The lines at these positions, with missing values for -1."""
    return table.reset_index(drop=True).reindex(lines).reset_index(drop=True)


def _renamed(table: pd.DataFrame, spelling: Mapping[str, str]) -> pd.DataFrame:
    """An item of the data takes the place of any other that the table had under its new name."""
    if not spelling:
        return table
    displaced = [new for old, new in spelling.items() if old in table.index and new not in spelling]
    return table.drop(index=displaced, errors="ignore").rename(index=spelling)
