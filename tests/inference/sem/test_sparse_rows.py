"""Rows that hide most of each ranking."""

from itertools import permutations

import jax
import numpy as np
import pytest

import rankmix as rm
from benchmarks import generators, trust
from rankmix.inference.mixture.monte_carlo import estimation
from rankmix.inference.mixture.monte_carlo.marginal_start import MarginalStart
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import prefers_exact
from rankmix.inference.sem import closing
from rankmix.inference.sem.polish import polished
from rankmix.inference.sem.trend import has_trend
from rankmix.kernels.placement import placement_totals
from rankmix.models.likelihoods.kendall_subsets import short_subset_route
from rankmix.models.observed import read_rows
from rankmix.models.registry import FAMILIES
from tests import enumeration as plain

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
KENDALL = FAMILIES["kendall"]


def one_component(center, value):
    return Mixtures(np.zeros(1), (np.array([center], np.int32),), (np.array([[value]], float),))


def kendall_triples(m, n, theta):
    rng = np.random.default_rng(2)
    center = rng.permutation(m) + 1
    rows = generators.hide(rng, generators.draw(rng, "kendall", n, center, theta), "triples")[0]
    return rm.Rankings(rows, partial="subset"), center


def loglik_at(data, center, theta):
    problem = Problem.of(KENDALL, {"": data})
    with jax.enable_x64(True):
        return estimation.evaluate(problem, one_component(center, theta)).loglik(problem.counts)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("theta", [1e-9, 0.7, 40.0])
def test_kendall_pairs_and_triples_equal_enumeration(theta):
    center = (3, 6, 1, 5, 2, 4)
    lists = [list(items) for length in (2, 3) for items in permutations(range(6), length)]
    data = rm.Rankings.from_orderings(lists, partial="subset")
    route = short_subset_route(KENDALL, read_rows(KENDALL, data))
    found = jax.device_put(route.build()).log_prob(jax.numpy.array(center), {"theta": theta})
    table = plain.probabilities("kendall", center, theta)
    expected = np.log([plain.row_probability(table, row, "subset") for row in data.ranks])
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.usefixtures("x64")
def test_many_pairs_mixed_with_triples_of_100_items_are_exact():
    rng = np.random.default_rng(0)
    lists = [rng.permutation(100)[:length].tolist() for length in rng.integers(2, 4, 20_000)]
    lists += [[7, 60], [7, 60, 33], [7, 33, 60], [33, 7, 60]]
    problem = Problem.of(KENDALL, {"": rm.Rankings.from_orderings(lists, partial="subset")})
    found = estimation.evaluate(problem, one_component(np.roll(np.arange(1, 101), 3), 0.05))
    pair, *triples = np.exp(found.by_row[problem.places[-4:]])

    def h(gap):
        return gap / (1 - np.exp(-0.05 * gap))

    assert prefers_exact(problem)
    assert found.standard_error(problem.counts) == 0
    assert [pair, sum(triples)] == pytest.approx([h(54) - h(53)] * 2, rel=1e-10)


def test_kendall_on_triples_of_many_items_passes_the_true_parameters():
    data, center = kendall_triples(50, 500, 0.3)
    fit = rm.fit(data)
    assert (fit.converged, fit.loglik_se) == (True, 0)
    assert fit.loglik > loglik_at(data, center, 0.3) + 10  # a centre of 50 items is worth about 25
    assert fit.params["theta"][0] == pytest.approx(0.33, abs=0.05)


def test_sem_on_triples_ends_near_the_exact_maximum():
    data, center = kendall_triples(16, 250, 0.5)
    fit, exact = rm.fit(data, method="sem", starts=2, max_iter=20), rm.fit(data)
    assert loglik_at(data, center, 0.5) < fit.loglik <= exact.loglik + 1
    assert fit.params["theta"] == pytest.approx(exact.params["theta"], rel=0.1)


def test_the_posterior_on_triples_mixes_and_covers():
    data, center = kendall_triples(24, 250, 0.5)
    post = rm.sample_posterior(data, chains=2, draws=400, warmup=100)
    assert post.diagnostics["r_hat"].max() < 1.05
    lower, upper = np.quantile(post.draws["center"], [0.025, 0.975], axis=(0, 1, 2))
    assert ((lower <= center) & (center <= upper)).mean() > 0.85
    assert abs(post.params["theta"][0] - 0.5) < 3 * post.draws["theta"].std()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("model", "kind"), [("cayley", "subset"), ("hamming", "top")])
def test_a_marginal_start_finds_the_truth_from_a_blurred_one(model, kind):
    truth = trust.simulate(trust.Cell(model, kind, 12, 1000, "strong", 1, 0))
    center, problem = truth.centers[0], Problem.of(FAMILIES[model], {"": truth.data})
    blurred = generators.ranked(center + 2 * np.random.default_rng(0).normal(size=12))
    start = MarginalStart(problem, Shape(1)).refined(one_component(blurred, 1.0), problem.counts)
    np.testing.assert_array_equal(start.centers[0][0][center <= 8], center[center <= 8])
    assert start.values[0][0, 0] == pytest.approx(truth.params[0], rel=0.1)


def test_the_totals_of_an_items_places_equal_plain_sums():
    rng = np.random.default_rng(0)
    tally, table = rng.random((6, 6)) * (1 - np.eye(6)), rng.normal(size=(6, 6))
    orders = [np.insert([4, 0, 5, 1, 3], place, 2) for place in range(6)]
    expected = [
        sum(tally[a, b] * table[i, j] for i, a in enumerate(o) for j, b in enumerate(o)) for o in orders
    ]
    np.testing.assert_allclose(placement_totals(np.array([4, 0, 5, 1, 3]), 2, tally, table), expected)


@pytest.mark.usefixtures("x64")
def test_polishing_reaches_the_exact_maximum_from_nearby():
    truth = trust.simulate(trust.Cell("isr", "top", 6, 400, "strong", 1, 0))
    exact, problem = rm.fit(truth.data, model="isr"), Problem.of(FAMILIES["isr"], {"": truth.data})
    center, theta = exact.centers[0], exact.internal_mixture().values[0][0, 0]
    near = one_component(np.array([2, 1, 3, 5, 4, 6])[center - 1], 0.75 * theta)
    found, checked = polished(problem, Shape(1), near, np.ones((1, len(problem))), 0.3, 0)
    assert checked
    np.testing.assert_array_equal(found.centers[0][0], center)
    assert found.values[0][0, 0] == pytest.approx(theta, rel=0.04)


def test_an_estimate_that_draws_cannot_check_is_kept_and_says_so():
    cell = trust.Cell("cayley", "subset", 14, 100, "strong", 1, 0)
    truth = trust.simulate(cell)
    with pytest.warns(rm.RankmixWarning, match="could not be checked against nearby ones"):
        fit = rm.fit(truth.data, model="cayley", starts=2, max_iter=10)
    loglik, error, _ = trust.under_truth(cell, truth)
    assert fit.loglik > loglik - 3 * np.hypot(error, fit.loglik_se)


@pytest.mark.usefixtures("x64")
def test_shares_of_agreeing_draws_are_within_their_error():
    center, rows = (2, 3, 1, 5, 4), [[2, 0, 1, 0, 3], [0, 2, 2, 1, 0], [2, 0, 1, 0, 0], [3, 0, 1, 2, 4]]
    data, table = (
        rm.Rankings(rows, counts=[40, 7, 30, 1], partial="subset"),
        plain.probabilities("cayley", center, 1.0),
    )
    exact = data.counts @ np.log([plain.row_probability(table, row, "subset") for row in data.ranks])
    problem, scores = Problem.of(FAMILIES["cayley"], {"": data}), []
    for seed in range(40):
        found = estimation.evaluate(problem, one_component(center, 1.0), seed, exact=False, effort=0.01)
        scores.append((found.loglik(problem.counts) - exact) / found.standard_error(problem.counts))
    assert abs(np.mean(scores)) < 3 / np.sqrt(40)
    assert 0.65 < np.std(scores) < 1.4


def traces(thetas):
    return Mixtures(np.zeros((*thetas.shape, 1)), (), (thetas[..., None, None],))


def test_a_drift_is_a_trend_and_a_random_walk_is_not():
    steps = np.random.default_rng(0).normal(0, 0.001, (300, 2, 100))
    assert np.mean([has_trend(traces(0.3 + one.cumsum(-1))) for one in steps]) < 0.02
    assert not any(has_trend(traces(0.3 + one)) for one in steps)
    assert all(has_trend(traces(0.3 + (one + 0.0005).cumsum(-1))) for one in steps)


def test_runs_that_drift_together_have_not_converged(monkeypatch):
    monkeypatch.setattr("rankmix.inference.sem.starts.prefers_exact", lambda _: False)
    monkeypatch.setattr(MarginalStart, "refined", lambda self, start, *_, **options: start)
    monkeypatch.setattr(closing, "polished", lambda problem, shape, mixture, *_: (mixture, True))
    with pytest.warns(rm.RankmixWarning, match="still show a trend"):
        fit = rm.fit(kendall_triples(16, 250, 0.8)[0], method="sem", starts=2, max_iter=40)
    assert not fit.converged


def test_rows_that_order_nothing_change_nothing():
    data = kendall_triples(24, 250, 0.5)[0]
    silent = rm.Rankings([[1] + [0] * 23, [1] * 5 + [0] * 19], partial="subset")
    fit, padded = rm.fit(data), rm.fit(rm.Rankings(np.vstack([data.ranks, silent.ranks]), partial="subset"))
    assert (padded.method, padded.row_loglik[-2:].tolist()) == ("em", [0, 0])
    assert padded.loglik == pytest.approx(fit.log_prob(data).sum(), abs=3)  # by another local search
    problem = Problem.of(FAMILIES["cayley"], {"": silent})
    with jax.enable_x64(True):
        assert not estimation.evaluate(problem, one_component(range(1, 25), 1.0), effort=0.01).by_row.any()
