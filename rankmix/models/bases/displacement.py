"""Mallows under the distances that add up how far each item is displaced: Hamming, footrule and Spearman.

distance(ranks, center) = the sum over items of penalty(center[item] - ranks[item])
"""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from rankmix.kernels.axes import Ranks, Scalar
from rankmix.models.bases.mallows import TabledMallows
from rankmix.models.bases.placewise import PlacewiseFamily
from rankmix.models.likelihoods.places import Gain, PlaceCounts
from rankmix.models.parameters import Params
from rankmix.planning import workloads


class DisplacementFamily(PlacewiseFamily, TabledMallows):
    max_items = 2000  # each component has a table of items by places
    internal_workload = workloads.Places()

    @abstractmethod
    def penalty(self, shift: Int[np.ndarray, "items places"]) -> Shaped[np.ndarray, "items places"]:
        """Whole numbers, for the m by m table of an item's place in the centre less the place it takes."""

    @abstractmethod
    def log_z(self, theta: Scalar, m: int) -> Scalar: ...

    def _penalties(self, m: int) -> Float[np.ndarray, "items places"]:
        return self.penalty(np.subtract.outer(np.arange(m), np.arange(m))).astype(np.float32)

    def _from_identity(self, rankings: np.ndarray) -> np.ndarray:
        m = rankings.shape[-1]
        return self._penalties(m)[np.arange(m), rankings - 1].sum(-1)

    def gain(self, params: Params, m: int) -> Gain:
        return -params["theta"] * jnp.asarray(self._penalties(m)).astype(float)

    def prepare(self, params: Params, m: int) -> Params:
        return super().prepare({**params, "log_z": self.log_z(params["theta"], m)}, m)

    def guess_center(self, place_counts: PlaceCounts) -> Ranks:
        return self.center_for(place_counts, -jnp.asarray(self._penalties(len(place_counts))))
