"""A family's exact likelihood of fixed rows, with the centre updates that it supports.

A likelihood is a pytree, so that one compiled program serves all data of one shape. Its methods take
one component; algorithms batch them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import CHUNK_CELLS, log_sum, map_rows, ranks_of
from rankmix.kernels.moves import Move, apply_move, metropolis, move_list
from rankmix.kernels.permutations import all_rankings, all_weak_orders
from rankmix.models.rows import Kinds, Listing, Rows

if TYPE_CHECKING:
    from rankmix.models.family import Family

Params = dict[str, Array]

STATIC = {"static": True}  # marks a field of a pytree that selects the compiled program
MAX_EXPANDED_CELLS = 5e7
_SEARCH_COST = 3e9
_MAX_PLACE_TALLY_ITEMS = 2000
_EVERY_CENTER_ITEMS = 4
_SUMMED_CENTER_ITEMS = 7


class Route(NamedTuple):
    """A way to build a likelihood, with the rough nanoseconds it takes to score one component."""

    cost: float
    build: Callable[[], "Likelihood"]


@dataclass(frozen=True)
class Likelihood:
    family: "Family" = field(metadata=STATIC)
    m: int = field(metadata=STATIC)

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds to score one component."""
        raise NotImplementedError

    @property
    def shares_passes(self) -> bool:
        """Whether several components cost little more than one, as in a matrix product."""
        return False

    @property
    def summarizes(self) -> bool:
        """Whether the rows reduce to a small summary, on which the objective costs next to nothing."""
        return type(self).summarize is not Likelihood.summarize

    @property
    def footprint(self) -> float:
        """Roughly the numbers that one component holds in memory at once."""
        return min(self.cost, 4 * CHUNK_CELLS + self.cost / 20)

    @property
    def search_cost(self) -> float:
        """Roughly the nanoseconds of a thorough `best_center`."""
        return self.cost * len(self._moves())

    @property
    def quick_moves(self) -> int:
        """How many of the shortest moves a `best_center` tries unless it is thorough."""
        return min(self.m - 1, 30)

    @property
    def drawn_moves(self) -> int:
        """The Metropolis steps of one `draw_center`."""
        return int(np.clip(1e6 / self.cost, 3, 10 * self.m))

    def log_prob(self, center: Array, params: Params) -> Array:
        """The log probability of each row."""
        raise NotImplementedError

    def summarize(self, weights: Array) -> Any:
        """What the methods below need to know of the weighted rows."""
        return weights

    def objective(self, center: Array, params: Params, summary: Any) -> Array:
        """The weighted log-likelihood."""
        return summary @ self.log_prob(center, params)

    def tally(self, weights: Array) -> tuple[Listing, Array]:
        """Lists, in any order within a row, and their weights, from which to guess a centre."""
        raise NotImplementedError

    def _moves(self) -> np.ndarray:
        return move_list(self.m, int(np.clip(_SEARCH_COST / self.cost, min(self.m * self.m, 400), 20_000)))

    def _guess(self, weights: Array) -> Array:
        (items, places), weights = self.tally(weights)
        listed = weights[:, None] * (places > 0)
        if self.family.overrides("guess_center") and self.m <= _MAX_PLACE_TALLY_ITEMS:
            counts = jnp.zeros((self.m, self.m)).at[items, places - 1].add(listed)
            unranked, free = weights.sum() - counts.sum(1), weights.sum() - counts.sum(0)
            guess = self.family.guess_center(counts + jnp.outer(unranked, free) / (free.sum() + 1e-9))
            return guess.astype(jnp.int32)
        unranked_place = (self.m + 1 + (places > 0).sum(1, keepdims=True)) / 2
        return ranks_of(jnp.zeros(self.m).at[items].add(listed * (places - unranked_place)))

    def best_center(self, center: Array, params: Params, summary: Any, thorough: Array) -> Array:
        """A centre that is no worse: a guess, then adjacent swaps, then every local move if `thorough`."""
        if self.m <= _EVERY_CENTER_ITEMS:
            centers = jnp.concatenate([center[None], all_rankings(self.m).astype(np.int32)])
            return centers[jnp.argmax(lax.map(lambda c: self.objective(c, params, summary), centers))]
        moves, guess = jnp.asarray(self._moves()), self._guess(summary)

        def attempt(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            best, value = state
            source, target, swaps = moves[step - 2]
            candidate = apply_move(best, Move(source, target, swaps > 0))
            candidate = jnp.where(step == 0, center, jnp.where(step == 1, guess, candidate))
            score = self.objective(candidate, params, summary)
            better = score > value + 1e-13 * jnp.abs(score)
            return jnp.where(better, candidate, best), jnp.where(better, score, value)

        steps = 2 + jnp.where(thorough, len(moves), self.quick_moves)
        return lax.fori_loop(0, steps, attempt, (center, jnp.asarray(-jnp.inf)))[0]

    @property
    def has_final_center(self) -> bool:
        return False

    def final_center(self, center: np.ndarray, summary: Any) -> np.ndarray:
        """A centre from a search too slow to repeat at every iteration. Runs outside of JAX's tracing."""
        return center

    def log_center_sum(self, params: Params, summary: Any) -> Array:
        """The log of the likelihood summed over all centres."""
        if self.m > _SUMMED_CENTER_ITEMS:
            raise ValueError(
                f"the centre can be summed out of these rows for up to {_SUMMED_CENTER_ITEMS} items, "
                f"and there are {self.m}; draw it with HMCGibbs instead"
            )
        centers = (all_weak_orders if self.family.weak_orders else all_rankings)(self.m).astype(np.int32)
        return log_sum(map_rows(lambda center: self.objective(center, params, summary), centers, self.cost))

    def draw_center(self, key: Array, center: Array, params: Params, summary: Any) -> Array:
        """A reversible Markov step for the centre's distribution given the rows, under a uniform prior."""
        return metropolis(key, center, lambda c: self.objective(c, params, summary), self.drawn_moves)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowLikelihood(Likelihood):
    """Rows scored one by one, as complete rankings, as lists, or as rows of any kind."""

    rows: Any  # a Listing for the "list" form, and dense ranks otherwise
    form: str = field(metadata=STATIC)
    subset: bool = field(default=False, metadata=STATIC)

    @classmethod
    def of_rankings(cls, family: "Family", ranks: Any) -> "RowLikelihood":
        return cls(family, ranks.shape[1], ranks, "ranking")

    @property
    def _row_cost(self) -> float:
        if self.form == "any":
            return any_row_cost(self.m)
        return self.family.row_cost(self.rows.items.shape[1] if self.form == "list" else self.m)

    @property
    def cost(self) -> float:
        return len(jax.tree.leaves(self.rows)[0]) * self._row_cost + self.family.setup_cost(self.m)

    def log_prob(self, center: Array, params: Params) -> Array:
        family = self.family
        if self.form == "ranking":
            log_weights = map_rows(
                lambda row: family.log_weight(row, center, params), self.rows, self._row_cost
            )
            return log_weights - family.log_normalizer(center, params)
        score = family.log_prob_list if self.form == "list" else family.log_prob_row
        return map_rows(lambda row: score(row, center, params, self.subset), self.rows, self._row_cost)

    def tally(self, weights: Array) -> tuple[Listing, Array]:
        return (self.rows if self.form == "list" else dense_listing(self.rows)), weights


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExpandedLikelihood(Likelihood):
    """Each row as the sum over its ways to break ties and fill gaps."""

    parts: Likelihood
    part_of_term: Array
    row_of_term: Array
    n_rows: int = field(metadata=STATIC)

    @property
    def cost(self) -> float:
        return self.parts.cost + 15.0 * len(self.row_of_term)

    def log_prob(self, center: Array, params: Params) -> Array:
        terms = self.parts.log_prob(center, params)[self.part_of_term]
        top = jax.ops.segment_max(lax.stop_gradient(terms), self.row_of_term, self.n_rows)
        return top + jnp.log(
            jax.ops.segment_sum(jnp.exp(terms - top[self.row_of_term]), self.row_of_term, self.n_rows)
        )

    def tally(self, weights: Array) -> tuple[Listing, Array]:
        lists = self.parts.tally(weights)[0]
        shares = (weights / jnp.bincount(self.row_of_term, length=self.n_rows))[self.row_of_term]
        return lists, jax.ops.segment_sum(shares, self.part_of_term, len(lists.places))


def dense_listing(ranks: Array) -> Listing:
    return Listing(jnp.broadcast_to(np.arange(ranks.shape[1], dtype=np.int32), ranks.shape), ranks)


def any_row_cost(m: int) -> float:
    return 6.0 * m * 2**m


def row_routes(family: "Family", rows: Rows) -> Iterator[Route]:
    """The routes that need nothing of a family but its probabilities of rankings or lists."""
    n, m, setup = len(rows), rows.m, family.setup_cost(rows.m)
    if family.reads_lists(rows.kinds, m):
        cost = n * family.row_cost(rows.longest) + setup
        yield Route(cost, lambda: RowLikelihood(family, m, rows.listing(), "list", rows.subset))
    elif rows.kinds.complete:
        yield Route(n * family.row_cost(m) + setup, lambda: RowLikelihood.of_rankings(family, rows.dense()))
    else:
        whole = not family.reads_lists(Kinds(subset=rows.subset, short=True), m)
        terms = np.exp(np.minimum(rows.log_completion_counts(whole), 50)).sum()
        length = m if whole or rows.kinds.gapped else rows.longest
        if terms * length <= MAX_EXPANDED_CELLS:
            distinct = min(terms, np.exp(min(family.log_outcome_count(m) + 1, 50)))
            cost = distinct * family.part_cost(length) + 15 * terms + setup
            yield Route(cost, lambda: _expanded(family, rows, whole))


def _expanded(family: "Family", rows: Rows, whole: bool) -> Likelihood:
    orders, owners = rows.completions(whole)
    lists = Rows.of_orders(orders, rows.m, rows.subset and not whole)
    first, inverse = lists.sparse.distinct()
    parts = family.part_route(lists.take(first)).build()
    return ExpandedLikelihood(family, rows.m, parts, inverse.astype(np.int32), owners, len(rows))  # type: ignore[arg-type]
