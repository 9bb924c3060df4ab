"""Completion by scoring every ranking that agrees with a row."""

from collections.abc import Iterator
from functools import cached_property
from math import factorial

import numpy as np

from rankmix.inference.mixture.completion.method import Method
from rankmix.inference.mixture.problem import Problem, Question
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.models.family import Family
from rankmix.models.rows import Rows

_TABLED_ITEMS = 9
_TABLE_CELLS = 4e7
_CHUNK_CELLS = 1e7
_BUDGET = 2e10  # estimated nanoseconds


def _can_table(m: int, components: int) -> bool:
    return m <= _TABLED_ITEMS and factorial(m) * components <= _TABLE_CELLS


def enumerable(family: Family, rows: Rows, components: int) -> np.ndarray:
    """The rows with the fewest completions, as many as are affordable."""
    m, terms = rows.m, np.exp(np.minimum(rows.log_completion_counts(), 60))
    each = 40 * m + components * (30 if _can_table(m, components) else family.workload.row(m))
    order, chosen = np.argsort(terms, kind="stable"), np.zeros(len(rows), bool)
    chosen[order] = np.cumsum(terms[order]) * each <= _BUDGET
    return chosen & (terms * max(m, components) <= 4 * _CHUNK_CELLS)


class Enumerated(Method):
    def _score(self, orders: np.ndarray) -> np.ndarray:
        question = Question(Rows.of_orders(orders, self.rows.m), np.arange(len(orders)))
        problem = Problem(self.family, (question,), np.ones(len(orders)), question.index)
        scorer = build_scorers(problem)[0]
        assert scorer is not None
        return scorer.score(self.centers, self.values)

    @cached_property
    def _table(self) -> np.ndarray:
        return self._score(np.argsort(all_rankings(self.rows.m), axis=1))

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield rows, where their completions start, these, and their probabilities by component."""
        m, components = self.rows.m, len(self.centers)
        terms = np.exp(self.rows.log_completion_counts())
        tabled = _can_table(m, components) and factorial(m) <= 10 * terms.sum() + 1000
        rank_type = np.int16 if m <= np.iinfo(np.int16).max else np.int32
        chunk_of_row = (np.cumsum(terms) - terms) * max(m, components) // _CHUNK_CELLS
        for chunk in np.unique(chunk_of_row):
            members = np.flatnonzero(chunk_of_row == chunk)
            orders, owners = self.rows.take(members).completions()
            ranks = (np.argsort(orders, axis=1) + 1).astype(rank_type)
            log_probs = self._table[:, ranking_index(ranks)] if tabled else self._score(orders)
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            sizes = np.diff(starts, append=len(owners))
            probs = np.exp(
                log_probs - np.repeat(np.maximum.reduceat(log_probs, starts, axis=1), sizes, axis=1)
            )
            probs /= np.repeat(np.add.reduceat(probs, starts, axis=1), sizes, axis=1)
            yield members[owners[starts]], starts, ranks, probs

    def _mixed(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        for members, starts, ranks, probs in self._chunks():
            owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(ranks)))
            yield members, owner, ranks, np.einsum("ct,tc->t", probs, self.shares[members][owner])

    def best(self) -> np.ndarray:
        best = np.zeros((len(self.rows), self.rows.m), np.int32)
        for members, owner, ranks, probs in self._mixed():
            starts = np.flatnonzero(np.diff(owner, prepend=-1))
            tops = np.flatnonzero(probs >= np.maximum.reduceat(probs, starts)[owner] * (1 - 1e-12))
            best[members] = ranks[tops[np.searchsorted(tops, starts)]]
        return best

    def probabilities(self) -> np.ndarray:
        m = self.rows.m
        result = np.zeros((len(self.rows), m, m))
        for members, owner, ranks, probs in self._mixed():
            for item in range(m):
                result[members, item] = np.bincount(
                    owner * m + ranks[:, item] - 1, probs, len(members) * m
                ).reshape(-1, m)
        return result

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        drawn, uniforms = np.zeros((len(rows), self.rows.m), np.int32), rng.random(len(rows))
        for members, starts, ranks, probs in self._chunks():
            position = np.full(len(self.rows), -1)
            position[members] = np.arange(len(members))
            tasks = np.flatnonzero(position[rows] >= 0)
            own, component = position[rows[tasks]], components[tasks]
            # Each row's shares sum to 1 under each component, so its stretch of the running sum is known.
            found = np.searchsorted(
                probs.cumsum(), component * len(members) + own + uniforms[tasks], side="right"
            )
            last = np.append(starts[1:], len(ranks)) - 1
            drawn[tasks] = ranks[np.clip(found - component * len(ranks), starts[own], last[own])]
        return drawn
