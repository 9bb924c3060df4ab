"""A Metropolis step that moves a centre together with the rankings that complete partial orders.

Rankings completed under a centre agree with it, and so hold it in place where the judges said nothing. Here
two items change places in the centre c, and also in each member's ranking x[i] whose order allows that. Those
rankings are as near the centre as before, so only the others have a say. The move is its own inverse, and is
accepted with the probability

    min(1,  p(c') / p(c)  prod_{i: z[i] = j}  P(x'[i] | c', theta) / P(x[i] | c, theta))
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpyro.distributions import Distribution

from rankmix.inference.bayes.priors import Priors
from rankmix.inference.bayes.state import Centers
from rankmix.inference.mixture.monte_carlo.answers import Answers, either
from rankmix.inference.mixture.monte_carlo.latent import Hidden
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.kernels.arrays import order_of
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.moves import random_move
from rankmix.kernels.partial_orders.extensions import is_extension
from rankmix.models.latents import log_joint
from rankmix.models.parameters import Values
from rankmix.models.protocols import Latent

_MOST_SWAPS = 60  # a step tries one for each item, up to this many


class _State(NamedTuple):
    center: Ranks
    latents: Latent  # of all the judges, though only those of the members count
    log_density: Scalar


def swap_jointly(
    key: Key, answers: tuple[Answers, ...], priors: Priors, mixture: Mixtures, hidden: Hidden
) -> tuple[Centers, Hidden]:
    """New centres and latent states, in the questions whose answers are partial orders."""
    centers = list(mixture.centers)
    latents = list(hidden.latents)
    k = priors.shape.k  # the noise keeps its centre
    for q, question in enumerate(answers):
        if not (question.kinds.partial_order and question.family.has_center):
            continue
        is_member = (hidden.labels == np.arange(k)[:, None]) & question.given
        keys = jax.random.split(jax.random.fold_in(key, q), k)
        swap = partial(_swap_in_component, question, priors.centers[q], latents[q])
        ends = jax.vmap(swap)(keys, centers[q][:k], mixture.values[q][:k], is_member)
        centers[q] = centers[q].at[:k].set(ends.center)
        of_own_component = take(ends.latents, (is_member.argmax(0), np.arange(len(hidden.labels))))
        latents[q] = either(is_member.any(0)[:, None], of_own_component, latents[q])
    return tuple(centers), hidden._replace(latents=tuple(latents))


def _swap_in_component(
    answers: Answers,
    prior: Distribution | None,
    latents: Latent,
    key: Key,
    center: Ranks,
    values: Values,
    is_member: Bool[Array, " judges"],
) -> _State:
    family, m = answers.family, answers.m
    params = family.bind(values, m)

    def scored(center: Ranks, latents: Latent) -> _State:
        by_judge = jax.vmap(lambda latent: log_joint(family, latent, center, params))(latents)
        log_prior = 0 if prior is None else prior.log_prob(center)
        return _State(center, latents, log_prior + jnp.where(is_member, by_judge, 0).sum())

    def attempt(state: _State, uniforms: Float[Array, "3"]) -> tuple[_State, None]:
        move = random_move(uniforms, m)
        order = order_of(state.center)
        exchange = _exchange(order[move.source - 1], order[move.target - 1], m)
        swapped = Latent(*(part[:, exchange] if part.size else part for part in state.latents))
        is_allowed = jax.vmap(is_extension)(swapped.ranks, answers.rows)
        candidate = scored(state.center[exchange], either(is_allowed[:, None], swapped, state.latents))
        return either(
            jnp.log(uniforms[2]) < candidate.log_density - state.log_density, candidate, state
        ), None

    uniforms = jax.random.uniform(key, (min(m, _MOST_SWAPS), 3))
    end, _ = lax.scan(attempt, scored(center, latents), uniforms)
    return end


def _exchange(first: Int[Array, ""], second: Int[Array, ""], m: int) -> Int[Array, " items"]:
    """The items' numbers, with two of them exchanged."""
    items = np.arange(m, dtype=np.int32)
    return jnp.where(items == first, second, jnp.where(items == second, first, items))
