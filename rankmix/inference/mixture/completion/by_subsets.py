"""Completion of top-k rows under families in which the next item depends only on the set already placed."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.completion.method import Method, choose_rows, place_shares
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family

_MAX_ITEMS = 16
_BUDGET = 1e10  # estimated nanoseconds
_BEAM = 20_000  # partial completions kept for one row
_FRONTIER_CELLS = 1e7


def has_subset_tables(family: Family, m: int, components: int) -> bool:
    return isinstance(family, StepwiseFamily) and m <= _MAX_ITEMS and components * m**3 * 2**m <= _BUDGET


@partial(jax.jit, static_argnums=0)
def _next_log_probs(family: StepwiseFamily, centers: Array, values: Array) -> Array:
    m = centers.shape[1]
    return lax.map(lambda one: family.next_log_probs(one[0], family.bind(one[1], m)), (centers, values))


class BySubsets(Method):
    @cached_property
    def _steps(self) -> np.ndarray:
        """The (components, sets, m) probabilities of each next item."""
        return np.exp(np.asarray(_next_log_probs(self.family, self.centers, self.values)))

    @cached_property
    def _bits(self) -> np.ndarray:
        return 1 << np.arange(self.rows.m)

    @cached_property
    def _sets(self) -> np.ndarray:
        return (self.rows.dense() > 0) @ self._bits

    def _levels(self) -> Iterator[tuple[int, np.ndarray]]:
        sizes = np.bitwise_count(np.arange(2**self.rows.m))
        return ((size, np.flatnonzero(sizes == size)) for size in range(self.rows.m - 1, -1, -1))

    def probabilities(self) -> np.ndarray:
        m, stated = self.rows.m, self.rows.dense()
        result = place_shares(stated) * (stated > 0)[:, :, None]
        for steps, shares in zip(self._steps, self.shares.T, strict=True):
            later = np.zeros((2**m, m, m))
            for size, sets in self._levels():
                later[sets] = sum(steps[sets, j, None, None] * later[sets | 1 << j] for j in range(m))
                later[sets, :, size] = steps[sets]
            result += shares[:, None, None] * later[self._sets]
        return result

    def _filled(self, ranks: np.ndarray, pick: Any) -> np.ndarray:
        """Fill each row's free places in turn with the items that `pick(open rows, their sets)` names."""
        sets, lengths = (ranks > 0) @ self._bits, (ranks > 0).sum(1)
        for place in range(lengths.min(), self.rows.m):
            active = np.flatnonzero(lengths <= place)
            items = pick(active, sets[active])
            ranks[active, items] = place + 1
            sets[active] |= self._bits[items]
        return ranks

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        def pick(active: np.ndarray, sets: np.ndarray) -> np.ndarray:
            return choose_rows(self._steps[components[active], sets], rng.random(len(active)))

        return self._filled(self.rows.dense()[rows], pick)

    @cached_property
    def _best_rest(self) -> np.ndarray:
        """The (sets, components) probability of the likeliest way to go on."""
        rest = np.ones(self._steps.shape[:2])
        for _, sets in self._levels():
            rest[:, sets] = (self._steps[:, sets] * rest[:, sets[:, None] | self._bits]).max(-1)
        return np.ascontiguousarray(rest.T)

    def best(self) -> np.ndarray:
        """Branch and bound: no completion beats the sum of what each component would reach alone."""
        stated, everyone = self.rows.dense(), np.arange(len(self.rows))
        best, floor = stated.copy(), np.zeros(len(stated))
        steps = np.ascontiguousarray(self._steps.transpose(1, 2, 0))
        unproven = np.zeros(len(stated), bool)
        for beam in (4, _BEAM):
            unproven[:] = False
            for length in np.unique(self.rows.sparse.lengths):
                rows = everyone[self.rows.sparse.lengths == length]
                stack = [(length, rows, self._sets[rows], self.shares[rows], stated[rows].astype(np.int8))]
                while stack:
                    stack += self._branch(steps, stack.pop(), beam, best, floor, unproven)
        if unproven.any():
            self.doubts.append(
                f"the completions of {unproven.sum():,} distinct rows are the best found, not proven best"
            )
        return best

    def _branch(
        self,
        steps: np.ndarray,
        nodes: tuple,
        beam: int,
        best: np.ndarray,
        floor: np.ndarray,
        unproven: np.ndarray,
    ) -> list[tuple]:
        """Extend partial completions, sorted by row, by one place. Whole ones update `best` and `floor`."""
        place, rows, sets, probs, ranks = nodes
        if place == self.rows.m:
            leaders = np.flatnonzero(np.diff(rows, prepend=-1))
            best[rows[leaders]], floor[rows[leaders]] = ranks[leaders], probs[leaders].sum(-1)
            return []
        if probs.size * self.rows.m > _FRONTIER_CELLS and rows[0] != rows[-1]:
            cut = np.searchsorted(rows, (rows[0] + rows[-1] + 1) // 2)
            return [(place, *(part[half] for part in nodes[1:])) for half in (slice(cut), slice(cut, None))]
        bounds = np.einsum("nc,njc,njc->nj", probs, steps[sets], self._best_rest[sets[:, None] | self._bits])
        parents, items = np.nonzero(
            (bounds > floor[rows, None] * (1 + 1e-12)) & (sets[:, None] & self._bits == 0)
        )
        order = np.lexsort((-bounds[parents, items], rows[parents]))
        owners = rows[parents[order]]
        within = np.arange(len(order)) - np.searchsorted(owners, owners) < beam
        unproven[owners[~within]] = True
        parents, items = parents[order[within]], items[order[within]]
        ranks = ranks[parents]
        ranks[np.arange(len(items)), items] = place + 1
        grown = (
            rows[parents],
            sets[parents] | self._bits[items],
            probs[parents] * steps[sets[parents], items],
            ranks,
        )
        return [(place + 1, *grown)] if len(parents) else []
