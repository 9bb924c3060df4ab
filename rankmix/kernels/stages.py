"""A ranking as a series of stages (Fligner and Verducci, 1986), on which both Kendall models rest.

Fill the places from the top. Stage j = 0, 1, ..., m - 1 takes one of the m - j items that are left, and skips
the v[j] of them that the centre prefers. The skips determine the ranking, and sum to its Kendall distance.
They are independent, each a truncated geometric number:

    P(v[j] = v) = exp(-theta[j] v) / z[j],    z[j] = 1 + q + ... + q**(m - j - 1),    q = exp(-theta[j])
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Real

from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, choose, order_of, ranks_of, sum_before
from rankmix.kernels.axes import Key, Ranks
from rankmix.kernels.constraints import complete_by
from rankmix.kernels.inversions import from_skips, smaller_before
from rankmix.kernels.subsets import Step

_SERIES_BELOW = 0.1  # of theta times the terms; nearer to 0, the closed form loses its derivatives' digits
_FLAT_THETA = 1e-20  # below it, a stage is uniform to every digit


def log_geometric_sums(
    theta: Float[Array, "..."], n_terms: Int[np.ndarray, " sums"]
) -> Float[Array, " sums"]:
    """log(1 + q + ... + q**(n - 1)) = log((1 - q**n) / (1 - q)), smooth through theta = 0."""
    is_small = theta * n_terms < _SERIES_BELOW
    # Each branch gets a harmless theta where it is not taken, or its gradient would be NaN.
    large = jnp.where(is_small, 1.0, theta)
    closed_form = jnp.log(-jnp.expm1(-large * n_terms)) - jnp.log(-jnp.expm1(-large))
    small = jnp.where(is_small, theta, 0.0)
    n = n_terms.astype(float)
    series = np.log(n) - small * (n - 1) / 2 + _log_sinh_ratio(small * n) - _log_sinh_ratio(small)
    return jnp.where(is_small, series, closed_form)


def _log_sinh_ratio(x: Array) -> Array:
    """The Taylor series of log(sinh(x / 2) / (x / 2))."""
    square = x * x
    return square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))


def log_stage_sums(thetas: Float[Array, " stages"]) -> Float[Array, " stages"]:
    """log z[j] of each stage."""
    return log_geometric_sums(thetas, np.arange(len(thetas), 0, -1))


def skips_of_ranking(ranks: Ranks, center: Ranks) -> Float[Array, " stages"]:
    """v[j] of a complete ranking, by sorting. They are floats, since their sum can pass 32 bits."""
    in_center = center[order_of(ranks)] - 1
    return (in_center - smaller_before(in_center)).astype(float)


def skips_of_list(
    items: Int[Array, " listed"], places: Int[Array, " listed"], center: Ranks
) -> Real[Array, " listed"]:
    """For each listed item, how many items that come after it the centre prefers. Place 0 is padding."""
    in_center = center[items]
    is_listed = places > 0
    # An item skips all that the centre prefers, but for those that the list has no later than itself.
    if len(items) > ALL_PAIRS_ITEMS:
        among_listed = ranks_of(in_center)
        turns = ranks_of(jnp.where(is_listed, places, len(center) + 1)[order_of(among_listed)])
        not_skipped = smaller_before(turns - 1)[among_listed - 1]
        return (in_center - 1 - not_skipped).astype(float) * is_listed
    no_later = (places[None, :] <= places[:, None]) & is_listed
    not_skipped = (no_later & (in_center[None, :] < in_center[:, None])).sum(-1)
    return (in_center - 1 - not_skipped) * is_listed


def stage_step(thetas: Float[Array, " stages"], log_sums: Float[Array, " stages"]) -> Step:
    """The log probability of each next item, with items named by their place in the centre."""

    def log_probs(placed: Bool[Array, "sets items"]) -> Float[Array, "sets items"]:
        stage = jnp.minimum(placed.sum(-1, keepdims=True), placed.shape[-1] - 1)
        skips = sum_before((~placed).astype(float))
        return -thetas[stage] * skips - log_sums[stage]

    return log_probs


def draw_by_stages(key: Key, center: Ranks, thetas: Float[Array, " stages"]) -> Ranks:
    """An exact draw: each stage draws its skips, and takes that item out of the centre's order."""
    m = len(center)
    options = np.arange(m, dtype=np.int32)

    def take_item(left: Array, stage: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        theta, n_left, uniform = stage
        skips = choose(jnp.where(options < n_left, -theta * options, -jnp.inf), uniform)
        return jnp.where(options < skips, left, jnp.roll(left, -1)), left[skips]

    stages = (thetas, jnp.asarray(m - options), jax.random.uniform(key, (m,)))
    _, ordering = lax.scan(take_item, order_of(center), stages)
    return order_of(ordering + 1) + 1


def draw_later_stages(key: Key, row: Ranks, center: Ranks, thetas: Float[Array, " stages"]) -> Ranks:
    """An exact completion of a top-k row, in m log m steps.

    With the listed items put first and the others in the centre's order, only the later stages skip.
    """
    m = len(center)
    skips = _truncated_geometric(jax.random.uniform(key, (m,)), thetas)
    skips = jnp.where(np.arange(m) < (row > 0).sum(), 0, skips)
    ordering = order_of(complete_by(center, row, subset=False))
    return order_of(ordering[from_skips(skips)] + 1) + 1


def _truncated_geometric(
    uniforms: Float[Array, " stages"], thetas: Float[Array, " stages"]
) -> Int[Array, " stages"]:
    """Each stage's skips, by inverting their distribution function."""
    n_left = np.arange(len(thetas), 0, -1)
    is_flat = jnp.abs(thetas) < _FLAT_THETA
    rates = jnp.where(is_flat, 1.0, thetas)
    tilted = -jnp.log1p(uniforms * jnp.expm1(-rates * n_left)) / rates
    skips = jnp.where(is_flat, uniforms * n_left, tilted).astype(jnp.int32)
    return jnp.clip(skips, 0, n_left - 1)
