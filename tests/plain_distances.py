"""Slow, plain definitions of the distance-based methods, written apart from the package's own."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np
from hypothesis import strategies as st
from scipy.stats import rankdata

import rankmix as rm


@cache
def every_ranking(m, ties):
    if not ties:
        return sorted(permutations(range(1, m + 1)))
    keys = product(range(m), repeat=m)
    return sorted({tuple(1 + sum(other < key for other in row) for key in row) for row in keys})


def completions(row, partial):
    """Every complete rank vector that a row could be. Its ties stay ties under "top"."""
    m, listed = len(row), [j for j, rank in enumerate(row) if rank]
    if partial == "subset":
        orders = [(a, b) for a in listed for b in listed if row[a] < row[b]]
        return [full for full in every_ranking(m, False) if all(full[a] < full[b] for a, b in orders)]
    taken = {row[j] + step for j in listed for step in range(list(row).count(row[j]))}
    free = [place for place in range(1, m + 1) if place not in taken]
    return [tuple(rank or next(rest) for rank in row) for rest in map(iter, permutations(free))]


@cache
def verdicts(row, partial):
    """The sign of rank a minus rank b for each pair that the row settles."""
    found, fulls = {}, completions(row, partial)
    for a, b in combinations(range(len(row)), 2):
        if row[a] and row[b]:
            found[a, b] = np.sign(row[a] - row[b])
        elif len(signs := {np.sign(full[a] - full[b]) for full in fulls}) == 1:
            found[a, b] = signs.pop()
    return found


def distances(data, centers):
    """The (rows, centres) Kemeny distances over settled pairs."""
    centers = np.array(centers)
    table = np.zeros((len(data), len(centers)))
    for row, ranks in zip(table, data.ranks.tolist(), strict=True):
        for (a, b), sign in verdicts(tuple(ranks), data.partial).items():
            row += abs(sign - np.sign(centers[:, a] - centers[:, b]))
    return table


def minimisers(candidates, totals):
    return {tuple(candidates[i]) for i in np.flatnonzero(totals < totals.min() + 1e-9)}


def spearman(a, b):
    x, y = rankdata(a), rankdata(b)
    return 0.0 if len(set(x)) < 2 or len(set(y)) < 2 else np.corrcoef(x, y)[0, 1]


def random_rankings(seed, n, m, partial, ties=True, hidden=0.3):
    """Rows with ties, gaps and counts. The first is complete, so somebody ranks every item."""
    rng = np.random.default_rng(seed)
    ranks = rankdata(rng.integers(m, size=(n, m)) if ties else rng.random((n, m)), method="min", axis=1)
    ranks = ranks.astype(int)
    gone = rng.random((n, m)) < hidden
    gone[0] = False
    # Tied items go together, so that the ranks which remain are true places.
    ranks = np.where(np.take_along_axis(gone, ranks - 1, axis=1), 0, ranks)
    return rm.Rankings(ranks, counts=rng.integers(1, 4, n), partial=partial)


def small_rankings(most_items=5):
    return st.builds(
        random_rankings,
        st.integers(0, 10**6),
        st.integers(1, 8),
        st.integers(2, most_items),
        st.sampled_from(["top", "subset"]),
        st.booleans(),
        st.sampled_from([0.0, 0.3, 0.6]),
    )


def repeated(data):
    return rm.Rankings(np.repeat(data.ranks, data.counts, axis=0), items=data.items, partial=data.partial)
