"""What the Mallows families share: a centre, and a parameter theta that multiplies a distance."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, Exponential
from scipy import sparse

from rankmix.kernels import distances
from rankmix.kernels.arrays import log_sum
from rankmix.kernels.permutations import all_rankings
from rankmix.models.family import Family, Parameter
from rankmix.models.likelihoods import histogram
from rankmix.models.likelihoods.base import Params, Route
from rankmix.models.regularizers import OF_SPREADS
from rankmix.models.rows import Rows

MAX_THETA = 50.0
# Just above zero, so that the best centre of a flat component is still defined.
MIN_THETA = 1e-9


class MallowsFamily(Family):
    """P(ranks) = exp(-theta * distance(ranks, center)) / Z(theta)."""

    max_items = np.inf
    regularizer = OF_SPREADS

    def distance(self, ranks: Array, center: Array) -> Array:
        raise NotImplementedError

    def log_z(self, theta: Array, m: int) -> Array:
        raise NotImplementedError

    def typical_theta(self, m: int) -> float:
        """A theta that gives about as much agreement as real groups of judges show."""
        raise NotImplementedError

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {
            "theta": Parameter(MIN_THETA, MAX_THETA, max(self.typical_theta(m), 10 * MIN_THETA), uniform=0.0)
        }

    def priors(self, m: int) -> dict[str, Distribution]:
        return {"theta": Exponential(0.1).expand(self.parameters(m)["theta"].shape).to_event()}

    def prepare(self, params: Params, m: int) -> Params:
        return {**params, "log_z": self.log_z(params["theta"], m)}

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        return -params["theta"] * self.distance(ranks, center)

    def log_normalizer(self, center: Array, params: Params) -> Array:
        return params["log_z"]

    def distribution(self, center: Any, reported: dict[str, Any]) -> Distribution:
        from rankmix.models.distributions.mallows import Mallows

        return Mallows(center, reported["theta"], metric=self.name)


class TabledMallows(MallowsFamily):
    """A Mallows family whose distance is a whole number, named as in `kernels.distances`."""

    def coefficients(self, m: int) -> Any:
        degrees = getattr(distances, self.name)(all_rankings(m).astype(np.int16), np.arange(1, m + 1)).astype(
            int
        )
        return sparse.csr_array((np.ones(len(degrees)), degrees, np.arange(len(degrees) + 1)))

    def routes(self, rows: Rows) -> Iterator[Route]:
        yield from super().routes(rows)
        if rows.m <= histogram.MAX_ITEMS:
            identity = np.arange(1, rows.m + 1)
            farthest = max(rows.m, int(getattr(distances, self.name)(identity[::-1], identity)))
            yield from histogram.histogram_routes(self, rows, self.coefficients, farthest + 1)


def unseen_tail(rows: Rows) -> list[str]:
    """The caution for a distance that asks only whether an item is in its place, and not how far off."""
    if rows.deepest >= rows.m - 1:
        return []
    return [
        f"No row ranks beyond place {rows.deepest}, so under this model "
        "a centre's order below it is arbitrary."
    ]


def log_z_from_counts(theta: Array, log_counts: np.ndarray) -> Array:
    """The normaliser, from the log number of rankings at each distance 0, 1, 2, ..."""
    return log_sum(jnp.asarray(log_counts) - theta * np.arange(len(log_counts)))
