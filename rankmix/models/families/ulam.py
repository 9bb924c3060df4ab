"""Mallows under the Ulam distance: the least number of items to move.

The Robinson-Schensted correspondence pairs each ranking with two Young tableaux of one shape, whose
first row is as long as the ranking's longest rising run. So rankings are counted, and drawn, by shape.
"""

from functools import cache, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import gammaln

from rankmix.kernels.arrays import choose, order_of
from rankmix.models.bases.mallows import TabledMallows, log_z_from_counts
from rankmix.models.likelihoods.base import Params


@lru_cache(maxsize=2)
def _shapes(m: int) -> tuple[np.ndarray, np.ndarray]:
    """All partitions of m, as row lengths, with the log number of rankings of each shape."""
    shapes, log_counts = [], []
    growing = np.arange(1, m + 1, dtype=np.int8)[:, None]
    logs = np.log(np.maximum(np.arange(2 * m), 1))
    while len(growing):
        left = m - growing.sum(1)
        done, rows = growing[left == 0], growing.shape[1]
        hooks = done + np.arange(rows - 1, -1, -1)
        log_tableaux = gammaln(m + 1) - gammaln(hooks + 1).sum(1)
        for row in range(rows - 1):
            log_tableaux += logs[hooks[:, row, None] - hooks[:, row + 1 :]].sum(1)
        shapes.append(np.pad(done, ((0, 0), (0, m - rows))))
        log_counts.append(2 * log_tableaux)
        options = np.minimum(left, growing[:, -1])
        lengths = np.arange(options.sum()) - np.repeat(options.cumsum() - options, options) + 1
        growing = np.column_stack([np.repeat(growing, options, axis=0), lengths.astype(np.int8)])
    return np.concatenate(shapes), np.concatenate(log_counts)


@cache
def _log_counts(m: int) -> np.ndarray:
    shapes, log_counts = _shapes(m)
    return np.log(np.bincount(m - shapes[:, 0], np.exp(log_counts)))


def _random_corners(key: Array, shape: Array) -> tuple[Array, Array]:
    """The row and column of m, m - 1, ..., 1 in a uniformly random tableau of the shape."""
    m = len(shape)

    def remove(shape: Array, uniform: Array) -> tuple[Array, tuple[Array, Array]]:
        hooks = (shape + np.arange(m - 1, -1, -1)).astype(float)
        gaps = hooks[:, None] - hooks[None, :] + np.eye(m) / 2
        row = choose(jnp.log(hooks) + jnp.log(jnp.abs(1 - 1 / gaps)).sum(-1), uniform)
        return shape.at[row].add(-1), (row, shape[row] - 1)

    return lax.scan(remove, shape, jax.random.uniform(key, (m,)))[1]


class Ulam(TabledMallows):
    name = "ulam"
    max_items = 60

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def log_z(self, theta: Array, m: int) -> Array:
        return log_z_from_counts(theta, _log_counts(m))

    def distance(self, ranks: Array, center: Array) -> Array:
        m = len(ranks)

        def deal(pile_tops: Array, value: Array) -> tuple[Array, None]:
            return jnp.where(np.arange(m) == (pile_tops < value).sum(), value, pile_tops), None

        return (lax.scan(deal, jnp.full(m, m + 1, ranks.dtype), ranks[order_of(center)])[0] > m).sum()

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        m, keys = len(center), jax.random.split(key, 3)
        shapes, log_counts = _shapes(m)
        log_weights = log_counts + params["theta"] * shapes[:, 0]
        index = jax.random.choice(keys[0], len(shapes), p=jnp.exp(log_weights - log_weights.max()))
        shape = jnp.asarray(shapes)[index].astype(jnp.int32)
        entries = jnp.arange(m, 0, -1, dtype=jnp.int32)
        tableau = jnp.full((m, m), m + 1, jnp.int32).at[_random_corners(keys[1], shape)].set(entries)

        def uninsert(tableau: Array, corner: tuple[Array, Array]) -> tuple[Array, Array]:
            def bump(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                (cells, value), row = state, corner[0] - 1 - step
                column = (cells[row] < value).sum() - 1
                return cells.at[row, column].set(value), cells[row, column]

            return lax.fori_loop(0, corner[0], bump, (tableau.at[corner].set(m + 1), tableau[corner]))

        return lax.scan(uninsert, tableau, _random_corners(keys[2], shape))[1][::-1][center - 1]
