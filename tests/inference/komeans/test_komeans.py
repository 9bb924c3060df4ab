import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_rand_score

import rankmix as rm
from rankmix.inference.komeans.search import iterate
from rankmix.inference.komeans.steps import Steps
from rankmix.inference.merged_judges import merge_judges
from tests import plain_distances as plain

METHODS = ["ebc", "tmse", "average"]


def planted(sizes, m, length, noise, seed=0):
    rng = np.random.default_rng(seed)
    centers = np.array([rng.permutation(m) + 1 for _ in sizes])
    labels = np.repeat(np.arange(len(sizes)), sizes)
    scores = -centers[labels] + rng.normal(0, noise, (len(labels), m))
    scores[rng.random(scores.shape).argsort(axis=1) >= length] = np.nan
    return rm.Rankings.from_scores(scores), centers, labels


@pytest.mark.parametrize("method", METHODS)
def test_planted_clusters_of_complete_rows_are_found(method):
    data, centers, labels = planted([60, 45, 30], 12, 12, 0.6)
    fit = rm.komeans(data, k=3, method=method)
    assert (fit.centers == centers).all() and (fit.labels == labels).all()
    assert fit.weights == pytest.approx(np.array([60, 45, 30]) / 135)


@pytest.mark.parametrize("method", ["ebc", "tmse"])
def test_short_lists_are_clustered_about_as_well_as_by_the_true_centres(method):
    data, centers, labels = planted([400, 300, 200], 60, 10, 2)
    fit = rm.komeans(data, k=3, method=method, starts=3)
    assert adjusted_rand_score(labels, fit.labels) > 0.95
    assert (rm.distance(fit.centers, centers, metric="rho") > 0.95).all()


@pytest.mark.parametrize("method", ["ebc", "tmse"])
def test_the_loss_and_the_labels_follow_spearman_on_each_rows_items(method):
    data = plain.random_rankings(0, 40, 7, "subset")
    fit = rm.komeans(data, k=3, method=method)
    rho = np.array([[plain.spearman(row[row > 0], c[row > 0]) for c in fit.centers] for row in data.ranks])
    own = rho[np.arange(40), fit.labels]
    assert own == pytest.approx(rho.max(axis=1))
    assert fit.loss == pytest.approx((data.counts * data.ranks.any(axis=1)) @ (1 - own))
    assert fit.loss == pytest.approx(data.n_judges * (1 - fit.weights @ fit.homogeneity))
    assert (fit.predict(data) == fit.labels).all() and (np.diff(fit.weights) <= 0).all()


@pytest.mark.parametrize(("method", "rule"), [("ebc", "expected_borda"), ("tmse", "thurstone")])
@pytest.mark.parametrize("partial", ["top", "subset"])
def test_one_cluster_is_the_consensus(method, rule, partial):
    data = plain.random_rankings(1, 30, 8, partial)
    fit = rm.komeans(data, k=1, method=method)
    assert (fit.centers[0] == rm.consensus(data, method=rule, ties=False).ranks).all()
    assert not fit.rank_shifts().to_numpy().any()


@pytest.mark.parametrize("method", METHODS)
def test_counts_equal_repeated_rows_in_any_order(method):
    data = plain.random_rankings(2, 30, 6, "subset")
    a, b = (rm.komeans(rows, k=3, method=method, seed=1) for rows in (data, plain.repeated(data)[::-1]))
    assert (a.centers == b.centers).all() and a.loss == b.loss
    assert (np.repeat(a.labels, data.counts) == b.labels[::-1]).all()


@pytest.mark.parametrize("length", [12, 8])
def test_merged_centres_are_reseeded(length):
    data, centers, _ = planted([50] * 4, 12, length, 0.3)
    steps = Steps(merge_judges(data), "ebc")
    run = iterate(steps, np.tile(centers[0], (4, 1)), 100, np.random.default_rng(0))
    assert set(steps.assign(run.centers).labels) == {0, 1, 2, 3}


def test_clusters_that_cannot_be_filled_are_reported():
    with pytest.warns(rm.RankmixWarning, match="only 1 of the 2"):
        fit = rm.komeans(rm.Rankings([[1, 2, 3], [1, 2, 0]], partial="subset"), k=2)
    assert (fit.weights.tolist(), fit.loss) == ([1, 0], pytest.approx(0))


def test_stopping_early_is_reported():
    with pytest.warns(rm.RankmixWarning, match="max_iter"):
        assert not rm.komeans(planted([200, 200], 60, 6, 2)[0], max_iter=2, starts=1).converged


def test_group_average_is_scipys_on_one_minus_rho():
    data = plain.random_rankings(0, 30, 40, "top", ties=False, hidden=0)
    expected = fcluster(linkage(pdist(plain.repeated(data).ranks, "correlation"), "average"), 4, "maxclust")
    found = np.repeat(rm.komeans(data, k=4, method="average").labels, data.counts)
    assert adjusted_rand_score(expected, found) == 1


def test_reading_clusters():
    data = rm.Rankings([[2, 3, 1, 4], [4, 1, 3, 2]], items=list("abcd"), counts=[3, 1])
    fit = rm.komeans(data, k=2)
    assert fit.overall_center.tolist() == [2, 3, 1, 4]
    assert fit.rank_shifts()[1].to_dict() == {"a": -2, "b": 2, "c": -2, "d": 2}
    assert "b +2, d +2" in fit.summary()
    attributes = pd.DataFrame({"price": [9, 1, 5, 3], "size": [1, 3, 2, np.nan]}, index=list("cdab"))
    found = fit.attribute_correlations(attributes)
    assert found.to_numpy() == pytest.approx(np.array([[1, -0.6], [-1, 0.5]]))
    assert fit.attribute_correlations({"price": [5, 3, 9, 1]}).equals(found.iloc[:1])
    for bad, message in (
        (attributes[1:], "lack the item 'c'"),
        ({"x": [1, 2]}, "2 rows"),
        ({"x": list("abcd")}, "numeric"),
    ):
        with pytest.raises(rm.DataError, match=message):
            fit.attribute_correlations(bad)


def test_new_rows_are_matched_by_name():
    data = rm.datasets.load("sports")
    fit = rm.komeans(data, k=3)
    assert (fit.predict(data.to_frame().iloc[:, [1, 2, 3, 4, 5, 6, 0]]) == fit.labels).all()


def test_work_past_a_limit_is_refused():
    wide = rm.Rankings.from_orderings([[1, 2], [2, 1]], items=range(2001), counts=[6000, 1], partial="subset")
    assert rm.komeans(wide).labels.tolist() == [0, 1]
    for method in ("tmse", "average"):
        with pytest.raises(ValueError, match='use method="ebc"'):
            rm.komeans(wide, method=method)
