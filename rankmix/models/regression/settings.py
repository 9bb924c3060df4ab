"""Each row's own log worths of all its items, which imputing and simulating need.

Rows whose offers all have the same covariates share a *setting*, and so their worths.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.models.regression.matrix.covariates import check_offers, every_item
from rankmix.models.regression.matrix.design import Design


class Settings(NamedTuple):
    of_row: Int[np.ndarray, " rows"]
    kinds: Int[np.ndarray, "settings items"]  # lines of the matrix; -1 where an item is not on offer
    matrix: sparse.csr_array

    @classmethod
    def of(cls, design: Design, data: Rankings, is_offered: Bool[np.ndarray, "rows _items"]) -> "Settings":
        """Only the offers that the mask allows need covariates."""
        n_rows, m = len(data), data.n_items
        if not is_offered.any():
            return cls(np.zeros(n_rows, int), np.full((1, m), -1), sparse.csr_array((0, design.n_values)))
        if not design.variables_in(data).vary_by_row:
            offers = design.offers(every_item(1, m), data)
            return cls(np.zeros(n_rows, int), offers.kind[None], design.matrix(offers))
        check_offers(n_rows, m)
        is_offered = np.broadcast_to(is_offered, (n_rows, m))
        items = np.nonzero(is_offered)[1].astype(np.int32)
        lists = SparseRows(np.append(0, np.cumsum(is_offered.sum(1))), items, np.ones_like(items), m)
        offers = design.offers(lists, data)
        first, of_row = offers.lists_of_kinds.distinct()
        kinds = np.full((n_rows, m), -1, np.int32)
        kinds[is_offered] = offers.kind
        return cls(of_row, kinds[first], design.matrix(offers))

    def log_worths(
        self, values: Float[np.ndarray, "components values"], chosen: np.ndarray | slice = slice(None)
    ) -> Float[np.ndarray, "components settings items"]:
        """With the best of each setting at 0, and minus infinity for an item that is not on offer."""
        kinds = self.kinds[chosen]
        is_offered = kinds >= 0
        log_worths = np.full((len(values), *kinds.shape), -np.inf)
        log_worths[:, is_offered] = (self.matrix[kinds[is_offered]] @ values[:, : self.matrix.shape[1]].T).T
        best = log_worths.max(-1, keepdims=True)
        return log_worths - np.where(np.isfinite(best), best, 0)
