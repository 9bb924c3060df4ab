"""The likelihood of pairs, which depends only on each row's margin z = (x[winner] - x[loser]) @ values:

    P(the win) = exp(z / 2) / (exp(z / 2) + exp(-z / 2) + delta)

A draw has delta above the line under Davidson's model, and 1 as half a win each. Without draws this is a
logistic regression. The slope is that of `comparisons/pairs.py`, carried through the differences.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.models.likelihoods.base import STATIC, Weights
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import Slope
from rankmix.models.regression.base import DesignLikelihood
from rankmix.models.regression.tables import Table
from rankmix.planning import regression as planner

_DAMPING = 2.0  # many values move a margin at once, so steps by the bare diagonal would overshoot


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MarginLikelihood(DesignLikelihood):
    differences: Table
    is_tie: Bool[AnyArray, " rows"]
    counts_ties: bool = field(metadata=STATIC)  # otherwise a tie is an unknown order, which is certain
    has_delta: bool = field(metadata=STATIC)  # as the last of the values

    def _log_weights(self, values: Values) -> tuple[Array, Array, Array, Array]:
        """Of a win, a loss and a draw, each less the largest of them; and their total weight."""
        half = self.differences.times(values) / 2
        log_delta = values[-1] if self.has_delta else -jnp.inf
        largest = jax.lax.stop_gradient(jnp.maximum(jnp.abs(half), log_delta))
        win, loss, draw = half - largest, -half - largest, log_delta - largest
        return win, loss, draw, jnp.exp(win) + jnp.exp(loss) + (jnp.exp(draw) if self.has_delta else 0)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        win, loss, draw, offered = self._log_weights(params["values"])
        log_probs = jnp.where(self.is_tie, draw if self.has_delta else (win + loss) / 2, win) - jnp.log(
            offered
        )
        return log_probs if self.counts_ties else jnp.where(self.is_tie, 0, log_probs)

    def slope(self, values: Values, weights: Weights) -> Slope:
        table, size = self.differences, self.n_values
        weights = weights if self.counts_ties else weights * ~self.is_tie
        *log_weights, offered = self._log_weights(values)
        win, loss, draw = (jnp.exp(log_weight) / offered for log_weight in log_weights)
        gradient = table.transposed_times(weights * (loss + (draw - self.is_tie) / 2), size)
        of_margin = weights * (win * loss + draw * (win + loss) / 4)
        of_delta = weights @ (draw * (win + loss))
        if self.has_delta:
            gradient = gradient.at[-1].set(weights @ (self.is_tie - draw))
        if not planner.tables_curvature(size):
            diagonal = table.squared().transposed_times(of_margin, size).at[-1].add(of_delta)
            return Slope(gradient, _DAMPING * diagonal + jnp.abs(gradient) / 2)
        curvature = table.crossed(of_margin, table, size)
        if self.has_delta:
            mixed = table.transposed_times(weights * draw * (loss - win) / 2, size)
            curvature = curvature.at[-1].add(mixed).at[:, -1].add(mixed).at[-1, -1].set(of_delta)
        return Slope(gradient, curvature)

    @property
    def cost(self) -> float:
        return planner.margin_cost(len(self.is_tie), self.differences.width, self.n_values)

    @property
    def slope_cost(self) -> float:
        return planner.margin_slope_cost(self.cost, len(self.is_tie), self.differences.width, self.n_values)
