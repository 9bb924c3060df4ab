"""What `fit`, `sample_posterior` and their results do with the families of comparisons."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import rankmix as rm
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.models.observed import likelihood_of
from rankmix.models.registry import FAMILIES, default_model
from tests import plain_comparisons as plain

GAMES = [["A", "C"], ["C", "A"], [{"A", "C"}], ["B", "C"], ["C", "B"], [{"B", "C"}]]
COUNTS = [4, 1, 95, 60, 20, 20]
CHOICES = rm.Rankings.from_choices([list("wxyz"), list("wxyv")], ["w", "x"], ["x", "y"])


def games(counts=COUNTS, **options):
    return rm.Rankings.from_orderings(GAMES, counts=counts, partial="subset", **options)


def test_a_draw_is_half_a_win():
    worth = rm.fit(games(), model="bradley_terry").params["worth"][0]
    assert worth[:2] / worth[2] == pytest.approx([51.5 / 48.5, 70 / 30])


def test_davidson_finds_the_maximum_and_keeps_it_in_files_and_pickles(tmp_path):
    answers = [a for a in plain.weak_orders([0, 1, 2]) if 2 not in map(len, a)] + [((0,), (3,)), ((3,), (1,))]
    counts = np.arange(1, len(answers) + 1)
    data = rm.Rankings([plain.ranks_of(answer, 4) for answer in answers], counts=counts, partial="subset")
    fit = rm.fit(data, model="davidson")

    def loss(logs):
        worth, delta = np.exp([0, *logs[:3]]), {3: np.exp(logs[3])}
        return -counts @ np.log([plain.davidson(answer, worth, delta) for answer in answers])

    best = minimize(loss, np.zeros(4))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert fit.params["delta"][0] == pytest.approx([0, np.exp(best.x[3])], rel=1e-4)
    assert "draw of 3" in repr(fit)
    assert fit.distribution.log_prob(data.ranks) == pytest.approx(fit.row_loglik, rel=1e-5)
    fit.save(tmp_path / "fit.rankmix")
    for copy in (fit, rm.load(tmp_path / "fit.rankmix"), pickle.loads(pickle.dumps(fit))):
        assert copy.n_parameters == 4 and copy.family == fit.family
        assert copy.log_prob(data) == pytest.approx(fit.row_loglik)


@pytest.mark.parametrize("model", ["bradley_terry", "davidson", "maxdiff"])
def test_without_draws_pairs_are_as_under_plackett_luce(model):
    # A draw of weight 0 is as if it were absent.
    fit = rm.fit(games(sample_weight=[1, 1, 0, 1, 1, 0]), model=model)
    assert fit.params["worth"][0] == pytest.approx(np.array([4, 3, 1]) / 8)
    assert fit.n_parameters == 2 and np.isfinite(fit.row_loglik).all()


def test_a_draw_of_a_size_that_was_not_fitted_is_impossible():
    fit = rm.fit(games(), model="davidson")
    new = rm.Rankings.from_orderings([["A", "B"], [{"A", "B", "C"}]], partial="subset")
    with pytest.warns(rm.RankmixWarning, match="no draw of the size in row 2"):
        log_probs, membership = fit.log_prob(new), fit.predict_proba(new)
    assert np.isfinite(log_probs[0]) and log_probs[1] == -np.inf and (membership == 1).all()


def test_a_fold_without_draws_can_still_predict_one():
    family = FAMILIES["davidson"].internal_for([games()])
    fold = Fitter(family, {"ranking": games([10, 10, 0, 10, 10, 0])})
    fit = fold.fit(Shape(1), Options(penalty=PenaltyRule(predicting=True)))
    assert 0.1 / 40 < np.exp(fit.log_prob(games())[2]) < 1 / 40


@pytest.mark.parametrize("model", ["bradley_terry", "davidson"])
def test_two_items(model):
    fit = rm.fit(rm.Rankings.from_pairs(["x"] * 3, ["y"] * 3, [1, 0, 0.5], counts=[8, 2, 6]), model=model)
    worth = fit.params["worth"][0]
    assert worth[0] / worth[1] == pytest.approx(4 if model == "davidson" else 11 / 5)
    assert fit.params.get("delta", 1.5) == pytest.approx(1.5)


def test_a_draw_links_both_ways_and_the_penalty_spares_delta():
    assert rm.fit(games([4, 0, 5, 6, 2, 2]), model="bradley_terry").penalty == 0
    with pytest.warns(rm.RankmixWarning) as caught:
        fit = rm.fit(games([4, 0, 0, 6, 2, 2]), model="davidson")
    assert fit.penalty == 0.5 and "finite estimate for A, so" in str(caught[-1].message)
    # With equal worths the ghost has nothing to pull at.
    even = rm.fit(games([2, 2, 1, 2, 2, 1]), model="davidson", penalty=50)
    assert even.params["delta"] == pytest.approx(0.5)


def test_worths_that_run_off_with_delta_are_kept_finite():
    with pytest.warns(rm.RankmixWarning, match="weak penalty"):
        fit = rm.fit(games([4, 0, 5, 6, 0, 2]), model="davidson")
    assert np.ptp(np.log(fit.params["worth"])) < 10


def test_a_ladder_of_many_items_converges():
    """Along a chain each link is estimated by itself, so the maximum is known."""
    m = 300
    wins = np.random.default_rng(0).integers(20, 40, (2, m - 1))
    lower, upper = np.arange(m - 1), np.arange(1, m)
    data = rm.Rankings.from_pairs([*upper, *lower], [*lower, *upper], counts=wins.ravel(), items=range(m))
    fit = rm.fit(data, model="bradley_terry")
    found = np.log(fit.params["worth"][0])
    assert fit.converged
    assert found[1:] - found[0] == pytest.approx(np.cumsum(np.log(wins[0] / wins[1])), abs=1e-3)


def test_groups_have_their_own_deltas_and_the_noise_has_none_to_fit():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(200) % 2, 30)
    chances = np.array([[0.8, 0.1, 0.1], [0.1, 0.4, 0.5]])
    outcome = np.array([1, 0, 0.5])[(rng.random((len(group), 1)) > chances.cumsum(1)[group]).sum(1)]
    data = rm.Rankings.from_pairs(["x"] * 6000, ["y"] * 6000, outcome, judges=np.arange(6000) // 30)
    with warnings.catch_warnings(action="ignore"):
        fit = rm.fit(data, model="davidson", k=2, noise=True)
    assert sorted(fit.params["delta"][:2, 0]) == pytest.approx([0.1 / 0.08**0.5, 0.5 / 0.04**0.5], rel=0.2)
    assert fit.params["delta"][2] == 1 and fit.n_parameters == 6


def test_the_posterior_of_delta_surrounds_its_estimate():
    with warnings.catch_warnings(action="ignore"):
        posterior = rm.sample_posterior(games(), model="davidson", chains=1, warmup=100, draws=200)
    draws = np.log(posterior.draws["delta"])
    estimate = np.log(rm.fit(games(), model="davidson").params["delta"].item())
    assert abs(draws.mean() - estimate) < draws.std() < 0.3


@pytest.mark.parametrize("model", ["plackett_luce", "maxdiff"])
def test_a_model_that_learns_nothing_from_draws_says_so(model):
    with pytest.warns(rm.RankmixWarning, match="115 draws.*bradley_terry.*davidson"):
        rm.fit(games(), model=model)
    assert not any("draw" in note for note in Fitter(FAMILIES[model], {"": CHOICES}).cautions)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CHOICES, {"model": "bradley_terry"}, "row 1.*only pairs; maxdiff"),
        (rm.Rankings([[1, 2, 0]], partial="top"), {"model": "bradley_terry"}, 'partial="subset"'),
        (CHOICES, {"model": "davidson"}, "unknown order.*maxdiff"),
        (rm.Rankings([[1, 0, 3]], partial="top"), {"model": "davidson"}, "has a gap"),
        (rm.Rankings([[1, 2, 3, 4], [1, 1, 3, 3]]), {"model": "maxdiff"}, "row 2.*two ends"),
        (rm.Rankings([[0, 2, 0, 0]], partial="top"), {"model": "maxdiff"}, "two ends"),
        (rm.Rankings([[1, 2, 3, 0, 0]], partial="top"), {"model": "maxdiff"}, "two ends"),
        (games(), {"model": "kemeny"}, "davidson and bradley_terry"),
        (games(), {"model": "davidson", "method": "sem"}, 'method="sem" has no meaning'),
        (CHOICES, {"model": "maxdiff", "same_ranking": True}, "same_ranking"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        rm.fit(data, **options)


def test_there_is_no_ranking_to_impute():
    fit = rm.fit(games(), model="bradley_terry")
    for method in (fit.impute, fit.rank_probabilities, lambda: fit.sample_completions(1)):
        with pytest.raises(ValueError, match="plackett_luce imputes"):
            method()


def test_the_default_model_suits_the_kind_of_data():
    pairs, draws = (rm.Rankings.from_pairs(["x"], ["y"], [outcome]) for outcome in (1, 0.5))
    best, worst = (
        rm.Rankings.from_choices([list("xyz")], ["x"]),
        rm.Rankings.from_choices([list("xyz")], [None], ["x"]),
    )
    kinds = [games(), pairs, draws, best, worst, CHOICES, {"a": pairs, "b": draws}]
    names = ["kendall", "bradley_terry", "davidson", "plackett_luce", "maxdiff", "maxdiff", "davidson"]
    assert list(map(default_model, kinds)) == names


def test_likelihoods_are_comparable_where_they_read_ties_alike():
    def groups(data):
        names = ["bradley_terry", "davidson", "kemeny", "kendall", "maxdiff"]
        kinds = [likelihood_of(FAMILIES[name], data) for name in names]
        return [kinds.index(kind) for kind in kinds]

    assert groups(rm.Rankings([[1, 2], [1, 1]])) == [0, 1, 1, 3, 3]
    assert groups(rm.Rankings([[1, 2], [1, 1]], counts=[1, 0])) == [0] * 5
    assert groups(rm.Rankings([[1, 0, 0]], partial="top"))[1:] == [0, 2, 0, 0]
