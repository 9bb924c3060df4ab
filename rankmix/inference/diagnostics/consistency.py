"""How much the rows of one judge agree with each other, beyond what all judges share.

A row gives each item that it lists a score s: its places above the middle of the row, less the item's mean
of that over all rows. With w a judge's weight,

    consistency = the sum over judges of w (the sum over pairs of their rows r, r' and items of s[r] s[r'])

Groups that a model has missed raise it, even where they cancel out in every total.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.measures.positions import entry_midranks
from rankmix.data.sparse import SparseRows


def consistency(
    rows: SparseRows, partial: str, person: Int[np.ndarray, " rows"], weights: Float[np.ndarray, " rows"]
) -> float:
    row_of_entry = rows.row_of_entry()
    n_places = rows.lengths[row_of_entry] if partial == "subset" else rows.n_items
    leads = (n_places + 1) / 2 - entry_midranks(rows)

    entry_weights = weights[row_of_entry]
    totals = np.bincount(rows.items, entry_weights * leads)
    scores = leads - totals[rows.items] / np.bincount(rows.items, entry_weights)[rows.items]

    # The square of a sum, less the sum of the squares, is twice the sum over pairs.
    scaled = np.sqrt(entry_weights) * scores
    by_person = sparse.csr_array((scaled, (person[row_of_entry], rows.items)))
    return float((by_person.data**2).sum() - (scaled**2).sum()) / 2
