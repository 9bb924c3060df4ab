import numpy as np
import pytest
from hypothesis import given
from scipy.stats import norm, rankdata

from rankmix.data.measures import positions
from tests import plain_distances as plain


def wins(data):
    """Judges who put a ahead of b, a tie counting half."""
    table = np.zeros((data.n_items,) * 2)
    for row, count in zip(data.ranks.tolist(), data.counts, strict=True):
        for (a, b), sign in plain.verdicts(tuple(row), data.partial).items():
            table[a, b] += count * (1 - sign) / 2
            table[b, a] += count * (1 + sign) / 2
    return table


@given(plain.small_rankings())
def test_expected_ranks_are_the_means_over_completions(data):
    offsets, base = positions.expected_ranks(data.internal_rows, data.partial)
    means = [rankdata(plain.completions(row, data.partial), axis=1).mean(0) for row in data.ranks.tolist()]
    assert offsets.toarray() + base[:, None] == pytest.approx(np.array(means))


@given(plain.small_rankings())
def test_borda_points_are_the_pairs_won(data):
    points = positions.borda_points(data.internal_rows, data.counts, data.partial)
    assert points == pytest.approx(wins(data).sum(axis=1))


@given(plain.small_rankings())
def test_thurstone_scores_solve_the_least_squares_problem(data):
    won, m = wins(data), data.n_items
    probits = norm.ppf((won + 0.5) / (won + won.T + 1))
    design = (np.eye(m)[:, None] - np.eye(m)).reshape(-1, m)
    expected = np.linalg.lstsq(design, probits.ravel())[0]
    assert positions.thurstone_scores(data.internal_rows, data.counts, data.partial) == pytest.approx(
        expected, abs=1e-9
    )


def test_scores_that_differ_by_rounding_tie():
    assert positions.ranks_by_score(np.array([0.3, -1, 0.1 + 0.2, 0.31])).tolist() == [2, 4, 2, 1]
