"""The search for centres that minimise CCA's loss,  sum over rows of w / (sum over centres of 1 / d).

The loss has many local minima. Heiser and D'Ambrosio's alternation (see `alternation`) stops at the first,
so rankmix chooses its starting point by a wider search of its own:

1. Draw many starts, and `sweep` each until it rests, on a sample of the rows.
2. Restart from the best, with two centres moved.
3. Sweep the best again on more rows, if the sample left some out.
4. If sizes are adjusted, let the very best go on with its sizes free.

A "row" of the search is all that one judge answered, since distances add up over their answers.
"""

from math import ceil
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Real
from scipy import sparse

from rankmix.data.measures import positions
from rankmix.data.measures.pairs import pair_signs
from rankmix.inference.cca.center_moves import N_CANDIDATES
from rankmix.inference.cca.sweep import Problem, kemeny_distances, sweep
from rankmix.inference.merged_judges import MergedJudges
from rankmix.inference.progress import progress
from rankmix.kernels.permutations import all_rankings, all_weak_orders

_FIRST_ROWS = 1024  # every start sees at most this many rows
_FINALISTS = 4  # these are restarted, and go on to see as many rows as _MAX_CELLS allows
_MAX_CELLS = 16_000_000  # bounds the largest arrays: rows times pairs, and a group's working memory
_MAX_GROUP = 16  # the most starts in one call of the compiled sweep
_MAX_SWEEPS = 100  # ends a start that never rests

_POOL = 256  # how many observed rankings every revision tries as a centre
_LATE_POOL = 8  # by step 3 the pool has found the regions, and it costs more than all the moves
_LISTED_ITEMS = {False: 5, True: 4}  # without and with ties: up to here, every ranking fits in the pool

_RESTART_ROUNDS = 2  # each round begins from the best of all before it
_STARTS_PER_RESTART = 3  # a round has a third as many starts as step 1
_MOVED_CENTERS = 2  # a sweep moves one centre at a time, so it cannot shift two that stand side by side

_SIZE_STEPS = 10  # updates of the sizes after each sweep of step 4
_SIZE_TOLERANCE = 1e-3  # sizes that change by no more have come to rest

# Arrays are padded to a few shapes, so that compiled programs are reused.
_LEAST_SLOTS = 8
_LEAST_ROWS = 128
_ROW_BLOCK = 1024  # past this, rows are padded to a multiple of it and not to a power of two


class _Starts(NamedTuple):
    """The state of several starts. Each has k clusters, and then empty slots as padding."""

    centers: Int[np.ndarray, "starts slots items"]
    sizes: Float[np.ndarray, "starts slots"]  # 1 where unadjusted, and 0 for padding
    loss: Float[np.ndarray, " starts"]

    def best(self, n_starts: int) -> "_Starts":
        """The best starts, passing over repeats of one solution while there are others."""
        _, by_rising_loss = np.unique(self.loss, return_index=True)
        chosen = np.resize(by_rising_loss, n_starts)
        return _Starts(self.centers[chosen], self.sizes[chosen], self.loss[chosen])

    def joined(self, other: "_Starts") -> "_Starts":
        return _Starts(*(np.concatenate(fields) for fields in zip(self, other, strict=True)))


def search(
    merged: MergedJudges, k: int, ties: bool, adjust_sizes: bool, n_starts: int, seed: int
) -> Int[np.ndarray, "clusters items"]:
    """The best centres found."""
    rng = np.random.default_rng(seed)
    pool = _candidate_pool(merged, ties, rng)
    max_rows = _rows_that_fit(merged.rows.n_items)
    starts = _random_starts(pool, k, n_starts, rng)
    with jax.enable_x64(True):
        problem = _sampled_problem(merged, min(_FIRST_ROWS, max_rows), pool, ties, rng)
        starts = _descend(problem, starts, k, ties)

        if n_starts > 1:
            n_restarts = max(1, n_starts // _STARTS_PER_RESTART)
            for _ in range(_RESTART_ROUNDS):
                restarts = _shaken_finalists(starts, pool, k, n_restarts, rng)
                starts = starts.joined(_descend(problem, restarts, k, ties))

        if min(len(merged.weights), max_rows) > _FIRST_ROWS:
            problem = _sampled_problem(merged, max_rows, pool[:_LATE_POOL], ties, rng)
            starts = _descend(problem, starts.best(_FINALISTS), k, ties)

        if adjust_sizes:
            starts = _descend(problem, starts.best(1), k, ties, _SIZE_STEPS)
    return starts.best(1).centers[0, :k].astype(np.int64)


def _descend(problem: Problem, starts: _Starts, k: int, ties: bool, size_steps: int = 0) -> _Starts:
    """Sweep each start until it rests, in groups that fit in memory."""
    centers, sizes, loss = (field.copy() for field in starts)
    n_starts = len(loss)
    group_size = _group_size(problem, starts)
    moving = np.arange(n_starts)
    n_sweeps = np.zeros(n_starts, int)
    with progress("CCA", n_starts, "start") as bar:
        while len(moving):
            group = np.resize(moving[:group_size], group_size)  # repeats fill a short group
            swept = jax.device_get(sweep(problem, centers[group], sizes[group], k, size_steps, ties))
            centers_moved = (swept.centers != centers[group]).any(axis=(1, 2))
            sizes_moved = (abs(swept.sizes - sizes[group]) > _SIZE_TOLERANCE).any(axis=1)
            centers[group] = swept.centers
            sizes[group] = swept.sizes
            loss[group] = swept.loss
            n_sweeps[group] += 1

            at_rest = ~(centers_moved | sizes_moved)
            finished = np.unique(group[at_rest | (n_sweeps[group] == _MAX_SWEEPS)])
            moving = np.setdiff1d(moving, finished)
            bar.update(len(finished))
    return _Starts(centers, sizes, loss)


def _candidate_pool(
    merged: MergedJudges, ties: bool, rng: np.random.Generator
) -> Int[np.ndarray, "pool items"]:
    """Every ranking where there are few; otherwise observed rows, completed, favouring the common ones."""
    m = merged.rows.n_items
    if m <= _LISTED_ITEMS[ties]:
        every_ranking = all_weak_orders(m) if ties else all_rankings(m)
        return every_ranking.astype(np.int32)
    # The shortest waiting times are a draw without replacement, with chances that follow the weights.
    waiting_times = rng.exponential(size=len(merged.weights)) / merged.weights
    chosen = np.argsort(waiting_times)[:_POOL]
    pooled = merged.among(np.resize(chosen, _POOL))
    offsets, _ = positions.expected_ranks(pooled.rows, merged.partial)
    expected = sparse.csr_array(pooled.by_judge(offsets)).toarray()
    pool = positions.break_ties(expected, rng.random(expected.shape))
    if ties:
        # Each row enters once with its ties. Repeats, which fill the pool, have them broken at random.
        pool[: len(chosen)] = [positions.ranks_by_score(-row) for row in expected[: len(chosen)]]
    return pool.astype(np.int32)


def _random_starts(
    pool: Int[np.ndarray, "pool items"], k: int, n_starts: int, rng: np.random.Generator
) -> _Starts:
    """Centres from the pool. Every second start has them shuffled, to begin away from the data."""
    n_slots = max(_LEAST_SLOTS, _power_of_two_from(k))
    centers = pool[rng.integers(len(pool), size=(n_starts, n_slots))]
    centers[1::2] = rng.permuted(centers[1::2], axis=-1)
    sizes = np.zeros((n_starts, n_slots), np.float32)
    sizes[:, :k] = 1
    return _Starts(centers, sizes, np.zeros(n_starts))


def _shaken_finalists(
    starts: _Starts, pool: Int[np.ndarray, "pool items"], k: int, n_restarts: int, rng: np.random.Generator
) -> _Starts:
    """Copies of the best starts, each with some of its centres redrawn from the pool."""
    restarts = starts.best(_FINALISTS).best(n_restarts)
    for centers in restarts.centers:
        moved = rng.permutation(k)[:_MOVED_CENTERS]
        centers[moved] = pool[rng.integers(len(pool), size=len(moved))]
    return restarts


def _sampled_problem(
    merged: MergedJudges,
    max_rows: int,
    pool: Int[np.ndarray, "pool items"],
    ties: bool,
    rng: np.random.Generator,
) -> Problem:
    """Up to `max_rows` rows in the form that `sweep` takes, padded with rows of no weight."""
    sample = _priority_sample(merged, max_rows, rng)
    signs, tied, base_distance = _verdicts(sample)
    if ties:
        terms = _pad_rows(np.hstack([-signs, tied]))
    else:
        terms = _pad_rows(-signs)
        base_distance += tied.sum(axis=1)  # against a strict centre, every tie of a row costs 1
    base_distance = _pad_rows(base_distance)
    weights = _pad_rows(sample.weights / sample.weights.sum())
    pool_distances = kemeny_distances(terms, base_distance, pool, ties)
    return jax.device_put(Problem(terms, base_distance, weights, pool, pool_distances))


def _verdicts(
    merged: MergedJudges,
) -> tuple[Real[np.ndarray, "judges pairs"], np.ndarray, Real[np.ndarray, " judges"]]:
    """Summed over each judge's rows: the signs of the pairs, their ties, and the number that are ordered."""
    if merged.given is None:
        signs, tied = pair_signs(merged.rows, merged.partial, merged.kind)
        return signs, tied, np.abs(signs).sum(axis=1)
    m = merged.rows.n_items
    n_pairs = m * (m - 1) // 2
    given = merged.given.tocsc().astype(np.float32)
    sign_sums, tie_sums = np.zeros((2, len(merged.weights), n_pairs), np.float32)
    n_ordered = np.zeros(len(merged.weights))
    n_chunks = ceil(len(merged.rows) * n_pairs / _MAX_CELLS)
    for chunk in np.array_split(np.arange(len(merged.rows)), n_chunks):
        signs, tied = pair_signs(merged.rows.take(chunk), merged.partial, merged.kind)
        sign_sums += given[:, chunk] @ signs
        tie_sums += given[:, chunk] @ tied
        n_ordered += given[:, chunk] @ np.abs(signs).sum(axis=1)
    return sign_sums, tie_sums, n_ordered


def _priority_sample(merged: MergedJudges, max_rows: int, rng: np.random.Generator) -> MergedJudges:
    """Judges with new weights, such that common ones keep their weight and weighted sums stay unbiased."""
    if len(merged.weights) <= max_rows:
        return merged
    priority = merged.weights / (1 - rng.random(len(merged.weights)))
    order = np.argpartition(-priority, max_rows)
    sample = merged.among(order[:max_rows])
    highest_left_out = priority[order[max_rows]]
    return sample._replace(weights=np.maximum(sample.weights, highest_left_out))


def _pad_rows(values: Real[np.ndarray, "rows ..."]) -> Float[np.ndarray, "padded ..."]:
    """The values in float32, followed by rows of zeros."""
    n_rows = len(values)
    whole_blocks = ceil(n_rows / _ROW_BLOCK) * _ROW_BLOCK
    n_padded = min(max(_LEAST_ROWS, _power_of_two_from(n_rows)), whole_blocks)
    padded = np.zeros((n_padded, *values.shape[1:]), np.float32)
    padded[:n_rows] = values
    return padded


def _rows_that_fit(m: int) -> int:
    """The most rows whose terms, and whose distances to the pool, each stay within `_MAX_CELLS`."""
    n_rows = _MAX_CELLS // max(m * m, _POOL)
    return max(_LEAST_ROWS, n_rows // _LEAST_ROWS * _LEAST_ROWS)


def _group_size(problem: Problem, starts: _Starts) -> int:
    """How many starts to sweep at once: a power of two."""
    n_starts, n_slots, _ = starts.centers.shape
    n_rows, n_codes = problem.terms.shape
    cells_per_start = (N_CANDIDATES + n_slots) * (n_rows + n_codes)
    starts_that_fit = max(1, _MAX_CELLS // cells_per_start)
    return min(_power_of_two_from(n_starts), _MAX_GROUP, _power_of_two_up_to(starts_that_fit))


def _power_of_two_from(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _power_of_two_up_to(count: int) -> int:
    return 1 << (count.bit_length() - 1)
