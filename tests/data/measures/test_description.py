"""Descriptions of pairs, choices, judges with several rows, and survey weights."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import rankmix as rm

RANKS = [[1, 2, 3], [1, 3, 2], [1, 2, 3], [3, 1, 2], [2, 1, 3]]
WEIGHTS = np.array([0.4, 0.5, 0.3, 2.6, 1.2])


def test_pairs_have_wins_draws_and_losses():
    data = rm.Rankings.from_pairs(
        list("aabc"), list("bcca"), [1, 0.5, 0, 0], counts=[2, 2, 1, 1], judges=list("xxyz")
    )
    found = data.describe()
    figures = json.loads(json.dumps(found.to_dict()))
    assert [figures[key] for key in ("kind", "n_judges", "n_answers", "n_draws")] == ["pairs", 4, 6, 2]
    assert [figures[key] for key in ("wins", "draws", "losses")] == [[3, 0, 1], [2, 0, 2], [0, 3, 1]]
    assert figures["share_won"] == [0.8, 0, 0.5]
    assert "6 pairs among 3 items (4 rows, 4 distinct), from 4 judges." in found.summary()


def test_choices_count_only_the_picks_that_were_made():
    shown = [list("abcd"), list("abc"), list("bcd"), list("abd")]
    found = rm.Rankings.from_choices(shown, ["b", "b", None, None], ["d", None, "c", None]).describe()
    assert found.times_ranked.tolist() == [2, 3, 3, 2]
    assert found.best.tolist() == [0, 2, 0, 0]
    assert found.worst.tolist() == [0, 0, 1, 1]
    assert found.best_worst_score == pytest.approx([0, 2 / 3, -1 / 3, -1 / 2])
    assert found.n_draws == 0 and "Left blank: 1." in found.summary()


@pytest.mark.parametrize("scale", [1, 1e6])
def test_figures_are_weighted_whatever_the_scale(scale):
    found = rm.Rankings([*RANKS, [3, 2, 1]], sample_weight=[*WEIGHTS * scale, 0]).describe()
    assert found.first_choices == pytest.approx([1.2, 3.8, 0])
    assert found.mean_ranks == pytest.approx(np.average(RANKS, axis=0, weights=WEIGHTS))
    assert found.pairs[2, 0] == pytest.approx(2.6)
    assert found.modal_ranking.tolist() == [3, 1, 2]
    assert found.n_effective == pytest.approx(25 / (WEIGHTS**2).sum())
    assert "effective sample size is 2.9" in found.summary()


def test_equal_weights_and_one_label_a_row_change_nothing():
    labelled = rm.Rankings(RANKS, sample_weight=[0.1] * 5, judges=list("vwxyz"))
    assert labelled.describe().to_dict() == rm.Rankings(RANKS).describe().to_dict()


def test_several_rankings_of_one_judge_are_called_answers():
    text = rm.Rankings(RANKS, judges=list("xxyyy")).describe().summary()
    assert "2 judges give 5 rankings" in text and "(2 of the answers)" in text


def test_a_pickle_without_the_later_fields_still_prints():
    found = rm.Rankings(RANKS).describe()
    # The tests of agreement need the rows, which a description does not keep.
    untested = replace(found, kendall_w=None, friedman_statistic=None, friedman_df=None, friedman_p=None)
    expected = untested.summary(), untested.to_dict()
    names = list(vars(found))
    for name in names[names.index("notes") + 1 :]:
        del vars(found)[name]
    opened = pickle.loads(pickle.dumps(found))
    assert (opened.summary(), opened.to_dict()) == expected
