"""The data as the mixture algorithms see it: distinct rows of answers to one or more questions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from rankmix.data.errors import DataError, check_flag, check_whole
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.models.family import Family
from rankmix.models.observed import read_rows
from rankmix.models.rows import Rows

SOLE_QUESTION = "ranking"
MAX_K = 100


class Mixtures(NamedTuple):
    """The parameters of mixtures, with any leading axes, and an entry of each tuple for each question."""

    log_weights: Any  # (..., k)
    centers: tuple[Any, ...]  # (..., k, m)
    values: tuple[Any, ...]  # (..., k, the family's flat values)


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def join(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def thinned(draws: Mixtures, most: int | None) -> Mixtures:
    """Evenly spaced (chain, draw) mixtures along one axis."""
    chains, length = draws.log_weights.shape[:2]
    index = (
        np.linspace(0, chains * length - 1, min(chains * length, most or chains * length)).round().astype(int)
    )
    return take(draws, np.divmod(index, length))


def side_by_side(draws: Mixtures, most: int | None) -> Mixtures:
    """Thinned draws as one mixture of all their components, which is the posterior predictive."""
    kept = thinned(draws, most)
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), kept)
    return flat._replace(log_weights=flat.log_weights - np.log(len(kept.log_weights)))


def where(mask: np.ndarray, chosen: Any, other: Any) -> Any:
    """Choose between two trees along their leading axes."""
    if mask.all() or not mask.any():
        return chosen if mask.all() else other
    return jax.tree.map(
        lambda a, b: np.where(mask[(..., *[None] * (a.ndim - mask.ndim))], a, b), chosen, other
    )


@dataclass(frozen=True)
class Shape:
    """How a mixture is put together. The noise component, if any, comes after the `k` others."""

    k: int
    shared_spread: bool = False
    noise: bool = False

    @property
    def size(self) -> int:
        return self.k + self.noise


def checked_shape(k: Any, shared_spread: bool, noise: bool) -> Shape:
    if check_whole("k", k) > MAX_K:
        raise ValueError(f"k = {k} is past the limit of {MAX_K} components; rankmix.komeans takes more")
    return Shape(int(k), check_flag("shared_spread", shared_spread), check_flag("noise", noise))


@dataclass(frozen=True, eq=False)
class Question:
    rows: Rows  # the distinct answers that rank something
    index: np.ndarray  # (problem rows,) each one's answer, or -1 for none

    @cached_property
    def in_order(self) -> bool:
        return np.array_equal(self.index, np.arange(len(self.rows)))

    @cached_property
    def _owners(self) -> sparse.csr_array:
        answered = np.flatnonzero(self.index >= 0)
        entries = (np.ones(len(answered)), (self.index[answered], answered))
        return sparse.csr_array(entries, (len(self.rows), len(self.index)))

    def spread(self, by_answer: np.ndarray) -> np.ndarray:
        """From (..., answers) to (..., problem rows), with 0 where there is no answer."""
        if self.in_order:
            return by_answer
        if not len(self.rows):
            return np.zeros((*by_answer.shape[:-1], len(self.index)))
        return np.where(self.index >= 0, by_answer[..., self.index], 0)

    def gather(self, by_row: np.ndarray) -> np.ndarray:
        """Sum (components, problem rows) weights by answer."""
        return by_row if self.in_order else (self._owners @ by_row.T).T

    def by_row(self) -> Rows:
        """The answer of each problem row, blank where there is none."""
        lists = self.rows.sparse
        with_blank = SparseRows(
            np.append(lists.indptr, lists.indptr[-1]), lists.items, lists.ranks, lists.n_items
        )
        return Rows(with_blank.take(self.index % len(with_blank)), self.rows.subset)

    def take(self, chosen: np.ndarray) -> "Question":
        used, index = np.unique(np.append(self.index[chosen], -1), return_inverse=True)
        return Question(self.rows.take(used[1:]), index[:-1] - 1)


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    questions: tuple[Question, ...]
    counts: np.ndarray  # (rows,) judges
    places: np.ndarray  # (input rows,) each one's row here, or -1 if it was left out
    penalty: tuple[np.ndarray, ...] | None = None  # by question, its (components, flat values) strengths

    @classmethod
    def of(cls, family: Family, data: Mapping[str, Rankings], *, every_row: bool = False) -> "Problem":
        """Merge equal rows. Those without a judge or an answer are left out, unless `every_row`."""
        tables = list(data.values())
        read = [read_rows(family, table) for table in tables]
        keys = [_answer_keys(rows) for rows in read]
        indexes = np.stack([index for _, index in keys])
        joint = (
            indexes[0] + 1 if len(keys) == 1 else np.unique(indexes, axis=1, return_inverse=True)[1].ravel()
        )
        counts = np.bincount(joint, tables[0].counts * (indexes >= 0).any(axis=0))
        example = np.full(len(counts), -1)
        example[joint] = np.arange(len(joint))
        kept = example >= 0 if every_row else counts > 0
        questions = []
        for rows, (first, index) in zip(read, keys, strict=True):
            used, renumbered = np.unique(np.append(index[example[kept]], -1), return_inverse=True)
            questions.append(Question(rows.take(first[used[1:]]), renumbered[:-1] - 1))
        return cls(family, tuple(questions), counts[kept], np.where(kept, np.cumsum(kept) - 1, -1)[joint])

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_judges(self) -> int:
        return round(self.counts.sum())

    @property
    def sizes(self) -> list[int]:
        return [question.rows.m for question in self.questions]

    @cached_property
    def bounds(self) -> list[np.ndarray]:
        """By question, the lower and upper bounds of the flat values."""
        parametrizations = map(self.family.parametrization, self.sizes)
        return [np.array([one.lower, one.upper]) for one in parametrizations]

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


def _answer_keys(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    first, inverse = rows.sparse.distinct()
    answers = rows.sparse.lengths[first] > 0
    return first[answers], np.where(answers, np.cumsum(answers) - 1, -1)[inverse]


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
        if shape.noise and np.isnan(family.parametrization(question.rows.m).uniform).any():
            raise ValueError(
                f"noise needs each parameter of the {family.name} family to state its uniform value"
            )
    if shape.k > len(problem):
        raise ValueError(f"k = {shape.k} is more than the {len(problem)} distinct rows in the data")
