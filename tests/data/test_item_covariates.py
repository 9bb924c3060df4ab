"""Item covariates on the data type: the forms accepted, the faults named, and following rows and items."""

import pickle

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix import DataError, Rankings

ITEMS = ["c", "a", "b"]
RANKS = [[2, 3, 1], [1, 2, 3]]
SIZES = {"a": 1.5, "b": 2.5, "c": 3.5}
PRICES = {(0, "c"): 10, (0, "a"): 11, (0, "b"): 12, (1, "c"): 20, (1, "a"): 21, (1, "b"): 22}
LONG = pd.Series(PRICES, name="price").rename_axis(["row", "item"])


def ranked(item_covariates, **options):
    return Rankings(RANKS, items=ITEMS, item_covariates=item_covariates, **options)


def values(data, column):
    return data.item_covariates[column].dropna().to_dict()


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame({"size": SIZES}),
        pd.Series(SIZES, name="size"),
        pd.DataFrame({"item": list(SIZES), "size": list(SIZES.values())}),
        pd.DataFrame({"size": list(SIZES.values()), "salad": ["A ", "B", "c"]}, index=[7, 3, 9]),
        pd.DataFrame({"size": [3.5, 1.5, 2.5]}),
        {"item": list(SIZES), "size": list(SIZES.values())},
        {"size": SIZES},
        {"size": pd.Series(SIZES)},
        {"size": [3.5, 1.5, 2.5]},
    ],
)
def test_every_form_by_item_gives_the_same_table(given):
    data = ranked(given)
    assert list(data.item_covariates.columns) == ["size"]
    assert values(data, "size") == SIZES


@pytest.mark.parametrize(
    "given",
    [
        LONG.to_frame(),
        LONG.swaplevel().to_frame(),
        LONG.reset_index().iloc[::-1],
        LONG.reset_index().rename(columns={"item": "brand"}),
        LONG.reset_index("item"),
        {"price": PRICES},
        {"price": np.array([[10, 11, 12], [20, 21, 22]])},
        {"price": LONG.unstack()},
    ],
)
def test_every_form_by_row_gives_the_same_table(given):
    data = ranked(given)
    assert list(data.item_covariates.index.names) == ["row", "item"]
    assert list(data.item_covariates.columns) == ["price"]
    assert values(data, "price") == PRICES


def test_a_polars_table_serves():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame(LONG.reset_index().to_dict("list"))
    assert values(ranked(table), "price") == PRICES


def test_every_constructor_takes_them():
    given = {"item_covariates": {"size": SIZES}}
    for data in (
        Rankings.from_orderings([ITEMS], **given),
        Rankings.from_scores(RANKS, items=ITEMS, **given),
        Rankings.from_choices([ITEMS], ["a"], **given),
    ):
        assert values(data, "size") == SIZES
    assert Rankings(RANKS).item_covariates is None


def test_numbers_of_items_match_their_text_and_not_a_position():
    table = pd.DataFrame({"id": [3, 1, 2], "legs": [2, 2, 1]})
    for given in (table, table.set_index("id"), table.astype(float).rename(columns={"id": "item"})):
        assert values(Rankings.from_orderings([[1, 2, 3]], item_covariates=given), "legs") == {
            "3": 2,
            "1": 2,
            "2": 1,
        }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame({"size": [1, 2]}, index=["a", "a"]), "'a' more than once"),
        (pd.concat([LONG, LONG.iloc[[4]]]), r"\(1, 'a'\) more than once"),
        ({"price": {(2, "a"): 1}}, "row '2'.*from 0 to 1"),
        ({"price": {(0, "z"): 1}}, "'z', which is not one of the items"),
        (pd.DataFrame({"size": [1]}, index=["z"]), "none of the items"),
        (pd.DataFrame({"item": [5, 6, 7]}, index=ITEMS), "the item's own effect"),
        ({"age": SIZES}, "'age'.*covariate of the judges"),
        ({"size": [1, 2]}, "2 values for 3 items"),
        ({"price": np.ones((3, 3))}, "3 rows, and the rankings 2"),
        ({"price": [[1, 2, 3], [1]]}, "differ in length"),
        (pd.DataFrame({"x": ITEMS, "y": sorted(ITEMS), "size": 1}), "'x' and 'y' could each name"),
        (pd.DataFrame({"item": ["a", None], "size": 1}), "line 2"),
        (pd.DataFrame({"item": ITEMS}), "no column of values"),
        (np.ones((3, 2)), "must be a table"),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(DataError, match=message):
        ranked(given, covariates={"age": [30, 40]})


def test_values_go_by_position_only_in_an_order_that_the_user_chose():
    with pytest.raises(DataError, match="no given order"):
        Rankings.from_orderings([ITEMS], item_covariates={"size": [3.5, 1.5, 2.5]})


def test_other_items_are_kept_and_absent_ones_are_missing():
    data = ranked({"size": {"a": 1, "new": 9}, "price": {(1, "b"): 5}})
    known = data.internal_item_covariates
    assert (known.by_item, known.by_row) == (("size",), ("price",))
    assert known.of_items(["new"], ["size"]).loc["new", "size"] == 9
    found = known.lookup(np.array([0, 1, 1]), np.array([1, 2, 0]), ["price", "size"])
    np.testing.assert_array_equal(found, [[np.nan, 1], [5, np.nan], [np.nan, np.nan]])


def test_pairs_know_their_first_side_whatever_the_outcome():
    data = Rankings.from_pairs(["y", "y", "z"], ["x", "z", "x"], [1, 0, 0.5])
    assert [cell for cell, first in values(data, "first").items() if first] == [(0, "y"), (1, "y"), (2, "z")]
    assert len(data.item_covariates) == 6


def test_the_users_own_first_wins():
    own = Rankings.from_pairs(["x"], ["y"], item_covariates={"first": {"x": 0, "y": 7}})
    assert values(own, "first") == {"x": 0, "y": 7}
    assert Rankings.from_pairs(["x"], ["y"], covariates={"first": [True]}).item_covariates is None


@pytest.fixture
def matches():
    rest = {(0, "y"): 3, (0, "x"): 4, (2, "z"): 5}
    kind = pd.Series(pd.Categorical(["old", "new", "old"], ["old", "new"]), ["x", "y", "W"])
    return Rankings.from_pairs(
        ["y", "y", "z"], ["x", "z", "x"], [1, 0, 0.5], item_covariates={"rest": rest, "kind": kind}
    )


def test_they_follow_their_rows(matches):
    taken = matches[[2, 1, 0, 2]]
    assert values(taken, "rest") == {(0, "z"): 5, (2, "y"): 3, (2, "x"): 4, (3, "z"): 5}
    assert [item for (_, item), first in values(taken, "first").items() if first] == ["z", "y", "y", "z"]
    assert values(matches[1], "rest") == {}


def test_they_follow_their_items(matches):
    aligned = matches.internal_aligned(["Z", "W", "Y", "X"])
    for column in ("rest", "first", "kind"):
        expected = {(row, item.upper()): value for (row, item), value in values(matches, column).items()}
        assert values(aligned, column) == expected
    assert aligned.internal_item_covariates.lookup([0], [1], ["kind"])["kind"][0] == "old"


def test_other_rows_keep_only_what_is_by_item(matches):
    other = matches.internal_with(rows=matches.internal_rows.with_blank())
    assert list(other.item_covariates.columns) == ["kind"]


def test_they_are_copies_which_equality_ignores():
    table = pd.DataFrame({"size": SIZES})
    data = ranked(table)
    table.iloc[0, 0] = 0
    shown = data.item_covariates
    shown.iloc[0, 0] = 0
    assert values(data, "size") == SIZES
    assert data == ranked(None)


def test_they_survive_pickling_and_saving(matches, tmp_path):
    rm.fit(matches, model="bradley_terry").save(tmp_path / "saved.rankmix")
    for back in (pickle.loads(pickle.dumps(matches)), rm.load(tmp_path / "saved.rankmix").data):
        pd.testing.assert_frame_equal(back.item_covariates, matches.item_covariates)
        assert back.internal_item_covariates.of_items(["W"], ["kind"])["kind"].tolist() == ["old"]
