"""Whether known groups differ, and on which items."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rankmix as rm
from benchmarks import group_test as study


def drawn(rng, log_worths):
    return (-log_worths - rng.gumbel(size=log_worths.shape)).argsort(1).argsort(1) + 1


def test_only_the_two_swapped_items_differ():
    one = np.linspace(1.5, 0, 25)
    two = one.copy()
    two[[3, 20]] = one[[20, 3]]
    ranks = drawn(np.random.default_rng(0), np.repeat([one, two], 60, axis=0))
    data = rm.Rankings(ranks, covariates={"side": np.repeat(["west", "east"], 60)})
    test = rm.group_test(data, "side")
    assert test.differing == ("item21", "item4")
    assert test.p_value < 0.005
    assert "adjusted for 25 items): item21, item4." in test.summary()
    assert list(test.table) == ["east", "west", "statistic", "p", "p_adjusted"]
    assert test.table["west"].to_numpy() == pytest.approx(ranks[:60].mean(0))
    assert test.statistic == pytest.approx(test.table["statistic"].sum())
    assert json.loads(json.dumps(test.to_dict()))["sizes"] == {"east": 60, "west": 60}

    mixed = rm.group_test(data, np.arange(120) % 3)
    assert mixed.p_value > 0.05
    assert "No item is shown to differ" in mixed.summary()
    with pytest.raises(rm.DataError, match=r"there are 3; rm\.group_test"):
        rm.two_group_test(data, np.arange(120) % 3)


def test_p_values_are_those_of_all_the_divisions():
    ranks = drawn(np.random.default_rng(1), np.repeat([[3, 0, 0, 0], [-1, 0, 0, 1]], 4, axis=0))
    data = rm.Rankings(ranks)
    divisions = [np.isin(np.arange(8), chosen) for chosen in combinations(range(8), 4)]
    every = np.array([rm.group_test(data, each, replicates=2).table["statistic"] for each in divisions])
    reached = every[0] - 1e-9
    order = np.argsort(-every[0])
    steps = [(every[:, order[j:]].max(1) >= reached[order[j]]).mean() for j in range(4)]
    test = rm.group_test(data, divisions[0], replicates=20_000)
    assert test.table["p"].to_numpy() == pytest.approx((every >= reached).mean(0), abs=0.015)
    expected = np.maximum(np.maximum.accumulate(steps), test.p_value)
    assert test.table["p_adjusted"].to_numpy()[order] == pytest.approx(expected, abs=0.015)


def test_in_large_groups_the_statistic_is_welchs():
    ranks = drawn(np.random.default_rng(0), np.repeat([[3, 0, -3], [0, 0, 0]], [4000, 1000], axis=0))
    test = rm.group_test(ranks, np.arange(5000) < 4000, replicates=2)
    welch = stats.ttest_ind(ranks[:4000, 1], ranks[4000:, 1], equal_var=False).statistic ** 2
    assert test.table["statistic"].iloc[1] == pytest.approx(welch, rel=0.03)


def test_counts_are_repeated_rows_and_only_the_proportions_of_weights_matter():
    rng = np.random.default_rng(0)
    ranks, groups, counts = drawn(rng, np.zeros((30, 4))), np.arange(30) % 3, rng.integers(1, 40, 30)

    def table(data, labels=groups):
        return rm.group_test(data, labels, replicates=99).table

    repeated = table(np.repeat(ranks, counts, axis=0), np.repeat(groups, counts))
    pd.testing.assert_frame_equal(table(rm.Rankings(ranks, counts=counts)), repeated)
    weighted = table(rm.Rankings(ranks, sample_weight=counts))
    pd.testing.assert_frame_equal(weighted, table(rm.Rankings(ranks, sample_weight=counts * 1e-3)))
    assert weighted["1"].to_numpy() == pytest.approx(np.average(ranks[1::3], 0, counts[1::3]))
    assert (weighted["statistic"] < repeated["statistic"]).all()
    assert "may be too small" in rm.group_test(rm.Rankings(ranks, sample_weight=counts), groups).summary()
    thrice = rm.Rankings(np.tile(ranks, (3, 1)), judges=np.tile(np.arange(30), 3))
    assert table(thrice, np.tile(groups, 3)).iloc[:, :4].to_numpy() == pytest.approx(table(ranks).iloc[:, :4])


@pytest.mark.parametrize("kind", study.SHOWN)
def test_groups_that_were_asked_differently_differ_only_where_their_tastes_do(kind):
    design = study.Design((800, 800), weighted=True, rows=2, asked_otherwise=True)
    alike = rm.group_test(*study.draw(np.random.default_rng(0), kind, design), replicates=199)
    assert alike.p_value > 0.01
    if kind != "complete":  # The plain means are far apart.
        assert (alike.table["0"] - alike.table["1"]).abs().max() > 0.1
    unlike = rm.group_test(*study.draw(np.random.default_rng(0), kind, design, liking=2), replicates=199)
    assert unlike.differing[0] == str(study.LIKED_ITEM)


def test_false_alarms_are_rare_where_one_small_group_gives_more_rows():
    overall, any_item, _ = study.rates("pairs", study.DESIGNS["8 rows against 1"], 100)
    assert any_item <= overall <= stats.binom.ppf(0.995, 100, 0.05) / 100


def test_an_item_that_one_group_saw_is_not_tested_and_a_label_may_be_any_text():
    data = rm.Rankings.from_pairs([*"aabbac"], [*"bbaacd"], items=[*"abcde"])
    test = rm.group_test(data, ["p", "q", "p", "q", "q", "q"], replicates=19)
    assert test.table["p"].isna().tolist() == [False, False, True, True, True]
    assert test.table.loc["a", ["group p", "group q"]].tolist() == pytest.approx([1 / 2, 2 / 3])
    assert "fewer than two groups compared them: c, d, e." in test.summary()
    assert rm.group_test(data[:3], data[3:], replicates=19).sizes.to_dict() == {"first": 3, "second": 3}


@pytest.mark.parametrize("ranks", [[[2, 3, 1]] * 6, [[2, 0, 1]] * 6, [[0, 0, 1]] * 3 + [[2, 0, 1]] * 3])
def test_judges_who_all_agree_do_not_differ(ranks):
    assert rm.group_test(rm.Rankings(ranks, partial="subset"), [0, 1] * 3, replicates=19).p_value == 1


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ("region", {}, r"row 2, column 'region': this row has no group \(2 rows in all\)"),
        ("age", {}, "no such covariate; the data have region"),
        ([0, 1, 0], {}, "3 entries"),
        (np.zeros((4, 2)), {}, "one label for each row"),
        ([*"aaaa"], {}, "two groups or more"),
        ([*"abcd"], {}, "a group of their own"),
        ([*"abcc"], {"judges": [1, 1, 2, 3]}, "judge '1' is in several groups"),
        ([*"abcc"], {"sample_weight": [1, 0, 1, 1]}, "group 'b' has no judge"),
    ],
)
def test_faulty_groups_are_explained(groups, options, message):
    data = rm.Rankings([[2, 3, 1], [1, 2, 3]] * 2, covariates={"region": ["a", None, "b", None]}, **options)
    with pytest.raises(rm.DataError, match=message):
        rm.group_test(data, groups)
