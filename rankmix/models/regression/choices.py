"""Rows with their own worths as subsets of their offers, for the families that choose among those."""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from rankmix.data.sparse import SparseRows
from rankmix.models.comparisons.family import UNPLACED
from rankmix.models.family import Family
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.offers import chooses_among_offers, offer_rows
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.rows import Rows

WIDEST_SPAN = 200.0  # of a row's log worths; the cube of a smaller ratio of worths would underflow


def choice_rows(rows: DesignedRows) -> Rows:
    """Subsets of the kinds of offer, for rows without gaps."""
    kinds = rows.kinds_offered
    ranks = kinds.ranks
    if not rows.draws:  # the items passed over are in an unknown order, and so tie for last
        ranks = np.where(ranks == UNPLACED, np.repeat(rows.sparse.lengths + 1, kinds.lengths), ranks)
    lists = SparseRows(kinds.indptr, kinds.items, ranks.astype(np.int32), kinds.n_items)
    return Rows(lists, subset=True, draws=rows.draws)


def lists_offers(plain: Family, rows: DesignedRows) -> bool:
    """Whether all the rows are scored as such subsets."""
    if not chooses_among_offers(plain) or rows.kinds.gapped or (rows.is_shared and not rows.subset):
        return False
    return (rows.kinds_offered.lengths == 2).all() or bool(
        cheapest_route(plain, offer_rows(choice_rows(rows)))
    )


def offer_design(rows: DesignedRows, n_values: int) -> sparse.csr_array:
    """From the flat values to the offers' log worths, and then the plain family's other values."""
    others = sparse.eye_array(n_values - rows.matrix.shape[1])
    return sparse.csr_array(sparse.block_diag([rows.matrix[rows.kinds_offered.items], others], format="csr"))


def levelled(
    offers: Rows, values: Float[np.ndarray, " offers+others"]
) -> Float[np.ndarray, " offers+others"]:
    """With the best log worth of each row at 0, which changes no probability."""
    lists = offers.sparse
    log_worths, others = np.split(values, [offers.m])
    best = np.maximum.reduceat(log_worths, lists.indptr[:-1])
    return np.append(np.maximum(log_worths - np.repeat(best, lists.lengths), -WIDEST_SPAN), others)
