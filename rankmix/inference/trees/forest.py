"""A random forest of prediction trees for rankings."""

from collections.abc import Iterator
from itertools import tee
from math import ceil, sqrt
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from rankmix.data.errors import check_whole
from rankmix.inference.progress import progress
from rankmix.inference.trees.estimator import RankEstimator
from rankmix.inference.trees.growth import grow
from rankmix.inference.trees.sample import Sample

_CHUNK_CELLS = 2_000_000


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
        random_state: Any = 0,
    ) -> None:
        self.n_estimators, self.max_features = n_estimators, max_features
        self.max_depth, self.min_samples_leaf = max_depth, min_samples_leaf
        self.ties, self.partial, self.random_state = ties, partial, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RankForest":
        """Grow the trees. The arguments are those of `RankTree.fit`."""
        count = check_whole("n_estimators", self.n_estimators)
        sample, limits, seed = self._prepare(X, y, sample_weight)
        limits = limits._replace(max_features=_drawn(self.max_features, self.n_features_in_))
        for_growth, for_leaves = tee(_resamples(sample, count, seed))
        self._layout, self._table = sample.layout, sample.table.astype(np.int8)
        self._trees, self._members = [], []
        with progress("growing", count, "tree") as bar:
            for nodes, weights in zip(grow(sample, for_growth, limits, seed + 1), for_leaves, strict=True):
                rows = np.flatnonzero(weights)
                leaves = nodes.leaves(sample.values[rows])
                shares = weights[rows] / np.bincount(leaves, weights[rows])[leaves]
                # The leaves' judges take less room than their sums over all pairs would.
                self._members.append(
                    sparse.csr_array((shares, (leaves, rows)), (len(nodes.children), len(weights)))
                )
                self._trees.append(nodes)
                bar.update()
        self.feature_importances_ = self._importances(self._trees)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The (rows, items) rank vectors, with the items in the order of ``items_``."""
        values = self._values(X)
        table = 1.0 * self._table
        # A pair that no neighbour settles follows the rows at large.
        leaning = table.mean(axis=0) * 1e-7 / self._layout.pairs
        step, ranks = max(1, _CHUNK_CELLS // table.shape[1]), []
        for chunk in np.split(values, range(step, len(values), step)):
            sums = np.tile(leaning, (len(chunk), 1))
            for nodes, members in zip(self._trees, self._members, strict=True):
                leaves, inverse = np.unique(nodes.leaves(chunk), return_inverse=True)
                sums += (members[leaves] @ table)[inverse]
            ranks.append(self._layout.medians(sums, self.ties)[0])
        return np.vstack(ranks)


def _resamples(sample: Sample, count: int, seed: int) -> Iterator[np.ndarray]:
    rng, judges = np.random.default_rng(seed), sample.judges.sum()
    for _ in range(count):
        yield rng.multinomial(judges, sample.judges / judges) * sample.worth


def _drawn(setting: Any, features: int) -> int:
    if setting is None or setting == "sqrt":
        return features if setting is None else round(sqrt(features))
    if isinstance(setting, Integral):
        if not isinstance(setting, bool) and 1 <= int(setting) <= features:
            return int(setting)
    elif isinstance(setting, Real) and 0 < float(setting) <= 1:
        return ceil(float(setting) * features)
    raise ValueError(
        f'max_features must be "sqrt", None, a share up to 1.0 or a count up to {features}, not {setting!r}'
    )
