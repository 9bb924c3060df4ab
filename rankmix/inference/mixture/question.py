"""One question's distinct answers, and the rows of a problem that give them.

A judge's answers are independent given their component, so their log probabilities add up:

    log P(row | component) = the sum over answers of given[row, answer] log P(answer | component)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy import sparse

from rankmix.kernels.axes import AnyArray
from rankmix.models.rows import Rows


class Entries(NamedTuple):
    """Who gave which answer, sorted by row, in the form that compiled programs take."""

    row: Int[AnyArray, " entries"]
    answer: Int[AnyArray, " entries"]
    times: Float[AnyArray, " entries"]

    def spread(
        self, by_answer: Float[Array, "components answers"], n_rows: int
    ) -> Float[Array, "components rows"]:
        terms = by_answer.T.at[self.answer].get(mode="promise_in_bounds") * self.times[:, None]
        return jax.ops.segment_sum(
            terms, self.row, n_rows, indices_are_sorted=True, mode="promise_in_bounds"
        ).T

    def gather(
        self, by_row: Float[Array, "components rows"], n_answers: int
    ) -> Float[Array, "components answers"]:
        return jax.ops.segment_sum(by_row.T[self.row] * self.times[:, None], self.answer, n_answers).T


@dataclass(frozen=True, eq=False)
class Question:
    rows: Rows  # the distinct answers that rank something
    given: sparse.csr_array  # (the problem's rows, answers): how often each of a row's judges gave each

    @classmethod
    def of_index(cls, rows: Rows, index: Int[np.ndarray, " rows"]) -> "Question":
        """From the one answer of each of the problem's rows, or -1 for none."""
        return cls(rows, tally(np.arange(len(index)), index, (len(index), len(rows))))

    @cached_property
    def is_single(self) -> bool:
        """Whether no judge gave more than one answer."""
        return bool(self.n_given.max(initial=0) <= 1)

    @cached_property
    def n_given(self) -> Float[np.ndarray, " rows"]:
        return self.given.sum(axis=1)

    @property
    def is_answered(self) -> Bool[np.ndarray, " rows"]:
        return self.n_given > 0

    @cached_property
    def index(self) -> Int[np.ndarray, " rows"]:
        """Each row's only answer, or -1 for none."""
        assert self.is_single
        index = np.full(self.given.shape[0], -1)
        index[self.is_answered] = self.given.indices
        return index

    @cached_property
    def in_order(self) -> bool:
        return self.is_single and np.array_equal(self.index, np.arange(len(self.rows)))

    def entries(self) -> Entries | None:
        """None where the answers are the rows themselves."""
        if self.in_order:
            return None
        cells = self.given.tocoo()
        return Entries(cells.row.astype(np.int32), cells.col.astype(np.int32), cells.data)

    def spread(self, by_answer: Float[np.ndarray, "*batch answers"]) -> Float[np.ndarray, "*batch rows"]:
        """For each row, the sum of the figures of its answers."""
        return self._product(self.given, by_answer)

    def spread_variance(
        self, by_answer: Float[np.ndarray, "*batch answers"]
    ) -> Float[np.ndarray, "*batch rows"]:
        """The variance of that sum, from independent estimates of the figures."""
        squares = self.given if self.is_single else self.given.power(2)
        return self._product(squares, by_answer)

    def gather(self, by_row: Float[np.ndarray, "components rows"]) -> Float[np.ndarray, "components answers"]:
        """The rows' weights, summed by answer."""
        return self._product(self.given.T, by_row)

    def _product(self, matrix: sparse.sparray, figures: np.ndarray) -> np.ndarray:
        if self.in_order:
            return figures
        *batch, size = figures.shape
        columns = figures.reshape(int(np.prod(batch)), size).T
        return np.ascontiguousarray((matrix @ columns).T).reshape(*batch, matrix.shape[0])

    def listed(
        self, row_of_judge: Int[np.ndarray, " judges"]
    ) -> tuple[Int[np.ndarray, " entries"] | None, Int[np.ndarray, " entries"]]:
        """Each judge as often as they answered, with those answers; or once, with -1, if they never did.

        The judges are None where each comes once.
        """
        if self.is_single:
            return None, self.index[row_of_judge]
        given = self.given[row_of_judge]
        n_given = self.n_given[row_of_judge].astype(int)
        judge = np.repeat(np.arange(len(row_of_judge), dtype=np.int32), np.maximum(n_given, 1))
        answer = np.full(len(judge), -1)
        answer[n_given[judge] > 0] = np.repeat(given.indices, given.data.astype(int))
        return judge, answer

    def by_row(self) -> Rows:
        """The only answer of each problem row, blank where there is none."""
        return self.rows.with_blank().take(self.index % (len(self.rows) + 1))

    def take(self, chosen: np.ndarray) -> "Question":
        given = self.given[chosen]
        used, renumbered = np.unique(given.indices, return_inverse=True)
        narrowed = sparse.csr_array((given.data, renumbered, given.indptr), (given.shape[0], len(used)))
        return Question(self.rows.take(used), narrowed)


def tally(
    row: Int[np.ndarray, " entries"], answer: Int[np.ndarray, " entries"], shape: tuple[int, int]
) -> sparse.csr_array:
    """How often each row comes with each answer. An answer of -1 is none."""
    is_answer = answer >= 0
    return sparse.csr_array((np.ones(is_answer.sum()), (row[is_answer], answer[is_answer])), shape)
