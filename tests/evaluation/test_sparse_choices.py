"""Tests, clusters and warnings where each row shows few of the items."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import rankmix as rm

N_TRIALS = 60
# A test that holds its level of 0.1 passes this count in under 1 of 1,000 such studies.
MOST_REJECTIONS = stats.binom.isf(0.001, N_TRIALS, 0.1)


def best_of_ten(rng, common=0.0):
    """Fifteen judges pick 4 times from 10 of 20 items, each by their own taste and any common one."""
    judges = np.repeat(np.arange(15), 4)
    tastes = rng.normal(size=(15, 20)) + common * np.linspace(-1, 1, 20)
    shown = np.argsort(rng.random((60, 20)))[:, :10]
    best = shown[np.arange(60), tastes[judges[:, None], shown].argmax(1)]
    return rm.Rankings.from_choices(shown, best, judges=judges, items=range(20))


def test_items_that_are_never_picked_by_chance_are_no_sign_of_agreement():
    rng = np.random.default_rng(0)
    p_values = [rm.uniformity_test(best_of_ten(rng), replicates=19, seed=i).p_value for i in range(N_TRIALS)]
    assert (np.array(p_values) <= 0.1).sum() <= MOST_REJECTIONS
    assert rm.uniformity_test(best_of_ten(rng, common=3)).p_value <= 0.01


def test_a_weak_common_order_of_the_beans_is_found(shared):
    test = rm.uniformity_test(rm.read(shared / "data/comparisons/beans.csv"))
    assert list(test.table.index) == ["pairs", "places", "items"]
    assert test.p_value <= 0.05  # the likelihood ratio of Plackett-Luce gives about 0.01


def test_a_judge_midway_between_centres_is_predicted_as_fitted():
    rng = np.random.default_rng(0)
    judges = rng.permutation(np.repeat(np.arange(200), 4))
    shown = np.argsort(rng.random((800, 4)))
    data = rm.Rankings.from_choices(shown, shown[:, 0], judges=judges)
    clusters = rm.komeans(data, k=3, starts=2)
    rank_sums = np.column_stack([np.bincount(judges, center[shown[:, 0]]) for center in clusters.centers])
    nearest = rank_sums.argmin(axis=1)[judges]
    assert np.array_equal(clusters.labels, nearest)
    assert np.array_equal(clusters.predict(data), nearest)


@pytest.mark.parametrize("method", [rm.fit, rm.komeans])
def test_a_centre_warns_of_leagues_that_never_meet(method):
    games = rm.Rankings.from_pairs(list("abbcxy"), list("bacbyx"), counts=[3, 1, 3, 1, 3, 1])
    with pytest.warns(rm.RankmixWarning) as caught:
        method(games, k=1)
    assert any("no chain of comparisons links x, y" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", [rm.fit, rm.consensus, rm.komeans, rm.uniformity_test])
def test_rows_without_any_weight_are_refused_as_such(method):
    games = rm.Rankings.from_pairs(list("abc"), list("bca"), sample_weight=[0, 0, 1])
    with pytest.raises(rm.DataError, match="every weight is 0"):
        method(games[:2])


def test_the_plot_of_fit_counts_matches_as_answers():
    games = rm.Rankings.from_pairs(list("abbc"), list("bacb"), counts=[3, 1, 3, 1])
    check = rm.goodness_of_fit(rm.fit(games, model="bradley_terry"), replicates=19)
    axes = rm.plots.goodness_of_fit(check, check="pairs")
    plt.close(axes.figure)
    assert axes.get_xlabel().startswith("Answers that")
