"""The probability of a short subset row, as the share of simulated rankings that agree with it.

    P(row) = hits / draws,    with a variance of its logarithm of 1 / hits - 1 / draws

A few listed items have few orders, so hits are plentiful however many items there are, whereas importance
weights over whole rankings then vary wildly. One set of draws serves every row.
"""

import numpy as np

from rankmix.inference.mixture.monte_carlo.latent import proposal_cost
from rankmix.inference.mixture.monte_carlo.simulation import draw_rankings
from rankmix.models.family import Family
from rankmix.models.rows import Rows

LONGEST = 7  # 5,040 orders
ENOUGH_HITS = 20
_MAX_ITEMS = 300  # beyond, the fewest draws take too long
_BATCH = 2048
_FEWEST_BATCHES = 8
_MOST_BATCHES = 64
_FEW_COMPONENTS = 32
_CHUNK_ROWS = 4096
_NO_HITS = 0.3  # stands in for none


def _stated_pairs(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The distinct (ahead, behind) pairs, and each row's as indices into them, padded with their number."""
    items, places = rows.listing()
    first, second = np.triu_indices(items.shape[1], 1)
    stated = places[:, first] < places[:, second]
    codes, inverse = np.unique(
        (items[:, first].astype(np.int64) * rows.m + items[:, second])[stated], return_inverse=True
    )
    pairs_of_row = np.full(stated.shape, len(codes))
    pairs_of_row[stated] = inverse
    return np.stack(np.divmod(codes, rows.m)), pairs_of_row


def _hits(ranks: np.ndarray, pairs: np.ndarray, pairs_of_row: np.ndarray) -> np.ndarray:
    """How many of the rankings agree with each row. A bit stands for each ranking."""
    by_item = np.ascontiguousarray(ranks.T, np.min_scalar_type(ranks.shape[1]))
    holds = np.packbits(by_item[pairs[0]] < by_item[pairs[1]], axis=1).view(np.uint64)
    holds = np.vstack([holds, ~np.zeros(holds.shape[1], np.uint64)])
    chunks = np.array_split(pairs_of_row, len(pairs_of_row) // _CHUNK_ROWS + 1)
    return np.concatenate([np.bitwise_count(np.bitwise_and.reduce(holds[c], axis=1)).sum(1) for c in chunks])


def affordable_batches(family: Family, rows: Rows, components: int, budget: float) -> int:
    """The batches of draws that estimated nanoseconds pay for, or 0 if this way does not suit."""
    if not rows.subset or rows.longest > LONGEST or rows.m > _MAX_ITEMS:
        return 0
    pairs = len(rows) * rows.longest**2 / 2
    each_draw = proposal_cost(rows.m) + min(pairs, rows.m**2) + pairs / 32
    each_batch = components * (_BATCH * each_draw + family.workload.setup(rows.m))
    batches = int(min(budget / each_batch, _MOST_BATCHES))
    if components > _FEW_COMPONENTS and batches < _FEWEST_BATCHES:
        return 0  # the many draws of a posterior average their errors out
    return max(batches, _FEWEST_BATCHES)


def agreeing_shares(
    family: Family,
    rows: Rows,
    counts: np.ndarray,
    components: tuple[np.ndarray, np.ndarray],
    batches: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (components, rows) log probabilities and their variances, and which rows had too few hits."""
    pairs, labels = _stated_pairs(rows), np.zeros(_BATCH, np.int32)
    by_batch = np.zeros((batches, len(components[0]), len(rows)), np.int16)
    for batch, component in np.ndindex(by_batch.shape[:2]):
        one = [part[component, None] for part in components]
        by_batch[batch, component] = _hits(draw_rankings(family, labels, one[0], one[1], rng), *pairs)
    hits, draws = np.maximum(by_batch.sum(0), _NO_HITS), batches * _BATCH
    variance, scarce = np.minimum(1 / hits - 1 / draws, 1), hits.max(0) < ENOUGH_HITS
    # Rows share their draws. Where their errors add up, the batches vary more than independent rows would.
    influence = np.where(scarce, 0, counts / hits.sum(0))
    observed = batches * np.var([influence @ one.sum(0) for one in by_batch], ddof=1)
    independent = influence**2 @ (hits**2 * variance).sum(0)
    inflation = observed / independent if observed > independent > 0 else 1
    return np.log(hits / draws), variance * inflation, scarce
