"""The unconstrained coordinates of one parameter, in which NUTS moves it.

    on the real line     value = u
    above a bound a      value = a + exp(u)
    between a and b      value = a + (b - a) sigmoid(u)
    on the simplex       value = softmax(B u),  for an orthonormal basis B of the vectors that sum to zero

The density of u is the prior density of the value, times the absolute determinant of the Jacobian.
"""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution, Normal, biject_to, constraints
from numpyro.distributions.transforms import Transform, ZeroSumTransform

from rankmix.kernels.axes import Scalar
from rankmix.models.likelihoods.base import STATIC

# An estimate at the edge of its range has an infinite coordinate, so a chain starts within these limits.
_LOWEST_START = -14.0
_HIGHEST_START = 4.0
_LEAST_LOG_SHARE = -30.0


class Bounds(NamedTuple):
    lower: float
    upper: float


def bounds_of(prior: Distribution) -> Bounds | None:
    """The range of each entry, or None on the simplex."""
    support = prior.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    if isinstance(support, type(constraints.simplex)):
        return None
    lower = np.max(getattr(support, "lower_bound", -np.inf))
    upper = np.min(getattr(support, "upper_bound", np.inf))
    return Bounds(float(lower), float(upper))


class _LogShares:
    """From orthonormal coordinates of centred logarithms to the simplex.

    Unlike stick breaking, it treats all entries alike, and keeps the precision of the tiniest.
    """

    def __call__(self, free: Float[Array, "*copies shares-1"]) -> Float[Array, "*copies shares"]:
        return jax.nn.softmax(ZeroSumTransform()(free))

    def inv(self, shares: Float[Array, "*copies shares"]) -> Float[Array, "*copies shares-1"]:
        log_shares = jnp.log(shares).clip(_LEAST_LOG_SHARE)
        return ZeroSumTransform().inv(log_shares - log_shares.mean(-1, keepdims=True))

    def log_abs_det_jacobian(
        self, _free: Float[Array, "*copies shares-1"], shares: Float[Array, "*copies shares"]
    ) -> Float[Array, "*copies"]:
        return jnp.log(shares).sum(-1) + np.log(shares.shape[-1]) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlopeBlock:
    """The standardised slopes of `groups_by`, which sum to zero over the components.

    Their orthonormal coordinates are independent normals, so any two components' slopes differ by a normal
    with the standard deviation `scale`.
    """

    scale: Scalar | float
    n_components: int = field(metadata=STATIC)
    n_terms: int = field(metadata=STATIC)

    @property
    def n_coordinates(self) -> int:
        return (self.n_components - 1) * self.n_terms

    def constrain(
        self, coordinates: Float[Array, " coordinates"]
    ) -> tuple[Float[Array, "components terms"], Scalar]:
        """The slopes at these coordinates, and their log prior density."""
        slopes = ZeroSumTransform()(coordinates.reshape(self.n_terms, self.n_components - 1)).T
        return slopes, Normal(0, self.scale / np.sqrt(2)).log_prob(coordinates).sum()

    def unconstrain(self, slopes: Float[Array, "components terms"]) -> Float[Array, " coordinates"]:
        return ZeroSumTransform().inv((slopes - slopes.mean(0)).T).ravel()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ParameterBlock:
    """The weights, or one parameter of one question for every component that has its own."""

    prior: Distribution
    name: str = field(metadata=STATIC)
    shape: tuple[int, ...] = field(metadata=STATIC)
    bounds: Bounds | None = field(metadata=STATIC)  # None on the simplex

    @property
    def n_coordinates(self) -> int:
        return prod(self._free_shape)

    def constrain(self, coordinates: Float[Array, " coordinates"]) -> tuple[Float[Array, "..."], Scalar]:
        """The value at these coordinates, and their log prior density."""
        free = coordinates.reshape(self._free_shape)
        value = self._transform(free)
        log_prior = self.prior.log_prob(value).sum()
        log_jacobian = self._transform.log_abs_det_jacobian(free, value).sum()
        return value, log_prior + log_jacobian

    def unconstrain(self, value: Float[Array, "..."]) -> Float[Array, " coordinates"]:
        """Coordinates near the value, and away from the edges."""
        coordinates = jnp.nan_to_num(self._transform.inv(value).ravel())
        has_edge = self.bounds is not None and self.bounds.lower > -np.inf
        return coordinates.clip(_LOWEST_START, _HIGHEST_START) if has_edge else coordinates

    @property
    def _free_shape(self) -> tuple[int, ...]:
        if self.bounds is not None:
            return self.shape
        *leading, n_shares = self.shape
        return (*leading, n_shares - 1)

    @property
    def _transform(self) -> Transform | _LogShares:
        if self.bounds is None:
            return _LogShares()
        lower, upper = self.bounds
        if lower == -np.inf:
            return biject_to(constraints.real)
        if upper == np.inf:
            return biject_to(constraints.greater_than(lower))
        return biject_to(constraints.interval(lower, upper))
