"""Fits with worths_by, from the formula to the saved file."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal
from scipy.optimize import minimize
from scipy.special import softmax

import rankmix as rm
from rankmix.cli.main import run
from tests import plain_regression as plain

FORMULA = "item + price + item:age"


def drawn(n=150, seed=0, **options):
    """Whole rankings by judges who dislike high prices."""
    shell = plain.with_covariates([[1, 2, 3, 4]], n, "top", seed)
    log_worths = plain.log_worths(shell, {"price": -0.01, "size": 0.5, "item[T.b]:age": 0.02})
    utilities = log_worths + np.random.default_rng(seed).gumbel(size=(n, 4))
    return with_ranks(shell, (-utilities).argsort().argsort() + 1, **options)


def with_ranks(data, ranks, **options):
    given = {"covariates": data.covariates, "item_covariates": data.item_covariates, "partial": "top"}
    return rm.Rankings(ranks, items=plain.ITEMS, **given | options)


def estimates(fit, component=0):
    table = fit.coefficients.query("part == 'worths' and component == @component")
    return dict(zip(table["term"], table["estimate"], strict=True))


def plain_log_probs(data, coefficients):
    rows = zip(data.ranks, np.exp(plain.log_worths(data, coefficients)), strict=True)
    return np.log([plain.probability("plackett_luce", row, "top", worth, None) for row, worth in rows])


@pytest.fixture(scope="module")
def data():
    return drawn()


@pytest.fixture(scope="module")
def fit(data):
    return rm.fit(data, worths_by=FORMULA)


def test_the_fit_is_the_maximum_of_the_enumerated_likelihood(data):
    fit = rm.fit(data[:40], worths_by="price + size")

    def loss(x):
        return -plain_log_probs(data[:40], {"price": x[0] / 100, "size": x[1]}).sum()

    best = minimize(loss, [0, 0])
    assert (fit.model, fit.n_parameters) == ("plackett_luce", 2)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert list(estimates(fit).values()) == pytest.approx(best.x / [100, 1], rel=1e-4)


def test_a_covariates_units_change_only_its_coefficient(data, fit):
    other = rm.fit(data, worths_by="item + I(price * 1e6 + 5e9) + item:I(age / 1e4)")
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    np.testing.assert_allclose(other.coefficients["p"][3:], fit.coefficients["p"][3:], rtol=1e-3)
    pd.testing.assert_frame_equal(other.standings(), fit.standings(), atol=1e-5)


def test_counts_are_repeated_rows(data):
    counts = np.resize([1, 3, 2], len(data))
    counted = rm.fit(with_ranks(data, data.ranks, counts=counts), worths_by=FORMULA)
    repeated = rm.fit(data[np.repeat(np.arange(len(data)), counts)], worths_by=FORMULA)
    pd.testing.assert_frame_equal(counted.coefficients, repeated.coefficients, atol=1e-6)


def test_the_formula_item_is_the_plain_model(data):
    assert rm.fit(data, worths_by="item").loglik == rm.fit(data, model="plackett_luce").loglik


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("item + age", "'age' cannot vary within a row.*item:age"),
        ("item + size", "'size' is collinear with 'item'"),
        ("price + I(2 * price)", r"'I\(2 \* price\)' is collinear with 'price'"),
        ("item + prise", "no covariate 'prise'.*did you mean 'price'"),
        ("item + log(size)", r"'log\(size\)' is infinite or undefined"),
        ("item + open('x', 'w')", "is not allowed"),
    ],
)
def test_a_term_at_fault_is_named(data, formula, message):
    with pytest.raises(rm.DataError, match=message):
        rm.fit(data, worths_by=formula)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"model": "kendall"}, "kendall model has none"), ({"method": "sem"}, "worths_by")],
)
def test_an_option_that_cannot_go_with_it_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        rm.fit(data, worths_by=FORMULA, **options)


def test_missing_values_and_new_categories_name_the_term_and_the_row(data):
    ages = data.covariates.assign(age=data.covariates["age"].mask(np.arange(len(data)) == 6))
    with pytest.raises(rm.DataError, match=r"'age'.*row 7"):
        rm.fit(with_ranks(data, data.ranks, covariates=ages), worths_by=FORMULA)
    by_region = rm.fit(data, worths_by="item + item:region")
    with pytest.raises(rm.DataError, match=r"'region'.*'west'|'west'.*'region'"):
        by_region.predict_worths(covariates={"region": "west"})


def test_a_separating_term_is_named_and_has_no_error(data):
    wins = plain.by_row(wins=(data.ranks == 1) & (np.arange(len(data)) < 10)[:, None]).astype(float)
    marked = with_ranks(data, data.ranks, item_covariates=data.item_covariates.join(wins))
    with pytest.warns(rm.RankmixWarning, match="no single finite estimate for wins"):
        table = rm.fit(marked, worths_by="item + price + wins").coefficients.set_index("term")
    assert list(table.index[table["se"].isna()]) == ["wins"]
    assert 0 < table.loc["wins", "estimate"] < 10


@pytest.mark.parametrize("rare", ["absent", "other"], ids=["the reference", "the last level"])
def test_a_category_of_one_judge_gets_no_small_robust_error(data, rare):
    ratios = []
    for row in np.flatnonzero((data.ranks == [2, 1, 3, 4]).all(1))[:5]:
        covariates = data.covariates.assign(
            region=data.covariates["region"].mask(data.covariates.index == row, rare)
        )
        survey = with_ranks(data, data.ranks, covariates=covariates, sample_weight=np.resize([1, 1.1], 150))
        with warnings.catch_warnings(action="ignore"):  # of separation, for some
            fit = rm.fit(survey, worths_by="price + price:region")
        assert fit.error_kind == "robust"
        ratios += list((fit.coefficients["se"] / fit.coefficient_table(robust=False)["se"]).dropna())
    assert len(ratios) >= 9 and min(ratios) > 0.7


def test_standings_say_when_the_formula_cannot_tell_items_apart(data):
    with pytest.warns(rm.RankmixWarning, match="they all tie"):
        table = rm.fit(data, worths_by="price").standings()
    assert (table["rank_upper"] - table["rank_lower"] == 3).all()


def test_new_rows_are_scored_and_completed_at_their_own_worths(fit):
    whole = drawn(12, seed=1)
    new = with_ranks(whole, whole.ranks * (whole.ranks <= 1 + np.arange(12)[:, None] % 2))
    log_worths = plain.log_worths(new, estimates(fit))
    np.testing.assert_allclose(fit.log_prob(new), plain_log_probs(new, estimates(fit)), atol=1e-8)
    np.testing.assert_allclose(fit.predict_worths(new), softmax(log_worths, axis=1), atol=1e-8)
    found = zip(fit.impute(new).ranks, fit.rank_probabilities(new), strict=True)
    for row, worth, (best, probabilities) in zip(new.ranks, np.exp(log_worths), found, strict=True):
        chances = plain.completions("plackett_luce", row, "top", worth)
        expected = sum(chance * np.eye(4)[np.array(ranks) - 1] for ranks, chance in chances.items())
        assert tuple(best) == max(chances, key=chances.get)
        np.testing.assert_allclose(probabilities, expected / sum(chances.values()), atol=1e-6)


def test_new_items_get_worths_from_their_covariates(data, fit):
    offers = pd.DataFrame({"price": [100, 250, 180], "size": [1.0, 3.0, 0.0]}, index=["a", "new", "newer"])
    by_features = rm.fit(data, worths_by="price + size")
    found = by_features.predict_worths(item_covariates=offers)
    assert list(found.columns) == list(offers.index)
    np.testing.assert_allclose(found.iloc[0], softmax(offers @ pd.Series(estimates(by_features))))
    with pytest.raises(rm.DataError, match="new"):
        fit.predict_worths(covariates={"age": 30}, item_covariates=offers)


def test_groups_that_differ_only_in_a_coefficient_are_found():
    rng = np.random.default_rng(0)
    judge = np.repeat(np.arange(120), 8)
    slopes, price = np.array([-1.5, 1.0]), rng.normal(size=(len(judge), 4))
    utilities = slopes[(judge % 3 == 0) * 1, None] * price + rng.gumbel(size=price.shape)
    shown = np.tile(plain.ITEMS, (len(judge), 1))
    best = shown[0, utilities.argmax(1)]
    choices = rm.Rankings.from_choices(shown, best, judges=judge, item_covariates=plain.by_row(price=price))
    chosen = rm.select(choices, k=[1, 2, 3], worths_by="price")
    table = chosen.best.coefficients.query("term == 'price'")
    assert chosen.best.k == 2 and (abs(table["estimate"] - slopes) < 3 * table["se"]).all()


def test_models_with_and_without_it_are_compared(data, fit):
    assert rm.compare([rm.fit(data, model="plackett_luce"), fit]).best is fit


def test_the_posterior_matches_a_grid(data):
    few, prior = data[:15], Normal(0.0, 0.005)
    posterior = rm.sample_posterior(few, worths_by="price", priors={"coefficients": prior})
    grid = np.linspace(-0.03, 0.015, 46)
    logliks = np.array([plain_log_probs(few, {"price": slope}).sum() for slope in grid])
    chances = softmax(logliks - (grid / 0.005) ** 2 / 2)
    mean, deviation = chances @ grid, np.sqrt(chances @ (grid - chances @ grid) ** 2)
    found = posterior.coefficients.iloc[0]
    assert found["estimate"] == pytest.approx(mean, abs=0.15 * deviation)
    assert found["se"] == pytest.approx(deviation, rel=0.12)
    assert found["p"] > 0 and posterior.summary().count(f"{found['estimate']:.3f}") == 1
    assert list(posterior.to_arviz().posterior["coefficients"].term) == ["price"]


def test_coefficients_reach_files_and_arviz(fit, tmp_path):
    fit.save(tmp_path / "fit.rankmix")
    loaded, new = rm.load(tmp_path / "fit.rankmix"), drawn(5, seed=2)
    pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients)
    np.testing.assert_array_equal(loaded.log_prob(new), fit.log_prob(new))
    exported = fit.to_arviz().posterior["coefficients"].sel(term="price")
    assert exported.item() == pytest.approx(estimates(fit)["price"])


def test_a_long_file_gives_the_same_coefficients_on_the_command_line(data, fit, tmp_path, capsys):
    lines = data.item_covariates.assign(rank=data.ranks.ravel(), age=data.covariates["age"].repeat(4).array)
    lines.reset_index().rename(columns={"row": "judge"}).to_csv(tmp_path / "long.csv", index=False)
    assert run(["fit", str(tmp_path / "long.csv"), "-k", "1", "--worths-by", FORMULA, "--json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["coefficients"])
    np.testing.assert_allclose(found[["estimate", "se"]], fit.coefficients[["estimate", "se"]], atol=1e-6)
