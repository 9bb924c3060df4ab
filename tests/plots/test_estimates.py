"""The figures of standings and coefficients show the numbers of their tables."""

import numpy as np
import pytest

import rankmix as rm
from rankmix.plots import canvas


@pytest.fixture(autouse=True)
def offscreen():
    with canvas.offscreen():
        yield


@pytest.fixture(scope="module")
def board():
    rng = np.random.default_rng(0)
    names = np.array([f"$model_{j}$ of a laboratory with a very long name, version {j}" for j in range(129)])
    a = rng.integers(129, size=6000)
    b = (a + rng.integers(1, 129, size=6000)) % 129
    won = (a - b) / 60 + rng.logistic(size=6000) > 0
    return rm.fit(rm.Rankings.from_pairs(names[a], names[b], 1.0 * won), model="bradley_terry")


def intervals(ax):
    """The ends of the intervals, from the top down."""
    segments = np.concatenate([lines.get_segments() for lines in ax.collections])
    return segments[np.argsort(segments[:, 0, 1]), :, 0]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_a_long_leaderboard_shows_its_table_and_can_be_read(board):
    table = board.standings(level=0.9, scale="elo")
    ax = rm.plots.standings(board, level=0.9, scale="elo")
    assert intervals(ax) == pytest.approx(table[["lower", "upper"]].to_numpy())
    assert ax.lines[0].get_xdata() == pytest.approx(table["elo"].to_numpy())
    assert ax.texts[60].get_text() == f"61  ({table.rank_lower.iloc[60]}\u2013{table.rank_upper.iloc[60]})"
    assert len(set(names(ax))) == 129
    ax.figure.draw_without_rendering()
    for labels in (ax.get_yticklabels(), ax.texts[:129]):
        boxes = np.array([label.get_window_extent().extents for label in labels])
        assert (boxes[:-1, 1] >= boxes[1:, 3]).all()
        assert boxes[:, 0].min() >= 0 and boxes[:, 2].max() <= ax.figure.bbox.width


def test_ranks_can_be_drawn_and_a_cut_is_stated(board):
    ax = rm.plots.standings(board, scale="rank", simultaneous=True, top=10)
    expected = board.standings(simultaneous=True)[["rank_lower", "rank_upper"]].head(10)
    assert intervals(ax).tolist() == expected.to_numpy().tolist()
    assert "The 10 best items, of 129" in ax.get_xlabel()
    assert "The 120 shown, of 128" in rm.plots.coefficients(board).get_xlabel()


def test_an_estimate_without_an_interval_is_hollow():
    data = rm.Rankings.from_pairs([*"aabbcc"], [*"bcacab"], items=[*"abcd"], counts=[3, 2, 1, 2, 1, 1])
    with pytest.warns(rm.RankmixWarning):
        ax = rm.plots.standings(rm.fit(data, model="bradley_terry"))
    (hollow,) = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert [names(ax)[row] for row in hollow.get_ydata()] == ["d"]
    assert "no interval for a hollow point" in ax.get_xlabel()


def test_coefficients_come_by_part_and_component():
    rng = np.random.default_rng(0)
    age = rng.normal(size=200)
    sides = np.where(age + rng.logistic(size=200) > 0, 1, -1)
    scores = sides[:, None] * np.array([1.0, 3, 0, 2]) + rng.gumbel(size=(200, 4))
    fit = rm.fit(rm.Rankings.from_scores(scores, covariates={"age": age}), k=2, groups_by="age")
    ax = rm.plots.coefficients(fit, level=0.8)
    assert names(ax) == [
        "Weights",
        "weight",
        "Log odds against group 0",
        "Intercept",
        "age",
        "Spread",
        "theta",
    ]
    assert intervals(ax) == pytest.approx(fit.coefficient_table(level=0.8)[["lower", "upper"]].to_numpy())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Group 0", "Group 1"]
    assert names(rm.plots.coefficients(fit, part="groups"))[1:] == ["Intercept", "age"]
    assert rm.plots.standings(fit, component=1).get_xlabel().startswith("Rank in group 1")
    with pytest.raises(ValueError, match="unknown part 'worths'; choose from weights, groups, spread"):
        rm.plots.coefficients(fit, part="worths")
    with pytest.raises(ValueError, match="no log-worths"):
        rm.plots.standings(fit, scale="elo")
    with pytest.raises(ValueError, match="takes the result of fit"):
        rm.plots.standings(fit.standings())
