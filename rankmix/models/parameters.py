"""A family's continuous parameters: as it declares them, as algorithms hold them, and as users see them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from math import prod
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from rankmix.kernels.axes import AnyArray

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# One component's parameters by name, with whatever `Family.prepare` has added.
Params: TypeAlias = dict[str, Array]
# The same parameters as one flat vector, which is how algorithms hold them.
Values: TypeAlias = Float[Array, " values"]

_AT_BOUND = 1e-4  # of the range; a fit nears a bound by steps, and never quite lands on it


@dataclass(frozen=True)
class Parameter:
    """A continuous parameter of a family.

    Attributes
    ----------
    lower, upper : float
        The finite range within which it is fitted. The default prior is uniform on it.
    start : float
        A typical value. Starts are spread around it.
    shape : tuple of int
    uniform : float, optional
        The value at which all rankings are equally likely, which a noise component needs.
    """

    lower: float
    upper: float
    start: float
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    uniform: float | None = None

    def __post_init__(self) -> None:
        if not -np.inf < self.lower < self.start < self.upper < np.inf:
            raise ValueError(f"a parameter needs finite bounds with lower < start < upper, not {self}")


class Terms(NamedTuple):
    """One component's rows in a table of coefficients: shown(matrix @ flat values)."""

    parts: tuple[str, ...]
    names: tuple[str, ...]
    matrix: sparse.csr_array
    shown: Callable[[np.ndarray], np.ndarray] | None = None  # a rising function; None is the identity


@dataclass(frozen=True)
class Parametrization:
    """The way between flat values and named parameters, for `m` items.

    By default users see the parameters as they are declared. A subclass reports them on another scale, or
    gives them other priors and starts.
    """

    declared: dict[str, Parameter]
    m: int

    def _flat(self, field: str) -> Float[np.ndarray, " values"]:
        parameters = self.declared.values()
        return np.array([getattr(one, field) for one in parameters for _ in range(prod(one.shape))], float)

    @property
    def lower(self) -> Float[np.ndarray, " values"]:
        return self._flat("lower")

    @property
    def upper(self) -> Float[np.ndarray, " values"]:
        return self._flat("upper")

    @property
    def start(self) -> Float[np.ndarray, " values"]:
        return self._flat("start")

    @property
    def uniform(self) -> Float[np.ndarray, " values"]:
        """NaN where a parameter states no uniform value."""
        return self._flat("uniform")

    @property
    def n_values(self) -> int:
        return sum(prod(parameter.shape) for parameter in self.declared.values())

    @property
    def term_names(self) -> tuple[str, ...]:
        """Of the entries of the reported `coefficients`, which only a formula gives."""
        return ()

    @property
    def has_item_effects(self) -> bool:
        """Whether an item's place is learned from its own comparisons, and not only from its covariates."""
        return True

    @property
    def n_free(self) -> int:
        """The number of parameters that an information criterion counts."""
        return self.n_values

    def unpack(self, values: Float[AnyArray, "*batch values"]) -> dict:
        """The declared parameters by name, as arrays of the same library as the values."""
        params = {}
        first = 0
        for name, parameter in self.declared.items():
            stop = first + prod(parameter.shape)
            params[name] = values[..., first:stop].reshape((*values.shape[:-1], *parameter.shape))
            first = stop
        return params

    def report(self, values: Float[AnyArray, "*batch values"]) -> dict:
        """The parameters as users see them."""
        return self.unpack(values)

    def terms(self, items: Sequence[str]) -> Terms:
        """The coefficients that get a standard error. An entry of a vector is named by item, or numbered."""
        parts = []
        names = []
        for name, parameter in self.declared.items():
            size = prod(parameter.shape)
            labels = items if parameter.shape == (self.m,) else range(1, size + 1)
            names += [f"{name}[{label}]" for label in labels] if parameter.shape else [name]
            parts += ["spread" if name == "theta" else "parameters"] * size
        return Terms(tuple(parts), tuple(names), sparse.eye_array(self.n_values, format="csr"))

    def log_worth_map(self) -> sparse.csr_array | None:
        """The (items, values) matrix that gives log worths, up to a constant; None where there are none."""
        return None

    def values_of(self, reported: dict[str, ArrayLike]) -> Float[Array, "*batch values"]:
        """The inverse of `report`. The parameters' leading axes broadcast."""
        blocks = []
        for name, parameter in self.declared.items():
            block = jnp.asarray(reported[name], dtype=float)
            leading = block.shape[: block.ndim - len(parameter.shape)]
            blocks.append(block.reshape((*leading, prod(parameter.shape))))
        batch = jnp.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        return jnp.concatenate([jnp.broadcast_to(block, (*batch, block.shape[-1])) for block in blocks], -1)

    def sampled(self, values: Float[Array, "*batch values"]) -> dict:
        """The parameters that `priors` names, and that `values_of` takes. Usually those that users see."""
        return self.report(values)

    def adapted_prior(self, name: str, given: "Distribution") -> "Distribution":
        """A user's prior on a reported parameter, as one on the sampled parameter of that name."""
        return given

    def priors(self) -> dict[str, "Distribution"]:
        """The default prior of each reported parameter of one component."""
        from numpyro.distributions import Uniform  # slow to import, and no fit needs it

        return {
            name: Uniform(float(parameter.lower), float(parameter.upper)).expand(parameter.shape).to_event()
            for name, parameter in self.declared.items()
        }

    def initial_values(
        self, rankings: Int[np.ndarray, "components items"], strengths: Float[np.ndarray, " components"]
    ) -> Float[np.ndarray, "components values"]:
        """Values that concentrate on the given rankings. A strength of 1 is typical of real data."""
        odds = (self.start - self.lower) / (self.upper - self.start) * strengths[:, None]
        return self.lower + (self.upper - self.lower) * odds / (1 + odds)

    def scattered(
        self, values: Float[np.ndarray, "components values"], rng: np.random.Generator
    ) -> Float[np.ndarray, "components values"]:
        """Initial values for a mixture, set apart at random where a ranking does not settle them."""
        return values

    def bounds_reached(
        self, values: Float[np.ndarray, "components values"]
    ) -> Iterator[tuple[int, str, float]]:
        """Each component, parameter and bound at which some value ended. A uniform value is no obstacle."""
        for name, estimates in self.unpack(values).items():
            parameter = self.declared[name]
            near = _AT_BOUND * (parameter.upper - parameter.lower)
            for bound in (parameter.lower, parameter.upper):
                if parameter.uniform is not None and abs(bound - parameter.uniform) < near:
                    continue
                is_reached = (np.abs(estimates - bound) < near).reshape(len(values), -1).any(1)
                yield from ((int(component), name, bound) for component in np.flatnonzero(is_reached))
