"""The judges behind a problem's rows, as the units that are resampled, held out and summed over.

A problem's row adds up judges of any weight. A cohort is those of them who also have the same weight, and so
can stand in for each other. With scaled weights w, a figure v of each judge gives

    total = the sum of w v            standard error of the total = sqrt(the sum of w**2 (v - mean v)**2)
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from rankmix.data.judges import Judges
from rankmix.inference.mixture.problem import Problem


class Cohorts(NamedTuple):
    """Sorted by row and then by weight, so the order of the input does not matter."""

    row: Int[np.ndarray, " cohorts"]  # of the problem
    size: Int[np.ndarray, " cohorts"]  # in people
    weight: Float[np.ndarray, " cohorts"]  # of one of them, above 0
    example: Int[np.ndarray, " cohorts"]  # one of its judges, as `Judges` numbers them
    of_judge: Int[np.ndarray, " judges"]  # -1 for a judge without a count, a weight or an answer

    @classmethod
    def of(cls, problem: Problem, judges: Judges) -> "Cohorts":
        rows = problem.places[judges.first_row]
        present = np.flatnonzero((rows >= 0) & (judges.weighted_counts > 0))
        weights, weight_number = np.unique(judges.weights[present], return_inverse=True)
        keys = rows[present].astype(np.int64) * len(weights) + weight_number
        _, first, cohort = np.unique(keys, return_index=True, return_inverse=True)
        of_judge = np.full(len(rows), -1)
        of_judge[present] = cohort
        size = np.zeros(len(first), np.int64)
        np.add.at(size, cohort, judges.counts[present])
        example = present[first]
        return cls(rows[example], size, judges.weights[example], example, of_judge)

    @property
    def n_people(self) -> int:
        return int(self.size.sum())

    @property
    def counts(self) -> Float[np.ndarray, " cohorts"]:
        """The people, each by their weight."""
        return self.size * self.weight

    def by_row(self, people: Real[np.ndarray, " cohorts"]) -> Float[np.ndarray, " rows"]:
        """The problem's counts, were there so many people in each cohort."""
        return np.bincount(self.row, people * self.weight)

    def judge_of_person(self, judges: Judges) -> Int[np.ndarray, " people"]:
        """Cohort after cohort. Under `same_ranking`, its judges may state the same in different rows."""
        in_order = np.argsort(self.of_judge, kind="stable")
        present = in_order[self.of_judge[in_order] >= 0]
        return np.repeat(present, judges.counts[present])

    def total(self, values: Float[np.ndarray, " cohorts"]) -> float:
        return float(self.counts @ values)

    def total_error(self, values: Float[np.ndarray, " cohorts"]) -> float:
        """The standard error of the total."""
        mean = self.total(values) / self.counts.sum()
        return float(np.sqrt((self.counts * self.weight) @ (values - mean) ** 2))

    def by_input_row(
        self, values: Float[np.ndarray, " cohorts"], judges: Judges
    ) -> Float[np.ndarray, " input_rows"]:
        """The figure of each row's judge, or NaN where that is in no cohort."""
        return np.append(values, np.nan)[self.of_judge][judges.of_row]
