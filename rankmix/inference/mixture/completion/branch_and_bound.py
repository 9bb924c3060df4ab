"""The best completion under a mixture, where each component fills the places by a Markov chain.

No completion beats the sum of what each component would reach alone, which bounds every partial one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.inference.mixture.completion.method import TIE_TOLERANCE, run_starts
from rankmix.inference.mixture.parameters import take

# The partial completions that are kept for one row. A narrow pass finds a good completion, against which
# the wide one can prune.
_NARROW_BEAM = 4
_WIDE_BEAM = 20_000
_FRONTIER_CELLS = 1e7  # bounds the memory of one step of the search


class Chain(NamedTuple):
    """A state stands for a set of placed items. Components go last, so that its numbers lie together."""

    next_probs: Float[np.ndarray, "states items components"]  # 0 for an item that cannot come next
    after: Int[np.ndarray, "states items"]  # the state that each next item leads to
    continuations: Float[np.ndarray, "_states components"]  # the probability of the likeliest way to go on


def best_completions(
    chain: Chain,
    states: Int[np.ndarray, " rows"],
    stated: Int[np.ndarray, "rows items"],
    responsibilities: Float[np.ndarray, "rows components"],
) -> tuple[Int[np.ndarray, "rows items"], Bool[np.ndarray, " rows"]]:
    """From rows whose `stated` ranks have led to these `states`. Also says which are not proven best."""
    search = _BranchAndBound(chain, states, stated, responsibilities)
    search.run(_NARROW_BEAM)
    search.run(_WIDE_BEAM)
    return search.best, search.unproven


class _Frontier(NamedTuple):
    """Partial completions of one length, sorted by row and then by falling bound."""

    rows: Int[np.ndarray, " nodes"]
    states: Int[np.ndarray, " nodes"]
    probs: Float[np.ndarray, "nodes components"]  # P(component, the ranks so far | row)
    ranks: Int[np.ndarray, "nodes items"]


class _BranchAndBound:
    def __init__(
        self,
        chain: Chain,
        states: Int[np.ndarray, " rows"],
        stated: Int[np.ndarray, "rows items"],
        responsibilities: Float[np.ndarray, "rows components"],
    ) -> None:
        n_rows, self.m = stated.shape
        self.chain = chain
        self.lengths = (stated > 0).sum(1)
        self.roots = _Frontier(np.arange(n_rows), states, responsibilities, stated.astype(np.int8))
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
        rows, states, probs, ranks = frontier
        next_probs, after, continuations = self.chain
        bounds = np.einsum("nc,njc,njc->nj", probs, next_probs[states], continuations[after[states]])
        parents, items = np.nonzero(bounds > self.best_probs[rows, None] * (1 + TIE_TOLERANCE))

        order = np.lexsort((-bounds[parents, items], rows[parents]))
        owners = rows[parents[order]]
        in_beam = np.arange(len(order)) - np.searchsorted(owners, owners) < beam
        self.unproven[owners[~in_beam]] = True
        parents = parents[order[in_beam]]
        items = items[order[in_beam]]

        child_ranks = ranks[parents]
        child_ranks[np.arange(len(items)), items] = rank
        child_probs = probs[parents] * next_probs[states[parents], items]
        return _Frontier(rows[parents], after[states[parents], items], child_probs, child_ranks)


def _halves(frontier: _Frontier) -> tuple[_Frontier, _Frontier]:
    """Two frontiers that share no row."""
    middle_row = (frontier.rows[0] + frontier.rows[-1] + 1) // 2
    cut = np.searchsorted(frontier.rows, middle_row)
    return take(frontier, slice(cut)), take(frontier, slice(cut, None))
