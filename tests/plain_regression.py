"""Rows with covariates, and their probabilities at given worths, by plain enumeration."""

from itertools import permutations
from math import prod

import numpy as np
import pandas as pd

import rankmix as rm
from tests import plain_comparisons as plain

ITEMS = list("abcd")
SIZES = np.array([0.3, 2.0, 1.1, -0.7])


def by_row(**columns):
    """From (rows, items) arrays."""
    n, m = np.shape(next(iter(columns.values())))
    index = pd.MultiIndex.from_product([range(n), ITEMS[:m]], names=["row", "item"])
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


def with_covariates(shapes, n, partial, seed=0, **options):
    """Each row is one of the shapes of ranks, shuffled, with a price by row, a size by item, and an age."""
    rng = np.random.default_rng(seed)
    ranks = [rng.permutation(shapes[row % len(shapes)]) for row in range(n)]
    of_items = by_row(price=rng.gamma(4, 50, (n, 4)), size=np.tile(SIZES, (n, 1)))
    judges = pd.DataFrame({"age": rng.integers(18, 80, n), "region": np.resize(["north", "south"], n)})
    return rm.Rankings(
        ranks, items=ITEMS, partial=partial, covariates=judges, item_covariates=of_items, **options
    )


def log_worths(data, coefficients):
    """(rows, items), from coefficients by name."""
    price = data.item_covariates["price"].unstack()[ITEMS].to_numpy() if "price" in coefficients else 0
    columns = {"price": price, "size": SIZES, "I(size ** 2)": SIZES**2}
    for number, item in enumerate(ITEMS):
        columns[f"item[T.{item}]"] = np.arange(4) == number
        columns[f"item[T.{item}]:age"] = np.outer(data.covariates["age"], np.arange(4) == number)
    return sum((value * columns[name] for name, value in coefficients.items()), np.zeros((len(data), 4)))


def agrees(ranks, row, partial):
    listed = [item for item in range(len(row)) if row[item]]
    if partial == "subset":
        return all(ranks[a] < ranks[b] for a in listed for b in listed if row[a] < row[b])
    return all(row[a] <= ranks[a] < row[a] + list(row).count(row[a]) for a in listed)


def completions(model, row, partial, worth):
    """The probability of each whole ranking that agrees with the row."""
    m = len(row)
    weights = {}
    for ranks in permutations(range(1, m + 1)):
        if model == "mbt":
            weights[ranks] = prod(worth[item] ** (m - ranks[item]) for item in range(m))
        else:
            weights[ranks] = plain.plackett_luce([(item,) for item in np.argsort(ranks)], worth)
    total = sum(weights.values())
    return {ranks: weight / total for ranks, weight in weights.items() if agrees(ranks, row, partial)}


def probability(model, row, partial, worth, delta):
    if model in ("plackett_luce", "mbt"):
        return sum(completions(model, row, partial, worth).values())
    answer = tuple(tuple(np.flatnonzero(row == rank)) for rank in sorted(set(row) - {0}))
    unranked = tuple(np.flatnonzero(row == 0)) if partial == "top" else ()
    if model == "davidson":
        return plain.davidson(answer, worth, delta, unranked)
    if model == "maxdiff":
        return plain.maxdiff((*answer, unranked), worth)
    return plain.bradley_terry(answer, worth)
