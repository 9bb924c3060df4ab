"""These run under both ArviZ 0.23 and 1.x."""

from dataclasses import replace
from functools import cache

import matplotlib
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.diagnostics.arviz_bridge import arviz, pointwise_loo
from tests import mixtures
from tests.mixtures import paired, planted

pytestmark = pytest.mark.filterwarnings("ignore")
matplotlib.use("Agg")
az = arviz()


def ballots(repeated=False):
    data = planted("kendall", 300, top=2)
    ranks, counts = (
        (np.repeat(data.ranks, data.counts, axis=0), None) if repeated else (data.ranks, data.counts)
    )
    return rm.Rankings(ranks, counts=counts, items=[*"abcde"], partial="top")


@cache
def posterior(k=2, repeated=False):
    return rm.sample_posterior(ballots(repeated), k=k, chains=2, draws=300, warmup=150)


def test_a_fit_converts(tmp_path):
    fit = rm.fit(ballots(), k=2)
    data = fit.to_arviz()
    assert float(data.log_likelihood["ranks"].sum()) == pytest.approx(mixtures.plain_loglik(fit, ballots()))
    assert data.observed_data["ranks"].shape == (300, 5)
    assert len(az.summary(data, var_names=["membership"], kind="stats")) == fit.membership.size
    data.to_netcdf(str(tmp_path / "fit.nc"))


def test_a_posterior_works_with_arviz(tmp_path):
    data = posterior().to_arviz()
    assert data.posterior["center"].dims == ("chain", "draw", "component", "item")
    assert data.posterior["item"].values.tolist() == [*"abcde"]
    assert {"weights[0]", "theta[1]", "center[0, c]", "membership[0, 1]"} <= set(az.summary(data).index)
    assert float(az.rhat(data)["theta"].max()) == pytest.approx(posterior().diagnostics.loc["theta", "r_hat"])
    assert float(az.ess(data)["theta"].min()) == pytest.approx(posterior().diagnostics.loc["theta", "ess"])
    assert not data.sample_stats["diverging"].all()
    predicted = data.posterior_predictive["ranks"].values
    assert (np.sort(predicted, axis=-1) == [0, 0, 0, 1, 2]).all()
    np.testing.assert_allclose(
        (predicted == 1).mean((0, 1, 2)), (ballots(True).ranks == 1).mean(0), atol=0.05
    )
    az.plot_trace(data, var_names=["theta", "weights"])
    data.to_netcdf(str(tmp_path / "posterior.nc"))
    again = az.from_netcdf(str(tmp_path / "posterior.nc"))
    np.testing.assert_array_equal(again.posterior["theta"], posterior().draws["theta"])


def test_loo_with_counts_equals_loo_on_repeated_rows():
    counted, repeated = posterior().loo(), posterior(repeated=True).loo()
    assert (counted.elpd, counted.se, counted.p) == pytest.approx((repeated.elpd, repeated.se, repeated.p))
    theirs = az.loo(posterior(repeated=True).to_arviz())
    assert counted.elpd == pytest.approx(
        theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo, abs=0.02
    )
    assert counted.se == pytest.approx(theirs.se, rel=0.01)


def test_a_row_that_says_nothing_has_a_loo_of_zero():
    loglik = np.random.default_rng(0).normal(-1, 0.1, (1, 200, 2)) * [1, 0]
    values, shapes = pointwise_loo(loglik, 1.0)
    assert (values[0], values[1], shapes[1]) == (pytest.approx(-1, abs=0.05), 0, 0)


def test_comparisons_convert_to_the_table_that_arviz_draws():
    by_loo = rm.compare({"one": posterior(1), "two": posterior()})
    ours, theirs = (
        by_loo.to_arviz(),
        az.compare({"one": posterior(1).to_arviz(), "two": posterior().to_arviz()}),
    )
    assert by_loo.best is posterior()
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(
        ours[["elpd_diff", "se", "dse"]], theirs[["elpd_diff", "se", "dse"]].astype(float), rtol=0.1
    )
    np.testing.assert_allclose(ours["weight"], theirs["weight"].astype(float), atol=0.01)
    az.plot_compare(ours)
    by_bic = rm.select(ballots(), k=[1, 2])
    np.testing.assert_allclose(by_bic.to_arviz()["elpd_diff"].abs(), by_bic.table["delta"] / 2)
    az.plot_compare(by_bic.to_arviz())


def test_the_weights_of_a_comparison_are_those_of_stacking():
    data, short = rm.datasets.load("song"), {"chains": 2, "draws": 200, "warmup": 200}
    posts = {model: rm.sample_posterior(data, model=model, **short) for model in ("kendall", "plackett_luce")}
    theirs = az.compare({model: post.to_arviz() for model, post in posts.items()})["weight"].astype(float)
    assert theirs.min() > 0.05  # where the weights of the summed scores are 0 and 1
    np.testing.assert_allclose(rm.compare(posts).to_arviz()["weight"], theirs, atol=0.02)


@cache
def weighted_posterior():
    """Of 40 judges with five pairs each, in mixed order. The first judge has no weight."""
    data = paired(40, 5)[np.random.default_rng(0).permutation(200)]
    weights = np.append(0, np.resize([1, 1, 5], 39))[data.judges]
    data = rm.Rankings(data.ranks, partial="subset", judges=data.judges, sample_weight=weights)
    return rm.sample_posterior(data, model="plackett_luce", chains=2, draws=300, warmup=150)


def likelihood_by_judge(post):
    """The (draws, judges) probability of each judge's pairs."""
    data, worth = post.data, post.draws["worth"].reshape(-1, 4)
    winner, loser = worth[:, (data.ranks == 1).argmax(1)], worth[:, (data.ranks == 2).argmax(1)]
    return np.exp(np.log(winner / (winner + loser)) @ np.eye(40)[data.judges])


def test_loo_leaves_out_a_whole_judge_with_their_weight():
    post = weighted_posterior()
    likelihood = likelihood_by_judge(post)[:, 1:]
    weights = np.resize([1, 1, 5], 39) * 91 / 351
    ratios = likelihood**-weights
    expected = np.log((ratios * likelihood).sum(0) / ratios.sum(0))
    loo = post.loo()
    by_judge = np.bincount(post.data.judges, loo.pointwise)
    assert np.isnan(by_judge[0])
    np.testing.assert_allclose(by_judge[1:], expected, atol=0.03)  # the smoothing moves a few ratios
    assert loo.elpd == pytest.approx(weights @ by_judge[1:])
    deviations = by_judge[1:] - loo.elpd / weights.sum()
    assert loo.se == pytest.approx(np.sqrt(weights**2 @ deviations**2))
    assert rm.compare([post]).table["se"][0] == pytest.approx(loo.se)


def test_arviz_gets_the_likelihood_by_judge_and_the_ranks_by_answer(tmp_path):
    post = weighted_posterior()
    with pytest.warns(rm.RankmixWarning, match="no sample_weight"):
        exported = post.to_arviz()
    constant = exported.constant_data
    judges = post.data.judges[constant["row_of_judge"]]
    assert sorted(judges) == list(range(1, 40))
    np.testing.assert_allclose(
        exported.log_likelihood["ranks"].values.reshape(-1, 39),
        constant["sample_weight"].values * np.log(likelihood_by_judge(post)[:, judges]),
    )
    rows = constant["row_of_answer"].values
    np.testing.assert_array_equal(post.data.judges[rows], judges[constant["judge_of_answer"]])
    np.testing.assert_array_equal(exported.observed_data["ranks"], post.data.ranks[rows])
    assert ((exported.posterior_predictive["ranks"].values > 0) == (post.data.ranks[rows] > 0)).all()
    exported.to_netcdf(str(tmp_path / "judges.nc"))

    unweighted = replace(post, rankings={"ranking": post.data.internal_with(sample_weight=None)})
    theirs = az.loo(unweighted.to_arviz())
    assert unweighted.loo().elpd == pytest.approx(
        theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo, abs=0.02
    )
    fit = rm.fit(post.data, model="plackett_luce")
    assert float(fit.to_arviz().log_likelihood["ranks"].sum()) == pytest.approx(fit.loglik)
