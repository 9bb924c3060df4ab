import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rankmix as rm
from rankmix.kernels import distances
from tests.plain_distances import every_ranking


def swaps(order, adjacent):
    for i, j in itertools.combinations(range(len(order)), 2):
        if j == i + 1 or not adjacent:
            yield (*order[:i], order[j], *order[i + 1 : j], order[i], *order[j + 1 :])


def insertions(order):
    for i, j in itertools.permutations(range(len(order)), 2):
        rest = order[:i] + order[i + 1 :]
        yield (*rest[:j], order[i], *rest[j:])


MOVES = {"kendall": lambda o: swaps(o, True), "cayley": lambda o: swaps(o, False), "ulam": insertions}


@pytest.mark.parametrize("metric", MOVES)
def test_a_distance_is_the_fewest_moves_between_orderings(metric):
    start = (2, 0, 4, 1, 3)
    steps, queue = {start: 0}, [start]
    for order in queue:
        for other in set(MOVES[metric](order)) - set(steps):
            steps[other] = steps[order] + 1
            queue.append(other)
    found = getattr(distances, metric)(np.argsort(list(steps)) + 1, np.argsort(start) + 1)
    assert len(steps) == 120 and found.tolist() == list(steps.values())


def test_distances_with_ties_follow_their_definitions():
    rankings = np.array(list(every_ranking(4, True)))
    for a, b in itertools.product(rankings[::4], rankings[1::3]):
        signs = [(np.sign(a[i] - a[j]), np.sign(b[i] - b[j])) for i, j in itertools.combinations(range(4), 2)]
        gaps = [
            (a < x).sum() + (a == x).sum() / 2 - (b < y).sum() - (b == y).sum() / 2
            for x, y in zip(a, b, strict=True)
        ]
        scores = [
            (1 if a[i] <= a[j] else -1) * (1 if b[i] <= b[j] else -1)
            for i, j in itertools.permutations(range(4), 2)
        ]
        assert distances.kemeny(a, b) == sum(abs(x - y) for x, y in signs)
        assert distances.kendall(a, b) == sum(x * y < 0 for x, y in signs)
        assert distances.spearman(a, b) == sum(gap**2 for gap in gaps)
        assert distances.footrule(a, b) == sum(map(abs, gaps))
        assert distances.tau_x(a, b) == pytest.approx(np.mean(scores))
        if len(set(a)) > 1 and len(set(b)) > 1:
            assert distances.tau_b(a, b) == pytest.approx(stats.kendalltau(a, b).statistic)
            assert distances.rho(a, b) == pytest.approx(stats.spearmanr(a, b).statistic)


def test_the_public_distance_broadcasts_and_matches_names():
    ranks = np.array([[2, 3, 1], [1, 3, 2]])
    assert rm.distance(ranks[:, None], ranks, metric="hamming").tolist() == [[0, 2], [2, 0]]
    frame = pd.DataFrame(ranks, columns=list("abc"))
    assert rm.distance(frame, frame[["c", "a", "b"]]).tolist() == [0, 0]
    with pytest.raises(rm.DataError, match="every item ranked"):
        rm.distance([1, 0, 0], [1, 2, 3])
    with pytest.raises(rm.DataError, match="not defined with ties"):
        rm.distance([1, 1, 3], [1, 2, 3], metric="cayley")
