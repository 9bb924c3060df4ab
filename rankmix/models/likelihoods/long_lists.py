"""Nearly complete lists of thousands of items, whose centre is sought without a table of all pairs."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import order_of, ranks_of
from rankmix.kernels.constraints import complete_by
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Params, Route, RowLikelihood
from rankmix.models.many_items import MANY_ITEMS
from rankmix.models.rows import Rows

_MIN_LISTED_SHARE = 0.25  # with shorter lists, a table of rows by items would be mostly empty
_QUICK_ROUNDS = 10
_THOROUGH_ROUNDS = 200
_SEARCH_SCORINGS = 6  # four candidates are scored, and making them costs about two more


def _swap_neighbours(center: Array, places: Array, weights: Array, rounds: Array) -> Array:
    """Swap neighbours in the centre that the weighted (items, rows) places mostly put the other way round."""
    m = len(center)
    slack = 1e-12 * weights.sum()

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


def _by_majority(center: Array, places: Array, weights: Array) -> Array:
    """Each item at the place that a majority gives it, by Boyer and Moore's vote; the rest as in `center`."""
    m = len(center)

    def vote(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (leader, lead), (stated, weight) = state, row
        lead += jnp.where(stated == leader, weight, -weight) * (stated <= m)
        return (jnp.where(lead < 0, stated, leader), jnp.abs(lead)), None

    (wanted, lead), _ = lax.scan(vote, (center, jnp.zeros(m)), (places.T, weights))
    claim = ranks_of(lead)  # where several items want one place, the clearest lead takes it
    wins = claim == jnp.zeros(m + 1, claim.dtype).at[wanted].max(claim)[wanted]
    return complete_by(center, jnp.where(wins, wanted, 0), subset=False)


@dataclass(frozen=True)
class LongLists(RowLikelihood):
    """Scoring every local move in turn would take hours here, so a few whole centres are tried instead."""

    @classmethod
    def route(cls, family: Family, rows: Rows) -> Route | None:
        """None unless the rows are long lists of many items, which the family scores in closed form."""
        are_long = rows.m > MANY_ITEMS and rows.longest >= _MIN_LISTED_SHARE * rows.m
        if not (are_long and family.reads_lists(rows.kinds, rows.m)):
            return None
        cost = len(rows) * family.row_cost(rows.longest) + family.setup_cost(rows.m)
        if rows.kinds.complete:
            return Route(cost, lambda: cls(family, rows.m, rows.dense(), "ranking"))
        return Route(cost, lambda: cls(family, rows.m, rows.listing(), "list"))

    @property
    def search_cost(self) -> float:
        return _SEARCH_SCORINGS * self.cost

    def _improved(self, center: Array, places: Array, weights: Array, thorough: Array) -> Array:
        """A centre that is likely better, given the weighted (items, rows) places; m + 1 is unranked."""
        raise NotImplementedError

    def best_center(self, center: Array, params: Params, summary: Array, thorough: Array) -> Array:
        """The best of the centre and the order by mean rank, each as it is and improved."""
        (items, stated), weights = self.tally(summary)
        unranked = self.m + 1
        listed = jnp.where(stated > 0, stated.astype(jnp.int32), unranked)
        places = jnp.full((self.m, len(items)), unranked, jnp.int32)
        places = places.at[items, np.arange(len(items))[:, None]].min(listed)
        starts = jnp.stack([center, self._guess(summary)])
        improved = lax.map(lambda start: self._improved(start, places, weights, thorough), starts)
        candidates = jnp.concatenate([starts, improved])
        return candidates[jnp.argmax(lax.map(lambda one: self.objective(one, params, summary), candidates))]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LongListsByPairs(LongLists):
    """For families that count reversed pairs."""

    def _improved(self, center: Array, places: Array, weights: Array, thorough: Array) -> Array:
        return _swap_neighbours(center, places, weights, jnp.where(thorough, _THOROUGH_ROUNDS, _QUICK_ROUNDS))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LongListsByPlaces(LongLists):
    """For families that ask only whether an item is in its place, and not how far off."""

    def _improved(self, center: Array, places: Array, weights: Array, thorough: Array) -> Array:
        return _by_majority(center, places, weights)
