"""Nearly complete lists of thousands of items, whose centre is sought without a table of all pairs."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from rankmix.kernels.arrays import order_of, ranks_of
from rankmix.kernels.axes import Flag, Ranks
from rankmix.kernels.constraints import complete_by
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Route, Weights
from rankmix.models.likelihoods.rowwise import RowLikelihood
from rankmix.models.limits import MANY_ITEMS
from rankmix.models.observed import reads_lists
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning import likelihoods as planner

Places: TypeAlias = Int[Array, "items rows"]  # m + 1 where an item is unranked

_MIN_LISTED_SHARE = 0.25  # with shorter lists, a table of rows by items would be mostly empty
_QUICK_ROUNDS = 10
_THOROUGH_ROUNDS = 200
_ROUNDING = 1e-12  # of the total weight; a smaller majority swaps nothing


class HasLongLists(Family):
    """A family that names the search which suits its distance."""

    long_lists: ClassVar[type["LongLists"]]


def long_list_route(family: Family, rows: Rows) -> Route | None:
    """None unless the rows are long lists of many items, which the family scores in closed form."""
    are_long = rows.m > MANY_ITEMS and rows.longest >= _MIN_LISTED_SHARE * rows.m
    if not (isinstance(family, HasLongLists) and are_long and reads_lists(family, rows.kinds, rows.m)):
        return None
    cost = planner.row_by_row_cost(
        family.internal_workload, len(rows), family.internal_workload.row(rows.longest), rows.m
    )
    if rows.kinds.complete:
        return Route(cost, lambda: family.long_lists(family, rows.m, rows.dense(), "ranking"))
    return Route(cost, lambda: family.long_lists(family, rows.m, rows.listing(), "list"))


def _swap_neighbours(center: Ranks, places: Places, weights: Weights, rounds: Array) -> Ranks:
    """Swap neighbours in the centre that the weighted rows mostly put the other way round."""
    m = len(center)
    slack = _ROUNDING * weights.sum()

    def swap_from(order: Array, first: int) -> Array:
        # Pairs that share no item do not affect each other, so every second pair is judged at once.
        upper, lower = order[first : m - 1 : 2], order[first + 1 :: 2]
        swaps = jnp.sign(places[upper] - places[lower]).astype(float) @ weights > slack
        order = order.at[first : m - 1 : 2].set(jnp.where(swaps, lower, upper))
        return order.at[first + 1 :: 2].set(jnp.where(swaps, upper, lower))

    def is_moving(state: tuple[Array, Array, Array]) -> Array:
        order, previous, done = state
        return (order != previous).any() & (done < rounds)

    def one_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, _, done = state
        return swap_from(swap_from(order, 0), 1), order, done + 1

    start = (order_of(center), jnp.zeros(m, jnp.int32), jnp.asarray(0))
    return order_of(lax.while_loop(is_moving, one_round, start)[0] + 1) + 1


def _by_majority(center: Ranks, places: Places, weights: Weights) -> Ranks:
    """Each item at the place that a majority gives it, by Boyer and Moore's vote; the rest as in `center`."""
    m = len(center)

    def vote(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        leader, lead = state
        stated, weight = row
        lead += jnp.where(stated == leader, weight, -weight) * (stated <= m)
        return (jnp.where(lead < 0, stated, leader), jnp.abs(lead)), None

    (wanted, lead), _ = lax.scan(vote, (center, jnp.zeros(m)), (places.T, weights))
    claim = ranks_of(lead)  # where several items want one place, the clearest lead takes it
    wins = claim == jnp.zeros(m + 1, claim.dtype).at[wanted].max(claim)[wanted]
    return complete_by(center, jnp.where(wins, wanted, 0), subset=False)


@dataclass(frozen=True)
class LongLists(RowLikelihood):
    """Scoring every local move in turn would take hours here, so a few whole centres are tried instead."""

    @property
    def search_cost(self) -> float:
        return planner.long_search_cost(self.cost)

    def _improved(self, center: Ranks, places: Places, weights: Weights, thorough: Flag) -> Ranks:
        """A centre that is likely better."""
        raise NotImplementedError

    def best_center(self, center: Ranks, params: Params, summary: Weights, thorough: Flag) -> Ranks:
        """The best of the centre and the order by mean rank, each as it is and improved."""
        (items, stated), weights = self.tally(summary)
        unranked = self.m + 1
        listed = jnp.where(stated > 0, stated.astype(jnp.int32), unranked)
        places = jnp.full((self.m, len(items)), unranked, jnp.int32)
        places = places.at[items, np.arange(len(items))[:, None]].min(listed)
        starts = jnp.stack([center, self._guess(summary)])
        improved = lax.map(lambda start: self._improved(start, places, weights, thorough), starts)
        return self._likeliest(jnp.concatenate([starts, improved]), params, summary)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LongListsByPairs(LongLists):
    """For families that count reversed pairs."""

    def _improved(self, center: Ranks, places: Places, weights: Weights, thorough: Flag) -> Ranks:
        return _swap_neighbours(center, places, weights, jnp.where(thorough, _THOROUGH_ROUNDS, _QUICK_ROUNDS))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LongListsByPlaces(LongLists):
    """For families that ask only whether an item is in its place, and not how far off."""

    def _improved(self, center: Ranks, places: Places, weights: Weights, thorough: Flag) -> Ranks:
        return _by_majority(center, places, weights)
