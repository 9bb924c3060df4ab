"""What the Mallows families share (Mallows, 1957): a centre, and a theta that multiplies a distance.

P(ranks) = exp(-theta * distance(ranks, center)) / Z(theta)
"""

from typing import TYPE_CHECKING

import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import sparse

from rankmix.kernels import distances
from rankmix.kernels.arrays import constant, log_sum
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.kernels.permutations import all_rankings
from rankmix.models.family import Family
from rankmix.models.likelihoods.histogram import HasCoefficients
from rankmix.models.parameters import Parameter, Parametrization, Params
from rankmix.models.regularizers import OF_SPREADS
from rankmix.models.rows import Rows

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

MAX_THETA = 50.0  # all but the centre have long since vanished
MIN_THETA = 1e-9  # just above zero, so that the best centre of a flat component is still defined
_LEAST_START = 10 * MIN_THETA
_PRIOR_RATE = 0.1  # a mean of 10 is nearly flat over the thetas that data show


class _Spreads(Parametrization):
    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import Exponential  # slow to import, and no fit needs it

        return {"theta": Exponential(_PRIOR_RATE).expand(self.declared["theta"].shape).to_event()}


class MallowsFamily(Family):
    """A subclass gives the distance, a typical theta, and `params["log_z"]` from its `prepare`."""

    max_items = np.inf
    internal_regularizer = OF_SPREADS

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        raise NotImplementedError

    def typical_theta(self, m: int) -> float:
        """A theta that gives about as much agreement as real groups of judges show."""
        raise NotImplementedError

    def parameters(self, m: int) -> dict[str, Parameter]:
        start = max(self.typical_theta(m), _LEAST_START)
        return {"theta": Parameter(MIN_THETA, MAX_THETA, start, uniform=0.0)}

    def internal_parametrization(self, m: int) -> Parametrization:
        return _Spreads(self.parameters(m), m)

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return -params["theta"] * self.distance(ranks, center)

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return params["log_z"]


class TabledMallows(MallowsFamily, HasCoefficients):
    """A Mallows family whose distance is a whole number, so that few items can be scored from a table."""

    def _from_identity(self, rankings: np.ndarray) -> np.ndarray:
        """The distances in NumPy, by default from the function of this name in `kernels.distances`."""
        return getattr(distances, self.name)(rankings, np.arange(1, rankings.shape[-1] + 1))

    def coefficients(self, m: int) -> sparse.csr_array:
        """A ranking has one term, whose degree is its distance."""
        degrees = self._from_identity(all_rankings(m).astype(np.int16)).astype(int)
        return sparse.csr_array((np.ones(len(degrees)), degrees, np.arange(len(degrees) + 1)))

    def n_degrees(self, m: int) -> int:
        reversal = np.arange(m, 0, -1)
        return max(m, int(self._from_identity(reversal))) + 1


def log_z_from_counts(theta: Scalar, log_counts: Float[np.ndarray, " distances"]) -> Scalar:
    """The normaliser, from the log number of rankings at each distance 0, 1, 2, ..."""
    return log_sum(constant(log_counts) - theta * np.arange(len(log_counts)))


def unseen_tail(rows: Rows) -> list[str]:
    """The caution for a distance that asks only whether an item is in its place, and not how far off."""
    if rows.deepest >= rows.m - 1:
        return []
    return [
        f"No row ranks beyond place {rows.deepest}, so under this model "
        "a centre's order below it is arbitrary."
    ]
