"""A Mallows family from a user's distance function."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from rankmix.kernels.axes import Ranks, Scalar
from rankmix.kernels.permutations import all_rankings
from rankmix.models.bases.mallows import MAX_THETA, MIN_THETA
from rankmix.models.family import Family, check_size
from rankmix.models.parameters import Parameter, Params


class DistanceFamily(Family):
    """The Mallows family exp(-theta * distance(ranks, center)) / Z, for up to 8 items.

    Parameters
    ----------
    distance : callable
        Maps two rank vectors to a number, with `jax.numpy`. It need not be symmetric.
    name : str, optional
        Shown in results. The function's name by default.

    Examples
    --------
    >>> DistanceFamily(lambda ranks, center: abs(ranks - center).max(), name="chebyshev")
    <chebyshev family>
    """

    def __init__(self, distance: Callable[[Array, Array], Array], *, name: str | None = None) -> None:
        self.distance = distance
        self.name = name or str(getattr(distance, "__name__", "distance"))
        self._starts: dict[int, float] = {}

    def parameters(self, m: int) -> dict[str, Parameter]:
        """Theta is on the scale of 1 / the standard deviation of the distance among all rankings."""
        if m not in self._starts:
            check_size(self, m)
            rankings = all_rankings(m).astype(np.int32)
            with jax.ensure_compile_time_eval():
                spread = float(np.std(jax.jit(jax.vmap(self.distance, (0, None)))(rankings, rankings[0])))
            if not 0 < spread < np.inf:
                raise ValueError(f"the {self.name} distance must be finite, and must differ between rankings")
            self._starts[m] = 1 / spread
        start = self._starts[m]
        return {"theta": Parameter(MIN_THETA * start, MAX_THETA * max(1, start), start, uniform=0.0)}

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        return -params["theta"] * self.distance(ranks, center)
