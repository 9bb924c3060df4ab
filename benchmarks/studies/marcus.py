"""Marcus's study: how well CCA and Mallows mixtures recover the centres of 420 designs.

The design is read from reference/marcus-design.json in the data folder. The published means are his Table 12.
"""

import json
from itertools import product

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.studies.cells import mean_and_error

REPLICATIONS = 10
METHODS = ("CCA", "equal spreads", "free spreads")
PAPER = {
    "items": {4: (0.95, 0.79, 0.69), 5: (0.95, 0.83, 0.73), 7: (0.98, 0.80, 0.74)},
    "space": {"complete": (0.99, 0.90, 0.78), "tied": (0.94, 0.73, 0.68)},
    "correlation": {
        "negative": (0.98, 0.79, 0.68),
        "uncorrelated": (0.97, 0.77, 0.68),
        "positive": (0.94, 0.84, 0.78),
    },
    "k": {2: (0.98, 0.87, 0.78), 3: (0.94, 0.75, 0.67), 4: (0.92, 0.71, 0.64)},
    "n": {300: (0.95, 0.81, 0.71), 1500: (0.97, 0.80, 0.73)},
    "sizes": {"equal": (0.97, 0.83, 0.74), "unequal": (0.95, 0.78, 0.70)},
    "spread": {"low": (0.93, 0.74, 0.61), "varying": (0.96, 0.80, 0.72), "high": (0.99, 0.86, 0.83)},
    "study": {"all": (0.96, 0.80, 0.72)},
}


def design(shared):
    plan = json.loads((shared / "reference/marcus-design.json").read_text())
    thetas = plan["theta_on_kemeny_distance"]
    return [
        {
            **chosen,
            "items": len(chosen["centers"][0]),
            "k": len(chosen["centers"]),
            "n": n,
            "sizes": sizes,
            "spread": spread,
            "theta": thetas[spread][: len(chosen["centers"])],
        }
        for chosen, n, sizes, spread in product(
            plan["center_sets"], plan["sample_sizes"], PAPER["sizes"], thetas
        )
    ]


def measure(cell, seed):
    k, tied = cell["k"], cell["space"] == "tied"
    model = "kemeny" if tied else "kendall"
    truth = rm.simulate.mallows_mixture(
        cell["centers"],
        theta=np.multiply(cell["theta"], 1 if tied else 2),  # Kemeny counts a reversed pair twice.
        n=cell["n"],
        weights=[1 if cell["sizes"] == "equal" else 2] + [1] * (k - 1),
        metric=model,
        seed=seed,
    )
    fits = [rm.cca(truth.data, k=k, seed=seed)]
    fits += [rm.fit(truth.data, model=model, k=k, shared_spread=s, seed=seed) for s in (True, False)]
    recoveries = (rm.metrics.center_recovery(truth.centers, fit.centers) for fit in fits)
    return dict(zip(METHODS, recoveries, strict=True))


def report(results):
    rows = []
    for factor, published in PAPER.items():
        for level, chosen in results.assign(study="all").groupby(factor):
            pairs = zip(METHODS, published[level], strict=True)
            figures = {method: f"{mean_and_error(chosen[method])} ({theirs:.2f})" for method, theirs in pairs}
            rows.append({"factor": factor, "level": level, **figures})
    print_markdown(f"Mean recovery in {len(results):,} data sets, with Marcus's in brackets.", rows)
