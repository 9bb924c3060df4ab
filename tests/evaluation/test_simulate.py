from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare, rankdata

import rankmix as rm
from rankmix.evaluation import simulate
from tests import plain_distances as plain

POINTS = np.array([[0, 0], [3, 1], [1, 4], [5, 5]])


def assert_follows(rows, outcomes, weights):
    seen = Counter(map(tuple, rows.tolist()))
    assert set(seen) <= set(outcomes)
    expected = len(rows) * np.array(weights) / np.sum(weights)
    observed, rare = np.array([seen[outcome] for outcome in outcomes]), expected < 5
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    assert chisquare(observed, expected).pvalue > 1e-4


@pytest.mark.parametrize(("metric", "second"), [("kendall", [4, 1, 3, 2]), ("kemeny", [4, 1, 2, 2])])
def test_each_mallows_cluster_follows_its_own_law(metric, second):
    centers = pd.DataFrame([[2, 3, 1, 4], second], columns=list("abcd"))
    made = simulate.mallows_mixture(centers, theta=[0.5, 0.3], n=6001, weights=[2, 1], metric=metric)
    assert np.bincount(made.labels).tolist() == [4001, 2000]
    assert "4,001 around c > a > b > d" in made.summary()
    outcomes = plain.every_ranking(4, metric == "kemeny")
    for cluster, theta in enumerate([0.5, 0.3]):
        weights = np.exp(-theta * rm.distance(outcomes, made.centers[cluster], metric=metric))
        assert_follows(made.data.ranks[made.labels == cluster], outcomes, weights)


def test_the_two_question_design():
    made = simulate.two_question_isr(n=4000, incomplete=0.2)
    assert rm.Rankings(made.centers["second"], items=list("12345")).orderings()[0] == "3 > 4 > 1 > 5 > 2"
    for question, data in made.data.items():
        assert Counter((data.ranks == 0).sum(axis=1)) == {0: 2600, 2: 800, 3: 400, 4: 200}
        for cluster in (0, 1):
            assert (rm.consensus(data[made.labels == cluster]).ranks == made.centers[question][cluster]).all()


@pytest.mark.parametrize("ties", [False, True])
def test_unfolding_rows_follow_the_worths_of_their_centre(ties):
    made = simulate.unfolding_clusters(POINTS, k=2, n=8000, separation=(8, 10), ties=ties)
    assert (made.centers == rankdata(cdist(made.center_points, POINTS), axis=1)).all()
    assert 8 <= rm.distance(*made.centers, metric="kemeny") <= 10
    outcomes = plain.every_ranking(4, ties)
    for cluster, center in enumerate(made.centers):
        worth = np.array([12.0, 6, 2, 1])[center - 1]
        weights = (worth ** (4 - rankdata(outcomes, axis=1))).prod(axis=1)
        assert_follows(made.data.ranks[made.labels == cluster], outcomes, weights)


def test_a_centre_near_a_bisector_ties_its_items():
    made = simulate.unfolding_clusters([0, 2], k=12, n=12, separation=(0, 2), tie_width=1.5, ties=True)
    tied = made.centers[:, 0] == made.centers[:, 1]
    assert (tied == (abs(made.center_points[:, 0] - 1) <= 1.5)).all() and 0 < tied.sum() < 12


def test_a_separation_out_of_reach_is_reported():
    with pytest.warns(rm.RankmixWarning, match="no 4 centres"):
        simulate.unfolding_clusters(POINTS, k=4, n=8, separation=(10, 12), ties=True)


@pytest.mark.parametrize(("m", "length"), [(6, 3), (12, 10)])
def test_lists_are_uniform_subsets_in_the_order_of_their_centre(m, length):
    made = simulate.swapped_orders(n_items=m, k=2, n=3000, length=length)
    ranks = made.data.ranks
    expected = rankdata(np.where(ranks > 0, made.centers[made.labels], np.inf), axis=1) * (ranks > 0)
    assert (ranks == expected).all()
    subsets = list(combinations(range(m), length))
    assert_follows(np.nonzero(ranks)[1].reshape(-1, length), subsets, np.ones(len(subsets)))


def test_swaps_exchange_neighbours():
    made = simulate.swapped_orders(n_items=9, k=4, n=200, row_swaps=3, center_swaps=1)
    assert rm.distance(made.centers[1:], made.centers[0]).tolist() == [1, 1, 1]
    assert set(rm.distance(made.data.ranks, made.centers[made.labels])) == {1, 3}


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: simulate.swapped_orders(n_items=9, k=2, n=50, row_swaps=2, seed=seed),
        lambda seed: simulate.isr_mixture([[2, 3, 1, 5, 4]], pi=0.7, n=50, seed=seed),
        lambda seed: simulate.unfolding_clusters(POINTS, k=2, n=50, ties=True, seed=seed),
    ],
)
def test_the_seed_decides_the_data(make):
    assert make(1).data == make(1).data != make(2).data


def test_censoring_to_the_top_keeps_rows_counts_and_ties():
    data = rm.Rankings([[2, 3, 1, 4], [4, 2, 2, 1]], counts=[3, 1], covariates={"age": [20, 30]})
    top = simulate.censor(data, keep=2)
    assert top == rm.Rankings([[2, 0, 1, 0], [0, 2, 2, 1]], counts=[3, 1], partial="top")
    assert top.covariates.equals(data.covariates)


@pytest.mark.parametrize(
    ("kind", "outcomes"),
    [("gaps", [(2, 3, 0), (2, 0, 1), (0, 3, 1)]), ("subset", [(1, 2, 0), (2, 0, 1), (0, 2, 1)])],
)
def test_random_censoring_treats_each_judge_separately(kind, outcomes):
    data = rm.Rankings([[2, 3, 1], [0, 0, 0]], counts=[900, 1])
    hidden = simulate.censor(data, kind=kind, keep=2)
    assert hidden == simulate.censor(plain.repeated(data), kind=kind, keep=2)
    assert hidden.partial == {"gaps": "top", "subset": "subset"}[kind]
    assert_follows(hidden.ranks[:900], outcomes, [1, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.censor([[1, 2, 3]], keep=4), "from 0 to 3"),
        (lambda: simulate.censor([[1, 2, 0]], keep=1), "only complete"),
        (lambda: simulate.censor([[1, 1, 3]], kind="gaps", keep=1), "tied"),
        (lambda: simulate.mallows_mixture([[1, 2]], theta=-1, n=5), "theta"),
        (lambda: simulate.mallows_mixture([[1, 1]], theta=1, n=5), "without ties"),
        (lambda: simulate.isr_mixture([[1, 2], [2, 1]], pi=0.8, n=1), "without a judge"),
        (lambda: simulate.swapped_orders(n_items=3, k=1, n=5, length=4), "only 3 items"),
        (lambda: simulate.two_question_isr(n=10, incomplete=20), "share"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
