"""Write rankings as CSV and PrefLib."""

from __future__ import annotations

import io
import warnings
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError, check_choice, warn
from rankmix.data.paths import FilePath
from rankmix.data.plain import PlainRankings
from rankmix.data.sparse import SparseRows
from rankmix.io.candidates.search import find_candidates
from rankmix.io.choice import choose, only_question
from rankmix.io.csv_output import csv_text, write_csv_text
from rankmix.io.decoding import decode
from rankmix.io.files import write_text
from rankmix.io.formats.parsing import parse
from rankmix.io.formats.preflib import PARTIAL_SENTENCES, PREFLIB_TYPES
from rankmix.io.layouts.answers import read_choice
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options

if TYPE_CHECKING:
    from jaxtyping import Int


class _Laid(NamedTuple):
    """Rankings in one layout."""

    table: pd.DataFrame
    sources: Int[np.ndarray, " table_rows"]  # The row of the rankings that each row of the table is from.


def write_table(data: PlainRankings, path: FilePath, layout: str) -> None:
    """Write CSV. It is read back first, to warn of the options that it will need."""
    check_choice("layout", layout, _LAYOUTS)
    table, sources = _LAYOUTS[layout](data)
    columns = list(table.columns)
    count_name: str | bool = False
    if (data.counts != 1).any():
        count_name = _unused("count", table)
        table[count_name] = data.counts[sources]
    if data.covariates is not None:
        for name, column in data.covariates.iloc[sources].items():
            table[_unused(str(name), table)] = column.reset_index(drop=True)
    text = csv_text(table)

    if not _reads_back(text, data, Options(partial=data.partial)):
        explicit = Options(
            partial=data.partial, items=data.items, layout=layout, columns=columns, counts=count_name
        )
        if layout != "ranks" and not _reads_back(text, data, explicit):
            raise DataError(
                f'the item names would not read back from the layout {layout!r}; use layout="ranks"'
            )
        shown = "the item names" if layout == "ranks" else f"{columns} and items"
        warn(
            f'to read {path} back as it is, pass layout="{layout}", header=True, '
            f"counts={count_name!r}, columns={shown}"
        )
    write_csv_text(text, path)


def _unused(name: str, table: pd.DataFrame) -> str:
    while name in table.columns:
        name += "_"
    return name


def _reads_back(text: str, data: PlainRankings, options: Options) -> bool:
    """Whether the reader finds the same rows, though perhaps with the items in another order."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            again = _reading_of(text, options).as_plain(options.partial)
        except DataError:
            return False
    if set(again.items) != set(data.items):
        return False
    rows = again.rows
    if again.items != data.items:
        rows = rows.relabel(pd.Index(data.items).get_indexer(list(again.items)), len(data.items))
    return rows.equals(data.rows) and np.array_equal(again.counts, data.counts)


def _reading_of(text: str, options: Options) -> Reading:
    """The stages of `rankmix.read`, short of the last one, which makes Rankings."""
    parsed = parse(decode(io.StringIO(text), options), options)
    if isinstance(parsed, Reading):
        return parsed
    (reading,) = read_choice(choose(find_candidates(parsed, options), only_question)).values()
    return reading


def _ranks(data: PlainRankings) -> _Laid:
    table = data.to_frame()
    lengths = data.rows.lengths
    if (lengths < len(data.items)).any():
        # A row of nothing but blanks would pass for an empty line, so it keeps its zeros.
        table = table.astype("Int64").mask((table == 0).to_numpy() & (lengths > 0)[:, None])
    return _Laid(table, np.arange(len(data.rows)))


def _orderings(data: PlainRankings) -> _Laid:
    table = pd.DataFrame({"ordering": [text or "-" for text in data.orderings()]})
    return _Laid(table, np.arange(len(data.rows)))


def _long(data: PlainRankings) -> _Laid:
    """A judge who ranks nothing, and an item that nobody ranks, each get one row without a rank."""
    rows = data.rows
    idle_judges = np.flatnonzero(rows.lengths == 0)
    unseen_items = np.setdiff1d(np.arange(len(data.items)), rows.items)
    any_item = rows.items[0] if len(rows.items) else 0
    judges = np.concatenate([rows.row_of_entry(), idle_judges, np.zeros(len(unseen_items), int)])
    items = np.concatenate([rows.items, np.full(len(idle_judges), any_item), unseen_items])
    ranks = pd.Series(rows.ranks, dtype="Int64").reindex(range(len(judges)))
    table = pd.DataFrame({"judge": judges + 1, "item": np.array(data.items, object)[items], "rank": ranks})
    order = np.argsort(judges, kind="stable")
    return _Laid(table.iloc[order].reset_index(drop=True), judges[order])


_LAYOUTS = {"ranks": _ranks, "orderings": _orderings, "long": _long}


def write_preflib(data: PlainRankings, path: FilePath) -> None:
    _check_fits_preflib(data)
    orders, counts = _commonest_first(data)
    file = Path(path)
    if n_empty := int(data.counts.sum()) - data.n_judges:
        warn(f"PrefLib holds no empty ballots, so {n_empty:,} are left out of {file.name}")
    fields = {
        "FILE NAME": file.name,
        "TITLE": file.stem,
        "DESCRIPTION": PARTIAL_SENTENCES[data.partial] if orders.short.any() else "",
        "DATA TYPE": _preflib_type(orders, file.suffix.removeprefix(".").lower()),
        "MODIFICATION TYPE": "original",
        **dict.fromkeys(("RELATES TO", "RELATED FILES", "PUBLICATION DATE", "MODIFICATION DATE"), ""),
        "NUMBER ALTERNATIVES": len(data.items),
        "NUMBER VOTERS": data.n_judges,
        "NUMBER UNIQUE ORDERS": len(orders),
        **{f"ALTERNATIVE NAME {number}": item for number, item in enumerate(data.items, 1)},
    }
    lines = [f"# {key}: {value}" for key, value in fields.items()]
    lines += [f"{count}: {order}" for count, order in zip(counts, _order_texts(orders), strict=True)]
    write_text("\n".join(lines) + "\n", path)


def _check_fits_preflib(data: PlainRankings) -> None:
    if data.rows.gapped.any():
        cause = "PrefLib cannot hold a place that is left free; write CSV"
        raise DataError(cause, row=int(data.rows.gapped.argmax()) + 1)
    for item in data.items:
        if item != item.strip() or len(item.splitlines()) != 1:
            raise DataError(
                f"PrefLib cannot hold the name {item!r}, with its outer spaces or lines; write CSV"
            )


def _commonest_first(data: PlainRankings) -> tuple[SparseRows, Int[np.ndarray, " orders"]]:
    """The distinct rows that rank something and have a judge, and their counts."""
    first, inverse = data.rows.distinct()
    counts = np.bincount(inverse, data.counts).astype(np.int64)
    kept = np.flatnonzero((counts > 0) & (data.rows.lengths[first] > 0))
    if not len(kept):
        raise DataError("no judge ranks anything")
    kept = kept[np.lexsort((first[kept], -counts[kept]))]
    return data.rows.take(first[kept]), counts[kept]


def _preflib_type(orders: SparseRows, suffix: str) -> str:
    """The type that the suffix names, if it can hold these orders: strict or tied, complete or incomplete."""
    tied = orders.tied.any()
    incomplete = orders.short.any()
    if (
        suffix not in PREFLIB_TYPES
        or (tied and suffix.startswith("s"))
        or (incomplete and suffix.endswith("c"))
    ):
        needed = ("t" if tied else "s") + "o" + ("i" if incomplete else "c")
        raise ValueError(
            f"the name of a PrefLib file ends in its type, which for these rankings is .{needed}"
        )
    return suffix


def _order_texts(orders: SparseRows) -> list[str]:
    opens = orders.opens_block()
    tied = orders.block_sizes() > 1
    openings = np.where(tied & opens, "{", "").tolist()
    closings = np.where(tied & np.roll(opens, -1), "}", "").tolist()
    marks = [
        f"{opening}{item + 1}{closing}"
        for opening, item, closing in zip(openings, orders.items.tolist(), closings, strict=True)
    ]
    return [",".join(marks[start:stop]) for start, stop in pairwise(orders.indptr)]
