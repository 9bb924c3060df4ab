import json
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rankmix as rm
from tests.plain_distances import distances, every_ranking, random_rankings, repeated, verdicts

YOUNG, URBAN, RURAL = [2, 3, 4, 1], [4, 1, 2, 3], [1, 3, 4, 2]


def plain_impurity(data, chosen):
    """For each pair of items, the distances between the judges who settle it, over their number."""
    judges = [
        verdicts(tuple(row), data.partial) for row in np.repeat(data.ranks, data.counts * chosen, 0).tolist()
    ]
    total = 0.0
    for pair in combinations(range(data.n_items), 2):
        signs = [judge[pair] for judge in judges if pair in judge]
        total += sum(abs(a - b) for a, b in combinations(signs, 2)) / max(len(signs), 1)
    return total


def every_split(table):
    for _, column in table.items():
        if column.dtype.kind == "f":
            for value in column.dropna().unique():
                yield from ((column <= value), (column <= value) | column.isna())
        else:
            column = column.fillna("none")
            for size in range(1, column.nunique()):
                yield from (column.isin(some) for some in combinations(column.unique(), size))


def random_covariates(rng, n, categories):
    table = pd.DataFrame({"a": rng.integers(4, size=n) / 2, "b": rng.normal(size=n)})
    if categories:
        table["c"] = rng.choice(list("pqrst"), n)
    return table.mask((rng.random(table.shape) < 0.2) & (np.arange(n) > 0)[:, None])


def survey(n=400, noise=0.2, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"age": rng.integers(18, 70, n), "area": rng.choice(list("NESW"), n), "luck": rng.random(n)}
    )
    truth = np.where(table[["age"]] < 35, YOUNG, np.where(table[["area"]].isin(["N", "S"]), URBAN, RURAL))
    ranks = np.where(rng.random((n, 1)) < noise, rng.random((n, 4)).argsort() + 1, truth)
    return table, rm.Rankings(ranks, items=["tea", "milk", "soda", "beer"]), truth


@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0, 0.4]),
    st.sampled_from(["top", "subset"]),
)
def test_splits_equal_a_brute_force_search(seed, categories, ties, hidden, partial):
    data = random_rankings(seed, 10, 4, partial, ties, hidden)
    table = random_covariates(np.random.default_rng(seed), 10, categories)
    tree = rm.RankTree(ccp_alpha=0, max_depth=1).fit(table, data)
    best = min(
        plain_impurity(data, s.to_numpy()) + plain_impurity(data, ~s.to_numpy()) for s in every_split(table)
    )
    leaves = tree.apply(table)
    assert sum(plain_impurity(data, leaves == leaf) for leaf in set(leaves)) == pytest.approx(best)
    assert tree.nodes_.query("leaf").eval("impurity * judges").sum() == pytest.approx(best)


@pytest.mark.parametrize("categories", [False, True])
def test_deeper_splits_are_best_too_and_respect_the_leaf_size(categories):
    data, table = (
        random_rankings(1, 30, 4, "top", hidden=0),
        random_covariates(np.random.default_rng(1), 30, categories),
    )
    halves, leaves = (
        rm.RankTree(ccp_alpha=0, max_depth=d, min_samples_leaf=5).fit(table, data).apply(table)
        for d in (1, 2)
    )
    best = 0
    for half in (halves == 1, halves == 2):
        parts = [(half & s.to_numpy(), half & ~s.to_numpy()) for s in every_split(table)]
        allowed = [pair for pair in parts if min(data.counts[side].sum() for side in pair) >= 5] + [(half,)]
        best += min(sum(plain_impurity(data, side) for side in pair) for pair in allowed)
    assert sum(plain_impurity(data, leaves == leaf) for leaf in set(leaves)) == pytest.approx(best)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["top", "subset"]))
def test_leaves_hold_medians_and_their_tau_x(seed, ties, partial):
    data, table = (
        random_rankings(seed, 14, 4, partial),
        random_covariates(np.random.default_rng(seed), 14, True),
    )
    tree = rm.RankTree(ccp_alpha=0, max_depth=2, ties=ties).fit(table, data)
    leaves, settled = (
        tree.apply(table),
        np.array([len(verdicts(tuple(r), partial)) for r in data.ranks.tolist()]),
    )
    for leaf in set(leaves[settled > 0]):
        weights = data.counts * (leaves == leaf) * (settled > 0)
        own = weights @ distances(data, [tree.centers_[leaf]])[:, 0]
        assert own == (weights @ distances(data, every_ranking(4, ties))).min()
        assert tree.nodes_["tau_x"][leaf] == pytest.approx((weights @ settled - own) / 6 / weights.sum())
    assert tree.score(table, data) == pytest.approx(tree.nodes_["leaf_tau_x"][0])


def test_pruning_finds_the_cheapest_subtree_at_each_price():
    table, data, _ = survey(60, 0.6)
    nodes = rm.RankTree(ccp_alpha=0).fit(table, data).nodes_

    def least(node, alpha):
        below = [least(child, alpha) for child in nodes.index[nodes["parent"] == node]]
        return min(nodes["impurity"][node] * nodes["judges"][node] / 60 + alpha, sum(below) or np.inf)

    for alpha in (0.005, 0.03, 0.05, 0.08, 0.2, 3):
        tree = rm.RankTree(ccp_alpha=alpha).fit(table, data)
        leaves, row = tree.nodes_.query("leaf"), tree.pruning_path_.query("chosen").iloc[0]
        assert leaves["impurity"] @ leaves["judges"] / 60 + alpha * len(leaves) == pytest.approx(
            least(0, alpha)
        )
        assert row["impurity"] + alpha * row["leaves"] == pytest.approx(least(0, alpha))


def test_cross_validation_scores_judges_that_were_left_out():
    # With far more folds than judges, each judge is left out alone.
    table, data, _ = survey(12, 0.5)
    path = rm.RankTree(cv=5000).fit(table, data).pruning_path_
    signs = np.array([list(verdicts(tuple(row), "top").values()) for row in data.ranks.tolist()])
    others = (signs.sum(axis=0) - signs) / 11
    assert path["cv_impurity"][0] == pytest.approx(((signs - others) ** 2).sum() / 24)
    assert path["cv_tau_x"][0] == pytest.approx((signs * np.sign(others)).mean())


@pytest.mark.parametrize("n", [300, 1500])
def test_it_finds_planted_groups(n):
    table, data, _ = survey(n)
    tree, (new, _, truth) = rm.RankTree(one_se=True).fit(table, data), survey(seed=1)
    assert (tree.predict(new) == truth).all(axis=1).mean() > 0.97  # noise can shift a cut by a year
    assert tree.nodes_["leaf"].sum() <= 4
    assert tree.feature_importances_[2] == 0 and tree.feature_importances_.sum() == pytest.approx(1)
    assert "age <= 34.5: beer > tea > milk > soda" in tree.rules()
    assert "area in {N, S}" in tree.rules()


def test_the_chosen_price_gives_the_same_tree_again():
    table, data, _ = survey(1500, 0.5)
    tree = rm.RankTree().fit(table, data)
    assert tree.pruning_path_["leaves"].max() < 100  # only coarse trees were validated
    assert rm.RankTree(ccp_alpha=tree.ccp_alpha_).fit(table, data).rules() == tree.rules()
    for row in tree.pruning_path_.dropna().tail(3).itertuples():
        assert rm.RankTree(ccp_alpha=row.alpha).fit(table, data).nodes_["leaf"].sum() == row.leaves


def test_a_large_sample_still_gets_fine_structure():
    x = np.random.default_rng(0).random((1200, 1))
    y = np.where((x * 80).astype(int) % 2, YOUNG, URBAN)
    assert rm.RankTree().fit(x, y).nodes_["leaf"].sum() == 80


@pytest.mark.parametrize("seed", range(8))
def test_noise_is_pruned_to_the_root(seed):
    table, data, _ = survey(100, 1.0, seed)
    assert len(rm.RankTree().fit(table, data).nodes_) == 1


def test_many_categories_are_divided_along_their_axis():
    towns = np.random.default_rng(0).integers(40, size=600)
    y = np.where(towns[:, None] % 3 == 0, YOUNG, URBAN)
    tree = rm.RankTree().fit(table := pd.DataFrame({"town": towns.astype(str)}), y)
    assert len(tree.nodes_) == 3 and (tree.predict(table) == y).all()
    assert "Not every division" in tree.summary()


@pytest.mark.parametrize("model", [rm.RankTree(), rm.RankForest(n_estimators=5)])
def test_counts_weights_and_repeated_rows_agree(model):
    table, data, _ = survey(80)
    counts = np.random.default_rng(0).integers(4, size=80)
    counted = rm.Rankings(data.ranks, counts=counts)
    fits = [
        clone(model).fit(table, counted),
        clone(model).fit(table, data, sample_weight=counts),
        clone(model).fit(table.loc[table.index.repeat(counts)][::-1], repeated(counted).ranks[::-1]),
    ]
    for other in fits[1:]:
        assert (other.predict(table) == fits[0].predict(table)).all()
        assert other.feature_importances_ == pytest.approx(fits[0].feature_importances_)


def test_fractional_weights_decide_the_median_and_the_score():
    x, y, weights = np.zeros((3, 1)), [YOUNG, YOUNG, URBAN], [0.1, 0.1, 0.3]
    tree = rm.RankTree().fit(x, y, sample_weight=weights)
    assert tree.predict(x)[0].tolist() == URBAN
    assert tree.score(x, y, weights) == pytest.approx(0.6 + 0.4 * rm.distance(YOUNG, URBAN, metric="tau_x"))


def test_unknown_values_follow_the_larger_side_and_columns_match_by_name():
    table = pd.DataFrame({"area": ["a"] * 10 + ["b"] * 30, "other": 1.0})
    tree = rm.RankTree().fit(table, [YOUNG] * 10 + [URBAN] * 30)
    new = pd.DataFrame({"extra": 0, "other": np.nan, "area": ["a", "new", None]})
    assert tree.predict(new).tolist() == [YOUNG, URBAN, URBAN]


@pytest.mark.parametrize(
    ("values", "condition"),
    [
        ([True, False], "x = True"),
        ([1.0, np.nan], "x is missing"),
        (pd.array([1, None], "Int64"), "x is missing"),
        (["a", None], "x = (missing)"),
        ([1e9, 1e9 + 1e-3], "x <= 1000000000:"),
        (pd.to_datetime(["2020-01-01", "2020-01-03"]), "x <= 2020-01-02"),
        (pd.Categorical(["low", "high"], ["low", "high"], ordered=True), "x <= low"),
    ],
)
def test_kinds_of_covariate(values, condition):
    table, y = pd.DataFrame({"x": values}), [YOUNG, URBAN]
    tree = rm.RankTree(ccp_alpha=0).fit(table, y)
    assert tree.predict(table).tolist() == y
    assert condition in tree.rules()


@pytest.mark.parametrize("model", [rm.RankTree(cv=3), rm.RankForest(n_estimators=8)])
def test_scikit_learn_drives_it(model):
    table, data, _ = survey(120, 0.1)
    scores = cross_val_score(model, table, data, cv=3, error_score="raise")
    assert (
        scores == pytest.approx(cross_val_score(model, table, data.to_frame(), cv=3)) and scores.min() > 0.6
    )
    search = GridSearchCV(model, {"max_depth": [1, 4]}, cv=3).fit(table, data.ranks)
    assert search.best_params_ == {"max_depth": 4}
    pipeline = make_pipeline(StandardScaler(), clone(model)).fit(numbers := table[["age", "luck"]], data)
    predicted = pickle.loads(pickle.dumps(pipeline)).predict(numbers)
    assert pipeline.score(numbers, data) == pytest.approx(
        rm.distance(predicted, data.ranks, metric="tau_x").mean()
    )


def test_pickles_name_the_same_classes_fields_and_attributes():
    # Users' stored trees and forests find all of these by name.
    table, data, _ = survey(30)
    tree = vars(rm.RankTree().fit(table, data))
    forest = vars(rm.RankForest(n_estimators=1).fit(table, data))
    assert {name for name in tree if name.startswith("_")} == {"_partial", "_covariates", "_nodes"}
    assert {name for name in forest if name.startswith("_")} == {
        "_partial",
        "_covariates",
        "_layout",
        "_table",
        "_trees",
        "_members",
    }
    held = [rm.RankTree, rm.RankForest, type(tree["_nodes"]), type(forest["_layout"])]
    assert [f"{kind.__module__}.{kind.__name__}" for kind in held] == [
        "rankmix.inference.trees.tree.RankTree",
        "rankmix.inference.trees.forest.RankForest",
        "rankmix.inference.trees.nodes.Nodes",
        "rankmix.inference.trees.pairs.PairColumns",
    ]
    assert tree["_nodes"]._fields == (
        "children",
        "feature",
        "threshold",
        "default",
        "impurity",
        "category_keys",
        "category_sides",
    )
    assert forest["_layout"]._fields == ("n_items", "tied", "partial")


def test_the_forest_beats_the_tree_on_smooth_structure():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 5))
    y = rm.Rankings.from_scores(x @ rng.normal(size=(5, 5)))
    tree, forest = (
        m.fit(x[:250], y[:250]).score(x[250:], y[250:])
        for m in (rm.RankTree(), rm.RankForest(n_estimators=30))
    )
    assert forest > tree + 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, y: rm.RankTree().fit(x[1:], y), "19 rows, and the rankings 20"),
        (lambda x, y: rm.RankTree().fit(None, y), "no covariates"),
        (lambda x, y: rm.RankTree().fit(y, y), "got Rankings"),
        (lambda x, y: rm.RankTree().fit(x.assign(luck=np.inf), y), "column 'luck'.*not a finite"),
        (lambda x, y: rm.RankTree().fit(x, y, -np.ones(20)), "sample_weight"),
        (lambda x, y: rm.RankTree().fit(x, y, np.zeros(20)), "no judge"),
        (lambda x, y: rm.RankTree(ccp_alpha="best").fit(x, y), "ccp_alpha"),
        (lambda x, y: rm.RankTree(cv=1).fit(x, y), "cv must"),
        (lambda x, y: rm.RankForest(max_features=4).fit(x, y), "max_features"),
        (lambda x, y: rm.RankTree().fit(x, y).predict(x[["age"]]), "'area'.*absent"),
        (lambda x, y: rm.RankTree().fit(x, y).predict(np.zeros((1, 2))), "2 columns"),
        (lambda x, y: rm.RankTree().fit(x, y).predict(x.assign(age="old")), "'old' is not"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(*survey(20)[:2])


def test_it_must_be_fitted_and_warns_of_identifiers():
    table, data, _ = survey(30)
    with pytest.raises(NotFittedError):
        rm.RankTree().predict(table)
    with pytest.warns(rm.RankmixWarning, match="'name' of their own"):
        rm.RankTree().fit(table.assign(name=table.index.astype(str)), data)


def test_real_surveys(shared):
    values = pd.read_csv(shared / "data/tables/european_values.csv")
    tree = rm.RankTree(partial="top").fit(values.iloc[:, 4:], values.iloc[:, :4])
    assert tree.nodes_["condition"][1].startswith("country")
    assert json.loads(json.dumps(tree.to_dict()))["nodes"][0]["judges"] == 1911
    poll = pd.read_csv(shared / "data/tables/irish_poll_1997.csv")
    tree = rm.RankTree().fit(poll.iloc[:, 5:], rm.Rankings.from_scores(-poll.iloc[:, :5]))
    assert tree.nodes_["condition"][1].startswith("gov.sat")


def test_label_ranking(shared):
    table = pd.read_csv(shared / "data/label_ranking/iris.csv")
    folds = KFold(5, shuffle=True, random_state=0)
    assert cross_val_score(rm.RankTree(), table.iloc[:, :4], table.iloc[:, 4:], cv=folds).mean() > 0.9


@pytest.mark.parametrize("model", [rm.RankTree(), rm.RankForest(n_estimators=3)])
def test_a_perfect_prediction_scores_1_on_the_observed_pairs(model):
    order = [2, 0, 1, 5, 3, 4, 7, 6]
    y = rm.Rankings.from_orderings(list(combinations(order, 3)), partial="subset")
    X = np.zeros((len(y), 1))
    model.fit(X, y)
    assert model.score(X, y) == pytest.approx(3 / 28)
    assert model.score(X, y, pairs="observed") == pytest.approx(1)

    def observed(estimator, X, y):
        return estimator.score(X, y, pairs="observed")

    folds = KFold(4, shuffle=True, random_state=0)
    assert cross_val_score(model, X, y, scoring=observed, cv=folds).mean() > 0.9
    with pytest.raises(ValueError, match=r"pairs.*observed"):
        model.score(X, y, pairs="seen")


def test_the_observed_score_is_a_mean_over_judges_of_their_own_pairs():
    tree = rm.RankTree(ccp_alpha=0).fit([[0]], [[2, 3, 1, 4]])
    X, rows = np.zeros((4, 1)), [[1, 2, 0, 0], [2, 1, 0, 3], [1, 1, 0, 2], [0, 0, 1, 0]]
    subsets = rm.Rankings(rows, counts=[1, 2, 1, 9], partial="subset")
    # The rows agree on 1 pair of 1, on 2 of 3 with 1 reversed, and on 2 of 3 with 1 tied. The last has none.
    expected = np.average([1, 1 / 3, 2 / 3], weights=[3, 2, 1])
    assert tree.score(X, subsets, [3, 1, 1, 1], pairs="observed") == pytest.approx(expected)
    assert tree.score(X[:1], rm.Rankings([[0, 0, 1, 0]], partial="top"), pairs="observed") == pytest.approx(1)
    assert tree.score(X[:1], [[1, 2, 3, 4]], pairs="observed") == pytest.approx(1 / 3)
