"""Choosing and checking models of pairs, draws and choices, and of rows that are facts about one ranking."""

from functools import cache

import numpy as np
import pytest

import rankmix as rm
from tests.mixtures import paired

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")

LOG_WORTHS = np.array([0.5, -1.5, 1.5, -0.5])


@cache
def matches(n=600):
    """From Davidson's model, with a delta of 1.5."""
    rng = np.random.default_rng(0)
    pairs = rng.random((n, 4)).argsort(1)[:, :2]
    log_odds = np.column_stack([LOG_WORTHS[pairs], np.log(1.5) + LOG_WORTHS[pairs].mean(1)])
    outcome = np.array([1, 0, 0.5])[(log_odds + rng.gumbel(size=(n, 3))).argmax(1)]
    return rm.Rankings.from_pairs(*pairs.T, outcome)


@cache
def best_worst(n=300):
    """From the MaxDiff model, of all four items."""
    rng = np.random.default_rng(0)
    best = (LOG_WORTHS + rng.gumbel(size=(n, 4))).argmax(1)
    worst = np.where(np.eye(4)[best], -np.inf, rng.gumbel(size=(n, 4)) - LOG_WORTHS).argmax(1)
    return rm.Rankings.from_choices(np.tile(np.arange(4), (n, 1)), best, worst, judges=np.arange(n) // 3)


def test_models_are_compared_only_where_they_take_ties_alike():
    for other in ("bradley_terry", "plackett_luce"):
        with pytest.raises(ValueError, match=f"{other} model takes .* davidson model takes ties as outcomes"):
            rm.select(matches(), models=["davidson", other], k=1)
    with pytest.raises(ValueError, match=r"draws as half wins.* not comparable"):
        rm.compare([rm.fit(matches(), model=model) for model in ("davidson", "bradley_terry")])
    decisive = rm.select(paired(60, 6), models=["bradley_terry", "davidson", "plackett_luce"], k=1)
    assert decisive.table["delta"].max() < 1e-4
    picks = rm.select(best_worst(), models=["auto", "plackett_luce"], k=1)
    assert set(picks.table["model"]) == {"maxdiff", "plackett_luce"}


def test_all_holds_only_the_models_that_suit_the_data():
    from rankmix.evaluation.choice.candidates import candidate_fitters
    from rankmix.inference.mixture.parameters import Shape

    def of_comparisons(data):
        fitters, _ = candidate_fitters("all", {"": data}, Shape(1), "auto")
        assert "kendall" in [fitter.family.name for fitter in fitters]
        return [fitter.family.name for fitter in fitters if not fitter.family.internal_completes_rows]

    assert of_comparisons(rm.datasets.load("song")) == []
    assert of_comparisons(paired(60, 6)) == ["bradley_terry", "davidson"]
    assert of_comparisons(best_worst()) == ["maxdiff"]
    chosen = rm.select(matches(), models="all", k=1)
    assert chosen.table["model"].tolist() == ["davidson"]
    assert any("bradley_terry model is left out" in note and "half wins" in note for note in chosen.notes)


def test_a_fold_without_the_only_draw_still_scores_it():
    data = rm.Rankings.from_pairs([*"aabbcca"], [*"bcacabb"], [1, 1, 1, 1, 1, 1, 0.5])
    table = rm.select(data, models="davidson", k=1, criterion="heldout", folds=2).table
    assert -20 < table["heldout"][0] < table["loglik"][0]


def test_the_draw_rate_has_an_interval_and_its_model_passes_the_checks():
    fit = rm.fit(matches(), model="davidson")
    delta = rm.bootstrap(fit, replicates=40).table.set_index("parameter").loc["delta[2]"]
    assert 1 < delta["lower"] < 1.5 < delta["upper"] < 2.2
    assert rm.goodness_of_fit(fit, replicates=39).tests["p_value"].min() > 0.05


def test_half_wins_are_checked_as_half_wins():
    check = rm.goodness_of_fit(rm.fit(matches(), model="bradley_terry"), replicates=39)
    assert check.pairs["observed"].sum() == check.pairs["expected"].sum() == 600
    assert check.tests["p_value"].dropna().min() > 0.05
    assert np.isnan(check.tests["p_value"]["rankings"])


def test_simulated_best_and_worst_picks_follow_the_fit():
    fit = rm.fit(best_worst(), model="maxdiff")
    check = rm.goodness_of_fit(fit, replicates=99)
    errors = check.first_choices["sd"] / np.sqrt(99)
    assert (np.abs(check.first_choices["expected"] - 300 * fit.params["worth"][0]) < 4 * errors).all()
    assert check.pairs["expected"].sum() == pytest.approx(300 * 5)  # the middle pair stays open


def test_rows_about_one_ranking_are_evaluated_as_that_ranking():
    rng = np.random.default_rng(0)
    orders = np.argsort(-LOG_WORTHS - rng.gumbel(size=(5, 4)), axis=1)
    chains = rm.Rankings.from_pairs(orders[:, :-1].ravel(), orders[:, 1:].ravel(), judges=np.arange(15) // 3)
    options = {"k": 1, "criterion": "heldout", "folds": 5}
    chosen = rm.select(chains, same_ranking=True, **options)
    whole = rm.select(rm.Rankings.from_orderings(orders), **options)
    np.testing.assert_allclose(chosen.table[["heldout", "se"]], whole.table[["heldout", "se"]], rtol=1e-4)
    with pytest.raises(ValueError, match="with and without same_ranking"):
        rm.compare([chosen.best, rm.fit(chains)])


def test_judges_who_state_one_ranking_in_different_rows_are_checked_on_their_own():
    # The first two judges both state a > b > c, and the second adds what follows from it.
    data = rm.Rankings.from_pairs([*"ababacb"], [*"bcbccba"], judges=[0, 0, 1, 1, 1, 2, 2])
    check = rm.goodness_of_fit(rm.fit(data, same_ranking=True), replicates=9)
    assert check.first_choices["observed"].tolist() == [3, 3, 1]
