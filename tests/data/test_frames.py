"""Polars and Arrow objects give what the equal pandas ones give."""

import datetime as dt
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rankmix as rm
from rankmix.data.frames import to_pandas

matplotlib.use("Agg")

TABLES = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "arrow-backed": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
}
COLUMNS = {
    "polars": pl.Series,
    "arrow": pa.array,
    "chunked": lambda values: pa.chunked_array([pa.array(values)[:1], pa.array(values)[1:]]),
    "arrow-backed": lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values))),
}
RANKS = {"tea": [2, 2, 1, 1, 2, 1], "coffee": [3, 3, 2, 2, 3, 3], "juice": [1, 1, 3, 3, 1, 2]}
TURNED = {name: RANKS[name] for name in ("juice", "tea", "coffee")}
ABOUT = {
    "age": [20, 25, 60, None, 30, 70],
    "area": ["city", "city", "farm", "farm", None, "farm"],
    "joined": [dt.date(2020, month, 1) for month in range(1, 6)] + [None],
    "member": [True, None, False, False, True, False],
}
DATA = rm.Rankings(pd.DataFrame(RANKS))


@pytest.fixture(params=TABLES)
def table(request):
    return TABLES[request.param]


@pytest.fixture(params=COLUMNS)
def column(request):
    return COLUMNS[request.param]


@pytest.fixture(scope="module")
def mixture():
    return rm.fit(DATA, k=2)


@pytest.fixture(scope="module")
def unfolded():
    return rm.unfold(DATA, dim=1, starts=1)


def test_columns_name_the_items_and_the_counts(table):
    data = rm.Rankings(table({"b": [2, None], "c": [3, 1], "a": [1, None], "count": [4, 5]}), partial="top")
    assert (data.orderings(), data.counts.tolist()) == (["a > b > c", "c"], [4, 5])
    assert rm.Rankings(table(TURNED), items=list(RANKS)) == DATA
    assert rm.Rankings.from_scores(table(RANKS), higher_is_better=False) == DATA
    places = table({"first": ["c", "b"], "second": ["a", None], "third": ["b", "c"]})
    assert rm.Rankings.from_orderings(places, partial="top").orderings() == ["c > a > b", "b > ? > c"]


def test_frames_are_read(table):
    data = rm.read(table(RANKS | ABOUT))
    assert data == DATA
    assert data.covariates.isna().sum().to_dict() == dict.fromkeys(ABOUT, 1)
    questions = rm.read_questions(table({"tea:green": [1], "tea:black": [2], "pie:a": [2], "pie:b": [1]}))
    assert [one.orderings() for one in questions.values()] == [["green > black"], ["b > a"]]


def test_columns_serve_as_items_counts_rows_and_masks(column):
    data = rm.Rankings([[2, 3, 1], [1, 2, 3]], items=column(["a", "b", "c"]), counts=column([4, 5]))
    assert (data.orderings(), data.counts.tolist()) == (["c > a > b", "a > b > c"], [4, 5])
    assert data[column([False, True])].orderings() == ["a > b > c"]
    assert (
        rm.Rankings.from_orderings([column(["c", "a", "b"])], items=column(["a", "b", "c"])).ranks[0, 0] == 2
    )
    assert rm.distance(column([2, 3, 1]), [1, 2, 3]) == 2
    assert rm.simulate.censor(data, keep=column([1, 2])).orderings() == ["c", "a > b"]
    assert rm.read(pd.DataFrame(TURNED), columns=column(list(RANKS))).orderings() == DATA.orderings()
    with pytest.raises(rm.DataError, match=r"row 2.*not a whole number"):
        rm.Rankings([[1, 2], [2, 1]], counts=column([1, None]))


def test_a_column_of_lists_is_a_row_for_each_judge(column):
    ranks = column([[2, 3, 1], None, [1, None, None]])
    assert rm.Rankings(ranks, partial="top").ranks.tolist() == [[2, 3, 1], [0, 0, 0], [1, 0, 0]]
    assert rm.distance(column([[2, 3, 1], [1, 2, 3]]), [1, 2, 3]).tolist() == [2, 0]
    assert rm.metrics.partition_coefficient(column([[0.5, 0.5], [1.0, 0.0]])) == 0.75


LISTS = [["c", "a", "b"], ["a", "b", "c"]]
TIES = [[["c"], ["a", "b"]], [["a", "b", None], ["c"]]]


@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        (LISTS, pa.list_(pa.string()), ["c > a > b", "a > b > c"]),
        (LISTS, pa.large_list(pa.large_string()), ["c > a > b", "a > b > c"]),
        (LISTS, pa.list_(pa.string(), 3), ["c > a > b", "a > b > c"]),
        (LISTS, pa.list_(pa.dictionary(pa.int32(), pa.string())), ["c > a > b", "a > b > c"]),
        (TIES, pa.list_(pa.list_(pa.string())), ["c > a = b", "a = b > c"]),
    ],
)
def test_list_cells_are_orderings(cells, kind, expected):
    arrow = pa.table({"ranking": pa.array(cells, kind)})
    for frame in (
        arrow,
        arrow.to_pandas(),
        arrow.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_arrow(arrow),
    ):
        assert rm.read(frame).orderings() == expected
        assert rm.Rankings.from_orderings(frame["ranking"]).orderings() == expected


def test_a_null_list_ranks_nothing(table):
    data = rm.read(table({"ranking": [["b", "a"], None, [], ["a", "b"]]}), partial="top")
    assert data.ranks.tolist() == [[2, 1], [0, 0], [0, 0], [1, 2]]


def test_categories_and_times_carry_over_and_are_saved(tmp_path):
    noon = dt.datetime(2020, 6, 1, 12)
    expected = pd.DataFrame(
        {
            "size": pd.Categorical(["large", None, "small"], ["small", "large"], ordered=True),
            "area": pd.Categorical(["city", None, "farm"]),
            "seen": pd.Series([noon, None, noon], dtype="M8[us]").dt.tz_localize("Europe/Paris"),
            "took": pd.Series([dt.timedelta(1), None, dt.timedelta(2)], dtype="m8[us]"),
            "tags": [[1, None], None, []],
        }
    )
    polars = pl.DataFrame(
        {
            "size": pl.Series(["large", None, "small"], dtype=pl.Enum(["small", "large"])),
            "area": pl.Series(["city", None, "farm"], dtype=pl.Categorical),
            "seen": pl.Series([noon, None, noon]).dt.replace_time_zone("Europe/Paris"),
            "took": [dt.timedelta(1), None, dt.timedelta(2)],
            "tags": [[1, None], None, []],
        }
    )
    arrow = pa.table(expected).replace_schema_metadata()
    backed = arrow.to_pandas(types_mapper=pd.ArrowDtype)
    for covariates in (polars, arrow, polars.to_dict(), dict(zip(expected, arrow.columns, strict=True))):
        found = rm.Rankings(DATA.ranks[:3], covariates=covariates).covariates
        pd.testing.assert_frame_equal(found, expected)
        assert found["tags"][0] == [1, None]
    rm.fit(rm.Rankings(DATA.ranks[:3], covariates=backed)).save(tmp_path / "fit")
    (loaded,) = rm.load(tmp_path / "fit").rankings.values()
    pd.testing.assert_frame_equal(loaded.covariates.drop(columns="seen"), expected.drop(columns="seen"))
    assert isinstance(backed["tags"].dtype, pd.ArrowDtype)  # The caller's frame is untouched.


def test_an_index_that_arrow_stored_is_no_item():
    stored = pa.table(pd.DataFrame(RANKS).iloc[[3, 0, 1]])
    assert stored.num_columns == 4
    assert rm.Rankings(stored) == DATA[[3, 0, 1]]


def test_a_lazy_frame_is_computed_once():
    runs = []
    lazy = pl.LazyFrame(RANKS).map_batches(lambda frame: runs.append(1) or frame)
    assert not rm.distance(lazy, DATA).any()
    assert runs == [1]


def test_results_match_items_by_name(table, mixture, unfolded):
    new = table(TURNED)
    assert not rm.distance(new, table(RANKS)).any()
    assert rm.metrics.center_recovery(new, table(RANKS)) == pytest.approx(1)
    assert rm.consensus(new).items == tuple(TURNED)
    for result in (rm.komeans(DATA), rm.cca(DATA, starts=2), mixture):
        np.testing.assert_array_equal(result.predict(new), result.predict(DATA))
    assert mixture.impute(new) == DATA
    np.testing.assert_array_equal(unfolded.place(new), unfolded.place(DATA))
    assert {label.get_text() for label in rm.plots.rank_heatmap(new).get_yticklabels()} == set(RANKS)
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("model", [rm.RankTree(ccp_alpha=0), rm.RankForest(n_estimators=3)])
def test_trees_match_covariates_by_name(table, model):
    expected = model.fit(pd.DataFrame(ABOUT), DATA).predict(pd.DataFrame(ABOUT))
    score = model.score(pd.DataFrame(ABOUT), DATA)
    model.fit(table(ABOUT), table(RANKS))
    assert (list(model.feature_names_in_), model.items_) == (list(ABOUT), tuple(RANKS))
    backwards = table(dict(reversed(ABOUT.items())))
    np.testing.assert_array_equal(model.predict(backwards), expected)
    assert model.score(backwards, table(TURNED)) == score


def test_covariates_describe_groups_and_maps(table, unfolded):
    labels, about = [0, 0, 1, 1, 0, 1], pd.DataFrame(ABOUT)
    pd.testing.assert_frame_equal(rm.profile(labels, table(ABOUT)).table, rm.profile(labels, about).table)
    pd.testing.assert_frame_equal(unfolded.arrows(table(ABOUT)), unfolded.arrows(about))
    found = rm.komeans(DATA).attribute_correlations(table({"price": [1, 3, None], "sugar": [0, 1, 5]}))
    assert list(found.index) == ["price", "sugar"]
    assert rm.metrics.tucker_congruence(table(RANKS), DATA.ranks) == pytest.approx(1)
    with pytest.warns(rm.RankmixWarning, match="left out name"):
        rm.profile([0, 1] * 15, table({"name": [f"judge {i}" for i in range(30)], "age": list(range(30))}))


def test_columns_serve_as_labels_and_weights(column):
    labels, weights = ["b", "b", "a", "a", "b", "a"], [1, 2, 3, 1, 1, 2]
    found = rm.profile(column(labels), pd.DataFrame(ABOUT), counts=column(weights))
    assert (found.clusters, found.sizes.tolist()) == (("a", "b"), [6, 4])
    tests = [rm.two_group_test(DATA, groups, replicates=19).table for groups in (column(labels), labels)]
    pd.testing.assert_frame_equal(*tests)
    assert rm.metrics.fuzzy_rand(column(labels), [0, 0, 1, 1, 0, 1], counts=column(weights)) == 1
    assert rm.metrics.information_loss(column(labels), column(labels)) == pytest.approx(0)
    tree = rm.RankTree(ccp_alpha=0).fit(column(labels), DATA, column(weights))
    assert tree.nodes_["judges"][0] == sum(weights)
    with pytest.raises(rm.DataError, match=r"row 6.*no group"):
        rm.two_group_test(DATA, column([*labels[:-1], None]))


def test_other_objects_of_these_libraries_pass_through():
    expression = pl.col("a")
    assert to_pandas(expression) is expression
    assert rm.read(pa.BufferReader(b"a,b,c\n2,3,1\n1,2,3\n")).orderings() == ["c > a > b", "a > b > c"]


def test_polars_needs_no_pyarrow_and_pandas_no_narwhals():
    program = """
import datetime, sys
sys.modules["pyarrow"] = None
import rankmix as rm
from rankmix.cli.main import run
assert run(["describe", "apa"]) == 0
assert not {"narwhals", "polars"} & set(sys.modules)
import polars as pl
size = pl.Series(["s", None], dtype=pl.Enum(["s"]))
day = [datetime.date(2020, 1, 1), None]
data = rm.read(pl.LazyFrame({"ranking": [["c", "a", "b"], ["a", "b", "c"]], "size": size, "day": day}))
assert data.orderings() == ["c > a > b", "a > b > c"]
assert data.covariates["size"].cat.ordered and data.covariates["day"].dtype.kind == "M"
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
