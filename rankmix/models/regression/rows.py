"""Rows that carry their part of the model matrix."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse as scipy_sparse

from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.models.likelihoods.base import Route
from rankmix.models.regression.matrix.covariates import every_item, with_unlisted
from rankmix.models.regression.matrix.design import Design
from rankmix.models.rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignedRows(Rows):
    """`kinds_offered` has each row's offers, as lines of `matrix`: the listed first, as in `sparse`.

    Where an item has the same covariates in every row, the kinds are the items, and it is `sparse` itself.
    """

    kinds_offered: SparseRows
    matrix: scipy_sparse.csr_array  # (kinds, values)
    is_shared: bool
    routes: dict[str, Route | None] = field(default_factory=dict, init=False)  # many callers ask for one

    @classmethod
    def of(cls, rows: Rows, data: Rankings, design: Design, bears_on_all: bool) -> "DesignedRows":
        lists = rows.sparse
        is_shared = not design.variables_in(data).vary_by_row if len(lists.items) else True
        if not len(lists.items):  # a question that nobody answered needs no covariates
            kinds, matrix = lists, scipy_sparse.csr_array((rows.m, design.n_values))
        elif is_shared:
            offers = design.offers(every_item(1, rows.m) if bears_on_all else lists, data)
            onto_items = scipy_sparse.eye_array(rows.m, format="csc")[:, offers.item_of_kind]
            kinds, matrix = lists, scipy_sparse.csr_array(onto_items @ design.matrix(offers))
        else:
            offers = design.offers(with_unlisted(lists) if bears_on_all else lists, data)
            kinds, matrix = offers.lists_of_kinds, design.matrix(offers)
        return cls(
            lists, rows.subset, draws=rows.draws, kinds_offered=kinds, matrix=matrix, is_shared=is_shared
        )

    def __getstate__(self) -> dict:
        """Routes hold functions, which no other process can take."""
        return {**vars(self), "routes": {}}

    @property
    def plain(self) -> Rows:
        return Rows(self.sparse, self.subset, draws=self.draws)

    def take(self, index: np.ndarray) -> "DesignedRows":
        lists = self.sparse.take(index)
        return replace(
            self, sparse=lists, kinds_offered=lists if self.is_shared else self.kinds_offered.take(index)
        )

    def with_blank(self) -> "DesignedRows":
        return replace(self, sparse=self.sparse.with_blank(), kinds_offered=self.kinds_offered.with_blank())

    @property
    def content(self) -> SparseRows:
        return self.kinds_offered
