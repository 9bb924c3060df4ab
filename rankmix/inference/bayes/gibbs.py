"""One chain of blocked Gibbs sampling for a mixture.

An iteration moves the weights and parameters by NUTS with the memberships summed out, draws the
memberships, and draws each centre given its judges; and it may jump between known modes. Where the
exact likelihood is too dear, it first redraws each judge's missing ranks, and goes on as if they were
observed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution
from numpyro.infer.hmc_util import build_tree, euclidean_kinetic_energy, velocity_verlet, warmup_adapter

from rankmix.inference.bayes.priors import Priors
from rankmix.inference.mixture.monte_carlo.answers import Answers, either
from rankmix.inference.mixture.monte_carlo.latent import Hidden, completed, sweep
from rankmix.inference.mixture.problem import Mixtures, take
from rankmix.inference.mixture.scoring import log_probs
from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.moves import metropolis
from rankmix.kernels.randomness import key_from
from rankmix.models.likelihoods.base import Likelihood

_DENSE_DIMENSION = 40
_TREE_DEPTH = 8


class Observed(NamedTuple):
    """Units are distinct rows under exact likelihoods, and judges otherwise."""

    likelihoods: tuple[Likelihood, ...] | None
    answers: tuple[Answers, ...] | None
    indexes: tuple[
        Any, ...
    ]  # by question, each unit's row of the likelihood or -1; None if they are in order
    counts: Any  # (units,)
    unit_of_judge: Any  # None where the counts are too large to draw judge by judge


class Modes(NamedTuple):
    """Optima with different centres, between which a chain may jump. Unused places have centres of zeros."""

    points: Array  # (modes, dimension)
    centers: tuple[Array, ...]


class Chain(NamedTuple):
    point: Array
    centers: tuple[Array, ...]
    adaptation: Any
    hidden: Hidden | None
    modes: Modes


class Draw(NamedTuple):
    mixture: Mixtures
    membership: Any  # (k, units)
    stats: dict[str, Any]


def _adapter(priors: Priors, warmup: int) -> tuple[Any, Any]:
    return warmup_adapter(
        max(warmup, 1), dense_mass=priors.dimension <= _DENSE_DIMENSION, target_accept_prob=0.85
    )


@partial(jax.jit, static_argnames="warmup")
def begin(priors: Priors, modes: Mixtures, hidden: Hidden | None, step_size: Array, warmup: int) -> Chain:
    """A chain at the first of the modes."""
    points = jax.vmap(priors.unconstrain)(modes)
    point, centers = take((points, modes.centers), 0)
    adaptation = _adapter(priors, warmup)[0](
        (point, None, None, None), key_from(jnp.zeros(2, jnp.uint32)), step_size
    )
    return Chain(
        point, centers, jax.tree.map(_strongly_typed, adaptation), hidden, Modes(points, modes.centers)
    )


def _strongly_typed(leaf: Any) -> Any:
    return (
        leaf
        if jnp.issubdtype(jnp.asarray(leaf).dtype, jax.dtypes.prng_key)
        else jnp.asarray(leaf, jnp.result_type(leaf))
    )


def _log_joint(observed: Observed, likelihoods: tuple[Likelihood, ...], mixture: Mixtures) -> Array:
    total = mixture.log_weights[:, None]
    for index, likelihood, centers, values in zip(observed.indexes, likelihoods, *mixture[1:], strict=True):
        scores = log_probs(likelihood, centers, values)
        total = total + (
            scores[:, : len(observed.counts)] if index is None else jnp.where(index >= 0, scores[:, index], 0)
        )
    return total


def _share_out(key: Array, observed: Observed, log_joint: Array) -> tuple[Array, Array | None]:
    """The (k, units) judges that each component takes, and each judge's component where those were drawn."""
    k, units = log_joint.shape
    if k == 1:
        return observed.counts[None], jnp.zeros(units, jnp.int32)
    if observed.unit_of_judge is None:
        return jax.random.multinomial(key, observed.counts, jax.nn.softmax(log_joint.T)).T, None
    labels = choose(
        log_joint.T[observed.unit_of_judge], jax.random.uniform(key, observed.unit_of_judge.shape)
    )
    return jnp.zeros((k, units)).at[labels, observed.unit_of_judge].add(1), labels


def _draw_center(
    likelihood: Likelihood,
    prior: Distribution | None,
    key: Array,
    center: Array,
    values: Array,
    weights: Array,
) -> Array:
    params, summary, keys = (
        likelihood.family.bind(values, likelihood.m),
        likelihood.summarize(weights),
        jax.random.split(key, 3),
    )
    drawn = likelihood.draw_center(keys[0], center, params, summary).astype(center.dtype)
    if prior is None:
        return drawn
    # The draw is reversible under the likelihood, so the prior alone decides. Local moves help where they
    # conflict.
    before, after = prior.log_prob(jnp.stack([center, drawn]))
    center = jnp.where(jnp.log(jax.random.uniform(keys[1])) < after - before, drawn, center)
    return metropolis(
        keys[2], center, lambda c: prior.log_prob(c) + likelihood.objective(c, params, summary), len(center)
    )


def _jump(key: Array, potential: Callable[..., Array], priors: Priors, chain: Chain) -> Chain:
    """From the centres of one mode to those of another, shifting the parameters by the modes' difference.

    The other steps cannot do this, because new centres need new weights and spreads at the same moment.
    """
    (points, centers), uniforms = chain.modes, jax.random.uniform(key, (2,))
    here = jnp.stack(
        [(all_ == now).all((1, 2)) for all_, now in zip(centers, chain.centers, strict=True)]
    ).all(0)
    target = (uniforms[0] * len(points)).astype(jnp.int32)
    possible = here.any() & (centers[0][target, 0, 0] > 0)
    stay = (chain.point, chain.centers)
    offer = either(
        possible, (chain.point + points[target] - points[here.argmax()], take(centers, target)), stay
    )

    def energy(point: Array, at: tuple[Array, ...]) -> Array:
        pairs = zip(priors.centers, at, strict=True)
        return potential(point, at) - sum(
            p.log_prob(c[: priors.shape.k]).sum() for p, c in pairs if p is not None
        )

    before, after = jax.vmap(energy)(*jax.tree.map(lambda *pair: jnp.stack(pair), stay, offer))
    point, moved = either(jnp.log(uniforms[1]) < before - after, offer, stay)
    return chain._replace(point=point, centers=moved)


def _iterate(
    key: Array, step: Array, observed: Observed, priors: Priors, chain: Chain, warmup: int
) -> tuple[Chain, Draw]:
    keys, likelihoods, hidden = jax.random.split(key, 6), observed.likelihoods, chain.hidden
    if observed.answers is not None and hidden is not None:
        hidden = sweep(keys[0], observed.answers, priors.constrain(chain.point, chain.centers)[0], hidden)
        likelihoods = completed(observed.answers, hidden)
    assert likelihoods is not None

    def potential(point: Array, centers: tuple[Array, ...]) -> Array:
        mixture, log_prior = priors.constrain(point, centers)
        return -log_prior - observed.counts @ log_sum(_log_joint(observed, likelihoods, mixture), 0)

    if len(chain.modes.points) > 1:
        chain = _jump(keys[5], potential, priors, chain)
    start, leapfrog = velocity_verlet(partial(potential, centers=chain.centers), euclidean_kinetic_energy)
    tuning, noise = chain.adaptation, jax.random.normal(keys[1], chain.point.shape)
    momentum = (
        tuning.mass_matrix_sqrt @ noise
        if tuning.mass_matrix_sqrt.ndim == 2
        else tuning.mass_matrix_sqrt * noise
    )
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        start(chain.point, momentum),
        tuning.inverse_mass_matrix,
        tuning.step_size,
        keys[2],
        max_tree_depth=_TREE_DEPTH,
    )
    point, acceptance, adapt = (
        tree.z_proposal,
        tree.sum_accept_probs / tree.num_proposals,
        _adapter(priors, warmup)[1],
    )
    tuning = lax.cond(
        step < warmup, lambda: adapt(step, acceptance, (point, None, None, None), tuning), lambda: tuning
    )

    mixture = priors.constrain(point, chain.centers)[0]
    log_joint, centers = _log_joint(observed, likelihoods, mixture), list(chain.centers)
    taken, labels = _share_out(keys[3], observed, log_joint)
    if hidden is not None:
        hidden = hidden._replace(labels=labels)
    for q, (likelihood, index) in enumerate(zip(likelihoods, observed.indexes, strict=True)):
        if priors.family.has_center:
            rows = jax.eval_shape(log_probs, likelihood, centers[q], mixture.values[q]).shape[1]
            weights = _by_answer(taken, index, rows)
            own_keys = jax.random.split(jax.random.fold_in(keys[4], q), len(taken))
            draw = partial(_draw_center, likelihood, priors.centers[q])
            drawn = jax.vmap(draw)(own_keys, centers[q], mixture.values[q], weights)
            centers[q] = jnp.where(np.arange(len(drawn))[:, None] < priors.shape.k, drawn, centers[q])
    stats = {
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "acceptance_rate": acceptance,
        "n_steps": tree.num_proposals,
        "step_size": chain.adaptation.step_size,
    }
    return Chain(point, tuple(centers), tuning, hidden, chain.modes), Draw(
        mixture, jax.nn.softmax(log_joint, axis=0), stats
    )


def _by_answer(taken: Array, index: Array | None, rows: int) -> Array:
    if index is None:
        return jnp.pad(taken, ((0, 0), (0, rows - taken.shape[1])))
    return jnp.zeros((len(taken), rows)).at[:, index].add(taken * (index >= 0))


@partial(jax.jit, static_argnames="warmup")
def advance(
    seeds: Array, first: Array, observed: Observed, priors: Priors, chain: Chain, warmup: int
) -> tuple[Chain, Draw]:
    """An iteration for each seed, numbered from `first`."""

    def once(current: Chain, inputs: tuple[Array, Array]) -> tuple[Chain, Draw]:
        return _iterate(key_from(inputs[0]), inputs[1], observed, priors, current, warmup)

    return lax.scan(once, chain, (seeds, first + np.arange(len(seeds))))
