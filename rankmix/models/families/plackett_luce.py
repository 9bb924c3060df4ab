"""The Plackett-Luce model (Luce, 1959; Plackett, 1975).

Each place in turn goes to one of the remaining items, in proportion to its worth:

    P(ordering) = the product over places j of worth[item j] / (the worth of the items not placed before j)

That needs no normaliser. A top-k list is the product over its k places, with the unlisted items remaining
throughout. A subset is the same product among its own items, since the others do not affect their order.
Sorting log worth + Gumbel noise draws a ranking.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, log_sum, order_of, ranks_of, sum_before
from rankmix.kernels.axes import AnyArray, Key, Ranks, Scalar
from rankmix.kernels.constraints import complete_by
from rankmix.kernels.subsets import Step
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.bases.worths import WorthFamily
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import ApproximatesCurvature, DrawsRest, ScoresLists, Slope
from rankmix.models.rows import Kinds, Listing
from rankmix.planning import workloads

_TYPICAL_LOG_WORTH_RANGE = 1.5
_LOG_NOTHING = -1e30  # stands for log(0), whose gradient would be NaN


def _log_prob_of_choices(
    log_worths: Float[Array, " listed"], is_listed: Bool[AnyArray, " listed"], unlisted_worth: Scalar | float
) -> Scalar:
    """The equation above, for log worths in the order of choice."""
    worths = jnp.where(is_listed, jnp.exp(log_worths), 0)
    chosen_later = sum_before(worths[::-1])[::-1]
    remaining = chosen_later + worths + unlisted_worth
    log_remaining = jnp.log(jnp.where(is_listed, remaining, 1))
    return jnp.where(is_listed, log_worths - log_remaining, 0).sum()


class PlackettLuceFamily(
    WorthFamily, StepwiseFamily, ScoresLists, DrawsRest, ApproximatesCurvature, ChoosesByWorth
):
    name = "plackett_luce"
    max_items = np.inf
    internal_workload = workloads.Choices()

    # The model.

    def log_worth_range(self, m: int) -> float:
        return _TYPICAL_LOG_WORTH_RANGE

    def prepare(self, params: Params, m: int) -> Params:
        """Adds each item's `standing` by worth, from 0, and the `tail_worth` from each standing down."""
        log_worth = params["log_worth"] - lax.stop_gradient(params["log_worth"].max())
        standing = ranks_of(-lax.stop_gradient(log_worth)) - 1
        worst_first = jnp.exp(log_worth)[order_of(m - standing)]
        tail_worth = sum_before(jnp.append(worst_first, 0))[::-1]
        return {"log_worth": log_worth, "standing": standing, "tail_worth": tail_worth}

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return _log_prob_of_choices(params["log_worth"][order_of(ranks)], ranks > 0, 0.0)

    def log_normalizer(self, center: Ranks, params: Params) -> Scalar:
        return jnp.zeros(())

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        return ranks_of(-params["log_worth"] - jax.random.gumbel(key, center.shape))

    # Top-k rows and subsets, in closed form.

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return not (kinds.gapped or kinds.tied)

    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        log_worths = params["log_worth"][row.items]
        unlisted_worth = 0.0 if subset else _unlisted_worth(row, log_worths, params)
        return _log_prob_of_choices(log_worths, row.places > 0, unlisted_worth)

    def sample_rest(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Ranks:
        """The order among the unranked items does not depend on those chosen before them."""
        return complete_by(self.sample(key, center, params), row, subset=False)

    # Ties and gaps, by the subset recursion or by simulation.

    def step(self, params: Params) -> Step:
        def log_probs(placed: Bool[Array, "sets items"]) -> Float[Array, "sets items"]:
            log_remaining = log_sum(jnp.where(placed, _LOG_NOTHING, params["log_worth"]))
            return params["log_worth"] - log_remaining[:, None]

        return log_probs

    # Fitting many items.

    def approximate_slope(
        self, objective: Callable[[Values], Scalar], values: Values, likelihood: Likelihood, weights: Weights
    ) -> Slope:
        """The step of the MM algorithm (Hunter, 2004), which multiplies a worth by wins / expected wins.

        The gradient is wins - expected wins, so dividing by the mean of the two gives about that logarithm.
        """
        (items, places), weights = likelihood.tally(weights)
        gradient = jax.grad(objective)(values)

        def add_place(place: Array, wins: Array) -> Array:  # one place at a time, to bound memory
            return wins.at[items[:, place]].add(weights * (places[:, place] > 0))

        wins = lax.fori_loop(0, items.shape[1], add_place, jnp.zeros_like(values))
        return Slope(gradient, jnp.maximum(wins - gradient / 2, 0))


def _unlisted_worth(row: Listing, log_worths: Float[Array, " listed"], params: Params) -> Scalar:
    """The total less the listed worth could cancel to nothing, so this starts from the best unlisted item."""
    standings = jnp.where(row.places > 0, params["standing"][row.items], -1)
    best_unlisted = _first_absent(standings)
    listed_below = jnp.where(standings > best_unlisted, jnp.exp(log_worths), 0)
    return params["tail_worth"][best_unlisted] - listed_below.sum()


def _first_absent(numbers: Int[Array, " listed"]) -> Int[Array, ""]:
    """The least of 0, 1, 2, ... that is not among the numbers."""
    candidates = np.arange(len(numbers) + 1)
    if len(numbers) > ALL_PAIRS_ITEMS:
        is_present = jnp.zeros(len(candidates), bool).at[numbers].max(numbers >= 0, mode="drop")
    else:
        is_present = (numbers == candidates[:, None]).any(-1)
    return jnp.where(is_present, len(numbers), candidates).min()


class PlackettLuceInLogs(PlackettLuceFamily):
    """The same model without leaving logarithms, so that no ratio of worths underflows.

    The distribution needs that. A fit bounds its worths and has double precision, so it sums them directly.
    """

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return _log_prob_in_logs(params["log_worth"][order_of(ranks)], ranks > 0, _LOG_NOTHING)

    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        is_listed = row.places > 0
        log_worths = params["log_worth"][row.items]
        if subset:
            return _log_prob_in_logs(log_worths, is_listed, _LOG_NOTHING)
        is_ranked = jnp.zeros(len(center), bool).at[row.items].max(is_listed)
        log_unlisted_worth = log_sum(jnp.where(is_ranked, _LOG_NOTHING, params["log_worth"]))
        return _log_prob_in_logs(log_worths, is_listed, log_unlisted_worth)


def _log_prob_in_logs(
    log_worths: Float[Array, " listed"],
    is_listed: Bool[AnyArray, " listed"],
    log_unlisted_worth: Scalar | float,
) -> Scalar:
    terms = jnp.append(jnp.where(is_listed, log_worths, _LOG_NOTHING), log_unlisted_worth)
    log_remaining = lax.associative_scan(jnp.logaddexp, terms, reverse=True)[:-1]
    return jnp.where(is_listed, log_worths - log_remaining, 0).sum()
