"""Who gave each row, and how much each judge weighs.

Survey weights w matter only in proportion. They are scaled to add up to Kish's effective sample size,

    n_effective = (the sum of w)**2 / (the sum of w**2)

which is the number of equally weighted judges whose mean would be as precise. Sums run over the judges who
rank something, with each of a row's identical judges counted.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.frames import to_pandas
from rankmix.data.sparse import first_appearances

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Real, Shaped


class Judges(NamedTuple):
    """The judges in order of first appearance. Without labels, each row has its own."""

    of_row: Int[np.ndarray, " rows"]
    first_row: Int[np.ndarray, " judges"]
    counts: Int[np.ndarray, " judges"]  # the identical people whom each stands for; 0 if they rank nothing
    weights: Float[np.ndarray, " judges"]  # of one such person, scaled; all 1 without survey weights

    @classmethod
    def of(
        cls,
        labels: Shaped[np.ndarray, " rows"] | None,
        counts: Int[np.ndarray, " rows"],
        sample_weight: Float[np.ndarray, " rows"] | None,
        is_answer: Bool[np.ndarray, " rows"],
    ) -> Judges:
        if labels is None:
            of_row = first_row = np.arange(len(counts))
            answering = counts * is_answer
        else:
            first_row, of_row = first_appearances(labels)
            answering = counts[first_row] * (np.bincount(of_row, is_answer) > 0)
        if sample_weight is None:
            return cls(of_row, first_row, answering, np.ones(len(first_row)))
        return cls(of_row, first_row, answering, _scaled(sample_weight[first_row], answering))

    @property
    def n_people(self) -> int:
        return int(self.counts.sum())

    @property
    def n_with_weight(self) -> int:
        """The people whose survey weight is above 0."""
        return int(self.counts.sum(where=self.weights > 0))

    @property
    def n_rows(self) -> Int[np.ndarray, " judges"]:
        return np.bincount(self.of_row)

    @property
    def weigh_unequally(self) -> bool:
        """Among those who count at all."""
        return bool(((self.weights != 1) & (self.weights > 0) & (self.counts > 0)).any())

    @property
    def weighted_counts(self) -> Float[np.ndarray, " judges"]:
        return self.counts * self.weights

    @property
    def n_effective(self) -> float:
        return float(self.weighted_counts.sum())

    @property
    def give_several_rows(self) -> bool:
        return len(self.first_row) < len(self.of_row)


def _scaled(
    weights: Float[np.ndarray, " judges"], counts: Int[np.ndarray, " judges"]
) -> Float[np.ndarray, " judges"]:
    largest = weights[counts > 0].max(initial=0)
    if largest == 0:
        return np.zeros(len(weights))
    relative = np.minimum(weights, largest) / largest  # so equal weights are exactly 1, and none overflows
    return relative * ((counts @ relative) / (counts @ relative**2))


def checked_labels(judges: Any, n_rows: int) -> Shaped[np.ndarray, " rows"] | None:
    """A label for each row."""
    if judges is None:
        return None
    labels = _one_for_each_row("judges", judges, n_rows)
    is_missing = pd.isna(labels)
    if is_missing.any():
        cause = "this row has no judge; give it a label of its own, or leave the row out"
        raise DataError(cause, row=int(is_missing.argmax()) + 1, column="judges")
    return labels


def checked_weights(sample_weight: Any, n_rows: int) -> Float[np.ndarray, " rows"] | None:
    """A weight for each row."""
    if sample_weight is None:
        return None
    weights = _one_for_each_row("sample_weight", sample_weight, n_rows)
    if weights.dtype.kind not in "biuf":
        weights = cleaning.numbers(weights, "sample_weight")
    weights = weights.astype(float)
    is_bad = ~(np.isfinite(weights) & (weights >= 0))
    if is_bad.any():
        row = int(is_bad.argmax())
        fault = (
            "is missing" if np.isnan(weights[row]) else f"{weights[row]:g} is not a finite number from 0 up"
        )
        raise DataError(f"the weight {fault}", row=row + 1, column="sample_weight")
    check_some_weight(weights)
    return weights


def check_some_weight(sample_weight: Float[np.ndarray, " rows"] | None) -> None:
    """A selection of rows may have no weight, and can then be predicted but not fitted."""
    if sample_weight is not None and not sample_weight.any():
        raise DataError("every weight is 0", column="sample_weight")


def _one_for_each_row(name: str, values: Any, n_rows: int) -> Shaped[np.ndarray, " rows"]:
    if isinstance(values, str):
        raise DataError(f"{name} names the column {values!r}, and no table here has it; pass its values")
    values = to_pandas(values)
    # Through a Series, so that a list of numbers and text does not all become text.
    array = np.array(pd.Series(values) if isinstance(values, list | tuple | range) else values)
    if array.shape != (n_rows,):
        raise DataError(
            f"{name} must hold one value for each of the {n_rows} rows, not the shape {array.shape}"
        )
    return array


def check_same_within_judges(
    labels: Shaped[np.ndarray, " rows"],
    counts: Int[np.ndarray, " rows"],
    sample_weight: Float[np.ndarray, " rows"] | None,
) -> None:
    """A count and a weight belong to a judge, so all of a judge's rows must state the same."""
    first_row, of_row = first_appearances(labels)

    def check(values: Real[np.ndarray, " rows"], what: str, advice: str) -> None:
        first = values[first_row][of_row]
        if (values != first).any():
            row = int((values != first).argmax())
            cause = (
                f"the judge {str(labels[row])!r} has the {what} {first[row]:g} and {values[row]:g}; {advice}"
            )
            raise DataError(cause, row=row + 1)

    check(counts, "counts", "a count is of identical judges, so repeat a row that one judge gave many times")
    if sample_weight is not None:
        check(
            sample_weight,
            "weights",
            "a survey weight belongs to a judge, and must be the same in all their rows",
        )
