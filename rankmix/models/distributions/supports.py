"""The supports of the ranking distributions, as NumPyro constraints."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints


def as_numbers(value: Any) -> Any:
    """Concrete arrays stay in NumPy, where checking them compiles nothing."""
    return value if isinstance(value, jax.core.Tracer) else np.asarray(value)


class _RankVectors(constraints.ParameterFreeConstraint):
    is_discrete = True
    event_dim = 1

    def __call__(self, value: Any) -> Any:
        value = as_numbers(value)
        xp = value.__array_namespace__()
        ordered = xp.sort(value, axis=-1)
        return self._check(ordered, xp.roll(ordered, 1, axis=-1))

    def _check(self, ordered: Any, previous: Any) -> Any:
        return (ordered == np.arange(1, ordered.shape[-1] + 1)).all(-1)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.broadcast_to(jnp.arange(1, prototype.shape[-1] + 1), prototype.shape)

    def __repr__(self) -> str:
        return type(self).__name__.lstrip("_") + "()"


class _WeakOrders(_RankVectors):
    def _check(self, ordered: Any, previous: Any) -> Any:
        places = np.arange(1, ordered.shape[-1] + 1)
        return ((ordered == places) | ((ordered == previous) & (places > 1))).all(-1)


class _PartialRows(_RankVectors):
    def _check(self, ordered: Any, previous: Any) -> Any:
        is_rank = (ordered >= 0) & (ordered <= ordered.shape[-1]) & (ordered.round() == ordered)
        return (is_rank | ordered.__array_namespace__().isnan(ordered)).all(-1)


class _SubsetOrders(_RankVectors):
    """Weak orders of some of the items, with 0 for the others."""

    def _check(self, ordered: Any, previous: Any) -> Any:
        places = np.arange(1, ordered.shape[-1] + 1) - (ordered == 0).sum(-1, keepdims=True)
        is_placed = (ordered == places) | ((ordered == previous) & (places > 1))
        return ((ordered == 0) | (is_placed & (ordered > 0))).all(-1)


rank_vectors = _RankVectors()
weak_orders = _WeakOrders()
subset_orders = _SubsetOrders()
partial_rows = _PartialRows()
