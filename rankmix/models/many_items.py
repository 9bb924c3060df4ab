"""Rows of very many items: where they begin, how they are completed, and where simulation stops."""

from typing import Protocol, runtime_checkable

from jax import Array

from rankmix.models.likelihoods.base import Params

# Past this, centres are sought and rankings drawn by methods whose time is not quadratic. Up to it, tables of
# items by items find better centres, and the plain samplers compile sooner.
MANY_ITEMS = 2000
MAX_SIMULATED_ITEMS = 10_000


@runtime_checkable
class DrawsRest(Protocol):
    """A family that completes a top-k row without ties directly, and not by weighing every next item."""

    def sample_rest(self, key: Array, row: Array, center: Array, params: Params) -> Array:
        """A complete ranking, drawn exactly from those that agree with the row."""


def check_simulated_size(name: str, m: int) -> None:
    if m > MAX_SIMULATED_ITEMS:
        raise ValueError(
            f"under {name}, simulating what rows leave open takes items squared, so it reaches "
            f"{MAX_SIMULATED_ITEMS:,} items, and there are {m:,}; keep fewer items, or use EM on complete or "
            "top-k rows without ties. plackett_luce also fits, scores and imputes subsets at any size"
        )
