"""Tests that need no model: whether judges agree at all, and whether two known groups differ.

Each data set, observed or simulated under the hypothesis, gives two tables of cells x:

    pairs     for items a < b, the judges who put a ahead of b, less those who put b ahead of a
    places    for each item and rank, the judges who give it that rank

    statistic of a table = the sum over its cells of (x - mean x)**2 / (variance of x + 1/4)

with means and variances over all the data sets. The smaller of a data set's two p-values is a statistic in
turn, and its p-value among the data sets is that of the test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import DataError, check_whole
from rankmix.data.frames import to_pandas
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.evaluation.replicates import USUAL_REPLICATES, p_values, replicate_count
from rankmix.inference.clustering import stated_partial
from rankmix.inference.mixture.monte_carlo.simulation import Censor
from rankmix.inference.progress import progress
from rankmix.models.rows import Rows, joined

_MAX_PERMUTED_JUDGES = 10**9 - 1  # NumPy's hypergeometric draws take no more.
_USUAL_PERMUTATIONS = 999  # the default where the data are small enough for the usual replicates
_ADDED_VARIANCE = 0.25  # keeps a cell that hardly varies from ruling the statistic


@dataclass(frozen=True, eq=False, repr=False)
class Significance(Displayed):
    """A Monte Carlo test.

    Attributes
    ----------
    p_value : float
        Of the more extreme of the two statistics, allowing for having looked at both. It cannot be below
        1 / (replicates + 1).
    table : DataFrame
        Each statistic with its own p-value. ``pairs`` sees which item is ahead of which; ``places`` sees
        which item takes which rank, and so also notices camps that cancel out.
    hypothesis : str
    replicates : int
    """

    p_value: float
    table: pd.DataFrame
    hypothesis: str
    replicates: int

    def _blocks(self) -> list[Block]:
        return [
            f"Test that {self.hypothesis}: p = {self.p_value:.3g}, from {self.replicates} replicates.",
            self.table,
        ]


class _Cells(NamedTuple):
    """The two tables of one data set, flattened."""

    pairs: Float[np.ndarray, " pairs"]
    places: Float[np.ndarray, " items*items"]


def uniformity_test(data: Any, *, replicates: int | None = None, seed: int = 0) -> Significance:
    """Test whether all rankings are equally likely, keeping each row's ties and missing ranks.

    By default there are 499 replicates, or as few as 39 for large data.
    """
    data = as_rankings(data)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    merged = merge_rows(data)
    n_replicates = replicate_count(replicates, data.n_judges, [data.n_items])
    judges = merged.rows.take(np.repeat(np.arange(len(merged.rows)), merged.weights.astype(int)))
    censor = Censor(Rows(judges, data.partial == "subset"))
    one_each = np.ones(len(judges))
    ranks = np.tile(np.arange(1, data.n_items + 1, dtype=np.int32), (len(judges), 1))

    def data_sets() -> Iterator[_Cells]:
        yield _cells(merged.rows, merged.weights, data.partial)
        for _ in range(n_replicates):
            shuffled = Rankings(censor.apply(rng.permuted(ranks, axis=1)), partial=data.partial)
            yield _cells(shuffled.internal_rows, one_each, data.partial)

    return _test("all rankings are equally likely", data_sets(), n_replicates)


def two_group_test(data: Any, groups: Any, *, replicates: int | None = None, seed: int = 0) -> Significance:
    """Test whether two known groups of judges rank differently, by permuting the judges between them.

    Groups that differ only in how much they leave unranked also count as different.

    Parameters
    ----------
    data : Rankings
    groups : array, the name of a covariate, or Rankings
        Each row's group, of which there must be two; or the second group's own rankings.
    replicates : int, optional
        999, or as few as 39 for large data.
    seed : int
    """
    data = as_rankings(data)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    if isinstance(groups, Rankings):
        data, in_first_group = _pooled(data, groups)
    else:
        in_first_group = _in_first_group(data, groups)
    merged = merge_rows(data)
    totals = merged.weights.astype(np.int64)
    if totals.sum() > _MAX_PERMUTED_JUDGES:
        raise ValueError(
            f"{totals.sum():,} judges are past the test's limit of {_MAX_PERMUTED_JUDGES:,}; test a sample"
        )
    # The first group's judges of each distinct row. Bin 0 takes the rows that have no place.
    observed = np.bincount(merged.places + 1, data.counts * in_first_group, len(totals) + 1)[1:]
    if not 0 < observed.sum() < totals.sum():
        raise DataError("one of the two groups has no judge who ranks anything")
    n_replicates = replicate_count(replicates, len(totals), [data.n_items])
    if replicates is None and n_replicates == USUAL_REPLICATES:
        n_replicates = _USUAL_PERMUTATIONS

    def data_sets() -> Iterator[_Cells]:
        yield _cells(merged.rows, observed, data.partial)
        for _ in range(n_replicates):
            permuted = rng.multivariate_hypergeometric(totals, int(observed.sum()))
            yield _cells(merged.rows, permuted.astype(float), data.partial)

    return _test("the two groups rank alike", data_sets(), n_replicates)


# The statistics.


def _cells(rows: SparseRows, judges: Float[np.ndarray, " rows"], partial: str) -> _Cells:
    m = rows.n_items
    ahead, _ = pair_counts(rows, judges, partial)
    margins = (ahead - ahead.T)[np.triu_indices(m, 1)]
    places = np.bincount(rows.items * m + rows.ranks - 1, np.repeat(judges, rows.lengths), m * m)
    return _Cells(margins, places)


def _statistics(cells: Float[np.ndarray, "data_sets cells"]) -> Float[np.ndarray, " data_sets"]:
    return ((cells - cells.mean(0)) ** 2 / (cells.var(0) + _ADDED_VARIANCE)).sum(1)


def _test(hypothesis: str, data_sets: Iterator[_Cells], replicates: int) -> Significance:
    """The first data set is the observed one."""
    collected = []
    with progress("simulating", replicates + 1, "data set") as bar:
        for cells in data_sets:
            collected.append(cells)
            bar.update()
    of_pairs = _statistics(np.array([cells.pairs for cells in collected]))
    of_places = _statistics(np.array([cells.places for cells in collected]))
    separate = np.array([p_values(of_pairs), p_values(of_places)])
    # Among replicates that are equally extreme on their better statistic, the other one decides.
    tie_break = separate.max(0) / (2 * len(collected))
    overall = p_values(-separate.min(0) - tie_break)
    table = pd.DataFrame(
        {"statistic": [of_pairs[0], of_places[0]], "p_value": separate[:, 0]}, index=["pairs", "places"]
    )
    return Significance(float(overall[0]), table, hypothesis, replicates)


# The two groups.


def _in_first_group(data: Rankings, groups: Any) -> Bool[np.ndarray, " rows"]:
    if isinstance(groups, str):
        if data.covariates is None or groups not in data.covariates:
            raise DataError("there is no such covariate", column=groups)
        groups = data.covariates[groups]
    codes, levels = pd.factorize(pd.Series(to_pandas(groups)), sort=False)
    if len(codes) != len(data):
        raise DataError(f"groups has {len(codes)} entries, and the rankings have {len(data)} rows")
    if (codes < 0).any():
        raise DataError("this row has no group; select the rows that have one", row=int(codes.argmin()) + 1)
    if len(levels) != 2:
        raise DataError(f"there must be two groups, and there are {len(levels)}; select the rows of two")
    return codes == 0


def _pooled(first: Rankings, second: Rankings) -> tuple[Rankings, Bool[np.ndarray, " rows"]]:
    """The rows of both groups in one table, and which of them are the first group's."""
    second = second.internal_aligned(first.items)
    meanings = {meaning for table in (first, second) if (meaning := stated_partial(table))}
    if len(meanings) > 1:
        raise DataError("the two groups give different meanings to an unranked item")
    rows = joined([first.internal_rows, second.internal_rows])
    counts = np.append(first.counts, second.counts)
    pooled = Rankings.internal_from_rows(rows, first.items, counts, meanings.pop() if meanings else "top")
    return pooled, np.arange(len(rows)) < len(first)
