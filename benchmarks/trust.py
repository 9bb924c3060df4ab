"""Whether the default answers are true, on simulated data of ordinary sizes.

    python -m benchmarks.trust [--only PART] [--cells N] [--seed S] [--records FILE]

Cells are sampled from all families, kinds of row, numbers of items and judges, and the rates are pooled:

- how often a fit is less likely than the true parameters, and does not say that it may be;
- how often `select` finds the true number of groups;
- how often 95% intervals cover the truth, apart for those that come with a warning;
- for pairs and choices, also that likelihoods equal enumeration, and that scaling weights changes nothing;
- how often the intervals of coefficients and standings cover, with dependent rows and with weights too;
- whether EM, SEM-Gibbs and the posterior recover the planted slopes of `groups_by`.

A new feature joins the study by a field of `Cell`, and by rows from `measure_groups` or `measure_intervals`.
"""

import argparse
import json
import os
import re
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import rankmix as rm
from benchmarks import generators, trust_comparisons, trust_errors, trust_slopes
from benchmarks.common import print_markdown
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.models.registry import FAMILIES

MODELS = [name for name, family in FAMILIES.items() if family.internal_completes_rows]
KINDS = ("complete", "top", "triples", "subset", "tied", "gapped")
ITEMS = (5, 10, 20, 50, 100)
JUDGES = (30, 100, 300, 1000, 5000)
# The family's limit, or that of the study's hour.
MOST_ITEMS = {"spearman": 20, "mbt": 10, "ulam": 20, "cayley": 20}
SIMULATED_MODELS = [
    "kendall",
    "isr",
    "footrule",
    "cayley",
    "generalized_kendall",
    "hamming",
    "ulam",
    "spearman",
]
MOST_EXACT_COST = 1e6  # estimated nanoseconds to score one component
MOST_RANKS = 1e5  # judges times items
MOST_SIMULATED = 2.5e5  # judges times items squared, where the likelihood is simulated
WEIGHTS = {1: [1.0], 2: [0.6, 0.4], 3: [0.4, 0.33, 0.27]}
CLEARLY_SEPARATE = 0.95  # the judges whom the true parameters put in their own group
TRIES = 4
ROUNDING = 0.01
# Only these warnings say that a fit may be short of its maximum, or its likelihood understated.
SHORT_OF_MAXIMUM = "short of the maximum|runs disagree|few draws dominate|weak penalty|below its maximum"


class Cell(NamedTuple):
    model: str
    kind: str
    items: int
    judges: int
    agreement: str  # "none", "weak" or "strong"
    groups: int
    seed: int


class Part(NamedTuple):
    measure: Callable
    report: Callable
    cells: int
    structures: Sequence  # such as (agreement, groups)
    simulated: bool = False
    most_sweep: float = np.inf  # estimated nanoseconds to try a move of each item in each centre
    repeats: int = 1  # data sets of each cell, which share their compiled programs
    sample: Callable | None = None  # for cells of its own


class Truth(NamedTuple):
    data: rm.Rankings
    labels: np.ndarray
    weights: np.ndarray
    centers: np.ndarray
    name: str
    params: np.ndarray


def true_parameter(rng, model, m, strong):
    """Judges agree with their centre on about 70% of the pairs or, if `strong`, on about 85%."""
    kendall = (12 if strong else 4) / m
    if model in ("plackett_luce", "mbt"):
        deviation = (2.5 if strong else 0.8) * (1 if model == "plackett_luce" else 5 / m)
        worth = np.exp(deviation * rng.normal(size=m))
        return "worth", worth / worth.sum()
    if model == "isr":
        return "pi", 0.9 if strong else 0.75
    thetas = {
        "kendall": kendall,
        "generalized_kendall": kendall * np.linspace(1.4, 0.6, m - 1),
        "kemeny": 0.7 * kendall,
        "footrule": 0.7 * kendall,
        "spearman": (24 if strong else 6) / m**2,
        "cayley": np.log(m * (3 if strong else 0.8)),
        "hamming": np.log(m * (0.9 if strong else 0.5)),
        "ulam": np.log(m * (3 if strong else 1)),
    }
    return "theta", thetas[model]


def simulate(cell):
    rng, m = np.random.default_rng(cell.seed), cell.items
    weights = np.array(WEIGHTS[cell.groups])
    labels = rng.choice(cell.groups, cell.judges, p=weights)
    drawn = [true_parameter(rng, cell.model, m, cell.agreement == "strong") for _ in weights]
    name, params = drawn[0][0], np.array([param for _, param in drawn])
    centers = generators.ranked(-params if name == "worth" else rng.random((cell.groups, m)))
    ranks = generators.ranked(rng.random((cell.judges, m)))
    if cell.agreement != "none":
        for group, (center, param) in enumerate(zip(centers, params, strict=True)):
            ranks[labels == group] = generators.draw(rng, cell.model, (labels == group).sum(), center, param)
    rows, unranked = generators.hide(rng, ranks, cell.kind)
    return Truth(rm.Rankings(rows, partial=unranked), labels, weights, centers, name, params)


def is_affordable(cell, simulated, most_sweep):
    """Whether the cell's likelihood is simulated or exact, as asked, and fits within the study's hour."""
    problem = Problem.of(FAMILIES[cell.model], {"": simulate(cell._replace(agreement="none")).data})
    if prefers_exact(problem):
        cost = exact_cost(problem)
        is_quick = cost <= MOST_EXACT_COST and cost * cell.items * cell.groups <= most_sweep
        return not simulated and is_quick and cell.judges * cell.items <= MOST_RANKS
    return simulated and cell.judges * cell.items**2 <= MOST_SIMULATED


def sample_cells(rng, count, structures, simulated=False, most_sweep=np.inf):
    """The families and the structures take turns, and the other factors are drawn."""
    models, cells = SIMULATED_MODELS if simulated else MODELS, []
    while len(cells) < count:
        model = models[len(cells) % len(models)]
        agreement, groups = structures[len(cells) % len(structures)]
        # Uniform strict rankings are not among the kemeny model's distributions, and its ties are outcomes.
        agreement = "weak" if (model, agreement) == ("kemeny", "none") else agreement
        kinds = ["complete"] if model == "kemeny" else KINDS
        items = int(rng.choice([m for m in ITEMS if m <= MOST_ITEMS.get(model, m)]))
        for _ in range(TRIES):  # before the items are drawn again, or few items would crowd out many
            kind, judges, seed = str(rng.choice(kinds)), int(rng.choice(JUDGES)), int(rng.integers(2**31))
            if is_affordable(
                cell := Cell(model, kind, items, judges, agreement, groups, seed), simulated, most_sweep
            ):
                cells.append(cell)
                break
    return cells


def under_truth(cell, truth):
    """The true parameters' log-likelihood with its error, and each judge's likeliest group."""
    family, m = FAMILIES[cell.model], cell.items
    problem = Problem.of(family, {"": truth.data}, every_row=True)
    with jax.enable_x64(True):
        values = np.asarray(family.internal_parametrization(m).values_of({truth.name: truth.params}))
        if cell.agreement == "none":
            values = family.internal_parametrization(m).uniform[None]
        centers = truth.centers if family.has_center else np.sort(truth.centers)
        found = evaluate(problem, Mixtures(np.log(truth.weights), (centers.astype(np.int32),), (values,)))
    labels = found.membership.argmax(1)[problem.places]
    return found.loglik(problem.counts), found.standard_error(problem.counts), labels


def measure_groups(cell):
    truth = simulate(cell)
    chosen = rm.select(truth.data, models=cell.model, k=range(1, max(cell.groups + 1, 2) + 1))
    fit = next(fit for fit in chosen.fits if fit.k == cell.groups)
    loglik, error, labels = under_truth(cell, truth)
    return [
        {
            "method": fit.method,
            "gain": fit.loglik - loglik,
            "error": float(np.hypot(error, fit.loglik_se)),
            "warned": any(re.search(SHORT_OF_MAXIMUM, warning) for warning in fit.warnings),
            "separation": float(np.mean(labels == truth.labels)),
            "k": chosen.best.k,
            "k_by_bic": int(chosen.table["k"][chosen.table["bic"].idxmin()]),
            "warnings": [warning[:60] for warning in fit.warnings],
        }
    ]


def coverage(result, truth, limits, ranks):
    """By quantity, the share of true values inside their intervals, once the groups are matched."""
    order = linear_sum_assignment(np.eye(result.k)[truth.labels].T @ result.membership, maximize=True)[1]
    ranks = ranks.assign(item=ranks["item"].map(truth.data.items.index)).sort_values(["component", "item"])
    limits = limits | {"ranks": ranks[["lower", "upper"]].to_numpy().T}
    true = {"weights": truth.weights, truth.name: truth.params, "ranks": truth.centers}
    shares = {}
    for name, values in true.items():
        lower, upper = (np.reshape(side, values.shape)[order] for side in limits[name])
        shares["spread" if name in ("theta", "pi") else name] = np.mean((lower <= values) & (values <= upper))
    return {name: float(share) for name, share in shares.items() if name != "weights" or result.k > 1}


def measure_intervals(cell, methods=("bootstrap", "posterior")):
    truth, rows = simulate(cell), []
    for method in methods:
        if method == "bootstrap":
            result = rm.fit(truth.data, model=cell.model, k=cell.groups)
            found = rm.bootstrap(result, replicates=100)
            by_name = found.table.groupby(found.table["parameter"].str.split("[").str[0])
            limits = {name: part[["lower", "upper"]].to_numpy().T for name, part in by_name}
            ranks, doubts = found.rank_intervals, found.warnings
        else:
            result = rm.sample_posterior(truth.data, model=cell.model, k=cell.groups, chains=2)
            limits = {name: np.quantile(x, [0.025, 0.975], axis=(0, 1)) for name, x in result.draws.items()}
            ranks = result.rank_intervals()
            doubts = [text for text in result.warnings if re.search("R-hat|ESS|diverged", text)]
        for quantity, covered in coverage(result, truth, limits, ranks).items():
            rows.append(
                {
                    "method": method,
                    "quantity": quantity,
                    "covered": covered,
                    "warned": bool(doubts),
                    "warnings": [doubt[:60] for doubt in doubts],
                }
            )
    return rows


def run_cell(measure, cell):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.RankmixWarning)  # the results keep them
        rows = measure(cell)
    return [cell._asdict() | row | {"seconds": round(time.perf_counter() - started, 1)} for row in rows]


def is_below_truth(table):
    return table["gain"] < -3 * table["error"] - ROUNDING


def report_groups(table):
    below, one = is_below_truth(table), table["groups"] == 1
    separate = ~one & (table["separation"] >= CLEARLY_SEPARATE)
    right, right_by_bic = table["k"] == table["groups"], table["k_by_bic"] == table["groups"]
    checks = {
        "Fit less likely than the truth, without a warning": (below & ~table["warned"], one | ~one),
        "Fit less likely than the truth, with a warning": (below & table["warned"], one | ~one),
        "One group: k = 1 by default": (right, one),
        "One group: k = 1 by BIC": (right_by_bic, one),
        "Clearly separate groups: the true k by default": (right, separate),
        "Overlapping groups: the true k by default": (right, ~one & ~separate),
        "Overlapping groups: too many by default": (table["k"] > table["groups"], ~one & ~separate),
    }
    rows = [
        {"Check": check, "Data sets": f"{(hit & among).sum()} of {among.sum()}"}
        for check, (hit, among) in checks.items()
    ]
    print_markdown(f"Fits by {table['method'][0].upper()}, and the choice of k.", rows)


def report_intervals(table):
    def rate(part):
        return (
            f"{part['covered'].mean():.1%} ± {100 * part['covered'].sem():.1f} ({len(part)})"
            if len(part)
            else ""
        )

    rows = [
        {
            "Method": method,
            "Of": quantity,
            "Without a warning": rate(part[~part["warned"]]),
            "With one": rate(part[part["warned"]]),
        }
        for (method, quantity), part in table.groupby(["method", "quantity"])
    ]
    print_markdown("Coverage of 95% intervals, with its standard error and the data sets.", rows)


GROUPS = [("none", 1), ("strong", 2), ("weak", 1), ("strong", 3), ("strong", 1), ("strong", 2)]
SPREADS = [("weak", 1), ("strong", 2), ("strong", 1), ("weak", 2)]
PARTS = {
    "groups": Part(measure_groups, report_groups, 88, GROUPS),
    "simulated": Part(measure_groups, report_groups, 8, [("weak", 1), ("strong", 2), ("strong", 1)], True),
    "intervals": Part(measure_intervals, report_intervals, 33, SPREADS, most_sweep=1.6e6, repeats=3),
    "comparisons": Part(
        trust_comparisons.measure_groups,
        trust_comparisons.report_groups,
        72,
        GROUPS,
        sample=trust_comparisons.sample_cells,
    ),
    "errors": Part(
        trust_errors.measure,
        trust_errors.report,
        96,
        trust_errors.STRUCTURES,
        repeats=5,
        sample=trust_errors.sample_cells,
    ),
    "centres": Part(
        trust_errors.measure_centers,
        trust_errors.report,
        16,
        [],
        repeats=8,
        sample=trust_errors.sample_center_cells,
    ),
    "slopes": Part(
        trust_slopes.measure, trust_slopes.report, 9, [], repeats=20, sample=trust_slopes.sample_cells
    ),
}


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--cells", type=int, help="the cells of each part")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--records", type=Path, help="append each measurement to this file, as a line of JSON"
    )
    options = parser.parse_args(arguments)
    for number, (name, part) in enumerate(PARTS.items()):
        if options.only not in (None, name):
            continue
        rng, rows = np.random.default_rng([options.seed, number]), []
        sample = part.sample or partial(sample_cells, simulated=part.simulated, most_sweep=part.most_sweep)
        cells = sample(rng, options.cells or part.cells, part.structures)
        cells = [cell._replace(seed=cell.seed + repeat) for cell in cells for repeat in range(part.repeats)]
        # Each cell compiles programs of its own, so workers are replaced before those fill the memory.
        with get_context("spawn").Pool(options.workers, maxtasksperchild=8) as pool:
            for found in pool.imap_unordered(partial(run_cell, part.measure), cells, part.repeats):
                rows += found
                if options.records:
                    with options.records.open("a") as file:
                        file.writelines(json.dumps(row) + "\n" for row in found)
        part.report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
