"""The best split on one covariate, for all the nodes of a level at once."""

from typing import NamedTuple

import numpy as np

from rankmix.inference.trees.pairs import PairColumns
from rankmix.inference.trees.sample import Sample
from rankmix.kernels.medians.subsets import set_members

# Up to this many categories in a node, every division of them is tried.
EXACT_CATEGORIES = 10
_CHUNK_CELLS = 1_000_000


class Groups(NamedTuple):
    """The rows of each node that share a value, sorted by node and then by value."""

    node: np.ndarray
    code: np.ndarray
    sums: np.ndarray
    starts: np.ndarray  # each node's first group
    sizes: np.ndarray  # each node's number of groups

    def spread(self, per_node: np.ndarray) -> np.ndarray:
        return np.repeat(per_node, self.sizes, axis=0)


class Splits(NamedTuple):
    """One split for each node of some `Groups`."""

    score: np.ndarray  # the children's agreement; -inf where no split is allowed
    sides: np.ndarray  # (groups,)
    between: np.ndarray  # for ordered values, the mean of the two codes that the split parts


def grouped(sample: Sample, feature: int, rows: np.ndarray, node: np.ndarray, weights: np.ndarray) -> Groups:
    """Sum the rows by node and value. Nodes with a single value are left out."""
    bins = len(sample.distinct[feature]) + 1
    keys = node * bins + sample.codes[:, feature][rows]
    if keys.max() < 8 * len(keys):  # counting is then faster than sorting
        present = np.bincount(keys) > 0
        found, group = np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
    else:
        found, group = np.unique(keys, return_inverse=True)
    sums, (owner, code) = sample.tally(group, rows, weights, len(found)), np.divmod(found, bins)
    sizes = np.diff(np.flatnonzero(np.diff(owner, prepend=-1)), append=len(owner))
    kept, sizes = np.repeat(sizes > 1, sizes), sizes[sizes > 1]
    return Groups(owner[kept], code[kept], sums.compress(kept, axis=0), np.cumsum(sizes) - sizes, sizes)


def _score(layout: PairColumns, left: np.ndarray, total: np.ndarray, min_leaf: float) -> np.ndarray:
    right = total - left
    allowed = np.minimum(left[..., -1], right[..., -1]) >= min_leaf
    return np.where(allowed, layout.agreement(left) + layout.agreement(right), -np.inf)


def _running_sums(groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """Within each group's node, the sums up to that group and the sums of all."""
    running = np.cumsum(groups.sums, axis=0)
    running -= groups.spread(running[groups.starts] - groups.sums[groups.starts])
    return running, groups.spread(running[groups.starts + groups.sizes - 1])


def ordered_splits(groups: Groups, layout: PairColumns, missing_code: int, min_leaf: float) -> Splits:
    """Cut the values in two. Missing ones may join either side, or stand alone."""
    left, total = _running_sums(groups)
    scores, last = _score(layout, left, total, min_leaf), groups.starts + groups.sizes - 1
    missing, joins_left = groups.code == missing_code, np.zeros(len(scores), bool)
    if missing.any():
        left += groups.spread(groups.sums[last] * missing[last, None])
        other = _score(layout, left, total, min_leaf)
        scores, joins_left = np.maximum(scores, other), other > scores
    scores[last] = -np.inf
    best, index = np.maximum.reduceat(scores, groups.starts), np.arange(len(scores))
    cut = np.minimum.reduceat(np.where(scores == groups.spread(best), index, len(index)), groups.starts)
    sides = np.where(missing, ~groups.spread(joins_left[cut]), index > groups.spread(cut))
    return Splits(
        best, sides, np.where(missing[cut + 1], np.inf, groups.code[cut] / 2 + groups.code[cut + 1] / 2)
    )


def category_splits(groups: Groups, layout: PairColumns, min_leaf: float) -> Splits:
    """Divide the categories in two."""
    score, sides = np.zeros(len(groups.starts)), np.zeros(len(groups.code), bool)
    for size in np.unique(groups.sizes):
        nodes = np.flatnonzero(groups.sizes == size)
        options = 2 ** (size - 1) if size <= EXACT_CATEGORIES else size
        step = max(1, _CHUNK_CELLS // (options * groups.sums.shape[1]))
        for chunk in np.split(nodes, range(step, len(nodes), step)):
            members = groups.starts[chunk] + np.arange(size)[:, None]
            divide = _every_division if size <= EXACT_CATEGORIES else _division_along_axis
            score[chunk], sides[members] = divide(groups.sums[members], layout, min_leaf)
    return Splits(score, sides, np.full(len(score), np.nan))


def _every_division(sums: np.ndarray, layout: PairColumns, min_leaf: float) -> tuple[np.ndarray, np.ndarray]:
    """The best scores and (categories, nodes) sides, from (categories, nodes, columns) sums."""
    subsets = set_members(len(sums))[1 : 2 ** (len(sums) - 1)]
    scores = _score(layout, np.tensordot(subsets, sums, 1), sums.sum(axis=0), min_leaf)
    return scores.max(axis=0), subsets[scores.argmax(axis=0)].T == 0


def _division_along_axis(
    sums: np.ndarray, layout: PairColumns, min_leaf: float
) -> tuple[np.ndarray, np.ndarray]:
    """Like `_every_division`, among the cuts of the categories' first principal axis."""
    total = sums.sum(axis=0)
    gaps = (layout.means(sums) - layout.means(total)) * layout.per_verdict(layout.settled(sums) > 0)
    axis = np.linalg.svd((gaps * np.sqrt(sums[..., -1:])).swapaxes(0, 1), full_matrices=False)[2][:, 0]
    order = np.argsort((gaps * axis).sum(axis=-1), axis=0)
    scores = _score(
        layout, np.take_along_axis(sums, order[..., None], 0).cumsum(axis=0)[:-1], total, min_leaf
    )
    return scores.max(axis=0), np.argsort(order, axis=0) > scores.argmax(axis=0)
