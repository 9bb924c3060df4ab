import tracemalloc
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import procrustes
from scipy.stats import entropy
from sklearn import metrics as sk

import rankmix as rm
from rankmix.evaluation import metrics

label_pairs = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=2, max_size=25).map(np.array)


def fuzzy(seed, n, k):
    return np.random.default_rng(seed).dirichlet(np.full(k, 0.5), n)


@given(label_pairs)
def test_the_fuzzy_indices_equal_scikit_learns_on_crisp_partitions(pairs):
    a, b = pairs.T
    for first, second in ((a, b), (np.eye(4)[a], np.eye(5)[b]), (a.astype(str), np.eye(5)[b])):
        assert metrics.fuzzy_rand(first, second) == pytest.approx(sk.rand_score(a, b))
        assert metrics.fuzzy_adjusted_rand(first, second) == pytest.approx(sk.adjusted_rand_score(a, b))


def test_the_fuzzy_indices_follow_the_published_cardinals(monkeypatch):
    monkeypatch.setattr(metrics, "_CHUNK_CELLS", 70)
    first, second = fuzzy(0, 20, 3), fuzzy(1, 20, 4)
    a = b = c = d = 0
    for i, j in combinations(range(20), 2):
        p, q = (1 - abs(u[i] - u[j]).sum() / 2 for u in (first, second))
        a, d = a + (1 - abs(p - q)) * p * q, d + (1 - abs(p - q)) * (1 - p * q)
        b, c = b + max(p - q, 0), c + max(q - p, 0)
    assert metrics.fuzzy_rand(first, second) == pytest.approx((a + d) / 190)
    adjusted = 2 * (a * d - b * c) / (b**2 + c**2 + 2 * a * d + (a + d) * (b + c))
    assert metrics.fuzzy_adjusted_rand(first, second) == pytest.approx(adjusted)


def test_the_fuzzy_indices_hold_no_table_of_all_pairs():
    first, second = fuzzy(0, 4000, 3), fuzzy(1, 4000, 3)
    tracemalloc.start()
    metrics.fuzzy_rand(first, second)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 2


@pytest.mark.parametrize("index", ["fuzzy_rand", "fuzzy_adjusted_rand", "brier_score", "information_loss"])
def test_counts_equal_repeated_rows(index):
    labels, counts = np.arange(12) % 3, np.arange(12) % 4
    found = fuzzy(0, 12, 3).argmax(axis=1) if index == "information_loss" else fuzzy(0, 12, 3)
    measure = getattr(metrics, index)
    expected = measure(labels.repeat(counts), found.repeat(counts, axis=0))
    assert measure(labels, found, counts=counts) == pytest.approx(expected)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_brier_score_is_the_least_over_matchings(k):
    labels, found = np.arange(30) % 3, fuzzy(k, 30, k)
    truth, padded = np.eye(4)[labels], np.pad(found, ((0, 0), (0, 4 - k)))
    expected = min(((truth - padded[:, order]) ** 2).sum() / 60 for order in permutations(range(4)))
    assert metrics.brier_score(labels, found) == pytest.approx(expected)


@given(label_pairs)
def test_the_information_loss_is_the_share_of_entropy_left(pairs):
    true, found = zip(*((a[0] == b[0], a[1] == b[1]) for a, b in combinations(pairs, 2)), strict=True)
    needed = entropy(np.bincount(true))
    expected = 1 - sk.mutual_info_score(true, found) / needed if needed else 0
    assert metrics.information_loss(*pairs.T) == pytest.approx(expected, abs=1e-9)
    assert metrics.information_loss(pairs[:, 0], 7 - pairs[:, 0]) == pytest.approx(0, abs=1e-12)


def test_recovery_takes_the_best_matching_where_a_greedy_one_fails():
    true, found = [[1, 2, 3, 4], [2, 1, 4, 3]], [[2, 1, 3, 4], [1, 3, 2, 4]]
    assert metrics.center_recovery(true, found) == pytest.approx(2 / 3)
    named = pd.DataFrame(true, columns=list("abcd"))
    assert metrics.center_recovery(named, named.iloc[::-1, [1, 2, 3, 0]]) == 1


def test_crispness():
    shares, counts = [[1, 0], [0.5, 0.5]], [3, 1]
    assert metrics.partition_coefficient(shares, counts=counts) == 0.875
    assert metrics.partition_entropy(shares, counts=counts) == pytest.approx(np.log(2) / 4)


def test_tuckers_congruence_is_that_of_the_procrustes_fit():
    a, b = np.random.default_rng(0).normal(size=(2, 9, 2))
    x, y, _ = procrustes(a, b)
    assert metrics.tucker_congruence(a, b) == pytest.approx(
        (x * y).sum() / np.linalg.norm(x) / np.linalg.norm(y)
    )
    assert metrics.tucker_congruence(a, 5 - 3 * a[:, ::-1]) == pytest.approx(1)
    assert metrics.tucker_congruence(a[:, 0], a[:, :1] * [1, 2]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("index", "a", "b", "message"),
    [
        ("fuzzy_rand", [0, 1], [0, 1, 1], "2 rows, and the other 3"),
        ("fuzzy_rand", [0], [0], "at least 2"),
        ("fuzzy_rand", [0, np.nan], [0, 1], "row 2 is missing"),
        ("brier_score", [0, 1], [[1, 0], [0.7, 0.7]], "row 2 fails"),
        ("information_loss", [0, 1], [[1, 0], [0, 1]], "takes labels"),
        ("center_recovery", [[1, 2]], [[1, 2], [2, 1]], "as many"),
        ("tucker_congruence", [1, 1], [1, 2], "coincide"),
    ],
)
def test_bad_input_is_refused(index, a, b, message):
    with pytest.raises(ValueError, match=message):
        getattr(rm.metrics, index)(a, b)
