from itertools import permutations

import numpy as np
import pytest

from rankmix.inference.mixture.labels import matching


@pytest.mark.parametrize("k", [1, 2, 4])
def test_the_matching_is_the_best_of_all_orders(k):
    rng = np.random.default_rng(0)
    for _ in range(50):
        reference, other = rng.gamma(0.3, size=(2, k, 6))
        overlaps = {order: np.sqrt(reference * other[list(order)]).sum() for order in permutations(range(k))}
        assert tuple(matching(reference, other, k)) == max(overlaps, key=overlaps.get)
