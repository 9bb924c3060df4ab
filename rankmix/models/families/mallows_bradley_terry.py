"""The Mallows-Bradley-Terry model (Bradley and Terry, 1952; Mallows, 1957).

A judge compares every pair, and prefers a to b with probability worth[a] / (worth[a] + worth[b]). Given that
the verdicts form a ranking, the denominators cancel, and the item at rank r has won m - r times:

    P(ranks) = (the product over items of worth**(m - rank)) / Z

So an item gains (m - rank) log worth from its place, and Z is the permanent of those gains. `PlacewiseFamily`
computes it by the subset recursion, with exact draws and the probabilities of partial rows.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rankmix.kernels import subsets
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.models.bases.placewise import PlacewiseFamily
from rankmix.models.bases.worths import WorthFamily
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.likelihoods.places import Gain
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import ApproximatesCurvature, Slope
from rankmix.planning import workloads

_TYPICAL_GAIN = 6  # a log worth is multiplied by up to m wins, so its typical range is this over m + 1


class MallowsBradleyTerryFamily(PlacewiseFamily, WorthFamily, ApproximatesCurvature):
    name = "mbt"
    max_items = subsets.MAX_ITEMS
    internal_workload = workloads.Permanent()

    def log_worth_range(self, m: int) -> float:
        return _TYPICAL_GAIN / (m + 1)

    def gain(self, params: Params, m: int) -> Gain:
        # Centring both factors changes no probability, and keeps the sums small.
        log_worths = params["log_worth"] - params["log_worth"].mean()
        wins = (m - 1) / 2 - jnp.arange(m)
        return jnp.outer(log_worths, wins)

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return params["rest"][0]

    def approximate_slope(
        self, objective: Callable[[Values], Scalar], values: Values, likelihood: Likelihood, weights: Weights
    ) -> Slope:
        """In this exponential family the curvature is the covariance of the ranks, which draws estimate."""
        m = len(values)
        params = self.bind(lax.stop_gradient(values), m)
        identity = jnp.arange(1, m + 1)
        keys = jax.random.split(jax.random.key(0), workloads.CURVATURE_DRAWS)
        draws = jax.vmap(lambda key: self.sample(key, identity, params))(keys)
        covariance = jnp.cov(draws.astype(float).T)
        ridge = np.eye(m) / workloads.CURVATURE_DRAWS  # for an item whose rank no draw varies
        return Slope(jax.grad(objective)(values), weights.sum() * (covariance + ridge))
