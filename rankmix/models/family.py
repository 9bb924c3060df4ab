"""What a statistician writes to define a model for rankings of m items:

    P(ranks | center, params) = exp(log_weight(ranks, center, params) - log_normalizer(center, params))

Only the parameters and the weight are needed. The normaliser and the sampler enumerate until a family
overrides them. What only some families can do is in `protocols.py`.
"""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy.special import gammaln

from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.permutations import all_rankings, log_weak_order_count
from rankmix.models.limits import ENUMERATED_ITEMS, MAX_TIED_CENTER_ITEMS
from rankmix.models.parameters import Parameter, Parametrization, Params, Values
from rankmix.models.regularizers import Regularizer
from rankmix.planning import workloads


class Family:
    """A family of distributions over rankings. Subclass it to add a model.

    Give a `name`, `parameters` and `log_weight`; the rest follows by enumeration, for up to 8 items.
    To go faster or further, override `prepare`, `log_normalizer`, `sample`, `log_prob_top`,
    `guess_center` and `max_items`. These take one ranking, one centre and a dict of parameters, and must
    be traceable by JAX. The other methods serve the algorithms, and are not part of the public interface.
    """

    name = ""
    has_center = True
    max_items: float = ENUMERATED_ITEMS

    # The model.

    def parameters(self, m: int) -> dict[str, Parameter]:
        """The continuous parameters for `m` items, by name."""
        raise NotImplementedError

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        """The log probability of a complete rank vector, up to a term that does not depend on it."""
        raise NotImplementedError

    # Faster steps.

    def prepare(self, params: Params, m: int) -> Params:
        """Add entries that depend on the parameters alone, to have them computed once."""
        return params

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        """The log of the sum of the weights of all rankings."""
        return log_sum(self.internal_all_log_weights(center, params))

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        """One exact draw."""
        index = choose(self.internal_all_log_weights(center, params), jax.random.uniform(key))
        return jnp.asarray(all_rankings(len(center)))[index].astype(jnp.int32)

    def log_prob_top(
        self, items: Int[Array, " listed"], places: Int[Array, " listed"], center: Ranks, params: Params
    ) -> Scalar:
        """The log probability of a top-k list: `items` best first, and `places` 1 to k, then 0 as padding."""
        raise NotImplementedError

    def guess_center(self, place_counts: Float[Array, "items places"]) -> Ranks:
        """A good centre, from the weight with which each item takes each place."""
        raise NotImplementedError

    # For the algorithms. A new name here begins with `internal_`, or it could clash with a user's own.

    weak_orders = False  # whether a ranking with ties is an outcome
    has_presentation = False  # see `protocols.HasPresentation`
    internal_has_shares = False  # whether the reported parameters sum to 1
    internal_regularizer: Regularizer | None = None
    internal_completes_rows = True  # whether a row is part of a whole ranking, to be simulated or imputed
    internal_varies_by_row = False  # whether covariates give rows parameters of their own

    def internal_for(self, tables: Iterable[Rankings]) -> "Family":
        """The family to fit to these data, where they decide which parameters it has."""
        return self

    def internal_of_question(self, number: int) -> "Family":
        """The family of one of those tables, where each has parameters of its own kind."""
        return self

    @property
    def internal_plain(self) -> "Family":
        """The family without any `worths_by`."""
        return self

    @property
    def internal_formula(self) -> str | None:
        """The text of `worths_by`."""
        return None

    @property
    def internal_workload(self) -> workloads.Workload:
        """The kind of work that this family is, which is all that the planner knows of it."""
        return workloads.Workload() if overrides(self, "log_normalizer") else workloads.Enumerated()

    def internal_parametrization(self, m: int) -> Parametrization:
        return Parametrization(self.parameters(m), m)

    def bind(self, values: Values, m: int) -> Params:
        """The `params` that the other methods take, from one component's flat values."""
        return self.prepare(self.internal_parametrization(m).unpack(values), m)

    def log_prob(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return self.log_weight(ranks, center, params) - self.log_normalizer(center, params)

    def internal_all_log_weights(self, center: Ranks, params: Params) -> Float[Array, " rankings"]:
        """The log weight of every ranking, in the order of `all_rankings`."""
        if len(center) > ENUMERATED_ITEMS + 1:
            raise ValueError(f"{len(center)} items are too many to enumerate for the {self.name} model")
        rankings = jnp.asarray(all_rankings(len(center))).astype(jnp.int32)
        return jax.vmap(lambda ranks: self.log_weight(ranks, center, params))(rankings)

    def modal_ranking(
        self, centers: Int[np.ndarray, "*batch items"], values: Float[np.ndarray, "*batch values"]
    ) -> Int[np.ndarray, "*batch items"]:
        """A ranking that tells components apart at no cost. Results show `modes.shown_rankings`."""
        return centers

    def __repr__(self) -> str:
        return f"<{self.name} family>"


def overrides(family: Family, method: str) -> bool:
    """Whether the family has its own version of one of the faster steps."""
    return getattr(type(family), method) is not getattr(Family, method)


def check_size(family: Family, m: int) -> None:
    if m > family.max_items:
        advice = "kendall, cayley and plackett_luce take any number"
        if family.max_items == ENUMERATED_ITEMS:
            advice += ", and a family with its own log_normalizer and sample can raise its max_items"
        raise ValueError(
            f"the {family.name} model is exact for up to {family.max_items} items, "
            f"and there are {m}; {advice}"
        )


def check_completes_rows(family: Family, what: str, advice: str) -> None:
    """Refuse `what` needs a whole ranking behind each row."""
    if not family.internal_completes_rows:
        raise ValueError(
            f"the {family.name} model describes answers about the items shown, and no ranking of all the "
            f"items behind them, so {what} has no meaning for it; {advice}"
        )


def log_center_count(family: Family, m: int) -> float:
    """The log of the number of centres that a component can have."""
    if not family.has_center:
        return 0.0
    if family.weak_orders and m <= MAX_TIED_CENTER_ITEMS:
        return log_weak_order_count(m)
    return float(gammaln(m + 1))
