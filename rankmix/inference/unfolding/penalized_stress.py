"""PREFSCAL's penalized stress in JAX. `fit.py` gives its source.

For judge i, with weight w_i, distances d and pseudo-distances g over the m places that count:

    stress_i  = 1 - (g . d)^2 / (|g|^2 |d|^2)
    penalty_i = 1 + omega * (m - 1) / (3 m + 3) * mean(g)^2 / var(g)
    log loss  = lambda * log(sum_i w_i stress_i) + log(sum_i w_i penalty_i)

Here (m - 1) / (3 m + 3) is the squared coefficient of variation of the ranks 1, ..., m.

A judge's best pseudo-distances are the monotone regression of the distances, shifted down and cut at
zero, because the penalty sees only their mean and norm. That leaves one free number per judge, the
`stretch`. The penalty alone never splits a block that the regression pools, nor makes the pseudo-distances
vary less than the distances before the cut.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.spatial.distance import cdist

from rankmix.inference.unfolding.judges import Judges
from rankmix.inference.unfolding.monotone import monotone_regression
from rankmix.kernels.axes import AnyArray, Scalar

# The log of the loss has no minimum where a map fits exactly, so the stress is kept above this.
STRESS_FLOOR = 1e-5
# These keep roots, quotients and logs, and their gradients, finite at 0.
_TINY_SQUARED_DISTANCE = 1e-12
_TINY_VARIANCE = 1e-14
_TINY_COST = 1e-30
# Added to the least step, so that a regression that pools all places still has a shape to scale.
_TINY_STEP = 1e-6


class Layout(NamedTuple):
    """The free parameters."""

    judges: Float[np.ndarray, "dim judges"]  # under a design, (dim, terms) coefficients
    items: Float[np.ndarray, "dim items"]
    stretch: Float[np.ndarray, " judges"]


class Loss(NamedTuple):
    """The settings. They are traced, so that one compiled program serves them all."""

    lambda_: float
    omega: float
    min_step: float  # the monotone regression rises by at least this share of an even step
    exchange: float = 0.0  # if above 0, judges move alone, and a unit of penalty costs this much stress
    linear: bool = False  # even steps only, which is smoother and cheaper, and so suits a start
    frozen: bool = False  # only the pseudo-distances change


class Evaluation(NamedTuple):
    """The fit of a layout."""

    log_loss: Float[AnyArray, ""]
    stress: Float[AnyArray, " judges"]
    penalty: Float[AnyArray, " judges"]
    pseudo_distances: Float[AnyArray, "places judges"]  # on no particular scale
    item_at: Int[AnyArray, "places judges"]


class _Places(NamedTuple):
    """The places that count for each judge."""

    known: Float[Array, "places judges"]
    number: Float[Array, " judges"]

    def mean(self, values: Float[AnyArray, "places judges"]) -> Float[Array, " judges"]:
        return (values * self.known).sum(0) / self.number


def judge_points(layout: Layout, judges: Judges) -> Float[np.ndarray, "dim judges"]:
    return layout.judges if judges.design is None else layout.judges @ judges.design


def item_distances(layout: Layout, judges: Judges) -> Float[np.ndarray, "judges items"]:
    return cdist(judge_points(layout, judges).T, layout.items.T)


def objective(layout: Layout, judges: Judges, loss: Loss) -> tuple[Scalar, Evaluation]:
    """What the descent lowers, and the fit. That is the log loss, unless judges move alone."""
    known = jnp.asarray(judges.known)
    places = _Places(known, known.sum(0))
    distances, item_at = _distances_by_place(layout, judges)
    distances = distances / places.mean(distances)
    pseudo = _pseudo_distances(distances, layout.stretch, judges.steps, places, loss)

    mean_square = places.mean(pseudo**2)
    squared_mean = places.mean(pseudo) ** 2
    squared_cosine = places.mean(pseudo * distances) ** 2 / (mean_square * places.mean(distances**2))
    stress = jnp.maximum(1 - squared_cosine, 0.0)
    strength = loss.omega * (places.number - 1) / (3 * places.number + 3)
    penalty = 1 + strength * squared_mean / jnp.maximum(mean_square - squared_mean, _TINY_VARIANCE)

    log_stress_part = loss.lambda_ * jnp.log(judges.weights @ stress + STRESS_FLOOR)
    log_loss = log_stress_part + jnp.log(judges.weights @ penalty)
    sum_of_own_losses = jnp.log(stress + loss.exchange * penalty + _TINY_COST).sum()
    value = jnp.where(loss.exchange > 0, sum_of_own_losses, log_loss)
    return value, Evaluation(log_loss, stress, penalty, pseudo * known, item_at)


def _distances_by_place(
    layout: Layout, judges: Judges
) -> tuple[Float[Array, "places judges"], Int[AnyArray, "places judges"]]:
    """The distance to the item in each place, and that item."""
    axes = zip(judge_points(layout, judges), layout.items, strict=True)
    squared = sum((of_judges - of_items[:, None]) ** 2 for of_judges, of_items in axes)
    to_items = jnp.sqrt(squared + _TINY_SQUARED_DISTANCE)
    item_at: Int[AnyArray, "places judges"] = judges.item_at
    if judges.group is not None:
        as_listed = jnp.take_along_axis(lax.stop_gradient(to_items), item_at, 0)
        item_at = _best_completion(as_listed, judges.item_at, judges.group)
    return jnp.take_along_axis(to_items, item_at, 0, mode="promise_in_bounds"), item_at


def _best_completion(
    distances: Float[Array, "places judges"],
    item_at: Int[AnyArray, "places judges"],
    group: Int[AnyArray, "places judges"],
) -> Int[Array, "places judges"]:
    """The item in each place, once the items of each group take its places nearest first."""
    place = jnp.arange(len(distances))[:, None]
    # These compare the place on the first axis with that on the second.
    same_group = group[:, None] == group
    earlier = place[:, None] < place
    nearer = (distances[:, None] < distances) | ((distances[:, None] == distances) & earlier)
    rank_in_group = (same_group & nearer).sum(0, dtype="int32")
    place_in_group = (same_group & earlier).sum(0, dtype="int32")
    moves_to = same_group & (rank_in_group[:, None] == place_in_group)
    return jnp.where(moves_to, item_at[:, None], 0).sum(0, dtype="int32")


def _pseudo_distances(
    distances: Float[Array, "places judges"],
    stretch: Float[AnyArray, " judges"],
    steps: Float[AnyArray, "places judges"],
    places: _Places,
    loss: Loss,
) -> Float[Array, "places judges"]:
    """The rising transformation of the ranks, for distances with a mean of 1."""
    centred = distances - 1
    spread = jnp.sqrt(places.mean(centred**2) + _TINY_VARIANCE)
    variation = spread + jnp.abs(stretch)
    even_rise = steps * lax.rsqrt(places.mean(steps**2) - places.mean(steps) ** 2)
    least_rise = even_rise * (loss.min_step + _TINY_STEP)
    # Either shape has a mean of 0. The regression fits only what the least rise leaves.
    shape = lax.cond(
        loss.linear,
        lambda _: even_rise - places.mean(even_rise),
        lambda remainder: least_rise + monotone_regression(remainder, places.known),
        centred / spread - least_rise,
    )
    floor = least_rise * variation
    stretched = 1 + variation * shape * lax.rsqrt(places.mean(shape**2))
    return jnp.maximum(stretched, floor)
