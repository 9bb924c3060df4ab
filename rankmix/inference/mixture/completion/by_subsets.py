"""Completion of top-k rows under families in which the next item depends only on the set already placed.

With q(j | S) for the probability that item j follows the set S, two recursions run from the full set down:

    P(item i has rank r | S)  =  q(i | S)  if r = |S| + 1,  else  sum_j q(j | S) P(item i has rank r | S + j)
    best(S)                   =  max_j q(j | S) best(S + j)

A set is an integer with a bit for each item. Under a mixture the second recursion gives only a bound, from
which the best completion follows by branch and bound.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.inference.mixture.completion.method import (
    TIE_TOLERANCE,
    Method,
    choose_rows,
    place_shares,
    run_starts,
)
from rankmix.inference.mixture.parameters import take
from rankmix.kernels.axes import Ranks
from rankmix.kernels.subsets import item_bits
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.parameters import Values

# The partial completions that are kept for one row. A narrow pass finds a good completion, against which
# the wide one can prune.
_NARROW_BEAM = 4
_WIDE_BEAM = 20_000
_FRONTIER_CELLS = 1e7  # bounds the memory of one step of the search


@partial(jax.jit, static_argnums=0)
def _next_log_probs(
    family: StepwiseFamily, centers: Int[Array, "components items"], values: Float[Array, "components values"]
) -> Float[Array, "components sets items"]:
    def of_component(component: tuple[Ranks, Values]) -> Float[Array, "sets items"]:
        center, own_values = component
        return family.next_log_probs(center, family.bind(own_values, len(center)))

    return lax.map(of_component, (centers, values))


def _placed_sets(ranks: Int[np.ndarray, "rows items"]) -> Int[np.ndarray, " rows"]:
    return (ranks > 0) @ item_bits(ranks.shape[1])


def _sets_by_falling_size(m: int) -> Iterator[tuple[int, Int[np.ndarray, " sets"]]]:
    """Each size below m, with the sets of that size."""
    sizes = np.bitwise_count(np.arange(2**m))
    for size in reversed(range(m)):
        yield size, np.flatnonzero(sizes == size)


class BySubsets(Method):
    @cached_property
    def _next_probs(self) -> Float[np.ndarray, "components sets items"]:
        """q(j | S)."""
        return np.exp(np.asarray(_next_log_probs(self.family, self.centers, self.values)))

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        stated = self.rows.dense()
        placed = _placed_sets(stated)
        probabilities = place_shares(stated) * (stated > 0)[:, :, None]
        for next_probs, responsibility in zip(self._next_probs, self.responsibilities.T, strict=True):
            probabilities += responsibility[:, None, None] * _later_rank_probs(next_probs)[placed]
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = self.rows.dense()[rows]
        placed = _placed_sets(ranks)
        lengths = (ranks > 0).sum(1)
        for n_placed in range(lengths.min(), self.rows.m):
            open_draws = np.flatnonzero(lengths <= n_placed)
            items = choose_rows(
                self._next_probs[labels[open_draws], placed[open_draws]], rng.random(len(open_draws))
            )
            ranks[open_draws, items] = n_placed + 1
            placed[open_draws] |= 1 << items
        return ranks

    def best(self) -> Int[np.ndarray, "rows items"]:
        search = _BranchAndBound(self._next_probs, self.rows.dense(), self.responsibilities)
        search.run(_NARROW_BEAM)
        search.run(_WIDE_BEAM)
        if search.unproven.any():
            self.doubt_best(search.unproven.sum())
        return search.best


def _later_rank_probs(next_probs: Float[np.ndarray, "sets items"]) -> Float[np.ndarray, "sets items ranks"]:
    """P(item i has rank r | S) under one component, which is 0 for the items of S."""
    n_sets, m = next_probs.shape
    later = np.zeros((n_sets, m, m))
    for size, sets in _sets_by_falling_size(m):
        later[sets] = sum(next_probs[sets, item, None, None] * later[sets | 1 << item] for item in range(m))
        later[sets, :, size] = next_probs[sets]
    return later


def _best_continuations(
    next_probs: Float[np.ndarray, "components sets items"],
) -> Float[np.ndarray, "components sets"]:
    """best(S): the probability of the likeliest way to go on."""
    n_components, n_sets, m = next_probs.shape
    best = np.ones((n_components, n_sets))
    for _, sets in _sets_by_falling_size(m):
        best[:, sets] = (next_probs[:, sets] * best[:, sets[:, None] | item_bits(m)]).max(-1)
    return best


class _Frontier(NamedTuple):
    """Partial completions of one length, sorted by row and then by falling bound."""

    rows: Int[np.ndarray, " nodes"]
    placed: Int[np.ndarray, " nodes"]  # the set of the items that have a rank
    probs: Float[np.ndarray, "nodes components"]  # P(component, the ranks so far | row)
    ranks: Int[np.ndarray, "nodes items"]


class _BranchAndBound:
    """The best completions under a mixture. None beats the sum of what each component would reach alone."""

    def __init__(
        self,
        next_probs: Float[np.ndarray, "components sets items"],
        stated: Int[np.ndarray, "rows items"],
        responsibilities: Float[np.ndarray, "rows components"],
    ) -> None:
        n_rows, self.m = stated.shape
        # The components go last, so that a node's numbers lie together.
        self.next_probs = np.ascontiguousarray(next_probs.transpose(1, 2, 0))
        self.continuations = np.ascontiguousarray(_best_continuations(next_probs).T)
        self.lengths = (stated > 0).sum(1)
        self.roots = _Frontier(
            np.arange(n_rows), _placed_sets(stated), responsibilities, stated.astype(np.int8)
        )
        self.best = stated.copy()
        self.best_probs = np.zeros(n_rows)
        self.unproven = np.zeros(n_rows, bool)  # whether the last run dropped a node that might have won

    def run(self, beam: int) -> None:
        """Improve on `best`, keeping at most `beam` partial completions of each row."""
        self.unproven[:] = False
        for length in np.unique(self.lengths):
            pending = [(length, take(self.roots, self.lengths == length))]
            while pending:
                n_placed, frontier = pending.pop()
                if n_placed == self.m:
                    self._keep_leaders(frontier)
                elif self._needs_halving(frontier):
                    pending += [(n_placed, half) for half in _halves(frontier)]
                else:
                    children = self._extend(frontier, n_placed + 1, beam)
                    if len(children.rows):
                        pending.append((n_placed + 1, children))

    def _keep_leaders(self, finished: _Frontier) -> None:
        leaders = take(finished, run_starts(finished.rows))
        self.best[leaders.rows] = leaders.ranks
        self.best_probs[leaders.rows] = leaders.probs.sum(-1)

    def _needs_halving(self, frontier: _Frontier) -> bool:
        has_several_rows = frontier.rows[0] != frontier.rows[-1]
        return frontier.probs.size * self.m > _FRONTIER_CELLS and has_several_rows

    def _extend(self, frontier: _Frontier, rank: int, beam: int) -> _Frontier:
        """Give `rank` to each free item in turn, and keep the nodes that could beat their row's best."""
        rows, placed, probs, ranks = frontier
        bits = item_bits(self.m)
        bounds = np.einsum(
            "nc,njc,njc->nj", probs, self.next_probs[placed], self.continuations[placed[:, None] | bits]
        )
        could_win = bounds > self.best_probs[rows, None] * (1 + TIE_TOLERANCE)
        is_free = placed[:, None] & bits == 0
        parents, items = np.nonzero(could_win & is_free)

        order = np.lexsort((-bounds[parents, items], rows[parents]))
        owners = rows[parents[order]]
        in_beam = np.arange(len(order)) - np.searchsorted(owners, owners) < beam
        self.unproven[owners[~in_beam]] = True
        parents = parents[order[in_beam]]
        items = items[order[in_beam]]

        child_ranks = ranks[parents]
        child_ranks[np.arange(len(items)), items] = rank
        child_probs = probs[parents] * self.next_probs[placed[parents], items]
        return _Frontier(rows[parents], placed[parents] | bits[items], child_probs, child_ranks)


def _halves(frontier: _Frontier) -> tuple[_Frontier, _Frontier]:
    """Two frontiers that share no row."""
    middle_row = (frontier.rows[0] + frontier.rows[-1] + 1) // 2
    cut = np.searchsorted(frontier.rows, middle_row)
    return take(frontier, slice(cut)), take(frontier, slice(cut, None))
