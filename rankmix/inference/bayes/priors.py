"""The prior of a mixture, in which everything is independent and all components are alike:

    p(w, theta, c) = Dirichlet(w | a, ..., a)  prod_j  p(theta[j]) p(c[j])

The family gives the default for theta, and a centre is uniform by default. Under a shared spread there is one
theta for all components. The noise component has a weight and nothing else. Under `groups_by`, w are the
weights of a judge with the mean of every term, and the slopes have a normal prior.

NUTS sees w and theta as one point: the coordinates of the weights, then those of each question's parameters,
then those of any slopes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike
from numpyro.distributions import Dirichlet, Distribution, Normal

from rankmix.inference.bayes.coordinates import Bounds, ParameterBlock, SlopeBlock, bounds_of
from rankmix.inference.bayes.state import Centers
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.kernels.axes import Scalar
from rankmix.models.distributions.supports import weak_orders
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC
from rankmix.models.parameters import Parametrization

_DEFAULT_CONCENTRATION = 1.0  # uniform on the simplex
# As Gelman et al. (2008) scale theirs: one standard deviation of a term seldom moves log odds by 5.
_DEFAULT_SLOPE_SCALE = 2.5


class Constrained(NamedTuple):
    mixture: Mixtures
    log_prior: Scalar  # of the point, and so without that of the centres


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Priors:
    """Each tuple has an entry for each question."""

    weights: ParameterBlock
    parameters: tuple[tuple[ParameterBlock, ...], ...]
    centers: tuple[Distribution | None, ...]  # None is uniform
    family: Family = field(metadata=STATIC)
    shape: Shape = field(metadata=STATIC)
    sizes: tuple[int, ...] = field(metadata=STATIC)
    slopes: SlopeBlock | None = None

    @classmethod
    def of(
        cls,
        family: Family,
        sizes: dict[str, int],
        shape: Shape,
        given: Mapping[str, Any] | None,
        n_terms: int = 0,
    ) -> "Priors":
        """The user's priors, checked, with defaults for the rest.

        `sizes` are each question's items, and `n_terms` the columns of any `groups_by`.
        """
        given = {} if given is None else given
        _check_names(given, family, sizes, n_terms)
        n_copies = 1 if shape.shared_spread else shape.k
        parametrizations = _parametrizations(family, sizes.values())
        parameters = tuple(
            tuple(
                _parameter_block(own, name, default, _given_for(given, name, question), n_copies)
                for name, default in own.priors().items()
            )
            for question, own in zip(sizes, parametrizations, strict=True)
        )
        centers = tuple(
            _checked_center_prior(_given_for(given, "center", question), family, m)
            for question, m in sizes.items()
        )
        concentration = _checked_concentration(given.get("weights", _DEFAULT_CONCENTRATION))
        weights = ParameterBlock(
            Dirichlet(np.full(shape.size, concentration)), "weights", (shape.size,), None
        )
        scale = _checked_slope_scale(given.get("slopes", _DEFAULT_SLOPE_SCALE))
        slopes = SlopeBlock(scale, shape.size, n_terms) if n_terms else None
        return cls(weights, parameters, centers, family, shape, tuple(sizes.values()), slopes)

    def constrain(self, point: Float[Array, " coordinates"], centers: Centers) -> Constrained:
        """The mixture at a point, and the log prior density of the point."""
        log_prior = jnp.zeros(())
        block_values = []
        for block in self._blocks:
            value, log_density = block.constrain(point[: block.n_coordinates])
            point = point[block.n_coordinates :]
            block_values.append(value)
            log_prior += log_density

        in_order = iter(block_values)
        log_weights = jnp.log(next(in_order)) if self._has_free_weights else jnp.zeros(1)
        values = tuple(
            self._flat_values({block.name: next(in_order) for block in blocks}, own)
            for blocks, own in zip(self.parameters, _parametrizations(self.family, self.sizes), strict=True)
        )
        slopes = None
        if self.slopes is not None:
            slopes, log_density = self.slopes.constrain(point)
            log_prior += log_density
        return Constrained(Mixtures(log_weights, centers, values, slopes), log_prior)

    def unconstrain(self, mixture: Mixtures) -> Float[Array, " coordinates"]:
        """A point near the mixture, and away from the edges."""
        coordinates = []
        if self._has_free_weights:
            coordinates.append(self.weights.unconstrain(jnp.exp(mixture.log_weights)))
        parametrizations = _parametrizations(self.family, self.sizes)
        for blocks, values, own in zip(self.parameters, mixture.values, parametrizations, strict=True):
            params = own.sampled(values)
            for block in blocks:
                n_copies = block.shape[0]
                coordinates.append(block.unconstrain(params[block.name][:n_copies]))
        if self.slopes is not None:
            coordinates.append(self.slopes.unconstrain(jnp.asarray(mixture.slopes)))
        return jnp.concatenate(coordinates)

    def log_prob_centers(self, centers: Centers) -> Scalar | float:
        """log p(c), up to a constant."""
        return sum(
            prior.log_prob(question_centers[: self.shape.k]).sum()
            for prior, question_centers in zip(self.centers, centers, strict=True)
            if prior is not None
        )

    @property
    def _has_free_weights(self) -> bool:
        return self.shape.size > 1

    @property
    def _blocks(self) -> list[ParameterBlock]:
        """In the order of their coordinates."""
        parameters = [block for blocks in self.parameters for block in blocks]
        return [self.weights, *parameters] if self._has_free_weights else parameters

    def _flat_values(
        self, params: dict[str, ArrayLike], parametrization: Parametrization
    ) -> Float[Array, "components values"]:
        """One question's parameters as the likelihoods take them, with a row for every component."""
        values = parametrization.values_of(params)
        values = jnp.broadcast_to(values, (self.shape.k, values.shape[-1]))
        return jnp.vstack([values, parametrization.uniform]) if self.shape.noise else values


def _parametrizations(family: Family, sizes: Iterable[int]) -> list[Parametrization]:
    return [family.internal_of_question(q).internal_parametrization(m) for q, m in enumerate(sizes)]


# The user's priors.


def _check_names(given: Any, family: Family, sizes: dict[str, int], n_terms: int) -> None:
    if not isinstance(given, Mapping):
        raise ValueError(f'priors must be a dict, such as {{"weights": 4.0}}, not {given!r}')
    known = ["weights", "center"] if family.has_center else ["weights"]
    known.extend(_parametrizations(family, sizes.values())[0].priors())
    if n_terms:
        known.append("slopes")
    elif "slopes" in given:
        raise ValueError("a prior of slopes needs groups_by")
    for name, prior in given.items():
        if name not in known:
            raise ValueError(f"the {family.name} model has no {name!r}; its priors are {', '.join(known)}")
        if isinstance(prior, Mapping) and not set(prior) <= set(sizes):
            raise ValueError(f"the priors of {name} name a question that is not among {', '.join(sizes)}")


def _given_for(given: Mapping[str, Any], name: str, question: str) -> Any:
    """The prior that the user gave for this question or for all, or None."""
    prior = given.get(name)
    return prior.get(question) if isinstance(prior, Mapping) else prior


def _parameter_block(
    parametrization: Parametrization, name: str, default: Distribution, given: Any, n_copies: int
) -> ParameterBlock:
    """The default prior says what shape and range the parameter has. A given one is cut to that range."""
    shape = default.shape()
    bounds = bounds_of(default)
    if given is None:
        return ParameterBlock(default, name, (n_copies, *shape), bounds)

    if not isinstance(given, Distribution) or given.is_discrete:
        raise ValueError(f"the prior of {name} must be a continuous NumPyro distribution, not {given!r}")
    if given.shape() not in ((), shape) or (bounds_of(given) is None) != (bounds is None):
        kind = "on the simplex, such as a Dirichlet," if bounds is None else "for one component,"
        raise ValueError(
            f"the prior of {name} must be {kind} with the shape {shape}; this one has {given.shape()}"
        )
    given = parametrization.adapted_prior(name, given)
    given_bounds = bounds_of(given)
    if bounds is not None and given_bounds is not None:
        overlap = Bounds(max(bounds.lower, given_bounds.lower), min(bounds.upper, given_bounds.upper))
        if overlap.lower >= overlap.upper:
            raise ValueError(f"the prior of {name} has no mass from {bounds.lower:g} to {bounds.upper:g}")
        bounds = overlap
    return ParameterBlock(given, name, (n_copies, *shape), bounds)


def _checked_concentration(given: Any) -> float:
    values = np.asarray(given.concentration if isinstance(given, Dirichlet) else given)
    if values.dtype.kind not in "iuf" or not (0 < values.min() == values.max() < np.inf):
        raise ValueError(
            "the prior of weights must be one positive Dirichlet concentration for all components, "
            f"because their labels are arbitrary; not {given!r}"
        )
    return float(values.max())


def _checked_slope_scale(given: Any) -> float:
    is_centred_normal = isinstance(given, Normal) and not np.any(given.loc)
    scale = np.asarray(given.scale if is_centred_normal else given)
    if scale.dtype.kind not in "iuf" or scale.ndim or not 0 < scale < np.inf:
        raise ValueError(
            "the prior of slopes must be one positive standard deviation, or a Normal with the mean 0, "
            f"because the components' labels are arbitrary; not {given!r}"
        )
    return float(scale)


def _checked_center_prior(given: Any, family: Family, m: int) -> Distribution | None:
    if given is None:
        return None
    if not (isinstance(given, Distribution) and given.shape() == (m,) and given.is_discrete):
        raise ValueError(f"the prior of center must be one distribution over rank vectors of {m} items")
    if family.weak_orders and given.support is not weak_orders:
        raise ValueError('a kemeny centre may have ties, so its prior must too: use Mallows(..., "kemeny")')
    return given
