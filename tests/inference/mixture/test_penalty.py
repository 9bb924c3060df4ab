"""Worths that the data do not determine, the penalty, and what it means to have converged."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import rankmix as rm
from rankmix.inference.em import algorithm as em
from rankmix.inference.mixture.newton import promised_gain
from rankmix.inference.mixture.parameters import Shape, stack
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.sem.fit import run_sem
from tests import mixtures

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
CHAIN = [["a", "c"], ["c", "a"], ["c", "d"], ["d", "c"]]


def plain_loglik(log_worths, lists):
    return sum(
        log_worths[row[i]] - np.logaddexp.reduce(log_worths[row[i:]])
        for row in lists
        for i in range(len(row))
    )


def triples(n, extra=()):
    rng, strength, lists = np.random.default_rng(0), np.linspace(1, -1, 6), []
    for _ in range(n):
        shown = rng.choice(6, 3, replace=False)
        lists.append(shown[np.argsort(-strength[shown] - rng.gumbel(size=3))].tolist())
    return [*lists, *extra]


def subsets(lists, **options):
    return rm.Rankings.from_orderings(lists, partial="subset", **options)


@pytest.mark.parametrize("penalty", ["auto", 0])
@pytest.mark.parametrize("items", ["acd", "abcd", "bacd", "axcydz"])
def test_items_that_nobody_ranks_leave_the_other_worths_alone(items, penalty):
    fit = rm.fit(
        subsets(CHAIN, counts=[90, 10, 90, 10], items=[*items]), model="plackett_luce", penalty=penalty
    )
    worth = dict(zip(items, fit.params["worth"][0], strict=True))
    assert (worth["a"] / worth["c"], worth["c"] / worth["d"]) == pytest.approx((9, 9), rel=1e-4)
    assert fit.loglik == pytest.approx(180 * np.log(0.9) + 20 * np.log(0.1))
    assert fit.converged and fit.centers[0, items.index("a")] == 1
    assert bool(fit.warnings) == (items != "acd")


def test_refused_steps_are_not_convergence(monkeypatch):
    monkeypatch.setattr(em, "newton_step", lambda values, gradient, *_: -np.sign(gradient))
    with pytest.warns(rm.RankmixWarning, match="did not converge"):
        fit = rm.fit(subsets(CHAIN, counts=[90, 10, 90, 10]), model="plackett_luce")
    assert not fit.converged


def test_auto_is_plain_maximum_likelihood_where_that_is_finite():
    two_leagues = subsets([*CHAIN, ["x", "y"], ["y", "x"]], counts=[3, 1, 2, 1, 9, 1])
    for data in (subsets(triples(50)), two_leagues):
        auto, plain = (rm.fit(data, model="plackett_luce", penalty=penalty) for penalty in ("auto", 0))
        assert (auto.penalty, auto.loglik) == (0, plain.loglik)


@pytest.mark.parametrize("method", ["em", "sem"])
@pytest.mark.parametrize(("penalty", "strengths"), [("auto", [0] * 6 + [0.5]), (2, [2] * 7)])
def test_a_penalty_is_games_against_a_typical_item(penalty, strengths, method):
    lists = triples(60, [[6, 0, 5], [6, 2, 3]])  # the last item never loses

    def objective(log_worths):
        leads = log_worths - log_worths[: 6 if penalty == "auto" else 7].mean()
        return np.dot(strengths, np.logaddexp(0, leads) + np.logaddexp(0, -leads)) - plain_loglik(
            log_worths, lists
        )

    best = minimize(objective, np.zeros(7)).x
    fit = rm.fit(subsets(lists), model="plackett_luce", penalty=penalty, method=method)
    found = np.log(fit.params["worth"][0])
    np.testing.assert_allclose(found - found.mean(), best - best.mean(), atol=1e-3 if method == "em" else 0.3)
    assert fit.loglik == pytest.approx(plain_loglik(found, lists))
    assert method == "sem" or fit.trace[-1] == pytest.approx(fit.loglik)
    assert fit.penalty == max(strengths)
    assert any("estimate for 6, so a weak penalty" in text for text in fit.warnings) == (penalty == "auto")


def test_a_component_gets_a_penalty_though_the_data_as_a_whole_need_none():
    rng = np.random.default_rng(0)
    rest = rng.random((60, 5)).argsort(1) + 1
    ranks = np.vstack([np.c_[np.ones(30), rest[:30] + 1], np.c_[np.full(30, 6), rest[30:]]])
    assert rm.fit(ranks, model="plackett_luce").penalty == 0
    fit, plain = (rm.fit(ranks, model="plackett_luce", k=2, penalty=penalty) for penalty in ("auto", 0))
    assert fit.penalty == 0.5 and fit.converged
    assert (
        np.ptp(np.log(fit.params["worth"]), axis=1).max()
        < 8
        < np.ptp(np.log(plain.params["worth"]), axis=1).min()
    )


def test_the_penalty_of_a_spread_is_more_distance():
    fit = rm.fit(rm.Rankings([[2, 1]], counts=[20]), penalty=0.5)
    assert 20 / (1 + np.exp(fit.params["theta"][0])) == pytest.approx(0.5, rel=1e-3)
    assert fit.loglik == pytest.approx(20 * np.log(19.5 / 20), rel=1e-3)


def test_a_rare_item_does_not_ruin_held_out_scores():
    data = subsets(triples(100, [[6, 0, 5], [6, 2, 3], [1, 4, 6]]))
    chosen, plain = (
        rm.select(data, models="plackett_luce", k=1, criterion="heldout", penalty=penalty)
        for penalty in ("auto", 0)
    )
    assert chosen.table["heldout"][0] == pytest.approx(-167.7, abs=3)  # by other folds
    assert plain.table["heldout"][0] < -103 * np.log(6)  # worse than chance
    assert any("weak penalty" in note for note in chosen.notes)


def test_a_fold_without_dissent_does_not_ruin_held_out_scores():
    data = rm.Rankings([[2, 1], [1, 2]], counts=[19, 1])
    heldout = rm.select(data, k=1, criterion="heldout", folds=20).table["heldout"][0]
    assert heldout == pytest.approx(19 * np.log(18 / 19) + np.log(0.5 / 19), abs=0.01)


def test_a_rare_item_does_not_ruin_the_intervals_of_the_others():
    fit = rm.fit(subsets(triples(200, [[0, 6, 5], [6, 2, 3]])), model="plackett_luce")
    with pytest.warns(rm.RankmixWarning, match="resamples some worth had no finite estimate"):
        result = rm.bootstrap(fit)
    first = result.table.set_index("parameter").loc["worth[0]"]
    assert (first["lower"], first["upper"]) == pytest.approx((0.10, 0.47), rel=0.25)  # Wald's interval
    assert result.draws["worth"][:, 0, 6].max() < 0.9


def test_a_penalty_is_saved_and_checked(tmp_path):
    data = mixtures.planted("plackett_luce", 100)
    rm.fit(data, model="plackett_luce", penalty=1).save(tmp_path / "fit")
    assert rm.load(tmp_path / "fit").to_dict()["penalty"] == 1
    for bad in (-1, "yes", True, np.nan, None):
        with pytest.raises(ValueError, match="penalty must be"):
            rm.fit(data, penalty=bad)
    own = rm.models.DistanceFamily(lambda ranks, center: abs(ranks - center).max(), name="chebyshev")
    with pytest.raises(ValueError, match="chebyshev family has no penalty"):
        rm.fit(data, model=own, penalty=1)


def test_the_gradient_does_not_count_beyond_a_bound():
    values, bounds = np.array([[[0.0, 1.0]]]), np.array([[0.0, 0.0], [5.0, 5.0]])
    gains = [
        promised_gain(values, np.array([[slope]]), np.full((1, 1, 2), 4.0), bounds, Shape(1))[0]
        for slope in ([-9.0, 0.0], [0.0, 2.0], [np.nan, 0.0])
    ]
    assert gains == [0, 0.5, np.inf]


def test_a_shared_spread_has_one_penalty():
    camps = rm.Rankings([[2, 3, 1, 4, 5], [4, 3, 5, 2, 1]], counts=[20, 20])
    shared = rm.fit(camps, k=2, shared_spread=True, penalty=1)
    alone = rm.fit(rm.Rankings(camps.ranks[:1], counts=[40]), penalty=1)
    assert shared.params["theta"] == pytest.approx([alone.params["theta"][0]] * 2, rel=1e-3)
    assert shared.penalty == 1


def test_a_gap_is_a_loss_that_keeps_a_worth_finite():
    rows = [[1, 2, 3, 4], [1, 3, 2, 4], [1, 4, 3, 2], [1, 2, 4, 3]]
    for gapped, penalty in (([2, 0, 0, 0], 0), ([1, 0, 3, 0], 0.5)):
        assert rm.fit(rm.Rankings([*rows, gapped], partial="top"), model="plackett_luce").penalty == penalty


def test_refits_by_sem_keep_worths_that_are_not_evenly_spaced():
    pairs = [[a, b] for a in range(5) for b in range(5) if a != b]
    data = subsets(pairs, counts=[19 if a == 0 else 1 if b == 0 else 10 for a, b in pairs])
    fit = rm.fit(data, model="plackett_luce")
    with jax.enable_x64(True):
        runs = run_sem(
            Problem.of(fit.family, fit.rankings), Shape(1), 0, stack([fit.internal_mixture()]), 10, None
        )
    assert runs.logliks[0] == pytest.approx(fit.loglik)
