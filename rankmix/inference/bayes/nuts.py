"""One transition of the No-U-Turn sampler, from NumPyro's parts.

The target may differ at every call, as it does whenever the Gibbs sampler has moved the centres. So no
energy or gradient is kept from one transition to the next, only the tuning.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from numpyro.infer.hmc_util import (
    HMCAdaptState,
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    velocity_verlet,
    warmup_adapter,
)

from rankmix.kernels.axes import Key, Scalar
from rankmix.kernels.randomness import key_from

Point: TypeAlias = Float[Array, " coordinates"]

_MAX_DENSE_COORDINATES = 40  # beyond, the warmup estimates only the diagonal of the mass matrix
_MAX_TREE_DEPTH = 8  # bounds a transition at 255 gradients
_TARGET_ACCEPTANCE = 0.85  # the warmup tunes the step size towards this


class Transition(NamedTuple):
    point: Point
    tuning: HMCAdaptState
    stats: dict[str, Array]  # by ArviZ's names


def initial_tuning(point: Point, step_size: Scalar, warmup: int) -> HMCAdaptState:
    start_tuning, _ = _adapter(point, warmup)
    tuning = start_tuning(IntegratorState(point), key_from(jnp.zeros(2, jnp.uint32)), step_size)
    return jax.tree.map(_strongly_typed, tuning)


def transition(
    momentum_key: Key,
    tree_key: Key,
    potential: Callable[[Point], Scalar],
    point: Point,
    tuning: HMCAdaptState,
    iteration: Int[Array, ""],
    warmup: int,
) -> Transition:
    """A move that leaves exp(-potential) invariant. During the warmup, the tuning learns from it."""
    start_trajectory, leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)
    momentum = _draw_momentum(momentum_key, tuning.mass_matrix_sqrt)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        start_trajectory(point, momentum),
        tuning.inverse_mass_matrix,
        tuning.step_size,
        tree_key,
        max_tree_depth=_MAX_TREE_DEPTH,
    )
    acceptance_rate = tree.sum_accept_probs / tree.num_proposals

    _, adapt = _adapter(point, warmup)
    next_tuning = lax.cond(
        iteration < warmup,
        lambda: adapt(iteration, acceptance_rate, IntegratorState(tree.z_proposal), tuning),
        lambda: tuning,
    )
    stats = {
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "acceptance_rate": acceptance_rate,
        "n_steps": tree.num_proposals,
        "step_size": tuning.step_size,
    }
    return Transition(tree.z_proposal, next_tuning, stats)


def _draw_momentum(key: Key, mass_sqrt: Float[Array, "coordinates ..."]) -> Point:
    """A normal draw whose covariance is the mass matrix, given by a root of it or of its diagonal."""
    noise = jax.random.normal(key, (len(mass_sqrt),))
    return mass_sqrt @ noise if mass_sqrt.ndim == 2 else mass_sqrt * noise


def _adapter(point: Point, warmup: int) -> tuple[Callable[..., HMCAdaptState], Callable[..., HMCAdaptState]]:
    """NumPyro's functions that start the tuning and update it."""
    is_dense = len(point) <= _MAX_DENSE_COORDINATES
    return warmup_adapter(max(warmup, 1), dense_mass=is_dense, target_accept_prob=_TARGET_ACCEPTANCE)


def _strongly_typed(leaf: Array | float) -> Array | float:
    """A weak type would change in the first block of iterations, and the second would be compiled anew."""
    if jnp.issubdtype(jnp.asarray(leaf).dtype, jax.dtypes.prng_key):
        return leaf
    return jnp.asarray(leaf, jnp.result_type(leaf))
