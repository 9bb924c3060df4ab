"""A table's columns as item covariates: from long form, or from a column for each place of a row."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.item_covariates import FIRST, ItemCovariates, RowValues
from rankmix.data.item_covariates.values import ITEM, cell_numbers
from rankmix.data.sparse import SparseRows, first_appearances
from rankmix.data.text import folded
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.notation.headings import WRITTEN_FIRST, WRITTEN_ITEM
from rankmix.io.values.account import Account, listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.table import Column, Table

if TYPE_CHECKING:
    from jaxtyping import Int

_MANY_LINES = 50  # From this many, a text that no two lines share only identifies its line.


def from_lines(
    table: Table,
    columns: Sequence[int],
    row_of_line: Int[np.ndarray, " lines"],
    item_of_line: Int[np.ndarray, " lines"],
    items: tuple[str, ...],
    account: Account,
) -> ItemCovariates | None:
    """From long form. A line that names no item has a negative number."""
    identifiers = [j for j in columns if table.kind is None and _identifies_lines(table, j)]
    if identifiers:
        account.note(f"Not kept, because no two rows share a text: {listed(table.names(identifiers))}.")
    values = table.covariates([j for j in columns if j not in identifiers])
    if values is None:
        return None
    values = values.rename(columns=lambda name: name.removeprefix(WRITTEN_ITEM))
    return _of_cells(row_of_line, item_of_line, values, items)


def _identifies_lines(table: Table, j: int) -> bool:
    column = table.columns[j]
    is_distinct = column.holds_text and len(column.labels) == len(table) >= _MANY_LINES
    return is_distinct and not holds_numbers([table.sample.columns[j]])


def from_places(
    table: Table,
    attributes: Mapping[str, Sequence[int | None]],
    sources: Int[np.ndarray, " rows"],
    placed: Int[np.ndarray, "rows places"],
    items: tuple[str, ...],
) -> ItemCovariates | None:
    """From a column for each attribute and place. `placed` has each place's item, or -1 for none."""
    if not attributes:
        return None
    n_rows, n_places = placed.shape
    lines = (sources[:, None] + len(table) * np.arange(n_places)).ravel()
    stacked = {name: _stacked(table, columns).iloc[lines] for name, columns in attributes.items()}
    values = pd.DataFrame({name: column.reset_index(drop=True) for name, column in stacked.items()})
    return _of_cells(np.arange(n_rows).repeat(n_places), placed.ravel(), values, items)


def values_in(column: Column) -> pd.Series:
    """A 0 that `missing` names stands for no choice, and stays a value of an attribute."""
    return replace(column, missing=column.missing - {"0"}).covariate()


def _stacked(table: Table, columns: Sequence[int | None]) -> pd.Series:
    """One place's column below another's. A place without one has 0 among numbers, which adds no utility."""
    given = {j: values_in(table.columns[j]) for j in columns if j is not None}
    filled = [column for column in given.values() if column.notna().any()]
    are_numbers = all(column.dtype.kind in "iufb" for column in filled)
    absent = pd.Series(np.zeros(len(table), int) if are_numbers else np.full(len(table), None))
    parts = [absent if j is None else given[j] for j in columns]
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True).infer_objects()


def _of_cells(
    rows: Int[np.ndarray, " n"], numbers: Int[np.ndarray, " n"], values: pd.DataFrame, items: tuple[str, ...]
) -> ItemCovariates:
    """An item that a row repeats has its first values. A column that no item changes in is by item."""
    named = np.flatnonzero(numbers >= 0)
    cells, first = np.unique(cell_numbers(rows[named], numbers[named]), return_index=True)
    values, numbers = values.iloc[named[first]].reset_index(drop=True), numbers[named[first]]
    examples, of_line = first_appearances(numbers)
    seen = numbers[examples]
    recur = len(seen) < len(numbers)  # Otherwise nothing shows that a value is the item's own.
    by_item = [name for name in values if recur and _is_same(values[name], examples[of_line])]
    item_table = values[by_item].iloc[examples].set_axis(pd.Index([items[j] for j in seen], name=ITEM))
    by_row = values.drop(columns=by_item)
    return ItemCovariates(
        items,
        item_table.iloc[np.argsort(seen)] if by_item else None,
        RowValues(cells, by_row) if len(by_row.columns) else None,
    )


def _is_same(column: pd.Series, example_of_line: Int[np.ndarray, " lines"]) -> bool:
    try:
        codes, _ = pd.factorize(column)
    except TypeError:  # Cells that hold lists cannot be hashed.
        return False
    return bool(np.array_equal(codes, codes[example_of_line]))


def with_sides(
    known: ItemCovariates | None, items: tuple[str, ...], first: Int[np.ndarray, " rows"]
) -> ItemCovariates:
    """With the first side of each pair, unless a column of the table is called so."""
    known = known or ItemCovariates(items)
    return known if FIRST in known.columns else replace(known, first_item=first.astype(np.int32))


def with_earlier_as_first(
    known: ItemCovariates | None,
    rows: SparseRows,
    items: tuple[str, ...],
    row_of_line: Int[np.ndarray, " lines"],
    item_of_line: Int[np.ndarray, " lines"],
) -> ItemCovariates | None:
    """For pairs in long form. Where the earlier line always wins, or always loses, it is just the outcome."""
    named = item_of_line >= 0
    listed_rows, earlier = np.unique(row_of_line[named], return_index=True)
    if len(listed_rows) < len(rows):
        return known
    first = item_of_line[named][earlier]
    decided = (rows.lengths == 2) & ~rows.tied
    first_wins = rows.items[rows.indptr[:-1][decided]] == first[decided]
    return known if first_wins.all() or not first_wins.any() else with_sides(known, items, first)


def with_written_sides(reading: Reading) -> Reading:
    """The column in which `to_csv` names the first side of each pair is no covariate of the judges."""
    covariates, items = reading.covariates, reading.answers.items
    if covariates is None or WRITTEN_FIRST not in covariates:
        return reading
    codes, texts = pd.factorize(covariates[WRITTEN_FIRST])
    number_of = {folded(item): j for j, item in enumerate(items)} | {item: j for j, item in enumerate(items)}
    numbers = np.array([number_of.get(text, number_of.get(folded(text), -1)) for text in texts])
    if (numbers < 0).any():
        raise DataError(f"{texts[numbers.argmin()]!r} is not one of the items", column=WRITTEN_FIRST)
    rest = covariates.drop(columns=WRITTEN_FIRST)
    return reading._replace(
        covariates=rest if len(rest.columns) else None,
        item_covariates=with_sides(reading.item_covariates, items, numbers[codes]),
    )


def named_apart(reading: Reading) -> Reading:
    """An item covariate gives way to a judges' covariate of the same name, and to the name ``item``."""
    known = reading.item_covariates
    if known is None:
        return reading
    taken = {ITEM, *(() if reading.covariates is None else reading.covariates.columns)}
    if known.first_item is not None and FIRST in taken:
        reading.account.note(f"The column {FIRST!r} stands in place of the covariate for the first side.")
        known = replace(known, first_item=None)
    new_names = {name: _unused(name, taken | set(known.columns)) for name in known.columns if name in taken}
    for old, new in new_names.items():
        reading.account.note(f"The name {old!r} is taken, so that item covariate is called {new!r}.")
    by_item, by_row = known.item_table, known.row_values
    if new_names and by_item is not None:
        known = replace(known, item_table=by_item.rename(columns=new_names))
    if new_names and by_row is not None:
        known = replace(known, row_values=by_row._replace(table=by_row.table.rename(columns=new_names)))
    return reading._replace(item_covariates=known)


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name = f"{ITEM}_{name}"
    return name
