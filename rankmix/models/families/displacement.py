"""Mallows under the distances that add up each item's displacement: Hamming, footrule, Spearman."""

import json
from functools import cache
from importlib import resources
from math import comb, log

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.kernels.arrays import choose, log_sum, order_of, random_ranking, ranks_of
from rankmix.kernels.assignment import best_assignment
from rankmix.models.bases.mallows import TabledMallows, log_z_from_counts, unseen_tail
from rankmix.models.bases.placewise import PlacewiseFamily
from rankmix.models.likelihoods.base import Params
from rankmix.models.rows import Rows


class _Displacement(PlacewiseFamily, TabledMallows):
    max_items = 2000

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _penalties(self, m: int) -> np.ndarray:
        return self.penalty(np.subtract.outer(np.arange(m), np.arange(m))).astype(np.float32)

    def gain(self, params: Params, m: int) -> Array:
        return -params["theta"] * jnp.asarray(self._penalties(m)).astype(float)

    def prepare(self, params: Params, m: int) -> Params:
        return self.with_tables(super().prepare(params, m), m)

    def guess_center(self, place_counts: Array) -> Array:
        return self.center_for(place_counts, -jnp.asarray(self._penalties(len(place_counts))))


@cache
def _hamming_log_counts(m: int) -> np.ndarray:
    derangements = [1, 0]
    for size in range(2, m + 1):
        derangements.append((size - 1) * (derangements[-1] + derangements[-2]))
    return np.array([log(comb(m, d) * derangements[d]) if d != 1 else -np.inf for d in range(m + 1)])


class Hamming(_Displacement):
    name = "hamming"

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return shift != 0

    def typical_theta(self, m: int) -> float:
        return log(m) / 2

    def log_z(self, theta: Array, m: int) -> Array:
        return log_z_from_counts(theta, _hamming_log_counts(m))

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        return unseen_tail(rows)

    def center_for(self, place_counts: Array, gain: Array) -> Array:
        return best_assignment(place_counts)

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        """Draw how many items move, which ones, and then shuffle them until none stays."""
        m, keys = len(center), jax.random.split(key, 3)
        index = np.arange(m)
        moved = index < choose(
            _hamming_log_counts(m) - params["theta"] * np.arange(m + 1), jax.random.uniform(keys[0])
        )

        def shuffle(state: tuple[Array, Array]) -> tuple[Array, Array]:
            key, use = jax.random.split(state[0])
            return key, ranks_of(jnp.where(moved, random_ranking(use, m), m + 1)) - 1

        start = (keys[1], jnp.asarray(index, jnp.int32))
        target = lax.while_loop(lambda state: (moved & (state[1] == index)).any(), shuffle, start)[1]
        turn = random_ranking(keys[2], m)
        return center[order_of(turn)[target[turn - 1]]]


def _footrule_options(theta: Array, open_items: Array, rest: Array) -> Array:
    """Log weights of the five things that can happen when the next item and the next place arrive.

    They take each other; the item takes an earlier free place; an earlier item takes the place; both of
    those; or neither. The distance is twice the number of items left waiting, summed over arrivals.
    """
    after = open_items[..., None] + np.array([0, 0, 0, -1, 1])
    log_ways = jnp.log(open_items[..., None].astype(float) ** np.array([0, 1, 1, 2, 0]))
    inside = (after >= 0) & (after < len(rest))
    return jnp.where(inside, log_ways - 2 * theta * after + rest[jnp.where(inside, after, 0)], -jnp.inf)


def _footrule_table(theta: Array, m: int) -> tuple[Array, Array]:
    """The log weight of finishing from each number of waiting items: at the start, and after each arrival."""
    waiting = jnp.arange(m // 2 + 1)

    def back(rest: Array, _: None) -> tuple[Array, Array]:
        return log_sum(_footrule_options(theta, waiting, rest)), rest

    return lax.scan(
        back, jnp.where(waiting == 0, jnp.zeros_like(theta), -jnp.inf), None, length=m, reverse=True
    )


class Footrule(_Displacement):
    name = "footrule"

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return np.abs(shift)

    def typical_theta(self, m: int) -> float:
        return float(np.sqrt(45 * max(1, m / 10) / ((m + 1) * (2 * m * m + 7))))

    def log_z(self, theta: Array, m: int) -> Array:
        return _footrule_table(theta, m)[0][0]

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        m, theta = len(center), params["theta"]
        index = np.arange(m, dtype=np.int32)

        def arrive(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
            (ranks, taken), (new, rest, uniforms) = state, inputs
            waiting, free = (index < new) & (ranks == 0), (index < new) & ~taken
            option = choose(_footrule_options(theta, waiting.sum(), rest), uniforms[0])
            item = choose(jnp.where(waiting, 0.0, -1e9), uniforms[1])
            place = jnp.where(option == 0, new, choose(jnp.where(free, 0.0, -1e9), uniforms[2]))
            item_settles, place_fills = (option <= 1) | (option == 3), (option == 2) | (option == 3)
            ranks = jnp.where(item_settles & (index == new), place + 1, ranks)
            ranks = jnp.where(place_fills & (index == item), new + 1, ranks)
            return (ranks, taken | (item_settles & (index == place)) | (place_fills & (index == new))), None

        inputs = (jnp.asarray(index), _footrule_table(theta, m)[1], jax.random.uniform(key, (m, 3)))
        return lax.scan(arrive, (jnp.zeros(m, jnp.int32), jnp.zeros(m, bool)), inputs)[0][0][center - 1]


@cache
def _spearman_log_counts(m: int) -> np.ndarray:
    """By half the distance. Counting takes a minute at 20 items, so tools/spearman_counts.py did it once."""
    counts = json.loads(resources.files(__package__).joinpath("spearman_counts.json").read_text())
    return np.array([log(count) if count else -np.inf for count in counts[str(m)]])


class Spearman(_Displacement):
    name = "spearman"
    max_items = 20

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return shift**2

    def typical_theta(self, m: int) -> float:
        return 6 / (m * (m + 1) * float(np.sqrt(m - 1)))

    def log_z(self, theta: Array, m: int) -> Array:
        return log_z_from_counts(2 * theta, _spearman_log_counts(m))

    def center_for(self, place_counts: Array, gain: Array) -> Array:
        return ranks_of(place_counts @ np.arange(len(gain)))
