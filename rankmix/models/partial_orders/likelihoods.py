"""The exact likelihood of partial orders, under families that fill the places step by step:

    P(order) = the sum over its linear extensions of the product of their steps / Z

The recursion runs over each order's down-sets or, where those are too many to keep, over all sets.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Int

from rankmix.kernels import subsets
from rankmix.kernels.arrays import map_rows, order_of
from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.kernels.partial_orders.down_sets import (
    Batches,
    DownSets,
    in_batches,
    log_path_sums,
    members,
    n_branches,
)
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Route, Tally, Weights
from rankmix.models.parameters import Params
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.rows import Listing
from rankmix.planning import likelihoods as planner


def down_set_route(family: Family, orders: PartialOrders) -> Route | None:
    if not isinstance(family, StepwiseFamily) or orders.graph is None:
        return None
    graph = orders.graph
    n_sets = len(pd.unique(graph.unplaced))
    cost = planner.down_set_cost(len(graph.owner) * n_branches(graph), n_sets * orders.m)
    return Route(cost, lambda: DownSetLikelihood.of(family, orders, graph))


def all_set_route(family: Family, orders: PartialOrders) -> Route | None:
    if not isinstance(family, StepwiseFamily) or orders.m > subsets.MAX_ITEMS:
        return None
    return Route(
        len(orders) * planner.subset_recursion_cost(orders.m),
        lambda: AllSetLikelihood(family, orders.m, guessed_places(family, orders), orders.dense()),
    )


def guessed_places(family: Family, orders: PartialOrders) -> Listing:
    """Lists that only guide a search: to a first guess at a centre, or to the length of a step in a worth."""
    if not family.has_center:
        return Listing(*orders.sparse.padded())
    standings = orders.standings
    depth = np.full((len(orders), orders.m), 0.5)
    depth[standings.owner, standings.item] = standings.depth
    places = np.ceil(depth * orders.m).astype(np.int32)
    return Listing(np.tile(np.arange(orders.m, dtype=np.int32), (len(orders), 1)), places)


@dataclass(frozen=True)
class OrderLikelihood(Likelihood):
    family: StepwiseFamily = field(metadata=STATIC)
    guide: Listing

    def tally(self, weights: Weights) -> Tally:
        return Tally(self.guide, weights)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DownSetLikelihood(OrderLikelihood):
    """Orders share many of their sets, so the steps from each distinct one are computed once."""

    batches: Batches
    placed: Bool[AnyArray, "items sets"]
    step_of_branch: Int[AnyArray, "batches branches width"]  # a cell of a table of items by sets

    @classmethod
    def of(cls, family: StepwiseFamily, orders: PartialOrders, graph: DownSets) -> "DownSetLikelihood":
        layout = in_batches(graph)
        set_of_node, sets = pd.factorize(graph.unplaced)
        cells = (layout.item * len(sets) + set_of_node[layout.node]).astype(np.int32)
        placed = np.ascontiguousarray(~members(sets, orders.m).T)
        return cls(family, orders.m, guessed_places(family, orders), layout.batches, placed, cells)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        # Steps name the items by their place in the centre.
        table = self.family.step(params)(self.placed[order_of(center)].T).T[center - 1]
        steps = table.ravel().at[self.step_of_branch].get(mode="promise_in_bounds")
        return log_path_sums(self.batches, steps) - self.family.step_normalizer(center, params)

    @property
    def cost(self) -> float:
        return planner.down_set_cost(self.step_of_branch.size, self.placed.size)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllSetLikelihood(OrderLikelihood):
    ahead: Bool[AnyArray, "rows items items"]

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        step = self.family.step(params)
        order = order_of(center)
        bits = subsets.item_bits(self.m)

        def log_sum_of_extensions(ahead: Bool[Array, "items items"]) -> Scalar:
            needed = (bits[:, None] * ahead[order][:, order]).sum(0)

            def permitted(placed: Bool[Array, "sets items"]) -> Float[Array, "sets items"]:
                unplaced = (~placed * bits).sum(-1, keepdims=True)
                return jnp.where(needed & unplaced == 0, step(placed), -np.inf)

            return subsets.rest_table(permitted, self.m)[0]

        log_sums = map_rows(log_sum_of_extensions, self.ahead, planner.subset_recursion_cost(self.m))
        return log_sums - self.family.step_normalizer(center, params)

    @property
    def cost(self) -> float:
        return len(self.ahead) * planner.subset_recursion_cost(self.m)
