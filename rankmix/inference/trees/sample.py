"""The training rows of a tree or forest: checked, encoded, and with equal rows merged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.covariates import (
    Covariate,
    check_rows,
    covariate_table,
    identifiers,
    learn,
    varies_within_judge,
)
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import to_pandas
from rankmix.data.measures.settled import settled_pairs
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.inference.merged_judges import distinct_judges
from rankmix.inference.trees.pairs import PairColumns, pair_table, weight_of

# Distinct rows times pairs of items. The whole table of them is held in memory.
_MAX_CELLS = 60_000_000
# From here on, floats skip whole numbers.
_EXACT_FLOAT_LIMIT = 2**53
_NO_JUDGE = "no judge with a weight above zero ranks anything"


class Sample(NamedTuple):
    """The distinct rows. A code is a value's place among its column's distinct values; missing comes last."""

    covariates: list[Covariate]
    values: Float[np.ndarray, "rows covariates"]
    codes: Int[np.ndarray, "rows covariates"]
    distinct: list[Float[np.ndarray, " _values"]]  # each column's values, sorted and without NaN
    layout: PairColumns
    table: Float[np.ndarray, "rows columns"]
    judge_weight: Float[np.ndarray, " rows"]  # the weight of one judge, with mean 1
    counts: Int[np.ndarray, " judges"]  # of each set of identical judges
    given: sparse.csr_array | None  # how often such a judge gave each row; None if judge i gave just row i
    kind: str

    @property
    def weights(self) -> Float[np.ndarray, " rows"]:
        return self.weights_of(self.counts)

    def weights_of(self, counts: Int[np.ndarray, " judges"]) -> Float[np.ndarray, " rows"]:
        """The rows' weights when each judge is taken so many times."""
        return (counts if self.given is None else self.given.T @ counts) * self.judge_weight

    @property
    def total_weight_of_judge(self) -> Float[np.ndarray, " judges"]:
        """Over all their rows."""
        return self.judge_weight if self.given is None else self.given @ self.judge_weight

    @property
    def pair_table(self) -> Float[np.ndarray, "rows _columns"]:
        """The table without its column of judges."""
        if self.table.shape[1] == self.layout.n_columns:
            return self.table
        return np.delete(self.table, self.layout.n_verdicts, axis=1)

    def scored_pairs(self, sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups"]:
        """The weight of the pairs that tau_x is a mean over: all, or for pairs and choices those compared."""
        if self.kind == "rankings":
            return weight_of(sums) * self.layout.pairs
        return self.layout.settled(sums).sum(axis=-1)

    def missing_code(self, feature: int) -> int:
        return len(self.distinct[feature])

    def threshold(
        self, feature: int, middle_code: Float[np.ndarray, " splits"]
    ) -> Float[np.ndarray, " splits"]:
        """A value just past `middle_code`, which is midway between two codes that a node parts."""
        values = np.append(self.distinct[feature], np.inf)
        code_below = np.minimum(middle_code, len(values) - 2).astype(np.int64)
        below = values[code_below]
        above = values[code_below + 1]
        middle = below / 2 + above / 2
        # The middle of two neighbouring floats can round to the upper one, which must go right.
        return np.where((middle < above) | np.isinf(middle), middle, below)

    def tally(
        self,
        groups: Int[np.ndarray, " visits"],
        rows: Int[np.ndarray, " visits"],
        weights: Float[np.ndarray, " visits"],
        n_groups: int,
    ) -> Float[np.ndarray, "groups columns"]:
        """The weighted sums of rows of the table, by group."""
        return sparse.coo_array((weights, (groups, rows)), (n_groups, len(self.table))) @ self.table


def target_rankings(y: Any, partial: str | None, items: tuple[str, ...] | None = None) -> Rankings:
    """Read `y`. It may be a list of Rankings, which is what scikit-learn's splitters make of one."""
    if y is None:
        raise DataError("there are no rankings; pass the covariates first and the rankings second")
    if isinstance(y, list | tuple) and y and all(isinstance(part, Rankings) for part in y):
        first = y[0]
        y = Rankings(
            np.vstack([part.internal_aligned(first.items).ranks for part in y]),
            items=first.items,
            counts=np.concatenate([part.counts for part in y]),
            partial=first.partial,
        ).internal_with(
            judges=_end_to_end("judges", y), sample_weight=_end_to_end("sample_weight", y), kind=first.kind
        )
    return as_rankings(y, items, partial)


def _end_to_end(name: str, parts: Sequence[Rankings]) -> np.ndarray | None:
    values = [getattr(part, name) for part in parts]
    if all(each is None for each in values):
        return None
    if any(each is None for each in values):
        raise DataError(f"only some of these Rankings have {name}")
    return np.concatenate(values)


def judge_weights(
    data: Rankings, sample_weight: Any
) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Each row's number of judges, and the weight of one of them. Whole weights count as repeated rows."""
    settles_a_pair = settled_pairs(data.internal_rows, data.partial, data.kind) > 0
    judges = data.counts * settles_a_pair
    if data.sample_weight is not None:
        if sample_weight is not None:
            raise ValueError("these Rankings carry their own sample_weight; do not pass another")
        return _survey_weights(data, judges)
    weight = (
        np.ones(len(data)) if sample_weight is None else np.asarray(to_pandas(sample_weight), dtype=float)
    )
    if weight.shape != judges.shape or not (np.isfinite(weight) & (weight >= 0)).all():
        raise ValueError(
            f"sample_weight must be {len(data):,} finite numbers of at least 0, one for each row"
        )
    if varies_within_judge(weight, data.internal_judges).any():
        raise ValueError("sample_weight belongs to a judge, and must be the same in all their rows")
    if not (judges * weight).any():
        raise DataError(_NO_JUDGE)
    if (weight == np.round(weight)).all() and judges @ weight < _EXACT_FLOAT_LIMIT:
        return judges * weight.astype(np.int64), np.ones(len(data))
    judges = judges * (weight > 0)
    return judges, weight / np.average(weight, weights=judges)


def _survey_weights(
    data: Rankings, judges: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Only their proportions matter, so they never count as repeated rows."""
    numbered = data.internal_judges
    weight = numbered.weights[numbered.of_row]
    judges = judges * (weight > 0)
    if not judges.any():
        raise DataError(_NO_JUDGE)
    return judges, weight / np.average(weight, weights=judges)


def training_sample(X: Any, data: Rankings, sample_weight: Any) -> Sample:
    """Rows come in an order that depends on their content alone, so counts act as repeated rows."""
    frame = covariate_table(X)
    check_rows(frame, len(data))
    for name in identifiers(frame, data.internal_judges):
        warn(f"most rows have a {name!r} of their own, which can hide the other covariates; drop that column")
    covariates, values = learn(frame)
    judges, judge_weight = judge_weights(data, sample_weight)

    used = np.flatnonzero(judges)
    distinct = [np.unique(column[~np.isnan(column)]) for column in values[used].T]
    codes = np.column_stack(
        [np.searchsorted(known, column) for known, column in zip(distinct, values[used].T, strict=True)]
    )
    _, ranking_codes = data.internal_rows.take(used).distinct()
    _, owner, n_rows_of_owner = np.unique(
        data.internal_judges.of_row[used], return_inverse=True, return_counts=True
    )
    n_own_rows = n_rows_of_owner[owner]
    order, starts = _runs_of_equal_rows(
        np.column_stack([codes, ranking_codes, judge_weight[used], n_own_rows])
    )
    kept = used[order[starts]]

    _check_size(len(kept), data.n_items)
    layout, small_table = pair_table(data[kept])
    table = small_table.astype(float)
    judges_per_weight = 1 / (judge_weight[kept] * n_own_rows[order[starts]])
    has_several_rows = n_own_rows.max() > 1
    if has_several_rows or (data.sample_weight is not None and (judges_per_weight != 1).any()):
        table = np.insert(table, layout.n_verdicts, judges_per_weight, axis=1)
    if has_several_rows:
        counts, given = _equal_judges_merged(owner[order], starts, judges[used[order]])
    else:
        counts, given = np.add.reduceat(judges[used[order]], starts), None
    return Sample(
        covariates=covariates,
        values=values[kept],
        codes=np.asfortranarray(codes[order[starts]]),  # Splits read one column at a time.
        distinct=distinct,
        layout=layout,
        table=table,
        judge_weight=judge_weight[kept],
        counts=counts,
        given=given,
        kind=data.kind,
    )


def _equal_judges_merged(
    owner: Int[np.ndarray, " rows"], starts: Int[np.ndarray, " runs"], counts: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " judges"], sparse.csr_array]:
    """From sorted rows and their runs: the number of each set of identical judges, and the rows they gave."""
    run = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(owner)))
    given = sparse.csr_array((np.ones(len(owner)), (owner, run)))
    first, inverse = distinct_judges(given)
    count_of_owner = np.zeros(len(inverse), np.int64)
    count_of_owner[owner] = counts
    return np.bincount(inverse, count_of_owner).astype(np.int64), given[first]


def _runs_of_equal_rows(
    keys: Float[np.ndarray, "rows keys"],
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " runs"]]:
    """The order that sorts the rows, and where in that order each run of equal rows starts."""
    order = np.lexsort(keys.T)
    differs_from_previous = np.diff(keys[order], axis=0).any(axis=1)
    return order, np.flatnonzero(np.r_[True, differs_from_previous])


def _check_size(n_rows: int, n_items: int) -> None:
    if n_rows * n_items * (n_items - 1) // 2 > _MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} distinct rows times the pairs of {n_items:,} items is past a tree's limit "
            f"of {_MAX_CELLS:,}; keep fewer items or a sample of the rows"
        )
