"""Completion by scoring every ranking x that agrees with a row y:

P(x | y, component) = P(x | component) / the sum of P(x' | component) over all x' that agree with y
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.mixture.completion.method import TIE_TOLERANCE, Method, rank_dtype, run_starts
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.kernels.permutations import all_rankings, ranking_index
from rankmix.models.rows import Rows
from rankmix.planning import completion as planner


class _Chunk(NamedTuple):
    """All the completions of some rows, row after row."""

    rows: Int[np.ndarray, " rows"]
    starts: Int[np.ndarray, " rows"]  # each row's first completion
    ranks: Int[np.ndarray, "completions items"]
    probs: Float[np.ndarray, "components completions"]  # P(x | y, component)

    def owners(self) -> Int[np.ndarray, " completions"]:
        """Each completion's row, counted within the chunk."""
        return np.repeat(np.arange(len(self.rows)), np.diff(self.starts, append=len(self.ranks)))


class Enumerated(Method):
    def best(self) -> Int[np.ndarray, "rows items"]:
        best = np.zeros((len(self.rows), self.rows.m), np.int32)
        for chunk in self._chunks():
            probs = self._mixed_probs(chunk)
            highest = np.maximum.reduceat(probs, chunk.starts)[chunk.owners()]
            winners = np.flatnonzero(probs >= highest * (1 - TIE_TOLERANCE))
            first_winners = winners[np.searchsorted(winners, chunk.starts)]
            best[chunk.rows] = chunk.ranks[first_winners]
        return best

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        m = self.rows.m
        probabilities = np.zeros((len(self.rows), m, m))
        for chunk in self._chunks():
            probs = self._mixed_probs(chunk)
            owners = chunk.owners()
            for item in range(m):
                cells = owners * m + chunk.ranks[:, item] - 1  # in a table of rows by ranks
                probabilities[chunk.rows, item] = np.bincount(cells, probs, len(chunk.rows) * m).reshape(
                    -1, m
                )
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = np.zeros((len(rows), self.rows.m), np.int32)
        uniforms = rng.random(len(rows))
        for chunk in self._chunks():
            place_in_chunk = np.full(len(self.rows), -1)
            place_in_chunk[chunk.rows] = np.arange(len(chunk.rows))
            draws = np.flatnonzero(place_in_chunk[rows] >= 0)
            chosen = _choose_completions(chunk, place_in_chunk[rows[draws]], labels[draws], uniforms[draws])
            ranks[draws] = chunk.ranks[chosen]
        return ranks

    def _mixed_probs(self, chunk: _Chunk) -> Float[np.ndarray, " completions"]:
        """P(x | y), with the components summed out."""
        return np.einsum("ct,tc->t", chunk.probs, self.responsibilities[chunk.rows][chunk.owners()])

    def _chunks(self) -> Iterator[_Chunk]:
        m = self.rows.m
        n_components = len(self.centers)
        n_completions = np.exp(self.rows.log_completion_counts())
        uses_table = planner.table_pays(m, n_components, n_completions.sum())
        chunk_of_row = planner.chunk_of_rows(n_completions, m, n_components)
        for chunk in np.unique(chunk_of_row):
            members = np.flatnonzero(chunk_of_row == chunk)
            orders, owners = self.rows.take(members).completions()
            ranks = (np.argsort(orders, axis=1) + 1).astype(rank_dtype(m))
            log_probs = self._table[:, ranking_index(ranks)] if uses_table else self._score(orders)
            starts = run_starts(owners)
            yield _Chunk(members[owners[starts]], starts, ranks, _softmax_by_row(log_probs, starts))

    @cached_property
    def _table(self) -> Float[np.ndarray, "components rankings"]:
        """The log probability of every ranking."""
        return self._score(np.argsort(all_rankings(self.rows.m), axis=1))

    def _score(self, orders: Int[np.ndarray, "rankings places"]) -> Float[np.ndarray, "components rankings"]:
        question = Question.of_index(Rows.of_orders(orders, self.rows.m), np.arange(len(orders)))
        problem = Problem(self.family, (question,), np.ones(len(orders)), question.index)
        (scorer,) = build_scorers(problem)
        assert scorer is not None
        return scorer.score(self.centers, self.values)


def _softmax_by_row(
    log_probs: Float[np.ndarray, "components completions"], starts: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, "components completions"]:
    n_completions = np.diff(starts, append=log_probs.shape[1])
    highest = np.maximum.reduceat(log_probs, starts, axis=1)
    probs = np.exp(log_probs - np.repeat(highest, n_completions, axis=1))
    probs /= np.repeat(np.add.reduceat(probs, starts, axis=1), n_completions, axis=1)
    return probs


def _choose_completions(
    chunk: _Chunk,
    rows: Int[np.ndarray, " draws"],
    labels: Int[np.ndarray, " draws"],
    uniforms: Float[np.ndarray, " draws"],
) -> Int[np.ndarray, " draws"]:
    """Invert one running sum over all components and completions. `rows` are counted within the chunk."""
    # Each row's probabilities sum to 1 under each component, so its stretch of the running sum is known.
    stretch_starts = labels * len(chunk.rows) + rows
    cells = np.searchsorted(chunk.probs.cumsum(), stretch_starts + uniforms, side="right")
    completions = cells - labels * len(chunk.ranks)
    # Rounding may carry a draw just outside its row.
    lasts = np.append(chunk.starts[1:], len(chunk.ranks)) - 1
    return np.clip(completions, chunk.starts[rows], lasts[rows])
