"""Rankings as signs of pairs, in NumPy or JAX. The pairs a < b come in the order of `numpy.triu_indices`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # so that `data` may use this module without waiting for jaxtyping
    from jaxtyping import Int8, Real

# The array type is `Any` because each function returns the kind of array that it is given.


def signs_of(ranks: Real[Any, "*batch items"]) -> Int8[Any, "*batch pairs"]:
    """From complete ranks to bytes: 1 if a is ahead, -1 if b is, 0 if tied."""
    first, second = np.triu_indices(ranks.shape[-1], 1)
    rank_of_a = ranks[..., first]
    rank_of_b = ranks[..., second]
    return (rank_of_a < rank_of_b).astype("int8") - (rank_of_a > rank_of_b).astype("int8")


def pair_matrix(values: Real[Any, " pairs"], m: int) -> Real[Any, "items items"]:
    """The antisymmetric matrix whose upper triangle is the values."""
    index = np.zeros((m, m), np.int32)
    index[np.triu_indices(m, 1)] = np.arange(len(values))
    above_diagonal = np.sign(np.arange(m) - np.arange(m)[:, None]).astype(np.int8)
    return values[index + index.T] * above_diagonal
