"""The insertion sorting rank model of Biernacki and Jacques.

A judge sorts the items, presented in a uniformly random order, by insertion from the top, and gets each
comparison right with probability pi. Inside, the parameter is theta = logit(pi), so that a ranking and
its presentation have probability exp(-theta * wrong) * pi**compared / m!.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.lib.stride_tricks import sliding_window_view
from numpyro.distributions import Distribution, Uniform, constraints
from scipy.special import gammaln

from rankmix.kernels import subsets
from rankmix.kernels.arrays import log_sum, order_of, sum_before
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.kernels.proposals import insert_items, order_by_pairs
from rankmix.models.bases.mallows import MIN_THETA
from rankmix.models.distributions.base import RankingDistribution, rank_vectors
from rankmix.models.family import Family, Latent, Parameter
from rankmix.models.likelihoods import histogram
from rankmix.models.likelihoods.base import Likelihood, Params, Route
from rankmix.models.likelihoods.pairwise import PairLikelihood, signs_of, stored
from rankmix.models.regularizers import OF_SPREADS
from rankmix.models.rows import Kinds, Rows

_MAX_LOGIT = 30.0
# Added to 1 - pi, so that pi = 1 has a finite logit and the right gradient.
_TINY = 1e-30
_TILT = 0.85  # a proposal a little flatter than its target has the steadier weights


@cache
def _coefficients(m: int) -> np.ndarray:
    """P(ranking) = sum over d of c[d] * (1 - pi)**d * pi**(pairs - d), around the identity.

    Remove the item that was inserted last, and multiply by pi + (1 - pi) for each comparison not made.
    """
    if m == 1:
        return np.ones((1, 1))
    rankings, degrees = all_rankings(m), m * (m - 1) // 2 + 1
    raised = [np.pad(_coefficients(m - 1), ((0, 0), (m - 1, m - 1)))]
    for _ in range(m - 2):
        raised.append(raised[-1] + np.roll(raised[-1], 1, axis=1))
    windows = sliding_window_view(np.stack(raised), degrees, axis=2)
    table = np.zeros((len(rankings), degrees))
    for item in range(m):
        place = rankings[:, item, None]
        wrong = (rankings[:, item + 1 :] < place).sum(1) + (rankings[:, :item] == place + 1).sum(1)
        compared = np.minimum(place[:, 0], m - 1)
        table += windows[m - 1 - compared, ranking_index(np.delete(rankings, item, axis=1)), m - 1 - wrong]
    return table / m


def _comparisons(latent: Latent) -> Array:
    """Whether the sort compared a with b and left a ahead, as an (m, m) mask."""
    ranks, time = latent
    ahead, earlier = ranks[:, None] < ranks[None, :], time[:, None] < time[None, :]
    neighbour = jnp.where(ahead & earlier.T, ranks, len(ranks) + 1).min(-1, keepdims=True)
    return (ahead & earlier) | (ranks == neighbour)


def _present(
    key: Array, row: Array, subset: bool, center: Array, params: Params, replay: Array
) -> tuple[Array, Array]:
    """A presentation that suits the row, and the log of how much likelier a uniform draw makes it.

    An item must pass each one that was presented earlier and ends ahead of it, so likely presentations
    leave the leading items till late.
    """
    m = len(row)
    levels = row if subset else jnp.where(row > 0, row, m + 1)
    ahead = (levels[:, None] > 0) & (levels[:, None] < levels[None, :])
    passes = params["log_pi"] - params["theta"] * (center[:, None] > center[None, :])
    presentation, log_proposal = order_by_pairs(key, _TILT * jnp.where(ahead, passes, 0), replay)
    return presentation, -gammaln(m + 1) - log_proposal


class InsertionSort(Family):
    name = "isr"
    max_items = 200
    has_presentation = True
    routes_serve_parts = True
    regularizer = OF_SPREADS

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"theta": Parameter(MIN_THETA, _MAX_LOGIT, 1.0, uniform=0.0)}

    def report(self, values: Any, m: int) -> dict[str, Any]:
        return {"pi": 1 / (1 + np.e ** -values[..., 0])}

    def values_of(self, reported: dict[str, Any], m: int) -> Array:
        pi = jnp.asarray(reported["pi"], dtype=float)[..., None]
        # The barrier stops the compiler from adding the two constants first, which would lose the small one.
        return jnp.log(pi) - jnp.log(lax.optimization_barrier(1 - pi) + _TINY)

    def priors(self, m: int) -> dict[str, Distribution]:
        return {"pi": Uniform(0.5, 1.0)}

    def distribution(self, center: Any, reported: dict[str, Any]) -> Distribution:
        return ISR(center, reported["pi"])

    def prepare(self, params: Params, m: int) -> Params:
        log_pi = jax.nn.log_sigmoid(params["theta"])
        log_factors = jnp.stack([log_pi, jnp.full_like(log_pi, -gammaln(m + 1))])
        return {**params, "log_pi": log_pi, "log_z": -log_pi * m * (m - 1) / 2, "log_factors": log_factors}

    def log_normalizer(self, center: Array, params: Params) -> Array:
        return jnp.asarray(gammaln(len(center) + 1))

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        """Sum over the presentations by the set of items presented so far, naming items by their rank."""
        m = len(ranks)
        if m > subsets.MAX_ITEMS:
            raise ValueError(
                f"the isr probability is exact for up to {subsets.MAX_ITEMS} items, and there are {m}; "
                "rankmix.fit estimates it, with its error"
            )
        position, behind = center[order_of(ranks)], np.triu(np.ones((m, m), bool), 1)
        log_probs = behind * (params["log_pi"] - params["theta"] * (position[:, None] > position[None, :]))

        bits = subsets.item_bits(m)

        def step(presented: Array) -> Array:
            # An item passes all that are ahead of it, and stops at the first behind it, if there is one.
            later = (presented * bits).sum(-1, keepdims=True, dtype=jnp.int32) & -2 * bits | 1 << m
            neighbour = lax.population_count((later & -later) - 1)
            stop = jnp.pad(log_probs, ((0, 0), (0, 1)))[np.arange(m), neighbour]
            return presented.astype(float) @ log_probs + stop

        return subsets.rest_table(step, m)[0]

    def _all_log_weights(self, center: Array, params: Params) -> Array:
        m = len(center)
        table = jnp.log(jnp.asarray(_coefficients(m))) - params["theta"] * np.arange(m * (m - 1) // 2 + 1)
        relabelled = ranking_index(jnp.asarray(all_rankings(m))[:, order_of(center)])
        return log_sum(table)[relabelled] - params["log_z"] + gammaln(m + 1)

    def part_cost(self, length: int) -> float:
        return 100.0 if length <= histogram.MAX_ITEMS else self.row_cost(length)

    def row_cost(self, length: int) -> float:
        return 20.0 * length * 2**length

    def routes(self, rows: Rows) -> Iterator[Route]:
        if rows.m <= subsets.MAX_ITEMS:
            yield from super().routes(rows)
            yield from histogram.histogram_routes(self, rows, _coefficients, rows.m * (rows.m - 1) // 2 + 1)

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        blank = self.blank_latent(len(center))
        return self.propose(key, blank.ranks, Kinds(short=True), center, params, blank)[0].ranks

    def log_joint(self, latent: Latent, center: Array, params: Params) -> Array:
        compared = _comparisons(latent)
        wrong = (compared & (center[:, None] > center[None, :])).sum(dtype=jnp.int32)
        return (
            params["log_pi"] * compared.sum(dtype=jnp.int32)
            - params["theta"] * wrong
            - gammaln(len(center) + 1)
        )

    def completed(self, latents: Latent) -> Likelihood:
        m = latents.ranks.shape[1]
        first, second = np.triu_indices(m, 1)
        compared = jax.vmap(_comparisons)(latents)
        signs = signs_of(latents.ranks) * (compared[:, first, second] | compared[:, second, first])
        settled = jnp.abs(signs).sum(-1, dtype=jnp.int32)
        features = jnp.stack([jnp.arange(len(first) + 1.0), jnp.ones(len(first) + 1)], axis=1)
        return PairLikelihood(self, m, settled.astype(float), features, settled, stored(signs))

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        m, keys, order = len(row), jax.random.split(key), order_of(center)
        if kinds.gapped or kinds.complete:
            latent, log_count = self.uniform_latent(keys[1], row, kinds)
            ranks = jnp.where(replay.ranks > 0, replay.ranks, latent.ranks)
            presentation, log_ratio = _present(keys[0], ranks, False, center, params, replay.presentation)
            latent = Latent(ranks, presentation)
            return latent, self.log_joint(latent, center, params) + log_count + log_ratio
        presentation, log_ratio = _present(keys[0], row, kinds.subset, center, params, replay.presentation)

        def slot_log_probs(sequence: Array, item: Array, count: Array) -> Array:
            passes = params["log_pi"] - params["theta"] * (sequence > item)
            stops = params["log_pi"] - params["theta"] * (sequence < item)
            return sum_before(passes) + stops * (np.arange(m) < count)

        presented = center[order_of(presentation)] - 1
        relative, log_weight = insert_items(
            keys[1], slot_log_probs, presented, row[order], kinds.subset, replay.ranks[order]
        )
        return Latent(relative[center - 1], presentation), log_weight + log_ratio


FAMILY = InsertionSort()


class ISR(RankingDistribution):
    """The insertion sorting rank distribution.

    Parameters
    ----------
    center : array (..., m)
        The modal rank vector.
    pi : array (...)
        The probability that a comparison agrees with the centre: 0.5 is uniform, and 1 is certain.
        `log_prob` is exact for up to 20 items, and takes m * 2**m steps for each ranking.

    Examples
    --------
    >>> round(float(ISR([2, 3, 1], 1.0).log_prob([2, 3, 1])), 4) == 0
    True
    """

    arg_constraints = {"center": rank_vectors, "pi": constraints.interval(0.5, 1.0)}  # noqa: RUF012

    def __init__(self, center: Any, pi: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(FAMILY, {"center": center, "pi": pi}, validate_args)

    def _settle(self, log_prob: Array) -> Array:
        return jnp.where((self._arguments()["pi"] == 1) & (log_prob < np.log(_TINY) / 2), -jnp.inf, log_prob)
