"""The insertion sorting rank model (equation 2.1 of Jacques and Biernacki, 2012).

A judge meets the items in a uniformly random order, the presentation, and inserts each into the list so far.
The newcomer meets the listed items from the top: it passes each that is judged better, and stops at
the first that is judged worse. Each comparison agrees with the centre with probability pi.

    P(ranks) = (1 / m!) * the sum over presentations of pi**right * (1 - pi)**wrong

Inside, the parameter is theta = logit(pi), so that a term is pi**compared * exp(-theta * wrong).

The sum has m! terms. But a newcomer's comparisons depend only on the *set* presented before it, so the subset
recursion gives it exactly for up to 20 items. Past that, the presentation is simulated.
`likelihoods/isr_lists.py` extends the recursion to top-k lists.
"""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import expit, gammaln

from rankmix.kernels import subsets
from rankmix.kernels.arrays import constant, log_sum, order_of, sum_before
from rankmix.kernels.axes import AnyArray, Key, Ranks, Scalar
from rankmix.kernels.pair_signs import signs_of
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.kernels.proposals import insert_items, order_by_pairs
from rankmix.models.bases.mallows import MIN_THETA
from rankmix.models.latents import complete_blank_row, uniform_latent
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.histogram import HasCoefficients
from rankmix.models.likelihoods.isr_lists import SortsByInsertion
from rankmix.models.likelihoods.pairwise import PairLikelihood
from rankmix.models.likelihoods.sign_tables import stored
from rankmix.models.parameters import Parameter, Parametrization, Params, Terms
from rankmix.models.protocols import (
    HasPresentation,
    Latent,
    Proposal,
    ProposesCompletions,
    SummarizesCompletions,
)
from rankmix.models.regularizers import OF_SPREADS
from rankmix.models.rows import Kinds
from rankmix.planning import workloads

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

LEAST_ERROR = 1e-30  # added to 1 - pi, so that pi = 1 has a finite logit and the right gradient
_MAX_LOGIT = 30.0
_TYPICAL_LOGIT = 1.0  # pi = 0.73
_TILT = 0.85  # a proposal a little flatter than its target has the steadier weights


class _Logit(Parametrization):
    """Users see pi."""

    def report(self, values: Float[AnyArray, "*batch 1"]) -> dict:
        return {"pi": 1 / (1 + np.e ** -values[..., 0])}  # a power serves both NumPy and JAX

    def terms(self, items: Sequence[str]) -> Terms:
        return super().terms(items)._replace(names=("pi",), shown=expit)

    def values_of(self, reported: dict[str, ArrayLike]) -> Float[Array, "*batch 1"]:
        pi = jnp.asarray(reported["pi"], dtype=float)[..., None]
        # The barrier stops the compiler from adding the two constants first, which would lose the small one.
        return jnp.log(pi) - jnp.log(lax.optimization_barrier(1 - pi) + LEAST_ERROR)

    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import Uniform  # slow to import, and no fit needs it

        return {"pi": Uniform(0.5, 1.0)}


class InsertionSort(
    HasPresentation, ProposesCompletions, SummarizesCompletions, HasCoefficients, SortsByInsertion
):
    name = "isr"
    max_items = 200
    internal_regularizer = OF_SPREADS
    internal_workload = workloads.Presentations()

    # The model.

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"theta": Parameter(MIN_THETA, _MAX_LOGIT, _TYPICAL_LOGIT, uniform=0.0)}

    def internal_parametrization(self, m: int) -> Parametrization:
        return _Logit(self.parameters(m), m)

    def prepare(self, params: Params, m: int) -> Params:
        """Adds log pi, with the `log_factors` of `completed` and the `log_z` of `coefficients`."""
        log_pi = jax.nn.log_sigmoid(params["theta"])
        log_factors = jnp.stack([log_pi, jnp.full_like(log_pi, -gammaln(m + 1))])
        return {**params, "log_pi": log_pi, "log_factors": log_factors, "log_z": -log_pi * m * (m - 1) / 2}

    def log_joint(self, latent: Latent, center: Ranks, params: Params) -> Scalar:
        """One term of the sum, with its 1 / m!."""
        compared = _comparisons(latent)
        n_compared = compared.sum(dtype=jnp.int32)
        n_wrong = (compared & (center[:, None] > center[None, :])).sum(dtype=jnp.int32)
        return params["log_pi"] * n_compared - params["theta"] * n_wrong - gammaln(len(center) + 1)

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        """The sum over presentations, by the set presented so far. Items are named by their rank."""
        m = len(ranks)
        if m > subsets.MAX_ITEMS:
            raise ValueError(
                f"the isr probability is exact for up to {subsets.MAX_ITEMS} items, and there are {m}; "
                "rankmix.fit estimates it, with its error"
            )
        is_ahead = np.triu(np.ones((m, m), bool), 1)
        log_verdicts = is_ahead * _log_verdicts(center[order_of(ranks)], params)
        log_stops = jnp.pad(log_verdicts, ((0, 0), (0, 1)))  # item m is the end of the list, a sure stop

        def insertion(presented: Bool[Array, "sets items"]) -> Float[Array, "sets items"]:
            passes = presented.astype(float) @ log_verdicts
            return passes + log_stops[np.arange(m), _first_behind(presented)]

        return subsets.rest_table(insertion, m)[0]

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return jnp.asarray(gammaln(len(center) + 1))

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        return complete_blank_row(self, key, center, params)

    # A table of all rankings, for few items.

    def coefficients(self, m: int) -> Float[np.ndarray, "rankings degrees"]:
        return _coefficients(m)

    def n_degrees(self, m: int) -> int:
        return m * (m - 1) // 2 + 1

    def internal_all_log_weights(self, center: Ranks, params: Params) -> Float[Array, " rankings"]:
        m = len(center)
        terms = jnp.log(constant(_coefficients(m))) - params["theta"] * np.arange(self.n_degrees(m))
        relabelled = ranking_index(jnp.asarray(all_rankings(m))[:, order_of(center)])
        return log_sum(terms)[relabelled] - params["log_z"] + gammaln(m + 1)

    # Simulation of the presentation and the missing ranks.

    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        """Draw a presentation that suits the row, and sort it as the judge would, within the row."""
        if kinds.gapped or kinds.complete:
            return self._propose_ranks_first(key, row, kinds, center, params, replay)
        presentation_key, ranks_key = jax.random.split(key)
        presentation, log_ratio = _draw_presentation(
            presentation_key, row, kinds.subset, center, params, replay
        )

        # Items are named by their place in the centre, so a smaller one is truly better.
        def slot_log_probs(sequence: Array, item: Array, n_inserted: Array) -> Array:
            passes = params["log_pi"] - params["theta"] * (sequence > item)
            stops = params["log_pi"] - params["theta"] * (sequence < item)
            return sum_before(passes) + stops * (np.arange(len(row)) < n_inserted)

        order = order_of(center)
        presented = center[order_of(presentation)] - 1
        relabelled, log_weight = insert_items(
            ranks_key, slot_log_probs, presented, row[order], kinds.subset, replay.ranks[order]
        )
        return Proposal(Latent(relabelled[center - 1], presentation), log_weight + log_ratio)

    def _propose_ranks_first(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        """Insertion cannot aim at a stated place, so gaps are filled uniformly, before the presentation."""
        presentation_key, ranks_key = jax.random.split(key)
        uniform, log_count = uniform_latent(self, ranks_key, row, kinds)
        ranks = jnp.where(replay.ranks > 0, replay.ranks, uniform.ranks)
        presentation, log_ratio = _draw_presentation(presentation_key, ranks, False, center, params, replay)
        latent = Latent(ranks, presentation)
        return Proposal(latent, self.log_joint(latent, center, params) + log_count + log_ratio)

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return False

    def completed(self, latents: Latent) -> Likelihood:
        """Given its presentation, a ranking settles just the pairs that were compared."""
        m = latents.ranks.shape[1]
        first, second = np.triu_indices(m, 1)
        compared = jax.vmap(_comparisons)(latents)
        signs = signs_of(latents.ranks) * (compared[:, first, second] | compared[:, second, first])
        n_compared = jnp.abs(signs).sum(-1, dtype=jnp.int32)
        # A row of c comparisons has the factor pi c times, and 1 / m! once.
        possible_counts = jnp.arange(len(first) + 1.0)
        features = jnp.stack([possible_counts, jnp.ones_like(possible_counts)], axis=1)
        return PairLikelihood(self, m, n_compared.astype(float), features, n_compared, stored(signs))


def _log_verdicts(center: Ranks, params: Params) -> Float[Array, "items items"]:
    """The log probability that a comparison puts a ahead of b."""
    return params["log_pi"] - params["theta"] * (center[:, None] > center[None, :])


def _first_behind(presented: Bool[Array, "sets items"]) -> Array:
    """For each set and each item, the first of the set that comes after it, or m if none does."""
    m = presented.shape[-1]
    bits = subsets.item_bits(m)
    sets = (presented * bits).sum(-1, keepdims=True, dtype=jnp.int32)
    behind = (sets & (-2 * bits)) | (1 << m)  # -2 * bit has all the higher bits
    lowest_bit = behind & -behind
    return lax.population_count(lowest_bit - 1)


def _comparisons(latent: Latent) -> Bool[Array, "items items"]:
    """Whether the sort compared a with b, and left a ahead."""
    ranks, turn = latent
    is_ahead = ranks[:, None] < ranks[None, :]
    is_earlier = turn[:, None] < turn[None, :]
    b_passed_a = is_ahead & is_earlier
    stopping_rank = jnp.where(is_ahead & is_earlier.T, ranks, len(ranks) + 1).min(-1, keepdims=True)
    a_stopped_at_b = ranks == stopping_rank
    return a_stopped_at_b | b_passed_a


def _draw_presentation(
    key: Key, row: Ranks, subset: bool, center: Ranks, params: Params, replay: Latent
) -> tuple[Ranks, Scalar]:
    """A presentation that suits the row, and the log of how much likelier a uniform draw makes it.

    An item must pass each one that was presented earlier and ends ahead of it, so likely presentations
    leave the leading items till late.
    """
    m = len(row)
    levels = row if subset else jnp.where(row > 0, row, m + 1)
    is_ahead = (levels[:, None] > 0) & (levels[:, None] < levels[None, :])
    log_passes = jnp.where(is_ahead, _log_verdicts(center, params), 0)
    presentation, log_proposal = order_by_pairs(key, _TILT * log_passes, replay.presentation)
    return presentation, -gammaln(m + 1) - log_proposal


@cache
def _coefficients(m: int) -> Float[np.ndarray, "rankings degrees"]:
    """P(ranking) = the sum over d of c[d] * (1 - pi)**d * pi**(pairs - d), around the identity.

    Any of the m items may have been inserted last. Removing it leaves a ranking of m - 1, whose polynomial is
    shifted by the wrong comparisons, and multiplied by pi + (1 - pi) for each comparison that was not made.
    """
    if m == 1:
        return np.ones((1, 1))
    rankings = all_rankings(m)
    n_degrees = m * (m - 1) // 2 + 1
    by_unmade = [np.pad(_coefficients(m - 1), ((0, 0), (m - 1, m - 1)))]
    for _ in range(m - 2):
        by_unmade.append(by_unmade[-1] + np.roll(by_unmade[-1], 1, axis=1))
    shifted = sliding_window_view(np.stack(by_unmade), n_degrees, axis=2)
    table = np.zeros((len(rankings), n_degrees))
    for item in range(m):
        place = rankings[:, item, None]
        wrong_passes = (rankings[:, item + 1 :] < place).sum(1)
        wrong_stop = (rankings[:, :item] == place + 1).sum(1)
        n_compared = np.minimum(place[:, 0], m - 1)
        without_item = ranking_index(np.delete(rankings, item, axis=1))
        table += shifted[m - 1 - n_compared, without_item, m - 1 - (wrong_passes + wrong_stop)]
    return table / m
