"""The probability of a short subset row, as the share of simulated rankings that agree with it.

    P(row) = hits / draws,    with a variance of its logarithm of 1 / hits - 1 / draws

A few listed items have few orders, so hits are plentiful however many items there are, whereas importance
weights over whole rankings then vary wildly. One set of draws serves every row.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.inference.mixture.monte_carlo.scores import Scores, ScoringTask
from rankmix.inference.mixture.monte_carlo.simulation import draw_rankings
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.rows import Rows
from rankmix.planning.simulation import BATCH_DRAWS, agreeing_batches

_LONGEST_ROW = 7  # 5,040 orders
_ENOUGH_HITS = 20  # a row that has fewer under every component is scarce
_NO_HITS = 0.3  # stands in for none, whose logarithm is infinite
_CHUNK_ROWS = 4096  # bounds the bits in memory at once


class _StatedPairs(NamedTuple):
    """The distinct pairs of items that the rows put in order."""

    ahead: Int[np.ndarray, " pairs"]
    behind: Int[np.ndarray, " pairs"]
    of_row: Int[np.ndarray, "rows row_pairs"]  # indices into the pairs, padded with their number


def affordable_batches(task: ScoringTask) -> int:
    """The batches of draws that the planner allows, or 0 if this way does not suit."""
    rows = task.rows
    # A partial order counts as the list that states as many pairs.
    longest = (
        ceil(sqrt(2 * rows.relations.lengths.max())) if isinstance(rows, PartialOrders) else rows.longest
    )
    if not rows.subset or longest > _LONGEST_ROW:
        return 0
    return agreeing_batches(
        task.family.internal_workload, task.budget, len(rows), longest, rows.m, len(task.centers)
    )


def agreeing_shares(task: ScoringTask, n_batches: int) -> tuple[Scores, Bool[np.ndarray, " rows"]]:
    """The estimates, and which rows had too few hits for them to be good."""
    by_batch = _hits_by_batch(task, n_batches)
    hits = np.maximum(by_batch.sum(0), _NO_HITS)
    n_draws = n_batches * BATCH_DRAWS
    variance = np.minimum(1 / hits - 1 / n_draws, 1)
    is_scarce = hits.max(0) < _ENOUGH_HITS
    influence = np.where(is_scarce, 0, task.counts / hits.sum(0))  # of one hit on the log-likelihood
    inflation = _inflation(by_batch, hits**2 * variance, influence)
    return Scores(np.log(hits / n_draws), variance * inflation), is_scarce


def _inflation(
    by_batch: Int[np.ndarray, "batches components rows"],
    variance_of_hits: Float[np.ndarray, "components rows"],
    influence: Float[np.ndarray, " rows"],
) -> float:
    """Rows share their draws. Where their errors add up, batches vary more than independent rows would."""
    observed = len(by_batch) * np.var([influence @ batch.sum(0) for batch in by_batch], ddof=1)
    if_independent = influence**2 @ variance_of_hits.sum(0)
    return observed / if_independent if observed > if_independent > 0 else 1


def _hits_by_batch(task: ScoringTask, n_batches: int) -> Int[np.ndarray, "batches components rows"]:
    pairs = _stated_pairs(task.rows)
    labels = np.zeros(BATCH_DRAWS, np.int32)
    n_components = len(task.centers)
    hits = np.zeros((n_batches, n_components, len(task.rows)), np.int16)
    for batch, j in np.ndindex(n_batches, n_components):
        ranks = draw_rankings(task.family, labels, task.centers[j, None], task.values[j, None], task.rng)
        hits[batch, j] = _count_agreeing(ranks, pairs)
    return hits


def _stated_pairs(rows: Rows) -> _StatedPairs:
    if isinstance(rows, PartialOrders):
        leaders, followers = rows.relations.padded()
        is_stated = leaders != followers
    else:
        items, places = rows.listing()
        first, second = np.triu_indices(items.shape[1], 1)
        leaders, followers = items[:, first], items[:, second]
        is_stated = places[:, first] < places[:, second]
    codes = (leaders.astype(np.int64) * rows.m + followers)[is_stated]
    distinct_codes, pair_of_code = np.unique(codes, return_inverse=True)
    of_row = np.full(is_stated.shape, len(distinct_codes))
    of_row[is_stated] = pair_of_code
    ahead, behind = np.divmod(distinct_codes, rows.m)
    return _StatedPairs(ahead, behind, of_row)


def _count_agreeing(ranks: Int[np.ndarray, "draws items"], pairs: _StatedPairs) -> Int[np.ndarray, " rows"]:
    """How many of the rankings agree with each row. A bit stands for each ranking."""
    by_item = np.ascontiguousarray(ranks.T, np.min_scalar_type(ranks.shape[1]))
    pair_holds = np.packbits(by_item[pairs.ahead] < by_item[pairs.behind], axis=1).view(np.uint64)
    padding_holds = ~np.zeros(pair_holds.shape[1], np.uint64)
    holds = np.vstack([pair_holds, padding_holds])
    hits = []
    for chunk in np.array_split(pairs.of_row, len(pairs.of_row) // _CHUNK_ROWS + 1):
        row_holds = np.bitwise_and.reduce(holds[chunk], axis=1)
        hits.append(np.bitwise_count(row_holds).sum(1))
    return np.concatenate(hits)
