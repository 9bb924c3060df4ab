"""Mallows under the Kemeny distance, over weak orders: a tie is an outcome, and a centre may have ties.

    d = the sum over pairs of |sign in the ranking - sign in the centre|

A reversed pair costs 2, and a tie against an order 1. Z depends on the sizes and order of the centre's blocks
of ties. Up to 12 items, it comes from the number of weak orders at each distance from each such shape. Past
that the centre is strict, and a weak order is a first block of b items followed by a weak order of the rest:

    Z(n) = the sum over b of [n]! / ([b]! [n - b]!) exp(-theta b (b - 1) / 2) Z(n - b)

where [n]! is Kendall's normaliser of n items at twice the theta.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from rankmix.kernels.arrays import choose, constant, log_sum
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.pair_signs import signs_of
from rankmix.kernels.stages import draw_by_stages, log_geometric_sums
from rankmix.kernels.subsets import item_bits
from rankmix.kernels.weak_orders.counts import distance_counts, shape_code
from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.families.kendall import typical_kendall_theta
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.weak_orders import WeakOrderLikelihood
from rankmix.models.limits import MAX_TIED_CENTER_ITEMS
from rankmix.models.parameters import Params
from rankmix.models.protocols import GivesCautions, Latent, SummarizesCompletions
from rankmix.models.rows import Rows


class Kemeny(MallowsFamily, SummarizesCompletions, GivesCautions):
    name = "kemeny"
    weak_orders = True
    max_items = 1000

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        return jnp.abs(signs_of(ranks) - signs_of(center)).sum(dtype=jnp.int32)

    def typical_theta(self, m: int) -> float:
        return typical_kendall_theta(m) / 2

    def prepare(self, params: Params, m: int) -> Params:
        """Adds the `powers` of exp(-theta) or, for strict centres, log [n]! and log Z(n) for each n."""
        theta = params["theta"]
        if m <= MAX_TIED_CENTER_ITEMS:
            return {**params, "powers": jnp.exp(-theta * np.arange(m * (m - 1) + 1))}
        log_factorials = jnp.append(0.0, jnp.cumsum(log_geometric_sums(2 * theta, np.arange(1, m + 1))))

        def extend(log_z: Array, n: Array) -> tuple[Array, None]:
            return log_z.at[n].set(log_sum(_first_block_log_weights(theta, log_factorials, log_z, n))), None

        log_z_by_size, _ = lax.scan(extend, jnp.zeros(m + 1), jnp.arange(1, m + 1))
        return {**params, "log_factorials": log_factorials, "log_z_by_size": log_z_by_size}

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        m = len(center)
        if m <= MAX_TIED_CENTER_ITEMS:
            counts = constant(distance_counts(m))[shape_code(center)]
            return jnp.log(counts @ params["powers"])
        is_strict = center.sum() == m * (m + 1) // 2
        return jnp.where(is_strict, params["log_z_by_size"][m], jnp.nan)

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        if len(center) > MAX_TIED_CENTER_ITEMS:
            return _sample_around_strict(key, center, params)
        return _sample_by_blocks(key, center, params)

    def completed(self, latents: Latent) -> Likelihood:
        return WeakOrderLikelihood.of_signs(self, latents.ranks.shape[1], signs_of(latents.ranks))

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        if rows.m <= MAX_TIED_CENTER_ITEMS:
            return []
        return [
            f"Beyond {MAX_TIED_CENTER_ITEMS} items, the kemeny model considers only centres without ties."
        ]


def _first_block_log_weights(theta: Scalar, log_factorials: Array, log_z: Array, n: Array) -> Array:
    """The terms of Z(n), for a first block of 1, 2, ... items."""
    block = np.arange(1, len(log_z))
    rest = jnp.maximum(n - block, 0)
    log_ways = log_factorials[n] - log_factorials[block] - log_factorials[rest]
    return jnp.where(block <= n, log_ways - theta * (block * (block - 1) / 2) + log_z[rest], -jnp.inf)


def _sample_by_blocks(key: Key, center: Ranks, params: Params) -> Ranks:
    """Draw each next block among all sets of the items left, weighed with the normaliser of the others."""
    m = len(center)
    sets = jnp.arange(2**m)
    members = (sets[:, None] & item_bits(m)) > 0
    log_z = jnp.log(constant(distance_counts(m))[shape_code(center, members)] @ params["powers"])
    is_behind = jnp.sign(center[:, None] - center[None, :]).astype(float)  # 1, 0 or -1
    distance_within = ((members @ jnp.abs(is_behind)) * members).sum(-1) / 2
    distance_ahead_of = members @ (1 + is_behind)

    def next_block(ranks: Ranks, uniform: Array) -> tuple[Ranks, None]:
        is_left = ranks == 0
        left = (is_left * item_bits(m)).sum()
        distances = distance_within + (distance_ahead_of * (~members & is_left)).sum(-1)
        is_possible = ((sets & ~left) == 0) & ((sets > 0) | (left == 0))
        log_weights = log_z[left & ~sets] - params["theta"] * distances
        block = choose(jnp.where(is_possible, log_weights, -jnp.inf), uniform)
        return jnp.where(members[block], (ranks > 0).sum(dtype=jnp.int32) + 1, ranks), None

    ranks, _ = lax.scan(next_block, jnp.zeros(m, jnp.int32), jax.random.uniform(key, (m,)))
    return ranks


def _sample_around_strict(key: Key, center: Ranks, params: Params) -> Ranks:
    """Draw the block sizes, and cut a Kendall draw at twice the theta into blocks of those sizes."""
    m = len(center)
    theta = params["theta"]
    sizes_key, order_key = jax.random.split(key)

    def visit(block: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        start, stop = block
        place, uniform = inputs
        n_left = m + 1 - place
        log_weights = _first_block_log_weights(
            theta, params["log_factorials"], params["log_z_by_size"], n_left
        )
        opens_block = place == stop
        start = jnp.where(opens_block, place, start)
        stop = jnp.where(opens_block, place + choose(log_weights, uniform) + 1, stop)
        return (start, stop), start

    inputs = (jnp.arange(1, m + 1, dtype=jnp.int32), jax.random.uniform(sizes_key, (m,)))
    _, rank_of_place = lax.scan(visit, (jnp.int32(1), jnp.int32(1)), inputs)
    return rank_of_place[draw_by_stages(order_key, center, jnp.full(m, 2 * theta)) - 1]
