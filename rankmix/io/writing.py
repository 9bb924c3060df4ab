"""Write Rankings as CSV and PrefLib."""

import io
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError, check_choice, warn
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.io.csv_output import csv_text, write_csv_text
from rankmix.io.files import FilePath, write_text
from rankmix.io.formats.preflib import PARTIAL_SENTENCES, PREFLIB_TYPES
from rankmix.io.reading import read


def write_table(data: Rankings, path: FilePath, layout: str) -> None:
    check_choice("layout", layout, _LAYOUTS)
    table, judges = _LAYOUTS[layout](data)
    options: dict[str, Any] = {"layout": layout, "columns": list(table.columns), "counts": False}
    if (data.counts != 1).any():
        options["counts"] = _unused("count", table)
        table[options["counts"]] = data.counts[judges]
    for name, column in (
        () if data.internal_covariates is None else data.internal_covariates.iloc[judges].items()
    ):
        table[_unused(str(name), table)] = column.reset_index(drop=True)
    text = csv_text(table)
    if not _reads_back(text, data):
        if layout != "ranks" and not _reads_back(text, data, items=data.items, **options):
            raise DataError(
                f'the item names would not read back from the layout {layout!r}; use layout="ranks"'
            )
        columns = "the item names" if layout == "ranks" else f"{options['columns']} and items"
        warn(
            f'to read {path} back as it is, pass layout="{layout}", header=True, '
            f"counts={options['counts']!r}, columns={columns}"
        )
    write_csv_text(text, path)


def _unused(name: str, table: pd.DataFrame) -> str:
    while name in table.columns:
        name += "_"
    return name


def _reads_back(text: str, data: Rankings, **options: Any) -> bool:
    """Whether the reader finds the same rows, though perhaps with the items in another order."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            again = read(io.StringIO(text), partial=data.partial, **options)
        except DataError:
            return False
    return set(again.items) == set(data.items) and again.internal_aligned(data.items) == data


def _ranks(data: Rankings) -> tuple[pd.DataFrame, np.ndarray]:
    table = data.to_frame()
    if (data.internal_rows.lengths < data.n_items).any():
        # A row of nothing but blanks would pass for an empty line, so it keeps its zeros.
        table = table.astype("Int64").mask(
            (table == 0).to_numpy() & (data.internal_rows.lengths > 0)[:, None]
        )
    return table, np.arange(len(data))


def _orderings(data: Rankings) -> tuple[pd.DataFrame, np.ndarray]:
    return pd.DataFrame({"ordering": [text or "-" for text in data.orderings()]}), np.arange(len(data))


def _long(data: Rankings) -> tuple[pd.DataFrame, np.ndarray]:
    """A judge who ranks nothing, and an item that nobody ranks, each get one row without a rank."""
    rows = data.internal_rows
    idle, unseen = np.flatnonzero(rows.lengths == 0), np.setdiff1d(np.arange(data.n_items), rows.items)
    judges = np.concatenate([rows.row_of_entry(), idle, np.zeros(len(unseen), int)])
    items = np.concatenate([rows.items, np.full(len(idle), rows.items[0] if len(rows.items) else 0), unseen])
    ranks = pd.Series(rows.ranks, dtype="Int64").reindex(range(len(judges)))
    table = pd.DataFrame({"judge": judges + 1, "item": np.array(data.items, object)[items], "rank": ranks})
    order = np.argsort(judges, kind="stable")
    return table.iloc[order].reset_index(drop=True), judges[order]


_LAYOUTS = {"ranks": _ranks, "orderings": _orderings, "long": _long}


def write_preflib(data: Rankings, path: FilePath) -> None:
    rows, name = data.internal_rows, Path(path).name
    if rows.gapped.any():
        cause = "PrefLib cannot hold a place that is left free; write CSV"
        raise DataError(cause, row=int(rows.gapped.argmax()) + 1)
    for item in data.items:
        if item != item.strip() or len(item.splitlines()) != 1:
            raise DataError(
                f"PrefLib cannot hold the name {item!r}, with its outer spaces or lines; write CSV"
            )
    first, inverse = rows.distinct()
    counts = np.bincount(inverse, data.counts).astype(np.int64)
    kept = np.flatnonzero((counts > 0) & (rows.lengths[first] > 0))
    if not len(kept):
        raise DataError("no judge ranks anything")
    kept = kept[np.lexsort((first[kept], -counts[kept]))]
    orders = rows.take(first[kept])
    if blank := int(data.counts.sum()) - data.n_judges:
        warn(f"PrefLib holds no empty ballots, so {blank:,} are left out of {name}")
    fields = {
        "FILE NAME": name,
        "TITLE": Path(path).stem,
        "DESCRIPTION": PARTIAL_SENTENCES[data.partial] if orders.short.any() else "",
        "DATA TYPE": _preflib_type(orders, Path(path).suffix[1:].lower()),
        "MODIFICATION TYPE": "original",
        **dict.fromkeys(("RELATES TO", "RELATED FILES", "PUBLICATION DATE", "MODIFICATION DATE"), ""),
        "NUMBER ALTERNATIVES": data.n_items,
        "NUMBER VOTERS": data.n_judges,
        "NUMBER UNIQUE ORDERS": len(orders),
        **{f"ALTERNATIVE NAME {number}": item for number, item in enumerate(data.items, 1)},
    }
    lines = [f"# {key}: {value}" for key, value in fields.items()]
    lines += [f"{count}: {order}" for count, order in zip(counts[kept], _order_texts(orders), strict=True)]
    write_text("\n".join(lines) + "\n", path)


def _preflib_type(orders: SparseRows, suffix: str) -> str:
    """The type that the suffix names, if it can hold these orders."""
    needed = ("t" if orders.tied.any() else "s") + "o" + ("i" if orders.short.any() else "c")
    if suffix not in PREFLIB_TYPES or needed[0] + suffix[0] == "ts" or needed[2] + suffix[2] == "ic":
        raise ValueError(
            f"the name of a PrefLib file ends in its type, which for these rankings is .{needed}"
        )
    return suffix


def _order_texts(orders: SparseRows) -> list[str]:
    opens, tied = orders.opens_block(), orders.block_sizes() > 1
    before, after = np.where(tied & opens, "{", ""), np.where(tied & np.roll(opens, -1), "}", "")
    marks = [
        f"{a}{j + 1}{b}"
        for a, j, b in zip(before.tolist(), orders.items.tolist(), after.tolist(), strict=True)
    ]
    return [",".join(marks[start:stop]) for start, stop in pairwise(orders.indptr)]
