"""The data as the mixture algorithms see it: judges who gave the same answers, merged into one row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real
from scipy import sparse

from rankmix.data.errors import DataError, check_flag
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.merged_judges import distinct_judges
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.groups.logit import Logit, SlopePenalty
from rankmix.inference.mixture.groups.weights import mean_weights, row_log_weights
from rankmix.inference.mixture.parameters import Bounds, Mixtures, Shape
from rankmix.inference.mixture.question import Question, tally
from rankmix.models.family import Family
from rankmix.models.observed import read_rows
from rankmix.models.parameters import Parametrization
from rankmix.models.partial_orders.reading import read_as_one_ranking
from rankmix.models.rows import Rows

SOLE_QUESTION = "ranking"


@dataclass(frozen=True, eq=False)
class Problem:
    """A row is all that a judge answered, to every question, with any terms. No two rows are the same."""

    family: Family
    questions: tuple[Question, ...]
    counts: Float[np.ndarray, " rows"]  # of judges, each by their scaled survey weight
    places: Int[np.ndarray, " input_rows"]  # the row here of each one's judge, or -1 if that was left out
    penalty: tuple[Float[np.ndarray, "components _values"], ...] | None = None  # its strengths, by question
    # Each input row's own answer, or -1. Only `of` gives them.
    input_answers: tuple[Int[np.ndarray, " input_rows"], ...] = ()
    design: Float[np.ndarray, "rows terms"] | None = None  # those of `groups_by`, standardised
    slope_penalty: SlopePenalty | None = None

    @classmethod
    def of(
        cls,
        family: Family,
        data: Mapping[str, Rankings],
        *,
        every_row: bool = False,
        strata: Int[np.ndarray, " judges"] | None = None,
        groups: GroupDesign | None = None,
    ) -> "Problem":
        """Merge equal judges, but only within any `strata`, and only those with the same terms in `groups`.

        Those without a count, a weight or an answer are left out, unless `every_row`.
        """
        judges = judges_of(data)
        read = partial(read_as_one_ranking, judges=judges) if has_same_ranking(data) else read_rows
        unmerged = [
            _Unmerged.of(read(family.internal_of_question(q), table)) for q, table in enumerate(data.values())
        ]
        profiles = np.stack([question.profiles(judges) for question in unmerged])
        keys = profiles if strata is None else np.vstack([profiles, strata])
        design = None if groups is None else groups.by_judge(data, judges)
        if design is not None:
            keys = np.vstack([keys, design.T])
        merged_row = keys[0] + 1 if len(keys) == 1 else numbered_columns(keys)
        counts = np.bincount(merged_row, judges.weighted_counts * (profiles >= 0).any(axis=0))
        example = np.full(len(counts), -1)  # a judge for each merged row
        example[merged_row] = np.arange(len(merged_row))
        is_kept = example >= 0 if every_row else counts > 0
        places = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[merged_row]
        is_example = np.zeros(len(merged_row), bool)
        is_example[example[example >= 0]] = True
        if judges.give_several_rows:
            places, is_example = places[judges.of_row], is_example[judges.of_row]
        parts = [question.merged(places, is_example, int(is_kept.sum())) for question in unmerged]
        questions, input_answers = zip(*parts, strict=True)
        design = None if design is None else design[example[is_kept]]
        return cls(family, questions, counts[is_kept], places, None, input_answers, design)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_judges(self) -> int:
        """With survey weights, their effective number."""
        return round(self.counts.sum())

    @property
    def sizes(self) -> list[int]:
        """The number of items of each question."""
        return [question.rows.m for question in self.questions]

    @property
    def has_partial_orders(self) -> bool:
        return any(question.rows.kinds.partial_order for question in self.questions)

    @property
    def families(self) -> list[Family]:
        """By question. They differ only under `worths_by`."""
        return [self.family.internal_of_question(q) for q in range(len(self.questions))]

    @property
    def parametrizations(self) -> list[Parametrization]:
        return [
            family.internal_parametrization(m) for family, m in zip(self.families, self.sizes, strict=True)
        ]

    @cached_property
    def bounds(self) -> list[Bounds]:
        """By question."""
        return [
            Bounds(parametrization.lower, parametrization.upper) for parametrization in self.parametrizations
        ]

    def take(self, chosen: np.ndarray, counts: np.ndarray) -> "Problem":
        questions = tuple(question.take(chosen) for question in self.questions)
        return replace(
            self,
            questions=questions,
            counts=counts.astype(float),
            places=np.arange(len(chosen)),
            input_answers=(),
            design=None if self.design is None else self.design[chosen],
        )

    def log_weights(self, mixtures: Mixtures) -> Float[np.ndarray, "*mixtures components #rows"]:
        """Each row's log prior weights. Where they are the same, one column serves all."""
        return row_log_weights(mixtures, self.design)

    def mean_weights(self, mixtures: Mixtures) -> Float[np.ndarray, "*mixtures components"]:
        """The mean of the judges' prior weights."""
        return mean_weights(mixtures, self.design, self.counts)

    def logit(self, n_components: int) -> Logit:
        assert self.design is not None
        return Logit(self.design, n_components, self.slope_penalty)

    @property
    def has_slope_penalty(self) -> bool:
        return self.slope_penalty is not None and self.slope_penalty.strength > 0

    def without_covariates(self) -> "Problem":
        """Rows that differ only in their terms merged. The answers keep their numbers and scorers."""
        if self.design is None:
            return self
        # Such rows stand together, since rows are sorted by their answers first.
        changes = sum((question.given[1:] != question.given[:-1]).sum(axis=1) for question in self.questions)
        is_first = np.append(True, np.asarray(changes) > 0)
        merged_row = np.cumsum(is_first) - 1
        firsts = np.flatnonzero(is_first)
        return replace(
            self,
            questions=tuple(Question(question.rows, question.given[firsts]) for question in self.questions),
            counts=np.bincount(merged_row, self.counts),
            places=np.append(merged_row, -1)[self.places],
            design=None,
            slope_penalty=None,
        )

    def with_counts(self, counts: np.ndarray) -> "Problem":
        return replace(self, counts=counts.astype(float))

    def examples(self) -> np.ndarray:
        """For each row, an input row that equals it."""
        first = np.full(len(self) + 1, len(self.places))  # with a last place for those left out
        np.minimum.at(first, self.places, np.arange(len(self.places)))
        return first[:-1]

    @cached_property
    def whole_counts(self) -> Int[np.ndarray, " rows"]:
        """The judges to simulate for each row: its count, with any weight rounded to 1 or more."""
        return np.maximum(self.counts.round(), self.counts > 0).astype(np.int64)

    @property
    def is_weighted(self) -> bool:
        return not np.array_equal(self.counts, self.whole_counts)

    @property
    def weight_per_judge(self) -> Float[np.ndarray, " rows"]:
        """What each of the `whole_counts` judges of a row weighs."""
        return self.counts / np.maximum(self.whole_counts, 1)

    def judges(self) -> np.ndarray:
        """The row of each of the `whole_counts` judges."""
        return np.repeat(np.arange(len(self)), self.whole_counts)

    @property
    def n_simulated(self) -> int:
        """The most rankings that one question needs, if every answer of every judge is completed."""
        return round(max(self.whole_counts @ np.maximum(question.n_given, 1) for question in self.questions))


class _Unmerged(NamedTuple):
    """One question's input rows, with their distinct answers numbered but not yet copied."""

    rows: Rows
    row_of_answer: Int[np.ndarray, " answers"]
    answer_of_row: Int[np.ndarray, " input_rows"]  # -1 where a row ranks nothing

    @classmethod
    def of(cls, rows: Rows) -> "_Unmerged":
        first, inverse = rows.content.distinct()
        is_answer = rows.sparse.lengths[first] > 0
        return cls(rows, first[is_answer], np.where(is_answer, np.cumsum(is_answer) - 1, -1)[inverse])

    def profiles(self, judges: Judges) -> Int[np.ndarray, " judges"]:
        """A number that judges share if they gave the same answers, in any order; -1 if they gave none."""
        if not judges.give_several_rows:
            return self.answer_of_row
        given = tally(judges.of_row, self.answer_of_row, (len(judges.counts), len(self.row_of_answer)))
        _, profile = distinct_judges(given)
        return np.where(given.sum(axis=1) > 0, profile, -1)

    def merged(
        self, places: Int[np.ndarray, " input_rows"], is_example: np.ndarray, n_rows: int
    ) -> tuple[Question, Int[np.ndarray, " input_rows"]]:
        """The question, from one judge of each row that is kept; and each input row's answer in it."""
        answers = np.where(places >= 0, self.answer_of_row, -1)
        shape = (n_rows, len(self.row_of_answer))
        given = tally(places[is_example], answers[is_example], shape)
        # Answers are numbered as the rows give them, so that summing over a judge reads memory in order.
        renumbered, used = pd.factorize(given.indices)
        number = np.full(shape[1] + 1, -1, np.int32)
        number[used] = np.arange(len(used))
        given = sparse.csr_array((given.data, renumbered, given.indptr), (n_rows, len(used)))
        return Question(self.rows.take(self.row_of_answer[used]), given), number[answers]


def numbered_columns(keys: Real[np.ndarray, "keys judges"]) -> Int[np.ndarray, " judges"]:
    """The same number for equal columns, rising with the first key, then with the second, and so on."""
    order = np.lexsort(keys[::-1])
    in_order = keys[:, order]
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum((in_order[:, 1:] != in_order[:, :-1]).any(axis=0))
    return numbers


def judges_of(data: Mapping[str, Rankings]) -> Judges:
    """Those of all the questions together: whoever answers any of them counts."""
    first = next(iter(data.values()))
    is_answer = np.any([table.internal_rows.lengths > 0 for table in data.values()], axis=0)
    return Judges.of(first.judges, first.counts, first.sample_weight, is_answer)


def has_same_ranking(data: Mapping[str, Rankings]) -> bool:
    """Whether the rows that a judge gives to a question are facts about one ranking."""
    return next(iter(data.values())).internal_plain.same_ranking


def as_questions(data: Any, same_ranking: bool = False) -> dict[str, Rankings]:
    """Rankings by question, checked to be of the same judges, and marked with this `same_ranking`."""
    same_ranking = check_flag("same_ranking", same_ranking)

    def marked(table: Any) -> Rankings:
        rankings = as_rankings(table)
        is_marked = rankings.internal_plain.same_ranking == same_ranking
        return rankings if is_marked else rankings.internal_with(same_ranking=same_ranking)

    if not isinstance(data, Mapping):
        return {SOLE_QUESTION: marked(data)}
    if not data:
        raise DataError("there are no questions")
    tables = {str(name): marked(table) for name, table in data.items()}
    leader, first = next(iter(tables.items()))
    for name, table in tables.items():
        if len(table) != len(first):
            raise DataError(
                f"the question {name!r} has {len(table)} rows, and {leader!r} has {len(first)}; "
                "questions must have a row for each of the same judges"
            )
        for part in ("counts", "judges", "sample_weight"):
            differs = np.asarray(getattr(table, part) != getattr(first, part))
            if differs.any():
                row = int(differs.argmax()) + 1
                raise DataError(f"the questions {name!r} and {leader!r} have different {part}", row=row)
    return tables


def check_problem(problem: Problem, names: Sequence[str], shape: Shape) -> None:
    """Refuse a mixture that the data or the family cannot give."""
    family = problem.family
    if shape.shared_spread and not family.has_center:
        raise ValueError(f"the {family.name} model has no spread to share; leave out shared_spread")
    for name, question, parametrization in zip(
        names, problem.questions, problem.parametrizations, strict=True
    ):
        if not len(question.rows):
            raise DataError(
                "no judge ranks any item ahead of another"
                + (f" in the question {name!r}" if len(names) > 1 else "")
            )
        if shape.noise and np.isnan(parametrization.uniform).any():
            raise ValueError(
                f"noise needs each parameter of the {family.name} family to state its uniform value"
            )
    if shape.k > len(problem):
        units = "rows" if all(question.is_single for question in problem.questions) else "judges"
        raise ValueError(f"k = {shape.k} is more than the {len(problem)} distinct {units} in the data")
