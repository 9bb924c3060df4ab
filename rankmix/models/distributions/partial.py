"""The distribution of what is observed of a ranking."""

from copy import copy
from functools import partial as bind_first
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution, MixtureSameFamily
from numpyro.distributions.batch_util import promote_batch_shape

from rankmix.data.errors import check_choice
from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import log_sum
from rankmix.models.distributions.base import (
    RankingDistribution,
    broadcast_rows,
    partial_rows,
    validates_on_request,
)
from rankmix.models.distributions.stacking import innermost, restacked
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import any_row_cost
from rankmix.models.rows import Kinds, Listing, Rows

# Past this, a traced row is assumed to have a closed form, because the general recursion would crawl.
_TRACED_ANY_ROW_ITEMS = 14


def _listing(row: Array) -> tuple[Listing, Array, Array]:
    """The row as a list, with whether it has gaps and whether it has ties."""
    items = jnp.argsort(jnp.where(row > 0, row, len(row) + 1)).astype(jnp.int32)
    places = row[items]
    tied = ((places[1:] == places[:-1]) & (places[1:] > 0)).any()
    return Listing(items, places), (places > np.arange(1, len(row) + 1)).any(), tied


def _overlaps(places: Array) -> Array:
    """Whether a list states a place that the tied items ahead have taken, as the 2 of 1, 1, 2 does."""
    opens_block = places[1:] > places[:-1]
    return (opens_block & (places[1:] < np.arange(2, len(places) + 1))).any()


@bind_first(jax.jit, static_argnums=(0, 1, 2))
def _log_prob(
    family: Family, subset: bool, as_list: bool, center: Array, values: Array, rows: Array
) -> Array:
    m = center.shape[-1]

    def score(row: Array, one_center: Array, one_values: Array) -> Array:
        params = family.bind(one_values, m)
        if not as_list:
            return family.log_prob_row(row, one_center, params, subset)
        listing, gapped, tied = _listing(row)
        if family.weak_orders:
            ranked = (row > 0).sum()
            log_prob = family.log_prob(jnp.where(row > 0, row, ranked + 1), one_center, params) * (ranked > 0)
            log_prob = jnp.where(_overlaps(listing.places), -jnp.inf, log_prob)
            return jnp.where(gapped | (subset & (ranked % m > 0)), jnp.nan, log_prob)
        refused = (gapped & (not subset)) | (tied & (not family.reads_lists(Kinds(subset, tied=True), m)))
        log_prob = jnp.where(refused, jnp.nan, family.log_prob_list(listing, one_center, params, subset))
        return log_prob if subset else jnp.where(_overlaps(listing.places), -jnp.inf, log_prob)

    cells = family.row_cost(m) if as_list else any_row_cost(m)
    log_probs = broadcast_rows(score, rows.astype(jnp.int32), center, values, cells)
    return jnp.where(partial_rows(rows), log_probs, -jnp.inf)


class Partial(Distribution):
    """A ranking distribution whose `log_prob` sums over the completions of a partial or tied row.

    Which ranks are missing is taken as given, so `sample` returns complete rankings.

    Parameters
    ----------
    base : a rankmix distribution, or a MixtureSameFamily of them
    partial : {"top", "subset"}
        What an unranked item, 0 or NaN, means.

    Notes
    -----
    Rows that are concrete arrays choose the quickest exact method, and a row without one raises an
    error. Rows that are traced by `jax.jit` cannot be inspected: they must have ties at their lowest
    place, and beyond 14 items a row without a closed form gives NaN.

    Examples
    --------
    >>> from rankmix.models import Mallows
    >>> round(float(jnp.exp(Partial(Mallows([2, 3, 1], 0.0)).log_prob([0, 0, 1]))), 4)
    0.3333
    """

    support = partial_rows
    pytree_data_fields = ("base",)
    pytree_aux_fields = ("partial",)

    def __init__(self, base: Distribution, partial: str = "top", *, validate_args: bool | None = None):
        if not isinstance(innermost(base), RankingDistribution):
            raise ValueError(f"Partial takes a rankmix distribution or a mixture of them, not {base!r}")
        self.base, self.partial = base, check_choice("partial", partial, ("top", "subset"))
        super().__init__(base.batch_shape, base.event_shape, validate_args=validate_args)

    def _stacked_base(self) -> Distribution:
        """The base, with any axes that `scan` or `vmap` has put ahead of its batch."""
        leading = innermost(self.base)._leading_shape()
        return restacked(self.base, leading, len(self.base.batch_shape)) if leading else self.base

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._stacked_base().sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        if isinstance(value, jax.core.Tracer):
            return self._summed(value)
        value = np.asarray(value)
        log_prob = self._summed(value)
        # Unasked, concrete rows are read as leniently as `Rankings` reads them, midranks included.
        if validates_on_request(self):
            return jnp.where(self._validate_sample(value.astype(float)), log_prob, -jnp.inf)
        return log_prob

    def _summed(self, value: Any) -> Array:
        base = self._stacked_base()
        if isinstance(base, MixtureSameFamily):
            parts = Partial(base.component_distribution, self.partial)._summed(value[..., None, :])
            return log_sum(parts + jax.nn.log_softmax(base.mixing_distribution.logits))
        if isinstance(base, ExpandedDistribution):
            log_prob = Partial(base.base_dist, self.partial)._summed(value)
            return jnp.broadcast_to(log_prob, jnp.broadcast_shapes(log_prob.shape, base.batch_shape))
        rows, subset, as_list = self._method(base.family, base._checked(value))
        return base._settle(_log_prob(base.family, subset, as_list, *base._parts(), rows))

    def _method(self, family: Family, value: Any) -> tuple[Any, bool, bool]:
        """The rows in canonical form, whether they are subsets, and whether a closed form scores them."""
        m, subset = value.shape[-1], self.partial == "subset"
        if isinstance(value, jax.core.Tracer):
            closed = family.reads_lists(Kinds(subset, short=True), m)
            as_list = closed and m > min(family.any_row_items, _TRACED_ANY_ROW_ITEMS)
            rows: Any = jnp.nan_to_num(value)
        else:
            read: Rows = family.read(Rankings(value.reshape(-1, m), partial=self.partial))
            rows, subset, as_list = (
                read.dense().reshape(value.shape),
                read.subset,
                family.reads_lists(read.kinds, m),
            )
        if not (as_list or family.weak_orders) and m > family.any_row_items:
            raise ValueError(
                f"under {family.name}, rows of this kind are summed exactly for up to {family.any_row_items} "
                f"items, and there are {m}; rankmix.fit handles them by simulation"
            )
        return rows, subset, as_list or family.weak_orders


@promote_batch_shape.register
def _promote_batch_shape(law: Partial) -> Partial:
    """The base stays as it is, because NumPyro's rule for a plate discards all but the shape given here."""
    promoted = copy(law)
    promoted._batch_shape = law._stacked_base().batch_shape
    return promoted
