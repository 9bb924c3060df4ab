"""Trees and forests with survey weights, and with several rows from each judge."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, cross_val_score

import rankmix as rm
from rankmix.inference.trees import validation
from rankmix.inference.trees.forest import _bootstrap_weights
from rankmix.inference.trees.growth import grow
from rankmix.inference.trees.levels import Limits
from rankmix.inference.trees.pruning import collapse_prices
from rankmix.inference.trees.sample import training_sample
from tests.several_rows import TASTES, opposed_pairs, recodings, weighted


def covariates_of(data, group):
    luck = np.random.default_rng(3).random(data.judges.max() + 1)
    return pd.DataFrame({"group": group, "luck": luck[data.judges]})


def test_a_tree_of_pairs_finds_the_groups_and_counts_judges():
    data, group = opposed_pairs(60)
    tree = rm.RankTree().fit(covariates_of(data, group), data)
    assert tree.nodes_["judges"].tolist() == [60, 40, 20]
    assert tree.centers_[1:].tolist() == TASTES.tolist()


def test_a_judges_repeated_rows_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    ranks = np.argsort(rng.random((60, 5))) + 1
    table = pd.DataFrame({"luck": rng.random(60)})
    judges = np.repeat(np.arange(60), 8)
    assert len(rm.RankTree().fit(table.loc[judges], ranks[judges]).nodes_) > 50
    tree = rm.RankTree().fit(table.loc[judges], rm.Rankings(ranks[judges], judges=judges))
    assert len(tree.nodes_) == 1


def test_the_squares_behind_the_standard_errors_equal_plain_sums():
    data, rows = recodings(opposed_pairs(20, 4)[0])[0]
    sample = training_sample(np.random.default_rng(0).random((len(rows), 1)), data, None)
    fold = sample.counts * (np.arange(len(sample.counts)) % 3 == 0)
    training = sample.weights_of(sample.counts - fold)
    (nodes,) = grow(sample, [training], Limits(None, 1, 1), 0)
    prices = collapse_prices(nodes, training.sum())
    alphas = np.unique(prices)
    found = validation._held_out_sums(sample, nodes, fold, alphas, True)
    assert len(alphas) > 3
    for alpha, squared_loss in zip(alphas, found.squared_loss, strict=True):
        pruned = nodes.cut(prices > alpha)
        visits = validation.all_visits(pruned.walk(sample.values))
        sums = sample.tally(visits.node, visits.rows, training[visits.rows], pruned.n_nodes)
        at_leaves = validation.Visits(np.arange(len(sample.values)), pruned.leaves(sample.values))
        _, loss = validation._impurity_and_loss(sample, pruned, sums, at_leaves, True)
        assert squared_loss == pytest.approx(
            fold * sample.total_weight_of_judge @ (sample.given @ loss / 4) ** 2
        )


def test_a_bootstrap_sample_takes_whole_judges():
    data, _ = opposed_pairs(10, 3)
    sample = training_sample(pd.DataFrame({"row": range(30)}), data, None)
    for weights in _bootstrap_weights(sample, 5, 0):
        by_judge = pd.Series(weights).groupby(sample.values[:, 0] // 3)
        assert (by_judge.nunique() == 1).all() and by_judge.first().sum() == 10


@pytest.mark.parametrize("model", [rm.RankTree(cv=3), rm.RankForest(n_estimators=3, min_samples_leaf=4)])
def test_recoded_weights_change_nothing(model):
    data, group = opposed_pairs()
    table = covariates_of(data, group)
    figures = []
    for recoded, rows in recodings(data):
        model.fit(table.loc[rows], recoded)
        figures.append([*model.feature_importances_, model.score(table.loc[rows], recoded)])
    assert np.array(figures) == pytest.approx(np.tile(figures[0], (4, 1)))


def test_whole_weights_split_as_counts_do_and_a_leaf_counts_people():
    rng = np.random.default_rng(0)
    ranks = np.argsort(rng.random((40, 5))) + 1
    table = pd.DataFrame(rng.random((40, 2)))
    weights = rng.integers(1, 9, 40)
    data = rm.Rankings(ranks, sample_weight=weights)
    found = rm.RankTree(ccp_alpha=0, max_depth=2).fit(table, data)
    counted = rm.RankTree(ccp_alpha=0, max_depth=2).fit(table, rm.Rankings(ranks, counts=weights))
    for column in ("impurity", "tau_x"):
        assert found.nodes_[column].tolist() == pytest.approx(counted.nodes_[column].tolist())
    assert found.score(table, data) == pytest.approx(counted.score(table, ranks, weights))
    limited = rm.RankTree(ccp_alpha=0, min_samples_leaf=7).fit(table, data)
    sizes = pd.Series(limited.apply(table)).value_counts()
    assert sizes.min() >= 7 and limited.nodes_["judges"][sizes.index].tolist() == sizes.tolist()


def test_the_middle_of_a_choice_ties_nothing():
    shown = [list("abcd")] * 9 + [list("bc")]
    data = rm.Rankings.from_choices(shown, ["a"] * 9 + ["c"], ["d"] * 9 + ["b"])
    tree = rm.RankTree().fit(np.zeros((10, 1)), data)
    assert tree.nodes_["ordering"][0] == "a > c > b > d"
    assert tree.score(np.zeros((10, 1)), data, pairs="observed") == tree.nodes_["tau_x"][0] == 1


def test_scikit_learns_splitters_keep_judges_and_weights():
    data, group = opposed_pairs(12)
    data = weighted(data, 1.0 + data.judges)
    table = covariates_of(data, group)
    model = rm.RankTree(ccp_alpha=0, min_samples_leaf=2)
    folds = list(GroupKFold(2).split(table, groups=data.judges))
    scores = cross_val_score(model, table, data, cv=folds)
    expected = [model.fit(table.loc[a], data[a]).score(table.loc[b], data[b]) for a, b in folds]
    assert scores == pytest.approx(expected)


def test_weights_are_given_once_and_belong_to_a_judge():
    data, group = opposed_pairs(6)
    table = covariates_of(data, group)
    with pytest.raises(ValueError, match="their own sample_weight"):
        rm.RankTree().fit(table, weighted(data, 1.0 + group), np.ones(len(data)))
    with pytest.raises(ValueError, match="same in all their rows"):
        rm.RankTree().fit(table, data, np.arange(len(data)))
