"""Matrices over all of a mixture's parameters: where each one stands, and sums that spare the memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import sparse

from rankmix.inference.mixture.parameters import Mixtures

Matrix: TypeAlias = np.ndarray | sparse.csr_array

_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class Layout:
    """The parameters in a line: for each component its log weight and slopes, then each question's values."""

    n_components: int
    n_logits: int  # of one component; 0 if it is the only one
    n_values: tuple[int, ...]

    @classmethod
    def of(cls, mixture: Mixtures) -> "Layout":
        n_components = mixture.log_weights.shape[-1]
        n_slopes = 0 if mixture.slopes is None else mixture.slopes.shape[-1]
        n_logits = 1 + n_slopes if n_components > 1 else 0
        return cls(n_components, n_logits, tuple(values.shape[-1] for values in mixture.values))

    @property
    def width(self) -> int:
        return self.n_logits + sum(self.n_values)

    @property
    def size(self) -> int:
        return self.n_components * self.width

    def block(self, component: int) -> slice:
        return slice(component * self.width, (component + 1) * self.width)

    def logits(self, component: int) -> slice:
        return slice(component * self.width, component * self.width + self.n_logits)

    def values(self, component: int, question: int) -> slice:
        first = component * self.width + self.n_logits + sum(self.n_values[:question])
        return slice(first, first + self.n_values[question])

    def placed(self, matrix: Matrix, where: slice) -> sparse.csr_array:
        """A matrix with a column for each parameter, from one with the columns of some."""
        own = sparse.csr_array(matrix)
        return sparse.csr_array((own.data, own.indices + where.start, own.indptr), (own.shape[0], self.size))

    def on_logits(self, matrix: np.ndarray) -> sparse.csr_array:
        """The same, from the columns of every component's log weight and slopes."""
        parts = np.split(matrix, self.n_components, axis=1)
        return sum(self.placed(part, self.logits(c)) for c, part in enumerate(parts))


def row_chunks(n_rows: int, n_columns: int) -> list[slice]:
    """Of a matrix so large that whole copies of it would fill the memory."""
    size = max(_CHUNK_CELLS // max(n_columns, 1), 1)
    return [slice(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]


def scaled(factors: Float[np.ndarray, " rows"], matrix: Matrix) -> Matrix:
    return sparse.diags_array(factors) @ matrix


def add_products(target: np.ndarray, left: Matrix, weights: Any, right: Matrix) -> None:
    """Add left' diag(weights) right, in parts, since even a sparse product can be nearly full."""
    weighted = scaled(weights, left).T
    weighted = weighted if isinstance(weighted, np.ndarray) else weighted.tocsr()
    for rows in row_chunks(*target.shape):
        part = weighted[rows] @ right
        target[rows] += part if isinstance(part, np.ndarray) else part.toarray()


def beside(parts: Sequence[Matrix]) -> Matrix:
    """Sparse only if some part has cells that are."""
    if any(sparse.issparse(part) and part.size for part in parts):
        return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.hstack([part.toarray() if isinstance(part, sparse.csr_array) else part for part in parts])


def add_to(target: np.ndarray, addition: Matrix) -> None:
    """In place, and without a dense copy of a sparse addition."""
    if isinstance(addition, np.ndarray):
        target += addition
        return
    cells = addition.tocoo()
    np.add.at(target, (cells.row, cells.col), cells.data)
