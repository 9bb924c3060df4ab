"""Priors, and the unconstrained coordinates in which NUTS moves a mixture's continuous parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Dirichlet, Distribution, biject_to, constraints
from numpyro.distributions.transforms import ZeroSumTransform

from rankmix.inference.mixture.problem import Mixtures, Shape
from rankmix.models.distributions.supports import weak_orders
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC

_START_RANGE = (-14.0, 4.0)
_LEAST_LOG_SHARE = -30.0


class _LogShares:
    """From orthonormal coordinates of centred logarithms to the simplex.

    Unlike stick breaking, it treats all entries alike, and keeps the precision of the tiniest.
    """

    def __call__(self, free: Array) -> Array:
        return jax.nn.softmax(ZeroSumTransform()(free))

    def inv(self, shares: Array) -> Array:
        logs = jnp.log(shares).clip(_LEAST_LOG_SHARE)
        return ZeroSumTransform().inv(logs - logs.mean(-1, keepdims=True))

    def log_abs_det_jacobian(self, _free: Array, shares: Array) -> Array:
        return jnp.log(shares).sum(-1) + np.log(shares.shape[-1]) / 2


def _innermost(support: Any) -> Any:
    return _innermost(support.base_constraint) if hasattr(support, "base_constraint") else support


def _bounds(prior: Distribution) -> tuple[float, float] | None:
    """The range of each entry, or None on the simplex."""
    support = _innermost(prior.support)
    if isinstance(support, type(constraints.simplex)):
        return None
    return float(np.max(getattr(support, "lower_bound", -np.inf))), float(
        np.min(getattr(support, "upper_bound", np.inf))
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Block:
    """One parameter of one question, for every component that has its own."""

    prior: Distribution
    name: str = field(metadata=STATIC)
    shape: tuple[int, ...] = field(metadata=STATIC)
    bounds: tuple[float, float] | None = field(metadata=STATIC)

    @property
    def free_shape(self) -> tuple[int, ...]:
        return self.shape if self.bounds else (*self.shape[:-1], self.shape[-1] - 1)

    @property
    def transform(self) -> Any:
        if self.bounds is None:
            return _LogShares()
        lower, upper = self.bounds
        return biject_to(
            constraints.greater_than(lower) if upper == np.inf else constraints.interval(lower, upper)
        )


def _block(name: str, default: Distribution, given: Any, copies: int) -> _Block:
    shape, bounds = default.shape(), _bounds(default)
    if given is None:
        return _Block(default, name, (copies, *shape), bounds)
    if not isinstance(given, Distribution) or given.is_discrete:
        raise ValueError(f"the prior of {name} must be a continuous NumPyro distribution, not {given!r}")
    if given.shape() not in ((), shape) or (_bounds(given) is None) != (bounds is None):
        kind = "on the simplex, such as a Dirichlet," if bounds is None else "for one component,"
        raise ValueError(
            f"the prior of {name} must be {kind} with the shape {shape}; this one has {given.shape()}"
        )
    if bounds is not None and (own := _bounds(given)) is not None:
        if max(bounds[0], own[0]) >= min(bounds[1], own[1]):
            raise ValueError(f"the prior of {name} has no mass from {bounds[0]:g} to {bounds[1]:g}")
        bounds = max(bounds[0], own[0]), min(bounds[1], own[1])
    return _Block(given, name, (copies, *shape), bounds)


def _concentration(given: Any) -> float:
    values = np.asarray(given.concentration if isinstance(given, Dirichlet) else given)
    if values.dtype.kind not in "iuf" or not (0 < values.min() == values.max() < np.inf):
        raise ValueError(
            "the prior of weights must be one positive Dirichlet concentration for all components, "
            f"because their labels are arbitrary; not {given!r}"
        )
    return float(values.max())


def _center_prior(given: Any, family: Family, m: int) -> Distribution | None:
    if given is not None and not (
        isinstance(given, Distribution) and given.shape() == (m,) and given.is_discrete
    ):
        raise ValueError(f"the prior of center must be one distribution over rank vectors of {m} items")
    if given is not None and family.weak_orders and given.support is not weak_orders:
        raise ValueError('a kemeny centre may have ties, so its prior must too: use Mallows(..., "kemeny")')
    return given


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Priors:
    weights: _Block
    blocks: tuple[tuple[_Block, ...], ...]  # by question
    centers: tuple[Distribution | None, ...]  # None is uniform
    family: Family = field(metadata=STATIC)
    shape: Shape = field(metadata=STATIC)
    sizes: tuple[int, ...] = field(metadata=STATIC)

    @classmethod
    def of(
        cls, family: Family, sizes: dict[str, int], shape: Shape, given: Mapping[str, Any] | None
    ) -> "Priors":
        if not isinstance(given := {} if given is None else given, Mapping):
            raise ValueError(f'priors must be a dict, such as {{"weights": 4.0}}, not {given!r}')
        known = [
            "weights",
            *["center"] * family.has_center,
            *family.parametrization(next(iter(sizes.values()))).priors(),
        ]
        for name, prior in given.items():
            if name not in known:
                raise ValueError(
                    f"the {family.name} model has no {name!r}; its priors are {', '.join(known)}"
                )
            if isinstance(prior, Mapping) and not set(prior) <= set(sizes):
                raise ValueError(f"the priors of {name} name a question that is not among {', '.join(sizes)}")

        def chosen(name: str, question: str) -> Any:
            return given[name].get(question) if isinstance(given.get(name), Mapping) else given.get(name)

        copies = 1 if shape.shared_spread else shape.k
        blocks = tuple(
            tuple(
                _block(name, default, chosen(name, question), copies)
                for name, default in family.parametrization(m).priors().items()
            )
            for question, m in sizes.items()
        )
        centers = tuple(_center_prior(chosen("center", question), family, m) for question, m in sizes.items())
        dirichlet = Dirichlet(np.full(shape.size, _concentration(given.get("weights", 1.0))))
        return cls(
            _Block(dirichlet, "weights", (shape.size,), None),
            blocks,
            centers,
            family,
            shape,
            (*sizes.values(),),
        )

    @property
    def _free(self) -> list[_Block]:
        return [self.weights] * (self.shape.size > 1) + [block for blocks in self.blocks for block in blocks]

    @property
    def dimension(self) -> int:
        return sum(prod(block.free_shape) for block in self._free)

    def constrain(self, point: Array, centers: tuple[Array, ...]) -> tuple[Mixtures, Array]:
        """The mixture at a point, and the log prior density of the point."""
        log_density, drawn = jnp.zeros(()), []
        for block in self._free:
            size = prod(block.free_shape)
            free, point = point[:size].reshape(block.free_shape), point[size:]
            value = block.transform(free)
            log_density += (
                block.prior.log_prob(value).sum() + block.transform.log_abs_det_jacobian(free, value).sum()
            )
            drawn.append(value)
        log_weights, values = jnp.log(drawn.pop(0)) if self.shape.size > 1 else jnp.zeros(1), []
        for blocks, m in zip(self.blocks, self.sizes, strict=True):
            flat = self.family.parametrization(m).values_of({block.name: drawn.pop(0) for block in blocks})
            flat = jnp.broadcast_to(flat, (self.shape.k, flat.shape[-1]))
            values.append(
                jnp.vstack([flat, self.family.parametrization(m).uniform]) if self.shape.noise else flat
            )
        return Mixtures(log_weights, centers, tuple(values)), log_density

    def unconstrain(self, mixture: Mixtures) -> Array:
        """A point near the mixture, and away from the edges."""
        values = [jnp.exp(mixture.log_weights)] * (self.shape.size > 1)
        for blocks, flat, m in zip(self.blocks, mixture.values, self.sizes, strict=True):
            reported = self.family.parametrization(m).report(flat)
            values += [reported[block.name][: block.shape[0]] for block in blocks]
        free = []
        for block, value in zip(self._free, values, strict=True):
            point = jnp.nan_to_num(block.transform.inv(value).ravel())
            free.append(point if block.bounds is None else point.clip(*_START_RANGE))
        return jnp.concatenate(free)
