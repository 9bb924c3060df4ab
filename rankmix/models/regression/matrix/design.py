"""A formula of log worths, learned from one table:

    log worth[row, item] = x[row, item] @ coefficients = the offer's row of `Design.matrix` @ flat values

up to a constant within each row. Nothing here is saved: a result learns it again from its data.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.formula import Formula, variables
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import some_names
from rankmix.models.regression.matrix.checks import faults, refuse_faults
from rankmix.models.regression.matrix.contrasts import Contrasts
from rankmix.models.regression.matrix.covariates import (
    ITEM,
    OPTION,
    Offers,
    Variables,
    every_item,
    item_table,
    numbers_among,
    with_unlisted,
)
from rankmix.models.regression.matrix.scaling import scaling_basis
from rankmix.models.regression.matrix.typical import described_items, typical_matrix

_SAMPLED_OFFERS = 100_000  # so many settle the scale, and usually show that no term is at fault
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Design:
    formula: Formula
    by_item: pd.DataFrame  # the fitted items, with those of their covariates by item that the formula uses
    contrasts: Contrasts
    basis: sparse.csr_array  # see `scaling.py`
    typical: sparse.csr_array  # (items, values); see `typical.py`
    is_undescribed: Bool[np.ndarray, " items"]  # never shown, and without covariates that the formula takes
    varies_by_row: bool

    @classmethod
    def learn(cls, text: str, data: Rankings, lists: SparseRows, bears_on_all: bool) -> "Design":
        """From the data's `lists`, as the plain family reads them."""
        used = Variables.of(variables(text, OPTION), data)
        by_item = item_table(data, used.by_item)
        judges = data.internal_judges
        is_answer = lists.lengths > 0
        counts = data.counts
        weights = data.internal_weights * is_answer
        n_answers = np.maximum(np.bincount(judges.of_row, is_answer), 1)
        shares = weights / n_answers[judges.of_row]
        if not weights.any():
            raise DataError("no judge ranks any item ahead of another")
        if bears_on_all and not used.vary_by_row:  # one row stands for all
            lists = every_item(1, data.n_items)
            counts, weights, shares = (part.sum(keepdims=True) for part in (counts, weights, shares))
        offers = Offers.of(with_unlisted(lists) if bears_on_all else lists, data, used, by_item)
        formula = _learned(text, offers, counts)
        contrasts, basis = _checked_scale(formula, offers, used, weights)

        items, is_undescribed = described_items(formula, offers, by_item)
        means = typical_matrix(formula, items, used.by_item, offers, shares)
        typical = _without_constants(_columns(means, np.arange(data.n_items), contrasts) @ basis)
        return cls(formula, by_item, contrasts, basis, typical, is_undescribed, used.vary_by_row)

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(self.by_item.index)

    @property
    def n_item_values(self) -> int:
        return self.contrasts.n_item_values

    @property
    def n_values(self) -> int:
        return self.basis.shape[1]

    @property
    def takes_new_items(self) -> bool:
        return ITEM not in self.formula.variables

    @cached_property
    def reporting(self) -> sparse.csr_array:
        """From the flat values to the coefficients that `contrasts.names` names."""
        # A column that never varies has no place in the basis. Its free value shows as it is.
        unused = sparse.diags_array(1.0 * (self.basis.diagonal() == 0))
        return sparse.csr_array(self.contrasts.matrix @ (self.basis[:-1] + unused))

    def names_of(self, chosen: Bool[np.ndarray, " values"]) -> str:
        """Some of the flat values, for a message."""
        names = [f"item[{item}]" for item in self.items[: self.n_item_values]]
        return some_names(names + [self.formula.columns[column] for column in self.contrasts.fitted], chosen)

    def variables_in(self, data: Rankings) -> Variables:
        return Variables.of(self.formula.variables, data, self.by_item)

    def offers(self, lists: SparseRows, data: Rankings) -> Offers:
        used = self.variables_in(data)
        return Offers.of(lists, data, used, item_table(data, used.by_item, self.by_item))

    def matrix(self, offers: Offers) -> sparse.csr_array:
        """The (kinds, values) model matrix on the scale of the flat values."""
        plain = offers.naming_rows(lambda: self.formula.matrix(offers.kinds), self.formula.matrix)
        items = numbers_among(self.items, tuple(offers.table[ITEM].cat.categories))[offers.item_of_kind]
        return _columns(plain, items, self.contrasts) @ self.basis

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for designs that mean the same by their flat values."""
        digest = hashlib.sha256(repr((self.formula.text, self.items, self.contrasts.names)).encode())
        for matrix in (self.basis, self.typical, self.contrasts.matrix):
            for part in (matrix.indptr, matrix.indices, matrix.data):
                digest.update(part.tobytes())
        return digest.digest()


def _learned(text: str, offers: Offers, counts: Int[np.ndarray, " rows"]) -> Formula:
    """An item that was never shown is a level too, through a line that counts for nothing."""
    m = offers.lists.n_items
    of_kinds = np.bincount(offers.kind, np.repeat(counts, offers.lists.lengths)).astype(np.int64)
    unshown = np.flatnonzero(np.bincount(offers.item_of_kind, minlength=m) == 0)
    table = offers.table.iloc[np.append(offers.example, np.zeros_like(unshown))].reset_index(drop=True)
    table[ITEM] = pd.Categorical.from_codes(np.append(offers.item_of_kind, unshown), dtype=table[ITEM].dtype)
    return offers.naming_rows(
        lambda: Formula.learn(text, table, OPTION, counts=np.pad(of_kinds, (0, len(unshown)))),
        lambda every, rows: Formula.learn(text, every, OPTION, rows),
    )


def _checked_scale(
    formula: Formula, offers: Offers, used: Variables, weights: Float[np.ndarray, " rows"]
) -> tuple[Contrasts, sparse.csr_array]:
    counted = np.flatnonzero(weights)
    step = len(offers.kind) // _SAMPLED_OFFERS + 1
    for chosen in (counted[::step], counted) if step > 1 else (counted,):
        lists = offers.lists.take(chosen)
        present, kind = np.unique(offers.lists_of_kinds.take(chosen).items, return_inverse=True)
        table = offers.table.iloc[offers.example[present]].reset_index(drop=True)
        plain = offers.naming_rows(lambda table=table: formula.matrix(table), formula.matrix)[kind]  # type: ignore[misc]
        offered = np.repeat(weights[chosen], lists.lengths) @ (plain != 0)
        contrasts = Contrasts.of(formula, used.of_judges, lists.n_items, offered)
        columns = _columns(plain, lists.items, contrasts)
        basis = scaling_basis(columns, contrasts.n_item_values, lists, weights[chosen])
        found = faults(columns @ basis, contrasts.n_item_values, lists)
        if not found:
            break
    refuse_faults(found, formula, contrasts.fitted.tolist())
    return contrasts, basis


def _columns(
    plain: sparse.csr_array, items: Int[np.ndarray, " lines"], contrasts: Contrasts
) -> sparse.csr_array:
    """The items' indicators, the formula's other columns that are fitted, and 1."""
    n_lines = len(items)
    parts = [plain[:, contrasts.fitted], sparse.csr_array(np.ones((n_lines, 1)))]
    if contrasts.n_item_values:
        parts.insert(0, sparse.eye_array(contrasts.n_item_values, format="csr")[items])
    return sparse.csr_array(sparse.hstack(parts, format="csr"))


def _without_constants(matrix: sparse.csr_array) -> sparse.csr_array:
    """What all the items share, or what centring has left of a mean, is no part of any item's worth."""
    spans = matrix.max(axis=0).toarray().ravel() - matrix.min(axis=0).toarray().ravel()
    return sparse.csr_array(matrix @ sparse.diags_array(1.0 * (spans > _ROUNDING)))
