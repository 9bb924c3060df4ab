import jax
import numpy as np
import pytest

from rankmix.kernels.inversions import from_skips, smaller_before
from tests import enumeration as plain


@pytest.mark.parametrize("m", [2, 3, 4, 5, 6, 33])
def test_counts_and_skips_follow_their_definitions(m):
    every = np.array(plain.outcomes(m)) - 1 if m < 7 else np.random.default_rng(0).random((50, m)).argsort(1)
    smaller = [[sum(row[:j] < row[j]) for j in range(m)] for row in every]
    skips = np.array([[sum(row[j:] < row[j]) for j in range(m)] for row in every])
    np.testing.assert_array_equal(jax.jit(jax.vmap(smaller_before))(every), smaller)
    np.testing.assert_array_equal(jax.jit(jax.vmap(from_skips))(skips), every)
