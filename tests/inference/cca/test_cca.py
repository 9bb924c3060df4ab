import json
from itertools import combinations_with_replacement

import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.cca import search as cca_search
from tests import plain_distances as plain

pytestmark = pytest.mark.filterwarnings("ignore:some of the . centres coincide")


def joint_distances(table):
    with np.errstate(divide="ignore"):
        return 1 / (1 / table).sum(axis=-1)


@pytest.mark.parametrize("row", range(10))
def test_the_best_known_losses(shared, row):
    case = json.loads((shared / "reference/cca.json").read_text())[row]
    loss = rm.cca(rm.datasets.load(case["data"]), k=case["k"]).loss
    assert loss <= case["published"] + 5e-4
    assert loss <= case["loss"] * 1.001


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("partial", ["top", "subset"])
@pytest.mark.parametrize(("tied_rows", "ties"), [(True, True), (True, False), (False, True)])
def test_the_loss_is_the_least_over_all_sets_of_centres(seed, partial, tied_rows, ties):
    data = plain.random_rankings(seed, 25, 4, partial, ties=tied_rows, hidden=0.2)
    table = plain.distances(data, plain.every_ranking(4, ties))
    sets = np.array(list(combinations_with_replacement(range(table.shape[1]), 3)))
    assert rm.cca(data, k=3, ties=ties).loss == pytest.approx(
        (data.counts @ joint_distances(table[:, sets])).min()
    )


def test_every_figure_follows_the_published_formula():
    data = plain.random_rankings(1, 30, 4, "top", hidden=0)
    fit, w = rm.cca(data, k=3), data.counts
    d = plain.distances(data, fit.centers)
    others = np.column_stack([np.delete(d, c, axis=1).prod(axis=1) for c in range(3)])
    u, joint = others / others.sum(axis=1, keepdims=True), d.prod(axis=1) / others.sum(axis=1)
    assert (d == 0).any()
    assert fit.membership == pytest.approx(u)
    assert fit.joint_distance == pytest.approx(joint)
    assert fit.uncertainty == pytest.approx(3 * joint / np.maximum(d.prod(axis=1), 1) ** (1 / 3))
    assert fit.loss == pytest.approx(w @ (u**2 * d).sum(axis=1))
    assert fit.weights == pytest.approx(w @ u / w.sum())
    assert fit.homogeneity == pytest.approx(w @ (u * (1 - d / 6)) / (w @ u))
    assert fit.overall_homogeneity == pytest.approx(w @ (u * (1 - d / 6)).sum(axis=1) / w.sum())
    assert (np.diff(fit.weights) <= 0).all()
    assert (fit.labels == d.argmin(axis=1)).all()


def test_adjusted_memberships_divide_distances_by_the_weights():
    data = rm.datasets.load("political_goals")
    fit = rm.cca(data, k=2, adjust_sizes=True)
    scaled = plain.distances(data, fit.centers) / (2 * fit.weights)
    assert fit.membership * scaled == pytest.approx(np.tile(fit.joint_distance[:, None], 2))
    assert fit.weights == pytest.approx(data.counts @ fit.membership / data.n_judges)
    assert fit.weights[0] > rm.cca(data, k=2).weights[0]
    assert (fit.predict_proba(data) == fit.membership).all()


def test_one_cluster_is_the_kemeny_median():
    data = plain.random_rankings(5, 30, 4, "top")
    fit = rm.cca(data, k=1)
    assert fit.loss == pytest.approx(rm.consensus(data).distance)
    assert not fit.uncertainty.any()


def test_coinciding_centres_share_their_rows():
    steps_from_one_ranking = [[1, 2, 3, 4], [1, 1, 3, 4], [1, 2, 2, 4], [1, 2, 3, 3]]
    with pytest.warns(rm.RankmixWarning, match="coincide"):
        fit = rm.cca(steps_from_one_ranking, k=2, ties=False)
    assert fit.membership == pytest.approx(np.full((4, 2), 0.5))
    assert fit.uncertainty == pytest.approx(np.ones(4))
    assert fit.joint_distance.tolist() == [0, 0.5, 0.5, 0.5]


def test_counts_equal_repeated_rows_in_any_order():
    data = plain.random_rankings(2, 20, 4, "top")
    a, b = rm.cca(data, k=3, seed=4), rm.cca(plain.repeated(data)[::-1], k=3, seed=4)
    assert (a.centers == b.centers).all() and a.loss == b.loss
    assert (np.repeat(a.membership, data.counts, axis=0) == b.membership[::-1]).all()


def test_empty_and_uncounted_rows_stay_and_carry_no_weight():
    ranks = [[2, 3, 1, 4], [0, 0, 0, 0], [4, 1, 3, 2], [4, 1, 2, 3]]
    fit = rm.cca(rm.Rankings(ranks, counts=[3, 5, 1, 0]), k=2)
    assert fit.centers.tolist() == [ranks[0], ranks[2]]
    assert (fit.n_judges, fit.loss, fit.weights.tolist()) == (4, 0, [0.75, 0.25])
    assert fit.membership == pytest.approx(np.array([[1, 0], [0.5, 0.5], [0, 1], [0.25, 0.75]]))


def test_new_rows_are_matched_by_name():
    data = rm.datasets.load("political_goals")
    fit = rm.cca(data, k=3)
    shuffled = data.to_frame().iloc[:, [2, 0, 3, 1]]
    assert (fit.predict_proba(shuffled) == fit.membership).all()
    assert (fit.predict(data.ranks) == fit.labels).all()
    with pytest.raises(rm.DataError, match="not among those fitted"):
        fit.predict(shuffled.rename(columns={"more say": "other"}))


def test_a_search_on_a_sample_of_rows_reports_the_loss_of_all(monkeypatch):
    monkeypatch.setattr(cca_search, "_FIRST_ROWS", 40)
    data = rm.datasets.load("apa")
    fit = rm.cca(data, k=2)
    assert fit.loss == pytest.approx(data.counts @ joint_distances(plain.distances(data, fit.centers)))
    assert fit.loss == pytest.approx(21109)


def test_planted_centres_of_many_items_are_found():
    rng = np.random.default_rng(0)
    centers = np.array([rng.permutation(18) + 1 for _ in range(3)])
    labels = np.repeat([0, 1, 2], [55, 40, 30])
    fit = rm.cca(rm.Rankings.from_scores(-centers[labels] + rng.normal(0, 1, (125, 18))), k=3, starts=8)
    assert (fit.centers == centers).all() and (fit.labels == labels).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"k": 0}, "k must"), ({"k": 7}, "6 distinct"), ({"seed": 0.5}, "seed"), ({"starts": 0}, "starts")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rm.cca(rm.datasets.load("living_places"), **options)


def test_too_many_items_are_refused():
    with pytest.raises(ValueError, match="komeans"):
        rm.cca([np.arange(1, 302)], k=1)
