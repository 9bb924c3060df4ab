"""A family's exact likelihood of fixed rows, with the updates of a centre that it supports.

For rows with weights w, such as one component's share of their judges, the objective is

    Q(center, params) = the sum over rows of w[i] log P(row[i] | center, params)

The defaults here need nothing but each row's probability. A subclass with a sufficient statistic overrides
`summarize`, and then the methods that take a summary.

A likelihood is a pytree, so that one compiled program serves all data of one shape. All its methods but
`log_probs` take one component; algorithms batch them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import log_sum, map_rows, ranks_of
from rankmix.kernels.axes import Flag, Key, Ranks, Scalar
from rankmix.kernels.moves import Move, apply_move, metropolis, move_list
from rankmix.kernels.permutations import all_rankings, all_weak_orders
from rankmix.models.family import Family, overrides
from rankmix.models.parameters import Params, Values
from rankmix.models.rows import Listing
from rankmix.planning import likelihoods as planner

Weights: TypeAlias = Float[Array, " rows"]
Summary: TypeAlias = Any  # a pytree, whose form each likelihood chooses

STATIC = {"static": True}  # marks a field of a pytree that selects the compiled program
ROUNDING = 1e-13  # a relative gain below this is rounding, and would let a centre wander among its equals

_EVERY_CENTER_ITEMS = 4  # so few centres are quicker to list than to search
_SUMMED_CENTER_ITEMS = 7  # summing a centre out scores the rows under each of m! centres
_MAX_PLACE_TALLY_ITEMS = 2000  # a guess from places needs a table of items by places
_QUICK_MOVES = 30  # the swaps of neighbours that a quick search tries, from the top
_NO_WEIGHT = 1e-9  # keeps a division defined where no row leaves a place free


class Tally(NamedTuple):
    """Weighted lists, in any order within a row, from which to guess a centre."""

    lists: Listing
    weights: Float[Array, " lists"]


@dataclass(frozen=True)
class Likelihood:
    family: Family = field(metadata=STATIC)
    m: int = field(metadata=STATIC)

    # The likelihood.

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        """The log probability of each row."""
        raise NotImplementedError

    def log_probs(
        self, centers: Int[Array, "components items"], values: Float[Array, "components values"]
    ) -> Float[Array, "components rows"]:
        """The same for several components, from their flat values."""

        def of_component(center: Ranks, own_values: Values) -> Array:
            return self.log_prob(center, self.family.bind(own_values, self.m))

        return jax.vmap(of_component)(centers, values)

    def summarize(self, weights: Weights) -> Summary:
        """What the methods below need to know of the weighted rows."""
        return weights

    @property
    def summarizes(self) -> bool:
        """Whether the rows reduce to a small summary, on which the objective costs next to nothing."""
        return type(self).summarize is not Likelihood.summarize

    def objective(self, center: Ranks, params: Params, summary: Summary) -> Scalar:
        return summary @ self.log_prob(center, params)

    def curvature(self, params: Params, weights: Weights) -> Float[Array, "values ..."]:
        """The negative Hessian in the flat values, or a diagonal that stands in for it. Few have one."""
        raise NotImplementedError

    @property
    def has_own_hessian(self) -> bool:
        """Whether `curvature` is exact wherever the items are few."""
        return False

    # Its centre.

    def best_center(self, center: Ranks, params: Params, summary: Summary, thorough: Flag) -> Ranks:
        """A centre that is no worse: a guess, then adjacent swaps, then every local move if `thorough`."""
        if self.m <= _EVERY_CENTER_ITEMS:
            centers = jnp.concatenate([center[None], all_rankings(self.m).astype(np.int32)])
            return self._likeliest(centers, params, summary)
        moves = jnp.asarray(self._moves())
        guess = self._guess(summary)

        # Steps 0 and 1 score the centre and the guess, so that the objective is compiled only once.
        def attempt(step: Array, state: tuple[Ranks, Scalar]) -> tuple[Ranks, Scalar]:
            best, best_value = state
            source, target, swaps = moves[step - 2]
            candidate = apply_move(best, Move(source, target, swaps > 0))
            candidate = jnp.where(step == 0, center, jnp.where(step == 1, guess, candidate))
            value = self.objective(candidate, params, summary)
            is_better = value > best_value + ROUNDING * jnp.abs(value)
            return jnp.where(is_better, candidate, best), jnp.where(is_better, value, best_value)

        n_steps = 2 + jnp.where(thorough, len(moves), self.quick_moves)
        best, _ = lax.fori_loop(0, n_steps, attempt, (center, jnp.asarray(-jnp.inf)))
        return best

    @property
    def has_final_center(self) -> bool:
        return False

    def final_center(self, center: Int[np.ndarray, " items"], summary: Summary) -> Int[np.ndarray, " items"]:
        """A centre from a search too slow to repeat at every iteration. Runs outside of JAX's tracing."""
        return center

    def draw_center(self, key: Key, center: Ranks, params: Params, summary: Summary) -> Ranks:
        """A reversible Markov step for the centre's distribution given the rows, under a uniform prior."""
        return metropolis(key, center, lambda other: self.objective(other, params, summary), self.drawn_moves)

    def log_center_sum(self, params: Params, summary: Summary) -> Scalar:
        """The log of the likelihood summed over all centres."""
        if self.m > _SUMMED_CENTER_ITEMS:
            raise ValueError(
                f"the centre can be summed out of these rows for up to {_SUMMED_CENTER_ITEMS} items, "
                f"and there are {self.m}; draw it with HMCGibbs instead"
            )
        centers = (all_weak_orders if self.family.weak_orders else all_rankings)(self.m).astype(np.int32)
        return log_sum(map_rows(lambda center: self.objective(center, params, summary), centers, self.cost))

    def tally(self, weights: Weights) -> Tally:
        raise NotImplementedError

    def _likeliest(self, centers: Int[Array, "centers items"], params: Params, summary: Summary) -> Ranks:
        """The first of the centres with the highest objective."""
        values = lax.map(lambda center: self.objective(center, params, summary), centers)
        return centers[jnp.argmax(values)]

    def _guess(self, weights: Weights) -> Ranks:
        """The family's own guess, or else the order by mean rank. Unranked items share the free places."""
        (items, places), weights = self.tally(weights)
        listed = weights[:, None] * (places > 0)
        if overrides(self.family, "guess_center") and self.m <= _MAX_PLACE_TALLY_ITEMS:
            place_counts = jnp.zeros((self.m, self.m)).at[items, places - 1].add(listed)
            unranked = weights.sum() - place_counts.sum(1)
            free = weights.sum() - place_counts.sum(0)
            place_counts += jnp.outer(unranked, free) / (free.sum() + _NO_WEIGHT)
            return self.family.guess_center(place_counts).astype(jnp.int32)
        mean_free_place = (self.m + 1 + (places > 0).sum(1, keepdims=True)) / 2
        return ranks_of(jnp.zeros(self.m).at[items].add(listed * (places - mean_free_place)))

    def _moves(self) -> Int[np.ndarray, "moves 3"]:
        return move_list(self.m, planner.searched_moves(self.cost, self.m))

    # What the planner makes of it, for one component.

    @property
    def cost(self) -> float:
        """Of scoring the rows."""
        raise NotImplementedError

    @property
    def search_cost(self) -> float:
        """Of a thorough `best_center`."""
        return self.cost * len(self._moves())

    @property
    def slope_cost(self) -> float:
        """Of a gradient and curvature, with their Newton step."""
        n_values = self.family.internal_parametrization(self.m).n_values
        return planner.slope_cost(self.family.internal_workload, self.cost, self.m, n_values, self.summarizes)

    @property
    def footprint(self) -> float:
        """Roughly the numbers held in memory at once."""
        return planner.footprint(self.cost)

    @property
    def shares_passes(self) -> bool:
        """Whether several components cost little more than one, as in a matrix product."""
        return False

    @property
    def quick_moves(self) -> int:
        """How many of the shortest moves `best_center` tries unless it is thorough."""
        return min(self.m - 1, _QUICK_MOVES)

    @property
    def drawn_moves(self) -> int:
        """The Metropolis steps of one `draw_center`."""
        return planner.drawn_moves(self.cost, self.m)


class SwapChanges(NamedTuple):
    """What the swap of each two neighbours in a strict centre adds to the coefficients that it touches."""

    statistics: Int[Array, "items-1 touched"]
    changes: Float[Array, "items-1 touched"]


class LinearLikelihood(Likelihood):
    """One in which log P(row) = the row's statistics @ coefficients. The last statistic is always 1."""

    @property
    def n_statistics(self) -> int:
        raise NotImplementedError

    def statistics(self) -> Float[np.ndarray, "rows statistics"]:
        """In single precision, which is exact for them. Runs outside of JAX's tracing."""
        raise NotImplementedError

    def coefficients_at(self, center: Ranks, params: Params) -> Float[Array, " statistics"]:
        raise NotImplementedError

    def swap_changes(self, center: Ranks, params: Params) -> SwapChanges:
        raise NotImplementedError

    def center_from(self, center: Ranks, params: Params, totals: Float[Array, " statistics"]) -> Ranks:
        """What a quick `best_center` gives, from the weighted sums of the statistics."""
        raise NotImplementedError


class Route(NamedTuple):
    """A likelihood that is not built yet, with the planner's cost of scoring one component by it."""

    cost: float
    build: Callable[[], Likelihood]
