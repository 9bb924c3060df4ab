import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankmix.data.measures.pairs import pair_counts
from rankmix.kernels.medians.kemeny import kemeny_median
from rankmix.kernels.medians.pair_costs import descend, kemeny_costs
from rankmix.kernels.medians.program import by_programme
from rankmix.kernels.medians.subsets import by_recursion, by_table
from tests import plain_distances as plain

SOLVERS = {
    "table": by_table,
    "recursion": by_recursion,
    "programme": lambda costs, wanted: by_programme(costs, wanted, np.inf),
}


def counted(data, scale=1.0):
    return pair_counts(data.internal_rows, data.counts * scale, data.partial)


@pytest.mark.parametrize("solver", SOLVERS)
@given(data=plain.small_rankings(), ties=st.booleans(), scale=st.sampled_from([1.0, 0.37, 1e-7]))
def test_each_solver_lists_the_optima_of_enumeration(solver, data, ties, scale):
    candidates = plain.every_ranking(data.n_items, ties)
    expected = plain.minimisers(candidates, data.counts @ plain.distances(data, candidates))
    found = SOLVERS[solver](kemeny_costs(*counted(data, scale), ties), 12)
    listed = set(map(tuple, found.solutions))
    assert listed <= expected
    assert len(listed) == len(found.solutions) == min(12, len(expected))
    assert found.complete == (len(expected) <= 12)
    assert found.gap == 0


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("m", "ties"), [(6, True), (7, False)])
def test_splitting_keeps_every_optimum(seed, m, ties):
    data = plain.random_rankings(seed, 2 + seed % 4, m, "top", ties=seed % 3 > 0, hidden=0.15)
    candidates = plain.every_ranking(m, ties)
    totals = data.counts @ plain.distances(data, candidates)
    every = kemeny_median(*counted(data), ties=ties, max_solutions=5000)
    assert set(map(tuple, every.solutions)) == plain.minimisers(candidates, totals)
    assert every.complete and every.optimal
    for cap in (1, 2):
        some = kemeny_median(*counted(data), ties=ties, max_solutions=cap)
        assert some.distance == some.bound == totals.min() == totals[candidates.index(tuple(some.ranks))]
        assert len(some.solutions) == min(cap, len(every.solutions))
        assert not some.complete or len(every.solutions) <= cap


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("m", "ties"), [(11, True), (14, False)])
def test_the_programme_agrees_with_the_recursion_on_cyclic_majorities(seed, m, ties):
    rng = np.random.default_rng(seed)
    ahead = np.triu(rng.random((m, m)) < 0.5, 1) * 1.0
    ahead += np.triu(1 - ahead, 1).T
    tied = np.triu(rng.random((m, m)) < 0.3, 1) * 1.0
    costs = kemeny_costs(ahead * (rng.uniform(1, 1.2, (m, m)) if seed % 2 else 1), tied + tied.T, ties)
    exact, programme = by_recursion(costs, 6), by_programme(costs, 6, np.inf)
    assert [costs.total(r) for r in programme.solutions] == pytest.approx(
        [costs.total(r) for r in exact.solutions]
    )
    assert programme.complete == exact.complete


@given(data=plain.small_rankings(), ties=st.booleans())
def test_descent_ends_where_no_single_move_helps(data, ties):
    m = data.n_items
    ranks = descend(kemeny_costs(*counted(data), ties), np.arange(m, 0, -1))
    candidates = plain.every_ranking(m, ties)
    totals = data.counts @ plain.distances(data, candidates)

    def others(ranks, item):
        rest = np.delete(ranks, item)
        return np.sign(rest[:, None] - rest).tobytes()

    for item in range(m):
        near = [others(c, item) == others(ranks, item) for c in candidates]
        assert totals[near].min() == totals[candidates.index(tuple(ranks))]


def test_a_search_that_is_cut_short_brackets_the_median():
    counts = counted(plain.random_rankings(0, 7, 22, "top", hidden=0))
    exact, cut = kemeny_median(*counts, ties=True), kemeny_median(*counts, ties=True, time_limit=1e-9)
    assert exact.optimal and not cut.optimal and not cut.complete
    assert cut.bound <= exact.distance <= cut.distance
    assert cut.bound < cut.distance


def test_a_limit_on_rounds_keeps_the_bound_true():
    ahead = np.random.default_rng(0).random((24, 24)) * (1 - np.eye(24))
    best, early = (kemeny_median(ahead, 0 * ahead, ties=False, max_rounds=n) for n in (np.inf, 1))
    assert best.optimal and not early.optimal
    assert early.bound < best.distance <= early.distance + 1e-9
