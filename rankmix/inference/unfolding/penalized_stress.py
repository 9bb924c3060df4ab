"""PREFSCAL's penalized stress in JAX, and the one compiled program that descends it.

A judge's best pseudo-distances are the monotone regression of the distances, shifted down and cut at
zero, because the penalty sees only their mean and norm. That leaves one free number per judge, the
`stretch`. The penalty alone never splits a block that the regression pools, nor makes the pseudo-distances
vary less than the distances before the cut. Arrays keep the judges on the last axis, which vectorises.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.spatial.distance import cdist

# The log of the loss has no minimum where a map fits exactly, so the stress is kept above this.
STRESS_FLOOR = 1e-5
_CELLS_PER_CALL = 40_000_000  # keeps one compiled call short, so that Ctrl-C is heard


class Judges(NamedTuple):
    """Distinct rankings as (places, judges) arrays. Padding has weight 0."""

    item_at: Any  # the item in each place; those that could stand anywhere come last
    known: Any  # 1.0 in the places that count
    steps: Any  # how many strict preferences lie ahead of each place
    group: Any  # places of one group may swap their items; None where no row has a choice
    weights: Any  # (judges,), summing to 1
    design: Any  # (terms, judges) where the points are restricted to covariates, or None
    ranks: Any  # (items, judges) midranks, NaN where unknown; the search reads them, and the loss does not


class Layout(NamedTuple):
    """The free parameters."""

    judges: Any  # (dim, judges), or (dim, terms) under a design
    items: Any  # (dim, items)
    stretch: Any  # (judges,)


class Loss(NamedTuple):
    """The settings. With `exchange` above 0, judges move alone, at that price of penalty in stress."""

    power: float
    omega: float
    min_step: float  # the monotone regression rises by at least this share of an even step
    exchange: float = 0.0
    linear: bool = False  # even steps only, which is smoother and cheaper, and so suits a start
    frozen: bool = False  # only the pseudo-distances change


class Evaluation(NamedTuple):
    log_loss: Any
    stress: Any  # (judges,)
    penalty: Any  # (judges,)
    pseudo_distances: Any  # (places, judges), on no particular scale
    item_at: Any


def monotone_regression(values: Array, known: Array) -> Array:
    """The least-squares rising fit to each column's known places: a max of minima of running means."""
    place = jnp.arange(len(values))[:, None]
    through = jnp.cumsum(values * known, axis=0)
    before = through - values * known

    def step(lowest: Array, end: Array) -> tuple[Array, Array]:
        means = (through[end] - before) / jnp.maximum(end - place + 1, 1)
        lowest = jnp.where(known[end] > 0, jnp.minimum(lowest, means), lowest)
        return lowest, jnp.where(place <= end, lowest, -jnp.inf).max(0)

    fitted = lax.scan(step, jnp.full(values.shape, jnp.inf), place[:, 0], reverse=True)[1]
    return jnp.where(known > 0, fitted, jnp.inf)


@jax.custom_vjp
def _pooled(values: Array, known: Array) -> Array:
    """The monotone regression, with 0 in the places that do not count."""
    return jnp.where(known > 0, monotone_regression(values, known), 0.0)


def _pooled_forward(values: Array, known: Array) -> tuple[Array, Array]:
    fitted = monotone_regression(values, known)
    return jnp.where(known > 0, fitted, 0.0), fitted


def _pooled_backward(fitted: Array, cotangent: Array) -> tuple[Array, None]:
    """The regression averages within its blocks, and so does its derivative."""
    together = fitted[:, None] == fitted
    means = jnp.where(together, cotangent[:, None], 0.0).sum(0) / together.sum(0, dtype=fitted.dtype)
    return jnp.where(jnp.isfinite(fitted), means, 0.0), None


_pooled.defvjp(_pooled_forward, _pooled_backward)


def _best_completion(distances: Array, judges: Judges) -> Array:
    """The item in each place, once the items of each group take its places nearest first."""
    place = jnp.arange(len(distances))[:, None]
    peers = judges.group[:, None] == judges.group
    earlier = place[:, None] < place
    nearer = (distances[:, None] < distances) | ((distances[:, None] == distances) & earlier)
    turn, seat = (peers & nearer).sum(0, dtype="int32"), (peers & earlier).sum(0, dtype="int32")
    return jnp.where(peers & (turn[:, None] == seat), judges.item_at[:, None], 0).sum(0, dtype="int32")


def _evaluate(layout: Layout, judges: Judges, loss: Loss) -> tuple[Array, Evaluation]:
    points = layout.judges if judges.design is None else layout.judges @ judges.design
    known, item_at = judges.known, judges.item_at
    size = known.sum(0)

    def mean(values: Array) -> Array:
        return (values * known).sum(0) / size

    to_items = jnp.sqrt(sum((x - y[:, None]) ** 2 for x, y in zip(points, layout.items, strict=True)) + 1e-12)
    if judges.group is not None:
        item_at = _best_completion(jnp.take_along_axis(lax.stop_gradient(to_items), item_at, 0), judges)
    distances = jnp.take_along_axis(to_items, item_at, 0, mode="promise_in_bounds")
    distances = distances / mean(distances)
    centred = distances - 1
    spread = jnp.sqrt(mean(centred**2) + 1e-14)
    variation = spread + jnp.abs(layout.stretch)
    even = judges.steps * lax.rsqrt(mean(judges.steps**2) - mean(judges.steps) ** 2)
    floor = even * (loss.min_step + 1e-6)
    shape = lax.cond(
        loss.linear,
        lambda _: even - mean(even),
        lambda rest: floor + _pooled(rest, known),
        centred / spread - floor,
    )
    floor = floor * variation
    pseudo = jnp.maximum(1 + variation * shape * lax.rsqrt(mean(shape**2)), floor)
    square, level = mean(pseudo**2), mean(pseudo) ** 2
    stress = jnp.maximum(1 - mean(pseudo * distances) ** 2 / (square * mean(distances**2)), 0.0)
    penalty = 1 + loss.omega * (size - 1) / (3 * size + 3) * level / jnp.maximum(square - level, 1e-14)
    log_loss = loss.power * jnp.log(judges.weights @ stress + STRESS_FLOOR) + jnp.log(
        judges.weights @ penalty
    )
    objective = jnp.where(
        loss.exchange > 0, jnp.log(stress + loss.exchange * penalty + 1e-30).sum(), log_loss
    )
    return objective, Evaluation(log_loss, stress, penalty, pseudo * known, item_at)


@jax.jit
def _adam(state: Any, judges: Judges, loss: Loss, span: tuple[int, int], steps: int, rate: float) -> Any:
    """The steps in `span`, out of `steps` and a last one that only evaluates."""
    gradient_of = jax.grad(_evaluate, has_aux=True)
    moving = jnp.where(loss.frozen, 0.0, 1.0)
    scales = Layout(moving, jnp.where(loss.exchange > 0, 0.0, moving), 0.3)

    def advance(step: Array, state: Any) -> Any:
        layout, first, second, _, _ = state
        gradient, evaluation = gradient_of(layout, judges, loss)
        first = jax.tree.map(lambda old, new: 0.8 * old + 0.2 * new, first, gradient)
        second = jax.tree.map(lambda old, new: 0.95 * old + 0.05 * new**2, second, gradient)
        size = rate * (1 - step / jnp.maximum(steps, 1)) ** 2 * (step < steps)
        size *= jnp.sqrt(1 - 0.95 ** (step + 1)) / (1 - 0.8 ** (step + 1))
        layout = jax.tree.map(
            lambda x, scale, a, b: x - size * scale * a / (jnp.sqrt(b) + 1e-14), layout, scales, first, second
        )
        return layout, first, second, gradient, evaluation

    return lax.fori_loop(*span, advance, state)


def descend(
    layout: Layout, judges: Judges, loss: Loss, steps: int = 0, rate: float = 0.0
) -> tuple[Layout, Layout, Evaluation]:
    """Take Adam steps of falling size, and return the layout reached, its gradient and its fit.

    With no steps this only evaluates, so that one compilation serves the whole search.
    """
    zeros, each = Layout(*map(np.zeros_like, layout)), np.zeros(len(judges.weights))
    state = (layout, zeros, zeros, zeros, Evaluation(np.zeros(()), each, each, judges.known, judges.item_at))
    stride = max(1, _CELLS_PER_CALL // (judges.known.size * len(judges.known)))
    for start in range(0, steps + 1, stride):
        span = (start, min(start + stride, steps + 1))
        state = jax.tree.map(np.asarray, _adam(state, judges, loss, span, steps, rate))
    return state[0], state[3], state[4]


def distances(layout: Layout, judges: Judges) -> np.ndarray:
    """The (judges, items) distances."""
    points = layout.judges if judges.design is None else layout.judges @ judges.design
    return cdist(points.T, layout.items.T)
