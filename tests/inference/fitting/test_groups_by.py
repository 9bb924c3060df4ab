"""Fits with groups_by, from the formula to the saved file."""

import json
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rankmix as rm
from benchmarks import generators
from rankmix.cli.main import run
from tests.plain_regression import agrees

FORMULA = "age + region"
LOG_ODDS = pd.Series({"Intercept": -3.2, "age": 0.06, "region[T.south]": -0.9})
CENTERS = np.array([[1, 2, 3, 4, 5], [4, 5, 3, 1, 2]])
RANKINGS = np.array(list(permutations(range(1, 6))))


def second_weight(covariates, log_odds):
    terms = np.c_[np.ones(len(covariates)), covariates["age"], covariates["region"] == "south"]
    return expit(terms @ log_odds)


def drawn(model="kendall", n=600, seed=0, **options):
    """Every third judge gives only a top 2."""
    rng = np.random.default_rng(seed)
    covariates = pd.DataFrame({"age": rng.integers(18, 80, n), "region": rng.choice(["north", "south"], n)})
    is_second = rng.random(n) < second_weight(covariates, LOG_ODDS)
    params = {"kendall": [0.9, 0.9], "isr": [0.85, 0.85], "plackett_luce": np.exp(-0.8 * CENTERS)}[model]
    first, second = (generators.draw(rng, model, n, *own) for own in zip(CENTERS, params, strict=True))
    ranks = np.where(is_second[:, None], second, first)
    ranks[::3] *= ranks[::3] <= 2
    return rm.Rankings(ranks, items=list("abcde"), partial="top", covariates=covariates, **options)


def with_covariates(data, **columns):
    return rm.Rankings(
        data.ranks, items=data.items, partial="top", covariates=data.covariates.assign(**columns)
    )


def log_odds_of(result):
    return result.coefficients.query("part == 'groups'").set_index("term")


def joint(fit, data, log_odds=None):
    """P(group, whole ranking, row) of a Kendall mixture, as (rows, groups, rankings)."""
    pairs = list(combinations(range(5), 2))
    distances = [
        [sum((x[a] < x[b]) != (center[a] < center[b]) for a, b in pairs) for x in RANKINGS]
        for center in fit.centers
    ]
    chances = np.exp(-fit.params["theta"][:, None] * distances)
    second = second_weight(data.covariates, log_odds_of(fit)["estimate"] if log_odds is None else log_odds)
    rows, kind = np.unique(data.ranks, axis=0, return_inverse=True)
    is_possible = np.array([[agrees(x, row, "top") for x in RANKINGS] for row in rows])[kind.ravel()]
    return (
        np.c_[1 - second, second][..., None] * chances / chances.sum(1, keepdims=True) * is_possible[:, None]
    )


def check_recovered(result):
    table = log_odds_of(result)
    assert (result.centers == CENTERS).all()
    assert (abs(table["estimate"] - LOG_ODDS) < 3 * table["se"]).all()
    assert table.loc["age", "lower"] > 0


@pytest.fixture(scope="module")
def data():
    return drawn()


@pytest.fixture(scope="module")
def fit(data):
    return rm.fit(data, k=2, groups_by=FORMULA)


def test_the_fit_is_a_maximum_of_the_enumerated_likelihood(data, fit):
    by_group = joint(fit, data).sum(-1)
    assert fit.loglik == pytest.approx(np.log(by_group.sum(1)).sum(), abs=1e-6)
    np.testing.assert_allclose(fit.membership, by_group / by_group.sum(1, keepdims=True), atol=1e-6)
    table = log_odds_of(fit)
    assert fit.weights[1] == pytest.approx(second_weight(data.covariates, table["estimate"]).mean())
    for step in np.vstack([np.diag(table["se"]), -np.diag(table["se"])]) / 50:
        assert np.log(joint(fit, data, table["estimate"] + step).sum((1, 2))).sum() < fit.loglik
    assert fit.n_parameters == 5


@pytest.mark.parametrize("model", ["kendall", "isr", "plackett_luce"])
def test_planted_slopes_are_recovered(model):
    check_recovered(rm.fit(drawn(model), model=model, k=2, groups_by=FORMULA))


@pytest.mark.parametrize("how", ["sem", "posterior"])
def test_simulation_agrees_with_em(data, fit, how):
    if how == "sem":
        result = rm.fit(data, k=2, groups_by=FORMULA, method="sem")
    else:
        result = rm.sample_posterior(data, k=2, groups_by=FORMULA, chains=2)
    found, exact = log_odds_of(result), log_odds_of(fit)
    assert (abs(found["estimate"] - exact["estimate"]) < 0.3 * exact["se"]).all()
    np.testing.assert_allclose(found["se"], exact["se"], rtol=0.15)
    slopes = result.to_arviz().posterior["slopes"].sel(component=1).mean(["chain", "draw"])
    assert (abs(slopes.values - exact["estimate"][1:]) < 0.3 * exact["se"][1:]).all()


def test_prediction_uses_the_covariates_of_a_judge_who_ranked_nothing(fit):
    covariates = pd.DataFrame({"age": [20, 79, 79], "region": ["south", "north", "north"]})
    ranks = [[0] * 5, [0] * 5, [0, 0, 1, 0, 0]]
    new = rm.Rankings(ranks, items=fit.items, partial="top", covariates=covariates)
    chances = joint(fit, new)
    chances /= chances.sum((1, 2), keepdims=True)
    np.testing.assert_allclose(fit.predict_proba(new), chances.sum(-1), atol=1e-8)
    np.testing.assert_allclose(fit.predict_proba(covariates[:2]), chances.sum(-1)[:2], atol=1e-8)
    expected = np.einsum("rgx,xip->rip", chances, np.eye(5)[RANKINGS - 1])
    np.testing.assert_allclose(fit.rank_probabilities(new), expected, atol=1e-6)
    with pytest.warns(rm.RankmixWarning, match="nothing"):
        assert (fit.impute(new).ranks == RANKINGS[chances.sum(1).argmax(1)]).all()


def test_a_covariates_units_and_the_weights_scale_change_nothing():
    weights = np.resize([1, 0.4, 2.5], 600)
    one = rm.fit(drawn(sample_weight=weights), k=2, groups_by=FORMULA)
    other = rm.fit(drawn(sample_weight=1e4 * weights), k=2, groups_by="I(1e6 * age + 1e9) + region")
    assert one.error_kind == "robust" and one.loglik == pytest.approx(other.loglik, abs=1e-5)
    np.testing.assert_allclose(log_odds_of(one)["p"][1:], log_odds_of(other)["p"][1:], rtol=1e-2)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + months", "'months' of groups_by is collinear with 'age'"),
        ("age + year", "'year' of groups_by is constant"),
        ("age + income", "'income'.*row 4"),
        ("age + name", "'name' of groups_by has 600 categories"),
        ("agee", "no covariate 'agee'"),
        ("age + age.to_csv('x')", "is not allowed"),
    ],
)
def test_a_term_at_fault_is_named(data, formula, message):
    age, row = data.covariates["age"], np.arange(len(data))
    columns = {"months": 12 * age, "year": 1997, "income": age.mask(row == 3), "name": [f"j{i}" for i in row]}
    with pytest.raises(rm.DataError, match=message):
        rm.fit(with_covariates(data, **columns), k=2, groups_by=formula)


def test_a_term_must_be_the_same_in_all_of_a_judges_rows():
    with pytest.raises(rm.DataError, match="'age' of groups_by varies within a judge"):
        rm.fit(drawn(judges=np.arange(600) // 2), k=2, groups_by=FORMULA)


def test_an_item_covariate_is_told_from_a_judges():
    priced = drawn(item_covariates={"price": [1, 2, 3, 4, 5]})
    with pytest.raises(rm.DataError, match="'price' is one of the items"):
        rm.fit(priced, k=2, groups_by="price")
    with pytest.raises(rm.DataError, match="'price' is one of the items"):
        rm.group_test(priced, "price")


def test_new_judges_need_known_categories_and_every_covariate(fit):
    with pytest.raises(rm.DataError, match=r"'region'.*'west'|'west'.*'region'"):
        fit.predict_proba({"age": 30, "region": "west"})
    with pytest.raises(rm.DataError, match="lack the covariate 'region'"):
        fit.predict_proba({"age": 30})


def test_a_separating_term_is_named_and_has_no_error(data):
    is_member = (data.ranks == CENTERS[1]).all(1)
    with pytest.warns(rm.RankmixWarning, match="Separation in groups_by.*'member'"):
        table = log_odds_of(
            rm.fit(with_covariates(data, member=1 * is_member), k=2, groups_by="age + member")
        )
    assert list(table.index[table["se"].isna()]) == ["member"]


def test_one_group_leaves_nothing_to_explain(data):
    with pytest.warns(rm.RankmixWarning, match="groups_by had no effect"):
        assert rm.fit(data, groups_by=FORMULA).loglik == pytest.approx(rm.fit(data).loglik)


def test_it_reaches_files_and_the_command_line(data, fit, tmp_path, capsys):
    pd.DataFrame(data.ranks, columns=data.items).replace(0, None).join(data.covariates).to_csv(
        tmp_path / "poll.csv", index=False
    )
    saved = str(tmp_path / "fit.rankmix")
    flags = ["-k", "1-3", "--groups-by", FORMULA, "--partial", "top", "--json", "--save", saved]
    assert run(["fit", str(tmp_path / "poll.csv"), *flags]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["coefficients"])
    loaded = rm.load(saved)
    for table in (printed, loaded.coefficients):
        np.testing.assert_allclose(table[["estimate", "se"]], fit.coefficients[["estimate", "se"]], atol=2e-3)
    judge = {"age": 60, "region": "south"}
    np.testing.assert_allclose(loaded.predict_proba(judge), fit.predict_proba(judge), atol=1e-3)


def test_the_command_predicts_from_covariates_alone_but_hides_no_bad_ranking(fit, tmp_path, capsys):
    fit.save(saved := str(tmp_path / "fit.rankmix"))
    judges = pd.DataFrame({"id": [7, 8], "age": [20, 79], "region": ["south", "north"]})
    path = str(tmp_path / "new.csv")
    for table in (judges, judges.assign(**dict.fromkeys(fit.items))):
        table.to_csv(path, index=False)
        assert run(["predict", saved, path, "--json"]) == 0
        printed = capsys.readouterr()
        assert json.loads(printed.out)["membership_1"] == pytest.approx(fit.predict_proba(judges)[:, 1])
        assert "covariates alone" in printed.err
    judges.assign(ranking=["a > b > z", "c > z"]).to_csv(path, index=False)
    assert run(["predict", saved, path]) != 0


@pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
@pytest.mark.parametrize(
    ("file", "formula"),
    [("tables/irish_poll_1997.csv", "age + gov.sat"), ("comparisons/carconf.csv", "C(sex) + C(segment)")],
)
def test_covariates_raise_the_likelihood_of_real_surveys(shared, file, formula):
    survey = rm.read(shared / "data" / file)
    with_them = rm.fit(survey, model="plackett_luce", k=2, groups_by=formula)
    assert with_them.converged and with_them.loglik > rm.fit(survey, model="plackett_luce", k=2).loglik
