"""Which columns of a model matrix X are combinations of earlier ones.

In Cholesky's factorisation X'X = LL', the square of L[j, j] is what is left of column j after regressing it
on those before. A column with nothing left is set aside, and the factorisation goes on without it.
"""

import numpy as np
from scipy import sparse

# The share of a column's sum of squares that must be left. Rounding in X'X leaves about 1e-13.
TOLERANCE = 1e-10
_NEGLIGIBLE = 1e-6  # A smaller coefficient of columns of length 1 is rounding.
_BLOCK = 256  # Columns taken together, so that most of the work is matrix products.


def dependent_columns(gram: np.ndarray | sparse.sparray) -> list[tuple[int, list[int]]]:
    """Each dependent column's index, with those of the earlier, independent columns that it combines.

    `gram` is X'X, dense or sparse. A column of zeros is a combination of none. Units do not matter.
    """
    from scipy.linalg import solve_triangular

    # The lower triangle of this copy becomes L, for columns scaled to length 1.
    lower = np.array(
        gram.toarray() if isinstance(gram, sparse.sparray | sparse.spmatrix) else gram, dtype=float
    )
    lengths = np.sqrt(np.maximum(np.diag(lower), 0))
    inverse_lengths = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    lower *= inverse_lengths
    lower *= inverse_lengths[:, None]

    dependent = []
    for start in range(0, len(lower), _BLOCK):
        stop = min(start + _BLOCK, len(lower))
        lower[start:, start:stop] -= lower[start:, :start] @ lower[start:stop, :start].T
        for j in range(start, stop):
            left = lower[j:, j] - lower[j:, start:j] @ lower[j, start:j]
            if left[0] > TOLERANCE:
                lower[j:, j] = left / np.sqrt(left[0])
            else:
                lower[j:, j] = 0
                dependent.append(j)
    if not dependent:
        return []

    # Row j of L is column j in an orthonormal basis of those before. L' turns that into their coefficients.
    coordinates = np.where(np.arange(len(lower)) < np.c_[dependent], lower[dependent], 0)
    lower[dependent] = 0
    lower[dependent, dependent] = 1
    coefficients = solve_triangular(lower, coordinates.T, lower=True, trans="T").T
    return [
        (column, np.flatnonzero(np.abs(row) > _NEGLIGIBLE).tolist())
        for column, row in zip(dependent, coefficients, strict=True)
    ]
