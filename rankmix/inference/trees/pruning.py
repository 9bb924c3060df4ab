"""Cost-complexity pruning, and the choice of a size by cross-validation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rankmix.inference.progress import progress
from rankmix.inference.trees.growth import Limits, grow
from rankmix.inference.trees.nodes import Nodes
from rankmix.inference.trees.sample import Sample

# The least of many noisy scores flatters itself, so some tree must beat the root by this many standard
# errors in the impurity, which punishes a needless split, or by that many in the loss, which may not.
_ROOT_MARGINS = np.array([[1.0], [3.0]])
# From this many distinct rows on, a coarse tree is tried first. It splits no node below this share of them.
_MANY_ROWS, _COARSE_SHARE = 500, 0.03


class Validation(NamedTuple):
    folds: int
    one_se: bool
    ties: bool


class Pruned(NamedTuple):
    nodes: Nodes
    path: pd.DataFrame
    alpha: float


def collapse_prices(nodes: Nodes, judges: float) -> np.ndarray:
    """For each split, the price of a leaf (in impurity per judge) from which on it is pruned away."""
    gains, children = (nodes.gains() / judges).tolist(), nodes.children.tolist()
    splits = np.flatnonzero(nodes.is_split).tolist()
    prices = [0.0] * len(gains)
    # Below each node: the groups of splits that fall together, as (price, gain, splits), dearest last.
    below: dict[int, list[tuple[float, float, int]]] = {}
    for node in reversed(splits):
        left, right = children[node]
        groups = below.pop(left, []) + below.pop(right, [])
        groups.sort()
        gain, count = gains[node], 1
        while groups and groups[-1][0] * count > gain:
            _, more_gain, more = groups.pop()
            gain, count = gain + more_gain, count + more
        prices[node] = gain / count
        groups.append((prices[node], gain, count))
        below[node] = groups
    for node in splits:
        for child in children[node]:
            if prices[child] > prices[node]:
                prices[child] = prices[node]
    # Prices that differ only by rounding must fall together.
    return np.round(prices, 11)


def _over_kept_splits(prices: np.ndarray, values: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """For each alpha, the sum of the values of the splits that survive it."""
    order = np.argsort(-prices)
    return np.append(0, np.cumsum(values[order]))[np.searchsorted(-prices[order], -alphas)]


def pruning_path(nodes: Nodes, prices: np.ndarray, judges: float) -> pd.DataFrame:
    """Every subtree that is best at some price, from the root to the whole tree."""
    alphas = np.unique(prices)[::-1]
    impurity = np.maximum(nodes.impurity[0] - _over_kept_splits(prices, nodes.gains(), alphas), 0) / judges
    leaves = 1 + _over_kept_splits(prices, nodes.is_split, alphas)
    return pd.DataFrame({"alpha": alphas, "leaves": leaves, "impurity": impurity})


def _held_out(sample: Sample, nodes: Nodes, held: np.ndarray, alphas: np.ndarray, ties: bool) -> np.ndarray:
    """For each alpha, held-out sums of: impurity, loss, squared loss, and their squared gaps to the root."""
    layout, size = sample.layout, len(nodes.children)
    trained, held = (sample.judges - held) * sample.worth, held * sample.worth
    rows, node = map(np.concatenate, zip(*nodes.walk(sample.values), strict=True))
    sums = sample.tally(node, rows, trained[rows], size)
    above = sums[nodes.parents().clip(0)]
    means, signs = layout.means(sums), layout.majorities(sums + 1e-5 * above / above[:, -1:], ties)
    rows, node = rows[held[rows] > 0], node[held[rows] > 0]
    impurity, loss = np.zeros((2, len(rows)))
    for at in np.array_split(np.arange(len(rows)), 1 + len(rows) * means.shape[1] // 1_000_000):
        table = sample.table[rows[at]]
        impurity[at] = layout.surprise(table, means[node[at]])
        loss[at] = impurity[at] + layout.distance(table, signs[node[at]])
    gaps = [(value - np.bincount(rows, value * (node == 0))[rows]) ** 2 for value in (impurity, loss)]
    prices, curves = collapse_prices(nodes, trained.sum()), []
    for value in (impurity, loss, loss**2, *gaps):
        at_node = np.bincount(node, value * held[rows], size)
        change = at_node[nodes.children].sum(axis=1) - at_node
        curves.append(at_node[0] + _over_kept_splits(prices, change, alphas))
    return np.array(curves)


def _cross_validate(
    sample: Sample, path: pd.DataFrame, limits: Limits, validation: Validation, seed: int
) -> tuple[pd.DataFrame, int]:
    """The path with its held-out figures, and the row chosen.

    The loss is the impurity plus the distance to the leaf's majorities. The impurity alone prunes splits
    that predict well, and the distance alone is blind to splits that change no majority.
    """
    # Judges are dealt one by one, so those of a row with a count are parted like any others.
    chances = np.full(validation.folds, 1 / validation.folds)
    dealt = np.random.default_rng(seed).multinomial(sample.judges, chances).T
    dealt = dealt[dealt.any(axis=1) & (dealt != sample.judges).any(axis=1)]
    if not len(dealt):
        return path.assign(cv_impurity=np.nan, cv_tau_x=np.nan, cv_loss=np.nan, cv_se=np.nan), 0
    alphas, layout, judges = path["alpha"].to_numpy(), sample.layout, sample.weights.sum()
    typical = np.append(np.inf, np.sqrt(alphas[1:] * alphas[:-1]))
    totals = np.zeros((5, len(path)))
    with progress("cross-validating", len(dealt), "fold") as bar:
        trees = grow(sample, ((sample.judges - held) * sample.worth for held in dealt), limits, seed)
        for held, nodes in zip(dealt, trees, strict=True):
            totals += _held_out(sample, nodes, held, typical, validation.ties)
            bar.update()
    impurity, loss, square, *gap_squares = totals / judges
    gains = np.array([impurity[0] - impurity, loss[0] - loss])
    variances = np.maximum([square - loss**2, *(gap_squares - gains**2)], 0)
    error, *gain_errors = np.sqrt(variances * (sample.weights @ sample.worth)) / judges
    best = int(np.argmax(loss <= loss.min() + 1e-12))
    if not (gains > _ROOT_MARGINS * gain_errors + 1e-12).any():
        best = 0
    elif validation.one_se:
        best = int(np.argmax(loss <= loss[best] + error[best]))
    settled = layout.settled(sample.weights @ sample.table).sum() / judges
    tau_x = (settled - (loss - impurity)) / layout.pairs
    return path.assign(cv_impurity=impurity, cv_tau_x=tau_x, cv_loss=loss, cv_se=error), best


def _coarse_choice(
    sample: Sample, whole: Nodes, whole_path: pd.DataFrame, limits: Limits, validation: Validation, seed: int
) -> tuple[pd.DataFrame, int] | None:
    """Validation on trees that leave small nodes unsplit, or None where those nodes may matter.

    Survey answers support a few leaves of the thousands that can be grown. So the choice stands if it keeps
    a split, prunes three quarters of the leaves, and is what the whole tree gives at such a price too.
    """
    limits, judges = limits._replace(min_rows=int(_COARSE_SHARE * len(sample.table))), sample.weights.sum()
    visits = np.concatenate([node for _, node in whole.walk(sample.values)])
    coarse = whole.cut(np.bincount(visits, minlength=len(whole.children)) >= limits.min_rows)
    path = pruning_path(coarse, collapse_prices(coarse, judges), judges)
    path, chosen = _cross_validate(sample, path, limits, validation, seed)
    if not 1 < path["leaves"][chosen] <= path["leaves"].max() / 4:
        return None
    # A price must give its subtree when the whole tree is grown, and for some there is no such price.
    alike = whole_path.set_index("leaves").reindex(path["leaves"]).reset_index()
    alphas = alike["alpha"].where(np.isclose(alike["impurity"], path["impurity"], 1e-9, 0))
    return (path.assign(alpha=alphas), chosen) if alphas[chosen] < path["alpha"][chosen - 1] else None


def pruned_tree(sample: Sample, limits: Limits, size: float | Validation, seed: int) -> Pruned:
    """Grow a tree, and prune it at a price or by cross-validation."""
    (whole,) = grow(sample, [sample.weights], limits, seed)
    prices = collapse_prices(whole, sample.weights.sum())
    path = pruning_path(whole, prices, sample.weights.sum())
    if isinstance(size, Validation):
        large = len(sample.table) >= _MANY_ROWS
        coarse = _coarse_choice(sample, whole, path, limits, size, seed) if large else None
        path, chosen = coarse or _cross_validate(sample, path, limits, size, seed)
        alpha = float(path["alpha"][chosen])
    else:
        alpha, chosen = size, int(np.argmax(path["alpha"] <= size))
    return Pruned(whole.cut(prices > alpha), path.assign(chosen=path.index == chosen), alpha)
