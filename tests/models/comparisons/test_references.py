"""Published estimates and log-likelihoods of real comparisons, at the default options."""

import numpy as np
import pandas as pd
import pytest

import rankmix as rm


@pytest.fixture
def table(shared):
    return lambda name: pd.read_csv(shared / "data" / "comparisons" / f"{name}.csv")


def log_worths(fit, against):
    values = pd.Series(np.log(fit.params["worth"][0]), fit.items)
    return values - values[against]


def from_tallies(a, b, a_wins, b_wins, draws):
    outcomes = np.repeat([1, 0, 0.5], len(a))
    counts = np.concatenate([a_wins, b_wins, draws])
    return rm.Rankings.from_pairs(np.tile(a, 3), np.tile(b, 3), outcomes, counts=counts)


def test_pudding(table):
    rows = table("pudding")
    fit = rm.fit(from_tallies(rows.i, rows.j, rows.w_ij, rows.w_ji, rows.t_ij), model="auto")
    assert (fit.model, fit.n_parameters, fit.warnings) == ("davidson", 6, ())
    # The published fit stops early.
    assert list(log_worths(fit, "1")) == pytest.approx([0, 0.2202, 0.1530, 0.1753, 0.1339, 0.3771], abs=3e-4)
    assert np.log(fit.params["delta"].item()) == pytest.approx(-0.2919, abs=3e-4)
    assert -2 * fit.loglik == pytest.approx(1619.4, abs=0.05)
    errors = [0.1872, 0.1935, 0.1882, 0.1927, 0.1924, 0.0825]
    assert list(fit.coefficients["se"]) == pytest.approx(errors, abs=5e-5)
    quasi_errors = [0.1329, 0.1327, 0.1396, 0.1330, 0.1399, 0.1392]
    assert list(fit.standings()["se"].sort_index()) == pytest.approx(quasi_errors, abs=5e-5)


def test_german_parties(table):
    rows = table("german_parties2009")
    fit = rm.fit(rm.Rankings.from_pairs(rows.item_a, rows.item_b, rows.outcome > 0), model="auto")
    assert fit.model == "bradley_terry"
    found = log_worths(fit, "FDP")[["Gruene", "SPD", "Linke"]]
    assert list(found) == pytest.approx([1.1858, 0.8131, -0.6161], abs=5e-5)
    assert fit.loglik == pytest.approx(-1716.807, abs=5e-4)
    errors = fit.contrasts("FDP")["se"][["Gruene", "SPD", "Linke"]]
    assert list(errors) == pytest.approx([0.0951, 0.0907, 0.0910], abs=5e-5)


@pytest.mark.parametrize(("model", "loss"), [("bradley_terry", 0.6554), ("davidson", 1.0100)])
def test_arena(table, model, loss):
    rows = table("arena_20240814")
    fit = rm.fit(from_tallies(rows.model_a, rows.model_b, rows.a_wins, rows.b_wins, rows.ties), model=model)
    assert fit.converged and fit.n_judges == 1_374_996
    assert -fit.loglik / fit.n_judges == pytest.approx(loss, abs=5e-5)


def test_llmfao(table):
    rows = table("llmfao")
    outcomes = rows.winner.map({"left": 1, "right": 0, "tie": 0.5})
    fit = rm.fit(rm.Rankings.from_pairs(rows.left, rows.right, outcomes), model="bradley_terry")
    found = pd.Series(fit.params["worth"][0], fit.items)[["GPT 4", "Platypus-2 Instruct (70B)", "command"]]
    assert list(found) == pytest.approx([0.04121787, 0.02923318, 0.02885206], abs=5e-9)


@pytest.mark.parametrize("model", ["plackett_luce", "davidson"])
def test_nascar(table, model):
    rows = table("nascar").query("driver_id <= 83").sort_values(["race", "place"])
    races = rows.groupby("race").driver.agg(list)
    fit = rm.fit(rm.Rankings.from_orderings(races, partial="subset"), model=model)
    found = log_worths(fit, rows.driver[rows.driver_id == 1].iloc[0])
    assert list(found[["PJ Jones", "Scott Pruett", "Mark Martin"]]) == pytest.approx(
        [4.15, 3.62, 2.08], abs=5e-3
    )
    assert fit.loglik == pytest.approx(-4191.097, abs=5e-4)
    assert fit.n_parameters == 82


def test_maxdiff_issues(table):
    rows = table("issues_maxdiff").sort_values(["id", "block", "value"])
    shown = rows.groupby(["id", "block"]).issue.agg(list)
    fit = rm.fit(rm.Rankings.from_choices(shown, shown.str[-1], shown.str[0]), model="auto")
    assert fit.model == "maxdiff"
    found = log_worths(fit, "abortion")[["healthcare", "biasmedia"]]
    assert list(found) == pytest.approx([1.1718, -1.1248], abs=5e-5)
    assert fit.loglik == pytest.approx(-10284.83, abs=5e-3)
    errors = fit.contrasts("abortion")["se"][["healthcare", "biasmedia"]]
    assert list(errors) == pytest.approx([0.0653, 0.0661], abs=5e-5)


def figures(fit, *terms):
    return fit.coefficients.set_index("term").loc[list(terms), ["estimate", "se"]].to_numpy()


def test_baseball(table):
    rows = table("baseball")
    tallies = rows["home.team"], rows["away.team"], rows["home.wins"], rows["away.wins"], np.zeros(len(rows))
    fit = rm.fit(from_tallies(*tallies), model="bradley_terry", worths_by="item + first")
    expected = [[0.3023, 0.1309], [1.1438, 0.3378], [1.6196, 0.3474]]
    found = figures(fit, "first", "item[T.Boston]", "item[T.Milwaukee]")
    np.testing.assert_allclose(found, expected, atol=5e-5)
    assert fit.loglik == pytest.approx(-169.5429, abs=5e-5)


def test_gaming_platforms(shared):
    path = shared / "data" / "comparisons" / "game_long.csv"
    data = rm.read(path, layout="long", columns=["chid", "platform", "ch"], higher_is_better=False)
    item = "C(item, Treatment('PC'))"
    fit = rm.fit(data, worths_by=f"{item} + own + {item}:hours + {item}:age")
    game_boy = f"{item}[T.GameBoy]"
    expected = [[0.96337, 0.19040], [1.57038, 1.60025], [-0.23561, 0.05213], [-0.07359, 0.07863]]
    found = figures(fit, "own", game_boy, f"{game_boy}:hours", f"{game_boy}:age")
    np.testing.assert_allclose(found, expected, atol=5e-6)
    assert fit.loglik == pytest.approx(-516.552, abs=5e-4)


def test_salad(table):
    data = rm.Rankings(table("salad"), item_covariates=table("salad_features").set_index("salad"))
    fit = rm.fit(data, worths_by="acetic + gluconic")
    expected = [[3.274, 0.5765], [0.2739, 0.0451]]
    np.testing.assert_allclose(figures(fit, "acetic", "gluconic"), expected, atol=5e-4)
    assert -2 * fit.loglik == pytest.approx(152.91, rel=5e-4)  # the published fit stops early


def test_electricity(shared):
    data = rm.read(shared / "data" / "comparisons" / "electricity.csv")[:750]
    fit = rm.fit(data, k=2, worths_by="pf + cl + loc + wk + tod + seas")
    assert fit.loglik == pytest.approx(-792.855, abs=5e-4)
    assert list(figures(fit, "pf")[:, 0]) == pytest.approx([-0.446, -0.843], abs=5e-4)
    assert "centre" not in fit.summary()  # the items are only places on a card
