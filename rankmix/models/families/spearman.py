"""Mallows under the Spearman distance: the sum over items of (rank - rank in the centre)**2.

    Z = the sum over d of (the number of rankings at distance d) exp(-theta d)

The best centre for complete rankings is the order of their mean ranks.
"""

import json
from functools import cache
from importlib import resources
from math import log

import numpy as np
from jaxtyping import Float

from rankmix.kernels.arrays import ranks_of
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.models.bases.displacement import DisplacementFamily
from rankmix.models.bases.mallows import log_z_from_counts
from rankmix.models.likelihoods.places import Gain, GainsBySquaredShift, PlaceCounts


@cache
def _log_counts(m: int) -> Float[np.ndarray, " half_distances"]:
    """Every distance is even. Counting takes a minute at 20 items, so tools/spearman_counts.py does it."""
    counts = json.loads(resources.files(__package__).joinpath("spearman_counts.json").read_text())
    return np.array([log(count) if count else -np.inf for count in counts[str(m)]])


class Spearman(DisplacementFamily, GainsBySquaredShift):
    name = "spearman"
    max_items = 20

    def penalty(self, shift: np.ndarray) -> np.ndarray:
        return shift**2

    def typical_theta(self, m: int) -> float:
        """1 / the standard deviation of the distance among uniformly random rankings."""
        return 6 / (m * (m + 1) * float(np.sqrt(m - 1)))

    def log_z(self, theta: Scalar, m: int) -> Scalar:
        return log_z_from_counts(2 * theta, _log_counts(m))

    def center_for(self, place_counts: PlaceCounts, gain: Gain) -> Ranks:
        return ranks_of(place_counts @ np.arange(len(gain)))
