"""Small planted data, and mixtures scored by the plain definitions."""

from functools import cache

import numpy as np

import rankmix as rm
from tests import enumeration as plain

CENTERS = [(2, 3, 1, 5, 4), (5, 1, 4, 2, 3)]
MIXED_ROWS = {
    "top": [[2, 0, 1, 0, 0], [1, 0, 0, 5, 2], [2, 2, 1, 5, 4], [0, 3, 3, 0, 1], [0] * 5, [2, 4, 1, 5, 3]],
    "subset": [[2, 0, 1, 0, 3], [0, 2, 2, 1, 0], [0, 0, 1, 2, 0], [0] * 5, [2, 4, 1, 5, 3]],
}


def planted_param(model, center, scale=1.5):
    if model in ("mbt", "plackett_luce"):
        # Unevenly spaced, because evenly spaced log worths make MBT the Spearman model.
        worth = np.exp(
            -scale * (0.35 if model == "mbt" else 0.6) * np.array([0, 1.5, 2, 3.5, 4])[np.array(center) - 1]
        )
        return worth / worth.sum()
    return plain.example_param(
        model, len(center), scale * {"cayley": 1.7, "ulam": 2, "kemeny": 0.8}.get(model, 1)
    )


@cache
def planted_tables(model):
    return [plain.probabilities(model, center, planted_param(model, center)) for center in CENTERS]


def planted(model, n, seed=0, top=5):
    """Judges from two groups with weights 0.6 and 0.4, drawn from the plain probabilities."""
    first, second = planted_tables(model)
    probabilities = 0.6 * np.array(list(first.values())) + 0.4 * np.array(list(second.values()))
    ranks, counts = np.array(list(first)), np.random.default_rng(seed).multinomial(n, probabilities)
    return rm.Rankings(np.where(ranks <= top, ranks, 0), counts=counts, partial="top")[counts > 0]


def component_tables(fit):
    """Each fitted component's probability of every outcome."""
    params = fit.params[plain.param_name(fit.model)]
    centers = [center if center.any() else range(1, len(center) + 1) for center in fit.centers]
    return [plain.probabilities(fit.model, tuple(c), p) for c, p in zip(centers, params, strict=True)]


def joint_probabilities(fit, data):
    """The (rows, components) probability of a component and a row together."""
    tables = component_tables(fit)
    if fit.model == "kemeny":
        rows = [tuple(np.where(row > 0, row, (row > 0).sum() + 1)) for row in data.ranks]
        return fit.weights * [[table[row] for table in tables] for row in rows]
    return fit.weights * [[plain.row_probability(t, row, data.partial) for t in tables] for row in data.ranks]


def plain_loglik(fit, data):
    return data.counts @ np.log(joint_probabilities(fit, data).sum(1))


def completions(fit, row, partial, component=None):
    """Every completion of a row, with its probability given the row."""
    weights = fit.weights if component is None else np.eye(len(fit.weights))[component]
    tables = component_tables(fit)
    found = {r: weights @ [t[r] for t in tables] for r in tables[0] if plain.agrees(r, row, partial)}
    return {ranks: value / sum(found.values()) for ranks, value in found.items()}


def rank_probabilities(table):
    ranks, m = np.array(list(table)), len(next(iter(table)))
    return np.einsum("r,rjp->jp", list(table.values()), ranks[:, :, None] == np.arange(1, m + 1))


def paired(n_judges, n_pairs, seed=0, share=0.6):
    """Judges from two opposed groups, who each compare some random pairs of four items."""
    rng = np.random.default_rng(seed)
    judges = np.arange(n_judges).repeat(n_pairs)
    log_worths = np.where(rng.random(n_judges) < share, 1, -1)[judges, None] * np.array(
        [0.5, -1.5, 1.5, -0.5]
    )
    pairs = rng.random((len(judges), 4)).argsort(1)[:, :2]
    utilities = np.take_along_axis(log_worths, pairs, 1) + rng.gumbel(size=pairs.shape)
    outcome = (utilities[:, 0] > utilities[:, 1]).astype(int)
    return rm.Rankings.from_pairs(*np.array([*"abcd"])[pairs.T], outcome, judges=judges)
