"""The trust study's part on pairs and choices, from judges who give many rows and may have weights."""

import re
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import rankmix as rm
from benchmarks import comparisons
from benchmarks.common import print_markdown

ITEMS = (6, 12, 30, 100)
JUDGES = (50, 200, 1000)
ROWS_EACH = (5, 10, 30)
MOST_KENDALL_ITEMS = 12  # its centres are searched move by move
SHARES = {1: [1.0], 2: [0.6, 0.4], 3: [0.4, 0.33, 0.27]}
DEVIATIONS = {"none": 1e-6, "weak": 0.7, "strong": 1.5}  # of the log worths
WEIGHT_DEVIATION = 0.6  # of the log weights, which leaves about 70% of the judges in effect
SCALE = 1234.5
CLEARLY_SEPARATE = 0.95
ENOUGH_ANSWERS = 20  # for each item in each group
ROUNDING = 0.01


class Cell(NamedTuple):
    model: str
    kind: str
    items: int
    judges: int
    rows_each: int
    weighted: bool
    agreement: str
    groups: int
    seed: int


def sample_cells(rng, count, structures):
    """Every design meets every structure in turn, and the other factors are drawn."""
    cells = []
    for number in range(count):
        turn, design = divmod(number, len(comparisons.DESIGNS))
        model, kind = comparisons.DESIGNS[design]
        items = [m for m in ITEMS if model != "kendall" or m <= MOST_KENDALL_ITEMS]
        sizes = [int(rng.choice(levels)) for levels in (items, JUDGES, ROWS_EACH)]
        structure = structures[turn % len(structures)]
        cells.append(Cell(model, kind, *sizes, bool(rng.integers(2)), *structure, int(rng.integers(2**31))))
    return cells


def simulate(cell):
    rng = np.random.default_rng(cell.seed)
    labels = rng.choice(cell.groups, cell.judges, p=SHARES[cell.groups])
    deviation = DEVIATIONS[cell.agreement]
    components = [
        comparisons.true_component(rng, cell.model, cell.items, deviation) for _ in range(cell.groups)
    ]
    panel = comparisons.draw_panel(rng, cell.model, cell.kind, cell.items, labels, cell.rows_each, components)
    weights = rng.lognormal(0, WEIGHT_DEVIATION, cell.judges) if cell.weighted else None
    return panel, labels, components, weights


def measure_groups(cell):
    panel, labels, components, weights = simulate(cell)
    data = comparisons.as_rankings(panel, weights)
    chosen = rm.select(data, models=cell.model, k=range(1, cell.groups + 2))
    fit = next(fit for fit in chosen.fits if fit.k == cell.groups)
    listed = comparisons.loglik(panel, fit.weights, comparisons.fitted_components(fit), weights)
    found = fit.by_judge().sort_index()["component"].to_numpy()
    confusion = np.eye(cell.groups)[labels].T @ np.eye(cell.groups)[found]
    shares = SHARES[cell.groups]
    row = {
        "against listing": abs(fit.loglik - listed),
        "gain": fit.loglik - comparisons.loglik(panel, shares, components, weights),
        "warned": any(re.search("short of the maximum|weak penalty", text) for text in fit.warnings),
        "separation": float(np.mean(comparisons.log_joint(panel, shares, components).argmax(0) == labels)),
        "recovered": confusion[linear_sum_assignment(confusion, maximize=True)].sum() / cell.judges,
        "answers": len(data) / (cell.items * cell.groups),
        "k": chosen.best.k,
    }
    if cell.weighted:
        plain, scaled = (
            rm.fit(comparisons.as_rankings(panel, scale * weights), model=cell.model, k=cell.groups)
            for scale in (1, SCALE)
        )
        row["scaled BIC"] = abs(scaled.bic - plain.bic)
        row["scaled membership"] = float(np.abs(scaled.membership - plain.membership).max())
    return [row]


def report_groups(table):
    one = table["groups"] == 1
    separate = ~one & (table["separation"] >= CLEARLY_SEPARATE)
    ample = separate & (table["answers"] >= ENOUGH_ANSWERS)
    below = table["gain"] < -ROUNDING
    right = table["k"] == table["groups"]

    def count(hit, among):
        return f"{(hit & among).sum()} of {among.sum()}"

    def recovered(among):
        return f"{table['recovered'][among].mean():.1%}, against {table['separation'][among].mean():.1%}"

    figures = {
        "Log-likelihood against the listing of all answers, at most": f"{table['against listing'].max():.0e}",
        "Weights scaled: change in BIC, at most": f"{table['scaled BIC'].max():.0e}",
        "Weights scaled: change in a membership, at most": f"{table['scaled membership'].max():.0e}",
        "Less likely than the truth, without a warning": count(below & ~table["warned"], one | ~one),
        "Less likely than the truth, with a warning": count(below & table["warned"], one | ~one),
        "One group: k = 1 by default": count(right, one),
        "Clearly separate groups, ample answers: the true k": count(right, ample),
        "Clearly separate groups, few answers: the true k": count(right, separate & ~ample),
        "Overlapping groups: the true k": count(right, ~one & ~separate),
        "Several groups: too many": count(table["k"] > table["groups"], ~one),
    }
    for name, kinds in {"pairs": ["pairs", "draws"], "choices": ["best", "best-worst"]}.items():
        figures[f"Judges in their own group, from {name}, against the true parameters"] = recovered(
            ~one & table["kind"].isin(kinds)
        )
    print_markdown("Pairs and choices.", [{"Check": name, "Result": text} for name, text in figures.items()])
