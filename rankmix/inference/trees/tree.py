"""Heiser and D'Ambrosio's prediction tree for rankings.

With d the Kemeny distance, a node t that holds the rankings R_i of n_t judges, out of n in all, has

    impurity    Q(t) = sum_{i < j in t} d(R_i, R_j) / n_t                      pairs.py
    split       the one that minimises Q(left) + Q(right)                      splits.py, growth.py
    prediction  the median, argmin_S sum_{i in t} d(R_i, S)                    medians.py

The grown tree is pruned to the subtree T that minimises

    sum_{leaves t of T} Q(t) / n + alpha * (number of leaves of T)             pruning.py

and the price alpha is given, or chosen by cross-validation (validation.py).

Source: Heiser and D'Ambrosio (2013), "Clustering and Prediction of Rankings", section 5. They scale a node's
sum of distances by its pairs of judges. Dividing by n_t makes it a sum of squares, which adds up over leaves.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Int
from sklearn.utils.validation import check_is_fitted

from rankmix.data.display import Text, block_html, plain
from rankmix.data.errors import check_flag, check_whole
from rankmix.data.text import counted
from rankmix.inference.trees.estimator import RankEstimator
from rankmix.inference.trees.growth import grow
from rankmix.inference.trees.node_table import describe_nodes
from rankmix.inference.trees.pruning import collapse_prices, pruning_path
from rankmix.inference.trees.splits import EXACT_CATEGORIES
from rankmix.inference.trees.validation import Validation, choose_subtree

# A notebook's table stops after this many nodes, so that a whole tree does not fill the page.
_SHOWN_NODES = 50


class RankTree(RankEstimator):
    """A decision tree that predicts a judge's ranking from covariates. A scikit-learn estimator.

    Each split makes the Kemeny distances within the two new groups as small as it can, and each leaf
    predicts the median ranking of its judges. Covariates may be numbers, dates or categories, with gaps.

    Parameters
    ----------
    ccp_alpha : "cv" or float
        The price of a leaf, in impurity per judge. ``"cv"`` chooses it by cross-validation, and 0 keeps
        the whole tree.
    cv : int
        The number of folds.
    one_se : bool
        Whether cross-validation takes the smallest tree within one standard error of the best, which is
        easier to read and predicts a little worse.
    max_depth : int, optional
        The most splits between the root and a leaf.
    min_samples_leaf : int
        The fewest judges in a leaf, whatever their survey weights. A judge with several rows counts once.
    ties : bool
        Whether a median may tie items. It does so only where the data have ties.
    partial : {"top", "subset"}, optional
        What an unranked item means, where ``y`` is an array or DataFrame; see `Rankings`.
    random_state : int or None
        The seed of the folds, and of the choice between equally good splits.

    Attributes
    ----------
    nodes_ : DataFrame
        A row per node, depth first: ``parent`` (-1 at the root), ``depth``, ``leaf``, the ``condition``
        that leads to it, ``judges``, ``impurity`` per judge, its median as an ``ordering``, whether that
        is ``proven``, its judges' mean ``tau_x`` with it, and ``leaf_tau_x`` with their own leaves' medians.
    centers_ : (nodes, items)
        The medians as rank vectors.
    pruning_path_ : DataFrame
        A row per subtree, from the root up: ``alpha``, ``leaves``, ``impurity``, ``chosen`` and, after
        cross-validation, ``cv_impurity``, ``cv_tau_x``, and the ``cv_loss`` that chooses, with its ``cv_se``.
    ccp_alpha_ : float
        The price that gives this tree.
    feature_importances_ : (covariates,)
        Each covariate's share of the impurity that the splits remove. All 0 for a tree without splits.
    items_ : tuple of str

    Examples
    --------
    >>> import pandas as pd
    >>> ages = pd.DataFrame({"age": range(20, 60)})
    >>> tree = RankTree().fit(ages, [[2, 3, 1]] * 20 + [[1, 2, 3]] * 20)
    >>> tree.predict(pd.DataFrame({"age": [25]}))
    array([[2, 3, 1]])
    """

    def __init__(
        self,
        *,
        ccp_alpha: float | str = "cv",
        cv: int = 10,
        one_se: bool = False,
        max_depth: int | None = None,
        min_samples_leaf: int = 1,
        ties: bool = True,
        partial: str | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.ccp_alpha = ccp_alpha
        self.cv = cv
        self.one_se = one_se
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.ties = ties
        self.partial = partial
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RankTree":
        """Grow the tree and prune it.

        Parameters
        ----------
        X : DataFrame or array, (rows, covariates)
        y : Rankings, DataFrame or array, (rows, items)
        sample_weight : (rows,), optional
            Whole numbers count as repeated rows. Other weights are scaled to a mean of 1. For survey
            weights, and for judges with several rows, give ``y`` its own ``sample_weight`` and ``judges``.
        """
        alpha = _given_price(self.ccp_alpha)
        folds = check_whole("cv", self.cv, 2)
        if check_flag("one_se", self.one_se) and alpha is not None:
            raise ValueError('one_se applies only where ccp_alpha is "cv"')
        sample, limits, seed = self._prepare(X, y, sample_weight)

        (whole,) = grow(sample, [sample.weights], limits, seed)
        judges = sample.weights.sum()
        prices = collapse_prices(whole, judges)
        path = pruning_path(whole, prices, judges)
        if alpha is None:
            validation = Validation(folds, self.one_se, self.ties)
            path, chosen = choose_subtree(sample, whole, path, limits, validation, seed)
            alpha = float(path["alpha"][chosen])
        else:
            chosen = int(np.argmax(path["alpha"] <= alpha))

        self._nodes = whole.cut(prices > alpha)
        self.pruning_path_ = path.assign(chosen=path.index == chosen)
        self.ccp_alpha_ = alpha
        self.centers_, self.nodes_ = describe_nodes(self._nodes, sample, self.items_, self.ties)
        self.feature_importances_ = self._importances([self._nodes])
        return self

    def predict(self, X: Any) -> Int[np.ndarray, "rows items"]:
        """The (rows, items) rank vectors, with the items in the order of ``items_``."""
        leaves = self.apply(X)
        return self.centers_[leaves]

    def apply(self, X: Any) -> Int[np.ndarray, " rows"]:
        """Each row's leaf, as an index into ``nodes_``."""
        values = self._encode(X)
        return self._nodes.leaves(values)

    def rules(self) -> str:
        """The tree as indented conditions, with each leaf's median ranking."""
        check_is_fitted(self)
        lines = []
        for node in self.nodes_.itertuples():
            indent = "  " * node.depth
            judges = counted(node.judges, "judge")
            if node.leaf:
                lines.append(f"{indent}{node.condition}: {node.ordering} ({judges}, tau_x {node.tau_x:.3f})")
            else:
                lines.append(f"{indent}{node.condition} ({judges})")
        return Text("\n".join(lines))

    def summary(self) -> str:
        """The fit, the rules and the covariates that matter."""
        check_is_fitted(self)
        return Text("\n\n".join([self._headline(), self.rules(), *self._remarks()]))

    def to_dict(self) -> dict[str, Any]:
        """The fitted tree in plain Python types, ready for JSON."""
        check_is_fitted(self)
        return plain(
            {
                "items": self.items_,
                "ccp_alpha": self.ccp_alpha_,
                "nodes": self.nodes_.reset_index().assign(ranks=self.centers_.tolist()),
                "feature_importances": self._named_importances(),
                "pruning_path": self.pruning_path_,
            }
        )

    @property
    def _repr_html_(self) -> Callable[[], str]:
        return self._nodes_html if self.__sklearn_is_fitted__() else super()._repr_html_

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        """Jupyter asks this first, and scikit-learn answers with its diagram of the settings."""
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**kwargs)
        return {"text/plain": repr(self), "text/html": self._nodes_html()}

    def _nodes_html(self) -> str:
        table = self.nodes_[["parent", "condition", "leaf", "judges", "ordering", "tau_x"]].head(_SHOWN_NODES)
        table = table.assign(judges=table["judges"].round().astype(int))
        blocks = [self._headline(), table]
        n_hidden = len(self.nodes_) - len(table)
        if n_hidden:
            blocks.append(f"... and {n_hidden:,} more, in nodes_.")
        blocks.extend(self._remarks())
        return "\n".join(map(block_html, blocks))

    def _n_leaves(self) -> int:
        return int(self.nodes_["leaf"].sum())

    def _headline(self) -> str:
        root = self.nodes_.iloc[0]
        n_leaves = self._n_leaves()
        leaves = "1 leaf" if n_leaves == 1 else f"{n_leaves:,} leaves"
        if "cv_impurity" in self.pruning_path_:
            leaves += f", chosen by {self.cv}-fold cross-validation"
        return (
            f"Prediction tree of {root.judges:,.0f} judges: {leaves}.\n"
            f"Mean tau_x on these judges {root.leaf_tau_x:.3f}; without covariates {root.tau_x:.3f}."
        )

    def _remarks(self) -> list[str]:
        """The sentences that follow the nodes."""
        remarks = []
        if self._n_leaves() > 1:
            shares = self._named_importances()
            largest_first = sorted(shares, key=lambda name: -shares[name])
            listed = ", ".join(f"{name} {shares[name]:.3f}" for name in largest_first if shares[name] > 0)
            remarks.append(f"Importance: {listed}.")
        inexact = [
            covariate.name
            for covariate in self._covariates
            if covariate.kind == "category" and len(covariate.levels) > EXACT_CATEGORIES
        ]
        if inexact:
            remarks.append(f"Not every division of the many categories of {', '.join(inexact)} was tried.")
        return remarks

    def _named_importances(self) -> dict[str, float]:
        names = [covariate.name for covariate in self._covariates]
        return dict(zip(names, self.feature_importances_, strict=True))


def _given_price(ccp_alpha: Any) -> float | None:
    """The price of a leaf, or None where cross-validation is to choose it."""
    if ccp_alpha == "cv":
        return None
    if isinstance(ccp_alpha, Real) and not isinstance(ccp_alpha, bool) and float(ccp_alpha) >= 0:
        return float(ccp_alpha)
    raise ValueError(f'ccp_alpha must be "cv" or a number of at least 0, not {ccp_alpha!r}')
