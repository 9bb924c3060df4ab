"""One sweep of CCA's search, in JAX: each centre of each start is revised once.

With the memberships at their best (see `alternation`), CCA's loss depends on the centres alone:

    loss = sum over rows i of  w[i] / (sum over clusters c of size[c] / d[i, c])

A revision begins as the published iteration does: it finds the memberships u, and moves the centre towards
the median under the weights w * u**2. That update sticks, because a row that equals a centre holds it there.
So the revision then scores nearby rankings, and a pool of observed ones, on the loss itself.

Distances are a matrix product. On one pair, let s be the row's sign (0 if it ties the pair or leaves it
open), t be 1 if the row ties it, and c be the centre's sign. The pair adds  |s| - s * c + t * |c|.
These are whole numbers, which float32 holds exactly. `alternation` recomputes the loss in float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.inference.cca.center_moves import near_median, ranks_from_keys
from rankmix.kernels.axes import AnyArray
from rankmix.kernels.pair_signs import signs_of

_NEAR_ZERO = 1e-9  # added to distances and sizes, so that nothing is divided by 0
_LEAST_IMPROVEMENT = 1e-6  # a centre moves only for this share of the loss, and so not for rounding


class Problem(NamedTuple):
    """The rows as terms of the distance, and the pool of candidates for a centre."""

    terms: Float[AnyArray, "rows codes"]  # -s for each pair, and then t if centres may have ties
    base_distance: Float[AnyArray, " rows"]  # the part that no centre changes
    weights: Float[AnyArray, " rows"]  # summing to 1
    pool: Int[AnyArray, "pool items"]
    pool_distances: Float[AnyArray, "pool rows"]


class Swept(NamedTuple):
    centers: Int[Array, "*starts slots items"]
    sizes: Float[Array, "*starts slots"]
    loss: Float[Array, "*starts"]


class _Clusters(NamedTuple):
    centers: Int[Array, "slots items"]
    nearness: Float[Array, "slots rows"]  # 1 / d


@partial(jax.jit, static_argnames="ties")
def sweep(
    problem: Problem,
    centers: Int[Array, "starts slots items"],
    sizes: Float[Array, "starts slots"],
    k: Int[Array, ""],
    size_steps: Int[Array, ""],
    ties: bool,
) -> Swept:
    """Revise the first k centres of each start, and then update its sizes `size_steps` times."""

    def sweep_start(centers: Int[Array, "slots items"], sizes: Float[Array, " slots"]) -> Swept:
        clusters = _Clusters(centers, 1 / _distances_to(problem, centers, ties))
        clusters = lax.fori_loop(0, k, partial(_revise_center, problem, sizes, ties), clusters)
        sizes = lax.fori_loop(
            0, size_steps, lambda _, sizes: _update_sizes(problem, clusters.nearness, sizes, k), sizes
        )
        joint_distance = 1 / (sizes @ clusters.nearness)
        return Swept(clusters.centers, sizes, problem.weights @ joint_distance)

    return jax.vmap(sweep_start)(centers, sizes)


def _revise_center(
    problem: Problem, sizes: Float[Array, " slots"], ties: bool, slot: Int[Array, ""], clusters: _Clusters
) -> _Clusters:
    """Replace one centre by the candidate with the least loss, while the others stay."""
    center = clusters.centers[slot]
    size = sizes[slot] + _NEAR_ZERO

    # The membership update, for this cluster.
    own_pull = size * clusters.nearness[slot]
    others_pull = jnp.where(np.arange(len(sizes)) == slot, 0, sizes) @ clusters.nearness
    membership = own_pull / (own_pull + others_pull)

    # The centre update, which here only proposes.
    row_weights = problem.weights * membership**2
    nearby = near_median(row_weights @ problem.terms, center, ties)

    # The loss decides. The present centre is candidate 0.
    def losses_at(distances: Float[AnyArray, "candidates rows"]) -> Float[Array, " candidates"]:
        return (problem.weights * distances / (size + distances * others_pull)).sum(axis=1)

    local = jnp.concatenate([center[None], nearby])
    candidates = jnp.concatenate([local, problem.pool])
    losses = jnp.concatenate(
        [losses_at(_distances_to(problem, local, ties)), losses_at(problem.pool_distances)]
    )
    present_loss = losses[0]
    improves = losses.min() < present_loss * (1 - _LEAST_IMPROVEMENT)
    chosen = ranks_from_keys(candidates[jnp.where(improves, losses.argmin(), 0)])
    return _Clusters(
        centers=clusters.centers.at[slot].set(chosen),
        nearness=clusters.nearness.at[slot].set(1 / _distances_to(problem, chosen, ties)),
    )


def _update_sizes(
    problem: Problem, nearness: Float[Array, "slots rows"], sizes: Float[Array, " slots"], k: Int[Array, ""]
) -> Float[Array, " slots"]:
    """k times each cluster's mean membership."""
    pull = sizes[:, None] * nearness
    membership = pull / pull.sum(axis=0)
    return membership @ problem.weights * k.astype("float32")


def _distances_to(
    problem: Problem, keys: Int[AnyArray, "*centers items"], ties: bool
) -> Float[Array, "*centers rows"]:
    return kemeny_distances(problem.terms, problem.base_distance, keys, ties)


def kemeny_distances(
    terms: Float[AnyArray, "rows codes"],
    base_distance: Float[AnyArray, " rows"],
    keys: Int[AnyArray, "*centers items"],
    ties: bool,
) -> Float[Array, "*centers rows"]:
    """The distances, never quite 0, from the rankings that sort by `keys`. NumPy arrays stay in NumPy."""
    code = signs_of(keys).astype("float32")
    if ties:
        code = code.__array_namespace__().concat([code, abs(code)], axis=-1)
    return base_distance + code @ terms.T + _NEAR_ZERO
