"""Which items are linked by a chain of comparisons."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rankmix.data.measures.unranked import unranked_items
from rankmix.data.sparse import SparseRows
from rankmix.data.text import some_names

if TYPE_CHECKING:
    from jaxtyping import Int


def _linked_groups(rows: SparseRows) -> Int[np.ndarray, " items"]:
    """A number for each item, which those share that a chain of "subset" rows joins."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    first_in_row = rows.items[np.repeat(rows.indptr[:-1], rows.lengths)]
    links = sparse.coo_array((np.ones(len(rows.items)), (first_in_row, rows.items)), (rows.n_items,) * 2)
    return connected_components(links, directed=False)[1]


def unlinked_notes(rows: SparseRows, items: Sequence[str]) -> list[str]:
    """The warning for a method that puts all the items in one order, if they fall into unlinked sets."""
    groups = _linked_groups(rows)
    apart = (groups != np.bincount(groups).argmax()) & ~unranked_items(rows)
    if not apart.any():
        return []
    return [
        f"The data say nothing of the places of some items among the others: no chain of comparisons links "
        f"{some_names(items, apart)} with those."
    ]
