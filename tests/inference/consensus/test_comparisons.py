"""The consensus of pairs, choices and weighted judges."""

from itertools import combinations, product

import numpy as np
import pytest

import rankmix as rm
from tests.several_rows import opposed_pairs, recodings

METHODS = ["kemeny", "mean", "modal", "borda", "expected_borda", "thurstone"]
RANKS = [[1, 2, 3], [1, 3, 2], [1, 2, 3], [3, 1, 2], [2, 1, 3]]


def plain_distances(data, center):
    distances = np.zeros(len(data))
    for row, ranks in enumerate(data.ranks):
        for a, b in combinations(np.flatnonzero(ranks), 2):
            if ranks[a] != ranks[b] or data.kind != "choices":
                distances[row] += abs(np.sign(ranks[a] - ranks[b]) - np.sign(center[a] - center[b]))
    return distances


@pytest.mark.parametrize(("method", "power"), [("kemeny", 1), ("mean", 2)])
@pytest.mark.parametrize("kind", ["pairs", "choices"])
def test_the_median_and_the_mean_equal_enumeration(kind, method, power):
    rng = np.random.default_rng(1)
    shown = np.argsort(rng.random((12, 4)))
    judges = np.arange(12) // 3
    options = {"judges": judges, "sample_weight": np.array([0.3, 1.1, 2.0, 0.7])[judges]}
    if kind == "pairs":
        data = rm.Rankings.from_pairs(shown[:, 0], shown[:, 1], rng.choice([0.5, 1], 12), **options)
    else:
        data = rm.Rankings.from_choices(shown, shown[:, 0], shown[:, 1], **options)
    weights = data.sample_weight * data.n_effective / 4.1
    least = min(weights @ plain_distances(data, center) ** power for center in product(range(4), repeat=4))
    found = rm.consensus(data, method=method)
    distances = plain_distances(data, found.ranks)
    assert weights @ distances**power == pytest.approx(least)
    assert found.distance == pytest.approx(weights @ distances)
    n_settled = 1 if kind == "pairs" else 5
    assert found.agreement == pytest.approx(1 - np.average(distances, weights=weights) / n_settled)
    assert found.tau_x == pytest.approx(found.agreement * n_settled / 6)


def test_a_draw_is_a_tie_and_the_middle_of_a_choice_is_not():
    shown = [list("abcd")] * 9 + [list("bc")]
    choices = rm.Rankings.from_choices(shown, ["a"] * 9 + ["c"], ["d"] * 9 + ["b"])
    assert rm.consensus(choices).ordering == "a > c > b > d"
    with pytest.raises(rm.DataError, match="order unknown"):
        rm.distance(choices[0], [1, 2, 3, 4], metric="kemeny")
    draws = rm.Rankings.from_pairs(list("aab"), list("bbc"), [0.5, 1, 1], counts=[9, 1, 1])
    assert rm.consensus(draws).ordering == "a = b > c"


@pytest.mark.parametrize("method", METHODS)
def test_weights_decide_who_leads(method):
    assert rm.consensus(RANKS, method=method).ranks[0] == 1
    data = rm.Rankings(RANKS, sample_weight=[0.4, 0.5, 0.3, 2.6, 1.2])
    assert rm.consensus(data, method=method).ranks[1] == 1


@pytest.mark.filterwarnings("ignore:the modal ranking")
@pytest.mark.parametrize("method", METHODS)
def test_recoded_weights_change_nothing(method):
    first, *others = (rm.consensus(data, method=method) for data, _ in recodings(opposed_pairs()[0]))
    for other in others:
        assert other.solutions.tolist() == first.solutions.tolist()
        assert (other.distance, other.tau_x) == pytest.approx((first.distance, first.tau_x))


def test_playing_often_or_against_the_weak_does_not_lift_an_item():
    # b plays the most and wins the most, nearly all against c.
    data = rm.Rankings.from_pairs(list("abbcac"), list("bacbca"), counts=[14, 6, 700, 300, 17, 3])
    for method in ("kemeny", "thurstone"):
        assert rm.consensus(data, method=method).ordering == "a > b > c"
    for method in ("borda", "expected_borda"):
        with pytest.warns(rm.RankmixWarning, match="times as often"):
            assert rm.consensus(data, method=method).ordering == "a > b > c"


@pytest.mark.parametrize("method", ["borda", "expected_borda", "thurstone"])
def test_choices_that_are_whole_rankings_score_as_those_do(method):
    choices = rm.Rankings.from_choices([[0, 1, 2]] * 5, np.argmin(RANKS, 1), np.argmax(RANKS, 1))
    expected = rm.consensus(RANKS, method=method).scores
    assert rm.consensus(choices, method=method).scores == pytest.approx(expected)


def test_items_that_never_meet_are_named():
    with pytest.warns(rm.RankmixWarning, match="no chain of comparisons links x, y"):
        rm.consensus(rm.Rankings.from_pairs(list("abx"), list("bcy")))
