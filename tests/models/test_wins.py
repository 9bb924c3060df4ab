from itertools import permutations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import rankmix as rm
from rankmix.models import wins
from rankmix.models.rows import Rows
from tests import enumeration as plain

M = 5
RANKINGS = np.array(list(permutations(range(1, M + 1))))


def chains(edges):
    reach = np.asarray(edges, bool)
    for _ in range(M):
        reach = reach | (reach.astype(int) @ reach > 0)
    return reach


@settings(max_examples=100)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 5), partial=st.sampled_from(["top", "subset"]))
def test_the_graph_has_the_chains_of_the_pairs_that_every_completion_agrees_on(seed, n, partial):
    rng = np.random.default_rng(seed)
    ranks = rng.random((n, M)).argsort(1) + 1
    kept = ranks <= rng.integers(1, M + 1, (n, 1)) if seed % 2 else rng.random((n, M)) < 0.6
    kept[0] |= ranks[0] <= 2
    data = rm.Rankings(ranks * kept, partial=partial)
    beats = np.zeros((M, M), bool)
    for row in data.ranks:
        completions = RANKINGS[[plain.agrees(one, row, partial) for one in RANKINGS]]
        always = (completions[:, :, None] < completions[:, None, :]).all(0)
        beats |= always
    graph = wins.beats(Rows(data.internal_rows, partial == "subset")).toarray()
    np.testing.assert_array_equal(chains(graph), chains(beats))


def test_short_lists_of_many_items_need_few_edges():
    rng, m = np.random.default_rng(0), 5000
    data = rm.Rankings.from_orderings(
        [rng.choice(m, 5, replace=False).tolist() for _ in range(2000)], items=range(m), partial="top"
    )
    assert wins.beats(Rows(data.internal_rows)).nnz < 20 * m
