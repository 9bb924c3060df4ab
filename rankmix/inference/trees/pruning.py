"""Cost-complexity pruning: at the price alpha of a leaf, the subtree T that minimises

    sum of the impurities of T's leaves / judges + alpha * number of T's leaves.

These subtrees are nested, so each split has one price from which on it is pruned away.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from rankmix.inference.trees.nodes import Nodes

# Prices are rounded to this many decimals, so that those which differ only by rounding fall together.
_PRICE_DECIMALS = 11


class _Branch(NamedTuple):
    """Splits that are pruned together. Branches sort by price."""

    price: float
    gain: float
    n_splits: int


def collapse_prices(nodes: Nodes, judges: float) -> Float[np.ndarray, " nodes"]:
    """For each split, the price of a leaf (in impurity per judge) from which on it is pruned away."""
    gains = (nodes.gains() / judges).tolist()
    children = nodes.children.tolist()
    splits = np.flatnonzero(nodes.is_split).tolist()
    prices = [0.0] * nodes.n_nodes
    branches_below: dict[int, list[_Branch]] = {}
    # Upwards: a split stands for as long as it pays together with the dearer branches below it.
    for node in reversed(splits):
        left, right = children[node]
        branches = branches_below.pop(left, []) + branches_below.pop(right, [])
        branches.sort()
        gain = gains[node]
        n_splits = 1
        while branches and branches[-1].price * n_splits > gain:
            dearest = branches.pop()
            gain += dearest.gain
            n_splits += dearest.n_splits
        prices[node] = gain / n_splits
        branches.append(_Branch(prices[node], gain, n_splits))
        branches_below[node] = branches
    # Downwards: no split outlasts its parent.
    for node in splits:
        for child in children[node]:
            if prices[child] > prices[node]:
                prices[child] = prices[node]
    return np.round(prices, _PRICE_DECIMALS)


def sum_over_kept_splits(
    prices: Float[np.ndarray, " nodes"],
    values: Shaped[np.ndarray, " nodes"],
    alphas: Float[np.ndarray, " alphas"],
) -> Shaped[np.ndarray, " alphas"]:
    """For each alpha, the sum of the values of the splits that survive it."""
    dearest_first = np.argsort(-prices)
    running_sums = np.append(0, np.cumsum(values[dearest_first]))
    n_kept = np.searchsorted(-prices[dearest_first], -alphas)
    return running_sums[n_kept]


def pruning_path(nodes: Nodes, prices: Float[np.ndarray, " nodes"], judges: float) -> pd.DataFrame:
    """Every subtree that is best at some price, from the root to the whole tree."""
    alphas = np.unique(prices)[::-1]
    removed = sum_over_kept_splits(prices, nodes.gains(), alphas)
    impurity = np.maximum(nodes.impurity[0] - removed, 0) / judges
    leaves = 1 + sum_over_kept_splits(prices, nodes.is_split, alphas)
    return pd.DataFrame({"alpha": alphas, "leaves": leaves, "impurity": impurity})
