"""Clustering and unfolding with survey weights, and with several rows from each judge."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from tests.several_rows import TASTES, opposed_pairs, recodings, weighted

CLUSTERINGS = {
    "cca": partial(rm.cca, starts=8),
    "ebc": partial(rm.komeans, starts=3),
    "tmse": partial(rm.komeans, method="tmse", starts=3),
}


def random_ranks(n_rows, m, seed=0):
    return np.argsort(np.random.default_rng(seed).random((n_rows, m))) + 1


@pytest.mark.parametrize("method", CLUSTERINGS)
def test_groups_are_found_from_pairs_and_a_judge_is_in_one(method):
    data, group = opposed_pairs(60, 20)
    found = CLUSTERINGS[method](data)
    assert found.centers.tolist() == TASTES.tolist()
    assert found.labels.tolist() == group.tolist() == found.predict(data).tolist()
    assert "60 judges with 1,200 answers" in found.summary()


@pytest.mark.parametrize("method", CLUSTERINGS)
def test_recoded_weights_change_no_clustering(method):
    (first, rows), *others = (
        (CLUSTERINGS[method](data), rows) for data, rows in recodings(opposed_pairs()[0])
    )
    for other, its_rows in others:
        assert other.centers.tolist() == first.centers.tolist()
        assert [other.loss, *other.weights] == pytest.approx([first.loss, *first.weights])
        assert pd.Series(other.labels, its_rows)[rows].tolist() == first.labels.tolist()


def test_the_loss_of_cca_sums_each_judges_distances():
    data, _ = recodings(opposed_pairs()[0])[0]
    found = rm.cca(data, starts=8)
    a, b = np.argsort(data.ranks == 0, axis=1, kind="stable")[:, :2].T
    rows = np.arange(len(data))
    stated = np.sign(data.ranks[rows, a] - data.ranks[rows, b])
    by_row = np.abs(np.sign(found.centers[:, a] - found.centers[:, b]) - stated).T
    distances = pd.DataFrame(by_row).groupby(data.judges).sum()
    weights = pd.Series(data.sample_weight).groupby(data.judges).first()
    joint = distances.prod(axis=1) / distances.sum(axis=1)
    assert found.loss == pytest.approx(np.average(joint, weights=weights) * data.n_effective)


@pytest.mark.filterwarnings("ignore:some of the 2 centres coincide")
def test_cca_says_when_noisy_rows_leave_its_memberships_flat():
    data, _ = opposed_pairs(40, 60)
    scrambled = data.internal_with(judges=np.arange(len(data)) % 40)
    with pytest.warns(rm.RankmixWarning, match="equally far"):
        rm.cca(scrambled, starts=8)


def test_one_cluster_of_choices_is_their_median():
    shown = [list("abcde")] * 9 + [list("bcd")]
    data = rm.Rankings.from_choices(shown, ["a"] * 9 + ["d"], ["e"] * 9 + ["b"], judges=np.arange(10) // 2)
    found = rm.cca(data, k=1, starts=8)
    assert found.centers.tolist() == [[1, 4, 3, 2, 5]] and found.loss == 0 and found.overall_homogeneity == 1


@pytest.mark.parametrize("method", ["ebc", "average"])
def test_whole_weights_cluster_as_counts_do(method):
    ranks = random_ranks(30, 40)
    counts = np.random.default_rng(1).integers(1, 5, 30)
    counted = rm.komeans(rm.Rankings(ranks, counts=counts), k=3, method=method)
    found = rm.komeans(rm.Rankings(ranks, sample_weight=counts, judges=range(30)), k=3, method=method)
    assert found.labels.tolist() == counted.labels.tolist()
    assert found.homogeneity == pytest.approx(counted.homogeneity)


def test_the_weighted_group_average_equals_plain_merging():
    ranks = random_ranks(14, 50)
    weights = np.random.default_rng(2).lognormal(size=14)
    distances = 1 - np.corrcoef(ranks)
    clusters = [[row] for row in range(14)]
    while len(clusters) > 3:
        a, b = min(
            combinations(clusters, 2),
            key=lambda two: np.average(distances[np.ix_(*two)], weights=np.outer(*(weights[c] for c in two))),
        )
        clusters = [each for each in clusters if each not in (a, b)] + [a + b]
    labels = rm.komeans(rm.Rankings(ranks, sample_weight=weights), k=3, method="average").labels
    assert {frozenset(np.flatnonzero(labels == j)) for j in range(3)} == set(map(frozenset, clusters))


def test_the_choice_of_k_counts_a_judge_once():
    data, _ = opposed_pairs()
    data = data[(data.judges % 2 == 0) | (np.arange(len(data)) % 12 < 3)]
    chosen = rm.select_cca(data, k=[1, 2, 3], starts=8)
    by_judge = pd.DataFrame(chosen.fits[1].membership).groupby(data.judges).first()
    assert chosen.table["partition_coefficient"][1] == pytest.approx((by_judge**2).sum(axis=1).mean())


def test_what_cannot_keep_a_judge_together_says_so():
    data, _ = opposed_pairs()
    for method in (rm.unfold, partial(rm.komeans, method="average")):
        with pytest.raises(ValueError, match=r"judges=.*rankmix\.fit"):
            method(data)
    single = data.internal_with(judges=None)
    with pytest.raises(ValueError, match="cannot take pairs"):
        rm.unfold(single)
    with pytest.warns(rm.RankmixWarning, match="single pair"):
        rm.komeans(single)


def test_whole_weights_unfold_as_counts_do():
    ranks = random_ranks(20, 5)
    counts = np.arange(20) % 4
    counted = rm.unfold(rm.Rankings(ranks, counts=counts), starts=1)
    found = rm.unfold(weighted(rm.Rankings(ranks, judges=range(20)), counts / 8), starts=1)
    assert found.item_points == pytest.approx(counted.item_points, abs=1e-3)
    assert found.n_judges == 20 and not np.isnan(found.judge_points).any()
    ages = pd.DataFrame({"age": range(20)})
    assert found.arrows(ages)["vaf"].item() == pytest.approx(counted.arrows(ages)["vaf"].item(), abs=1e-3)
