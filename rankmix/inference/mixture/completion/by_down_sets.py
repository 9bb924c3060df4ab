"""Completion of partial orders, under families in which the next item depends only on the set already placed.

Given an order and a component, the ranking is a Markov chain on the order's down-sets. With `rest` as in
`kernels/partial_orders/down_sets.py`, item j follows the set S with the probability

    q(j | S) = exp(step(S, j) + rest(S + j) - rest(S))

A draw walks that chain, and P(item j has rank r) is the chance of the branches j from the sets of size r - 1.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy import sparse

from rankmix.inference.mixture.completion.branch_and_bound import Chain, best_completions
from rankmix.inference.mixture.completion.method import Method, choose_rows, run_starts
from rankmix.inference.mixture.monte_carlo.batching import equal_blocks
from rankmix.kernels.arrays import order_of
from rankmix.kernels.axes import Ranks
from rankmix.kernels.partial_orders.down_sets import RULED_OUT, DownSets, down_sets, members
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.parameters import Values
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.planning import completion as planner

_BLOCK_SETS = 256  # one size, so that one compiled program serves every chunk


@partial(jax.jit, static_argnums=0)
def _steps(
    family: StepwiseFamily,
    placed: Bool[Array, "sets items"],
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
) -> Float[Array, "sets items components"]:
    def of_component(center: Ranks, own_values: Values) -> Float[Array, "sets items"]:
        step = family.step(family.bind(own_values, len(center)))
        return step(placed[:, order_of(center)])[:, center - 1]

    return jax.vmap(of_component, out_axes=-1)(centers, values)


class _Chunk(NamedTuple):
    """Some of the rows. Row i of them starts at node i."""

    rows: Int[np.ndarray, " rows"]
    graph: DownSets
    next_probs: Float[np.ndarray, "nodes items components"]  # q(j | S)


class ByDownSets(Method):
    rows: PartialOrders

    def best(self) -> Int[np.ndarray, "rows items"]:
        best = np.zeros((len(self.rows), self.rows.m), np.int32)
        n_unproven = 0
        for rows, graph, next_probs in self._chunks():
            continuations = graph.table(1, 0, len(self.centers))
            for level in reversed(list(graph.levels())):
                continuations[level] = (next_probs[level] * continuations[graph.after[level]]).max(1)
            chain = Chain(next_probs, graph.after, continuations)
            best[rows], is_unproven = best_completions(
                chain, np.arange(len(rows)), best[rows], self.responsibilities[rows]
            )
            n_unproven += is_unproven.sum()
        if n_unproven:
            self.doubt_best(n_unproven)
        return best

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        m = self.rows.m
        probabilities = np.zeros((len(self.rows), m, m))
        for rows, graph, next_probs in self._chunks():
            reached = graph.table(0, 0, len(self.centers))  # P(component, the ranking begins with the set)
            reached[: len(rows)] = self.responsibilities[rows]
            for place, level in enumerate(graph.levels()):
                nodes, items, targets = _branches(graph, level)
                flows = reached[nodes] * next_probs[nodes, items]
                np.add.at(probabilities[:, :, place], (rows[graph.owner[nodes]], items), flows.sum(1))
                distinct, target_of_branch = np.unique(targets, return_inverse=True)
                arrivals = sparse.csr_array((np.ones(len(nodes)), (target_of_branch, np.arange(len(nodes)))))
                reached[distinct] = arrivals @ flows
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = np.zeros((len(rows), self.rows.m), np.int32)
        for chunk in self._chunks():
            draws = np.flatnonzero(np.isin(rows, chunk.rows))
            nodes = np.searchsorted(chunk.rows, rows[draws])
            for rank in range(1, self.rows.m + 1):
                items = choose_rows(chunk.next_probs[nodes, :, labels[draws]], rng.random(len(draws)))
                ranks[draws, items] = rank
                nodes = chunk.graph.after[nodes, items]
        return ranks

    def _chunks(self) -> Iterator[_Chunk]:
        m = self.rows.m
        chunk_of_row = planner.chunk_of_orders(self.rows.n_down_sets(), m, len(self.centers))
        masks = self.rows.masks()
        for rows in np.split(np.arange(len(masks)), run_starts(chunk_of_row)[1:]):
            graph = down_sets(masks[rows], np.full(len(rows), m), np.inf)
            assert graph is not None
            yield _Chunk(rows, graph, self._next_probs(graph))

    def _next_probs(self, graph: DownSets) -> Float[np.ndarray, "nodes items components"]:
        set_of_node, sets = pd.factorize(graph.unplaced)
        blocks = [
            np.asarray(_steps(self.family, ~members(block, self.rows.m), self.centers, self.values))
            for block in equal_blocks(sets, _BLOCK_SETS)
        ]
        steps = np.concatenate(blocks)
        next_probs = np.zeros((*graph.after.shape, len(self.centers)))
        rest = graph.table(0, -np.inf, len(self.centers))
        for level in reversed(list(graph.levels())):
            nodes, items, targets = _branches(graph, level)
            log_weights = steps[set_of_node[nodes], items] + rest[targets]
            rest[level] = np.logaddexp.reduceat(log_weights, run_starts(nodes))
            next_probs[nodes, items] = np.exp(log_weights - rest[nodes])
        return next_probs


def _branches(graph: DownSets, level: slice) -> tuple[Int[np.ndarray, " branches"], ...]:
    """The node, the item and the next node of each branch from a level, node after node."""
    nodes, items = np.nonzero(graph.after[level] != RULED_OUT)
    return level.start + nodes, items, graph.after[level][nodes, items]
