"""The exact likelihood of partial orders among any number of items, where items are chosen by their worths.

Such a ranking sorts independent utilities. So the items that an order does not compare drop out, and its
connected *pieces* are independent:

    P(order) = the product over its pieces of P(piece),    each a sum over the down-sets of its own items

    step(S, j) = log worth[j] - log(the worth of the piece's items outside S)
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy import sparse

from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.kernels.partial_orders.down_sets import (
    MAX_ITEMS,
    Batches,
    DownSets,
    down_sets,
    in_batches,
    log_path_sums,
    members,
    n_branches,
)
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Route
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.parameters import Params
from rankmix.models.partial_orders.likelihoods import OrderLikelihood, guessed_places
from rankmix.models.partial_orders.orders import MAX_GRAPH_CELLS, Pairs, PartialOrders, masks_of
from rankmix.planning import likelihoods as planner


class _Pieces(NamedTuple):
    owner: Int[np.ndarray, " pieces"]
    items: Int[np.ndarray, "pieces slots"]  # padded with item 0
    graph: DownSets  # on the slots


def piece_route(family: Family, orders: PartialOrders) -> Route | None:
    if not (isinstance(family, StepwiseFamily) and isinstance(family, ChoosesByWorth)):
        return None
    pieces = _pieces(orders)
    if pieces is None:
        return None
    graph = pieces.graph
    cost = planner.piece_cost(len(graph.owner) * n_branches(graph), graph.after.size, orders.m)
    return Route(cost, lambda: PieceLikelihood.of(family, orders, pieces))


@lru_cache(maxsize=1)  # the planner asks several times in a fit
def _pieces(orders: PartialOrders) -> _Pieces | None:
    """None if their down-sets are too many."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    owner, item, of_ahead, of_behind = orders.standings
    links = sparse.csr_array((np.ones(len(of_ahead), bool), (of_ahead, of_behind)), (len(item), len(item)))
    n_pieces, piece = connected_components(links, directed=False)
    sizes = np.bincount(piece)
    width = int(sizes.max())
    if width > MAX_ITEMS or len(item) * width > MAX_GRAPH_CELLS:
        return None
    slot = np.empty(len(item), int)
    slot[np.argsort(piece, kind="stable")] = np.arange(len(item)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    masks = masks_of(Pairs(piece[of_ahead], slot[of_ahead], slot[of_behind]), n_pieces, width)
    graph = down_sets(masks, sizes, MAX_GRAPH_CELLS / width)
    if graph is None:
        return None
    items = np.zeros((n_pieces, width), np.int32)
    items[piece, slot] = item
    owner_of_piece = np.zeros(n_pieces, np.int32)
    owner_of_piece[piece] = owner
    return _Pieces(owner_of_piece, items, graph)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PieceLikelihood(OrderLikelihood):
    """Every extension chooses each item once, so the worths above the line stand outside the sum."""

    batches: Batches
    owner: Int[AnyArray, " pieces"]
    items: Int[AnyArray, "pieces slots"]
    is_member: Bool[AnyArray, "pieces slots"]
    piece_of_node: Int[AnyArray, "batches 1 width"]
    unplaced: Bool[AnyArray, "batches 1 width slots"]

    @classmethod
    def of(cls, family: StepwiseFamily, orders: PartialOrders, pieces: _Pieces) -> "PieceLikelihood":
        owner, items, graph = pieces
        batches, node, _ = in_batches(graph)
        unplaced = members(graph.unplaced, items.shape[1])
        return cls(
            family=family,
            m=orders.m,
            guide=guessed_places(family, orders),
            batches=batches,
            owner=owner,
            items=items,
            is_member=unplaced[: len(items)],
            piece_of_node=graph.owner[node].astype(np.int32),
            unplaced=unplaced[node],
        )

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        log_worths = params["log_worth"][self.items]
        remaining = (jnp.exp(log_worths)[self.piece_of_node] * self.unplaced).sum(-1)
        steps = jnp.broadcast_to(-jnp.log(remaining), self.batches.after.shape)
        by_piece = (log_worths * self.is_member).sum(-1) + log_path_sums(self.batches, steps)
        return jax.ops.segment_sum(by_piece, self.owner, len(self.guide.items))

    @property
    def cost(self) -> float:
        return planner.piece_cost(self.batches.after.size, self.unplaced.size, self.m)
