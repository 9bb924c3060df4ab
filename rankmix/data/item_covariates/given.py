"""Item covariates from the forms in which users give them, checked against the data's rows and items."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.frames import as_table, to_pandas
from rankmix.data.item_covariates.values import (
    FIRST,
    ITEM,
    ROW,
    ItemCovariates,
    RowValues,
    rows_and_items,
)
from rankmix.data.text import folded, some_names

if TYPE_CHECKING:
    from jaxtyping import Int

_FORMS = "a table indexed by item, or by row and item, or a dict of columns"


def checked_item_covariates(
    given: Any, items: tuple[str, ...], n_rows: int, *, in_order: bool = False
) -> ItemCovariates | None:
    """`in_order` says that the user chose the order of the items, so that values may go by position."""
    if given is None or isinstance(given, ItemCovariates):
        return given
    reader = _Reader(items, n_rows, in_order)
    given = to_pandas(given)
    if isinstance(given, pd.Series):
        if given.name is None:
            raise DataError("a Series of item covariates needs a name, for formulas to use")
        given = given.to_frame()
    if isinstance(given, pd.DataFrame):
        return reader.from_table(given)
    if isinstance(given, Mapping):
        return reader.from_columns(given)
    raise DataError(f"item_covariates must be {_FORMS}, not a {type(given).__name__}")


def joined(first: ItemCovariates, second: ItemCovariates) -> ItemCovariates:
    """The columns of both. A column named `first` stands in for the sides of the pairs."""
    tables = [part.item_table for part in (first, second) if part.item_table is not None]
    values = [part.row_values for part in (first, second) if part.row_values is not None]
    names = [name for table in (*tables, *(part.table for part in values)) for name in table.columns]
    _check_names(names)
    if len(values) > 1 and not np.array_equal(values[0].cells, values[1].cells):
        cells = np.union1d(values[0].cells, values[1].cells)
        values = [RowValues(cells, part.at(cells, part.table.columns)) for part in values]
    sides = second.first_item if first.first_item is None else first.first_item
    return ItemCovariates(
        first.items,
        pd.concat(tables, axis=1) if tables else None,
        RowValues(values[0].cells, pd.concat([part.table for part in values], axis=1)) if values else None,
        None if FIRST in names else sides,
    )


def beside_judges(given: ItemCovariates | None, of_judges: Iterable[Any]) -> ItemCovariates | None:
    """A name in a formula must mean one column. The sides of the pairs give way to the judges' `first`."""
    taken = set(map(str, of_judges))
    if given is not None and FIRST in taken:
        given = replace(given, first_item=None)
    if given is None or not given.columns:
        return None
    for name in given.columns:
        if name in taken:
            cause = "an item covariate and a covariate of the judges have this name; rename one"
            raise DataError(cause, column=name)
    return given


def _check_names(names: Sequence[str]) -> None:
    if not names:
        raise DataError("the item covariates have no column of values")
    if ITEM in names:
        cause = "in a formula this name is the item's own effect, so no item covariate may have it"
        raise DataError(cause, column=ITEM)
    if len(set(names)) < len(names):
        raise DataError("two item covariates have this name", column=max(names, key=names.count))


def _is_unlabelled(index: pd.Index) -> bool:
    """Whether an index only counts its lines from 0."""
    return isinstance(index, pd.RangeIndex) and index.name is None and (index.start, index.step) == (0, 1)


@dataclass(frozen=True)
class _Reader:
    items: tuple[str, ...]
    n_rows: int
    in_order: bool

    def from_columns(self, columns: Mapping[Any, Any]) -> ItemCovariates:
        """Each value is by item, or a grid of rows and items. With a list of items, the dict is a table."""
        columns = as_table(dict(columns))
        if not columns:
            raise DataError("the item covariates have no column of values")
        shapes = {_shape(str(name), values) for name, values in columns.items()}
        has_labels = any(isinstance(values, Mapping | pd.Series) for values in columns.values())
        if len(shapes) == 1 and len(shapes.pop()) == 1 and (ITEM in columns or not has_labels):
            return self.from_table(pd.DataFrame(columns))
        return reduce(joined, (self._from_column(str(name), values) for name, values in columns.items()))

    def _from_column(self, name: str, values: Any) -> ItemCovariates:
        shape = _shape(name, values)
        if len(shape) == 2:
            return self._from_grid(name, pd.DataFrame(values))
        if len(shape) != 1:
            raise DataError("expected a value for each item, or for each row and item", column=name)
        table = pd.Series(values).to_frame(name)
        if isinstance(table.index, pd.MultiIndex):
            return self.from_table(table)
        return self._by_item(self._labels_of(table.index, name), table)

    def _from_grid(self, name: str, grid: pd.DataFrame) -> ItemCovariates:
        if len(grid) != self.n_rows:
            cause = f"this item covariate has {len(grid):,} rows, and the rankings {self.n_rows:,}"
            raise DataError(cause, column=name)
        labels = np.asarray(self._labels_of(grid.columns, name))
        rows = np.tile(np.arange(self.n_rows), len(labels))
        values = pd.concat([grid.iloc[:, j] for j in range(len(labels))], ignore_index=True)
        return self._by_row(rows, np.repeat(labels, self.n_rows), values.to_frame(name))

    def from_table(self, table: pd.DataFrame) -> ItemCovariates:
        table = table.set_axis([str(name) for name in table.columns], axis=1)
        if not table.columns.is_unique:
            _check_names([name for name in table.columns if name != ITEM] or [ITEM])
        index = table.index
        if index.nlevels > 2:
            raise DataError(f"the item covariates have {index.nlevels} levels in their index; give {_FORMS}")
        if index.nlevels == 2:
            is_reversed = index.names[0] == ITEM or index.names[1] == ROW
            rows, labels = (index.get_level_values(level) for level in ((1, 0) if is_reversed else (0, 1)))
            return self._by_row(rows, labels, table)
        if index.name == ROW and ROW not in table:
            table = table.reset_index()
        key = self._item_column(table)
        if key is None:
            return self._by_item(self._labels_of(table.index), table)
        if ROW in table:
            return self._by_row(table[ROW], table[key], table.drop(columns=[ROW, key]))
        return self._by_item(table[key], table.drop(columns=key))

    def _item_column(self, table: pd.DataFrame) -> str | None:
        """The column that names the items, or None where the index does, or the lines go by position."""
        index = table.index
        in_index = self._n_named(index)
        if ITEM in table:
            # Beside an index that names the items better, it is a covariate with a name that is taken.
            return ITEM if _is_unlabelled(index) or self._n_named(table[ITEM]) >= in_index else None
        if in_index == len(self.items) and not _is_unlabelled(index):
            return None
        named = {}
        for name, column in table.items():
            if name != ROW and column.dtype.kind in "iuOU" and (ROW in table or _is_distinct(column)):
                named[str(name)] = self._n_named(column)
                # Some numbers of a covariate may well be numbers of items too.
                if column.dtype.kind in "iu" and named[str(name)] < min(len(self.items), column.nunique()):
                    del named[str(name)]
        most = max(named.values(), default=0)
        if most == 0 or most < in_index or (most == in_index and not _is_unlabelled(index)):
            return None
        best = [name for name, n_named in named.items() if n_named == most]
        rivals = [table[name] for name in best] + ([index] if most == in_index else [])
        if any(not np.array_equal(self._numbers(rivals[0]), self._numbers(other)) for other in rivals[1:]):
            where = " and ".join([*map(repr, best), "the index"][: len(rivals)])
            raise DataError(f"in the item covariates, {where} could each name the items; call one 'item'")
        return None if most == in_index else best[0]

    def _labels_of(self, index: pd.Index, column: str | None = None) -> Any:
        """The labels of an index, or the items in their order where it has none."""
        if not _is_unlabelled(index) or self._n_named(index) == len(self.items):
            return index
        if len(index) != len(self.items):
            cause = (
                f"the item covariates name no items, and have {len(index):,} values for "
                f"{len(self.items):,} items ({self._some_items()}); give them an index or a column 'item'"
            )
            raise DataError(cause, column=column)
        if not self.in_order:
            cause = (
                "the item covariates name no items, and the items have no given order; give them an index "
                f"or a column 'item' ({self._some_items()}), or pass items in the same order"
            )
            raise DataError(cause, column=column)
        return pd.Index(self.items)

    def _by_item(self, labels: Any, table: pd.DataFrame) -> ItemCovariates:
        _check_names(list(table.columns))
        names = self._names(labels)
        if not names.isin(self.items).any():
            raise DataError(f"the item covariates name none of the items ({self._some_items()})")
        if not names.is_unique:
            raise DataError(
                f"the item covariates have the item {names[names.duplicated()][0]!r} more than once; "
                "values that differ by row need a column 'row', or an index of row and item"
            )
        return ItemCovariates(self.items, table.set_axis(names.rename(ITEM)).infer_objects().copy())

    def _by_row(self, row_labels: Any, labels: Any, table: pd.DataFrame) -> ItemCovariates:
        _check_names(list(table.columns))
        given = pd.Series(np.asarray(row_labels))
        rows = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        is_known = cleaning.are_counts(rows) & (rows < self.n_rows)
        if not is_known.all():
            raise DataError(
                f"the item covariates have a row {str(given[is_known.argmin()])!r}, and the rows of the "
                f"rankings are numbered by position from 0 to {self.n_rows - 1}"
            )
        names = self._names(labels)
        numbers = pd.Index(self.items).get_indexer(names)
        if (numbers < 0).any():
            raise DataError(
                f"the item covariates have values by row for {names[numbers.argmin()]!r}, which is not one "
                f"of the items ({self._some_items()})"
            )
        values = RowValues.of(rows.astype(np.int64), numbers, table.infer_objects())
        repeated = values.cells[1:][np.diff(values.cells) == 0]
        if len(repeated):
            row, item = (int(part[0]) for part in rows_and_items(repeated))
            raise DataError(f"the item covariates have ({row}, {self.items[item]!r}) more than once")
        return ItemCovariates(self.items, row_values=values)

    def _names(self, labels: Any) -> pd.Index:
        """The labels as text, spelled as the data spell them."""
        codes, names = self._distinct_names(labels)
        if (codes < 0).any():
            raise DataError(f"line {codes.argmin() + 1:,} of the item covariates names no item")
        return pd.Index(names).take(codes)

    def _distinct_names(self, labels: Any) -> tuple[Int[np.ndarray, " lines"], list[str]]:
        codes, seen = pd.factorize(pd.Series(labels))
        names = [cleaning.label_text(label) for label in seen]
        # Another export may spell the same names in another case or spacing.
        absent = set(self.items).difference(names)
        loose = {folded(item): item for item in absent}
        if absent and len(loose) == len(absent):
            known = set(self.items)
            names = [name if name in known else loose.get(folded(name), name) for name in names]
        return codes, names

    def _numbers(self, labels: Any) -> Int[np.ndarray, " lines"]:
        """Each label's item, or -1."""
        try:
            codes, names = self._distinct_names(labels)
        except TypeError:  # cells such as lists
            return np.full(len(labels), -1)
        return np.append(pd.Index(self.items).get_indexer(names), -1)[codes]

    def _n_named(self, labels: Any) -> int:
        numbers = self._numbers(labels)
        return len(np.unique(numbers[numbers >= 0]))

    def _some_items(self) -> str:
        return some_names(self.items, np.ones(len(self.items), bool))


def _is_distinct(column: pd.Series) -> bool:
    """Repeated numbers are a covariate's. Repeated names are refused later, as repeated items."""
    return column.dtype.kind not in "iu" or column.is_unique


def _shape(name: str, values: Any) -> tuple[int, ...]:
    try:
        return (len(values),) if isinstance(values, Mapping) else np.shape(values)
    except ValueError:
        raise DataError("the rows of this item covariate differ in length", column=name) from None
