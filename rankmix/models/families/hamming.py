"""Mallows under the Hamming distance: the number of items out of their place in the centre.

Z = the sum over d of choose(m, d) derangements(d) exp(-theta d)
"""

from functools import cache
from math import comb, log

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from rankmix.kernels.arrays import choose, constant, order_of, random_ranking, ranks_of
from rankmix.kernels.assignment import best_assignment
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.models.bases.displacement import DisplacementFamily
from rankmix.models.bases.mallows import log_z_from_counts, unseen_tail
from rankmix.models.likelihoods.places import Gain, PlaceCounts
from rankmix.models.parameters import Params
from rankmix.models.protocols import GivesCautions
from rankmix.models.rows import Rows


@cache
def _log_counts(m: int) -> Float[np.ndarray, " distances"]:
    """The log number of rankings at each distance. None moves just one item."""
    derangements = [1, 0]
    for size in range(2, m + 1):
        derangements.append((size - 1) * (derangements[-1] + derangements[-2]))
    return np.array([log(comb(m, d) * derangements[d]) if d != 1 else -np.inf for d in range(m + 1)])


class Hamming(DisplacementFamily, GivesCautions):
    name = "hamming"

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return shift != 0

    def typical_theta(self, m: int) -> float:
        return log(m) / 2

    def log_z(self, theta: Scalar, m: int) -> Scalar:
        return log_z_from_counts(theta, _log_counts(m))

    def center_for(self, place_counts: PlaceCounts, gain: Gain) -> Ranks:
        return best_assignment(place_counts)

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        """Draw the distance d, shuffle the first d items until none stays, and name the items at random."""
        m = len(center)
        distance_key, shuffle_key, naming_key = jax.random.split(key, 3)
        index = np.arange(m)
        log_weights = constant(_log_counts(m)) - params["theta"] * np.arange(m + 1)
        moves = index < choose(log_weights, jax.random.uniform(distance_key))

        def some_stay(state: tuple[Key, Array]) -> Array:
            _, target = state
            return ((target == index) & moves).any()

        def shuffle(state: tuple[Key, Array]) -> tuple[Key, Array]:
            next_key, own_key = jax.random.split(state[0])
            return next_key, ranks_of(jnp.where(moves, random_ranking(own_key, m), m + 1)) - 1

        _, target = lax.while_loop(some_stay, shuffle, (shuffle_key, jnp.asarray(index, jnp.int32)))
        naming = random_ranking(naming_key, m)
        return center[order_of(naming)[target[naming - 1]]]

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        return unseen_tail(rows)
