"""The Mallows-Bradley-Terry model: Bradley-Terry comparisons of all pairs, given that they form a ranking."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.kernels import subsets
from rankmix.models.bases.placewise import PlacewiseFamily
from rankmix.models.bases.worths import WorthDistribution, WorthFamily
from rankmix.models.likelihoods.base import Likelihood, Params

_HESSIAN_COST = 5e5
_CURVATURE_DRAWS = 400


class BradleyTerryFamily(PlacewiseFamily, WorthFamily):
    name = "mbt"
    max_items = subsets.MAX_ITEMS

    def log_worth_range(self, m: int) -> float:
        return 6 / (m + 1)

    def distribution(self, center: Any, reported: dict[str, Any]) -> Distribution:
        return MallowsBradleyTerry(reported["worth"])

    def gain(self, params: Params, m: int) -> Array:
        # Centring both factors changes no probability, and keeps the sums small.
        return jnp.outer(params["log_worth"] - params["log_worth"].mean(), (m - 1) / 2 - jnp.arange(m))

    def prepare(self, params: Params, m: int) -> Params:
        return self.with_tables(params, m)

    def log_normalizer(self, center: Array, params: Params) -> Array:
        return params["rest"][0]

    def normalizer_cost(self, m: int) -> float:
        return self.setup_cost(m)

    def takes_hessian(self, likelihood: Likelihood) -> bool:
        return likelihood.cost * likelihood.m <= _HESSIAN_COST

    def slope_cost(self, likelihood: Likelihood) -> float:
        drawing = 0 if self.takes_hessian(likelihood) else 30 * _CURVATURE_DRAWS * likelihood.m**2
        return super().slope_cost(likelihood) + drawing

    def slope(self, objective: Callable[[Array], Array], values: Array, context: Any) -> tuple[Array, Array]:
        """The curvature is the covariance of the ranks. It only scales the step, so draws can estimate it."""
        (likelihood, weights), m = context, len(values)
        if self.takes_hessian(likelihood):
            return super().slope(objective, values, context)
        params, identity = self.bind(lax.stop_gradient(values), m), jnp.arange(1, m + 1)
        keys = jax.random.split(jax.random.key(0), _CURVATURE_DRAWS)
        covariance = jnp.cov(jax.vmap(lambda key: self.sample(key, identity, params))(keys).astype(float).T)
        return jax.grad(objective)(values), weights.sum() * (covariance + np.eye(m) / _CURVATURE_DRAWS)


FAMILY = BradleyTerryFamily()


class MallowsBradleyTerry(WorthDistribution):
    """P(ranks) is proportional to the product over items of worth ** (m - rank), for up to 20 items.

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.

    Examples
    --------
    >>> MallowsBradleyTerry.from_consensus([3, 1, 2, 4]).worth * 21
    array([ 2., 12.,  6.,  1.])
    """

    def __init__(self, worth: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(FAMILY, {"worth": worth}, validate_args)

    @classmethod
    def from_consensus(cls, ranks: Any) -> "MallowsBradleyTerry":
        """Worths proportional to r * max(r - 1, 1), where r = m + 1 - rank, for (..., m) rank vectors."""
        ranks = np.asarray(ranks)
        clean = Rankings(ranks.reshape(-1, ranks.shape[-1]), partial="top").ranks.reshape(ranks.shape)
        if (clean == 0).any():
            raise DataError("a consensus must rank every item")
        reverse = ranks.shape[-1] + 1 - clean
        worth = reverse * np.maximum(reverse - 1, 1)
        return cls(worth / worth.sum(-1, keepdims=True))
