"""Unknown centres inside a NumPyro model of one's own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from rankmix.data.rankings import as_rankings
from rankmix.kernels.arrays import choose, log_sum
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.families.kemeny import MAX_TIED_CENTER_ITEMS
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.registry import resolve_family

_MAX_COST = 1e9


class LatentCenters:
    """The exact likelihood of some rankings, with a Gibbs step for its centres and a sum over them.

    The centres have a uniform prior. ``params`` is a dict such as ``{"theta": theta}``. For a mixture,
    the centres and parameters have a leading axis of components, and ``log_weights`` is (components,) or
    (rows, components), normalised.

    Parameters
    ----------
    data : Rankings
    model : str or Family
        A family that has a centre.

    Examples
    --------
    >>> latent = LatentCenters([[2, 3, 1], [2, 3, 1]])
    >>> round(float(latent.log_marginal({"theta": 0.0})), 4)
    -3.5835
    """

    def __init__(self, data: Any, *, model: str | Family = "kendall") -> None:
        data, self._family = as_rankings(data), resolve_family(model)
        if not self._family.has_center:
            raise ValueError(f"the {self._family.name} model has no centre; use its distribution directly")
        rows = self._family.read(data)
        self._answered = np.flatnonzero(rows.sparse.lengths > 0)
        first, self._inverse = rows.take(self._answered).sparse.distinct()
        route = self._family.route(rows.take(self._answered[first])) if len(first) else None
        if route is None or route.cost > _MAX_COST:
            raise ValueError(
                f"these rows have no quick exact likelihood under {self._family.name}; use "
                "rankmix.sample_posterior"
            )
        self._tables, self._distinct, self._m, self._counts = (
            route.build(),
            len(first),
            data.n_items,
            data.counts,
        )

    @property
    def _likelihood(self) -> Likelihood:
        return jax.tree.map(jnp.asarray, self._tables)  # at the caller's precision

    @property
    def prior(self) -> Distribution:
        """The uniform distribution of one centre, for its `numpyro.sample` site."""
        may_tie = self._family.weak_orders and self._m <= MAX_TIED_CENTER_ITEMS
        return Mallows(np.arange(1, self._m + 1), 0.0, metric="kemeny" if may_tie else "kendall")

    def _components(self, center: Any, params: dict[str, Any]) -> tuple[Array, Any]:
        centers, values = (
            jnp.atleast_2d(jnp.asarray(center, jnp.int32)),
            self._family.values_of(params, self._m),
        )
        if centers.shape[1:] != (self._m,):
            raise ValueError(
                f"center must be one or several rank vectors of {self._m} items, not {centers.shape}"
            )
        values = jnp.broadcast_to(values, (len(centers), values.shape[-1]))
        return centers, jax.vmap(lambda flat: self._family.bind(flat, self._m))(values)

    def _log_joint(self, center: Any, params: dict[str, Any], log_weights: Any) -> Array:
        scores = jax.vmap(self._likelihood.log_prob)(*self._components(center, params)).T[self._inverse]
        if log_weights is None and scores.shape[1] > 1:
            raise ValueError("several centres need log_weights")
        return jnp.zeros((len(self._counts), scores.shape[1])).at[self._answered].set(scores) + (
            0 if log_weights is None else log_weights
        )

    def _summary(self, weights: Array) -> Any:
        return self._likelihood.summarize(
            jax.ops.segment_sum(weights[self._answered], self._inverse, self._distinct)
        )

    def log_likelihood(self, center: Any, params: dict[str, Any], *, log_weights: Any = None) -> Array:
        """The log-likelihood of all judges, with the memberships summed out, for `numpyro.factor`."""
        return jnp.asarray(self._counts, float) @ log_sum(self._log_joint(center, params, log_weights))

    def draw(self, key: Array, center: Any, params: dict[str, Any], *, log_weights: Any = None) -> Array:
        """New centres, by a step that leaves their posterior invariant, for the `gibbs_fn` of `HMCGibbs`."""
        (centers, bound), keys = self._components(center, params), jax.random.split(key)
        taken = jnp.asarray(self._counts, float)[None]
        if len(centers) > 1:
            judges = np.repeat(np.arange(len(self._counts)), self._counts)
            labels = choose(
                self._log_joint(center, params, log_weights)[judges],
                jax.random.uniform(keys[0], judges.shape),
            )
            taken = jnp.zeros((len(centers), len(self._counts))).at[labels, judges].add(1)
        inputs = (jax.random.split(keys[1], len(centers)), centers, bound, jax.vmap(self._summary)(taken))
        return (
            jax.vmap(self._likelihood.draw_center)(*inputs)
            .reshape(jnp.shape(center))
            .astype(jnp.asarray(center).dtype)
        )

    def log_marginal(self, params: dict[str, Any]) -> Array:
        """The log-likelihood of one component with its centre summed out, so that NUTS alone can sample.

        It reaches 20 items under Kendall with complete, tied or top-k rows, and 7 items otherwise.
        """
        bound = self._family.bind(self._family.values_of(params, self._m), self._m)
        total = self._likelihood.log_center_sum(bound, self._summary(jnp.asarray(self._counts, float)))
        return total - self._family.log_center_count(self._m)
