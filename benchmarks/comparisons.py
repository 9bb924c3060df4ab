"""Pairs and choices from judges in groups, by listing every possible answer to the items shown.

It is written in NumPy, and shares no likelihood or sampler with the package.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

import rankmix as rm

SHOWN = {"pairs": 2, "draws": 2, "best": 4, "best-worst": 4}
# What each model is tried on.
DESIGNS = [
    ("bradley_terry", "pairs"),
    ("maxdiff", "best-worst"),
    ("davidson", "draws"),
    ("plackett_luce", "best"),
    ("kendall", "pairs"),
    ("plackett_luce", "best-worst"),
]
BEST_AND_WORST = np.array(list(permutations(range(SHOWN["best-worst"]), 2)))


class Panel(NamedTuple):
    model: str
    kind: str
    shown: np.ndarray  # (rows, items shown)
    answers: np.ndarray  # numbered as the columns of `answer_probabilities`
    judges: np.ndarray
    m: int


def answer_probabilities(model, kind, shown, component):
    """(rows, answers). A component is a dict of its parameters, with its `center` if it has one."""
    if model == "kendall":
        gaps = np.diff(component["center"][shown])
        # For items g places apart, the centre's order has the probability h(g + 1) - h(g).
        h = [x / -np.expm1(-component["theta"] * x) for x in (abs(gaps), abs(gaps) + 1)]
        first_wins = np.where(gaps > 0, h[1] - h[0], 1 - h[1] + h[0])
        return np.hstack([first_wins, 1 - first_wins])
    worths = component["worth"][shown]
    if kind == "draws":
        worths = np.column_stack([worths, component["delta"] * np.sqrt(worths.prod(1))])
    if kind != "best-worst":
        return worths / worths.sum(1, keepdims=True)
    columns = []
    for best, worst in BEST_AND_WORST:
        middle = [j for j in range(shown.shape[1]) if j not in (best, worst)]
        if model == "maxdiff":
            rest = 1 / worths[:, worst] / (1 / worths[:, [*middle, worst]]).sum(1)
        else:
            rest = sum(_in_order(worths[:, [*order, worst]]) for order in permutations(middle))
        columns.append(worths[:, best] / worths.sum(1) * rest)
    return np.column_stack(columns)


def _in_order(worths):
    return np.prod([worths[:, place] / worths[:, place:].sum(1) for place in range(worths.shape[1])], axis=0)


def true_component(rng, model, m, deviation):
    """`deviation` is that of the log worths."""
    if model == "kendall":
        return {"center": rng.permutation(m) + 1, "theta": 6 * deviation / m}
    worth = np.exp(deviation * rng.normal(size=m))
    return {"worth": worth / worth.sum(), "delta": rng.uniform(0.3, 1.5)}


def draw_panel(rng, model, kind, m, labels, rows_each, components):
    """Each judge answers from half to one and a half times `rows_each` random sets."""
    n_rows = rng.integers(-(-rows_each // 2), 3 * rows_each // 2 + 1, len(labels))
    judges = rng.permutation(np.repeat(np.arange(len(labels)), n_rows))
    shown = rng.random((len(judges), m)).argsort(1)[:, : SHOWN[kind]]
    by_group = np.array([answer_probabilities(model, kind, shown, component) for component in components])
    cumulative = by_group[labels[judges], np.arange(len(judges))].cumsum(1)
    answers = (cumulative[:, :-1] < rng.random((len(judges), 1))).sum(1)
    return Panel(model, kind, shown, answers, judges, m)


def as_rankings(panel, judge_weights=None):
    shown, answers, each = panel.shown, panel.answers, np.arange(len(panel.answers))
    weights = None if judge_weights is None else judge_weights[panel.judges]
    options = {"items": range(panel.m), "judges": panel.judges, "sample_weight": weights}
    if panel.kind in ("pairs", "draws"):
        return rm.Rankings.from_pairs(*shown.T, np.array([1, 0, 0.5])[answers], **options)
    if panel.kind == "best":
        return rm.Rankings.from_choices(shown, shown[each, answers], **options)
    return rm.Rankings.from_choices(shown, *shown[each, BEST_AND_WORST[answers].T], **options)


def log_joint(panel, shares, components):
    """(groups, judges): the log probability of belonging to the group, and giving all those answers."""
    each = np.arange(len(panel.answers))
    tables = (answer_probabilities(panel.model, panel.kind, panel.shown, one) for one in components)
    by_group = [np.bincount(panel.judges, np.log(table[each, panel.answers])) for table in tables]
    return np.log(shares)[:, None] + by_group


def loglik(panel, shares, components, judge_weights=None):
    by_judge = logsumexp(log_joint(panel, shares, components), axis=0)
    if judge_weights is None:
        return by_judge.sum()
    return judge_weights @ by_judge * judge_weights.sum() / (judge_weights**2).sum()


def fitted_components(fit):
    return [
        {"center": center} | {name: np.squeeze(values[j]) for name, values in fit.params.items()}
        for j, center in enumerate(fit.centers)
    ]
