"""What the tree and the forest share as scikit-learn estimators."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from rankmix.data.covariates import Covariate, check_rows, covariate_table, encode, has_names
from rankmix.data.errors import DataError, check_choice, check_flag, check_whole
from rankmix.data.frames import as_table
from rankmix.inference.clustering import stated_partial
from rankmix.inference.trees.levels import Limits
from rankmix.inference.trees.nodes import Nodes
from rankmix.inference.trees.pairs import pair_table
from rankmix.inference.trees.sample import Sample, judge_weights, target_rankings, training_sample


class Training(NamedTuple):
    """What growing needs, once the settings and the data are checked."""

    sample: Sample
    limits: Limits
    seed: int


class RankEstimator(BaseEstimator):
    """The base of `RankTree` and `RankForest`.

    Users store these with pickle, so the names of their attributes must stay, the private ones too.
    """

    max_depth: int | None
    min_samples_leaf: int
    ties: bool
    partial: str | None
    random_state: int | np.random.RandomState | None

    def predict(self, X: Any) -> Int[np.ndarray, "rows items"]:
        raise NotImplementedError

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, pairs: str = "all") -> float:
        """The mean tau_x between the predictions and the judges' rankings, from -1 to 1.

        A row that settles no pair of items is not counted.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.
        pairs : {"all", "observed"}
            The pairs over which a row's agreement is averaged. Under ``"all"`` a pair that the row leaves
            open adds 0, so partial rows cannot reach 1. ``"observed"`` takes only the pairs that the row
            orders or ties, so a prediction that agrees with them all scores 1.
        """
        check_is_fitted(self)
        check_choice("pairs", pairs, ("all", "observed"))
        data = target_rankings(y, self._partial, self.items_)
        predicted = self.predict(X)
        check_rows(predicted, len(data))
        judges, judge_weight = judge_weights(data, sample_weight)
        layout, table = pair_table(data)
        tau_x = layout.total_tau_x(table, predicted)
        if pairs == "observed":
            observed = layout.settled(table).sum(axis=1)
            tau_x = tau_x * layout.pairs / np.maximum(observed, 1)  # A row with none has no weight.
        return float(np.average(tau_x, weights=judges * judge_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.target_tags.required = True
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "feature_importances_")

    @property
    def internal_covariates(self) -> list[Covariate]:
        """The fitted covariates, as they were encoded."""
        return self._covariates

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> Training:
        """Check the shared settings, forget any earlier fit, and note what the columns and items are."""
        max_depth = None if self.max_depth is None else check_whole("max_depth", self.max_depth)
        min_leaf = check_whole("min_samples_leaf", self.min_samples_leaf)
        check_flag("ties", self.ties)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        data = target_rankings(y, self.partial)
        if self.partial is not None and stated_partial(data) not in (None, self.partial):
            raise ValueError(f"partial is {self.partial!r}, but these Rankings say {data.partial!r}")
        X = as_table(X)
        sample = training_sample(X, data, sample_weight)

        for name in ("feature_importances_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        self.items_ = data.items
        self._partial = self.partial or stated_partial(data)
        self._covariates = sample.covariates
        self.n_features_in_ = len(sample.covariates)
        if has_names(X):
            self.feature_names_in_ = np.array([covariate.name for covariate in sample.covariates], object)
        return Training(sample, Limits(max_depth, min_leaf, max_features=self.n_features_in_), seed)

    def _encode(self, X: Any) -> Float[np.ndarray, "rows covariates"]:
        """Columns are matched by name where both tables have names, and else by position."""
        check_is_fitted(self)
        X = as_table(X)
        table = covariate_table(X)
        match_by_name = has_names(X) and hasattr(self, "feature_names_in_")
        if not match_by_name:
            if table.shape[1] != self.n_features_in_:
                raise DataError(f"X has {table.shape[1]} columns, and {self.n_features_in_} were fitted")
            table = table.set_axis([covariate.name for covariate in self._covariates], axis=1)
        return encode(self._covariates, table)

    def _importances(self, trees: list[Nodes]) -> Float[np.ndarray, " covariates"]:
        """Each covariate's share of the impurity that the trees' splits remove."""
        gains_by_tree = [np.bincount(tree.feature, tree.gains(), self.n_features_in_) for tree in trees]
        gains = np.sum(gains_by_tree, axis=0)
        return gains / (gains.sum() or 1.0)
