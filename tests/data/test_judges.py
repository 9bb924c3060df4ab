import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankmix as rm
from rankmix import DataError, Rankings


def test_pairs_are_subset_rows_with_the_winner_first():
    data = Rankings.from_pairs(["c", "c", "b"], ["a", "b", "a"], [0, 1, 0.5])
    assert data.ranks.tolist() == [[1, 0, 2], [0, 2, 1], [1, 1, 0]]
    assert (data.kind, data.partial, data.n_judges) == ("pairs", "subset", 3)
    assert data == Rankings.from_orderings([["a", "c"], ["c", "b"], [{"a", "b"}]], partial="subset")
    assert Rankings.from_pairs([10, 9], [2.0, 10.0]).orderings() == ["10 > 2", "9 > 10"]
    assert Rankings.from_pairs(["a"], ["b"], np.array([False]), items=["c", "b", "a"]).ranks.tolist() == [
        [0, 1, 2]
    ]


def test_columns_are_taken_by_position_whatever_their_index():
    table = pd.DataFrame({"a": ["x", "y"], "b": ["y", "z"], "won": [0, 1], "who": ["q", "p"]}, index=[7, 3])
    data = Rankings.from_pairs(table.a.astype("category"), table.b, table.won, judges=table.who)
    assert data.orderings() == ["y > x", "y > z"]
    assert data.judges.tolist() == ["q", "p"]


def test_a_judge_may_be_named_by_several_values():
    data = Rankings([[1, 2]] * 3, judges=[("north", 1), ("south", 1), ("north", 1)])
    assert data.n_judges == 2
    assert data == data[:] != data[[0, 2, 1]]


def test_a_choice_leaves_the_rest_in_unknown_order():
    shown = [["d", "a", "c", "b"], ["c", "a", "b", None], ["b", "c", "d"], ["a", "b"]]
    data = Rankings.from_choices(shown, ["c", "b", None, None], ["a", None, "b", None])
    assert data.orderings() == ["c > b = d > a", "b > a = c", "c = d > b", ""]
    assert (data.kind, data.n_judges) == ("choices", 3)
    assert data[:1] != Rankings(data.ranks[:1], items=data.items, partial="subset")
    assert Rankings.from_choices(np.array([[3, 1, 2]]), [3], [2]).ranks.tolist() == [[2, 3, 1]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Rankings.from_pairs(["a", "b"], ["b", "b"]), "row 2: 'b' is compared with itself"),
        (lambda: Rankings.from_pairs(["a", None], ["b", "c"]), "row 2.*one is missing"),
        (lambda: Rankings.from_pairs(["a"], ["b", "c"]), "b has 2 values for 1 rows"),
        (lambda: Rankings.from_pairs("ab", "cd"), "a must be a list"),
        (lambda: Rankings.from_pairs([], []), "at least 2 items"),
        (lambda: Rankings.from_pairs(["a"], ["b"], [-1]), "'-1' is not an outcome"),
        (lambda: Rankings.from_pairs(["a"], ["b"], [np.nan]), "outcome is missing"),
        (lambda: Rankings.from_pairs(["a"], ["b"], items=["a", "c"]), "'b' is not one of the items"),
        (
            lambda: Rankings.from_choices([["a", "b"], ["c", "b"]], ["c", "c"]),
            "row 1.*not among the items shown",
        ),
        (lambda: Rankings.from_choices([["a", "b"]], ["a"], ["a"]), "both the best and the worst"),
        (lambda: Rankings.from_choices([["a", "a", "b"]], ["a"]), "more than once"),
        (lambda: Rankings.from_choices(["a", "b"], ["a", "b"]), "a list of items for each row"),
        (lambda: Rankings([[1, 2]] * 2, judges=["x", None]), "row 2.*no judge"),
        (lambda: Rankings([[1, 2]] * 2, judges=["x"]), "one value for each of the 2 rows"),
        (lambda: Rankings([[1, 2]] * 2, judges="who"), "names the column 'who'"),
        (lambda: Rankings([[1, 2]] * 2, sample_weight=[1, -1]), "row 2.*-1 is not a finite number"),
        (lambda: Rankings([[1, 2]] * 2, sample_weight=[np.nan, 1]), "row 1.*is missing"),
        (lambda: Rankings([[1, 2]] * 2, sample_weight=["1", "heavy"]), "'heavy' is not a number"),
        (lambda: Rankings([[1, 2]] * 2, sample_weight=[0, 0]), "every weight is 0"),
        (lambda: Rankings([[1, 2]] * 2, counts=[0.4, 1]), "sample_weight"),
        (
            lambda: Rankings([[1, 2]] * 2, judges=["x", "x"], sample_weight=[1, 2]),
            "'x' has the weights 1 and 2",
        ),
        (lambda: Rankings([[1, 2]] * 2, judges=["x", "x"], counts=[1, 2]), "'x' has the counts 1 and 2"),
        (lambda: rm.fit({"a": Rankings([[1, 2]], judges=[1]), "b": Rankings([[1, 2]])}), "different judges"),
    ],
)
def test_bad_input_is_refused_by_its_cause(build, message):
    with pytest.raises(DataError, match=message):
        build()


def test_every_constructor_keeps_judges_and_weights():
    options = {"judges": ["x", "y", "x"], "sample_weight": [3, 1, 3]}
    table = pd.DataFrame({"a": [1, 2, 1], "b": [2, 1, 2], "who": options["judges"], "w": [3, 1, 3]})
    built = [
        Rankings(table, judges="who", sample_weight="w"),
        Rankings(table[["a", "b"]], covariates=table[["who", "w"]], judges="who", sample_weight="w"),
        Rankings.from_scores(table, higher_is_better=False, judges="who", sample_weight="w"),
        Rankings.from_orderings([["a", "b"], ["b", "a"], ["a", "b"]], **options),
        Rankings.from_pairs(["a"] * 3, ["b"] * 3, [1, 0, 1], **options),
        Rankings.from_choices([["a", "b"]] * 3, ["a", "b", "a"], **options),
    ]
    for data in built:
        assert data == built[0] == pickle.loads(pickle.dumps(data))
        assert (data.n_judges, data.n_effective) == (2, pytest.approx(4**2 / 10))
        assert data[[2, 1]].judges.tolist() == ["x", "y"]
        assert data[[2, 1]].sample_weight.tolist() == [3, 1]
        assert not data.sample_weight.flags.writeable
    assert built[0] != Rankings(table[["a", "b"]], judges=options["judges"])
    assert built[0] != Rankings(table[["a", "b"]], sample_weight=options["sample_weight"])


@given(
    st.lists(st.tuples(st.floats(0.01, 100), st.integers(1, 4)), min_size=1, max_size=6),
    st.integers(-200, 200),
)
def test_weights_add_up_to_the_effective_size_at_any_scale(judges, power):
    weights, counts = map(np.array, zip(*judges, strict=True))
    data = Rankings([[1, 2]] * len(judges), counts=counts, sample_weight=weights * 10.0**power)
    each = np.repeat(weights, counts)
    assert data.n_effective == pytest.approx(each.sum() ** 2 / (each**2).sum())
    assert data.internal_weights == pytest.approx(counts * weights * data.n_effective / each.sum())
