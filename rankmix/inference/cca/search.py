"""The search for CCA's centres, in JAX, on a batch of starts.

With the memberships at their best, the loss is ``sum over rows of 1 / sum over centres of 1 / d``. One step
revises one centre. It moves towards the median under squared memberships, which is the published update.
That update sticks, because a row that equals a centre holds it there. So the step then tries the nearby
rankings, and a pool of observed ones, on the loss itself.

Distances are whole numbers, which float32 holds exactly. The caller recomputes the loss in float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.data.measures import positions
from rankmix.data.measures.pairs import pair_signs
from rankmix.data.merging import MergedRows
from rankmix.inference.progress import progress
from rankmix.kernels.permutations import all_rankings, all_weak_orders

_FIRST_ROWS = 1024  # every start sees at most this many rows
_FINALISTS = 4  # these go on to see as many rows as _CELLS allows
_CELLS = 16_000_000  # bounds the largest arrays: rows times pairs, and a batch's working memory
_MOVES = 48
_POOL, _LATE_POOL = 256, 8
_MAX_SWEEPS = 100
_RESTARTS = 2
_NEAR_ZERO = 1e-9
_IMPROVEMENT = 1e-6


class _Problem(NamedTuple):
    """Rows and candidates, padded to a few sizes so that compiled programs are reused."""

    terms: Array  # (rows, codes): a distance is ``ordered + terms @ code of the centre``
    ordered: Array  # (rows,)
    weights: Array  # (rows,) summing to 1
    pool: Array  # (pool, m) rank vectors
    pool_distances: Array  # (pool, rows)


class _Batch(NamedTuple):
    centers: np.ndarray  # (starts, padded k, m)
    sizes: np.ndarray  # (starts, padded k): 1 where unadjusted, and 0 for padding
    loss: np.ndarray  # (starts,)

    def best(self, count: int) -> "_Batch":
        """The best starts, passing over repeats of one solution while there are others."""
        first = np.unique(self.loss, return_index=True)[1]
        return _Batch(*(part[np.resize(first, count)] for part in self))


def _code(ranks: Array, ties: bool) -> Array:
    """Takes NumPy and JAX arrays."""
    xp = ranks.__array_namespace__()
    first, second = np.triu_indices(ranks.shape[-1], 1)
    signs = xp.sign(ranks[..., second] - ranks[..., first]).astype("float32")
    return xp.concat([signs, xp.abs(signs)], axis=-1) if ties else signs


def _lowest_places(keys: Array) -> Array:
    return 1 + (keys[:, None] > keys).sum(axis=1, dtype=keys.dtype)


def _move_costs(ranks: Array, lean: Array, level: Array, ties: bool) -> Array:
    """What items pay at each position on the scale of doubled ranks, given their rows of pair costs."""
    m = len(ranks)
    spots = np.arange(2 * m + 2, dtype=np.int32)
    signs = jnp.sign(2 * ranks[:, None] - spots).astype("float32")
    opens_block = ((spots + 1) // 2 == ranks[:, None]).any(axis=0) | (spots == 2 * m + 1)
    paid = lean @ signs + level @ jnp.abs(signs) if ties else lean @ signs
    return jnp.where(opens_block & (ties | (spots % 2 == 1)), paid, jnp.inf)


def _towards_median(pair_costs: Array, ranks: Array, ties: bool) -> Array:
    """Give each item in turn its best place. Return the result, and its cheapest neighbours, as keys."""
    m = len(ranks)
    first, second = np.triu_indices(m, 1)
    cell = np.zeros((m, m), np.int32)
    cell[first, second] = cell[second, first] = np.arange(len(first))
    upper = np.sign(np.arange(m) - np.arange(m)[:, None]).astype(np.float32)
    lean, level = pair_costs[cell] * upper, pair_costs[cell + ties * len(first)] * np.abs(upper)
    own = np.arange(m)

    def place(item: Array, ranks: Array) -> Array:
        spot = _move_costs(ranks, lean[item], level[item], ties).argmin().astype(ranks.dtype)
        return _lowest_places(jnp.where(own == item, spot, 2 * ranks))

    ranks = lax.fori_loop(0, m, place, ranks)
    signs = jnp.sign(ranks - ranks[:, None])
    staying = (lean * signs + ties * level * jnp.abs(signs)).sum(axis=1, keepdims=True)
    extra = _move_costs(ranks, lean, level, ties) - staying
    # Stepping just ahead of itself changes nothing for an item that is not tied.
    still = (jnp.abs(np.arange(2 * m + 2) - 2 * ranks[:, None]) <= 1) & ((signs == 0).sum(1) == 1)[:, None]
    cheapest = lax.top_k(jnp.where(still, -jnp.inf, -extra).ravel(), min(_MOVES - 1, m * m))
    items, spots = jnp.divmod(cheapest[1], 2 * m + 2)
    moved = (own == items[:, None]) & jnp.isfinite(cheapest[0])[:, None]
    return jnp.concatenate([2 * ranks[None], jnp.where(moved, spots[:, None], 2 * ranks)])


def _sweep_one(
    problem: _Problem, centers: Array, sizes: Array, k: Array, size_steps: Array, ties: bool
) -> tuple[Array, Array, Array]:
    terms, ordered, weights, pool, pool_distances = problem

    def distances_to(keys: Array) -> Array:
        return ordered + _code(keys, ties) @ terms.T + _NEAR_ZERO

    def resize(nearness: Array, sizes: Array) -> Array:
        pull = sizes[:, None] * nearness
        return (pull / pull.sum(axis=0)) @ weights * k.astype("float32")

    def revise(slot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        centers, nearness = state
        size = sizes[slot] + _NEAR_ZERO
        others = jnp.where(np.arange(len(sizes)) == slot, 0, sizes) @ nearness
        membership = size * nearness[slot] / (size * nearness[slot] + others)
        nearby = _towards_median((weights * membership**2) @ terms, centers[slot], ties)
        keys = jnp.concatenate([centers[slot][None], nearby])
        distances = distances_to(keys)
        losses = jnp.concatenate(
            [(weights * d / (size + d * others)).sum(axis=1) for d in (distances, pool_distances)]
        )
        best = jnp.where(losses.min() < losses[0] * (1 - _IMPROVEMENT), losses.argmin(), 0)
        chosen = _lowest_places(jnp.concatenate([keys, pool])[best])
        return centers.at[slot].set(chosen), nearness.at[slot].set(1 / distances_to(chosen))

    centers, nearness = lax.fori_loop(0, k, revise, (centers, 1 / distances_to(centers)))
    sizes = lax.fori_loop(0, size_steps, lambda _, sizes: resize(nearness, sizes), sizes)
    return centers, sizes, weights @ (1 / (sizes @ nearness))


@partial(jax.jit, static_argnames="ties")
def _sweep(
    problem: _Problem, centers: Array, sizes: Array, k: Array, size_steps: Array, ties: bool
) -> tuple[Array, Array, Array]:
    """Revise each centre of each start once."""
    return jax.vmap(lambda c, s: _sweep_one(problem, c, s, k, size_steps, ties))(centers, sizes)


def _padded(count: int, least: int) -> int:
    return max(least, 1 << (count - 1).bit_length())


def _pool(merged: MergedRows, ties: bool, rng: np.random.Generator) -> np.ndarray:
    """Every ranking where there are few; otherwise observed rows, completed, favouring the common ones."""
    m = merged.rows.n_items
    if m <= 5 - ties:
        return (all_weak_orders(m) if ties else all_rankings(m)).astype(np.int32)
    chosen = np.argsort(rng.exponential(size=len(merged.weights)) / merged.weights)[:_POOL]
    expected = positions.expected_ranks(merged.rows.take(np.resize(chosen, _POOL)), merged.partial)[
        0
    ].toarray()
    ranks = positions.break_ties(expected, rng.random(expected.shape))
    if ties:
        ranks[: len(chosen)] = [positions.ranks_by_score(-row) for row in expected[: len(chosen)]]
    return ranks.astype(np.int32)


def _problem(
    merged: MergedRows, limit: int, pool: np.ndarray, ties: bool, rng: np.random.Generator
) -> _Problem:
    rows, weights = merged.rows, merged.weights
    if len(rows) > limit:
        # Priority sampling: common rows keep their weight, and weighted sums stay unbiased.
        priority = weights / (1 - rng.random(len(rows)))
        order = np.argpartition(-priority, limit)
        rows, weights = rows.take(order[:limit]), np.maximum(weights[order[:limit]], priority[order[limit]])
    signs, tied = pair_signs(rows, merged.partial)
    padding = min(_padded(len(rows), 128), -(-len(rows) // 1024) * 1024) - len(rows)
    terms = np.pad(np.hstack([-signs, tied]) if ties else -signs, ((0, padding), (0, 0))).astype(np.float32)
    # Against a strict centre, every tie of a row costs 1.
    ordered = np.pad(np.abs(signs).sum(axis=1) + (not ties) * tied.sum(axis=1), (0, padding)).astype(
        np.float32
    )
    weights = np.pad(weights / weights.sum(), (0, padding)).astype(np.float32)
    distances = ordered + _code(pool, ties) @ terms.T + np.float32(_NEAR_ZERO)  # type: ignore[arg-type]
    return jax.device_put(_Problem(terms, ordered, weights, pool, distances))  # type: ignore[arg-type]


def _descend(problem: _Problem, batch: _Batch, k: int, size_steps: int, ties: bool) -> _Batch:
    """Sweep until no centre moves, in groups of starts that fit in memory."""
    starts, slots, _ = batch.centers.shape
    largest = _CELLS // ((_MOVES + slots) * sum(problem.terms.shape))
    width = min(_padded(starts, 1), 16, 1 << max(0, largest.bit_length() - 1))
    centers, sizes, loss = (np.array(part) for part in batch)
    moving, sweeps = np.arange(starts), np.zeros(starts, int)
    with progress("CCA", starts, "start") as bar:
        while len(moving):
            group = np.resize(moving[:width], width)
            found = jax.device_get(_sweep(problem, centers[group], sizes[group], k, size_steps, ties))
            changed = (found[0] != centers[group]).any(axis=(1, 2)) | (
                abs(found[1] - sizes[group]) > 1e-3
            ).any(1)
            centers[group], sizes[group], loss[group] = found
            sweeps[group] += 1
            done = np.unique(group[~changed | (sweeps[group] == _MAX_SWEEPS)])
            moving = np.setdiff1d(moving, done)
            bar.update(len(done))
    return _Batch(centers, sizes, loss)


def _joined(a: _Batch, b: _Batch) -> _Batch:
    return _Batch(*map(np.concatenate, zip(a, b, strict=True)))


def search(merged: MergedRows, k: int, ties: bool, adjust_sizes: bool, starts: int, seed: int) -> np.ndarray:
    """The best (k, m) centres found."""
    rng, m, slots = np.random.default_rng(seed), merged.rows.n_items, _padded(k, 8)
    pool = _pool(merged, ties, rng)
    most_rows = max(128, min(_CELLS // (m * m), _CELLS // _POOL) // 128 * 128)
    centers = pool[rng.integers(len(pool), size=(starts, slots))]
    centers[1::2] = rng.permuted(centers[1::2], axis=-1)
    sizes = np.tile((np.arange(slots) < k).astype(np.float32), (starts, 1))
    with jax.enable_x64(True):
        problem = _problem(merged, min(_FIRST_ROWS, most_rows), pool, ties, rng)
        batch = _descend(problem, _Batch(centers, sizes, np.zeros(starts)), k, 0, ties)
        for _ in range(_RESTARTS if starts > 1 else 0):
            # Single steps cannot move a pair of centres that stand side by side, so restart with two moved.
            shaken = batch.best(_FINALISTS).best(max(1, starts // 3))
            for own in shaken.centers:
                moved = rng.permutation(k)[:2]
                own[moved] = pool[rng.integers(len(pool), size=len(moved))]
            batch = _joined(batch, _descend(problem, shaken, k, 0, ties))
        if len(merged.weights) > _FIRST_ROWS and most_rows > _FIRST_ROWS:
            # The pool has done its work of finding the regions, and costs more than all the moves.
            problem = _problem(merged, most_rows, pool[:_LATE_POOL], ties, rng)
            batch = _descend(problem, batch.best(_FINALISTS), k, 0, ties)
        if adjust_sizes:
            batch = _descend(problem, batch.best(1), k, 10, ties)
    return batch.best(1).centers[0, :k].astype(np.int64)
