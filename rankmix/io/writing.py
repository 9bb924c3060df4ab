"""Write rankings as CSV and PrefLib."""

from __future__ import annotations

import io
import warnings
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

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
from rankmix.io.notation.headings import WRITTEN_COUNT, WRITTEN_JUDGE, WRITTEN_KIND, WRITTEN_WEIGHT
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options
from rankmix.io.written_items import first_sides, item_columns
from rankmix.io.written_layouts import LAYOUTS

if TYPE_CHECKING:
    from jaxtyping import Int


_OWN_LAYOUTS = ("pairs", "choices")
_MAX_DENSE_CELLS = 100_000_000  # A larger table of comparisons would be nearly all blanks.


def write_table(data: PlainRankings, path: FilePath, layout: str) -> None:
    """Write CSV. It is read back first, to warn of the options that it will need."""
    check_choice("layout", layout, LAYOUTS)
    if layout == "ranks" and data.kind != "rankings" and len(data.rows) * len(data.items) > _MAX_DENSE_CELLS:
        layout = data.kind
        warn(f'a column per item would be too large, so {path} is written with layout="{layout}"')
    laid = LAYOUTS[layout](data)
    table, sources = laid.table, laid.sources
    of_items = item_columns(data, laid, layout)
    columns = list(table.columns)
    states_kind = bool(of_items) or _needs_kind(data, layout)
    if states_kind:
        table[WRITTEN_KIND] = data.partial if data.kind == "rankings" else data.kind
    covariates = pd.DataFrame() if data.covariates is None else data.covariates.iloc[sources]
    count_name: str | bool = False
    if states_kind and ("count" in table.columns or "count" in covariates.columns):
        count_name = WRITTEN_COUNT
    elif (data.counts != 1).any():
        count_name = _unused("count", table)
    if count_name:
        table[count_name] = data.counts[sources]
    if data.judges is not None:
        table[WRITTEN_JUDGE] = data.judges[sources]
    if data.sample_weight is not None:
        table[WRITTEN_WEIGHT] = data.sample_weight[sources]
    for name, values in (first_sides(data, laid) | of_items).items():
        table[name] = values
    for name, column in covariates.items():
        table[_unused(str(name), table)] = column.reset_index(drop=True)
    text = csv_text(table)

    partial = "subset" if layout in _OWN_LAYOUTS else data.partial
    if not _reads_back(text, data, Options(partial=partial)):
        explicit = Options(
            partial=partial, items=data.items, layout=layout, columns=columns, counts=count_name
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


def _needs_kind(data: PlainRankings, layout: str) -> bool:
    """Whether the file must say what it holds. That also keeps a covariate from passing for a judge."""
    if data.judges is not None or data.sample_weight is not None:
        return True
    if layout in _OWN_LAYOUTS:
        return data.covariates is not None or layout != data.kind
    return data.kind != "rankings"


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
    same_judges = np.array_equal(again.numbered_judges().of_row, data.numbered_judges().of_row)
    return rows.equals(data.rows) and np.array_equal(again.counts, data.counts) and same_judges


def _reading_of(text: str, options: Options) -> Reading:
    """The stages of `rankmix.read`, short of the last one, which makes Rankings."""
    parsed = parse(decode(io.StringIO(text), options), options)
    if isinstance(parsed, Reading):
        return parsed
    (reading,) = read_choice(choose(find_candidates(parsed, options), only_question)).values()
    return reading


def write_preflib(data: PlainRankings, path: FilePath) -> None:
    _check_fits_preflib(data)
    if data.numbered_judges().give_several_rows:
        warn("PrefLib holds no judges, so each row is written as a voter of its own; CSV keeps them")
    if data.kind != "rankings" and data.rows.tied.any():
        meaning = "a draw" if data.kind == "pairs" else "an unknown order"
        warn(f"PrefLib does not say that these are {data.kind}, in which a tie is {meaning}; CSV does")
    data = data._replace(judges=None)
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
    if data.sample_weight is not None and np.ptp(data.sample_weight) > 0:
        raise DataError(
            "PrefLib cannot hold sample_weight, without which the results would differ; write CSV"
        )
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
