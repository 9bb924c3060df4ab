"""Standard errors against plain differences of enumerated likelihoods, and where there must be none."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import rankmix as rm
from benchmarks import generators
from rankmix.inference.uncertainty import information
from rankmix.planning import errors as planner
from tests.enumeration import agrees, outcomes, probabilities

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
CENTERS = [(2, 3, 1, 4), (4, 1, 3, 2)]
STEP = 1e-4


def plain_covariance(by_judge, point, weights=None):
    """From a function that gives each judge's log-likelihood; with weights, the sandwich."""
    shifts = STEP * np.eye(len(point))
    counted = np.ones(len(by_judge(point))) if weights is None else weights

    def scores(at):
        return np.array([by_judge(at + shift) - by_judge(at - shift) for shift in shifts]) / (2 * STEP)

    hessian = np.array([(scores(point + shift) - scores(point - shift)) @ counted for shift in shifts])
    bread = np.linalg.inv(-hessian / (2 * STEP))
    if weights is None:
        return bread
    n = weights.sum() ** 2 / (weights**2).sum()
    return bread @ np.inner(scores(point) * weights, scores(point) * weights) @ bread * n / (n - 1)


def two_groups(model, params, n=400, rows_each=1):
    """Top-2 lists and whole rankings, with a table of the rankings that agree with each."""
    rng = np.random.default_rng(0)
    z = rng.normal(50, 10, n)
    in_second = np.repeat(rng.random(n) < expit((z - 55) / 10), rows_each)
    drawn = [
        generators.draw(rng, model, len(in_second), np.array(c), p)
        for c, p in zip(CENTERS, params, strict=True)
    ]
    ranks = np.where(in_second[:, None], drawn[1], drawn[0])
    ranks[::3] *= ranks[::3] <= 2
    return ranks, z, np.array([[agrees(one, row, "top") for one in outcomes(4)] for row in ranks])


def listed(model, center, param):
    table = probabilities(model, center, param)
    return np.array([table[ranks] for ranks in outcomes(4)])


@pytest.mark.parametrize(
    ("model", "spread", "shared"), [("kendall", 1, False), ("kendall", 1, True), ("isr", 0.85, False)]
)
def test_a_mixture_of_centres(model, spread, shared):
    ranks, _, agreeing = two_groups(model, [spread, spread])
    fit = rm.fit(rm.Rankings(ranks, partial="top"), model=model, k=2, shared_spread=shared)
    table = fit.coefficients
    assert list(table) == ["part", "component", "term", "estimate", "se", "lower", "upper", "p"]

    def by_judge(point):
        first, second = (listed(model, tuple(c), p) for c, p in zip(fit.centers, point[[1, -1]], strict=True))
        return np.log(agreeing @ (point[0] * first + (1 - point[0]) * second))

    point = table["estimate"].to_numpy()[[0, 2] if shared else [0, 2, 3]]
    expected = np.sqrt(plain_covariance(by_judge, point).diagonal())
    assert table["se"].to_numpy() == pytest.approx(expected[[0, 0, 1, -1]], rel=1e-3)
    assert fit.error_kind == "model" and "model-based" in fit.summary() and "weight_se" in fit.summary()


@pytest.mark.parametrize("batch_cells", [planner.BATCH_CELLS, 4000])
def test_worths_with_groups_by_weights_and_several_rows(batch_cells, monkeypatch):
    monkeypatch.setattr(planner, "BATCH_CELLS", batch_cells)
    worths = [softmax(-1.2 * np.array(center)) for center in CENTERS]
    ranks, z, agreeing = two_groups("plackett_luce", worths, rows_each=2)
    judges = np.arange(len(ranks)) // 2
    weights = np.random.default_rng(1).uniform(1, 3, len(z))
    options = {
        "judges": judges,
        "sample_weight": weights[judges],
        "covariates": pd.DataFrame({"z": z[judges]}),
    }
    fit = rm.fit(rm.Rankings(ranks, partial="top", **options), model="plackett_luce", k=2, groups_by="z")
    table = fit.coefficients.query("part != 'weights'")
    assert table["term"].tolist()[:3] == ["Intercept", "z", "item[T.item2]"]

    def parts(point):
        second = expit(point[0] + point[1] * z)
        return np.array([1 - second, second]), softmax(np.c_[[0, 0], point[2:].reshape(2, 3)], axis=1)

    def by_judge(point):
        shares, worths = parts(point)
        by_row = np.array([agreeing @ listed("plackett_luce", None, worth) for worth in worths])
        return np.log((shares * by_row.reshape(2, -1, 2).prod(-1)).sum(0))

    def population(point):
        shares, worths = parts(point)
        mean_shares = np.average(shares, 1, weights)
        return np.array([mean_shares[0], np.log(mean_shares @ worths) @ [0, 1, -1, 0]])

    point = table["estimate"].to_numpy()
    covariance = plain_covariance(by_judge, point, weights)
    assert table["se"].to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), rel=2e-3)
    slopes = (
        np.array([population(point + shift) - population(point) for shift in 1e-7 * np.eye(len(point))])
        / 1e-7
    )
    found = pd.DataFrame([fit.coefficients.iloc[0], fit.contrast("item2", "item3")])
    assert found["estimate"].tolist() == pytest.approx(population(point))
    assert found["se"].tolist() == pytest.approx(
        np.sqrt((slopes.T @ covariance @ slopes).diagonal()), rel=2e-3
    )
    assert fit.error_kind == "robust" and "several rows and judges have weights" in fit.summary()


@pytest.mark.parametrize(("model", "n_shown"), [("davidson", 2), ("plackett_luce", 4), ("maxdiff", 4)])
def test_many_items_give_the_same_by_offers_as_by_differences(model, n_shown, monkeypatch):
    rng = np.random.default_rng(0)
    shown = rng.permuted(np.tile(np.arange(30), (1500, 1)), axis=1)[:, :n_shown]
    judges = np.arange(1500) // 5
    if model == "davidson":
        data = rm.Rankings.from_pairs(*shown.T, rng.choice([0, 0.5, 1], 1500), judges=judges)
    else:
        data = rm.Rankings.from_choices(shown, shown[:, 0], shown[:, 1], judges=judges)
    fit = rm.fit(data, model=model)
    assert information.goes_by_offers(fit.family, fit.internal_prepared().problem.questions[0].rows)
    by_offers = fit.coefficients["se"].to_numpy()
    fit.internal_memo.clear()
    monkeypatch.setattr(planner, "prefers_offers", lambda *sizes: False)
    assert fit.coefficients["se"].to_numpy() == pytest.approx(by_offers, rel=1e-6)


def test_simulated_errors_are_near_the_exact_ones_and_say_so(monkeypatch):
    rng = np.random.default_rng(0)
    ranks = generators.draw(rng, "kendall", 3000, np.arange(1, 7), 0.5)
    fit = rm.fit(rm.Rankings(ranks * (ranks <= 3), partial="top"))
    exact = fit.coefficients["se"].item()
    fit.internal_memo.clear()
    fit.internal_uncertainty().method = "sem"
    monkeypatch.setattr(information, "affordable_scorer", lambda *task: None)
    # The squared scores differ from the curvature by sampling too, here by about 1.3% of the error.
    assert fit.coefficients["se"].item() == pytest.approx(exact, rel=0.05)
    assert "simulated, to within about" in fit.summary()


def test_half_wins_get_the_error_of_a_mean_score():
    outcomes = np.repeat([1, 0.5, 0], [300, 500, 200])
    fit = rm.fit(rm.Rankings.from_pairs(["a"] * 1000, ["b"] * 1000, outcomes), model="bradley_terry")
    mean = outcomes.mean()
    expected = outcomes.std(ddof=1) / np.sqrt(1000) / (mean * (1 - mean))
    assert fit.contrast("a", "b")["se"] == pytest.approx(expected, rel=1e-5)
    assert fit.contrast("a", "b", robust=False)["se"] == pytest.approx(
        (1000 * mean * (1 - mean)) ** -0.5, rel=1e-5
    )


def test_an_item_that_one_judge_saw_is_no_surer_for_the_sandwich():
    rng = np.random.default_rng(0)
    a = ["a"] * 400 + ["rare"] * 4
    outcomes = [*rng.integers(2, size=400), 1, 0, 1, 0]
    fit = rm.fit(
        rm.Rankings.from_pairs(a, ["b"] * 404, outcomes, judges=np.arange(404) // 4), model="bradley_terry"
    )
    assert fit.contrast("rare", "b")["se"] == pytest.approx(1, rel=0.05)  # that of two wins in four


@pytest.mark.parametrize("rows", [[[2, 3, 1]] * 5, [[1, 2, 3], [3, 2, 1]] * 5], ids=["unanimous", "flat"])
def test_a_spread_at_a_bound_has_no_error(rows):
    assert rm.fit(rm.Rankings(rows)).coefficients[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("penalty", ["auto", 0])
def test_only_the_worths_that_the_data_determine_have_errors(penalty):
    # a, b and c are linked; d and e only meet each other; u is unbeaten; and n never plays.
    data = rm.Rankings.from_pairs(list("abbcacdeuuu"), list("bacbcaedabc"), items=list("abcdeun"))
    fit = rm.fit(data, model="bradley_terry", penalty=penalty)
    table = fit.standings()
    assert table.loc[list("deun"), ["se", "lower", "upper"]].isna().all(axis=None)
    assert table.loc[list("den"), ["rank_lower", "rank_upper"]].to_numpy().tolist() == [[1, 7]] * 3
    assert fit.prob_ahead()[0, 0, [3, 6]].tolist() == [0.5, 0.5]
    assert fit.coefficients["se"].notna().tolist()[2:] == [False] * 4


def test_unlinked_leagues_have_contrasts_only_within_them():
    fit = rm.fit(rm.Rankings.from_pairs(list("abbcacde"), list("bacbcaed")), model="bradley_terry")
    assert fit.standings()["se"].loc[list("abc")].tolist() == pytest.approx([(2 / 3) ** 0.5] * 3, rel=1e-4)
    assert fit.contrast("d", "e")["se"] == pytest.approx(2**0.5, rel=1e-4)
    assert np.isnan(fit.contrast("a", "d")["se"])


def test_a_mixture_that_the_data_cannot_identify_has_no_errors():
    rng = np.random.default_rng(0)
    first_choices = np.eye(3, dtype=int)[rng.choice(3, 500, p=[0.5, 0.3, 0.2])]
    fit = rm.fit(rm.Rankings(first_choices, partial="top"), model="plackett_luce", k=2)
    assert fit.coefficients["se"].isna().all()
    counts = first_choices.sum(0)  # the population's shares are determined all the same
    assert fit.contrast("item1", "item2")["se"] == pytest.approx((1 / counts[:2]).sum() ** 0.5, rel=1e-2)


def test_the_summary_says_when_the_reference_item_costs_the_others_their_errors():
    games = rm.Rankings.from_pairs(list("bbccddb"), list("cdbdbca"), items=list("abcd"))
    fit = rm.fit(games, model="bradley_terry")
    assert fit.coefficients["se"].isna().all() and fit.contrasts("b")["se"].count() == 2
    assert "against the first item" in fit.summary()


def test_an_item_in_a_single_row_keeps_its_error_under_the_sandwich():
    orderings = [list("abc"), list("bca"), list("cab"), list("bac")] * 10 + [list("azb")]
    data = rm.Rankings.from_orderings(orderings, partial="subset", sample_weight=np.resize([1, 1.1], 41))
    fit = rm.fit(data, model="plackett_luce")
    assert fit.standings()["se"]["z"] == pytest.approx(fit.standings(robust=False)["se"]["z"], rel=0.05)
