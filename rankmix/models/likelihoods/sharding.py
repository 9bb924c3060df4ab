"""A likelihood whose rows are divided among the devices that JAX sees."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float

from rankmix.kernels.axes import Ranks
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route, Summary, Tally, Weights
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.parameters import Params
from rankmix.models.protocols import ReadsOwnRows
from rankmix.models.rows import Rows

MIN_SHARDED_ROWS = 50_000  # fewer stay on one device


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShardedLikelihood(Likelihood):
    shards: Likelihood  # every array has a leading axis over the devices

    @property
    def _devices(self) -> int:
        return len(jax.tree.leaves(self.shards)[0])

    @property
    def _outline(self) -> Likelihood:
        """One shard without its rows, for the methods that need only sizes and a summary."""
        return jax.tree.map(
            lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape[1:]), self.shards
        )

    @property
    def summarizes(self) -> bool:
        return self.shards.summarizes

    @property
    def shares_passes(self) -> bool:
        return self.shards.shares_passes

    @property
    def cost(self) -> float:
        return self._outline.cost * self._devices

    @property
    def footprint(self) -> float:
        return self._outline.footprint * self._devices

    @property
    def search_cost(self) -> float:
        return self._outline.search_cost if self.summarizes else super().search_cost

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return jax.vmap(lambda shard: shard.log_prob(center, params))(self.shards).reshape(-1)

    def summarize(self, weights: Weights) -> Summary:
        if not self.summarizes:
            return weights
        parts = jax.vmap(type(self.shards).summarize)(self.shards, weights.reshape(self._devices, -1))
        return jax.tree.map(lambda leaf: leaf.sum(0), parts)

    def tally(self, weights: Weights) -> Tally:
        parts = jax.vmap(type(self.shards).tally)(self.shards, weights.reshape(self._devices, -1))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), parts)

    def curvature(self, params: Params, weights: Weights) -> Array:
        by_device = weights.reshape(self._devices, -1)
        return jax.vmap(lambda shard, own: shard.curvature(params, own))(self.shards, by_device).sum(0)

    def objective(self, *arguments: Any) -> Array:
        return self._outline.objective(*arguments) if self.summarizes else super().objective(*arguments)

    def best_center(self, *arguments: Any) -> Array:
        return self._outline.best_center(*arguments) if self.summarizes else super().best_center(*arguments)

    def draw_center(self, *arguments: Any) -> Array:
        return self._outline.draw_center(*arguments) if self.summarizes else super().draw_center(*arguments)

    @property
    def has_final_center(self) -> bool:
        return self.shards.has_final_center

    def final_center(self, center: np.ndarray, summary: Summary) -> np.ndarray:
        return self._outline.final_center(center, summary)


def build_on_devices(family: Family, rows: Rows, route: Route) -> tuple[Route, int]:
    """The route to use, and how many rows it scores: these, then copies of the first as padding."""
    devices = jax.local_devices()
    n = len(rows)
    if len(devices) == 1 or n < MIN_SHARDED_ROWS or isinstance(family, ReadsOwnRows):
        return route, n
    index = np.pad(np.arange(n), (0, -n % len(devices))).reshape(len(devices), -1)
    routes = [cheapest_route(family, rows.take(part)) for part in index]
    shards = [part.build() for part in routes if part is not None]
    outlines = {(jax.tree.structure(shard), *map(np.shape, jax.tree.leaves(shard))) for shard in shards}
    if len(shards) < len(devices) or len(outlines) > 1:
        return route, n  # tables that depend on which patterns of rows occur cannot be stacked
    sharding = NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec("rows"))
    stacked = jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves), sharding), *shards)
    return Route(route.cost, lambda: ShardedLikelihood(family, rows.m, stacked)), index.size
