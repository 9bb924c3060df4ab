"""Likelihoods in which the centre acts only through the pairs that a row settles."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import choose, ranks_of
from rankmix.kernels.moves import climb_pairs, gibbs_pairs
from rankmix.kernels.pair_signs import pair_matrix, signs_of
from rankmix.kernels.permutations import all_rankings
from rankmix.kernels.subsets import best_ranking, draw_ranking, pair_step, rest_table
from rankmix.models.likelihoods.base import Likelihood, Params

_LISTED_ITEMS = 6
_RECURSION_ITEMS = 10
_PROVEN_ITEMS = 60
_PROOF_ROUNDS = 15
_FLOAT_CELLS = 400_000
_CHUNK_CELLS = 200_000


def stored(signs: Any) -> Any:
    """Small tables as floats. Large ones as bytes, in chunks that are widened while they are in the cache."""
    n, pairs = signs.shape
    if signs.size <= _FLOAT_CELLS:
        return signs.astype(float)[None]
    size = max(1, min(n, _CHUNK_CELLS // pairs))
    return signs.__array_namespace__().pad(signs, ((0, -n % size), (0, 0))).reshape(-1, size, pairs)


def times_pairs(table: Array, vector: Array, n: int) -> Array:
    """A stored table times a vector of signs. Single precision is exact for such sums."""
    dtype = table.dtype if jnp.issubdtype(table.dtype, jnp.floating) else jnp.float32
    if len(table) == 1:
        return (table[0].astype(dtype) @ vector.astype(dtype)).astype(float)
    return (
        lax.map(lambda chunk: chunk.astype(dtype) @ vector.astype(dtype), table).reshape(-1)[:n].astype(float)
    )


def weigh_pairs(table: Array, weights: Array) -> Array:
    """The weighted sum of a stored table's rows."""
    if len(table) == 1:
        return weights @ table[0].astype(float)
    chunks = jnp.pad(weights, (0, table.shape[0] * table.shape[1] - len(weights))).reshape(table.shape[:2])

    def add(total: Array, chunk: tuple[Array, Array]) -> tuple[Array, None]:
        return total + chunk[0] @ chunk[1].astype(jnp.float32), None

    return lax.scan(add, jnp.zeros(table.shape[2]), (chunks.astype(jnp.float32), table))[0]


@cache
def _listed(m: int) -> tuple[np.ndarray, np.ndarray]:
    rankings = all_rankings(m).astype(np.int32)
    return rankings, np.sign(rankings[:, None, :] - rankings[:, :, None]).reshape(-1, m * m) / 2


def _agreement(center: Array, margin: Array) -> Array:
    return jnp.where(center[:, None] < center[None, :], margin, 0).sum()


def median(center: Array, margin: Array, thorough: Array | bool = True) -> Array:
    """The ranking that agrees most with the margins: exactly for few items, else by local search."""
    m = len(center)
    if m <= _LISTED_ITEMS:
        rankings, signs = _listed(m)
        found = jnp.asarray(rankings)[jnp.argmax(signs @ margin.ravel())]
    elif m <= _RECURSION_ITEMS - 2:
        found = best_ranking(pair_step(margin), m)
    else:
        by_score = ranks_of(-margin.sum(1))
        start = jnp.where(_agreement(by_score, margin) > _agreement(center, margin), by_score, center)
        found = climb_pairs(start, margin, jnp.where(thorough, 20, 2))
    gain = _agreement(found, margin) - _agreement(center, margin)
    return jnp.where(gain > 1e-13 * jnp.abs(margin).sum(), found, center)


def draw_by_margin(key: Array, center: Array, log_margin: Array) -> Array:
    """Draw a ranking with log weight `log_margin[a, b]` for each a ahead of b; by Gibbs for large m."""
    m = len(center)
    if m <= _LISTED_ITEMS:
        rankings, signs = _listed(m)
        return jnp.asarray(rankings)[choose(signs @ log_margin.ravel(), jax.random.uniform(key))]
    if m <= _RECURSION_ITEMS:
        return draw_ranking(key, pair_step(log_margin), m)
    return gibbs_pairs(key, center, log_margin, 2 * m)


class PairSummary(NamedTuple):
    margin: Array  # (m, m): the weight of a ahead of b, less that of b ahead of a
    settled: Array
    features: Array


@dataclass(frozen=True)
class MarginLikelihood(Likelihood):
    """log p = -theta * (settled pairs that the centre reverses) + features @ params["log_factors"]."""

    settled: Array  # (n,)
    features: Array  # (distinct features, factors)
    feature_of_row: Array  # (n,)

    def _reversed(self, center: Array) -> Array:
        raise NotImplementedError

    def _margin(self, weights: Array) -> Array:
        raise NotImplementedError

    @property
    def search_cost(self) -> float:
        return 100.0 * self.m**2 + 5.0 * self.m * 2 ** min(self.m, _RECURSION_ITEMS - 2)

    def log_prob(self, center: Array, params: Params) -> Array:
        constants = self.features @ params["log_factors"]
        constants = constants[0] if len(constants) == 1 else constants[self.feature_of_row]
        return constants - params["theta"] * self._reversed(center)

    def summarize(self, weights: Array) -> PairSummary:
        kinds = len(self.features)
        if kinds <= 32:
            totals = weights @ (self.feature_of_row[:, None] == np.arange(kinds)).astype(float)
        else:
            totals = jax.ops.segment_sum(weights, self.feature_of_row, kinds)
        return PairSummary(self._margin(weights), weights @ self.settled, totals @ self.features)

    def objective(self, center: Array, params: Params, summary: PairSummary) -> Array:
        reversed_pairs = jnp.maximum(summary.settled - _agreement(center, summary.margin), 0) / 2
        return summary.features @ params["log_factors"] - params["theta"] * reversed_pairs

    def best_center(self, center: Array, params: Params, summary: PairSummary, thorough: Array) -> Array:
        return median(center, summary.margin, thorough)

    @property
    def has_final_center(self) -> bool:
        return _RECURSION_ITEMS - 2 < self.m <= _PROVEN_ITEMS

    def final_center(self, center: np.ndarray, summary: PairSummary) -> np.ndarray:
        from rankmix.kernels.medians.kemeny import (
            kemeny_median,  # slow to import, and small fits never need it
        )

        ahead = np.maximum(summary.margin, 0)
        found = kemeny_median(ahead, np.zeros_like(ahead), ties=False, max_rounds=_PROOF_ROUNDS).ranks
        new, old = (ahead[ranks[:, None] < ranks].sum() for ranks in (found, center))
        return found.astype(np.int32) if new > old * (1 + 1e-12) else center

    def log_center_sum(self, params: Params, summary: PairSummary) -> Array:
        centres = rest_table(pair_step(params["theta"] * summary.margin / 2), self.m)[0]
        return centres + summary.features @ params["log_factors"] - params["theta"] * summary.settled / 2

    def draw_center(self, key: Array, center: Array, params: Params, summary: PairSummary) -> Array:
        return draw_by_margin(key, center, params["theta"] * summary.margin / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairLikelihood(MarginLikelihood):
    """With the pairs encoded once, scoring and counting are each one matrix product."""

    signs: Array  # as `stored` gives them

    @property
    def cost(self) -> float:
        return len(self.settled) * (10 + self.signs.shape[2] / 10) + self.m**2

    @property
    def shares_passes(self) -> bool:
        return self.m <= 200

    @property
    def footprint(self) -> float:
        return len(self.settled) + 4.0 * self.m**2

    def _reversed(self, center: Array) -> Array:
        return (self.settled - times_pairs(self.signs, signs_of(center), len(self.settled))) / 2

    def _margin(self, weights: Array) -> Array:
        return pair_matrix(weigh_pairs(self.signs, weights), self.m)
