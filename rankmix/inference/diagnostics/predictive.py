"""Answers simulated from a mixture: new judges, who are asked what the real ones were.

A new judge has the real one's covariates, and keeps one component over all their rows. Each row shows the
same items as the real one, and leaves as much open. Under `same_ranking` all of a judge's rows are read from
one ranking.
"""

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.inference.mixture.completion.method import choose_rows, rank_dtype
from rankmix.inference.mixture.groups.weights import row_log_weights
from rankmix.inference.mixture.monte_carlo.simulation import Censor, draw_labels, draw_rankings
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.result import MixtureResult
from rankmix.models.comparisons.family import ComparisonFamily
from rankmix.models.comparisons.replicates import draw_answers
from rankmix.models.observed import read_rows
from rankmix.models.regression.replicates import draw_own_answers, draw_own_rankings, plain_values
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.rows import Rows
from rankmix.planning import diagnostics as planner


class RowsByPerson(NamedTuple):
    """The rows of some people, person after person. Identical judges each have their own."""

    input_row: Int[np.ndarray, " answers"]
    person: Int[np.ndarray, " answers"]  # numbered from 0, without gaps

    @classmethod
    def of(cls, judges: Judges, judge_of_person: Int[np.ndarray, " people"]) -> "RowsByPerson":
        rows_by_judge = np.argsort(judges.of_row, kind="stable")
        n_rows = judges.n_rows
        person = np.repeat(np.arange(len(judge_of_person)), n_rows[judge_of_person])
        place_in_person = np.arange(len(person)) - np.searchsorted(person, person)
        start_of_judge = np.cumsum(n_rows) - n_rows
        return cls(rows_by_judge[start_of_judge[judge_of_person[person]] + place_in_person], person)

    def keep(self, is_kept: Bool[np.ndarray, " answers"]) -> "RowsByPerson":
        return RowsByPerson(self.input_row[is_kept], np.unique(self.person[is_kept], return_inverse=True)[1])

    @property
    def n_people(self) -> int:
        return int(self.person[-1]) + 1

    @property
    def are_several_each(self) -> bool:
        return self.n_people < len(self.person)


class Replicator:
    """Draws the answers to one question anew."""

    def __init__(self, result: MixtureResult, question: int, answers: RowsByPerson) -> None:
        data = list(result.rankings.values())[question]
        self.rows: Rows = read_rows(result.internal_families[question], data).take(answers.input_row)
        self._family = result.family.internal_plain
        self._same_ranking = result.same_ranking
        self._question = question
        self._person = answers.person
        self._censor = Censor(self.rows)
        self._n_people = answers.n_people
        self._design = None
        if result.internal_group_design is not None:
            judges = result.internal_judges
            first_rows = answers.input_row[np.searchsorted(answers.person, np.arange(answers.n_people))]
            self._design = result.internal_group_design.by_judge(result.rankings, judges)[
                judges.of_row[first_rows]
            ]

    def draw_labels(self, mixture: Mixtures, rng: np.random.Generator) -> Int[np.ndarray, " people"]:
        """Each person's component, from their own prior weights."""
        if self._design is None:
            return draw_labels(mixture.log_weights, self._n_people, rng)
        weights = np.exp(row_log_weights(mixture, self._design))
        return choose_rows(weights.T, rng.random(self._n_people)).astype(np.int32)

    @property
    def _own_rows(self) -> DesignedRows | None:
        """The rows, if each has worths of its own."""
        return self.rows if isinstance(self.rows, DesignedRows) and not self.rows.is_shared else None

    def _values(self, mixture: Mixtures) -> Float[np.ndarray, "components values"]:
        """Those of the plain family, if all the rows share them."""
        values = mixture.values[self._question]
        is_shared = isinstance(self.rows, DesignedRows) and self.rows.is_shared
        return plain_values(cast(DesignedRows, self.rows), values) if is_shared else values

    def draw(
        self, mixture: Mixtures, labels: Int[np.ndarray, " people"], rng: np.random.Generator
    ) -> SparseRows:
        """From the component that `labels` gives each person."""
        if isinstance(self._family, ComparisonFamily):
            values = self._values(mixture)
            if self._own_rows is not None:
                return draw_own_answers(self._family, self._own_rows, labels[self._person], values, rng)
            return draw_answers(self._family, self.rows, labels[self._person], values, rng).sparse
        partial = "subset" if self.rows.subset else "top"
        return Rankings(self.draw_ranks(mixture, labels, rng), partial=partial).internal_rows

    def draw_ranks(
        self, mixture: Mixtures, labels: Int[np.ndarray, " people"], rng: np.random.Generator
    ) -> Int[np.ndarray, "answers items"]:
        """The same as a dense table, which is how the families of whole rankings draw."""
        if isinstance(self._family, ComparisonFamily):
            return self.draw(mixture, labels, rng).dense()
        components = mixture.centers[self._question], self._values(mixture)
        if self._own_rows is not None:
            ranks = draw_own_rankings(self._family, self._own_rows, labels[self._person], components[1], rng)
        elif self._same_ranking:
            ranks = draw_rankings(self._family, labels, *components, rng)[self._person]
        else:
            ranks = draw_rankings(self._family, labels[self._person], *components, rng)
        if self._family.weak_orders:  # any answer is a whole outcome, so only a blank one hides anything
            return ranks * (self.rows.sparse.lengths > 0)[:, None]
        return self._censor.apply(ranks)


class Replicates(NamedTuple):
    draw_numbers: Int[np.ndarray, " draws"]  # the same in every chain
    ranks: list[Int[np.ndarray, "chains draws answers items"]]  # by question


def replicate_judges(result: MixtureResult, draws: Mixtures, answers: RowsByPerson, seed: int) -> Replicates:
    """A new set of judges at evenly spaced draws of each chain."""
    rng = np.random.default_rng(seed)
    sizes = result.internal_sizes
    n_chains, n_draws, _ = draws.log_weights.shape
    n_answers = len(answers.person)
    n_kept = planner.replicated_draws(result.family.internal_workload, sizes, n_answers, n_chains, n_draws)
    draw_numbers = np.unique(np.linspace(0, n_draws - 1, n_kept).astype(int))

    leading = (n_chains, len(draw_numbers))
    tables = [np.zeros((*leading, n_answers, m), rank_dtype(m)) for m in sizes]
    replicators = [Replicator(result, question, answers) for question in range(len(sizes))]
    for chain, place in np.ndindex(leading):
        mixture = take(draws, (chain, draw_numbers[place]))
        labels = replicators[0].draw_labels(mixture, rng)
        for table, replicator in zip(tables, replicators, strict=True):
            table[chain, place] = replicator.draw_ranks(mixture, labels, rng)
    return Replicates(draw_numbers, tables)
