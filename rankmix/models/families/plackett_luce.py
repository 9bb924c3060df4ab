"""The Plackett-Luce model: each place goes to one of the remaining items, in proportion to its worth."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution

from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, log_sum, order_of, ranks_of, sum_before
from rankmix.kernels.constraints import complete_by
from rankmix.kernels.subsets import Step
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.bases.worths import WorthDistribution, WorthFamily
from rankmix.models.likelihoods import choices
from rankmix.models.likelihoods.base import Likelihood, Params, Route
from rankmix.models.rows import Kinds, Listing, Rows

_HESSIAN_COST = 2e5
_MANY_ROWS = 300  # fewer do not repay the longer compilation
_LOG_NOTHING = -1e30  # stands for log(0), whose gradient would be NaN


def _log_prob_of_choices(log_worths: Array, listed: Array, unlisted_worth: Array | float) -> Array:
    worths = jnp.where(listed, jnp.exp(log_worths), 0)
    remaining = sum_before(worths[::-1])[::-1] + worths + unlisted_worth
    return jnp.where(listed, log_worths - jnp.log(jnp.where(listed, remaining, 1)), 0).sum()


def _log_prob_in_logs(log_worths: Array, listed: Array, log_unlisted_worth: Array | float) -> Array:
    """As `_log_prob_of_choices`, but without leaving logarithms, so that no ratio of worths underflows."""
    terms = jnp.append(jnp.where(listed, log_worths, _LOG_NOTHING), log_unlisted_worth)
    log_remaining = lax.associative_scan(jnp.logaddexp, terms, reverse=True)[:-1]
    return jnp.where(listed, log_worths - log_remaining, 0).sum()


def _first_absent(numbers: Array) -> Array:
    """The least of 0, 1, 2, ... that is not among the numbers."""
    candidates = np.arange(len(numbers) + 1)
    if len(numbers) > ALL_PAIRS_ITEMS:
        present = jnp.zeros(len(candidates), bool).at[numbers].max(numbers >= 0, mode="drop")
    else:
        present = (numbers == candidates[:, None]).any(-1)
    return jnp.where(present, len(numbers), candidates).min()


class PlackettLuceFamily(StepwiseFamily, WorthFamily):
    name = "plackett_luce"
    max_items = np.inf
    routes_serve_parts = True

    def log_worth_range(self, m: int) -> float:
        return 1.5

    def distribution(self, center: Any, reported: dict[str, Any]) -> Distribution:
        return PlackettLuce(reported["worth"])

    def prepare(self, params: Params, m: int) -> Params:
        log_worth = params["log_worth"] - lax.stop_gradient(params["log_worth"].max())
        standing = ranks_of(-lax.stop_gradient(log_worth)) - 1
        worths_upward = jnp.exp(log_worth)[order_of(m - standing)]
        tail_worth = sum_before(jnp.append(worths_upward, 0))[::-1]
        return {"log_worth": log_worth, "standing": standing, "tail_worth": tail_worth}

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        return _log_prob_of_choices(params["log_worth"][order_of(ranks)], ranks > 0, 0.0)

    def log_normalizer(self, center: Array, params: Params) -> Array:
        return jnp.zeros(())

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        return ranks_of(-params["log_worth"] - jax.random.gumbel(key, center.shape))

    def sample_rest(self, key: Array, row: Array, center: Array, params: Params) -> Array:
        """The order among the unranked items does not depend on those chosen before them."""
        return complete_by(self.sample(key, center, params), row, subset=False)

    def step(self, params: Params) -> Step:
        def weights(placed: Array) -> Array:
            log_remaining = log_sum(jnp.where(placed, _LOG_NOTHING, params["log_worth"]))
            return params["log_worth"] - log_remaining[:, None]

        return weights

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return not (kinds.gapped or kinds.tied)

    def routes(self, rows: Rows) -> Iterator[Route]:
        # Complete rows are subsets too, and those need no sum over unlisted items.
        yield from super().routes(Rows(rows.sparse, subset=True) if rows.kinds.complete else rows)
        width = choices.choice_width(rows)
        if self.reads_lists(rows.kinds, rows.m) and len(rows) >= _MANY_ROWS and width <= choices.MAX_WIDTH:
            cost = choices.choice_cost(len(rows), width, rows.m)
            yield Route(cost, lambda: choices.ChoiceLikelihood.of(self, rows))

    def log_prob_list(self, row: Listing, center: Array, params: Params, subset: bool) -> Array:
        listed, log_worths = row.places > 0, params["log_worth"][row.items]
        if subset:
            return _log_prob_of_choices(log_worths, listed, 0.0)
        # The total less the listed worth could cancel to nothing, so start from the best unlisted item.
        standing = jnp.where(listed, params["standing"][row.items], -1)
        best = _first_absent(standing)
        unlisted = params["tail_worth"][best] - jnp.where(standing > best, jnp.exp(log_worths), 0).sum()
        return _log_prob_of_choices(log_worths, listed, unlisted)

    def row_cost(self, length: int) -> float:
        return 20.0 + 15 * length

    def takes_hessian(self, likelihood: Likelihood) -> bool:
        return likelihood.cost * likelihood.m <= _HESSIAN_COST and likelihood.m <= 25

    def slope(self, objective: Callable[[Array], Array], values: Array, context: Any) -> tuple[Array, Array]:
        """Newton's step where the Hessian is cheap, and otherwise that of Hunter's MM algorithm."""
        likelihood, weights = context
        if self.takes_hessian(likelihood):
            return super().slope(objective, values, context)
        (items, places), weights = likelihood.tally(weights)
        gradient = jax.grad(objective)(values)

        def add_place(place: Array, wins: Array) -> Array:  # one place at a time, to bound memory
            return wins.at[items[:, place]].add(weights * (places[:, place] > 0))

        wins = lax.fori_loop(0, items.shape[1], add_place, jnp.zeros_like(values))
        return gradient, jnp.maximum(wins - gradient / 2, 0)


class _AnyWorths(PlackettLuceFamily):
    """For the distribution. A fit bounds its worths and has double precision, so it sums them directly."""

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        return _log_prob_in_logs(params["log_worth"][order_of(ranks)], ranks > 0, _LOG_NOTHING)

    def log_prob_list(self, row: Listing, center: Array, params: Params, subset: bool) -> Array:
        listed, log_worths = row.places > 0, params["log_worth"][row.items]
        if subset:
            return _log_prob_in_logs(log_worths, listed, _LOG_NOTHING)
        ranked = jnp.zeros(len(center), bool).at[row.items].max(listed)
        log_unlisted_worth = log_sum(jnp.where(ranked, _LOG_NOTHING, params["log_worth"]))
        return _log_prob_in_logs(log_worths, listed, log_unlisted_worth)


FAMILY = PlackettLuceFamily()
_ANY_WORTHS = _AnyWorths()


class PlackettLuce(WorthDistribution):
    """P(ordering) = the product over places of worth[item] / (the worth of the items not yet placed).

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.

    Examples
    --------
    >>> round(float(jnp.exp(PlackettLuce([0.3, 0.2, 0.5]).log_prob([2, 3, 1]))), 4)
    0.3
    """

    def __init__(self, worth: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(_ANY_WORTHS, {"worth": worth}, validate_args)
