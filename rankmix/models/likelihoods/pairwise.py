"""Likelihoods in which the centre acts only through the pairs that a row settles.

    log P(row) = features(row) @ log_factors(params) - theta * (settled pairs that the centre reverses)

So weighted rows reduce to their margins: margin[a, b] is the weight of the rows that put a ahead of b, less
that of those that put b ahead of a. The best centre, whatever theta is, is their Kemeny median: the ranking
that maximises the sum of margin[a, b] over each a that it puts ahead of b.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.kernels.arrays import choose, constant, order_of, ranks_of
from rankmix.kernels.axes import AnyArray, Flag, Key, Ranks, Scalar
from rankmix.kernels.moves import climb_pairs, gibbs_pairs
from rankmix.kernels.pair_signs import pair_matrix, signs_of
from rankmix.kernels.permutations import all_rankings
from rankmix.kernels.subsets import best_ranking, draw_ranking, pair_step, rest_table
from rankmix.models.likelihoods.base import ROUNDING, Likelihood, LinearLikelihood, SwapChanges, Weights
from rankmix.models.likelihoods.sign_tables import SignTable, times_signs, weighted_sum
from rankmix.models.parameters import Params
from rankmix.planning import likelihoods as planner

Margin: TypeAlias = Float[Array, "items items"]

_LISTED_ITEMS = 6  # every ranking is tried
_EXACT_MEDIAN_ITEMS = 8  # the subset recursion is quick enough for every step of a search
_EXACT_DRAW_ITEMS = 10  # and for every step of a chain
_QUICK_SWEEPS = 2
_THOROUGH_SWEEPS = 20
_GIBBS_STEPS_PER_ITEM = 2
_PROVEN_ITEMS = 60  # a linear programme checks the last centre
_PROOF_ROUNDS = 15
_PROOF_ROUNDING = 1e-12
_SHARED_PASS_ITEMS = 200  # up to here, several components and their margins are held at once


@cache
def _all_half_signs(m: int) -> Float[np.ndarray, "rankings items*items"]:
    """Each ranking's agreement with any margins is its row of these times the margins."""
    rankings = all_rankings(m).astype(np.int32)
    return np.sign(rankings[:, None, :] - rankings[:, :, None]).reshape(-1, m * m) / 2


def _ranking_at(index: Array, m: int) -> Ranks:
    return jnp.asarray(all_rankings(m).astype(np.int32))[index]


def _agreement(center: Ranks, margin: Margin) -> Scalar:
    return jnp.where(center[:, None] < center[None, :], margin, 0).sum()


def median(center: Ranks, margin: Margin, thorough: Flag) -> Ranks:
    """The ranking that agrees most with the margins: exactly for few items, else by local search."""
    m = len(center)
    if m <= _LISTED_ITEMS:
        found = _ranking_at(jnp.argmax(constant(_all_half_signs(m)) @ margin.ravel()), m)
    elif m <= _EXACT_MEDIAN_ITEMS:
        found = best_ranking(pair_step(margin), m)
    else:
        by_net_wins = ranks_of(-margin.sum(1))
        start = jnp.where(_agreement(by_net_wins, margin) > _agreement(center, margin), by_net_wins, center)
        found = climb_pairs(start, margin, jnp.where(thorough, _THOROUGH_SWEEPS, _QUICK_SWEEPS))
    gain = _agreement(found, margin) - _agreement(center, margin)
    return jnp.where(gain > ROUNDING * jnp.abs(margin).sum(), found, center)


def draw_by_margin(key: Key, center: Ranks, log_margin: Margin) -> Ranks:
    """Draw a ranking with log weight `log_margin[a, b]` for each a ahead of b; by Gibbs for many items."""
    m = len(center)
    if m <= _LISTED_ITEMS:
        log_weights = constant(_all_half_signs(m)) @ log_margin.ravel()
        return _ranking_at(choose(log_weights, jax.random.uniform(key)), m)
    if m <= _EXACT_DRAW_ITEMS:
        return draw_ranking(key, pair_step(log_margin), m)
    return gibbs_pairs(key, center, log_margin, _GIBBS_STEPS_PER_ITEM * m)


def sign_changes(center: Ranks, factor: Scalar) -> SwapChanges:
    """Where the first coefficients are the factor times the centre's signs, of which a swap turns one."""
    m = len(center)
    order = order_of(center)
    numbers = pair_matrix(jnp.arange(1, m * (m - 1) // 2 + 1), m)  # from 1, so that each carries a sign
    signed = numbers[order[:-1], order[1:], None]
    return SwapChanges(jnp.abs(signed) - 1, -2 * factor * jnp.sign(signed))


class PairSummary(NamedTuple):
    """Sums over the weighted rows."""

    margin: Margin
    settled: Scalar
    features: Float[Array, " factors"]


@dataclass(frozen=True)
class MarginLikelihood(Likelihood):
    """The model above. A subclass says how the rows' pairs are stored."""

    settled: Float[AnyArray, " rows"]  # the number of pairs that each row settles
    features: Float[AnyArray, "patterns factors"]  # rows of one pattern have the same features
    pattern_of_row: Int[AnyArray, " rows"]

    def _reversed_pairs(self, center: Ranks) -> Array:
        """For each row, how many of its settled pairs the centre reverses."""
        raise NotImplementedError

    def _margin(self, weights: Weights) -> Margin:
        raise NotImplementedError

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        by_pattern = self.features @ params["log_factors"]
        constants = by_pattern[0] if len(by_pattern) == 1 else by_pattern[self.pattern_of_row]
        return constants - params["theta"] * self._reversed_pairs(center)

    def summarize(self, weights: Weights) -> PairSummary:
        by_pattern = jax.ops.segment_sum(weights, self.pattern_of_row, len(self.features))
        return PairSummary(self._margin(weights), weights @ self.settled, by_pattern @ self.features)

    def objective(self, center: Ranks, params: Params, summary: PairSummary) -> Scalar:
        # Kept and reversed pairs add up to the settled ones, and differ by the agreement.
        reversed_pairs = jnp.maximum(summary.settled - _agreement(center, summary.margin), 0) / 2
        return summary.features @ params["log_factors"] - params["theta"] * reversed_pairs

    def best_center(self, center: Ranks, params: Params, summary: PairSummary, thorough: Flag) -> Ranks:
        return median(center, summary.margin, thorough)

    @property
    def has_final_center(self) -> bool:
        return _EXACT_MEDIAN_ITEMS < self.m <= _PROVEN_ITEMS

    def final_center(
        self, center: Int[np.ndarray, " items"], summary: PairSummary
    ) -> Int[np.ndarray, " items"]:
        from rankmix.kernels.medians.kemeny import kemeny_median  # slow to import; small fits never need it

        ahead = np.maximum(summary.margin, 0)
        found = kemeny_median(ahead, np.zeros_like(ahead), ties=False, max_rounds=_PROOF_ROUNDS).ranks

        def support(ranks: np.ndarray) -> float:
            return ahead[ranks[:, None] < ranks].sum()

        return found.astype(np.int32) if support(found) > support(center) * (1 + _PROOF_ROUNDING) else center

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: PairSummary) -> Ranks:
        return draw_by_margin(key, center, params["theta"] * summary.margin / 2)

    def log_center_sum(self, params: Params, summary: PairSummary) -> Scalar:
        over_centers = rest_table(pair_step(params["theta"] * summary.margin / 2), self.m)[0]
        return over_centers + summary.features @ params["log_factors"] - params["theta"] * summary.settled / 2

    @property
    def search_cost(self) -> float:
        return planner.median_cost(self.m, _EXACT_MEDIAN_ITEMS)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairLikelihood(MarginLikelihood, LinearLikelihood):
    """With every row's pairs encoded once, scoring and counting are each one matrix product."""

    signs: SignTable

    def _reversed_pairs(self, center: Ranks) -> Array:
        agreement = times_signs(self.signs, signs_of(center), len(self.settled))
        return (self.settled - agreement) / 2

    def _margin(self, weights: Weights) -> Margin:
        return pair_matrix(weighted_sum(self.signs, weights), self.m)

    # A row's statistics are its signs, its features, the number of its settled pairs, and 1.

    @property
    def n_statistics(self) -> int:
        return self.signs.shape[2] + self.m + 2

    def statistics(self) -> Float[np.ndarray, "rows statistics"]:
        settled = np.asarray(self.settled)[:, None]
        signs = np.asarray(self.signs).reshape(-1, self.signs.shape[2])[: len(settled)]
        features = np.asarray(self.features)[np.asarray(self.pattern_of_row)]
        return np.hstack([signs, features, settled, np.ones_like(settled)], dtype=np.float32)

    def coefficients_at(self, center: Ranks, params: Params) -> Float[Array, " statistics"]:
        half_theta = params["theta"] / 2
        return jnp.hstack([half_theta * signs_of(center), params["log_factors"], -half_theta, 0])

    def swap_changes(self, center: Ranks, params: Params) -> SwapChanges:
        return sign_changes(center, params["theta"] / 2)

    def center_from(self, center: Ranks, params: Params, totals: Float[Array, " statistics"]) -> Ranks:
        return median(center, pair_matrix(totals[: self.signs.shape[2]], self.m), jnp.asarray(False))

    @property
    def cost(self) -> float:
        return planner.sign_table_cost(len(self.settled), self.signs.shape[2], self.m)

    @property
    def footprint(self) -> float:
        return planner.sign_table_footprint(len(self.settled), self.m)

    @property
    def shares_passes(self) -> bool:
        return self.m <= _SHARED_PASS_ITEMS
