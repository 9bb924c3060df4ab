"""Rankings as signs of pairs, in NumPy or JAX. The pairs a < b come in the order of `numpy.triu_indices`."""

from typing import Any

import numpy as np


def signs_of(ranks: Any) -> Any:
    """From (..., items) complete ranks to (..., pairs) bytes: 1 if a is ahead, -1 if b is, 0 if tied."""
    first, second = np.triu_indices(ranks.shape[-1], 1)
    rank_of_a = ranks[..., first]
    rank_of_b = ranks[..., second]
    return (rank_of_a < rank_of_b).astype("int8") - (rank_of_a > rank_of_b).astype("int8")


def pair_matrix(values: Any, m: int) -> Any:
    """The antisymmetric (items, items) matrix whose upper triangle is the (pairs,) values."""
    index = np.zeros((m, m), np.int32)
    index[np.triu_indices(m, 1)] = np.arange(len(values))
    above_diagonal = np.sign(np.arange(m) - np.arange(m)[:, None]).astype(np.int8)
    return values[index + index.T] * above_diagonal
