"""Each family's likelihood at each row's own worths, against enumeration; its slope, against differences."""

import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.models.regression.family import family_with
from rankmix.planning import regression as planner
from tests import plain_regression as plain

BY_ROW = "item + price + item:age"
BY_ITEM = "size + I(size ** 2)"
CASES = {
    "lists with ties and gaps": (
        "plackett_luce",
        "top",
        [[1, 2, 3, 4], [1, 0, 0, 0], [1, 1, 3, 0], [1, 3, 0, 0]],
    ),
    "subsets and choices": (
        "plackett_luce",
        "subset",
        [[1, 2, 3, 0], [1, 2, 2, 2], [1, 2, 2, 4], [1, 1, 0, 0]],
    ),
    "pairs with unknown orders": ("plackett_luce", "subset", [[1, 2, 0, 0], [1, 2, 0, 0], [1, 1, 0, 0]]),
    "mbt lists": ("mbt", "top", [[1, 2, 3, 4], [1, 2, 0, 0]]),
    "mbt subsets": ("mbt", "subset", [[1, 2, 0, 0], [1, 1, 3, 0], [1, 2, 3, 4]]),
    "half wins": ("bradley_terry", "subset", [[1, 2, 0, 0], [1, 1, 0, 0]]),
    "pairs with draws": ("davidson", "subset", [[1, 2, 0, 0], [1, 1, 0, 0]]),
    "lists with draws": ("davidson", "top", [[1, 1, 3, 4], [1, 2, 0, 0], [1, 1, 1, 0], [1, 1, 0, 0]]),
    "best and worst": ("maxdiff", "subset", [[1, 2, 2, 4], [1, 2, 2, 0], [1, 1, 3, 0], [1, 2, 3, 4]]),
}
WITH_SLOPES = ["subsets and choices", "pairs with draws", "lists with draws"]


def prepared(case, text, n=24):
    model, partial, shapes = case
    data = plain.with_covariates(shapes, n, partial)
    family = family_with(model, text, {}).internal_for([data])
    parametrization = family.internal_parametrization(4)
    values = np.random.default_rng(1).normal(0, 0.7, parametrization.n_values)
    return data, parametrization, family.route(family.read(data)).build(), values


score = jax.jit(lambda likelihood, values: likelihood.log_prob(None, {"values": values}))
slope = jax.jit(lambda likelihood, values, weights: likelihood.slope(values, weights))


def check_probabilities(case, text, n=24):
    model, partial, _ = case
    data, parametrization, likelihood, values = prepared(case, text, n)
    reported = parametrization.report(values)
    coefficients = dict(zip(parametrization.term_names, reported["coefficients"], strict=True))
    delta = dict(enumerate(reported.get("delta", ()), 2))
    rows = zip(data.ranks, np.exp(plain.log_worths(data, coefficients)), strict=True)
    expected = [plain.probability(model, row, partial, worth, delta) for row, worth in rows]
    np.testing.assert_allclose(np.exp(score(likelihood, values)), expected, rtol=1e-9)


def check_slope(case, text):
    data, _, likelihood, values = prepared(case, text)
    weights = np.linspace(0.5, 2, len(data))
    gradient, curvature = slope(likelihood, values, weights)
    for number, step in enumerate(1e-5 * np.eye(len(values))):
        rise = weights @ (score(likelihood, values + step) - score(likelihood, values - step))
        bend = slope(likelihood, values - step, weights)[0] - slope(likelihood, values + step, weights)[0]
        assert gradient[number] == pytest.approx(float(rise) / 2e-5, abs=1e-6)
        np.testing.assert_allclose(curvature[number], bend / 2e-5, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_each_row_has_its_own_worths(x64, name):
    check_probabilities(CASES[name], BY_ROW)


@pytest.mark.parametrize("name", ["lists with ties and gaps", "mbt subsets"])
def test_rows_share_worths_that_depend_only_on_the_item(x64, name):
    check_probabilities(CASES[name], BY_ITEM)


def test_rows_with_the_same_covariates_share_a_recursion(x64, monkeypatch):
    monkeypatch.setattr(planner, "shares_settings", lambda *_: True)
    check_probabilities(CASES["mbt lists"], "size + price", n=3)


@pytest.mark.parametrize("name", WITH_SLOPES)
def test_the_curvature_is_exact(x64, name):
    check_slope(CASES[name], BY_ROW)


@pytest.mark.parametrize("name", ["mbt subsets", "lists with ties and gaps"])
def test_outer_products_lead_to_the_maximum(name, monkeypatch):
    model, partial, shapes = CASES[name]
    data = plain.with_covariates(shapes, 80, partial, counts=np.resize([1, 2, 5], 80))
    asked = []
    monkeypatch.setattr(planner, "prefers_outer_products", lambda *_: asked.append(True) or True)
    fit = rm.fit(data, model=model, worths_by="item + price")
    table = fit.coefficients.set_index("term")

    def loglik(coefficients):
        rows = zip(data.ranks, np.exp(plain.log_worths(data, coefficients)), strict=True)
        return data.counts @ np.log(
            [plain.probability(model, row, partial, worth, {}) for row, worth in rows]
        )

    assert asked and fit.loglik == pytest.approx(loglik(table["estimate"]), abs=1e-8)
    for step in np.vstack([np.diag(table["se"]), -np.diag(table["se"])]) / 200:
        assert loglik(table["estimate"] + step) < fit.loglik
