"""What a row leaves unobserved, under any family, for the Monte Carlo algorithms.

A proposal q of latent states that agree with a row gives an unbiased estimate of the row's probability:

    P(row) = E_q[ P(state) / q(state) ]
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float
from scipy.special import gammaln

from rankmix.kernels.arrays import order_of, random_ranking
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.constraints import complete_by, log_completion_count
from rankmix.kernels.proposals import fill_places
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.rowwise import RowLikelihood
from rankmix.models.parameters import Params
from rankmix.models.protocols import (
    HasPresentation,
    Latent,
    Proposal,
    ProposesCompletions,
    SummarizesCompletions,
)
from rankmix.models.rows import Kinds


def log_joint(family: Family, latent: Latent, center: Ranks, params: Params) -> Scalar:
    """The log probability of a latent state."""
    if isinstance(family, HasPresentation):
        return family.log_joint(latent, center, params)
    return family.log_prob(latent.ranks, center, params)


def completed_likelihood(family: Family, latents: Latent) -> Likelihood:
    """The likelihood of the judges' latent states."""
    if isinstance(family, SummarizesCompletions):
        return family.completed(latents)
    return RowLikelihood.of_rankings(family, latents.ranks)


def blank_latent(family: Family, m: int) -> Latent:
    """The state of all zeros, which asks a proposal for a fresh draw."""
    n_presented = m if family.has_presentation else 0
    return Latent(jnp.zeros(m, jnp.int32), jnp.zeros(n_presented, jnp.int32))


def uniform_latent(family: Family, key: Key, row: Ranks, kinds: Kinds) -> tuple[Latent, Scalar]:
    """A uniformly random latent state that agrees with the row, and the log of their number."""
    m = len(row)
    ranks_key, presentation_key = jax.random.split(key)
    ranks = row
    log_count = jnp.zeros(())
    if not (kinds.complete or family.weak_orders):
        ranks = complete_by(random_ranking(ranks_key, m), row, kinds.subset)
        log_count = log_completion_count(row, kinds.subset)
    if family.has_presentation:
        return Latent(ranks, random_ranking(presentation_key, m)), log_count + gammaln(m + 1)
    return Latent(ranks, ranks[:0]), log_count


def propose_uniformly(
    family: Family, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
) -> Proposal:
    """The proposal that any family has, for which 1 / q is the number of states."""
    latent, log_count = uniform_latent(family, key, row, kinds)
    latent = jax.tree.map(lambda old, new: jnp.where(old > 0, old, new), replay, latent)
    return Proposal(latent, log_joint(family, latent, center, params) + log_count)


def propose_by_places(
    family: Family,
    next_weights: Callable[[Ranks], Float[Array, " items"]],
    key: Key,
    row: Ranks,
    kinds: Kinds,
    center: Ranks,
    params: Params,
    replay: Latent,
) -> Proposal:
    """Fill the places from the top, choosing among the items that the row allows.

    `next_weights` gives their log weights from the ranks so far, with items named by place in the centre.
    """
    order = order_of(center)
    relabelled, log_proposal = fill_places(key, next_weights, row[order], kinds.subset, replay.ranks[order])
    ranks = relabelled[center - 1]
    return Proposal(Latent(ranks, replay.presentation), family.log_prob(ranks, center, params) - log_proposal)


def propose(
    family: Family, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
) -> Proposal:
    """A random completion with its weight; or `replay` with its weight, unless that is blank."""
    if isinstance(family, ProposesCompletions):
        return family.propose(key, row, kinds, center, params, replay)
    return propose_uniformly(family, key, row, kinds, center, params, replay)


def proposes_exactly(family: Family, kinds: Kinds, m: int) -> bool:
    """Whether `propose` draws from the conditional distribution itself."""
    return isinstance(family, ProposesCompletions) and family.proposes_exactly(kinds, m)


def complete_blank_row(family: Family, key: Key, center: Ranks, params: Params) -> Ranks:
    """A draw from a family whose proposal is exact for a row that ranks nothing."""
    blank = blank_latent(family, len(center))
    return propose(family, key, blank.ranks, Kinds(short=True), center, params, blank).latent.ranks
