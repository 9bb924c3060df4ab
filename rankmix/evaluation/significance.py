"""Tests that need no model: whether judges agree at all, and whether two known groups differ."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import DataError, check_whole
from rankmix.data.frames import to_pandas
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.merging import merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.evaluation.goodness import p_values, replicate_count
from rankmix.inference.clustering import stated_partial
from rankmix.inference.mixture.monte_carlo.simulation import Censor
from rankmix.inference.progress import progress
from rankmix.models.rows import Rows, joined

_MAX_PERMUTED_JUDGES = 10**9 - 1  # NumPy's hypergeometric draws take no more.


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


def _features(rows: SparseRows, weights: np.ndarray, partial: str) -> tuple[np.ndarray, np.ndarray]:
    m, ahead = rows.n_items, pair_counts(rows, weights, partial)[0]
    places = np.bincount(rows.items * m + rows.ranks - 1, np.repeat(weights, rows.lengths), m * m)
    return (ahead - ahead.T)[np.triu_indices(m, 1)], places


def _test(
    hypothesis: str, features: Iterator[tuple[np.ndarray, np.ndarray]], replicates: int
) -> Significance:
    """The first features are the observed ones."""
    with progress("simulating", replicates + 1, "data set") as bar:
        collected = []
        for one in features:
            collected.append(one)
            bar.update()
    statistics = []
    for table in map(np.array, zip(*collected, strict=True)):
        statistics.append(((table - table.mean(0)) ** 2 / (table.var(0) + 0.25)).sum(1))
    own = np.array([p_values(values) for values in statistics])
    # Among replicates that are equally extreme on their better statistic, the other one decides.
    overall = p_values(-own.min(0) - own.max(0) / (2 * len(collected)))[0]
    table = pd.DataFrame(
        {"statistic": np.array(statistics)[:, 0], "p_value": own[:, 0]}, index=["pairs", "places"]
    )
    return Significance(float(overall), table, hypothesis, replicates)


def uniformity_test(data: Any, *, replicates: int | None = None, seed: int = 0) -> Significance:
    """Test whether all rankings are equally likely, keeping each row's ties and missing ranks.

    By default there are 499 replicates, or as few as 39 for large data.
    """
    data, rng = as_rankings(data), np.random.default_rng(check_whole("seed", seed, 0))
    merged, count = merge_rows(data), replicate_count(replicates, data.n_judges, [data.n_items])
    judges = merged.rows.take(np.repeat(np.arange(len(merged.rows)), merged.weights.astype(int)))
    censor, ones = Censor(Rows(judges, data.partial == "subset")), np.ones(len(judges))
    ranks = np.tile(np.arange(1, data.n_items + 1, dtype=np.int32), (len(judges), 1))

    def features() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield _features(merged.rows, merged.weights, data.partial)
        for _ in range(count):
            yield _features(
                Rankings(censor.apply(rng.permuted(ranks, axis=1)), partial=data.partial).internal_rows,
                ones,
                data.partial,
            )

    return _test("all rankings are equally likely", features(), count)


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
    data, rng = as_rankings(data), np.random.default_rng(check_whole("seed", seed, 0))
    data, first = (
        _pooled(data, groups) if isinstance(groups, Rankings) else (data, _first_group(data, groups))
    )
    merged = merge_rows(data)
    totals = merged.weights.astype(np.int64)
    if totals.sum() > _MAX_PERMUTED_JUDGES:
        raise ValueError(
            f"{totals.sum():,} judges are past the test's limit of {_MAX_PERMUTED_JUDGES:,}; test a sample"
        )
    observed = np.bincount(merged.places + 1, data.counts * first, len(totals) + 1)[1:]
    if not 0 < observed.sum() < totals.sum():
        raise DataError("one of the two groups has no judge who ranks anything")
    count = replicate_count(replicates, len(totals), [data.n_items])
    count = 999 if replicates is None and count == 499 else count
    shuffled = (
        rng.multivariate_hypergeometric(totals, int(observed.sum())).astype(float) for _ in range(count)
    )
    features = (
        _features(merged.rows, weights, data.partial) for part in ([observed], shuffled) for weights in part
    )
    return _test("the two groups rank alike", features, count)


def _first_group(data: Rankings, groups: Any) -> np.ndarray:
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


def _pooled(first: Rankings, second: Rankings) -> tuple[Rankings, np.ndarray]:
    second = second.internal_aligned(first.items)
    meanings = {meaning for table in (first, second) if (meaning := stated_partial(table))}
    if len(meanings) > 1:
        raise DataError("the two groups give different meanings to an unranked item")
    rows, counts = joined([first.internal_rows, second.internal_rows]), np.append(first.counts, second.counts)
    pooled = Rankings.internal_from_rows(rows, first.items, counts, meanings.pop() if meanings else "top")
    return pooled, np.arange(len(rows)) < len(first)
