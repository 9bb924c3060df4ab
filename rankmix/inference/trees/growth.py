"""Growing trees: by scikit-learn where its regression tree is the same tree, and else level by level."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from rankmix.inference.trees.nodes import STRIDE, Nodes
from rankmix.inference.trees.sample import Sample
from rankmix.inference.trees.splits import category_splits, grouped, ordered_splits

_BATCH_CELLS = 300_000
_PURE = 1e-9  # impurity per judge that is only rounding


class Limits(NamedTuple):
    max_depth: int | None
    min_leaf: float  # the least weight of a leaf
    max_features: int  # how many covariates, drawn at random, each node tries
    min_rows: int = 2  # a node with fewer distinct rows is not split


def grow(sample: Sample, weights: Iterable[np.ndarray], limits: Limits, seed: int) -> Iterator[Nodes]:
    """A tree for each vector of row weights."""
    rng, weights = np.random.default_rng(seed), iter(weights)
    limits = limits._replace(min_leaf=limits.min_leaf * (1 - 1e-6))
    # scikit-learn knows neither sets of categories nor unsettled pairs, and holds codes as float32.
    subsets = any(covariate.kind == "category" for covariate in sample.covariates)
    if subsets or sample.layout.partial or sample.codes.max() >= 2**23:
        while batch := list(islice(weights, max(1, _BATCH_CELLS // sample.table.size))):
            yield from grow_by_level(sample, np.array(batch), limits, rng)
    else:
        yield from (_regression_tree(sample, row, limits, rng) for row in weights)


def _regression_tree(sample: Sample, weights: np.ndarray, limits: Limits, rng: np.random.Generator) -> Nodes:
    verdicts, share = sample.layout.verdicts(sample.table), limits.min_leaf / weights.sum()
    regressor = DecisionTreeRegressor(
        max_depth=limits.max_depth,
        min_samples_split=limits.min_rows if share <= 0.5 else len(weights) + 2,
        min_weight_fraction_leaf=min(share, 0.5),
        max_features=limits.max_features,
        random_state=int(rng.integers(2**31)),
    )
    tree = regressor.fit(np.where(np.isnan(sample.values), np.nan, sample.codes), verdicts, weights).tree_
    threshold = np.zeros(tree.node_count)
    for feature in np.unique(tree.feature[tree.feature >= 0]):
        threshold[tree.feature == feature] = sample.threshold(
            feature, tree.threshold[tree.feature == feature]
        )
    return Nodes(
        np.column_stack([tree.children_left, tree.children_right]),
        np.maximum(tree.feature, 0),
        threshold,
        tree.missing_go_to_left == 0,
        np.maximum(tree.impurity, 0) * tree.weighted_n_node_samples * verdicts.shape[1] / 2,
        np.zeros(0, np.int64),
        np.zeros(0, bool),
    )


def grow_by_level(
    sample: Sample, weights: np.ndarray, limits: Limits, rng: np.random.Generator
) -> list[Nodes]:
    """Several trees side by side, from (trees, rows) weights, so that each array operation serves many."""
    node, rows = np.nonzero(weights)
    weight, owner = weights[node, rows], np.arange(len(weights))
    levels: list[Nodes] = []
    owners, first = [], 0
    while size := len(owner):
        sums = sample.tally(node, rows, weight, size)
        impurity, judges = sample.layout.impurity(sums), sums[:, -1]
        is_open = (impurity > _PURE * judges) & (judges >= 2 * limits.min_leaf)
        is_open &= np.bincount(node, minlength=size) >= limits.min_rows
        going = is_open[node] & (len(levels) != limits.max_depth)
        level = _split_level(sample, rows[going], node[going], weight[going], impurity, limits, rng)
        going = level.is_split[node]
        rows, node, weight = rows[going], node[going], weight[going]
        node = level.children[node, level.sides(node, sample.values[rows, level.feature[node]])]
        children = np.where(level.children < 0, -1, level.children + first + size)
        levels.append(level._replace(children=children, category_keys=level.category_keys + first * STRIDE))
        owners.append(owner)
        owner, first = np.repeat(owner[level.is_split], 2), first + size
    joined, owner = Nodes(*map(np.concatenate, zip(*levels, strict=True))), np.concatenate(owners)
    return [_one_tree(joined, owner == tree) for tree in range(len(weights))]


def _one_tree(joined: Nodes, own: np.ndarray) -> Nodes:
    number = np.cumsum(own) - 1
    node, category = np.divmod(joined.category_keys, STRIDE)
    return Nodes(
        np.where(joined.children[own] < 0, -1, number[joined.children[own]]),
        joined.feature[own],
        joined.threshold[own],
        joined.default[own],
        joined.impurity[own],
        (number[node] * STRIDE + category)[own[node]],
        joined.category_sides[own[node]],
    )


def _split_level(
    sample: Sample,
    rows: np.ndarray,
    node: np.ndarray,
    weight: np.ndarray,
    impurity: np.ndarray,
    limits: Limits,
    rng: np.random.Generator,
) -> Nodes:
    """The best split of each node that has rows. Children are numbered within the next level."""
    size, features = len(impurity), len(sample.covariates)
    best, chosen = np.full(size, -np.inf), np.zeros(size, np.int64)
    threshold, default = np.zeros(size), np.zeros(size, bool)
    categories = [(np.zeros(0, np.int64), np.zeros(0, bool), -1)]
    turn = rng.random((features, size)).argsort(axis=0) if limits.max_features < features else None
    # A node whose draw of covariates allows no split gets the next draw.
    for draw in range(0, features, limits.max_features):
        unsplit = np.isinf(best)
        for feature, covariate in enumerate(sample.covariates):
            trying: np.ndarray | slice = slice(None)
            if turn is not None:
                trying = (unsplit & (draw <= turn[feature]) & (turn[feature] < draw + limits.max_features))[
                    node
                ]
            if not len(node[trying]):
                continue
            groups = grouped(sample, feature, rows[trying], node[trying], weight[trying])
            if not len(groups.node):
                continue
            values, nodes = sample.distinct[feature], groups.node[groups.starts]
            if covariate.kind == "category":
                found = category_splits(groups, sample.layout, limits.min_leaf)
                categories.append(
                    (groups.node * STRIDE + values[groups.code].astype(int), found.sides, feature)
                )
                cuts = found.between
            else:
                found = ordered_splits(groups, sample.layout, len(values), limits.min_leaf)
                cuts = sample.threshold(feature, found.between)
            heavier = np.add.reduceat(np.where(found.sides, 1, -1) * groups.sums[:, -1], groups.starts) > 0
            last = groups.starts + groups.sizes - 1
            missing_side = np.where(groups.code[last] == len(values), found.sides[last], heavier)
            better = found.score > best[nodes] * (1 + 1e-12)
            won = nodes[better]
            best[won], chosen[won] = found.score[better], feature
            threshold[won], default[won] = cuts[better], missing_side[better]
    is_split = np.isfinite(best)
    children = np.where(is_split[:, None], 2 * np.cumsum(is_split)[:, None] - [2, 1], -1)
    keys, sides = (np.concatenate([found[part] for found in categories]) for part in (0, 1))  # type: ignore
    used = np.flatnonzero(np.concatenate([chosen[k // STRIDE] == feature for k, _, feature in categories]))
    used = used[np.argsort(keys[used])]
    return Nodes(children, chosen, threshold, default, impurity, keys[used], sides[used])
