"""These run under both ArviZ 0.23 and 1.x."""

from functools import cache

import matplotlib
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.diagnostics.arviz_bridge import arviz, pointwise_loo
from tests import mixtures
from tests.mixtures import planted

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
