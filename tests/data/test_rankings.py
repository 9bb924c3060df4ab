import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankmix as rm
from rankmix.data import cleaning
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text
from tests.plain_distances import completions, small_rankings


@pytest.mark.parametrize(
    ("given_row", "partial", "expected"),
    [
        ([1, 2, 2, 3], None, [1, 2, 2, 4]),
        ([1, 2.5, 2.5, 4], None, [1, 2, 2, 4]),
        ([1, 0, 0, 5, 2], "top", [1, 0, 0, 5, 2]),
        ([1, np.nan, 0, 5, 2], "subset", [1, 0, 0, 3, 2]),
        ([1, 1, 2, 0], "top", [1, 1, 3, 0]),
        ([1.5, 1.5, 4, 0], "top", [1, 1, 4, 0]),
    ],
)
def test_ranks_become_canonical(given_row, partial, expected):
    assert rm.Rankings([given_row], partial=partial).ranks.tolist() == [expected]


@given(
    st.lists(st.lists(st.integers(0, 4), min_size=4, max_size=4), min_size=1, max_size=4),
    st.sampled_from(["top", "subset"]),
)
def test_whole_numbers_and_floats_give_the_same_rows(rows, partial):
    def outcome(dtype):
        try:
            return cleaning.rank_rows(np.array(rows, dtype), "abcd", partial).dense().tolist()
        except rm.DataError as error:
            return str(error)

    assert outcome(np.uint8) == outcome(np.int64) == outcome(float)


def test_the_constructors_agree_on_orientation():
    data = rm.Rankings([[2, 3, 1]], items=["a", "b", "c"])
    assert data.orderings() == ["c > a > b"]
    assert rm.Rankings.from_orderings([["c", "a", "b"]]) == data
    assert rm.Rankings.from_scores([[5.5, -1, 9]], items=list("abc")) == data
    assert rm.Rankings.from_scores([[5.5, 9, -1]], items=list("abc"), higher_is_better=False) == data
    assert rm.Rankings(pd.DataFrame({"a": [2], "b": [3], "c": [1], "count": [1]})) == data


def test_orderings_hold_ties_and_free_places():
    data = rm.Rankings.from_orderings([[{"b", "c"}, None, "a"]], items=list("abcd"), partial="top")
    assert data.ranks.tolist() == [[4, 1, 1, 0]] and data.orderings() == ["b = c > ? > a"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Rankings([[1, 2], [1, 7]], items=["a", "b"]), "row 2, column 'b'.*from_scores"),
        (lambda: rm.Rankings([["x", "y"]]), "from_orderings"),
        (lambda: rm.Rankings([[1, 2], [1]]), "differ in length"),
        (lambda: rm.Rankings([[1, 2]], items=["a", "a"]), "more than once"),
        (lambda: rm.Rankings([[1, 2]], counts=[-1]), "negative"),
        (lambda: rm.Rankings([[1, 2]], counts=[0.5]), "whole number"),
        (lambda: rm.Rankings([[1, 2]], covariates={"age": [1, 2]}), "covariates have 2 rows"),
        (lambda: rm.Rankings([[1]]), "at least 2 items"),
        (lambda: rm.Rankings.from_orderings([["a", "b", "a"]]), "more than once"),
        (lambda: rm.Rankings.from_orderings([["a", "z"]], items=["a", "b"]), "'z' is not one of the items"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.DataError, match=message):
        make()


def test_unranked_items_warn_once_and_empty_rows_stay():
    with pytest.warns(rm.RankmixWarning, match='partial="subset"') as caught:
        data = rm.Rankings([[1, 0, 0], [0, 0, 0], [0, 1, 0]], counts=[2, 5, 1], covariates={"age": [1, 2, 3]})
    assert (len(caught), len(data), data.n_judges) == (1, 3, 3)
    assert data[[2, 0]].covariates["age"].tolist() == [3, 1]
    with pytest.raises(ValueError, match="read-only"):
        data.counts[0] = 9


def test_a_dense_view_past_the_limit_is_refused():
    n = 100_000
    rows = SparseRows(np.arange(n + 1), np.zeros(n, np.int32), np.ones(n, np.int32), n)
    with pytest.raises(rm.DataError, match="past the limit"):
        rows.dense()


@given(small_rankings())
def test_describe_agrees_with_counting_by_hand(data):
    found, m = data.describe(), data.n_items
    first, ranked, sums, pairs = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros((m, m))
    for row, count in zip(data.ranks.tolist(), data.counts, strict=True):
        for j in np.flatnonzero(row):
            ranked[j] += count
            sums[j] += count * (row[j] + (row.count(row[j]) - 1) / 2)
            first[j] += count * (row[j] == 1) / row.count(row[j])
        possible = list(completions(row, data.partial))
        for a, b in itertools.permutations(range(m), 2):
            pairs[a, b] += count * all(full[a] < full[b] for full in possible)
    np.testing.assert_allclose(found.first_choices, first)
    np.testing.assert_allclose(np.nan_to_num(found.mean_ranks) * ranked, sums)
    np.testing.assert_array_equal(found.times_ranked, ranked)
    np.testing.assert_array_equal(found.pairs, pairs)
    assert sum(n for kind, n in found.kinds.items() if kind != "tied") == data.counts.sum()


def test_the_bundled_data_have_their_published_sizes():
    sizes = {
        name: (data.n_judges, data.n_items)
        for name in rm.datasets.names()
        if (data := rm.datasets.load(name))
    }
    assert sizes == {
        "apa": (5738, 5),
        "idea": (98, 5),
        "living_places": (1439, 3),
        "political_goals": (2262, 4),
        "song": (83, 5),
        "sports": (130, 7),
    }
    assert "Diaconis" in rm.datasets.credit("apa")


def test_a_series_is_one_row_whose_items_are_matched_by_name():
    row = pd.Series({"a": 2, "b": 3, "c": 1})
    shuffled = row[["c", "a", "b"]]
    assert rm.Rankings(shuffled).orderings() == ["c > a > b"]
    assert rm.distance(row, shuffled).tolist() == 0
    assert rm.metrics.center_recovery(row, shuffled) == 1
    groups = rm.komeans(rm.Rankings([[2, 3, 1], [2, 3, 1], [1, 2, 3]], items=list("abc")), k=2)
    assert groups.predict(shuffled).tolist() == [0]


def test_unnamed_columns_are_matched_by_position():
    unnamed, named = pd.DataFrame([[2, 3, 1]]), rm.Rankings([[1, 2, 3]], items=list("abc"))
    assert rm.distance(unnamed, named).tolist() == rm.distance(named, unnamed).tolist() == [2]
    assert rm.metrics.center_recovery(unnamed, named) == pytest.approx(-1 / 3)


def test_the_direction_of_scores_must_be_a_boolean():
    with pytest.raises(ValueError, match="higher_is_better must be True or False"):
        rm.Rankings.from_scores([[5, 1, 9]], higher_is_better="no")


def test_an_ordering_cut_inside_a_tie_does_not_claim_a_preference():
    ranks = np.array([2, 2, 4, 1])
    assert [ordering_text(ranks, "abcd", limit) for limit in (2, 3)] == ["d > a = ...", "d > a = b > ..."]


@given(small_rankings())
def test_pair_counts_of_many_rows_are_those_of_their_parts(data):
    many = rm.Rankings(np.tile(data.ranks, (70, 1)), partial=data.partial)
    found = pair_counts(many.internal_rows, np.tile(data.counts, 70), data.partial)
    np.testing.assert_array_equal(
        found, 70 * np.array(pair_counts(data.internal_rows, data.counts, data.partial))
    )


@pytest.mark.parametrize("labels", ["repeated objects", "distinct objects", "text"])
def test_many_pairs_are_merged_as_few_are(labels):
    rng = np.random.default_rng(0)
    numbers = rng.permuted(np.tile(np.arange(6), (12_000, 1)), axis=1)[:, :2]
    names = np.array([f"team {number}" for number in range(6)], object)[numbers]
    if labels == "distinct objects":
        names = np.char.add("team ", numbers.astype(str)).astype(object)
    a, b = (pd.Series(side, dtype="string" if labels == "text" else object) for side in names.T)
    outcomes = rng.choice([0, 0.5, 1], len(a))
    rows = rm.Rankings.from_pairs(a, b, outcomes).internal_rows
    assert rows.equals(rm.Rankings.from_pairs(*numbers.T, outcomes).internal_rows)
    assert rows.tied.tolist() == (outcomes == 0.5).tolist()
    first, inverse = rows.distinct()
    assert len(first) == 45 and rows.take(first[inverse]).equals(rows)
    assert rows.take(first).distinct()[0].tolist() == list(range(45))  # the order that few rows get
