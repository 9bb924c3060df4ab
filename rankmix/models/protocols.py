"""What only some families can do. A family claims an ability by inheriting its protocol.

Algorithms mostly call the functions of `observed.py`, `latents.py` and `slope.py`. Those use a protocol where
the family has it, and otherwise a general way that needs only `Family`. The protocols that open a faster
likelihood stand beside it, in `likelihoods/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.data.rankings import Rankings
from rankmix.kernels.axes import AnyArray, Key, Ranks, Scalar
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route
from rankmix.models.parameters import Params, Values
from rankmix.models.rows import Kinds, Listing, Rows


class Latent(NamedTuple):
    """What a judge's row leaves unobserved: the whole ranking, and an order that generated it."""

    ranks: Int[AnyArray, "*judges items"]
    presentation: Int[AnyArray, "*judges presented"]  # a rank vector, or empty for a family that needs none


class Proposal(NamedTuple):
    """A latent state that agrees with a row, and log P(state) - log q(state) for its proposal q."""

    latent: Latent
    log_weight: Float[Array, "*judges"]


class Slope(NamedTuple):
    """A log-likelihood's gradient, and its negative Hessian as a diagonal or as a matrix."""

    gradient: Values
    curvature: Float[Array, " values"] | Float[Array, "values values"]


class ScoresLists(Family, ABC):
    """A closed form for partial rows, where `log_prob_top` would not say all that it covers."""

    @abstractmethod
    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        """Whether `log_prob_list` covers rows of these kinds."""

    @abstractmethod
    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        """The log probability of all the rankings that agree with the list."""


class SumsCompletions(Family, ABC):
    """The probability of a row of any kind by the subset recursion, without listing its completions."""

    @abstractmethod
    def log_prob_row(self, row: Ranks, center: Ranks, params: Params, subset: bool) -> Scalar: ...


class ProposesCompletions(Family, ABC):
    """Completions of a row that are likelier than uniform ones, for the Monte Carlo algorithms."""

    @abstractmethod
    def propose(
        self, key: Key, row: Ranks, kinds: Kinds, center: Ranks, params: Params, replay: Latent
    ) -> Proposal:
        """A random completion of the row, with its importance weight.

        `kinds` says what occurs among all the rows, and so selects the method. A Metropolis step also needs
        the weight of its present state: that comes as `replay`, which is all zeros for a fresh draw.
        """

    @abstractmethod
    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        """Whether `propose` draws from the conditional distribution itself."""


class DrawsRest(Family, ABC):
    """Top-k rows without ties are completed directly, and not by weighing every next item."""

    @abstractmethod
    def sample_rest(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Ranks:
        """A complete ranking, drawn exactly from those that agree with the row."""


class HasPresentation(Family, ABC):
    """A ranking also depends on the unobserved order in which the items were presented."""

    has_presentation = True

    @abstractmethod
    def log_joint(self, latent: Latent, center: Ranks, params: Params) -> Scalar:
        """The log probability of a ranking together with its presentation."""


class SummarizesCompletions(Family, ABC):
    """Completed rows have a sufficient statistic, from which a centre follows without a general search."""

    @abstractmethod
    def completed(self, latents: Latent) -> Likelihood:
        """The likelihood of the judges' latent states."""


class ApproximatesCurvature(Family, ABC):
    """Something stands in for the Hessian where the planner finds that too dear. It only scales a step."""

    @abstractmethod
    def approximate_slope(
        self,
        objective: Callable[[Values], Scalar],
        values: Values,
        likelihood: Likelihood,
        weights: Float[Array, " rows"],
    ) -> Slope:
        """The exact gradient of `objective`, which is the likelihood of the weighted rows."""


class ReadsOwnRows(Family, ABC):
    """A row's probability depends on more than its ranks, so the rows and their likelihood are its own."""

    @abstractmethod
    def read(self, data: Rankings) -> Rows: ...

    @abstractmethod
    def route(self, rows: Rows) -> Route | None:
        """For rows that `read` gave. None where the exact likelihood is out of reach."""


class GivesCautions(Family):
    """There are data on which a fit of this family needs a warning."""

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        """What the user should know about fitting this family to these rows."""
        return []

    def fitted_cautions(self, values: Float[np.ndarray, "components values"]) -> list[str]:
        """What the user should know about an estimate."""
        return []
