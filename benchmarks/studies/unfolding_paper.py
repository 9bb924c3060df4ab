"""Tables 7 and 8 of the study of CCA with unfolding.

The paper leaves some things open, so the figures are comparable and not equal:

- Its item points are not printed. Ours are drawn once from the same distribution.
- It does not say how rows with ties were drawn. Here midranks stand in for ranks in its formula.
- It matches clusters greedily, and we match them optimally, which can only improve the figures.
- Its tau_x is higher than its formula for the rows allows: with 4 items and no ties, a row's expected tau_x
  with its own centre is 0.69. Its figures are near (1 + tau_x) / 2, so they may be on a scale from 0 to 1.

A data set has small overlap when at most a quarter of its rows are as near to another centre as to their
own. The mean tau_x is that of each row with the centre of its cluster of highest membership.
"""

from itertools import product

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.studies.cells import mean_and_error, seed_of

REPLICATIONS = 10
INDICES = ("recovery", "tau_x", "fuzzy Rand", "fuzzy ARI", "Brier")
FAR_APART = {4: 8, 9: 20}
TIE_WIDTH = {4: 2.0, 9: 0.4}
# The published means for CCA: without ties (Table 7), and with them (Table 8).
PAPER = {
    ("items", 4): [(0.91, 0.90, 0.64, 0.23, 0.31), (0.78, 0.83, 0.58, 0.17, 0.39)],
    ("items", 9): [(0.96, 0.86, 0.56, 0.21, 0.31), (0.94, 0.82, 0.52, 0.18, 0.35)],
    ("k", 2): [(0.98, 0.86, 0.66, 0.34, 0.16), (0.92, 0.81, 0.63, 0.29, 0.27)],
    ("k", 3): [(0.97, 0.89, 0.59, 0.20, 0.33), (0.85, 0.82, 0.52, 0.15, 0.42)],
    ("k", 4): [(0.86, 0.90, 0.56, 0.13, 0.44), (0.81, 0.84, 0.49, 0.09, 0.42)],
    ("n", 240): [(0.94, 0.89, 0.60, 0.22, 0.31), (0.86, 0.83, 0.56, 0.18, 0.39)],
    ("n", 864): [(0.94, 0.88, 0.60, 0.23, 0.31), (0.87, 0.82, 0.54, 0.17, 0.35)],
    ("dim", 1): [(0.93, 0.89, 0.60, 0.23, 0.30), (0.87, 0.82, 0.56, 0.19, 0.38)],
    ("dim", 2): [(0.94, 0.88, 0.60, 0.22, 0.32), (0.86, 0.83, 0.53, 0.16, 0.37)],
    ("overlap", "small"): [(0.95, 0.87, 0.68, 0.36, 0.26), (0.93, 0.81, 0.64, 0.32, 0.35)],
    ("overlap", "large"): [(0.92, 0.90, 0.53, 0.11, 0.35), (0.81, 0.83, 0.48, 0.07, 0.38)],
}


def design(shared):
    levels = {
        "ties": (False, True),
        "items": (4, 9),
        "k": (2, 3, 4),
        "n": (240, 864),
        "dim": (1, 2),
        "far_apart": (True, False),
    }
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


def _distances(data, centers):
    return rm.distance(data.ranks[:, None], centers, metric="kemeny")


def _overlap(truth):
    distances = _distances(truth.data, truth.centers)
    own = np.take_along_axis(distances, truth.labels[:, None], axis=1)
    return "small" if ((distances <= own).sum(axis=1) > 1).mean() <= 0.25 else "large"


def _indices(truth, fit):
    return (
        rm.metrics.center_recovery(truth.centers, fit.centers),
        rm.distance(truth.data.ranks, fit.centers[fit.labels], metric="tau_x").mean(),
        rm.metrics.fuzzy_rand(truth.labels, fit.membership),
        rm.metrics.fuzzy_adjusted_rand(truth.labels, fit.membership),
        rm.metrics.brier_score(truth.labels, fit.membership),
    )


def measure(cell, seed, with_isr=False):
    m, k, dim = cell["items"], cell["k"], cell["dim"]
    truth = rm.simulate.unfolding_clusters(
        np.random.default_rng(seed_of(m, dim)).normal(50, 25, (m, dim)),
        k=k,
        n=cell["n"],
        separation=(FAR_APART[m], np.inf) if cell["far_apart"] else (1, FAR_APART[m] - 1),
        tie_width=TIE_WIDTH[m] * cell["ties"],
        ties=cell["ties"],
        seed=seed,
    )
    fits = {"CCA": rm.cca(truth.data, k=k, seed=seed)}
    if with_isr:
        fits["ISR"] = rm.fit(truth.data, model="isr", k=k, seed=seed)
    figures = {"overlap": _overlap(truth)}
    for method, fit in fits.items():
        figures |= {f"{method} {name}": x for name, x in zip(INDICES, _indices(truth, fit), strict=True)}
    return figures


def report(results):
    methods = [method for method in ("CCA", "ISR") if f"{method} recovery" in results]
    for ties, study in results.groupby("ties"):
        rows = []
        for (factor, level), published in PAPER.items():
            chosen = study[study[factor] == level]
            if len(chosen):
                row = {"factor": factor, "level": level}
                for name, theirs in zip(INDICES, published[int(ties)], strict=True):
                    ours = (mean_and_error(chosen[f"{method} {name}"]) for method in methods)
                    row[name] = " / ".join([f"{theirs:.2f}", *ours])
                rows.append(row)
        title = "Table 8, with ties" if ties else "Table 7, without ties"
        print_markdown(
            f"{title}: the paper's CCA / our {' / our '.join(methods)}, in {len(study):,} data sets.", rows
        )
