"""The likelihood of pairs, under Bradley and Terry's model or Davidson's. With r = sqrt(worth[a] / worth[b]),

    P(a wins) = r / (r + 1 / r + delta),    P(a draw) = delta / (r + 1 / r + delta)

Bradley and Terry's has no delta, and half a win each gives a draw 1 / (r + 1 / r). Both are exponential
families, so the curvature is the covariance of a's score, which is 1, 1/2 or 0, and of there being a draw.
The gradient is each of those less its mean. It is written out, which halves the time of autodiff.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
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

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        log_delta = params.get("log_delta", jnp.zeros(0))
        return _log_prob(params["log_worth"], log_delta, self.winners, self.losers, self.is_draw)

    def curvature(self, params: Params, weights: Weights) -> Array:
        m = self.m
        log_delta = params.get("log_delta", jnp.zeros(0))
        win, loss, draw = _chances(params["log_worth"], log_delta, self.winners, self.losers)
        of_score = weights * (win * loss + draw * (win + loss) / 4)
        diagonal = jnp.zeros(m).at[self.winners].add(of_score).at[self.losers].add(of_score)
        if len(log_delta):
            diagonal = jnp.append(diagonal, weights @ (draw * (win + loss)))
        if not planner.tables_pair_curvature(m):
            return _DAMPING * diagonal

        above = jnp.zeros((len(diagonal), len(diagonal))).at[self.winners, self.losers].add(-of_score)
        if len(log_delta):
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


class _Chances(NamedTuple):
    """Of the first item of each pair."""

    win: Float[Array, " rows"]
    loss: Float[Array, " rows"]
    draw: Float[Array, " rows"]


def _chances(log_worth: Array, log_delta: Array, winners: Array, losers: Array) -> _Chances:
    """`log_delta` is empty where there is none."""
    roots = jnp.exp(log_worth / 2)
    ahead, behind = (roots.at[side].get(mode="promise_in_bounds") for side in (winners, losers))
    of_draw = jnp.exp(log_delta).sum() * ahead * behind
    offered = ahead**2 + behind**2 + of_draw
    return _Chances(ahead**2 / offered, behind**2 / offered, of_draw / offered)


def _plain_log_prob(
    log_worth: Array, log_delta: Array, winners: Array, losers: Array, is_draw: Array
) -> Array:
    win, loss, draw = _chances(log_worth, log_delta, winners, losers)
    return jnp.log(jnp.where(is_draw, draw if len(log_delta) else jnp.sqrt(win * loss), win))


def _gradient(inputs: tuple[Array, ...], weights: Weights) -> tuple[Array | None, ...]:
    log_worth, log_delta, winners, losers, is_draw = inputs
    _, loss, draw = _chances(log_worth, log_delta, winners, losers)
    surprise = weights * (loss + (draw - is_draw) / 2)
    in_worths = jnp.zeros_like(log_worth).at[winners].add(surprise, mode="promise_in_bounds")
    in_worths = in_worths.at[losers].add(-surprise, mode="promise_in_bounds")
    return in_worths, jnp.full_like(log_delta, weights @ (is_draw - draw)), None, None, None


_log_prob = jax.custom_vjp(_plain_log_prob)
_log_prob.defvjp(lambda *inputs: (_plain_log_prob(*inputs), inputs), _gradient)
