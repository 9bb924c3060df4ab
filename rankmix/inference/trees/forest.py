"""A random forest of prediction trees for rankings.

Tree b is grown as in `tree.py`, unpruned, on a bootstrap sample that gives row i the weight w_bi. For new
covariates x, with L_b(x) the rows in the leaf of tree b that x reaches, the forest predicts

    argmin_S sum_i a_i(x) d(R_i, S),    a_i(x) = sum_b [i in L_b(x)] w_bi / sum_{j in L_b(x)} w_bj,

where d is the Kemeny distance.
"""

from collections.abc import Iterator
from itertools import tee
from math import ceil, sqrt
from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.errors import check_whole
from rankmix.inference.progress import progress
from rankmix.inference.trees.estimator import RankEstimator
from rankmix.inference.trees.growth import grow
from rankmix.inference.trees.medians import medians
from rankmix.inference.trees.nodes import Nodes
from rankmix.inference.trees.sample import Sample

# Bounds the memory of the rows that are predicted together.
_CHUNK_CELLS = 2_000_000
# A pair that no neighbour settles follows the rows at large. This weight is too small to do more.
_ALL_ROWS_WEIGHT = 1e-7


class RankForest(RankEstimator):
    """Many unpruned trees on resampled judges. It predicts better than `RankTree`, and gives no rules.

    A prediction is the Kemeny median of the judges who share a leaf with the row, where every tree has
    the same weight. A scikit-learn estimator, which takes the same data as `RankTree`.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : "sqrt", int, float or None
        How many covariates each node draws: the root of their number, a count, a share, or all.
    max_depth, min_samples_leaf, ties, partial, random_state
        As for `RankTree`. Noisy survey answers call for a larger ``min_samples_leaf``.

    Attributes
    ----------
    feature_importances_ : (covariates,)
        Each covariate's share of the impurity that the splits remove.
    items_ : tuple of str
    """

    def __init__(
        self,
        *,
        n_estimators: int = 100,
        max_features: str | float | None = "sqrt",
        max_depth: int | None = None,
        min_samples_leaf: int = 1,
        ties: bool = True,
        partial: str | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.ties = ties
        self.partial = partial
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RankForest":
        """Grow the trees. The arguments are those of `RankTree.fit`."""
        n_trees = check_whole("n_estimators", self.n_estimators)
        sample, limits, seed = self._prepare(X, y, sample_weight)
        limits = limits._replace(max_features=_covariates_per_node(self.max_features, self.n_features_in_))
        self._layout = sample.layout
        self._table = sample.pair_table.astype(np.int8)
        self._trees: list[Nodes] = []
        # The leaves' judges take less room than their sums over all pairs would.
        self._members: list[sparse.csr_array] = []
        weights_for_growth, weights_for_leaves = tee(_bootstrap_weights(sample, n_trees, seed))
        trees = grow(sample, weights_for_growth, limits, seed + 1)
        with progress("growing", n_trees, "tree") as bar:
            for nodes, weights in zip(trees, weights_for_leaves, strict=True):
                self._trees.append(nodes)
                self._members.append(_leaf_members(nodes, sample, weights))
                bar.update()
        self.feature_importances_ = self._importances(self._trees)
        return self

    def predict(self, X: Any) -> Int[np.ndarray, "rows items"]:
        """The (rows, items) rank vectors, with the items in the order of ``items_``."""
        values = self._encode(X)
        table = self._table.astype(float)
        leaning = table.mean(axis=0) * _ALL_ROWS_WEIGHT / self._layout.pairs
        chunk_size = max(1, _CHUNK_CELLS // table.shape[1])
        ranks = []
        for chunk in np.split(values, range(chunk_size, len(values), chunk_size)):
            sums = np.tile(leaning, (len(chunk), 1))
            for nodes, members in zip(self._trees, self._members, strict=True):
                leaves, leaf_of_row = np.unique(nodes.leaves(chunk), return_inverse=True)
                sums += (members[leaves] @ table)[leaf_of_row]
            ranks.append(medians(self._layout, sums, self.ties).ranks)
        return np.vstack(ranks)


def _bootstrap_weights(sample: Sample, n_trees: int, seed: int) -> Iterator[Float[np.ndarray, " rows"]]:
    """For each tree, the rows' weights when whole judges are drawn with replacement."""
    rng = np.random.default_rng(seed)
    n_judges = sample.counts.sum()
    for _ in range(n_trees):
        yield sample.weights_of(rng.multinomial(n_judges, sample.counts / n_judges))


def _leaf_members(nodes: Nodes, sample: Sample, weights: Float[np.ndarray, " rows"]) -> sparse.csr_array:
    """The (nodes, rows) matrix of each row's share in the weight of its leaf."""
    rows = np.flatnonzero(weights)
    leaves = nodes.leaves(sample.values[rows])
    leaf_weights = np.bincount(leaves, weights[rows])
    shares = weights[rows] / leaf_weights[leaves]
    return sparse.csr_array((shares, (leaves, rows)), (nodes.n_nodes, len(weights)))


def _covariates_per_node(max_features: Any, n_features: int) -> int:
    """The setting as a count."""
    if max_features is None:
        return n_features
    if max_features == "sqrt":
        return round(sqrt(n_features))
    if isinstance(max_features, Integral):
        if not isinstance(max_features, bool) and 1 <= int(max_features) <= n_features:
            return int(max_features)
    elif isinstance(max_features, Real) and 0 < float(max_features) <= 1:
        return ceil(float(max_features) * n_features)
    raise ValueError(
        f'max_features must be "sqrt", None, a share up to 1.0 or a count up to {n_features}, '
        f"not {max_features!r}"
    )
