"""Kendall's W and Friedman's test in a description."""

import json

import numpy as np
import pytest
from scipy import stats

import rankmix as rm
from rankmix.cli.main import run

SCORES = np.random.default_rng(0).integers(4, size=(12, 5)) + np.array([0, 1, 0, 2, 0])
RANKS = (SCORES + np.linspace(0, 0.5, 5)).argsort(1).argsort(1) + 1


@pytest.mark.parametrize("values", [SCORES, RANKS], ids=["tied", "strict"])
def test_the_figures_are_those_of_scipy_with_counts_as_repeated_rows(values):
    counts = np.arange(12) % 3
    expected = stats.friedmanchisquare(*np.repeat(values, counts, axis=0).T)
    found = rm.Rankings.from_scores(values, counts=counts).describe()
    assert found.friedman_statistic == pytest.approx(expected.statistic)
    assert (found.friedman_df, found.friedman_p) == (4, pytest.approx(expected.pvalue))
    assert found.kendall_w == pytest.approx(expected.statistic / (counts.sum() * 4))
    assert f"Kendall's W = {found.kendall_w:.3f}" in found.summary()
    assert f"on 4 df, p = {expected.pvalue:.3g}" in found.summary()


def test_blank_rows_are_no_judges_and_a_top_list_may_leave_out_one_item():
    shortened = np.vstack([np.where(RANKS == 5, 0, RANKS)[:7], RANKS[7:], np.zeros(5)])
    found = rm.Rankings(shortened, partial="top").describe()
    assert found.friedman_statistic == pytest.approx(stats.friedmanchisquare(*RANKS.T).statistic)
    assert rm.Rankings([[2, 3, 1]], counts=[5]).describe().kendall_w == 1


def test_weights_give_a_weighted_w_and_no_test():
    weights = np.arange(12) % 3 + 1
    found = rm.Rankings(RANKS, sample_weight=weights * 0.37).describe()
    assert found.kendall_w == pytest.approx(rm.Rankings(RANKS, counts=weights).describe().kendall_w)
    assert found.friedman_p is found.friedman_statistic is None
    assert "does not hold under survey weights" in found.summary()
    equal = rm.Rankings(RANKS, sample_weight=np.full(12, 7.0), judges=np.arange(12)).describe()
    assert equal.friedman_p == pytest.approx(stats.friedmanchisquare(*RANKS.T).pvalue)


@pytest.mark.parametrize(
    "data",
    [
        rm.Rankings(np.where(RANKS > 3, 0, RANKS), partial="top"),
        rm.Rankings(np.where(RANKS > 4, 0, RANKS), partial="subset"),
        rm.Rankings(RANKS, judges=np.arange(12) // 2),
        rm.Rankings(RANKS[:1]),
        rm.Rankings([[1, 1, 1]] * 3),
        rm.Rankings.from_choices([[*"abcd"]] * 3, [*"aab"]),
    ],
    ids=["top-k", "subsets", "several rows", "one judge", "all tied", "choices"],
)
def test_they_are_left_out_where_they_do_not_apply(data):
    found = data.describe()
    assert found.kendall_w is found.friedman_p is found.to_dict()["friedman_df"] is None
    assert "Kendall" not in found.summary()


def test_the_command_gives_them_as_json(capsys):
    song = rm.datasets.load("song")
    assert run(["describe", "song", "--json"]) == 0
    expected = stats.friedmanchisquare(*np.repeat(song.ranks, song.counts, axis=0).T)
    assert json.loads(capsys.readouterr().out)["friedman_statistic"] == pytest.approx(expected.statistic)
