"""Kamishima and Akaho's study: EBC, TMSE and group average by the ratio of information loss.

The paper gives its results as charts (Figures 2 and 3), so its findings stand beside ours in words. It
states isolation and cohesion as probabilities, and not the numbers of swaps that gave them; those are
found here by simulation.
"""

from functools import cache
from itertools import product

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.studies.cells import mean_and_error

REPLICATIONS = 100
METHODS = ("ebc", "tmse", "average")
# (isolation, cohesion): each varies while the other is held.
SETTINGS = [(i, 0.999) for i in (0.5, 0.2, 0.1, 0.001)] + [(0.2, c) for c in (1.0, 0.99, 0.9)]
LENGTH = 10
PAPER = {
    10: dict.fromkeys((2, 5, 10), "EBC and TMSE alike; average worse, except at cohesion 1"),
    100: {
        2: "TMSE slightly ahead of EBC; average clearly last",
        5: "TMSE slightly ahead of EBC; average clearly last",
        10: "EBC ahead of TMSE; average clearly last",
    },
}


@cache
def _chances(m):
    """Numbers of swaps, and the chance that a random order is then nearer to the start than the result."""
    rng, start = np.random.default_rng(0), np.arange(m)
    random = np.sort(((rng.permuted(np.tile(start, (100_000, 1)), axis=1) - start) ** 2).sum(axis=1))
    walks = np.arange(min(4000, 40_000 // m))
    orders, swaps, chances = np.tile(start, (len(walks), 1)), [0], [0.0]
    while chances[-1] < 0.25:
        more = max(1, swaps[-1] // 50)
        for left in rng.integers(m - 1, size=(more, len(walks))):
            orders[walks, left], orders[walks, left + 1] = orders[walks, left + 1], orders[walks, left]
        swaps.append(swaps[-1] + more)
        chances.append(np.searchsorted(random, ((orders - start) ** 2).sum(axis=1)).mean() / len(random))
    return swaps, np.array(chances)


def swaps_for(m, chance):
    """None stands for the limit of many swaps, where the chance is one half."""
    swaps, chances = _chances(m)
    return None if chance == 0.5 else swaps[np.abs(chances - chance).argmin()]


def design(shared):
    return [
        {
            "items": m,
            "k": k,
            "isolation": isolation,
            "cohesion": cohesion,
            "center_swaps": swaps_for(m, isolation),
            "row_swaps": swaps_for(LENGTH, 1 - cohesion),
        }
        for m, k, (isolation, cohesion) in product((10, 100), (2, 5, 10), SETTINGS)
    ]


def measure(cell, seed):
    truth = rm.simulate.swapped_orders(
        n_items=cell["items"],
        k=cell["k"],
        n=1000,
        length=LENGTH,
        row_swaps=cell["row_swaps"],
        center_swaps=cell["center_swaps"],
        seed=seed,
    )
    # Without noise, two centres that happen to be equal leave fewer than k distinct rows.
    k = min(cell["k"], truth.data.describe().n_distinct)
    fits = {method: rm.komeans(truth.data, k=k, method=method, starts=5, seed=seed) for method in METHODS}
    return {method: rm.metrics.information_loss(truth.labels, fit.labels) for method, fit in fits.items()}


def _means(results, factors):
    return [
        dict(zip(factors, levels, strict=True))
        | {method: mean_and_error(chosen[method]) for method in METHODS}
        for levels, chosen in results.groupby(factors, sort=False)
    ]


def report(results):
    print_markdown(
        f"Mean ratio of information loss in {len(results):,} data sets; 0 is best.",
        [row | {"the paper finds": PAPER[row["items"]][row["k"]]} for row in _means(results, ["items", "k"])],
    )
    print_markdown(
        "The same, by how far apart and how tight the clusters are.",
        _means(results, ["items", "isolation", "cohesion"]),
    )
