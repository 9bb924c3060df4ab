"""The likelihood of pairs, under Bradley and Terry's model or Davidson's. With r = sqrt(worth[a] / worth[b]),

    P(a wins) = r / (r + 1 / r + delta),    P(a draw) = delta / (r + 1 / r + delta)

Bradley and Terry's has no delta, and half a win each gives a draw 1 / (r + 1 / r). Both are exponential
families, so the curvature is the covariance of a's score, which is 1, 1/2 or 0, and of there being a draw.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.models.comparisons.family import HALF_WINS, OUTCOME, ComparisonFamily
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route, Weights
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning import likelihoods as planner

# Both items of a pair move at once, so steps by the bare diagonal could swing for ever.
_DAMPING = 1.5


def comparison_pair_route(family: Family, rows: Rows) -> Route | None:
    if not isinstance(family, ComparisonFamily) or (rows.sparse.lengths != 2).any():
        return None
    if not rows.subset and rows.m > 2:
        return None
    has_only_pair_draws = family.tie_sizes == (2,) or not (family.tie_sizes or rows.kinds.tied)
    if not (family.ties == HALF_WINS or (family.ties == OUTCOME and has_only_pair_draws)):
        return None
    return Route(planner.pair_cost(len(rows), rows.m), lambda: PairLikelihood.of(family, rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairLikelihood(Likelihood):
    winners: Int[AnyArray, " rows"]  # or one side of a draw
    losers: Int[AnyArray, " rows"]
    is_draw: Bool[AnyArray, " rows"]

    @classmethod
    def of(cls, family: Family, rows: Rows) -> "PairLikelihood":
        lists = rows.sparse
        return cls(family, rows.m, lists.items[::2].copy(), lists.items[1::2].copy(), lists.ranks[1::2] == 1)

    def _ratios(self, params: Params) -> Float[Array, " rows"]:
        roots = jnp.exp(params["log_worth"] / 2)
        ahead, behind = (roots.at[side].get(mode="promise_in_bounds") for side in (self.winners, self.losers))
        return ahead / behind

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        ratios = self._ratios(params)
        delta = _delta(params)
        of_draw = 1 if delta is None else delta
        offered = ratios + 1 / ratios + (0 if delta is None else delta)
        return jnp.log(jnp.where(self.is_draw, of_draw, ratios) / offered)

    def curvature(self, params: Params, weights: Weights) -> Array:
        m = self.m
        ratios = self._ratios(params)
        delta = _delta(params)
        offered = ratios + 1 / ratios + (0 if delta is None else delta)
        win = ratios / offered
        loss = 1 / (ratios * offered)
        draw = jnp.zeros(()) if delta is None else delta / offered
        of_score = weights * (win * loss + draw * (win + loss) / 4)
        diagonal = jnp.zeros(m).at[self.winners].add(of_score).at[self.losers].add(of_score)
        if delta is not None:
            diagonal = jnp.append(diagonal, weights @ (draw * (win + loss)))
        if not planner.tables_pair_curvature(m):
            return _DAMPING * diagonal

        above = jnp.zeros((len(diagonal), len(diagonal))).at[self.winners, self.losers].add(-of_score)
        if delta is not None:
            with_draw = weights * draw * (loss - win) / 2
            above = above.at[self.winners, m].add(with_draw).at[self.losers, m].add(-with_draw)
        return above + above.T + jnp.diag(diagonal)

    @property
    def has_own_hessian(self) -> bool:
        return True

    @property
    def cost(self) -> float:
        return planner.pair_cost(len(self.winners), self.m)

    @property
    def slope_cost(self) -> float:
        return planner.pair_slope_cost(self.cost, self.m)


def _delta(params: Params) -> Array | None:
    has_delta = np.size(params.get("log_delta", ())) > 0
    return jnp.exp(params["log_delta"][0]) if has_delta else None
