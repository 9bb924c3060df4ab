"""A family at fixed parameters, as a NumPyro distribution."""

from copy import copy
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.batch_util import promote_batch_shape

from rankmix.kernels.arrays import map_rows
from rankmix.models.distributions.supports import as_numbers, rank_vectors, weak_orders
from rankmix.models.family import Family, check_size
from rankmix.models.limits import MAX_TIED_CENTER_ITEMS
from rankmix.models.parameters import Parameter
from rankmix.planning.likelihoods import needs_chunks


@partial(jax.jit, static_argnums=(0, 2))
def _values_of(family: Family, reported: dict[str, Any], m: int) -> Array:
    return family.internal_parametrization(m).values_of(reported)


def _exceeds_single_precision(array: np.ndarray) -> bool:
    sizes = np.abs(array[array != 0])
    limits = np.finfo(np.float32)
    return bool(((sizes < limits.tiny) | (sizes > limits.max)).any())


def _flat_values(family: Family, reported: dict[str, Any], m: int) -> Any:
    """A worth of 1e-60 would round to 0 on its way into JAX, though its logarithm fits with ease."""
    given = list(reported.values())
    if all(isinstance(array, np.ndarray) for array in given) and any(map(_exceeds_single_precision, given)):
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            doubles = {name: array.astype(float) for name, array in reported.items()}
            return np.asarray(family.internal_parametrization(m).values_of(doubles))
    return _values_of(family, reported, m)


@partial(jax.jit, static_argnums=0)
def _log_prob(family: Family, center: Array, values: Array, value: Array) -> Array:
    m = center.shape[-1]

    def score(ranks: Array, one_center: Array, one_values: Array) -> Array:
        return family.log_prob(ranks, one_center, family.bind(one_values, m))

    valid = (weak_orders if family.weak_orders else rank_vectors)(value)
    ranks = jnp.where(valid[..., None], value, np.arange(1, m + 1)).astype(jnp.int32)
    log_probs = broadcast_rows(score, ranks, center, values, family.internal_workload.row(m))
    return jnp.where(valid, log_probs, -jnp.inf)


def broadcast_rows(score: Any, rows: Array, center: Array, values: Array, cells: float) -> Array:
    """Broadcast a function of a row, a centre and values. Costly rows go in chunks, to bound memory."""
    batched = jnp.vectorize(score, signature="(m),(m),(p)->()")
    batch = jnp.broadcast_shapes(center.shape[:-1], values.shape[:-1])
    if rows.ndim - 1 <= len(batch) or not needs_chunks(cells):
        return batched(rows, center, values)
    return map_rows(
        lambda row: batched(row, center, values), rows, cells * prod(batch) * prod(rows.shape[1:-1])
    )


@partial(jax.jit, static_argnums=(0, 1))
def _sample(family: Family, shape: tuple[int, ...], key: Array, center: Array, values: Array) -> Array:
    m = center.shape[-1]
    batch = jnp.broadcast_shapes(center.shape[:-1], values.shape[:-1])
    draws = prod(shape[: len(shape) - len(batch)])
    cells = m * 2.0 ** min(m, MAX_TIED_CENTER_ITEMS) if family.weak_orders else m * m

    def from_one(inputs: tuple[Array, Array, Array]) -> Array:
        keys, one_center, one_values = inputs
        params = family.bind(one_values, m)
        return map_rows(lambda one_key: family.sample(one_key, one_center, params), keys, cells)

    flat = [
        jnp.broadcast_to(x, (*batch, x.shape[-1])).reshape(prod(batch), x.shape[-1]) for x in (center, values)
    ]
    keys = jax.random.split(key, (prod(batch), draws))
    ranks = map_rows(from_one, (keys, *flat), draws * cells + family.internal_workload.setup(m))
    return ranks.swapaxes(0, 1).reshape(*shape, m)


def validates_on_request(law: Distribution) -> bool:
    """Whether the law was given ``validate_args=True``, which is stricter than NumPyro's default of True."""
    return bool(vars(law).get("_validate_args"))


def _admits(parameter: Parameter, value: Any) -> bool:
    value = np.asarray(value)
    within = (parameter.lower <= value) & (value <= parameter.upper)
    return bool((within | (value == parameter.uniform)).all())


class _Axes(NamedTuple):
    """How many axes of each kind an argument had when it was given."""

    name: str
    batch: int
    event: int


class RankingDistribution(Distribution):
    """The base of the distributions over rank vectors. A vector outside the support has probability 0."""

    pytree_aux_fields: tuple[str, ...] = ("family", "_axes")
    _axes: tuple[_Axes, ...] = ()  # a pickle from 0.1.0 has none

    def __init__(self, family: Family, arguments: dict[str, Any], validate_args: bool | None) -> None:
        self.family = family
        arrays = {name: v if isinstance(v, jax.Array) else np.asarray(v) for name, v in arguments.items()}
        leading = next(iter(arrays.values()))
        if leading.ndim == 0 or leading.shape[-1] < 2:
            raise ValueError(f"{next(iter(arrays))} must have an entry for each of at least 2 items")
        m = leading.shape[-1]
        check_size(family, m)
        center = arrays.get("center")
        if center is not None and not isinstance(center, jax.core.Tracer):
            self._check_center(np.asarray(center))
        parametrization = family.internal_parametrization(m)
        shapes = {name: value.shape for name, value in parametrization.report(parametrization.start).items()}
        batches = []
        axes = []
        for name, array in arrays.items():
            event = shapes.get(name, (m,))
            if array.shape[array.ndim - len(event) :] != event:
                raise ValueError(f"{name} must end in the shape {event} for {m} items, but has {array.shape}")
            batches.append(array.shape[: array.ndim - len(event)])
            axes.append(_Axes(name, array.ndim - len(event), len(event)))
        self._axes = tuple(sorted(axes))
        self._store(arrays)
        super().__init__(jnp.broadcast_shapes(*batches), (m,), validate_args=validate_args)

    def _check_center(self, center: np.ndarray) -> None:
        if not self.support(center).all():
            ties = "ties sharing the lowest place" if self.family.weak_orders else "without ties"
            raise ValueError(f"center must be a rank vector of 1 to {center.shape[-1]}, {ties}")

    def _store(self, arrays: dict[str, Any]) -> None:
        for name, array in arrays.items():
            setattr(self, name, array)

    def _stored(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.arg_constraints}

    def _arguments(self) -> dict[str, Any]:
        """The arguments, in shapes that broadcast even after `scan` or `vmap` has stacked them all."""
        arrays = self._stored()
        gains = {np.ndim(arrays[name]) - batch - event for name, batch, event in self._axes}
        if len(gains) != 1 or (gained := gains.pop()) <= 0:
            return arrays
        widest = max(axes.batch for axes in self._axes)
        return {
            name: jnp.expand_dims(arrays[name], range(gained, gained + widest - batch))
            for name, batch, _ in self._axes
        }

    def internal_leading_shape(self) -> tuple[int, ...]:
        """The axes that the arguments have gained, ahead of those that `batch_shape` states."""
        arrays = self._arguments()
        batches = [arrays[name].shape[: arrays[name].ndim - event] for name, _, event in self._axes]
        shape = jnp.broadcast_shapes(*batches)
        return shape[: max(len(shape) - len(self.batch_shape), 0)]

    def internal_parts(self) -> tuple[Any, Any]:
        """The centre and the family's flat values."""
        m = self.event_shape[0]
        reported = self._arguments()
        center = reported.pop("center", np.arange(1, m + 1))
        return center.astype("int32"), _flat_values(self.family, reported, m)

    def internal_settle(self, log_prob: Array) -> Array:
        """The last word on a computed log probability, for parameters at the edge of their range."""
        return log_prob

    def internal_checked(self, value: Any) -> Any:
        value = as_numbers(value)
        if value.shape[-1:] != self.event_shape:
            raise ValueError(
                f"expected rank vectors of {self.event_shape[0]} items, not the shape {value.shape}"
            )
        return value

    @constraints.dependent_property(is_discrete=True, event_dim=1)
    def support(self) -> constraints.Constraint:
        return weak_orders if self.family.weak_orders else rank_vectors

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        value = self.internal_checked(value)
        if self._validate_args and not isinstance(value, jax.core.Tracer):
            self._validate_sample(value)  # only for its warning: `_log_prob` gives -inf in any case
        return self.internal_settle(_log_prob(self.family, *self.internal_parts(), value))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return _sample(self.family, (*sample_shape, *self.batch_shape), key, *self.internal_parts())


@promote_batch_shape.register
def _promote_batch_shape(law: RankingDistribution) -> RankingDistribution:
    """NumPyro's own rule reads `arg_constraints`, which cannot know the shapes of a family's parameters."""
    promoted = copy(law)
    promoted._batch_shape = (*law.internal_leading_shape(), *law.batch_shape)
    return promoted


class FamilyDistribution(RankingDistribution):
    """The distribution of any family, such as a user's own.

    Parameters
    ----------
    family : Family
    center : array (..., m)
        For a family without a centre, ``np.arange(1, m + 1)``, which only gives the number of items.
    params : dict of arrays
        The family's parameters by name. Leading axes broadcast with those of ``center``.
    validate_args : bool, optional
        True refuses a parameter outside the range that the family declares, unless it is the uniform
        value. That range only bounds a fit, so by default just NaN is refused.
    """

    pytree_data_fields = ("center", "params")

    def __init__(
        self, family: Family, center: Any, params: dict[str, Any], *, validate_args: bool | None = None
    ):
        if center is None:
            raise ValueError("center gives the number of items; without a centre, pass np.arange(1, m + 1)")
        super().__init__(family, {"center": center, **params}, validate_args)

    def validate_args(self, strict: bool = True) -> None:
        """As NumPyro's, which reads `arg_constraints` and so cannot see a family's own parameters."""
        declared = self.family.parameters(self.event_shape[0]) if validates_on_request(self) else {}
        for name, value in self.params.items():
            if isinstance(value, jax.core.Tracer):
                if strict:
                    raise RuntimeError("Cannot validate arguments inside jitted code.")
            elif np.isnan(value).any() or (name in declared and not _admits(declared[name], value)):
                raise ValueError(f"FamilyDistribution distribution got invalid {name} parameter.")

    def _store(self, arrays: dict[str, Any]) -> None:
        self.center, self.params = arrays.pop("center"), arrays

    def _stored(self) -> dict[str, Any]:
        return {"center": self.center, **self.params}
