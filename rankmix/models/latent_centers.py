"""Unknown centres inside a NumPyro model of one's own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpyro.distributions import Distribution

from rankmix.data.rankings import as_rankings
from rankmix.kernels.arrays import choose, log_sum
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.family import Family, log_center_count
from rankmix.models.likelihoods.base import Likelihood, Summary
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.limits import MAX_TIED_CENTER_ITEMS
from rankmix.models.observed import read_rows
from rankmix.models.parameters import Params
from rankmix.models.registry import resolve_family
from rankmix.planning.likelihoods import suits_every_leapfrog


class LatentCenters:
    """The exact likelihood of some rankings, with a Gibbs step for its centres and a sum over them.

    The centres have a uniform prior. ``params`` is a dict such as ``{"theta": theta}``. For a mixture,
    the centres and parameters have a leading axis of components, and ``log_weights`` is (components,) or
    (judges, components), normalised. Unless the data name their ``judges``, each row has its own.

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
        data = as_rankings(data)
        self._family = resolve_family(model)
        if not self._family.has_center:
            raise ValueError(f"the {self._family.name} model has no centre; use its distribution directly")
        rows = read_rows(self._family, data)
        self._answered = np.flatnonzero(rows.sparse.lengths > 0)
        first, self._inverse = rows.take(self._answered).sparse.distinct()
        route = cheapest_route(self._family, rows.take(self._answered[first])) if len(first) else None
        if route is None or not suits_every_leapfrog(route.cost):
            raise ValueError(
                f"these rows have no quick exact likelihood under {self._family.name}; use "
                "rankmix.sample_posterior"
            )
        self._tables = route.build()
        self._n_distinct = len(first)
        self._m = data.n_items
        judges = data.internal_judges
        self._judge = judges.of_row[self._answered]
        self._counts = data.counts[judges.first_row]
        self._weights = judges.weights
        self._weighted_counts = self._counts * judges.weights

    @property
    def _likelihood(self) -> Likelihood:
        return jax.tree.map(jnp.asarray, self._tables)  # at the caller's precision

    @property
    def prior(self) -> Distribution:
        """The uniform distribution of one centre, for its `numpyro.sample` site."""
        may_tie = self._family.weak_orders and self._m <= MAX_TIED_CENTER_ITEMS
        return Mallows(np.arange(1, self._m + 1), 0.0, metric="kemeny" if may_tie else "kendall")

    def _components(
        self, center: Any, params: dict[str, Any]
    ) -> tuple[Int[Array, "components items"], Params]:
        centers = jnp.atleast_2d(jnp.asarray(center, jnp.int32))
        values = self._family.internal_parametrization(self._m).values_of(params)
        if centers.shape[1:] != (self._m,):
            raise ValueError(
                f"center must be one or several rank vectors of {self._m} items, not {centers.shape}"
            )
        values = jnp.broadcast_to(values, (len(centers), values.shape[-1]))
        return centers, jax.vmap(lambda flat: self._family.bind(flat, self._m))(values)

    def _log_joint(
        self, center: Any, params: dict[str, Any], log_weights: Any
    ) -> Float[Array, "judges components"]:
        scores = jax.vmap(self._likelihood.log_prob)(*self._components(center, params)).T[self._inverse]
        n_components = scores.shape[1]
        if log_weights is None and n_components > 1:
            raise ValueError("several centres need log_weights")
        log_probs = jnp.zeros((len(self._counts), n_components)).at[self._judge].add(scores)
        return log_probs if log_weights is None else log_probs + log_weights

    def _summary(self, weights: Float[Array, " judges"]) -> Summary:
        by_distinct_row = jax.ops.segment_sum(weights[self._judge], self._inverse, self._n_distinct)
        return self._likelihood.summarize(by_distinct_row)

    def log_likelihood(self, center: Any, params: dict[str, Any], *, log_weights: Any = None) -> Array:
        """The log-likelihood of all judges, with the memberships summed out, for `numpyro.factor`."""
        return jnp.asarray(self._weighted_counts) @ log_sum(self._log_joint(center, params, log_weights))

    def draw(self, key: Array, center: Any, params: dict[str, Any], *, log_weights: Any = None) -> Array:
        """New centres, by a step that leaves their posterior invariant, for the `gibbs_fn` of `HMCGibbs`."""
        centers, bound = self._components(center, params)
        label_key, center_key = jax.random.split(key)
        judges_by_row = jnp.asarray(self._weighted_counts)[None]
        if len(centers) > 1:
            if (self._weights != 1).any():
                raise ValueError("draw takes sample_weight only for one centre; use rankmix.sample_posterior")
            row_of_judge = np.repeat(np.arange(len(self._counts)), self._counts)
            log_joint = self._log_joint(center, params, log_weights)[row_of_judge]
            labels = choose(log_joint, jax.random.uniform(label_key, row_of_judge.shape))
            judges_by_row = jnp.zeros((len(centers), len(self._counts))).at[labels, row_of_judge].add(1)
        keys = jax.random.split(center_key, len(centers))
        summaries = jax.vmap(self._summary)(judges_by_row)
        drawn = jax.vmap(self._likelihood.draw_center)(keys, centers, bound, summaries)
        return drawn.reshape(jnp.shape(center)).astype(jnp.asarray(center).dtype)

    def log_marginal(self, params: dict[str, Any]) -> Array:
        """The log-likelihood of one component with its centre summed out, so that NUTS alone can sample.

        It reaches 20 items under Kendall with complete, tied or top-k rows, and 7 items otherwise.
        """
        bound = self._family.bind(self._family.internal_parametrization(self._m).values_of(params), self._m)
        total = self._likelihood.log_center_sum(bound, self._summary(jnp.asarray(self._weighted_counts)))
        return total - log_center_count(self._family, self._m)
