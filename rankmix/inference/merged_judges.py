"""The judges that a clustering divides: each with all their rows, and equal judges merged into one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows

_ROUNDING = 1e-12  # the most that adding one more correlation to a sum can err by


class MergedJudges(NamedTuple):
    """Rows and judges come in an order that depends on their content alone."""

    rows: SparseRows  # the distinct ones
    partial: str
    kind: str
    given: sparse.csr_array | None  # how often each judge gave each row; None if judge i gave just row i
    weights: Float[np.ndarray, " judges"]  # counts times survey weights, all positive
    places: Int[np.ndarray, " input_rows"]  # each input row's judge, or -1 for one without weight or answers

    @property
    def n_rows_of_judge(self) -> Float[np.ndarray, " judges"]:
        return self.by_judge(np.ones(len(self.rows)))

    def by_judge(self, values: Float[np.ndarray, "rows ..."]) -> Float[np.ndarray, "judges ..."]:
        """The sum over each judge's rows. The values may be a sparse array."""
        return values if self.given is None else self.given @ values

    def by_row(self, values: Float[np.ndarray, " judges"]) -> Float[np.ndarray, " rows"]:
        """The sum over the judges who gave each row."""
        return values if self.given is None else self.given.T @ values

    def among(self, judges: Int[np.ndarray, " chosen"]) -> "MergedJudges":
        """Some of the judges, with only their own rows, and no input rows."""
        chosen = self._replace(weights=self.weights[judges], places=self.places[:0])
        if self.given is None:
            return chosen._replace(rows=self.rows.take(judges))
        given = self.given[judges]
        used = np.unique(given.indices)
        return chosen._replace(rows=self.rows.take(used), given=given[:, used])


def merge_judges(data: Rankings, k: int = 1) -> MergedJudges:
    """The distinct judges who rank something and have weight. There must be enough for k clusters."""
    judges = data.internal_judges
    merged = merge_rows(data, 1 if judges.give_several_rows else k)
    if not judges.give_several_rows:
        return MergedJudges(merged.rows, merged.partial, merged.kind, None, merged.weights, merged.places)

    used = (merged.places >= 0) & (judges.weighted_counts[judges.of_row] > 0)
    cells = (judges.of_row[used], merged.places[used])
    given = sparse.csr_array((np.ones(used.sum()), cells), (len(judges.first_row), len(merged.rows)))
    first, inverse = distinct_judges(given)
    kept = np.diff(given.indptr)[first] > 0
    if k > kept.sum():
        raise ValueError(f"k = {k} is more than the {kept.sum()} judges with different answers in the data")
    weights = np.bincount(inverse, judges.weighted_counts)[kept]
    places = np.where(kept, np.cumsum(kept) - 1, -1)[inverse[judges.of_row]]
    return MergedJudges(merged.rows, merged.partial, merged.kind, given[first[kept]], weights, places)


def distinct_judges(
    given: sparse.csr_array,
) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " judges"]]:
    """From how often each judge gave each row: one of each set of equal judges, and each judge's set."""
    given.sum_duplicates()
    # Listed like the items of a ranking, the rows of equal judges are found as equal rankings are.
    return SparseRows(given.indptr, given.indices, given.data.astype(np.int32), given.shape[1]).distinct()


def first_highest(
    totals: Float[np.ndarray, "judges clusters"], n_rows: Float[np.ndarray, " judges"]
) -> Int[np.ndarray, " judges"]:
    """The cluster of each judge's highest total; between those equal but for rounding, the earlier."""
    slack = _ROUNDING * (n_rows - 1)
    return (totals >= (totals.max(axis=1) - slack)[:, None]).argmax(axis=1)


def totals_of_own_judge(
    data: Rankings, values: Float[np.ndarray, "rows clusters"]
) -> Float[np.ndarray, "rows clusters"]:
    """For each input row, the sum of the values over all its judge's rows."""
    judges = data.internal_judges
    if not judges.give_several_rows:
        return values
    return np.column_stack([np.bincount(judges.of_row, column) for column in values.T])[judges.of_row]
