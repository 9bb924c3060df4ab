"""The subset recursion of `subsets.py`, over only the sets that a partial order allows.

A ranking that agrees with the order begins with a *down-set*: one that holds, with each item, all that are
ahead of it. The down-sets are the nodes of a graph, whose paths are the linear extensions:

    rest(all items) = 0
    rest(S)         = log-sum-exp, over the j for which S + j is a down-set, of  step(S, j) + rest(S + j)

Two dozen pairs among 15 items leave a few hundred of the 32,768 sets. Sets are bit masks, and an order is
given by the mask of the items that are ahead of each item.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from rankmix.kernels.arrays import log_sum
from rankmix.kernels.axes import AnyArray

MAX_ITEMS = 62  # a set is one signed integer of 64 bits

# Two nodes that all orders share. They count from the end of a table, which has two more entries than nodes.
FINISHED = -2  # every item is placed
RULED_OUT = -1

_BATCHES_PER_LEVEL = 2  # on average. More waste less on padding, but each copies the table in a gradient.


class DownSets(NamedTuple):
    """The graphs of some orders. Nodes are sorted by the size of their set, so order i starts at node i."""

    owner: Int[np.ndarray, " nodes"]
    unplaced: Int[np.ndarray, " nodes"]  # the items outside the set
    after: Int[np.ndarray, "nodes items"]  # the node that placing each item leads to
    level_starts: tuple[int, ...]  # the first node of each size, and then the number of nodes

    def levels(self) -> Iterator[slice]:
        """The nodes of each size, from the empty sets up."""
        return (slice(start, stop) for start, stop in pairwise(self.level_starts))

    def table(self, finished: float, ruled_out: float, *trailing: int) -> Float[np.ndarray, "nodes+2 ..."]:
        """Room for a figure of each node, with those of the two shared nodes filled in."""
        table = np.full((len(self.owner) + 2, *trailing), ruled_out, float)
        table[FINISHED] = finished
        return table

    def n_paths(self) -> Float[np.ndarray, " orders"]:
        """The number of each order's linear extensions."""
        paths = self.table(1, 0)
        for level in reversed(list(self.levels())):
            paths[level] = paths[self.after[level]].sum(1)
        return paths[: self.level_starts[1]]


def down_sets(
    ahead: Int[np.ndarray, "orders items"], sizes: Int[np.ndarray, " orders"], most_nodes: float
) -> DownSets | None:
    """The graphs of orders on their first `sizes` items, or None if they have more than `most_nodes`."""
    bits = _bits(ahead.shape[1])
    owner = np.arange(len(ahead))
    unplaced = (1 << sizes.astype(np.int64)) - 1
    levels = []
    level_starts = [0]
    while len(owner):
        level_starts.append(level_starts[-1] + len(owner))
        if level_starts[-1] > most_nodes:
            return None
        is_free = _are_free(ahead[owner], unplaced)
        # Any subset of the free items may come next, so a large graph shows itself early.
        most_free = np.zeros(len(ahead), int)
        np.maximum.at(most_free, owner, is_free.sum(1))
        if (2.0**most_free - 1).sum() > most_nodes:
            return None
        nodes, items = np.nonzero(is_free)
        left = unplaced[nodes] ^ bits[items]
        goes_on = left > 0
        set_numbers, sets = pd.factorize(left[goes_on])
        next_nodes, keys = pd.factorize(set_numbers * len(ahead) + owner[nodes[goes_on]])

        after = np.where(is_free, FINISHED, RULED_OUT).astype(np.int32)
        after[nodes[goes_on], items[goes_on]] = level_starts[-1] + next_nodes
        levels.append((owner, unplaced, after))
        owner = keys % len(ahead)
        unplaced = sets[keys // len(ahead)]
    owner, unplaced, after = map(np.concatenate, zip(*levels, strict=True))
    return DownSets(owner, unplaced, after, tuple(level_starts))


def most_down_sets(ahead: Int[np.ndarray, "orders items"]) -> Float[np.ndarray, " orders"]:
    """A quick bound. Divide the items into chains: a down-set holds the first few of each."""
    orders = np.arange(len(ahead))
    lengths = np.zeros(ahead.shape, int)  # of the chain that ends at each item
    for item in np.argsort(np.bitwise_count(ahead), axis=1).T:  # so each follows all that are ahead of it
        extendable = lengths * members(ahead[orders, item], ahead.shape[1])
        longest = extendable.argmax(1)
        lengths[orders, longest] -= extendable[orders, longest]
        lengths[orders, item] = extendable[orders, longest] + 1
    return (lengths + 1.0).prod(1)


def linear_extensions(
    ahead: Int[np.ndarray, "orders items"],
) -> tuple[Int[np.ndarray, "extensions places"], Int[np.ndarray, " extensions"]]:
    """Every list of the items that agrees with an order, and the order of each, which never falls."""
    n_orders, m = ahead.shape
    owner = np.arange(n_orders, dtype=np.int32)
    unplaced = np.full(n_orders, 2**m - 1)
    lists = np.zeros((n_orders, 0), np.int8)
    for _ in range(m):
        parents, items = np.nonzero(_are_free(ahead[owner], unplaced))
        lists = np.column_stack([lists[parents], items.astype(np.int8)])
        unplaced = unplaced[parents] ^ _bits(m)[items]
        owner = owner[parents]
    return lists, owner


def members(sets: Int[np.ndarray, " sets"], m: int) -> Bool[np.ndarray, "sets items"]:
    return (sets[:, None] & _bits(m)) > 0


def _bits(m: int) -> Int[np.ndarray, " items"]:
    return 1 << np.arange(m, dtype=np.int64)


def _are_free(
    ahead: Int[np.ndarray, "nodes items"], unplaced: Int[np.ndarray, " nodes"]
) -> Bool[np.ndarray, "nodes items"]:
    """Whether each item is unplaced, and waits for no other."""
    return members(unplaced, ahead.shape[1]) & (ahead & unplaced[:, None] == 0)


# The recursion as a compiled program: one loop over equal batches of nodes, which never mix sizes.


class Batches(NamedTuple):
    """The largest sets come first. A node has a branch for each item that may follow, and then padding."""

    after: Int[AnyArray, "batches branches width"]  # places in a table of the batches and the shared nodes
    starts: Int[AnyArray, " orders"]  # the place of each order's empty set


class Layout(NamedTuple):
    """What stands at each place of the batches. Padding repeats some node and item."""

    batches: Batches
    node: Int[np.ndarray, "batches 1 width"]
    item: Int[np.ndarray, "batches branches width"]


def n_branches(graph: DownSets) -> int:
    """The most items that may follow a set."""
    return int((graph.after != RULED_OUT).sum(1).max())


def in_batches(graph: DownSets) -> Layout:
    levels = list(graph.levels())
    n_nodes = len(graph.owner)
    width = ceil(n_nodes / (_BATCHES_PER_LEVEL * len(levels)))
    by_level = [np.arange(level.start, level.stop) for level in reversed(levels)]
    node = np.concatenate([np.pad(nodes, (0, -len(nodes) % width), mode="edge") for nodes in by_level])
    place = np.append(np.zeros(n_nodes, int), [len(node), len(node) + 1]).astype(np.int32)
    place[node] = np.arange(len(node))

    item = np.argsort(graph.after == RULED_OUT, axis=1, kind="stable")[:, : n_branches(graph)]
    after = place[np.take_along_axis(graph.after, item, axis=1)]

    def batched(by_node: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(by_node[node].reshape(-1, width, by_node.shape[1]).swapaxes(1, 2))

    return Layout(Batches(batched(after), place[levels[0]]), node.reshape(-1, 1, width), batched(item))


def log_path_sums(batches: Batches, steps: Float[Array, "batches branches width"]) -> Float[Array, " orders"]:
    """rest(empty set) of each order, from the finite step of each branch."""
    n_batches, _, width = steps.shape

    def fill(table: Array, batch: tuple[Array, Array, Array]) -> tuple[Array, None]:
        first, after, own_steps = batch
        rest = log_sum(own_steps + table.at[after].get(mode="promise_in_bounds"), axis=0)
        return lax.dynamic_update_slice(table, rest, (first,)), None

    empty = jnp.zeros(n_batches * width + 2, steps.dtype).at[RULED_OUT].set(-jnp.inf)
    table, _ = lax.scan(fill, empty, (width * jnp.arange(n_batches), batches.after, steps))
    return table[batches.starts]
