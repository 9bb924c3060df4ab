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
from rankmix.kernels.axes import Flag, Ranks, Scalar
from rankmix.models.distributions.base import RankingDistribution, broadcast_rows, validates_on_request
from rankmix.models.distributions.comparisons import ComparisonDistribution
from rankmix.models.distributions.stacking import innermost, restacked
from rankmix.models.distributions.supports import partial_rows
from rankmix.models.family import Family
from rankmix.models.observed import any_row_items, log_prob_list, log_prob_row, read_rows, reads_lists
from rankmix.models.parameters import Params, Values
from rankmix.models.rows import Kinds, Listing
from rankmix.planning.likelihoods import subset_recursion_cost

# Past this, a traced row is assumed to have a closed form, because the general recursion would crawl.
_TRACED_ANY_ROW_ITEMS = 14


def _listing(row: Ranks) -> Listing:
    items = jnp.argsort(jnp.where(row > 0, row, len(row) + 1)).astype(jnp.int32)
    return Listing(items, row[items])


def _has_gaps(places: Array) -> Flag:
    return (places > np.arange(1, len(places) + 1)).any()


def _has_ties(places: Array) -> Flag:
    return ((places[1:] == places[:-1]) & (places[1:] > 0)).any()


def _overlaps(places: Array) -> Flag:
    """Whether a list states a place that the tied items ahead have taken, as the 2 of 1, 1, 2 does."""
    opens_block = places[1:] > places[:-1]
    return (opens_block & (places[1:] < np.arange(2, len(places) + 1))).any()


def _log_prob_as_weak_order(
    family: Family, row: Ranks, center: Ranks, params: Params, subset: bool
) -> Scalar:
    """The unranked items tie for last. A row that cannot be read so gives NaN."""
    places = _listing(row).places
    n_ranked = (row > 0).sum()
    log_prob = family.log_prob(jnp.where(row > 0, row, n_ranked + 1), center, params) * (n_ranked > 0)
    log_prob = jnp.where(_overlaps(places), -jnp.inf, log_prob)
    is_proper_subset = subset & (n_ranked % len(row) > 0)
    return jnp.where(_has_gaps(places) | is_proper_subset, jnp.nan, log_prob)


def _log_prob_as_list(family: Family, row: Ranks, center: Ranks, params: Params, subset: bool) -> Scalar:
    """The family's closed form. A row that it does not cover gives NaN."""
    listing = _listing(row)
    places = listing.places
    reads_ties = reads_lists(family, Kinds(subset, tied=True), len(row))
    is_refused = (_has_gaps(places) & (not subset)) | (_has_ties(places) & (not reads_ties))
    log_prob = jnp.where(is_refused, jnp.nan, log_prob_list(family, listing, center, params, subset))
    return log_prob if subset else jnp.where(_overlaps(places), -jnp.inf, log_prob)


@bind_first(jax.jit, static_argnums=(0, 1, 2))
def _log_prob(
    family: Family, subset: bool, as_list: bool, center: Array, values: Array, rows: Array
) -> Array:
    m = center.shape[-1]
    in_closed_form = _log_prob_as_weak_order if family.weak_orders else _log_prob_as_list
    method = in_closed_form if as_list else log_prob_row

    def score(row: Ranks, own_center: Ranks, own_values: Values) -> Scalar:
        return method(family, row, own_center, family.bind(own_values, m), subset)

    cells = family.internal_workload.row(m) if as_list else subset_recursion_cost(m)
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
        leading = innermost(self.base).internal_leading_shape()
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
        if isinstance(base, ComparisonDistribution):
            return base.internal_log_prob_partial(value, self.partial)
        rows, subset, as_list = self._method(base.family, base.internal_checked(value))
        return base.internal_settle(_log_prob(base.family, subset, as_list, *base.internal_parts(), rows))

    def _method(self, family: Family, value: Any) -> tuple[Any, bool, bool]:
        """The rows in canonical form, whether they are subsets, and whether a closed form scores them."""
        m = value.shape[-1]
        reach = any_row_items(family)
        rows: Any
        if isinstance(value, jax.core.Tracer):
            rows = jnp.nan_to_num(value)
            subset = self.partial == "subset"
            has_closed_form = reads_lists(family, Kinds(subset, short=True), m)
            as_list = has_closed_form and m > min(reach, _TRACED_ANY_ROW_ITEMS)
        else:
            read = read_rows(family, Rankings(value.reshape(-1, m), partial=self.partial))
            rows = read.dense().reshape(value.shape)
            subset = read.subset
            as_list = reads_lists(family, read.kinds, m)
        if not (as_list or family.weak_orders) and m > reach:
            raise ValueError(
                f"under {family.name}, rows of this kind are summed exactly for up to {reach} "
                f"items, and there are {m}; rankmix.fit handles them by simulation"
            )
        return rows, subset, as_list or family.weak_orders


@promote_batch_shape.register
def _promote_batch_shape(law: Partial) -> Partial:
    """The base stays as it is, because NumPyro's rule for a plate discards all but the shape given here."""
    promoted = copy(law)
    promoted._batch_shape = law._stacked_base().batch_shape
    return promoted
