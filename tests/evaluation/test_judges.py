"""A judge, with all their rows and their survey weight, is the unit of every way to evaluate a mixture."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.inference.diagnostics.consistency import consistency
from tests.mixtures import paired

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")

WORTHS = {"model": "plackett_luce"}


def rebuilt(data, **options):
    options = {"judges": data.judges, "sample_weight": data.sample_weight, "counts": data.counts} | options
    return rm.Rankings(data.ranks, items=data.items, partial="subset", **options)


@cache
def survey():
    """Two opposed groups of judges with six pairs each, and unequal weights."""
    data = paired(60, 6)
    return rebuilt(data, sample_weight=np.random.default_rng(1).choice([0.5, 1, 4], 60)[data.judges])


def log_prob_by_judge(fit, data):
    """Of each judge's pairs, by the logistic formula."""
    winner, loser = (data.ranks == 1).argmax(1), (data.ranks == 2).argmax(1)
    worth = fit.params["worth"]
    by_row = pd.DataFrame(worth[:, winner] / (worth[:, winner] + worth[:, loser])).T
    return np.log(by_row.groupby(data.judges).prod().to_numpy() @ fit.weights)


def scaled_weights(data):
    weights = pd.Series(data.sample_weight).groupby(data.judges).first().to_numpy()
    return weights * weights.sum() / (weights**2).sum()


def test_ten_pairs_from_each_judge_show_two_opposed_groups():
    rng = np.random.default_rng(0)
    strength, rows = np.linspace(2, -2, 6), []
    for judge in np.arange(1000) // 10:
        pair = rng.choice(6, 2, replace=False)
        rows.append(pair[np.argsort(-(1 if judge < 60 else -1) * strength[pair] - rng.gumbel(size=2))])
    winners, losers = np.transpose(rows)
    data = rm.Rankings.from_pairs(winners, losers, judges=np.arange(1000) // 10)
    chosen = rm.select(data, models="plackett_luce", k=[1, 2])
    assert chosen.table["k"].tolist() == [2, 1]
    np.testing.assert_allclose(chosen.table["loglik"], [-511.2, -689.4], atol=0.05)
    assert chosen.table["bic"][0] == pytest.approx(2 * 511.2 + 11 * np.log(100), abs=0.1)
    assert not any("one pair" in note for note in chosen.notes)

    unlabelled = rm.select(rm.Rankings.from_pairs(winners, losers), models="plackett_luce", k=[1, 2])
    assert any("only one pair" in note and "option judges" in note for note in unlabelled.notes)


def test_a_comparison_has_the_errors_of_a_weighted_sum_over_judges():
    data = survey()
    fits = [rm.fit(data, k=k, **WORTHS) for k in (2, 1)]
    weights = scaled_weights(data)
    gain = log_prob_by_judge(fits[0], data) - log_prob_by_judge(fits[1], data)
    chosen = rm.compare(fits)
    expected = np.sqrt(weights**2 @ (gain - np.average(gain, weights=weights)) ** 2)
    assert chosen.to_arviz()["dse"].iloc[1] == pytest.approx(expected)
    assert chosen.table["delta"][1] == pytest.approx(2 * weights @ gain - 4 * np.log(weights.sum()))
    assert f"effective sample size of {weights.sum():.1f}" in chosen.summary()


def test_a_fold_holds_out_all_the_rows_of_a_judge_by_their_weight():
    data = survey()[np.isin(survey().judges, range(9))]
    held_out = [
        log_prob_by_judge(rm.fit(data[data.judges != judge], **WORTHS), data)[judge] for judge in range(9)
    ]
    table = rm.select(data, models="plackett_luce", k=1, criterion="heldout", folds=9).table
    assert table["heldout"][0] == pytest.approx(scaled_weights(data) @ held_out, abs=1e-3)
    with pytest.raises(ValueError, match="more than the 9 judges"):
        rm.select(data, models="plackett_luce", k=1, criterion="heldout", folds=10)


def test_only_fits_to_the_same_judges_and_weights_are_comparable():
    data = survey()
    fit = rm.fit(data, **WORTHS)
    same = rebuilt(data, judges=[f"j{j}" for j in data.judges], sample_weight=data.sample_weight * 0.37)[::-1]
    assert rm.compare([fit, rm.fit(same, **WORTHS)]).to_arviz()["dse"].max() < 1e-4
    for other, message in [
        (rebuilt(data, sample_weight=None), "different sample_weight"),
        (rebuilt(data, judges=None), "divided differently among judges"),
        (data[6:], "different data, so"),
    ]:
        with pytest.raises(ValueError, match=message):
            rm.compare([fit, rm.fit(other, **WORTHS)])


def evaluations(data):
    chosen = rm.select(data, models="plackett_luce", k=1, criterion="heldout", folds=2)
    check = rm.goodness_of_fit(chosen.best, replicates=9)
    intervals = rm.bootstrap(chosen.best, replicates=5).table
    return [chosen.table[["bic", "heldout", "se"]], intervals, check.tests, check.pairs]


def test_what_does_not_change_the_judges_changes_no_evaluation():
    data = survey()
    is_kept = data.judges >= 5
    plain = rebuilt(data, judges=None, sample_weight=None)
    for first, second in [
        (data, rebuilt(data, sample_weight=data.sample_weight * 1e3 / 7)),
        (data[is_kept], rebuilt(data, sample_weight=data.sample_weight * is_kept)),
        (plain, rebuilt(data, judges=range(len(data)), sample_weight=np.full(len(data), 0.3))),
    ]:
        for ours, theirs in zip(evaluations(first), evaluations(second), strict=True):
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4)


def test_the_bootstrap_has_the_sandwich_error_of_weighted_judges():
    rng = np.random.default_rng(0)
    judges = np.arange(200).repeat(8)
    wins = rng.random(len(judges)) < rng.beta(0.6, 0.4, 200)[judges]
    weights = rng.choice([1.0, 6.0], 200, p=[0.8, 0.2])
    sides = ["a"] * len(wins), ["b"] * len(wins)
    data = rm.Rankings.from_pairs(*sides, wins.astype(int), judges=judges, sample_weight=weights[judges])
    # With two items the worth is the weighted share of wins.
    shares = wins.reshape(200, 8).mean(1)
    estimate = np.average(shares, weights=weights)
    error = np.sqrt(weights**2 @ (shares - estimate) ** 2) / weights.sum()
    row = rm.bootstrap(rm.fit(data, **WORTHS), replicates=200).table.set_index("parameter").loc["worth[a]"]
    assert row["estimate"] == pytest.approx(estimate, abs=1e-4)
    assert row["se"] == pytest.approx(error, rel=0.15)  # three errors of 200 resamples
    with pytest.raises(ValueError, match="leave out judges"):
        rm.bootstrap(rm.fit(data[:8], **WORTHS))


def test_simulated_judges_keep_their_component_their_pairs_and_their_weight():
    data = survey()
    check = rm.goodness_of_fit(rm.fit(data, k=2, **WORTHS), replicates=99)
    assert check.tests["p_value"].min() > 0.05
    weights = scaled_weights(data)[data.judges]
    np.testing.assert_allclose(check.first_choices["observed"], weights @ (data.ranks == 1))
    meetings = check.pairs.groupby(check.pairs[["ahead", "behind"]].apply(frozenset, axis=1), sort=False)
    np.testing.assert_allclose(meetings["expected"].sum(), meetings["observed"].sum())
    # The groups cancel out in every total, so only the agreement within judges shows them.
    missed = rm.goodness_of_fit(rm.fit(data, **WORTHS), replicates=99).tests["p_value"]
    assert missed["judges"] == 0.01


def test_under_the_true_mixture_the_p_values_are_uniform():
    fit = rm.fit(survey(), k=2, **WORTHS)
    log_worths = np.array([0.5, -1.5, 1.5, -0.5]) * [[1], [-1]]
    truth = (np.log([0.6, 0.4]), fit.internal_mixture().centers, (log_worths,))
    p_values = []
    for seed in range(30):
        data = rebuilt(paired(60, 6, seed), sample_weight=survey().sample_weight)
        check = rm.goodness_of_fit(
            replace(fit, rankings={"ranking": data}, _point=truth), replicates=9, seed=seed
        )
        p_values.append(check.tests["p_value"])
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.55, atol=3 * 0.29 / np.sqrt(30))


def test_consistency_is_a_sum_over_the_pairs_of_a_judges_rows():
    ranks = np.array([[2, 1, 0, 2], [0, 1, 2, 0], [3, 0, 1, 2], [1, 2, 0, 0], [0, 0, 2, 1]])
    person, weights = np.array([0, 0, 0, 1, 1]), np.array([2, 2, 2, 0.5, 0.5])
    midranks = pd.DataFrame(ranks).replace(0, np.nan).rank(axis=1)
    leads = midranks.rsub(midranks.mean(axis=1), axis=0)
    scores = (leads - leads.mul(weights, axis=0).sum() / (weights @ (ranks > 0))).fillna(0).to_numpy()
    expected = sum(weights[a] * scores[a] @ scores[b] for a, b in [(0, 1), (0, 2), (1, 2), (3, 4)])
    rows = rm.Rankings(ranks, partial="subset").internal_rows
    assert consistency(rows, "subset", person, weights) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["top", "gaps", "subset"])
def test_censoring_keeps_judges_and_weights(kind):
    ranks = [[2, 3, 1], [1, 3, 2], [3, 1, 2]]
    data = rm.Rankings(ranks, judges=[*"xyx"], sample_weight=[2, 1, 2], counts=[2, 1, 2])
    hidden = rm.simulate.censor(data, kind=kind, keep=2)
    assert (hidden.n_judges, hidden.n_effective) == (3, pytest.approx(data.n_effective))
    assert set(pd.Series(hidden.judges).value_counts()) == {1, 2}
