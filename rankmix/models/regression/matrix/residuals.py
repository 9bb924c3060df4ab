"""What the items' own effects leave of the other columns of a matrix of differences between offers.

With the items' columns first, D'D = [[L, B], [B', C]], where L is the Laplacian of the graph of comparisons.
The other columns regress on the items' with the slopes S = inverse(L) B, which leaves C - B'S. L may be large
and is sparse, so it is only ever solved with.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

LEFT_BY_ROUNDING = 1e-9  # the share of a column's sum of squares
_DENSE_ITEMS = 1500
_SOLVED_TO = 1e-9


class Residuals(NamedTuple):
    linked: Int[np.ndarray, " item_values"]  # a label that items share if a chain of comparisons joins them
    slopes: Float[np.ndarray, "item_values others"]
    before: Float[np.ndarray, "others others"]  # C
    after: Float[np.ndarray, "others others"]

    @classmethod
    def of(cls, differences: sparse.csr_array, n_item_values: int) -> "Residuals":
        gram = sparse.csr_array(differences.T @ differences)
        before = gram[n_item_values:, n_item_values:].toarray()
        slopes = np.zeros((n_item_values, len(before)))
        if not n_item_values:
            return cls(np.zeros(0, int), slopes, before, before)
        from scipy.sparse.csgraph import connected_components  # slow to import

        laplacian = gram[:n_item_values, :n_item_values]
        crossed = gram[:n_item_values, n_item_values:].toarray()
        linked = connected_components(laplacian, directed=False)[1]
        # One item of each linked group stays at 0, which makes the rest of L invertible.
        free = np.delete(np.arange(n_item_values), np.unique(linked, return_index=True)[1])
        if len(free) and len(before):
            slopes[free] = _solve(laplacian[free][:, free], crossed[free])
        explained = crossed.T @ slopes
        # In this form an error in S enters only as its square.
        return cls(linked, slopes, before, before - explained - explained.T + slopes.T @ (laplacian @ slopes))


def _solve(matrix: sparse.csr_array, sides: np.ndarray) -> np.ndarray:
    if len(sides) <= max(_DENSE_ITEMS, sides.shape[1] + 1):
        return np.linalg.solve(matrix.toarray(), sides)
    from scipy.sparse.linalg import cg

    by_diagonal = sparse.diags_array(1 / matrix.diagonal())
    return np.column_stack([cg(matrix, side, rtol=_SOLVED_TO, M=by_diagonal)[0] for side in sides.T])


def null_space(
    gram: Float[np.ndarray, "columns columns"], sizes: Float[np.ndarray, " columns"]
) -> Float[np.ndarray, "columns directions"]:
    """The directions in which a Gram matrix is 0, beside the columns' own sums of squares, `sizes`."""
    scale = np.where(sizes > 0, sizes, 1) ** -0.5
    eigenvalues, axes = np.linalg.eigh(scale[:, None] * gram * scale)
    return scale[:, None] * axes[:, eigenvalues < LEFT_BY_ROUNDING]
