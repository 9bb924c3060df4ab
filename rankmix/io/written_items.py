"""Item covariates as further columns of the table that `to_csv` writes."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankmix.data.errors import warn
from rankmix.data.item_covariates import FIRST, ItemCovariates
from rankmix.data.plain import PlainRankings
from rankmix.io.notation import cells
from rankmix.io.notation.headings import COUNT, QUESTION, WRITTEN_FIRST, WRITTEN_ITEM, WRITTEN_SIDES
from rankmix.io.values.account import listed
from rankmix.io.written_layouts import Laid

if TYPE_CHECKING:
    from jaxtyping import Int


def first_sides(data: PlainRankings, laid: Laid) -> dict[str, np.ndarray]:
    """Any layout can name the first side of each pair."""
    known = data.item_covariates
    if known is None or known.first_item is None or data.kind != "pairs":
        return {}
    return {WRITTEN_FIRST: np.array(data.items, object)[known.first_item[laid.sources]]}


def item_columns(data: PlainRankings, laid: Laid, layout: str) -> dict[str, pd.Series]:
    """The other item covariates, by heading. A warning names whatever the layout cannot hold."""
    known = data.item_covariates
    if known is None:
        return {}
    names = [name for name in known.columns if name != FIRST or known.first_item is None]
    if not names:
        return {}
    if laid.items is None:
        other = "long" if data.kind == "rankings" else data.kind
        lost = f'the layout "{layout}" cannot hold the item covariates {listed(names)}'
        warn(f'{lost}; layout="{other}" keeps them')
        return {}
    described = () if known.item_table is None else known.item_table.index.difference(list(data.items))
    if len(described):
        warn(f"the covariates of items that the data lack are not written: {listed(described)}")
    if layout == "pairs":
        by_side = [_values(known, laid.sources, items, names) for items in laid.items.T]
        return {
            f"{side}_{name}": values[name]
            for name in names
            for side, values in zip(WRITTEN_SIDES, by_side, strict=True)
        }
    values = _values(known, laid.sources, laid.items, names)
    return {_heading(name, values[name], laid.sources, laid.table.columns): values[name] for name in names}


def _values(
    known: ItemCovariates, rows: Int[np.ndarray, " n"], items: Int[np.ndarray, " n"], names: list[str]
) -> pd.DataFrame:
    """Blank where a line names no item."""
    named = np.flatnonzero(items >= 0)
    return known.lookup(rows[named], items[named], names).set_axis(named).reindex(range(len(items)))


def _heading(name: str, column: pd.Series, sources: Int[np.ndarray, " n"], taken: Collection[str]) -> str:
    """The plain name, unless the reader would give such a column another part, or take it for the judges'."""
    varies = (column.astype(str).groupby(sources).nunique(dropna=False) > 1).any()
    has_part = name in taken or any(kind.fullmatch(cells.words(name)) for kind in (COUNT, QUESTION))
    return name if varies and not has_part else WRITTEN_ITEM + name
