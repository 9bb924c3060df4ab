"""What the families of comparisons share. Each is a model of an answer, given the items that were shown:

    P(row | its items) = the product over the row's choices of (the weight chosen) / (the weight on offer)

The other items play no part, so a row costs only its length. Nor is a row a part of some ranking of all the
items: there is nothing to simulate or to impute.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from rankmix.data.errors import DataError
from rankmix.data.limits import MAX_CELLS
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.models.bases.worths import WorthFamily
from rankmix.models.comparisons.arithmetic import IN_LOGS, Arithmetic
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import ApproximatesCurvature, Slope
from rankmix.models.rows import Listing, Rows
from rankmix.planning import workloads

# What a family takes a tie for.
OUTCOME = "ties as outcomes"
UNKNOWN_ORDER = "ties as unknown orders"
HALF_WINS = "draws as half wins"

UNPLACED = np.iinfo(np.int32).max  # the place of an item that a top-k row passes over
_TYPICAL_LOG_WORTH_RANGE = 1.5
_MAX_SPELLED_OUT_CELLS = MAX_CELLS // 20


class Odds(NamedTuple):
    """A row's log probability in two parts."""

    log_chosen: Scalar
    log_offered: Scalar

    @property
    def log_prob(self) -> Scalar:
        return self.log_chosen - self.log_offered


class ComparisonFamily(WorthFamily, ApproximatesCurvature):
    max_items = np.inf
    internal_completes_rows = False
    internal_workload = workloads.Comparisons()
    ties: str
    tie_sizes: tuple[int, ...] | None = ()  # of the draws that have a weight of their own

    # What each family states.

    @abstractmethod
    def read(self, data: Rankings) -> Rows:
        """The rows as this family scores them, or an error that names one which it cannot."""

    def arrange(self, lists: Listing) -> Any:
        """What `odds` needs of each row that no parameter changes. It keeps NumPy arrays in NumPy."""
        return lists

    @abstractmethod
    def odds(self, row: Any, params: Params, arithmetic: Arithmetic) -> Odds:
        """Of one arranged row."""

    @abstractmethod
    def sample_answer(
        self, key: Key, is_shown: Bool[Array, " items"], params: Params
    ) -> Int[Array, " items"]:
        """One exact draw: the place of each item, or 0 where it is not shown."""

    def impossible_rows(self, data: Rankings) -> Bool[np.ndarray, " rows"]:
        """Those that have probability 0 whatever the parameters."""
        return np.zeros(len(data), bool)

    def cells_per_entry(self) -> int:
        """The numbers that `odds` works out for each item of a row."""
        return 1

    # What follows.

    def log_worth_range(self, m: int) -> float:
        return _TYPICAL_LOG_WORTH_RANGE

    def prepare(self, params: Params, m: int) -> Params:
        return {**params, "log_worth": params["log_worth"] - lax.stop_gradient(params["log_worth"].max())}

    def log_prob_shown(self, row: Listing, params: Params) -> Scalar:
        """Of a row that `read` has not seen, and at any worths."""
        return self.odds(self.arrange(row), params, IN_LOGS).log_prob

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return self.log_prob_shown(listing_of(ranks), params)

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return jnp.zeros(())

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        return self.sample_answer(key, jnp.ones(len(center), bool), params)

    def approximate_slope(
        self, objective: Callable[[Values], Scalar], values: Values, likelihood: Likelihood, weights: Weights
    ) -> Slope:
        gradient = jax.grad(objective)(values)
        curvature = likelihood.curvature(self.bind(values, likelihood.m), weights)
        if curvature.ndim == 1:
            # Far from its estimate, a value has little curvature. This keeps its step below 2.
            curvature += jnp.abs(gradient) / 2
        return Slope(gradient, curvature)

    def refuse(self, is_refused: Bool[np.ndarray, " rows"], cause: str) -> None:
        if is_refused.any():
            raise DataError(cause, row=int(is_refused.argmax()) + 1)

    def check_spelled_out(self, rows: SparseRows) -> None:
        """Top-k rows choose among all the items, so each costs as much as a complete one."""
        if rows.short.sum() * rows.n_items > _MAX_SPELLED_OUT_CELLS:
            raise ValueError(
                f"under {self.name}, a top-k row costs as much as a complete one, and {rows.short.sum():,} "
                f"rows by {rows.n_items:,} items pass the limit of {_MAX_SPELLED_OUT_CELLS:,}; "
                'plackett_luce takes any number, and partial="subset" reads only the ranked items as shown'
            )


def listing_of(ranks: Ranks, width: int | None = None) -> Listing:
    """A rank vector's first `width` items, best first."""
    items = jnp.argsort(jnp.where(ranks > 0, ranks, UNPLACED))[:width].astype(jnp.int32)
    return Listing(items, ranks[items])
