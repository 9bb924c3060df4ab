"""The models by their definitions, in plain Python. Nothing here shares code with the package."""

from collections import defaultdict
from functools import cache
from itertools import combinations, permutations, product
from math import exp, factorial, prod

import numpy as np

MALLOWS = ["kendall", "cayley", "kemeny", "hamming", "footrule", "spearman", "ulam", "generalized_kendall"]
MODELS = [*MALLOWS, "isr", "mbt", "plackett_luce"]
STRICT_MODELS = [model for model in MODELS if model != "kemeny"]


def ordering(ranks):
    return sorted(range(len(ranks)), key=lambda item: ranks[item])


@cache
def outcomes(m, ties=False):
    if not ties:
        return list(permutations(range(1, m + 1)))
    return sorted({tuple(1 + sum(b < a for b in row) for a in row) for row in product(range(m), repeat=m)})


def sign(value):
    return int(value > 0) - int(value < 0)


def distance(metric, a, b):
    m = len(a)
    if metric in ("kendall", "kemeny"):
        total = sum(abs(sign(a[i] - a[j]) - sign(b[i] - b[j])) for i, j in combinations(range(m), 2))
        return total / 2 if metric == "kendall" else total
    if metric == "cayley":
        a, swaps = list(a), 0
        for i in range(m):
            if a[i] != b[i]:
                j = a.index(b[i])
                a[i], a[j], swaps = a[j], a[i], swaps + 1
        return swaps
    if metric == "ulam":
        sequence, longest = [a[item] for item in ordering(b)], []
        for i, value in enumerate(sequence):
            longest.append(1 + max([longest[j] for j in range(i) if sequence[j] < value], default=0))
        return m - max(longest)
    power = {"hamming": 0, "footrule": 1, "spearman": 2}[metric]
    return sum(abs(x - y) ** power for x, y in zip(a, b, strict=True) if x != y)


def insertion_sort(center, pi, presented):
    """The probability of each result of sorting the items in the order presented."""
    results = {(): 1.0}
    for item in presented:
        grown = defaultdict(float)
        for done, probability in results.items():
            for slot in range(len(done) + 1):
                stays = 1.0 if slot == len(done) else pi if center[item] < center[done[slot]] else 1 - pi
                grown[(*done[:slot], item, *done[slot:])] += probability * stays
                probability *= 1 - stays
        results = grown
    return {tuple(done.index(item) + 1 for item in range(len(center))): p for done, p in results.items()}


def weight(model, ranks, center, param):
    order, m = ordering(ranks), len(ranks)
    if model == "plackett_luce":
        return prod(param[item] / sum(param[j] for j in order[t:]) for t, item in enumerate(order))
    if model == "mbt":
        return prod(param[a] / (param[a] + param[b]) for a, b in combinations(order, 2))
    if model == "generalized_kendall":
        skips = [sum(center[j] < center[order[t]] for j in order[t:]) for t in range(m - 1)]
        return exp(-np.dot(param, skips))
    return exp(-param * distance(model, ranks, center))


def probabilities(model, center, param):
    """A dict from every outcome to its probability."""
    m = len(param if center is None else center)
    if model == "isr":
        table = dict.fromkeys(outcomes(m), 0.0)
        for presented in permutations(range(m)):
            for ranks, probability in insertion_sort(center, param, presented).items():
                table[ranks] += probability / factorial(m)
        return table
    weights = {ranks: weight(model, ranks, center, param) for ranks in outcomes(m, model == "kemeny")}
    total = sum(weights.values())
    return {ranks: value / total for ranks, value in weights.items()}


def agrees(ranks, row, partial):
    row = list(row)
    if partial == "subset":
        return all(ranks[a] < ranks[b] for a, b in permutations(range(len(row)), 2) if 0 < row[a] < row[b])
    return all(r <= ranks[j] < r + row.count(r) for j, r in enumerate(row) if r)


def row_probability(table, row, partial):
    return sum(p for ranks, p in table.items() if agrees(ranks, row, partial))


def example_param(model, m, scale=1.0):
    if model in ("mbt", "plackett_luce"):
        worth = np.array([0.1, 0.4, 0.25, 0.05, 0.2, 0.3, 0.15][:m]) ** scale
        return worth / worth.sum()
    if model == "generalized_kendall":
        return np.linspace(0.9, 0.2, m - 1) * scale
    return 1 / (1 + exp(-1.2 * scale)) if model == "isr" else (0.2 if model == "spearman" else 0.6) * scale


def param_name(model):
    return {"isr": "pi", "mbt": "worth", "plackett_luce": "worth"}.get(model, "theta")


def distribution(model, center, param):
    from rankmix import models

    if model in MALLOWS:
        return models.Mallows(center, param, metric=model)
    if model == "isr":
        return models.ISR(center, param)
    return {"mbt": models.MallowsBradleyTerry, "plackett_luce": models.PlackettLuce}[model](param)


def follows(samples, table):
    """The p-value of a chi-square test of sampled rankings against probabilities, pooling rare outcomes."""
    from scipy.stats import chisquare

    index = {ranks: i for i, ranks in enumerate(table)}
    observed = np.bincount([index[tuple(row)] for row in np.asarray(samples).tolist()], minlength=len(index))
    expected = np.array(list(table.values())) * len(samples) / sum(table.values())
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    return chisquare(observed, expected).pvalue if len(expected) > 1 else 1.0
