"""The data as the mixture algorithms see it: distinct rows of answers to one or more questions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.inference.mixture.parameters import Bounds, Shape
from rankmix.models.family import Family
from rankmix.models.observed import read_rows
from rankmix.models.rows import Rows

SOLE_QUESTION = "ranking"


@dataclass(frozen=True, eq=False)
class Question:
    """One question's distinct answers. Rows that differ in another question can share an answer to this."""

    rows: Rows  # the distinct answers that rank something
    index: Int[np.ndarray, " rows"]  # the answer of each of the problem's rows, or -1 for none

    @cached_property
    def in_order(self) -> bool:
        return np.array_equal(self.index, np.arange(len(self.rows)))

    @cached_property
    def _owners(self) -> sparse.csr_array:
        answered = np.flatnonzero(self.index >= 0)
        entries = (np.ones(len(answered)), (self.index[answered], answered))
        return sparse.csr_array(entries, (len(self.rows), len(self.index)))

    def spread(self, by_answer: Float[np.ndarray, "*batch answers"]) -> Float[np.ndarray, "*batch rows"]:
        """Each row's figure from that of its answer, or 0 where it has none."""
        if self.in_order:
            return by_answer
        if not len(self.rows):
            return np.zeros((*by_answer.shape[:-1], len(self.index)))
        return np.where(self.index >= 0, by_answer[..., self.index], 0)

    def gather(self, by_row: Float[np.ndarray, "components rows"]) -> Float[np.ndarray, "components answers"]:
        """The rows' weights, summed by answer."""
        return by_row if self.in_order else (self._owners @ by_row.T).T

    def by_row(self) -> Rows:
        """The answer of each problem row, blank where there is none."""
        lists = self.rows.sparse
        with_blank = SparseRows(
            np.append(lists.indptr, lists.indptr[-1]), lists.items, lists.ranks, lists.n_items
        )
        return Rows(with_blank.take(self.index % len(with_blank)), self.rows.subset)

    def take(self, chosen: np.ndarray) -> "Question":
        used, index = _used_answers(self.index[chosen])
        return Question(self.rows.take(used), index)


@dataclass(frozen=True, eq=False)
class Problem:
    """A row is a distinct combination of answers, one to each question."""

    family: Family
    questions: tuple[Question, ...]
    counts: Float[np.ndarray, " rows"]  # of judges
    places: Int[np.ndarray, " input_rows"]  # each one's row here, or -1 if it was left out
    penalty: tuple[Float[np.ndarray, "components _values"], ...] | None = None  # its strengths, by question

    @classmethod
    def of(cls, family: Family, data: Mapping[str, Rankings], *, every_row: bool = False) -> "Problem":
        """Merge equal rows. Those without a judge or an answer are left out, unless `every_row`."""
        tables = list(data.values())
        unmerged = [_Unmerged.of(read_rows(family, table)) for table in tables]
        answers = np.stack([question.answer_of_row for question in unmerged])
        if len(unmerged) == 1:
            merged_row = answers[0] + 1
        else:
            merged_row = np.unique(answers, axis=1, return_inverse=True)[1].ravel()
        counts = np.bincount(merged_row, tables[0].counts * (answers >= 0).any(axis=0))
        example = np.full(len(counts), -1)  # an input row for each merged one
        example[merged_row] = np.arange(len(merged_row))
        is_kept = example >= 0 if every_row else counts > 0
        questions = tuple(question.of_rows(example[is_kept]) for question in unmerged)
        places = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[merged_row]
        return cls(family, questions, counts[is_kept], places)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_judges(self) -> int:
        return round(self.counts.sum())

    @property
    def sizes(self) -> list[int]:
        """The number of items of each question."""
        return [question.rows.m for question in self.questions]

    @cached_property
    def bounds(self) -> list[Bounds]:
        """By question."""
        parametrizations = map(self.family.internal_parametrization, self.sizes)
        return [Bounds(parametrization.lower, parametrization.upper) for parametrization in parametrizations]

    def take(self, chosen: np.ndarray, counts: np.ndarray) -> "Problem":
        questions = tuple(question.take(chosen) for question in self.questions)
        return Problem(self.family, questions, counts.astype(float), np.arange(len(chosen)), self.penalty)

    def with_counts(self, counts: np.ndarray) -> "Problem":
        return replace(self, counts=counts.astype(float))

    def examples(self) -> np.ndarray:
        """For each row, an input row that equals it."""
        return np.unique(self.places, return_index=True)[1][-len(self) :]

    def judges(self) -> np.ndarray:
        """Each judge's row."""
        return np.repeat(np.arange(len(self)), self.counts.astype(np.int64))


class _Unmerged(NamedTuple):
    """One question's input rows, with their distinct answers numbered but not yet copied."""

    rows: Rows
    row_of_answer: Int[np.ndarray, " answers"]
    answer_of_row: Int[np.ndarray, " input_rows"]  # -1 where a row ranks nothing

    @classmethod
    def of(cls, rows: Rows) -> "_Unmerged":
        first, inverse = rows.sparse.distinct()
        is_answer = rows.sparse.lengths[first] > 0
        return cls(rows, first[is_answer], np.where(is_answer, np.cumsum(is_answer) - 1, -1)[inverse])

    def of_rows(self, chosen: np.ndarray) -> Question:
        used, index = _used_answers(self.answer_of_row[chosen])
        return Question(self.rows.take(self.row_of_answer[used]), index)


def _used_answers(index: Int[np.ndarray, " rows"]) -> tuple[np.ndarray, np.ndarray]:
    """The answers that some row gives, and each row's number among them. No answer stays -1."""
    used, renumbered = np.unique(np.append(index, -1), return_inverse=True)  # so -1 always comes first
    return used[1:], renumbered[:-1] - 1


def as_questions(data: Any) -> dict[str, Rankings]:
    """Rankings by question, checked to be of the same judges."""
    if not isinstance(data, Mapping):
        return {SOLE_QUESTION: as_rankings(data)}
    if not data:
        raise DataError("there are no questions")
    tables = {str(name): as_rankings(table) for name, table in data.items()}
    leader, first = next(iter(tables.items()))
    for name, table in tables.items():
        if len(table) != len(first):
            raise DataError(
                f"the question {name!r} has {len(table)} rows, and {leader!r} has {len(first)}; "
                "questions must have a row for each of the same judges"
            )
        if not np.array_equal(table.counts, first.counts):
            row = int((table.counts != first.counts).argmax()) + 1
            raise DataError(f"the questions {name!r} and {leader!r} have different counts", row=row)
    return tables


def check_problem(problem: Problem, names: Sequence[str], shape: Shape) -> None:
    """Refuse a mixture that the data or the family cannot give."""
    family = problem.family
    if shape.shared_spread and not family.has_center:
        raise ValueError(f"the {family.name} model has no spread to share; leave out shared_spread")
    for name, question in zip(names, problem.questions, strict=True):
        if not len(question.rows):
            raise DataError(
                "no judge ranks any item ahead of another"
                + (f" in the question {name!r}" if len(names) > 1 else "")
            )
        if shape.noise and np.isnan(family.internal_parametrization(question.rows.m).uniform).any():
            raise ValueError(
                f"noise needs each parameter of the {family.name} family to state its uniform value"
            )
    if shape.k > len(problem):
        raise ValueError(f"k = {shape.k} is more than the {len(problem)} distinct rows in the data")
