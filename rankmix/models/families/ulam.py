"""Mallows under the Ulam distance: the least number of items to move.

    d = m - the length of the longest run of items, not necessarily adjacent, that is in the centre's order

The Robinson-Schensted correspondence pairs each ranking with two Young tableaux of one shape, whose
first row is as long as that run. So rankings are counted, and drawn, by shape.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.special import gammaln

from rankmix.kernels.arrays import choose, constant, order_of
from rankmix.kernels.axes import Key, Ranks
from rankmix.models.bases.mallows import TabledMallows, log_z_from_counts
from rankmix.models.parameters import Params


class Ulam(TabledMallows):
    name = "ulam"
    max_items = 60  # which have nearly a million shapes

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        """Patience sorting makes as many piles as the longest run has items."""
        m = len(ranks)
        empty = m + 1

        def deal(pile_tops: Array, rank: Array) -> tuple[Array, None]:
            return jnp.where(np.arange(m) == (pile_tops < rank).sum(), rank, pile_tops), None

        pile_tops, _ = lax.scan(deal, jnp.full(m, empty, ranks.dtype), ranks[order_of(center)])
        return (pile_tops == empty).sum()

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def prepare(self, params: Params, m: int) -> Params:
        return {**params, "log_z": log_z_from_counts(params["theta"], _log_counts(m))}

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        """Draw a shape and two uniformly random tableaux of it, and undo the correspondence."""
        m = len(center)
        shape_key, insertion_key, recording_key = jax.random.split(key, 3)
        shapes = _shapes(m)
        log_weights = constant(shapes.log_counts) + params["theta"] * shapes.row_lengths[:, 0]
        index = jax.random.choice(shape_key, len(log_weights), p=jnp.exp(log_weights - log_weights.max()))
        shape = jnp.asarray(shapes.row_lengths)[index].astype(jnp.int32)
        entries = jnp.arange(m, 0, -1, dtype=jnp.int32)
        tableau = jnp.full((m, m), m + 1, jnp.int32).at[_random_corners(insertion_key, shape)].set(entries)
        _, last_first = lax.scan(_uninsert, tableau, _random_corners(recording_key, shape))
        return last_first[::-1][center - 1]


class _Shapes(NamedTuple):
    row_lengths: Int[np.ndarray, "shapes items"]
    log_counts: Float[np.ndarray, " shapes"]  # of the rankings that have each


@lru_cache(maxsize=2)
def _shapes(m: int) -> _Shapes:
    """All partitions of m, grown a row at a time. The hook length formula counts each one's tableaux."""
    row_lengths = []
    log_counts = []
    growing = np.arange(1, m + 1, dtype=np.int8)[:, None]
    logs = np.log(np.maximum(np.arange(2 * m), 1))
    while len(growing):
        n_rows = growing.shape[1]
        cells_left = m - growing.sum(1)
        finished = growing[cells_left == 0]
        hooks = finished + np.arange(n_rows - 1, -1, -1)  # of the first column
        log_tableaux = gammaln(m + 1) - gammaln(hooks + 1).sum(1)
        for row in range(n_rows - 1):
            log_tableaux += logs[hooks[:, row, None] - hooks[:, row + 1 :]].sum(1)
        row_lengths.append(np.pad(finished, ((0, 0), (0, m - n_rows))))
        log_counts.append(2 * log_tableaux)
        longest_next = np.minimum(cells_left, growing[:, -1])
        first_of_each = np.repeat(longest_next.cumsum() - longest_next, longest_next)
        next_lengths = np.arange(longest_next.sum()) - first_of_each + 1
        growing = np.column_stack([np.repeat(growing, longest_next, axis=0), next_lengths.astype(np.int8)])
    return _Shapes(np.concatenate(row_lengths), np.concatenate(log_counts))


@cache
def _log_counts(m: int) -> Float[np.ndarray, " distances"]:
    shapes = _shapes(m)
    return np.log(np.bincount(m - shapes.row_lengths[:, 0], np.exp(shapes.log_counts)))


def _random_corners(key: Key, shape: Int[Array, " items"]) -> tuple[Array, Array]:
    """The row and column of m, m - 1, ..., 1 in a uniformly random tableau of the shape."""
    m = len(shape)

    def remove(shape: Array, uniform: Array) -> tuple[Array, tuple[Array, Array]]:
        hooks = (shape + np.arange(m - 1, -1, -1)).astype(float)
        gaps = hooks[:, None] - hooks[None, :] + np.eye(m) / 2
        row = choose(jnp.log(hooks) + jnp.log(jnp.abs(1 - 1 / gaps)).sum(-1), uniform)
        return shape.at[row].add(-1), (row, shape[row] - 1)

    _, corners = lax.scan(remove, shape, jax.random.uniform(key, (m,)))
    return corners


def _uninsert(tableau: Int[Array, "items items"], corner: tuple[Array, Array]) -> tuple[Array, Array]:
    """Take out a corner's entry, and bump it up through the rows. Gives the entry that leaves the top."""
    corner_row, _ = corner

    def bump(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cells, entry = state
        row = corner_row - 1 - step
        column = (cells[row] < entry).sum() - 1
        return cells.at[row, column].set(entry), cells[row, column]

    return lax.fori_loop(0, corner_row, bump, (tableau.at[corner].set(len(tableau) + 1), tableau[corner]))
