"""The items that no judge ranks, about which no method can learn anything."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.sparse import SparseRows
from rankmix.data.text import some_names

if TYPE_CHECKING:
    from jaxtyping import Bool


def unranked_items(rows: SparseRows) -> Bool[np.ndarray, " items"]:
    return np.bincount(rows.items, minlength=rows.n_items) == 0


def unranked_notes(rows: SparseRows, subset: bool, items: Sequence[str]) -> list[str]:
    """The warning for a method that gives every item a place in a centre, if one is due."""
    unranked = unranked_items(rows)
    if unranked.sum() < (1 if subset else 2):  # under "top", a lone one takes the place that is left
        return []
    what = "places" if subset else "order"
    return [f"No judge ranks {some_names(items, unranked)}, so the data leave their {what} in a centre open."]
