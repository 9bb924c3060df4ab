import numpy as np
from hypothesis import given

from rankmix.data.measures.settled import settled_distances, settled_pairs
from tests import plain_distances as plain


@given(plain.small_rankings())
def test_distances_count_the_pairs_that_every_completion_agrees_on(data):
    centers = np.array(plain.every_ranking(data.n_items, True)[::2])
    assert (
        settled_distances(data.internal_rows, data.partial, centers) == plain.distances(data, centers)
    ).all()
    pairs = [len(plain.verdicts(tuple(row), data.partial)) for row in data.ranks.tolist()]
    assert settled_pairs(data.internal_rows, data.partial).tolist() == pairs
