import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankmix as rm
from tests import plain_distances as plain

METHODS = ["kemeny", "mean", "modal", "borda", "expected_borda", "thurstone"]


def lettered(result):
    names = list("abcdefg"[: len(result.items)])
    return [
        text.replace(" > ", " ").replace(" = ", "-")
        for text in rm.Rankings(result.solutions, items=names).orderings()
    ]


@pytest.mark.parametrize(("method", "power"), [("kemeny", 1), ("mean", 2)])
@given(data=plain.small_rankings(), ties=st.booleans())
def test_the_median_and_the_mean_equal_enumeration(method, power, data, ties):
    candidates = plain.every_ranking(data.n_items, ties)
    table = plain.distances(data, candidates)
    result = rm.consensus(data, method=method, ties=ties, max_solutions=1000)
    assert set(map(tuple, result.solutions)) == plain.minimisers(candidates, data.counts @ table**power)
    assert result.distance == data.counts @ table[:, candidates.index(tuple(result.ranks))]
    assert result.optimal is True and result.all_solutions and result.gap == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("partial", ["top", "subset"])
def test_counts_equal_repeated_rows(method, partial):
    data = plain.random_rankings(3, 12, 5, partial)
    assert (
        rm.consensus(data, method=method).to_dict()
        == rm.consensus(plain.repeated(data)[::-1], method=method).to_dict()
    )


@pytest.mark.parametrize("method", METHODS)
def test_results_are_rank_vectors_and_print_as_orderings(method):
    result = rm.consensus(pd.DataFrame([[2, 3, 1]] * 2, columns=["a", "b", "c"]), method=method)
    assert result.ranks.tolist() == [2, 3, 1]
    assert "c > a > b" in result.summary()
    assert (result.distance, result.tau_x) == (0, 1)
    assert json.loads(json.dumps(result.to_dict()))["ordering"] == "c > a > b"


def test_marcus_table_5():
    friends = rm.Rankings([[1, 2, 3], [2, 3, 1], [3, 1, 1]])
    median, mean = rm.consensus(friends), rm.consensus(friends, method="mean")
    assert (lettered(median), median.distance) == (["c a b"], 7)
    assert (lettered(mean), mean.distance) == (["a-b-c"], 8)
    assert len(rm.consensus(friends, method="modal").solutions) == 3


@pytest.mark.parametrize(
    ("name", "modal", "median", "mean"),
    [
        ("living_places", "c a b", "c a b", "a-c b"),
        ("political_goals", "b c a d", "a b c d", "a-b c-d"),
        ("song", "c b a d e", "c b a d e", "c b a d e"),
        ("idea", "b e d c a", "b e d c a", "b e c-d a"),
        ("apa", "c a b e d", "a c e d b", "a-b-c-d-e"),
        ("sports", "g e f d c a b", "e f c a d b g", "e c a f d b g"),
    ],
)
def test_marcus_table_13(name, modal, median, mean):
    data = rm.datasets.load(name)
    found = [lettered(rm.consensus(data, method=method)) for method in ("modal", "kemeny", "mean")]
    assert found == [[modal], [median], [mean]]


@pytest.mark.parametrize(
    ("file", "with_ties", "strict"),
    [
        ("published/sports", 2336, 2336),
        ("tables/emond_mason", 8914, 8938),
        ("tables/us_states", 89441, 89445),
    ],
)
def test_the_proven_minima(shared, file, with_ties, strict):
    data = rm.read(shared / "data" / f"{file}.csv", partial="subset")
    for ties, distance in ((True, with_ties), (False, strict)):
        result = rm.consensus(data, ties=ties)
        assert (result.distance, result.optimal, result.all_solutions) == (distance, True, True)


def test_the_three_optima_of_emond_and_mason(shared):
    data = rm.read(shared / "data/tables/emond_mason.csv", partial="subset")
    result = rm.consensus(data)
    assert len(np.unique(result.solutions, axis=0)) == 3
    assert result.tau_x == pytest.approx(0.165561, abs=5e-7)
    assert not rm.consensus(data, max_solutions=2).all_solutions


def test_240_web_pages_are_solved(shared):
    data = rm.read(shared / "data/preflib/00011-00000001.soc")
    result = rm.consensus(data, time_limit=None, max_solutions=1)
    assert result.optimal
    assert result.distance == data.counts @ rm.distance(data.ranks, result.ranks, metric="kemeny") == 31410


def test_a_result_cut_short_is_not_called_optimal():
    with pytest.warns(rm.RankmixWarning, match="time limit"):
        result = rm.consensus(plain.random_rankings(0, 7, 30, "top", hidden=0), time_limit=1e-9)
    assert result.optimal is False and result.gap > 0 and not result.all_solutions
    assert "Not proven optimal" in result.summary() and "Kemeny median of" not in result.summary()


@pytest.mark.parametrize(("partial", "distance", "settled"), [("top", 4, 8), ("subset", 0, 0)])
def test_a_partial_modal_row_is_compared_on_the_pairs_that_it_settles(partial, distance, settled):
    data = rm.Rankings([[0, 1, 0], [2, 3, 1], [0, 0, 0]], counts=[3, 1, 9], partial=partial)
    result = rm.consensus(data, method="modal")
    assert (result.ranks.tolist(), result.distance, result.n_judges) == ([0, 1, 0], distance, 4)
    assert result.tau_x == pytest.approx((settled - distance) / 3 / 4)


def test_equal_scores_tie_unless_ties_are_refused():
    data = [[2, 3, 1], [3, 2, 1]]
    assert rm.consensus(data, method="borda").ranks.tolist() == [2, 2, 1]
    strict = rm.consensus(data, method="borda", ties=False)
    assert (strict.ranks.tolist(), strict.all_solutions, strict.optimal) == ([2, 3, 1], False, None)


def test_an_item_that_nobody_ranks_is_named():
    with pytest.warns(rm.RankmixWarning, match="no judge ranks z"):
        rm.consensus(rm.Rankings([[1, 2, 0]], items=["x", "y", "z"], partial="subset"))


def test_very_many_items_take_the_sparse_methods_only():
    data = rm.Rankings.from_orderings([[5, 2, 9], [2, 5]], items=range(3000), partial="top")
    assert rm.consensus(data, method="expected_borda").ranks[[2, 5, 9, 0]].tolist() == [1, 1, 3, 4]
    with pytest.raises(ValueError, match="expected_borda"):
        rm.consensus(data)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[1, 2]], {"method": "median"}, "choose from kemeny"),
        ([[1, 2]], {"time_limit": float("nan")}, "time_limit"),
        ([[1, 2]], {"max_solutions": 0}, "max_solutions"),
        ([[1, 2]], {"ties": "no"}, "ties must be True or False"),
        ([[0, 0]], {}, "no judge ranks anything"),
        ([[1, 1]], {"method": "modal", "ties": False}, "every row has a tie"),
        ([list(range(1, 10))], {"method": "mean"}, "reaches 8 items"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        rm.consensus(data, **options)
