"""The trust study's part on standard errors: how often the intervals of coefficients and standings cover.

Where rows are *dependent*, a judge's rows share their taste for each item or, under the models without one,
each answer is given up to three times. Each row alone still follows the model. *Weights* undo a sample that
takes a judge less often if their first answer is the likeliest one, and vary at random as well.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, softmax

import rankmix as rm
from benchmarks import comparisons, generators
from benchmarks.common import print_markdown

DESIGNS = [
    ("bradley_terry", "pairs"),
    ("plackett_luce", "complete"),
    ("davidson", "draws"),
    ("plackett_luce", "best"),
    ("maxdiff", "best-worst"),
    ("plackett_luce", "top"),
]
SAMPLINGS = ("independent", "dependent rows", "weights", "dependent rows and weights")
STRUCTURES = ("plain", "worths_by", "mixture", "groups_by")
ITEMS = (6, 12, 30)
JUDGES = (60, 200, 600)
MIXTURE_JUDGES = (400, 1200)
ROWS_EACH = 8
TOP = 3
LOG_WORTH_DEVIATION = 0.7
FORMULA = "item + x + item:z"  # x varies by row and item, and z by judge
X_SLOPE = 0.5
Z_DEVIATION = 0.3  # of the items' slopes
LOG_ODDS = (-0.4, 0.8)  # of the second group: its intercept, and its slope on z
SAMPLED = 0.5  # of the judges whose first answer is the likeliest
WEIGHT_DEVIATION = 0.4


class Cell(NamedTuple):
    model: str
    kind: str
    sampling: str
    structure: str
    items: int
    judges: int
    seed: int


class Truth(NamedTuple):
    data: rm.Rankings
    labels: np.ndarray  # by row
    log_worths: np.ndarray  # (groups, items), of the mean judge
    shares: np.ndarray
    terms: list[dict]  # by group


def sample_cells(rng, count, structures):
    """The structures, the samplings and the designs take turns, and the sizes are drawn."""
    cells = []
    for number in range(count):
        turn, structure = divmod(number, len(structures))
        turn, sampling = divmod(turn, len(SAMPLINGS))
        design = DESIGNS[(turn + sampling + structure) % len(DESIGNS)]
        is_mixture = structures[structure] in ("mixture", "groups_by")
        items = rng.choice(ITEMS if structures[structure] == "plain" else ITEMS[:-1])
        judges = rng.choice(MIXTURE_JUDGES if is_mixture else JUDGES)
        sizes = int(items), int(judges), int(rng.integers(2**31))
        cells.append(Cell(*design, SAMPLINGS[sampling], structures[structure], *sizes))
    return cells


def _answers(rng, cell, log_worths, tastes, delta):
    """The ranks of the items shown, and whether the item of most worth came first."""
    n_rows, n_shown = log_worths.shape
    if cell.kind == "draws" or cell.model == "maxdiff":
        offers = np.arange(log_worths.size).reshape(log_worths.shape)
        component = {"worth": np.exp(log_worths).ravel(), "delta": delta}
        table = comparisons.answer_probabilities(cell.model, cell.kind, offers, component)
        answers = (table.cumsum(1)[:, :-1] < rng.random((n_rows, 1))).sum(1)
        if cell.kind == "draws":
            ranks = np.array([[1, 2], [2, 1], [1, 1]])[answers]
        else:
            ranks = np.full(log_worths.shape, 2)
            np.put_along_axis(ranks, comparisons.BEST_AND_WORST[answers], [[1, n_shown]], axis=1)
    else:
        ranks = generators.ranked(-log_worths - tastes)
    return ranks, ranks[np.arange(n_rows), log_worths.argmax(1)] == 1


def _rankings(cell, shown, ranks, **options):
    each = np.arange(len(shown))
    if cell.kind in ("complete", "top"):
        return rm.Rankings(
            ranks * (ranks <= (TOP if cell.kind == "top" else cell.items)), partial="top", **options
        )
    if cell.kind in ("pairs", "draws"):
        return rm.Rankings.from_pairs(*shown.T, (np.sign(np.diff(ranks)[:, 0]) + 1) / 2, **options)
    worst = shown[each, ranks.argmax(1)] if cell.kind == "best-worst" else None
    return rm.Rankings.from_choices(shown, shown[each, ranks.argmin(1)], worst, **options)


def simulate(cell):
    rng, m, n = np.random.default_rng(cell.seed), cell.items, cell.judges
    is_mixture = cell.structure in ("mixture", "groups_by")
    has_formula = cell.structure == "worths_by"
    effects = LOG_WORTH_DEVIATION * rng.normal(size=(1, m))
    if is_mixture:  # of opposite tastes, or some data sets would have no groups to speak of
        effects = np.vstack([effects, effects]) + np.outer([1, -1], rng.permutation(np.linspace(-1, 1, m)))
    z_slopes = has_formula * Z_DEVIATION * rng.normal(size=m)
    delta = rng.uniform(0.3, 1.5)

    z = rng.normal(size=n)
    log_odds = LOG_ODDS[0] + LOG_ODDS[1] * z * (cell.structure == "groups_by")
    groups = (is_mixture & (rng.random(n) < expit(log_odds))).astype(int)
    is_whole = cell.kind in ("complete", "top")
    is_clustered = "rows" in cell.sampling
    # Short rows come several to a person in any case, as the only way to tell groups apart.
    n_each = (2 if is_clustered else 1) if is_whole else ROWS_EACH
    judge = np.repeat(np.arange(n), n_each)
    shown = np.tile(np.arange(m), (len(judge), 1))
    if not is_whole:
        shown = rng.permuted(shown, axis=1)[:, : comparisons.SHOWN[cell.kind]]
    x = rng.normal(size=shown.shape)
    log_worths = (
        effects[groups[judge, None], shown] + has_formula * X_SLOPE * x + z_slopes[shown] * z[judge, None]
    )

    # A mixture's dependence is its groups: with any more, its estimates would have no true values.
    is_dependent = is_clustered and not is_mixture
    tastes = rng.gumbel(size=(n, m))[judge[:, None], shown] if is_dependent else rng.gumbel(size=shown.shape)
    ranks, is_likeliest = _answers(rng, cell, log_worths, tastes, delta)
    rows = np.arange(len(judge))
    if is_dependent and (cell.kind == "draws" or cell.model == "maxdiff"):
        rows = np.repeat(rows, rng.integers(1, 4, len(rows)))
    has_judges = is_clustered or (is_mixture and not is_whole)
    unit = judge if has_judges else np.arange(len(judge))
    weights = np.ones(len(judge))
    if "weights" in cell.sampling:
        chance = np.where(is_likeliest[np.unique(unit, return_index=True)[1]], SAMPLED, 1)
        weights = (rng.lognormal(0, WEIGHT_DEVIATION, len(chance)) / chance)[unit]
        rows = rows[(rng.random(len(chance)) < chance)[unit[rows]]]

    by_item = np.full((len(rows), m), np.nan)
    np.put_along_axis(by_item, shown[rows], x[rows], axis=1)
    data = _rankings(
        cell,
        shown[rows],
        ranks[rows],
        items=range(m),
        judges=judge[rows] if has_judges else None,
        sample_weight=weights[rows] if "weights" in cell.sampling else None,
        covariates=pd.DataFrame({"z": z[judge[rows]]}),
        item_covariates={"x": by_item} if has_formula else None,
    )
    terms = [
        {f"item[T.{j}]": own[j] - own[0] for j in range(1, m)} | {"log_delta": np.log(delta)}
        for own in effects
    ]
    terms[0] |= {"x": X_SLOPE} | {f"item[T.{j}]:z": z_slopes[j] - z_slopes[0] for j in range(1, m)}
    second_share = np.average(expit(log_odds)[judge[rows]], weights=weights[rows])
    shares = np.array([1 - second_share, second_share]) if is_mixture else np.ones(1)
    mean_z = np.average(z[judge[rows]], weights=weights[rows])
    return Truth(data, groups[judge[rows]], effects + mean_z * z_slopes, shares, terms)


def _true_coefficients(table, truth, group_of):
    sign = 1 if group_of[0] == 0 else -1
    of_groups = {"Intercept": sign * LOG_ODDS[0], "z": sign * LOG_ODDS[1]}
    return [
        truth.shares[group_of[c]]
        if part == "weights"
        else (of_groups if part == "groups" else truth.terms[group_of[c]])[term]
        for part, c, term in zip(table["part"], table["component"], table["term"], strict=True)
    ]


def _rank_coverage(fit, component, true_ranks):
    """The share of the ranks inside their own intervals, and whether the simultaneous ones hold them all."""
    shares = []
    for simultaneous in (False, True):
        table = fit.standings(component, simultaneous=simultaneous).loc[list(fit.items)]
        shares.append(((table["rank_lower"] <= true_ranks) & (true_ranks <= table["rank_upper"])).mean())
    return {"ranks": shares[0], "all ranks at once": float(shares[1] == 1)}


def _rows(figures):
    return [{"quantity": name, "covered": float(share)} for name, share in figures.items()]


def measure(cell):
    truth = simulate(cell)
    k = len(truth.shares)
    options = {"worths_by": {"worths_by": FORMULA}, "groups_by": {"groups_by": "z"}}.get(cell.structure, {})
    fit = rm.fit(truth.data, model=cell.model, k=k, **options)
    group_of = linear_sum_assignment(fit.membership.T @ np.eye(k)[truth.labels], maximize=True)[1]

    def coverage(table, true_values):
        return ((table["lower"] <= true_values) & (true_values <= table["upper"]))[table["se"].notna()].mean()

    table = fit.coefficients
    true_values = _true_coefficients(table, truth, group_of)
    figures = {"coefficients": coverage(table, true_values), "have an error": table["se"].notna().mean()}
    if fit.error_kind == "robust":
        figures["coefficients, with robust=False"] = coverage(
            fit.coefficient_table(robust=False), true_values
        )
    rows = _rows(figures)
    of_population = np.log(truth.shares @ softmax(truth.log_worths, axis=1))
    targets = {None: of_population} | {c: truth.log_worths[group_of[c]] for c in range(k * (k > 1))}
    for component, log_worths in targets.items():
        table = fit.standings(component).loc[list(fit.items)]
        has_error = table["se"].notna().to_numpy()
        figures = {
            "log-worths": coverage(table, log_worths - log_worths[has_error].sum() / max(has_error.sum(), 1))
        }
        rows += _rows(figures | _rank_coverage(fit, component, generators.ranked(-log_worths)))
    return rows


def sample_center_cells(rng, count, structures):
    designs = [("kendall", "complete"), ("isr", "complete"), ("kendall", "top"), ("kendall", "pairs")]
    cells = []
    for number in range(count):
        turn, design = divmod(number, len(designs))
        model, kind = designs[design]
        sizes = (6 if model == "isr" else int(rng.choice((6, 12))), int(rng.choice(JUDGES[:-1])))
        cells.append(
            Cell(model, kind, SAMPLINGS[turn % len(SAMPLINGS)], "centre", *sizes, int(rng.integers(2**31)))
        )
    return cells


def measure_centers(cell):
    """Agreement is weak, so the centre is in doubt. Dependent rows come from one ranking."""
    rng, m, n = np.random.default_rng(cell.seed), cell.items, cell.judges
    spread = 0.65 if cell.model == "isr" else 3 / m
    center = rng.permutation(m) + 1
    is_clustered = "rows" in cell.sampling
    n_each = ROWS_EACH if cell.kind == "pairs" else 1 + is_clustered
    judge = np.repeat(np.arange(n), n_each) if is_clustered else np.arange(n * n_each)
    ranks = generators.draw(rng, cell.model, judge[-1] + 1, center, spread)[judge]
    shown = np.tile(np.arange(m), (len(judge), 1))
    if cell.kind == "pairs":
        shown = rng.permuted(shown, axis=1)[:, :2]
    weights = (
        rng.lognormal(0, 2 * WEIGHT_DEVIATION, len(judge))[judge] if "weights" in cell.sampling else None
    )
    options = {"items": range(m), "judges": judge, "sample_weight": weights}
    fit = rm.fit(_rankings(cell, shown, np.take_along_axis(ranks, shown, 1), **options), model=cell.model)
    lower, upper = fit.coefficients.loc[0, ["lower", "upper"]]
    return _rows({"theta or pi": lower <= spread <= upper} | _rank_coverage(fit, None, center))


def report(table):
    def rate(part):
        return f"{part['covered'].mean():.1%} ± {100 * part['covered'].sem():.1f}" if len(part) else ""

    quantities = table["quantity"].unique()
    rows = [
        {"Data sets": f"{level} ({part['seed'].nunique()})"}
        | {name: rate(part[part["quantity"] == name]) for name in quantities}
        for factor in ("sampling", "structure")
        for level, part in table.groupby(factor)
    ]
    print_markdown(
        "Coverage of the 95% intervals of coefficients and standings, with its standard error.", rows
    )
