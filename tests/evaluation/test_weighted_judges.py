"""Tests, profiles and indices with survey weights, and with several rows from each judge."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rankmix as rm
from tests.several_rows import opposed_pairs, recodings, weighted

N_TRIALS = 60
# A test that holds its level of 0.1 passes this count in under 1 of 1,000 such studies.
MOST_REJECTIONS = stats.binom.isf(0.001, N_TRIALS, 0.1)


def tastes_at_random(kind, rng):
    """Thirty judges with unequal weights, whose 8 rows all follow their own random taste."""
    judges = np.repeat(np.arange(30), 8)
    tastes = rng.random((30, 4))[judges]
    options = {"judges": judges, "sample_weight": rng.lognormal(size=30)[judges], "items": range(4)}
    if kind == "rankings":
        return rm.Rankings.from_scores(tastes, **options)
    shown = np.argsort(rng.random(tastes.shape) * [0.3, 1, 1, 1])[:, :3]  # the first item most often
    liked = np.take_along_axis(tastes, shown, 1)
    if kind == "pairs":
        return rm.Rankings.from_pairs(shown[:, 0], shown[:, 1], liked[:, 0] > liked[:, 1], **options)
    return rm.Rankings.from_choices(shown, shown[np.arange(len(shown)), liked.argmax(1)], **options)


@pytest.mark.parametrize("kind", ["rankings", "pairs", "choices"])
def test_the_level_holds_with_dependent_rows_and_unequal_weights(kind):
    rng = np.random.default_rng(0)
    p_values = []
    for seed in range(N_TRIALS):
        data = tastes_at_random(kind, rng)
        group = data.judges < 10
        oversampled = weighted(data, data.sample_weight * np.where(group, 0.1, 1))
        p_values.append(
            [
                rm.uniformity_test(data, replicates=19, seed=seed).p_value,
                rm.two_group_test(oversampled, group, replicates=19, seed=seed).p_value,
            ]
        )
    assert ((np.array(p_values) <= 0.1).sum(axis=0) <= MOST_REJECTIONS).all()


def test_real_agreement_and_differences_are_found_however_the_data_are_coded():
    data, group = opposed_pairs()
    tables = []
    for recoded, rows in recodings(data):
        agreement = rm.uniformity_test(recoded, replicates=99)
        difference = rm.two_group_test(recoded, group[rows], replicates=99)
        assert max(agreement.p_value, difference.p_value) <= 0.05
        tables.append(np.vstack([agreement.table, difference.table]))
    assert np.array(tables) == pytest.approx(np.array([tables[0]] * 4))
    apart = rm.two_group_test(data[group == 1], data[group == 0], replicates=99)
    assert apart.table.equals(rm.two_group_test(data, group, replicates=99).table)


def test_equal_weights_and_a_label_for_each_row_change_no_test():
    ranks = np.argsort(np.random.default_rng(0).random((30, 4))) + 1
    labelled = rm.Rankings(ranks, judges=range(30), sample_weight=[0.3] * 30)
    for test in (rm.uniformity_test, lambda data, **more: rm.two_group_test(data, np.arange(30) % 2, **more)):
        assert test(labelled, replicates=19).table.equals(test(ranks, replicates=19).table)


def test_one_heavy_judge_is_no_evidence():
    every_ranking = list(permutations(range(1, 5)))
    assert (
        rm.uniformity_test(rm.Rankings(every_ranking, counts=[100] + [1] * 23), replicates=99).p_value == 0.01
    )
    data = rm.Rankings(every_ranking, sample_weight=[100] + [1] * 23)
    assert rm.uniformity_test(data, replicates=99).p_value > 0.1


def test_a_judge_in_both_groups_is_refused():
    data, _ = opposed_pairs()
    with pytest.raises(rm.DataError, match="judge '0' is in both groups"):
        rm.two_group_test(data, np.arange(len(data)) % 2)


def test_a_profile_counts_a_judge_once_and_tests_at_the_effective_size():
    rng = np.random.default_rng(0)
    labels = np.arange(200) % 2
    table = pd.DataFrame({"age": rng.normal(size=200), "area": rng.choice(["x", "y"], 200)})
    table = table.assign(who=range(200), weight=rng.lognormal(0, 0.5, 200))
    rows = np.repeat(np.arange(200), rng.integers(1, 6, 200))
    data = rm.Rankings([[1, 2]] * len(rows), covariates=table.loc[rows], judges="who", sample_weight="weight")
    found = rm.profile(labels[rows], data)
    assert list(found.table.index) == ["age", "area = x", "area = y"]
    assert found.table.loc["age", "all"] == pytest.approx(np.average(table["age"], weights=table["weight"]))
    assert found.sizes.sum() == pytest.approx(200)
    cells = pd.crosstab(labels, table["area"], table["weight"], aggfunc="sum", normalize=True)
    expected = stats.chi2_contingency(cells * data.n_effective, correction=False).pvalue
    assert found.association["p_value"]["area"] == pytest.approx(expected)
    by_judge = rm.profile(labels, table.drop(columns="who"), sample_weight="weight")
    assert by_judge.effects == pytest.approx(found.effects)


def test_a_profile_does_not_forget_how_the_clusters_were_found():
    data, group = opposed_pairs()
    table = pd.DataFrame({"group": group})
    clusters = rm.komeans(data, starts=2)
    with pytest.raises(ValueError, match="found with judges"):
        rm.profile(clusters, table)
    assert rm.profile(clusters, table, judges=data.judges).sizes.sum() == pytest.approx(40)


def test_indices_take_survey_weights():
    rng = np.random.default_rng(0)
    a, b = rng.integers(3, size=(2, 12))
    weights = rng.lognormal(size=12)
    pair_weights = np.outer(weights, weights) * (1 - np.eye(12))
    expected = np.average((a[:, None] == a) == (b[:, None] == b), weights=pair_weights)
    assert rm.metrics.fuzzy_rand(a, b, sample_weight=weights) == pytest.approx(expected)
    assert rm.metrics.fuzzy_adjusted_rand(a, a, sample_weight=weights) == 1
    shares = rng.dirichlet([1, 1, 1], 12)
    counts = rng.integers(4, size=12)
    assert rm.metrics.brier_score(a, shares, sample_weight=counts / 7) == pytest.approx(
        rm.metrics.brier_score(a, shares, counts=counts)
    )
