"""Equal rows merged into one weighted row, for methods whose result must not depend on repetition."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data.errors import DataError
from rankmix.data.judges import check_some_weight
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Float, Int


class MergedRows(NamedTuple):
    rows: SparseRows  # in an order that depends on their content alone
    weights: Float[np.ndarray, " distinct"]  # counts times survey weights, all positive
    partial: str
    places: Int[np.ndarray, " rows"]  # each input row's place in `rows`, or -1 where no judge ranks anything
    kind: str = "rankings"


def merge_rows(data: Rankings, k: int = 1) -> MergedRows:
    """The distinct rows that rank something and have a judge. There must be enough for k clusters."""
    check_some_weight(data.sample_weight)
    first, inverse = data.internal_rows.distinct()
    weights = np.bincount(inverse, data.internal_weights) * (data.internal_rows.lengths[first] > 0)
    kept = weights > 0
    if not kept.any():
        raise DataError("no judge ranks anything")
    if k > kept.sum():
        raise ValueError(f"k = {k} is more than the {kept.sum()} distinct rankings in the data")
    places = np.where(kept, np.cumsum(kept) - 1, -1)[inverse]
    return MergedRows(data.internal_rows.take(first[kept]), weights[kept], data.partial, places, data.kind)
