"""Which items are linked by a chain of comparisons."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Int


def linked_groups(rows: SparseRows) -> Int[np.ndarray, " items"]:
    """A number for each item, which those share that a chain of "subset" rows joins."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    first_in_row = rows.items[np.repeat(rows.indptr[:-1], rows.lengths)]
    links = sparse.coo_array((np.ones(len(rows.items)), (first_in_row, rows.items)), (rows.n_items,) * 2)
    return connected_components(links, directed=False)[1]
