"""Growing several trees side by side, a level at a time, so that each array operation serves many nodes."""

from math import ceil
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.inference.trees.nodes import KEYS_PER_NODE, Nodes, Visits
from rankmix.inference.trees.pairs import weight_of
from rankmix.inference.trees.sample import Sample
from rankmix.inference.trees.splits import Groups, Members, Splits, category_splits, grouped, ordered_splits

# An impurity per judge up to this is only rounding, and the node is pure.
_PURE = 1e-9
# A later covariate must score higher by this share, so that rounding does not choose between equal splits.
_SCORE_TOLERANCE = 1e-12


class Limits(NamedTuple):
    """What holds a tree's growth back."""

    max_depth: int | None
    min_leaf: float  # the fewest judges in a leaf
    max_features: int  # how many covariates, drawn at random, each node tries
    min_rows: int = 2  # a node with fewer distinct rows is not split


def grow_by_level(
    sample: Sample, weights: Float[np.ndarray, "trees rows"], limits: Limits, rng: np.random.Generator
) -> list[Nodes]:
    """A tree for each vector of row weights. The first level holds all their roots."""
    root, rows = np.nonzero(weights)
    members = Members(root, rows, weights[root, rows])
    tree_of_node = np.arange(len(weights))
    levels: list[Nodes] = []
    trees_by_level = []
    while n_nodes := len(tree_of_node):
        sums = sample.tally(members.node, members.rows, members.weights, n_nodes)
        impurity = sample.layout.impurity(sums)
        may_split = _may_split(
            members, impurity, weight_of(sums), sample.layout.judges(sums), len(levels), limits
        )
        members = members.take(may_split[members.node])
        level = _split_level(sample, members, impurity, limits, rng)
        levels.append(level)
        trees_by_level.append(tree_of_node)

        members = members.take(level.is_split[members.node])
        below = level.step_down(Visits(members.rows, members.node), sample.values)
        members = members._replace(node=below.node)
        tree_of_node = np.repeat(tree_of_node[level.is_split], 2)
    joined = _joined(levels)
    tree_of_node = np.concatenate(trees_by_level)
    return [_one_tree(joined, tree_of_node == tree) for tree in range(len(weights))]


def _may_split(
    members: Members,
    impurity: Float[np.ndarray, " nodes"],
    weights: Float[np.ndarray, " nodes"],
    judges: Float[np.ndarray, " nodes"],
    depth: int,
    limits: Limits,
) -> Bool[np.ndarray, " nodes"]:
    impure = impurity > _PURE * weights
    fills_two_leaves = judges >= 2 * limits.min_leaf
    has_enough_rows = np.bincount(members.node, minlength=len(judges)) >= limits.min_rows
    return impure & fills_two_leaves & has_enough_rows & (depth != limits.max_depth)


class _CategorySides(NamedTuple):
    """Where the best splits on one covariate would send its categories."""

    feature: int
    keys: Int[np.ndarray, " keys"]
    sides: Bool[np.ndarray, " keys"]


class _BestSplits:
    """The best split so far of each node of a level."""

    def __init__(self, n_nodes: int) -> None:
        self.score = np.full(n_nodes, -np.inf)
        self.feature = np.zeros(n_nodes, np.int64)
        self.threshold = np.zeros(n_nodes)
        self.default = np.zeros(n_nodes, bool)
        self.categories: list[_CategorySides] = []

    def try_covariate(self, sample: Sample, feature: int, members: Members, min_leaf: float) -> None:
        """Split the members' nodes on this covariate, where that beats their best so far."""
        if not len(members.node):
            return
        groups = grouped(sample, feature, members)
        if not len(groups.node):
            return
        if sample.covariates[feature].kind == "category":
            splits = category_splits(groups, sample.layout, min_leaf)
            keys = groups.node * KEYS_PER_NODE + sample.distinct[feature][groups.code].astype(int)
            self.categories.append(_CategorySides(feature, keys, splits.sides))
        else:
            splits = ordered_splits(groups, sample, feature, min_leaf)
        nodes = groups.node[groups.starts]
        better = splits.score > self.score[nodes] * (1 + _SCORE_TOLERANCE)
        improved = nodes[better]
        self.score[improved] = splits.score[better]
        self.feature[improved] = feature
        self.threshold[improved] = splits.threshold[better]
        self.default[improved] = _default_sides(groups, splits, sample.missing_code(feature))[better]

    def as_level(self, impurity: Float[np.ndarray, " nodes"]) -> Nodes:
        """The nodes with these splits. Children are numbered within the next level."""
        is_split = np.isfinite(self.score)
        left_child = 2 * (np.cumsum(is_split) - 1)
        children = np.where(is_split[:, None], left_child[:, None] + [0, 1], -1)
        keys, sides = self._chosen_categories()
        return Nodes(children, self.feature, self.threshold, self.default, impurity, keys, sides)

    def _chosen_categories(self) -> tuple[Int[np.ndarray, " keys"], Bool[np.ndarray, " keys"]]:
        """The sorted keys, and their sides, of the covariate that each node chose."""
        key_parts = [np.zeros(0, np.int64)]
        side_parts = [np.zeros(0, bool)]
        for tried in self.categories:
            chosen = self.feature[tried.keys // KEYS_PER_NODE] == tried.feature
            key_parts.append(tried.keys[chosen])
            side_parts.append(tried.sides[chosen])
        keys = np.concatenate(key_parts)
        order = np.argsort(keys)
        return keys[order], np.concatenate(side_parts)[order]


def _split_level(
    sample: Sample,
    members: Members,
    impurity: Float[np.ndarray, " nodes"],
    limits: Limits,
    rng: np.random.Generator,
) -> Nodes:
    """The best split of each node that has members."""
    n_nodes = len(impurity)
    n_features = len(sample.covariates)
    best = _BestSplits(n_nodes)
    if limits.max_features >= n_features:
        for feature in range(n_features):
            best.try_covariate(sample, feature, members, limits.min_leaf)
        return best.as_level(impurity)
    # Each node shuffles the covariates into draws. If one draw allows no split, it gets the next.
    draw_of_feature = rng.random((n_features, n_nodes)).argsort(axis=0) // limits.max_features
    for draw in range(ceil(n_features / limits.max_features)):
        unsplit = np.isinf(best.score)
        for feature in range(n_features):
            trying = unsplit & (draw_of_feature[feature] == draw)
            best.try_covariate(sample, feature, members.take(trying[members.node]), limits.min_leaf)
    return best.as_level(impurity)


def _default_sides(groups: Groups, splits: Splits, missing_code: int) -> Bool[np.ndarray, " nodes"]:
    """The side of each node's missing values, or its heavier side if it has none."""
    signed_weights = np.where(splits.sides, 1, -1) * weight_of(groups.sums)
    right_is_heavier = np.add.reduceat(signed_weights, groups.starts) > 0
    lasts = groups.lasts
    return np.where(groups.code[lasts] == missing_code, splits.sides[lasts], right_is_heavier)


def _joined(levels: list[Nodes]) -> Nodes:
    """All the levels as one list of nodes, numbered throughout."""
    renumbered = []
    first_node = 0
    for level in levels:
        first_child = first_node + level.n_nodes
        children = np.where(level.children < 0, -1, level.children + first_child)
        keys = level.category_keys + first_node * KEYS_PER_NODE
        renumbered.append(level._replace(children=children, category_keys=keys))
        first_node = first_child
    return Nodes(*(np.concatenate(field) for field in zip(*renumbered, strict=True)))


def _one_tree(joined: Nodes, own: Bool[np.ndarray, " nodes"]) -> Nodes:
    """The flagged nodes, numbered from 0."""
    new_number = np.cumsum(own) - 1
    key_node, category = np.divmod(joined.category_keys, KEYS_PER_NODE)
    own_keys = own[key_node]
    children = joined.children[own]
    return Nodes(
        children=np.where(children < 0, -1, new_number[children]),
        feature=joined.feature[own],
        threshold=joined.threshold[own],
        default=joined.default[own],
        impurity=joined.impurity[own],
        category_keys=(new_number[key_node] * KEYS_PER_NODE + category)[own_keys],
        category_sides=joined.category_sides[own_keys],
    )
