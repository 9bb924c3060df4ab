"""Turn what users pass into validated, canonical rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.frames import to_pandas
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Real, Shaped

MAX_EXACT_WHOLE = 2**53  # Floats hold every whole number up to this one.
_CACHED_CELLS = 50_000  # Sorted at a time, so that they stay in the cache.
_UNRANKED_KEY = np.int32(2**31 - 1)  # Sorts after every ranked cell.
# Parquet files give pandas their inner lists as arrays.
_TIES = (set, frozenset, list, tuple, np.ndarray)


def item_names(items: Iterable[Any] | None, m: int) -> tuple[str, ...]:
    """Distinct names for m items, which are numbered if none are given."""
    if items is None:
        return tuple(f"item{j + 1}" for j in range(m))
    if isinstance(items, str):
        raise DataError(f"items must be a list of names, not the single text {items!r}")
    names = tuple(str(item) for item in items)
    if len(names) != m:
        raise DataError(f"there are {len(names)} item names for {m} columns")
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise DataError(f"the item name {repeated[0]!r} is used more than once")
    return names


def names_items(values: Any) -> bool:
    """Whether a frame's columns, or the index of a Series that is one row, are more than positions."""
    return isinstance(values, pd.DataFrame | pd.Series) and not isinstance(values.axes[-1], pd.RangeIndex)


def numeric_table(
    values: Any, items: Iterable[Any] | None
) -> tuple[Real[np.ndarray, "rows items"], tuple[str, ...]]:
    """A two-dimensional numeric array, with NaN for blanks, and its column names."""
    items = to_pandas(items)
    if isinstance(values, pd.Series) and names_items(values):
        values = values.to_frame().T
    if isinstance(values, pd.DataFrame):
        if items is not None and not isinstance(items, str):
            items = list(items)
            by_name = {str(column): column for column in values.columns}
            if all(str(item) in by_name for item in items):
                values = values[[by_name[str(item)] for item in items]]
        items = values.columns if items is None else items
        table = values.to_numpy()
    else:
        try:
            table = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values)
        except ValueError:
            raise DataError("the rows differ in length; lists of items go to from_orderings") from None
    table = table[None] if table.ndim == 1 and table.size else table
    if table.ndim != 2:
        raise DataError(f"expected a row per judge and a column per item, not the shape {table.shape}")
    names = item_names(items, table.shape[1])
    if table.dtype.kind not in "iuf":
        advice = "; lists of item names go to from_orderings"
        table = np.column_stack([numbers(table[:, j], name, advice) for j, name in enumerate(names)])
    return table, names


def numbers(cells: Shaped[np.ndarray, " rows"], column: str, advice: str = "") -> Float[np.ndarray, " rows"]:
    """Cells as numbers, with NaN for blanks."""
    series = pd.Series(cells, dtype=object)
    parsed = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(parsed) & series.notna().to_numpy()):
        if str(series[row]).strip():
            cause = f"{str(series[row])!r} is not a number{advice}"
            raise DataError(cause, row=int(row) + 1, column=column)
    return parsed


def check_rank_range(table: Real[np.ndarray, "rows items"], names: Sequence[str]) -> None:
    m = table.shape[1]
    bad = (table < 0) | (table > m)
    if table.dtype.kind == "f":
        bad |= ((table > 0) & (table < 1)) | (np.floor(2 * table) < 2 * table)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        cause = (
            f"{table[row, column]:g} is not a rank of {m} items (1 to {m}, with 0 or blank for unranked); "
            "Rankings.from_scores turns ratings, points or times into ranks"
        )
        raise DataError(cause, row=int(row) + 1, column=names[column])


def sorted_entries(
    table: Real[np.ndarray, "rows items"], ranked: Bool[np.ndarray, "rows items"]
) -> SparseRows:
    """The ranked cells of a table, each row sorted by value. The values are not yet ranks."""
    keys = table if ranked.all() else np.where(ranked, table, np.inf)
    order = np.argsort(keys, axis=1, kind="stable")
    lengths = ranked.sum(axis=1)
    filled = np.arange(table.shape[1]) < lengths[:, None]
    values = np.take_along_axis(table, order, axis=1)[filled]
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    return SparseRows(indptr, order[filled].astype(np.int32), values, table.shape[1])


def rank_rows(table: Real[np.ndarray, "rows items"], names: Sequence[str], partial: str) -> SparseRows:
    """Canonical rows from a table whose values are in range, with 0 or NaN for unranked."""
    if table.dtype.kind in "iu" and (rows := _plain_rows(table, partial)) is not None:
        return rows
    entries = sorted_entries(table, table > 0)
    return stated_places(entries, names) if partial == "top" else close_up(entries)


def _plain_rows(table: Int[np.ndarray, "rows items"], partial: str) -> SparseRows | None:
    """The fast way, in pieces that fit the cache. None where an incomplete row's ties need interpreting."""
    n, m = table.shape
    item_bits = m.bit_length()
    if not table.size or (int(table.max()) + 2) << item_bits > _UNRANKED_KEY:
        return None
    lengths = np.full(n, m)
    columns = np.arange(m, dtype=np.int32)
    items, ranks = np.empty((2, np.count_nonzero(table)), np.int32)
    step = max(1, _CACHED_CELLS // m)
    n_done = 0
    for start in range(0, n, step):
        # Sorting the rank and the item as one number is several times faster than an argsort.
        # One is taken from each rank, so that 0 wraps around and sorts last.
        chunk = table[start : start + step]
        keys = ((chunk.astype(np.int32) << item_bits | columns) - np.int32(1 << item_bits)) & _UNRANKED_KEY
        keys.sort(axis=1)
        sorted_items = keys & ((1 << item_bits) - 1)
        places = (keys >> item_bits) + 1
        ranked = places <= _UNRANKED_KEY >> item_bits
        if not (ranked == (places == columns + 1)).all():
            canonical = _canonical_places(places, ranked, columns + 1, partial)
            if canonical is None:
                return None
            places = canonical
        if not ranked[:, -1].all():
            lengths[start : start + step] = ranked.sum(axis=1)
            sorted_items = sorted_items[ranked]
            places = places[ranked]
        entries = slice(n_done, n_done + places.size)
        items[entries] = sorted_items.ravel()
        ranks[entries] = places.ravel()
        n_done = entries.stop
    return SparseRows(np.concatenate([[0], np.cumsum(lengths)]), items, ranks, m)


def _canonical_places(
    places: Int[np.ndarray, "rows items"],
    ranked: Bool[np.ndarray, "rows items"],
    positions: Int[np.ndarray, " items"],
    partial: str,
) -> Int[np.ndarray, "rows items"] | None:
    """Close up sorted rows, but for incomplete "top" rows with a gap. None if such a row has a tie too."""
    opens = np.diff(places, axis=1, prepend=0) != 0
    closed = np.maximum.accumulate(opens * positions, axis=1)
    incomplete = ~ranked[:, -1]
    if partial == "top" and incomplete.any():
        stays = incomplete & ((places != closed) & ranked).any(axis=1)
        if (ranked & ~opens)[stays].any():
            return None
        closed[stays] = places[stays]
    return closed


def close_up(rows: SparseRows) -> SparseRows:
    """Replace sorted values by places counted from the top, with ties sharing the lowest."""
    opens = rows.opens_block()
    ranks = rows.position_in_row() + 1
    if not opens.all():
        ranks = ranks[opens][np.cumsum(opens, dtype=np.int32) - 1]
    return SparseRows(rows.indptr, rows.items, ranks, rows.n_items)


def stated_places(rows: SparseRows, names: Sequence[str]) -> SparseRows:
    """Read sorted values as true places, converting dense ranks and midranks."""
    closed = close_up(rows)
    incomplete = np.repeat(rows.lengths < rows.n_items, rows.lengths)
    if not (incomplete & (rows.ranks != closed.ranks)).any():
        return closed
    sizes = rows.block_sizes()
    opens = rows.opens_block()
    row_of = rows.row_of_entry()
    starts_row = rows.position_in_row() == 0

    def clashes(places: Float[np.ndarray, " entries"]) -> Bool[np.ndarray, " entries"]:
        """Whether each block would overlap the one before, run past the end, or start between places."""
        first_free = np.where(starts_row, 1, np.roll(places + sizes, 1))
        return opens & ((places < first_free) | (places + sizes - 1 > rows.n_items) | (places % 1 != 0))

    stated = rows.ranks.astype(float)
    midranks = stated - (sizes - 1) / 2
    skips = opens & (stated != np.where(starts_row, 1, np.roll(stated, 1) + 1))
    # Each row takes the first reading, of its places and their faults, in which it has no fault.
    as_stated = (stated, clashes(stated))
    as_dense = (closed.ranks, skips)
    as_midranks = (midranks, clashes(midranks))
    has_halves = (stated % 1 != 0).any()
    readings = [as_midranks, as_stated, as_dense] if has_halves else [as_stated, as_dense, as_midranks]
    ranks = closed.ranks.copy()
    unread = incomplete
    for places, faults in readings:
        fits = unread & ~rows.any_in_row(faults)[row_of]
        ranks[fits] = places[fits]
        unread = unread & ~fits
    if unread.any():
        entry = np.flatnonzero(unread & clashes(stated))[0]
        cause = (
            f"the rank {stated[entry]:g} does not fit the places that the row's ties take up; "
            'if only the order of the ranked items is known, pass partial="subset"'
        )
        raise DataError(cause, row=int(row_of[entry]) + 1, column=names[rows.items[entry]])
    return SparseRows(rows.indptr, rows.items, ranks, rows.n_items)


def are_counts(values: Real[np.ndarray, " values"]) -> Bool[np.ndarray, " values"]:
    return (values >= 0) & (values <= MAX_EXACT_WHOLE) & (np.floor(values) == values)


def whole_counts(counts: Any, n: int) -> Int[np.ndarray, " rows"]:
    """Checked counts for n rows, which are all 1 if none are given."""
    if counts is None:
        return np.ones(n, dtype=np.int64)
    values = np.asarray(to_pandas(counts))
    if values.shape != (n,):
        raise DataError(f"counts must hold one number for each of the {n} rows, not the shape {values.shape}")
    if values.dtype.kind not in "iuf":
        values = numbers(values, "count")
    bad = ~are_counts(values)
    if bad.any():
        row = int(np.argmax(bad))
        fault = (
            "is negative"
            if values[row] < 0
            else "is not a whole number of judges; a survey weight goes to sample_weight"
        )
        raise DataError(f"the count {values[row]:g} {fault}", row=row + 1, column="count")
    if values.sum(dtype=float) > MAX_EXACT_WHOLE:
        raise DataError("the counts add up to more judges than can be counted exactly", column="count")
    return values.astype(np.int64)


def ordering_entries(
    orderings: Iterable[Iterable[Any]], items: Iterable[Any] | None
) -> tuple[SparseRows, tuple[str, ...]]:
    """Rows from lists of items, best first. An inner collection is a tie, and None a free place."""
    orderings, items = to_pandas(orderings), to_pandas(items)
    if isinstance(orderings, pd.DataFrame):
        orderings = orderings.to_numpy()
    if isinstance(orderings, np.ndarray) and orderings.ndim == 2 and orderings.dtype.kind in "iu":
        n, length = orderings.shape
        lengths = np.full(n, length)
        labels = orderings.ravel()
        places = np.tile(np.arange(1, length + 1), n)
    else:
        lengths, labels, places = _flatten(orderings)
    codes, seen = pd.factorize(labels)
    names, item_of_label = item_numbers(seen, items)
    index = item_of_label[codes]
    row_of = np.repeat(np.arange(len(lengths)), lengths)
    cells = row_of * len(names) + index
    ordered = np.sort(cells)
    repeated = np.isin(cells, ordered[1:][ordered[1:] == ordered[:-1]])
    for faults, cause in (
        (index < 0, "is not one of the items"),
        (repeated, "is listed more than once"),
        (places > len(names), f"is placed beyond the last of the {len(names)} places"),
    ):
        if faults.any():
            entry = np.argmax(faults)
            raise DataError(f"{str(_whole(seen[codes[entry]]))!r} {cause}", row=int(row_of[entry]) + 1)
    rows = SparseRows(np.concatenate([[0], np.cumsum(lengths)]), index, places.astype(np.int32), len(names))
    return rows.relabel(np.arange(len(names)), len(names)), names


def item_numbers(
    labels: Iterable[Any], items: Iterable[Any] | None
) -> tuple[tuple[str, ...], Int[np.ndarray, " labels"]]:
    """The item names, which are the sorted labels unless given; and each label's item, or -1 for none."""
    seen = [_whole(label) for label in labels]
    if items is None:
        items = dict.fromkeys(map(str, sorted(seen, key=lambda label: (isinstance(label, str), label))))
    items = items if isinstance(items, str) else list(items)
    names = item_names(items, len(items))
    return names, pd.Index(names).get_indexer([str(label) for label in seen]).astype(np.int32)


def label_text(label: Any) -> str:
    """The name of the item with this label."""
    return str(_whole(label))


def _whole(label: Any) -> Any:
    """A column of numbers with a blank in it holds 3 as 3.0."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def is_label(entry: Any) -> bool:
    return entry is not None and entry is not pd.NA and entry == entry


class _FlatOrderings(NamedTuple):
    lengths: Int[np.ndarray, " rows"]
    labels: Shaped[np.ndarray, " entries"]
    places: Int[np.ndarray, " entries"]


def _flatten(orderings: Iterable[Iterable[Any]]) -> _FlatOrderings:
    lengths: list[int] = []
    labels: list[Any] = []
    places: list[int] = []
    for row, ordering in enumerate(orderings, 1):
        if isinstance(ordering, str | set | frozenset | dict) or not isinstance(ordering, Iterable):
            raise DataError(f"expected a list of items, best first, not {ordering!r}", row=row)
        start = len(labels)
        place = 1
        for entry in ordering if isinstance(ordering, list) else to_pandas(ordering):
            if isinstance(entry, _TIES):
                tied = [label for label in entry if is_label(label)]
                labels.extend(tied)
                places.extend([place] * len(tied))
                place += len(tied)
                continue
            if is_label(entry):
                labels.append(entry)
                places.append(place)
            place += 1
        lengths.append(len(labels) - start)
    return _FlatOrderings(
        np.array(lengths, np.int64), np.fromiter(labels, object, len(labels)), np.array(places, np.int64)
    )
