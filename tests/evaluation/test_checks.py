"""The bootstrap, goodness of fit, and the tests that need no model."""

from itertools import combinations

import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.monte_carlo.simulation import Censor
from rankmix.models.rows import Rows
from tests import enumeration as plain
from tests import mixtures
from tests.mixtures import CENTERS, MIXED_ROWS, planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


def test_bootstrap_errors_match_the_spread_over_new_samples():
    fits = [rm.fit(planted("kendall", 1500, seed), k=2, starts=8) for seed in range(40)]
    result = rm.bootstrap(fits[0], replicates=100)
    spread = np.std([[*fit.weights, *fit.params["theta"]] for fit in fits], axis=0, ddof=1)
    np.testing.assert_allclose(result.table["se"], spread, rtol=0.35)
    assert (
        (result.table["lower"] < result.table["estimate"])
        & (result.table["estimate"] < result.table["upper"])
    ).all()
    np.testing.assert_array_equal(
        result.rank_intervals.pivot(index="component", columns="item", values="rank"), CENTERS
    )
    searched = rm.bootstrap(fits[0], replicates=5, restarts=True)
    np.testing.assert_allclose(searched.draws["theta"], result.draws["theta"][:5], atol=0.01)


@pytest.mark.parametrize("partial", ["top", "subset"])
def test_censoring_keeps_each_rows_pattern(partial):
    data = rm.Rankings(MIXED_ROWS[partial], partial=partial)
    complete = np.random.default_rng(0).random(data.ranks.shape).argsort(1) + 1
    hidden = Censor(Rows(data.internal_rows, partial == "subset")).apply(complete)
    np.testing.assert_array_equal(np.sort(hidden), np.sort(data.ranks))
    assert all(plain.agrees(ranks, row, partial) for ranks, row in zip(complete, hidden, strict=True))
    assert partial == "top" or np.array_equal(hidden > 0, data.ranks > 0)


def test_expected_counts_follow_the_model_and_misfit_shows():
    data = planted("kendall", 2000, top=2)
    fit = rm.fit(data, k=2)
    check = rm.goodness_of_fit(fit, replicates=199)
    firsts = rm.Rankings(np.eye(5), partial="top")
    expected = 2000 * mixtures.joint_probabilities(fit, firsts).sum(1)
    assert (
        np.abs(check.first_choices["expected"] - expected) < 4 * check.first_choices["sd"] / np.sqrt(199)
    ).all()
    np.testing.assert_array_equal(check.first_choices["observed"], data.counts @ (data.ranks == 1))
    assert check.rankings["ranking"][0] == "item3 > item1"
    assert check.tests["p_value"].min() > 0.01
    assert (rm.goodness_of_fit(rm.fit(data), replicates=99).tests["p_value"] < 0.011).all()


def test_uniformity_test_holds_its_level_and_sees_opposed_camps():
    rng = np.random.default_rng(0)
    found = []
    for seed in range(60):
        ranks = rng.random((30, 4)).argsort(1) + 1
        data = rm.Rankings(np.where(ranks <= rng.integers(1, 5, (30, 1)), ranks, 0), partial="top")
        found.append(rm.uniformity_test(data, replicates=19, seed=seed).p_value)
    assert 0.4 < np.mean(found) < 0.65
    camps = rm.uniformity_test(rm.Rankings([[2, 3, 1, 4], [3, 2, 4, 1]], counts=[20, 20]), replicates=99)
    assert camps.p_value <= 0.02
    assert camps.table.loc["pairs", "p_value"] > 0.5


def test_two_groups_match_the_enumerated_permutations():
    rows = np.array([[1, 2]] * 5 + [[2, 1]] * 5)
    groups = np.array([*"aaaab", *"abbbb"])
    exact = np.mean([abs(sum(i < 5 for i in chosen) - 2.5) >= 1.5 for chosen in combinations(range(10), 5)])
    result = rm.two_group_test(rm.Rankings(rows, covariates={"side": groups}), "side", replicates=3000)
    # The observed table and its mirror image tie, and simulated means break that tie either way.
    assert min(abs(result.p_value - exact), abs(result.p_value - exact / 2)) < 0.025
    apart = rm.two_group_test(
        rm.Rankings(rows[[0, 5]], counts=[4, 1]), rm.Rankings(rows[[0, 5]], counts=[1, 4]), replicates=3000
    )
    assert apart.p_value == result.p_value
    for bad, message in [
        ([*"abcabcabca"], "two groups"),
        (groups[:3], "3 entries"),
        ("age", "no such covariate"),
    ]:
        with pytest.raises(rm.DataError, match=message):
            rm.two_group_test(rows, bad)


def test_summaries_list_each_pair_once_and_state_their_level():
    fit = rm.fit(rm.datasets.load("living_places"))
    pairs = rm.goodness_of_fit(fit, replicates=19).summary().split("worst:\n\n")[1]
    assert len(pairs.splitlines()) == 1 + 3
    assert rm.bootstrap(fit, replicates=2, level=0.975).summary().startswith("97.5% intervals")
    with pytest.raises(ValueError, match="restarts must be True or False"):
        rm.bootstrap(fit, restarts="no")
