import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.parameters import Mixtures, Shape, stack
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.sem.fit import run_sem
from rankmix.models.registry import FAMILIES
from tests import mixtures
from tests.mixtures import CENTERS, planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


@pytest.mark.parametrize("model", ["isr", "kendall", "plackett_luce"])
def test_sem_comes_close_to_the_exact_maximum(model, monkeypatch):
    monkeypatch.setattr("rankmix.inference.sem.starts.prefers_exact", lambda _: False)  # or it starts there
    data = planted(model, 1000, top=3)
    fit, exact = (
        rm.fit(data, model=model, k=2, method="sem", starts=2, max_iter=80),
        rm.fit(data, model=model, k=2),
    )
    assert fit.method == "sem"
    assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-10)
    assert exact.loglik - 2 < fit.loglik <= exact.loglik + 1e-6
    runs = fit.to_arviz().posterior
    assert dict(runs.sizes) == {"chain": 2, "draw": 40, "component": 2, "item": 5}
    np.testing.assert_allclose(runs["weights"].mean("draw"), [fit.weights] * 2, atol=0.05)


def test_sem_starts_from_the_models_own_optimum_where_that_is_quick():
    data = rm.datasets.load("apa")  # from Kendall's optima, ISR ends 16 short
    fit = rm.fit(data, model="isr", k=4, method="sem", starts=2, max_iter=10)
    assert fit.loglik == pytest.approx(rm.fit(data, model="isr", k=4).loglik, abs=2)


@pytest.mark.usefixtures("x64")
def test_a_run_recovers_from_an_empty_component():
    problem = Problem.of(FAMILIES["kendall"], {"": planted("kendall", 1000, top=3)})
    emptied = Mixtures(
        np.array([0.0, -300.0]), (np.array([CENTERS[0]] * 2, np.int32),), (np.array([[0.5], [40.0]]),)
    )
    runs = run_sem(problem, Shape(2), 0, stack([emptied] * 4), 200, None)
    assert sorted(map(tuple, runs.best.centers[0])) == CENTERS
    assert np.exp(runs.traces.log_weights).mean(1).min() > 0.01


def test_runs_that_disagree_are_reported(monkeypatch):
    good, stuck = np.array(CENTERS, np.int32), np.array([CENTERS[0]] * 2, np.int32)
    starts = Mixtures(np.log([[0.6, 0.4]] * 2), (np.stack([good, stuck]),), (np.ones((2, 2, 1)),))
    monkeypatch.setattr("rankmix.inference.sem.starts.leading_optima", lambda *_: starts)
    with pytest.warns(rm.RankmixWarning, match="runs disagree: 1 of 2"):
        fit = rm.fit(planted("kendall", 1000, top=3), k=2, method="sem", starts=2, max_iter=2)
    assert not fit.converged
    assert "The runs disagree" in fit.summary()


def test_subsets_of_many_items_are_simulated_with_an_error():
    rng = np.random.default_rng(0)
    center = rng.permutation(22) + 1
    ranks = np.array(rm.models.Mallows(center, 0.5).sample(jax.random.key(0), (200,)))
    fit = rm.fit(
        rm.Rankings(np.where(rng.random(ranks.shape) < 0.4, ranks, 0), partial="subset"),
        starts=2,
        max_iter=60,
    )
    assert fit.method == "sem"
    assert 0 < fit.loglik_se < 1
    assert fit.params["theta"][0] == pytest.approx(0.5, abs=0.07)
    assert rm.distance(fit.centers[0], center) <= 12
