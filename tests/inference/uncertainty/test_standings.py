import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rankmix as rm
from benchmarks import generators
from rankmix.inference.uncertainty.drawn_places import DrawnPlaces
from rankmix.inference.uncertainty.quasi_variances import quasi_variances

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
ITEMS = list("abcde")
LOG_WORTHS = np.array([0.2, -1.0, 1.2, 0.0, -0.4])


@pytest.fixture(scope="module")
def data():
    return rm.Rankings(
        generators.ranked(-LOG_WORTHS - np.random.default_rng(0).gumbel(size=(150, 5))), items=ITEMS
    )


@pytest.fixture(scope="module")
def fit(data):
    return rm.fit(data, model="plackett_luce")


def test_standings_are_a_leaderboard(fit):
    table = fit.standings()
    assert list(table) == ["log_worth", "se", "lower", "upper", "rank", "rank_lower", "rank_upper"]
    assert table["rank"].tolist() == [1, 2, 3, 4, 5] and table["log_worth"].is_monotonic_decreasing
    assert table["rank"][ITEMS].tolist() == fit.centers[0].tolist()
    log_worths = np.log(fit.params["worth"][0])
    assert table["log_worth"][ITEMS].to_numpy() == pytest.approx(log_worths - log_worths.mean())
    assert (table["upper"] - table["log_worth"]).to_numpy() == pytest.approx(norm.ppf(0.975) * table["se"])
    elo = fit.standings(scale="elo")
    assert elo["elo"].mean() == pytest.approx(1000)
    assert 10 ** ((elo["elo"]["c"] - elo["elo"]["b"]) / 400) == pytest.approx(
        np.exp(log_worths[2] - log_worths[1])
    )
    assert elo["se"].to_numpy() == pytest.approx(400 / np.log(10) * table["se"])


def test_no_reference_item_matters(data, fit):
    reordered = rm.fit(rm.Rankings(data.to_frame()[list("dbeac")]), model="plackett_luce")
    pd.testing.assert_frame_equal(reordered.standings(), fit.standings(), rtol=1e-4)


@pytest.mark.parametrize(("simultaneous", "n_comparisons"), [(False, 4), (True, 10)])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_rank_intervals_count_the_sure_differences(fit, level, simultaneous, n_comparisons):
    sure = fit.contrasts(level=level ** (1 / n_comparisons))
    table = fit.standings(level=level, simultaneous=simultaneous).loc[ITEMS]
    assert table["rank_lower"].tolist() == (1 + (sure["upper"] < 0).groupby("item").sum()).tolist()
    assert table["rank_upper"].tolist() == (5 - (sure["lower"] > 0).groupby("item").sum()).tolist()


def test_contrasts_and_prob_ahead_agree_with_the_coefficients(fit):
    figures = ["estimate", "se", "lower", "upper", "p"]
    assert fit.contrasts("a").to_numpy() == pytest.approx(fit.coefficients[figures].to_numpy())
    row = fit.contrast("d", "a")
    assert fit.prob_ahead()[0, 3, 0] == pytest.approx(norm.cdf(row["estimate"] / row["se"]))
    assert fit.prob_ahead()[0] + fit.prob_ahead()[0].T == pytest.approx(1 - np.eye(5))


def test_an_unbeaten_item_has_no_error_and_yet_a_rank():
    data = rm.Rankings.from_pairs(list("uuab"), list("abba"), counts=[60, 60, 30, 30])
    row = rm.fit(data, model="bradley_terry").standings().loc["u"]
    assert np.isnan(row["se"]) and row[["rank_lower", "rank_upper"]].tolist() == [1, 1]


def test_quasi_variances_are_exact_where_they_can_be_and_warn_where_they_mislead():
    q = np.array([0.01, 3.0, 0.5, 0.02, 40.0])
    found = quasi_variances((q[:, None] + q) * ~np.eye(5, dtype=bool), np.ones(5, bool))
    assert found.variances == pytest.approx(q, rel=0.01) and found.worst_error < 1e-3
    rungs = np.arange(25)
    ladder = rm.fit(rm.Rankings.from_pairs([*rungs, *rungs + 1], [*rungs + 1, *rungs]), model="bradley_terry")
    with pytest.warns(rm.RankmixWarning, match="quasi standard errors misstate"):
        assert ladder.standings().attrs["quasi_error"] > 0.5


def test_a_posterior_gives_the_same_tables(data, fit):
    posterior = rm.sample_posterior(data, model="plackett_luce", chains=2, draws=600)
    for ours, theirs in (
        (posterior.standings().loc[ITEMS].iloc[:, :4], fit.standings().loc[ITEMS].iloc[:, :4]),
        (posterior.coefficients.iloc[:, :-1], fit.coefficients.iloc[:, :-1]),
        (posterior.contrasts("c").iloc[:, :-1], fit.contrasts("c").iloc[:, :-1]),
    ):
        pd.testing.assert_frame_equal(ours, theirs, atol=0.08, rtol=0)  # about half a standard error
    assert posterior.prob_ahead() == pytest.approx(fit.prob_ahead(), abs=0.06)
    with pytest.raises(ValueError, match="posterior has its own"):
        posterior.standings(robust=True)


def test_a_family_with_a_centre_has_the_bootstraps_intervals_of_ranks(data):
    fit = rm.fit(data[:25])
    table = fit.standings().loc[ITEMS]
    assert (
        list(table) == ["rank", "rank_lower", "rank_upper"]
        and table["rank"].tolist() == fit.centers[0].tolist()
    )
    expected = rm.bootstrap(fit).rank_intervals.set_index("item").loc[ITEMS, ["lower", "upper"]]
    assert table.iloc[:, 1:].to_numpy().tolist() == expected.to_numpy().tolist()
    assert fit.prob_ahead()[0, 2, 1] == 1 and 0 < fit.prob_ahead()[0, 3, 0] < 1
    for call in (lambda: fit.standings(scale="elo"), fit.contrasts):
        with pytest.raises(ValueError, match="the kendall model has none"):
            call()


def test_simultaneous_intervals_hold_the_whole_of_most_draws():
    rng = np.random.default_rng(0)
    drawn, fresh = generators.ranked(np.arange(40) + rng.normal(0, 3, (2, 2000, 40)))
    places = DrawnPlaces(np.arange(1, 41), [np.stack([drawn[:200]] * 2)])
    held = [
        ((table["rank_lower"].to_numpy() <= fresh) & (fresh <= table["rank_upper"].to_numpy())).all(1).mean()
        for table in (places.table(0.95, False), places.table(0.95, True))
    ]
    assert held[0] < 0.5 and held[1] >= 0.93


def test_the_population_of_centres_is_ordered_by_mean_rank():
    rng = np.random.default_rng(0)
    sizes_and_centers = ((180, [2, 3, 1, 4, 5]), (120, [1, 3, 5, 2, 4]))
    ranks = np.vstack(
        [generators.draw(rng, "kendall", n, np.array(center), 2.0) for n, center in sizes_and_centers]
    )
    posterior = rm.sample_posterior(rm.Rankings(ranks, items=ITEMS), k=2, chains=1, draws=100, warmup=100)
    assert posterior.standings()["rank"][ITEMS].tolist() == generators.ranked(ranks.mean(0)).tolist()
    assert posterior.standings(1)["rank"][ITEMS].tolist() == [1, 3, 5, 2, 4]


def test_errors_survive_saving_and_reach_json(fit, tmp_path):
    fit.save(tmp_path / "fit.rankmix")
    for copy in (rm.load(tmp_path / "fit.rankmix"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.standings(), fit.standings())
    figures = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert figures["error_kind"] == "model"
    pd.testing.assert_frame_equal(pd.DataFrame(figures["coefficients"]), fit.coefficients, check_dtype=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.standings(1), "component 1 does not exist"),
        (lambda fit: fit.standings(level=95), "level must be between"),
        (lambda fit: fit.standings(scale="points"), "scale"),
        (lambda fit: fit.contrasts("z"), "'z' is not among the items: a, b"),
        (lambda fit: fit.contrast("a", "A"), "two different items"),
    ],
)
def test_bad_options_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
