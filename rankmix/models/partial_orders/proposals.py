"""Random linear extensions under any family, with the importance weights that `latents.py` defines."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float
from scipy.special import gammaln

from rankmix.kernels.arrays import order_of, random_ranking
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.partial_orders.extensions import Order, draw_extension
from rankmix.models.bases.placewise import PlacewiseFamily
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family
from rankmix.models.latents import blank_latent, log_joint
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent, Proposal

_NextWeights = Callable[[Bool[Array, " items"]], Float[Array, " items"]]


def propose_extension(
    family: Family, key: Key, ahead: Order, center: Ranks, params: Params, replay: Latent
) -> Proposal:
    """A random latent state with its weight; or `replay` with its weight, unless that is blank."""
    latent, log_proposal = _draw_latent(family, key, _next_weights(family, center, params), ahead, replay)
    return Proposal(latent, log_joint(family, latent, center, params) - log_proposal)


def flat_latent(family: Family, key: Key, ahead: Order) -> tuple[Latent, Scalar]:
    """A roughly uniform latent state, with the log of the weight that makes it count as a uniform one."""
    latent, log_proposal = _draw_latent(family, key, _equal_weights, ahead, blank_latent(family, len(ahead)))
    return latent, -log_proposal


def _draw_latent(
    family: Family, key: Key, next_weights: _NextWeights, ahead: Order, replay: Latent
) -> tuple[Latent, Scalar]:
    """With the log probability of proposing it. An order of presentation is uniform."""
    ranks_key, presentation_key = jax.random.split(key)
    ranks, log_proposal = draw_extension(ranks_key, next_weights, ahead, replay.ranks)
    if not family.has_presentation:
        return Latent(ranks, replay.presentation), log_proposal
    m = len(ahead)
    presentation = jnp.where(
        replay.presentation > 0, replay.presentation, random_ranking(presentation_key, m)
    )
    return Latent(ranks, presentation), log_proposal - gammaln(m + 1)


def _next_weights(family: Family, center: Ranks, params: Params) -> _NextWeights:
    """Roughly the log probability of each next item, were nothing known of the ranking."""
    if isinstance(family, PlacewiseFamily):
        # An item's chance of a place, given that it has none before. The exact one needs a table of all sets.
        gain = params["gain"][center - 1]
        hazard = gain - lax.cumlogsumexp(gain, axis=1, reverse=True)
        return lambda placed: hazard.T[placed.sum()]
    if isinstance(family, StepwiseFamily):
        order = order_of(center)
        return lambda placed: family.next_weights(placed[order][None], params)[0][center - 1]
    return _equal_weights


def _equal_weights(placed: Bool[Array, " items"]) -> Float[Array, " items"]:
    return jnp.zeros(len(placed))
