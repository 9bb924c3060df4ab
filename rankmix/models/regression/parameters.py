"""The flat values of a component under `worths_by`, and what users see of them.

They are an effect for each item if the formula has that term, the other coefficients on the scale of
`scaling.py`, and then the plain family's other values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from rankmix.kernels.axes import AnyArray
from rankmix.models.bases.worths import Worths
from rankmix.models.parameters import Parameter, Parametrization, Terms
from rankmix.models.regression.matrix.design import Design

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

COEFFICIENTS = "coefficients"
MAX_VALUE = 60.0  # across a term's typical range: as wide as the plain log worths may spread
_PRIOR_DEVIATION = 2.0  # in typical ranges of the log worths
_START_DEVIATION = 0.5  # likewise


@dataclass(frozen=True)
class Coefficients(Parametrization):
    plain: Worths
    design: Design

    @classmethod
    def of(cls, plain: Worths, design: Design) -> "Coefficients":
        others = dict(plain.declared)
        log_worth = others.pop("log_worth")
        n_items = design.n_item_values
        coefficients = Parameter(-MAX_VALUE, MAX_VALUE, 0.0, shape=(design.n_values - n_items,), uniform=0.0)
        of_items = {"log_worth": log_worth} if n_items else {}
        return cls({**of_items, COEFFICIENTS: coefficients, **others}, plain.m, plain, design)

    @property
    def _coefficients(self) -> slice:
        return slice(self.design.n_item_values, self.design.n_values)

    @property
    def n_free(self) -> int:
        return len(self.design.contrasts.names) + self.plain.n_free - (self.m - 1)

    @property
    def term_names(self) -> tuple[str, ...]:
        return self.design.contrasts.names

    @property
    def has_item_effects(self) -> bool:
        return self.design.n_item_values > 0

    # What users see.

    def typical_values(self, values: Float[np.ndarray, "*batch values"]) -> Float[np.ndarray, "*batch plain"]:
        """The plain family's flat values, at each item's typical offer."""
        others = values[..., self.design.n_values :]
        return np.concatenate([_mapped(self.log_worth_map(), values), others], axis=-1)

    def report(self, values: Float[AnyArray, "*batch values"]) -> dict:
        values = np.asarray(values)
        coefficients = _mapped(self.design.reporting, values[..., : self.design.n_values])
        return {**self.plain.report(self.typical_values(values)), COEFFICIENTS: coefficients}

    def _widened(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(
            (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], self.n_values)
        )

    def log_worth_map(self) -> sparse.csr_array:
        return self._widened(self.design.typical)

    def terms(self, items: Sequence[str]) -> Terms:
        plain = self.plain.terms(items)
        others = slice(self.m - 1, None)
        of_others = sparse.eye_array(len(plain.names[others]), self.n_values, k=self.design.n_values)
        return Terms(
            ("worths",) * len(self.term_names) + plain.parts[others],
            self.term_names + plain.names[others],
            sparse.vstack([self._widened(self.design.reporting), of_others], format="csr"),
        )

    # Starts.

    def initial_values(
        self, rankings: Int[np.ndarray, "components items"], strengths: Float[np.ndarray, " components"]
    ) -> Float[np.ndarray, "components values"]:
        plain = self.plain.initial_values(rankings, strengths)
        values = np.zeros((len(rankings), self.n_values))
        values[:, : self.design.n_item_values] = plain[:, : self.design.n_item_values]
        values[:, self.design.n_values :] = plain[:, self.m :]
        return values

    def scattered(
        self, values: Float[np.ndarray, "components values"], rng: np.random.Generator
    ) -> Float[np.ndarray, "components values"]:
        """A ranking of the items says nothing of a taste for low prices, so those start at random."""
        values = values.copy()
        own = values[:, self._coefficients]
        own += rng.normal(0, _START_DEVIATION * self.plain.typical_range, own.shape)
        return values

    # The posterior. Its sampler moves the coefficients on their inner scale.

    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import Normal  # slow to import, and no fit needs it

        priors = self.plain.priors()
        if not self.design.n_item_values:
            del priors["worth"]
        if shape := self.declared[COEFFICIENTS].shape[0]:
            priors[COEFFICIENTS] = (
                Normal(0.0, _PRIOR_DEVIATION * self.plain.typical_range).expand([shape]).to_event()
            )
        return priors

    def adapted_prior(self, name: str, given: "Distribution") -> "Distribution":
        if name != COEFFICIENTS:
            return given
        from rankmix.models.regression.priors import InOwnUnits

        is_of_items = abs(self.design.contrasts.matrix[:, : self.design.n_item_values]).sum(axis=1) > 0
        return InOwnUnits.of(given, self.design.reporting[~is_of_items][:, self._coefficients].toarray())

    def sampled(self, values: Float[Array, "*batch values"]) -> dict:
        n_items = self.design.n_item_values
        log_worths = values[..., :n_items] if n_items else jnp.zeros((*values.shape[:-1], self.m))
        plain = jnp.concatenate([log_worths, values[..., self.design.n_values :]], axis=-1)
        return {**self.plain.report(plain), COEFFICIENTS: values[..., self._coefficients]}

    def values_of(self, reported: dict[str, ArrayLike]) -> Float[Array, "*batch values"]:
        """The inverse of `sampled`."""
        plain = self.plain.values_of({"worth": jnp.ones(self.m), **reported})
        named = {**self.plain.unpack(plain), COEFFICIENTS: reported.get(COEFFICIENTS, jnp.zeros(0))}
        return super().values_of(named)


def _mapped(
    matrix: sparse.csr_array, values: Float[np.ndarray, "*batch values"]
) -> Float[np.ndarray, "*batch rows"]:
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], matrix.shape[0])
