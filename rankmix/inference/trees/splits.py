"""The best split on one covariate, for all the nodes of a level at once.

A split scores agreement(left) + agreement(right), so the highest score leaves the least impurity.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from rankmix.inference.trees.pairs import PairColumns, weight_of
from rankmix.inference.trees.sample import Sample
from rankmix.kernels.medians.subsets import set_members

# Up to this many categories in a node, every division of them is tried.
EXACT_CATEGORIES = 10
# Bounds the memory of the divisions that are scored together.
_CHUNK_CELLS = 1_000_000
# Below this many possible keys per row, counting the keys is faster than sorting them.
_COUNTED_KEYS_PER_ROW = 8


class Members(NamedTuple):
    """The rows in the nodes of a level. A row is in one node of each tree that gives it weight."""

    node: Int[np.ndarray, " members"]
    rows: Int[np.ndarray, " members"]
    weights: Float[np.ndarray, " members"]

    def take(self, chosen: Bool[np.ndarray, " members"]) -> "Members":
        return Members(self.node[chosen], self.rows[chosen], self.weights[chosen])


class Groups(NamedTuple):
    """The rows of each node that share a value, sorted by node and then by value."""

    node: Int[np.ndarray, " groups"]
    code: Int[np.ndarray, " groups"]
    sums: Float[np.ndarray, "groups columns"]
    starts: Int[np.ndarray, " nodes"]  # each node's first group
    sizes: Int[np.ndarray, " nodes"]  # each node's number of groups

    @property
    def lasts(self) -> Int[np.ndarray, " nodes"]:
        """Each node's last group, which holds its missing values if it has any."""
        return self.starts + self.sizes - 1

    def spread(self, per_node: Shaped[np.ndarray, "nodes ..."]) -> Shaped[np.ndarray, "groups ..."]:
        """Repeat each node's value for its groups."""
        return np.repeat(per_node, self.sizes, axis=0)


class Splits(NamedTuple):
    """One split for each node of some `Groups`."""

    score: Float[np.ndarray, " nodes"]  # -inf where no split is allowed
    sides: Bool[np.ndarray, " groups"]  # True for right
    threshold: Float[np.ndarray, " nodes"]  # NaN for categories, and inf where missing values stand alone


def grouped(sample: Sample, feature: int, members: Members) -> Groups:
    """Sum the rows by node and value. Nodes with a single value are left out."""
    n_codes = sample.missing_code(feature) + 1
    keys, group = _distinct_keys(members.node * n_codes + sample.codes[:, feature][members.rows])
    sums = sample.tally(group, members.rows, members.weights, len(keys))
    node, code = np.divmod(keys, n_codes)
    starts = np.flatnonzero(np.diff(node, prepend=-1))
    sizes = np.diff(starts, append=len(node))
    kept = np.repeat(sizes > 1, sizes)
    sizes = sizes[sizes > 1]
    return Groups(node[kept], code[kept], sums.compress(kept, axis=0), np.cumsum(sizes) - sizes, sizes)


def _distinct_keys(
    keys: Int[np.ndarray, " members"],
) -> tuple[Int[np.ndarray, " groups"], Int[np.ndarray, " members"]]:
    """The sorted distinct keys, and each key's place among them."""
    if keys.max() < _COUNTED_KEYS_PER_ROW * len(keys):
        present = np.bincount(keys) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
    return np.unique(keys, return_inverse=True)


def _score(
    layout: PairColumns,
    left: Float[np.ndarray, "*splits columns"],
    total: Float[np.ndarray, "*#splits columns"],
    min_leaf: float,
) -> Float[np.ndarray, "*splits"]:
    """The agreement within the two sides, or -inf where one of them has too few judges."""
    right = total - left
    allowed = np.minimum(layout.judges(left), layout.judges(right)) >= min_leaf
    return np.where(allowed, layout.agreement(left) + layout.agreement(right), -np.inf)


def ordered_splits(groups: Groups, sample: Sample, feature: int, min_leaf: float) -> Splits:
    """Cut the values in two. Missing ones may join either side, or stand alone."""
    # Each group stands for the cut just after it, which leaves the missing values on the right.
    left = _running_sums(groups)
    lasts = groups.lasts
    total = groups.spread(left[lasts])
    scores = _score(sample.layout, left, total, min_leaf)

    missing = groups.code == sample.missing_code(feature)
    missing_go_left = np.zeros(len(scores), bool)
    if missing.any():
        left += groups.spread(groups.sums[lasts] * missing[lasts, None])
        scores_if_left = _score(sample.layout, left, total, min_leaf)
        missing_go_left = scores_if_left > scores
        scores = np.maximum(scores, scores_if_left)
    scores[lasts] = -np.inf

    best = np.maximum.reduceat(scores, groups.starts)
    index = np.arange(len(scores))
    index_if_best = np.where(scores == groups.spread(best), index, len(index))
    cut = np.minimum.reduceat(index_if_best, groups.starts)
    sides = np.where(missing, ~groups.spread(missing_go_left[cut]), index > groups.spread(cut))
    middle_code = np.where(missing[cut + 1], np.inf, groups.code[cut] / 2 + groups.code[cut + 1] / 2)
    return Splits(best, sides, sample.threshold(feature, middle_code))


def _running_sums(groups: Groups) -> Float[np.ndarray, "groups columns"]:
    """Within each node, the sums up to and including each group."""
    running = np.cumsum(groups.sums, axis=0)
    running -= groups.spread(running[groups.starts] - groups.sums[groups.starts])
    return running


def category_splits(groups: Groups, layout: PairColumns, min_leaf: float) -> Splits:
    """Divide the categories in two. Nodes with equally many categories are scored together."""
    score = np.zeros(len(groups.starts))
    sides = np.zeros(len(groups.code), bool)
    for n_categories in np.unique(groups.sizes):
        if n_categories <= EXACT_CATEGORIES:
            divide = _every_division
            n_divisions = 2 ** (n_categories - 1)
        else:
            divide = _division_along_axis
            n_divisions = n_categories
        nodes = np.flatnonzero(groups.sizes == n_categories)
        chunk_size = max(1, _CHUNK_CELLS // (n_divisions * groups.sums.shape[1]))
        for start in range(0, len(nodes), chunk_size):
            chunk = nodes[start : start + chunk_size]
            their_groups = groups.starts[chunk] + np.arange(n_categories)[:, None]
            score[chunk], sides[their_groups] = divide(groups.sums[their_groups], layout, min_leaf)
    return Splits(score, sides, threshold=np.full(len(score), np.nan))


def _every_division(
    sums: Float[np.ndarray, "categories nodes columns"], layout: PairColumns, min_leaf: float
) -> tuple[Float[np.ndarray, " nodes"], Bool[np.ndarray, "categories nodes"]]:
    """The best score of each node, and the sides that reach it."""
    n_categories = len(sums)
    # The last category always goes right, so that no division is tried twice.
    left_sets = set_members(n_categories)[1 : 2 ** (n_categories - 1)]
    scores = _score(layout, np.tensordot(left_sets, sums, 1), sums.sum(axis=0), min_leaf)
    return scores.max(axis=0), left_sets[scores.argmax(axis=0)].T == 0


def _division_along_axis(
    sums: Float[np.ndarray, "categories nodes columns"], layout: PairColumns, min_leaf: float
) -> tuple[Float[np.ndarray, " nodes"], Bool[np.ndarray, "categories nodes"]]:
    """Like `_every_division`, among the cuts of the categories' first principal axis."""
    total = sums.sum(axis=0)
    deviations = (layout.means(sums) - layout.means(total)) * layout.per_verdict(layout.settled(sums) > 0)
    root_weights = np.sqrt(weight_of(sums))[..., None]
    first_axis = np.linalg.svd((deviations * root_weights).swapaxes(0, 1), full_matrices=False).Vh[:, 0]
    order = np.argsort((deviations * first_axis).sum(axis=-1), axis=0)
    left = np.take_along_axis(sums, order[..., None], 0).cumsum(axis=0)[:-1]
    scores = _score(layout, left, total, min_leaf)
    place_on_axis = np.argsort(order, axis=0)
    return scores.max(axis=0), place_on_axis > scores.argmax(axis=0)
