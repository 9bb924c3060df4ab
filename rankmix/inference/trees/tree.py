"""Heiser and D'Ambrosio's prediction tree for rankings."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from rankmix.data.display import Text, block_html, plain
from rankmix.data.errors import check_flag, check_whole
from rankmix.data.text import ordering_text
from rankmix.inference.trees.estimator import RankEstimator
from rankmix.inference.trees.pruning import Validation, pruned_tree
from rankmix.inference.trees.rules import conditions
from rankmix.inference.trees.sample import Sample
from rankmix.inference.trees.splits import EXACT_CATEGORIES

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
        The fewest judges in a leaf.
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
        random_state: Any = 0,
    ) -> None:
        self.ccp_alpha, self.cv, self.one_se = ccp_alpha, cv, one_se
        self.max_depth, self.min_samples_leaf = max_depth, min_samples_leaf
        self.ties, self.partial, self.random_state = ties, partial, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RankTree":
        """Grow the tree and prune it.

        Parameters
        ----------
        X : DataFrame or array, (rows, covariates)
        y : Rankings, DataFrame or array, (rows, items)
        sample_weight : (rows,), optional
            Whole numbers count as repeated rows. Other weights are scaled to a mean of 1.
        """
        alpha: Any = self.ccp_alpha
        if alpha != "cv" and (
            isinstance(alpha, bool) or not isinstance(alpha, Real) or not float(alpha) >= 0
        ):
            raise ValueError(f'ccp_alpha must be "cv" or a number of at least 0, not {alpha!r}')
        folds = check_whole("cv", self.cv, 2)
        if check_flag("one_se", self.one_se) and alpha != "cv":
            raise ValueError('one_se applies only where ccp_alpha is "cv"')
        sample, limits, seed = self._prepare(X, y, sample_weight)
        size = Validation(folds, self.one_se, self.ties) if alpha == "cv" else float(alpha)
        self._nodes, self.pruning_path_, self.ccp_alpha_ = pruned_tree(sample, limits, size, seed)
        self._describe_nodes(sample)
        self.feature_importances_ = self._importances([self._nodes])
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The (rows, items) rank vectors, with the items in the order of ``items_``."""
        leaves = self.apply(X)
        return self.centers_[leaves]

    def apply(self, X: Any) -> np.ndarray:
        """Each row's leaf, as an index into ``nodes_``."""
        values = self._values(X)
        return self._nodes.leaves(values)

    def rules(self) -> str:
        """The tree as indented conditions, with each leaf's median ranking."""
        check_is_fitted(self)
        lines = []
        for node in self.nodes_.itertuples():
            size = f"{node.judges:,.0f} judge{'s' * (round(node.judges) != 1)}"
            verdict = f": {node.ordering} ({size}, tau_x {node.tau_x:.3f})" if node.leaf else f" ({size})"
            lines.append("  " * node.depth + node.condition + verdict)
        return Text("\n".join(lines))

    def summary(self) -> str:
        """The fit, the rules and the covariates that matter."""
        rules, (head, *remarks) = self.rules(), self._sentences()
        return Text("\n\n".join([head, rules, *remarks]))

    @property
    def _repr_html_(self) -> Any:
        return self._nodes_html if self.__sklearn_is_fitted__() else super()._repr_html_

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        """Jupyter asks this first, and scikit-learn answers with its diagram of the settings."""
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**kwargs)
        return {"text/plain": repr(self), "text/html": self._nodes_html()}

    def _nodes_html(self) -> str:
        head, *remarks = self._sentences()
        table = self.nodes_[["parent", "condition", "leaf", "judges", "ordering", "tau_x"]].head(_SHOWN_NODES)
        table = table.assign(judges=table["judges"].round().astype(int))
        hidden = len(self.nodes_) - len(table)
        more = [f"... and {hidden:,} more, in nodes_."] if hidden else []
        return "\n".join(map(block_html, [head, table, *more, *remarks]))

    def _sentences(self) -> list[str]:
        """The headline, and then the remarks that follow the nodes."""
        root, leaves = self.nodes_.iloc[0], int(self.nodes_["leaf"].sum())
        size = "1 leaf" if leaves == 1 else f"{leaves:,} leaves"
        how = f", chosen by {self.cv}-fold cross-validation" * ("cv_impurity" in self.pruning_path_)
        parts = [
            f"Prediction tree of {root.judges:,.0f} judges: {size}{how}.\n"
            f"Mean tau_x on these judges {root.leaf_tau_x:.3f}; without covariates {root.tau_x:.3f}.",
        ]
        shares = sorted(self._named_importances().items(), key=lambda pair: -pair[1])
        if leaves > 1:
            parts.append("Importance: " + ", ".join(f"{name} {s:.3f}" for name, s in shares if s > 0) + ".")
        many = [c.name for c in self._covariates if c.kind == "category" and len(c.levels) > EXACT_CATEGORIES]
        if many:
            parts.append(f"Not every division of the many categories of {', '.join(many)} was tried.")
        return parts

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

    def _named_importances(self) -> dict[str, float]:
        return {c.name: share for c, share in zip(self._covariates, self.feature_importances_, strict=True)}

    def _describe_nodes(self, sample: Sample) -> None:
        nodes, layout, parents = self._nodes, sample.layout, self._nodes.parents()
        levels = list(nodes.walk(sample.values))
        rows, node = map(np.concatenate, zip(*levels, strict=True))
        sums = sample.tally(node, rows, sample.weights[rows], len(parents))
        depth, leaning = np.zeros(len(parents), np.int64), sums / sums[:, -1:]
        for level, (_, reached) in enumerate(levels[1:], 1):
            at = np.unique(reached)
            depth[at], leaning[at] = level, (sums[at] + leaning[parents[at]]) / (sums[at, -1:] + 1)
        # Of several medians take the one that the ancestors favour: their weight is too small to do more.
        self.centers_, proven = layout.medians(sums + leaning * 1e-5 / layout.pairs, self.ties)
        own = layout.total_tau_x(sums, self.centers_)
        below = own.copy()
        for split in np.flatnonzero(nodes.is_split)[::-1]:
            below[split] = below[nodes.children[split]].sum()
        distinct, which = np.unique(self.centers_, axis=0, return_inverse=True)
        texts = [ordering_text(center, self.items_) for center in distinct]
        self.nodes_ = pd.DataFrame(
            {
                "parent": parents,
                "depth": depth,
                "leaf": ~nodes.is_split,
                "condition": conditions(nodes, sample.covariates, sample.values),
                "judges": sums[:, -1],
                "impurity": layout.impurity(sums) / sums[:, -1],
                "ordering": [texts[index] for index in which.ravel()],
                "proven": proven,
                "tau_x": own / sums[:, -1],
                "leaf_tau_x": below / sums[:, -1],
            }
        ).rename_axis("node")
