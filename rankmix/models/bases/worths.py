"""What the families with a worth for each item share. Inside, the parameters are log worths."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from rankmix.data.text import some_names
from rankmix.kernels.axes import AnyArray
from rankmix.models.parameters import Parameter, Parametrization, Terms
from rankmix.models.protocols import GivesCautions
from rankmix.models.regularizers import OF_WORTHS
from rankmix.models.rows import Rows
from rankmix.models.wins import connections

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_MAX_LOG_WORTH = 30.0  # so that every fitted worth is positive in single precision
_NEARLY_FULL_SPAN = 1.9 * _MAX_LOG_WORTH
_WIDEST_START = 20  # well inside the bounds
_RANGE_IN_DEVIATIONS = 3  # from the best item's log worth to the worst's


@dataclass(frozen=True)
class Worths(Parametrization):
    """Users see worths that sum to 1, since only their ratios matter."""

    typical_range: float

    @property
    def n_free(self) -> int:
        return self.m - 1

    def report(self, values: Float[AnyArray, "*batch items"]) -> dict:
        worth = np.e ** (values - values.max(-1, keepdims=True))  # a power serves both NumPy and JAX
        return {"worth": worth / worth.sum(-1, keepdims=True)}

    def terms(self, items: Sequence[str]) -> Terms:
        """Each log worth less that of the first item, named as a formula names them."""
        log_worths = self.log_worth_map()
        against_first = log_worths[1:] - log_worths[np.zeros(self.m - 1, int)]
        names = tuple(f"item[T.{item}]" for item in items[1:])
        return Terms(("worths",) * len(names), names, against_first)

    def log_worth_map(self) -> sparse.csr_array:
        return sparse.eye_array(self.m, self.n_values, format="csr")

    def values_of(self, reported: dict[str, ArrayLike]) -> Float[Array, "*batch items"]:
        return jnp.log(jnp.asarray(reported["worth"], dtype=float))

    def priors(self) -> dict[str, "Distribution"]:
        from rankmix.models.bases.worth_prior import WorthPrior  # slow to import, and no fit needs it

        return {"worth": WorthPrior(self.typical_range / _RANGE_IN_DEVIATIONS, self.m)}

    def initial_values(
        self, rankings: Int[np.ndarray, "components items"], strengths: Float[np.ndarray, " components"]
    ) -> Float[np.ndarray, "components items"]:
        """Log worths that fall evenly along each ranking."""
        spans = np.minimum(self.typical_range * strengths[:, None], _WIDEST_START)
        return (0.5 - (rankings - 1) / (self.m - 1)) * spans


class WorthFamily(GivesCautions, ABC):
    has_center = False
    internal_has_shares = True
    internal_regularizer = OF_WORTHS

    @abstractmethod
    def log_worth_range(self, m: int) -> float:
        """The typical difference between the best and the worst item's log worths."""

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"log_worth": Parameter(-_MAX_LOG_WORTH, _MAX_LOG_WORTH, 0.0, shape=(m,), uniform=0.0)}

    def internal_parametrization(self, m: int) -> Parametrization:
        return Worths(self.parameters(m), m, self.log_worth_range(m))

    def modal_ranking(
        self, centers: Int[np.ndarray, "*batch items"], values: Float[np.ndarray, "*batch items"]
    ) -> Int[np.ndarray, "*batch items"]:
        ordering = np.argsort(-values[..., : centers.shape[-1]], axis=-1, kind="stable")
        return np.argsort(ordering, axis=-1).astype(np.int32) + 1

    def fitted_cautions(self, values: Float[np.ndarray, "components items"]) -> list[str]:
        return [
            f"The worths of component {number} span nearly all of their range, a ratio of "
            f"exp({2 * _MAX_LOG_WORTH:.0f}), so the likelihood may be below its maximum. "
            "The kendall model suits judges who agree so closely."
            for number in np.flatnonzero(np.ptp(values, axis=1) > _NEARLY_FULL_SPAN)
        ]

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        graph = connections(rows, np.flatnonzero(counts))
        if graph is None:
            return []
        apart = graph.linked != np.bincount(graph.linked).argmax()
        outside_core = graph.mutual != np.bincount(graph.mutual).argmax()
        one_way = outside_core & graph.wins & graph.losses & ~apart
        findings = [
            (graph.losses & ~graph.wins, "never win a comparison"),
            (graph.wins & ~graph.losses, "never lose a comparison"),
            (apart, "are not connected to the other items by any comparison"),
            (one_way, "are only ever ahead of, or only ever behind, the other items"),
        ]
        causes = "; ".join(
            f"these {finding}: {some_names(items, mask)}" for mask, finding in findings if mask.any()
        )
        return [
            "The data do not determine every worth. Of the items, "
            f"{causes}. Their worths are finite but arbitrary."
        ]
