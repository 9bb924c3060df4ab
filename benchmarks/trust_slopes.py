"""The trust study's part on `groups_by`: whether each way of fitting recovers planted slopes.

    log odds of the second group = the intercept + a slope times z + a slope for one of two regions

The groups have random centres that disagree on at least half of the pairs. Half of the judges give a top 3.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import kendalltau

import rankmix as rm
from benchmarks import generators
from benchmarks.common import print_markdown

MODELS = ("kendall", "isr", "plackett_luce")
METHODS = ("em", "sem", "posterior")
ITEMS = 6
JUDGES = 500
TOP = 3
SPREADS = {"kendall": 0.7, "isr": 0.82, "plackett_luce": 0.6}  # theta, pi, and the step in log worth
LOG_ODDS = pd.Series({"Intercept": -0.5, "z": 1.0, "region[T.south]": -0.8})


class Cell(NamedTuple):
    model: str
    method: str
    seed: int


def sample_cells(rng, count, structures):
    designs = [(model, method) for method in METHODS for model in MODELS]
    return [Cell(*designs[number % len(designs)], int(rng.integers(2**31))) for number in range(count)]


def simulate(cell):
    """The rankings, and whether each judge is in the second group."""
    rng = np.random.default_rng(cell.seed)
    first = second = rng.permutation(ITEMS) + 1
    while kendalltau(first, second).statistic > 0:
        second = rng.permutation(ITEMS) + 1
    z, is_south = rng.normal(size=JUDGES), rng.random(JUDGES) < 0.5
    is_second = rng.random(JUDGES) < expit(np.c_[np.ones(JUDGES), z, is_south] @ LOG_ODDS)

    def draw(center):
        spread = SPREADS[cell.model]
        param = np.exp(-spread * center) if cell.model == "plackett_luce" else spread
        return generators.draw(rng, cell.model, JUDGES, center, param)

    ranks = np.where(is_second[:, None], draw(second), draw(first))
    ranks[::2] *= ranks[::2] <= TOP
    covariates = pd.DataFrame({"z": z, "region": np.where(is_south, "south", "north")})
    return rm.Rankings(ranks, partial="top", covariates=covariates), is_second


def measure(cell):
    data, is_second = simulate(cell)
    options = {"model": cell.model, "k": 2, "groups_by": "z + region"}
    if cell.method == "posterior":
        result = rm.sample_posterior(data, chains=2, draws=500, **options)
    else:
        result = rm.fit(data, method=cell.method, **options)
    sign = 1 if np.mean(result.labels == is_second) > 0.5 else -1
    table = result.coefficients.query("part == 'groups'").set_index("term")
    return [
        {
            "term": term,
            "estimate": sign * table.loc[term, "estimate"],
            "covered": bool(table.loc[term, "lower"] <= sign * true_value <= table.loc[term, "upper"]),
        }
        for term, true_value in LOG_ODDS.items()
    ]


def report(table):
    rows = []
    for (model, method), part in table.groupby(["model", "method"]):
        estimates = part.groupby("term")["estimate"]
        means = {
            f"{term} = {true_value:g}": f"{estimates.mean()[term]:.2f} ± {estimates.sem()[term]:.2f}"
            for term, true_value in LOG_ODDS.items()
        }
        covered = f"{part['covered'].sum()} of {len(part)}"
        rows.append({"Family": model, "Method": method} | means | {"Covered": covered})
    print_markdown("The mean estimates of planted slopes, and the 95% intervals that cover them.", rows)
