"""Figures of pairs, choices and weighted judges."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import rankmix as rm
from tests.several_rows import opposed_pairs, weighted


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


def test_heat_maps_are_weighted():
    data = rm.Rankings([[2, 3, 1], [1, 2, 3]], sample_weight=[0.3, 0.1])
    assert cells(rm.plots.rank_heatmap(data))[0] == pytest.approx([75, 0, 25])
    assert cells(rm.plots.pair_heatmap(data))[0, 1:] == pytest.approx([75, 75])


def test_pairs_and_choices_show_each_items_outcomes():
    pairs = rm.Rankings.from_pairs(list("aab"), list("bcc"), [1, 0.5, 0], counts=[3, 1, 1])
    assert cells(rm.plots.rank_heatmap(pairs)).tolist() == [[75, 25, 0], [50, 50, 0], [0, 0, 100]]
    choices = rm.Rankings.from_choices([list("abcd")] * 2, ["a", "a"], ["d", "d"])
    assert cells(rm.plots.rank_heatmap(choices))[1].tolist() == [0, 100, 0]
    assert np.isnan(cells(rm.plots.pair_heatmap(choices))[1, 2])


def test_a_judge_has_one_bar_as_wide_as_their_weight():
    data, group = opposed_pairs(6, 20)
    data = weighted(data, 1.0 + group)
    ax = rm.plots.memberships(rm.komeans(data, starts=2), data=data)
    assert np.sort(np.diff(ax.patches[0].get_data().edges)) == pytest.approx([0.75] * 4 + [1.5] * 2)
