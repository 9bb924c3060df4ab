"""Growing trees: by scikit-learn where its regression tree is the same tree, and else level by level.

The impurity is half the sum of squares of the verdicts (see `pairs.py`), which a regression tree minimises.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from jaxtyping import Float
from sklearn.tree import DecisionTreeRegressor

from rankmix.inference.trees.levels import Limits, grow_by_level
from rankmix.inference.trees.nodes import Nodes
from rankmix.inference.trees.sample import Sample

# Trees grow side by side until their copies of the table would hold this many cells.
_BATCH_CELLS = 300_000
# A leaf may be lighter than its limit by this share, so that rounding in its weight does not forbid it.
_LEAF_TOLERANCE = 1e-6
# scikit-learn holds codes as float32, which from here on has no number between two whole ones.
_FLOAT32_CODES = 2**23


def grow(
    sample: Sample, weights: Iterable[Float[np.ndarray, " rows"]], limits: Limits, seed: int
) -> Iterator[Nodes]:
    """A tree for each vector of row weights."""
    rng = np.random.default_rng(seed)
    limits = limits._replace(min_leaf=limits.min_leaf * (1 - _LEAF_TOLERANCE))
    if _suits_scikit_learn(sample):
        for row_weights in weights:
            yield _regression_tree(sample, row_weights, limits, rng)
    else:
        batch_size = max(1, _BATCH_CELLS // sample.table.size)
        remaining = iter(weights)
        while batch := list(islice(remaining, batch_size)):
            yield from grow_by_level(sample, np.array(batch), limits, rng)


def _suits_scikit_learn(sample: Sample) -> bool:
    """It knows neither sets of categories, nor unsettled pairs, nor sizes apart from weights."""
    if sample.table.shape[1] > sample.layout.n_columns:
        return False
    has_categories = any(covariate.kind == "category" for covariate in sample.covariates)
    return not has_categories and not sample.layout.partial and sample.codes.max() < _FLOAT32_CODES


def _regression_tree(
    sample: Sample, weights: Float[np.ndarray, " rows"], limits: Limits, rng: np.random.Generator
) -> Nodes:
    """scikit-learn's regression of the verdicts on the codes, in the covariates' own units."""
    leaf_share = limits.min_leaf / weights.sum()
    # scikit-learn refuses a share above a half. No split is possible then, so demand more rows than exist.
    min_rows = limits.min_rows if leaf_share <= 0.5 else len(weights) + 2
    regressor = DecisionTreeRegressor(
        max_depth=limits.max_depth,
        min_samples_split=min_rows,
        min_weight_fraction_leaf=min(leaf_share, 0.5),
        max_features=limits.max_features,
        random_state=int(rng.integers(2**31)),
    )
    codes = np.where(np.isnan(sample.values), np.nan, sample.codes)
    verdicts = sample.layout.verdicts(sample.table)
    tree = regressor.fit(codes, verdicts, weights).tree_

    threshold = np.zeros(tree.node_count)
    for feature in np.unique(tree.feature[tree.feature >= 0]):
        on_feature = tree.feature == feature
        threshold[on_feature] = sample.threshold(feature, tree.threshold[on_feature])
    # scikit-learn's impurity is a mean over the judges and the verdicts.
    sum_of_squares = np.maximum(tree.impurity, 0) * tree.weighted_n_node_samples * verdicts.shape[1]
    return Nodes(
        children=np.column_stack([tree.children_left, tree.children_right]),
        feature=np.maximum(tree.feature, 0),
        threshold=threshold,
        default=tree.missing_go_to_left == 0,
        impurity=sum_of_squares / 2,
        category_keys=np.zeros(0, np.int64),
        category_sides=np.zeros(0, bool),
    )
