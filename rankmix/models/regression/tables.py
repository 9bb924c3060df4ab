"""A sparse model matrix in the form that compiled programs take.

The columns that are often filled are one dense table. Of the others, each line keeps a few pairs of a column
and its entry, so thousands of items cost no more than ten.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.kernels.axes import AnyArray

_OFTEN_FILLED = 0.25  # the share of the lines


class Table(NamedTuple):
    dense_columns: Int[AnyArray, " dense"]
    dense: Float[AnyArray, "lines dense"]
    columns: Int[AnyArray, "lines pairs"]
    entries: Float[AnyArray, "lines pairs"]  # 0 as padding

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Table":
        n_lines, n_columns = matrix.shape
        is_dense = np.bincount(matrix.indices, minlength=n_columns) > _OFTEN_FILLED * n_lines
        dense_columns, sparse_columns = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
        rest = matrix[:, sparse_columns]
        lengths = np.diff(rest.indptr)
        is_filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
        columns = np.zeros(is_filled.shape, np.int32)
        entries = np.zeros(is_filled.shape)
        columns[is_filled] = sparse_columns[rest.indices]
        entries[is_filled] = rest.data
        return cls(dense_columns, matrix[:, dense_columns].toarray(), columns, entries)

    @property
    def width(self) -> int:
        return self.dense.shape[1] + self.entries.shape[1]

    def take(self, lines: Int[Array, " taken"]) -> "Table":
        return Table(self.dense_columns, self.dense[lines], self.columns[lines], self.entries[lines])

    def times(self, values: Float[Array, " values"]) -> Float[Array, " lines"]:
        """X v. Values past the last column play no part."""
        picked = values.at[self.columns].get(mode="promise_in_bounds")
        # Python's sum, since XLA reduces a short axis several times more slowly than it adds.
        return sum((self.entries * picked).T, start=self.dense @ values[self.dense_columns])

    def transposed_times(self, weights: Float[Array, " lines"], size: int) -> Float[Array, " size"]:
        """X' w."""
        totals = jnp.zeros(size).at[self.dense_columns].set(weights @ self.dense)
        return totals.at[self.columns].add(weights[:, None] * self.entries, mode="promise_in_bounds")

    def squared(self) -> "Table":
        return self._replace(dense=self.dense**2, entries=self.entries**2)

    def crossed(
        self, weights: Float[Array, " lines"], other: "Table", size: int
    ) -> Float[Array, "size size"]:
        """X' diag(w) Y, for a table Y of as many lines and the same dense columns."""
        dense = self.dense_columns
        own_dense, own_entries = weights[:, None] * self.dense, weights[:, None] * self.entries

        def against_dense(columns: Array, entries: Array, table: Array) -> Float[Array, "size dense"]:
            products = entries[:, :, None] * table[:, None]
            return jnp.zeros((size, len(dense))).at[columns].add(products, mode="promise_in_bounds")

        cells = self.columns[:, :, None] * size + other.columns[:, None]
        products = own_entries[:, :, None] * other.entries[:, None]
        total = jnp.zeros(size * size).at[cells].add(products, mode="promise_in_bounds").reshape(size, size)
        below = against_dense(self.columns, own_entries, other.dense)
        beside = below if other is self else against_dense(other.columns, other.entries, own_dense)
        total = total.at[:, dense].add(below).at[dense].add(beside.T)
        return total.at[dense[:, None], dense].add(own_dense.T @ other.dense)
