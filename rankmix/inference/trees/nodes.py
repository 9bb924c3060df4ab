"""A grown tree as arrays, and the way of a row through it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# A node and a category share one integer key: node * KEYS_PER_NODE + category.
KEYS_PER_NODE = 2**32


class Visits(NamedTuple):
    """Rows, each beside a node that it reaches."""

    rows: Int[np.ndarray, " visits"]
    node: Int[np.ndarray, " visits"]


class Nodes(NamedTuple):
    """Node 0 is the root, and a child comes after its parent. A side is 0 for left and 1 for right.

    Pickled trees and forests hold this class, so its module, name and fields must stay.
    """

    children: Int[np.ndarray, "nodes 2"]  # left and right, or -1 at a leaf
    feature: Int[np.ndarray, " nodes"]  # the covariate that the node splits on
    threshold: Float[np.ndarray, " nodes"]  # values up to this go left; NaN for a split of categories
    default: Bool[np.ndarray, " nodes"]  # the side of missing values, and of categories the node never saw
    impurity: Float[np.ndarray, " nodes"]
    category_keys: Int[np.ndarray, " keys"]  # sorted
    category_sides: Bool[np.ndarray, " keys"]

    @property
    def n_nodes(self) -> int:
        return len(self.children)

    @property
    def is_split(self) -> Bool[np.ndarray, " nodes"]:
        return self.children[:, 0] >= 0

    def gains(self) -> Float[np.ndarray, " nodes"]:
        """The impurity that each node's split removes."""
        left_in_children = self.impurity[self.children].sum(axis=1)
        return np.maximum(self.impurity - left_in_children, 0) * self.is_split

    def parents(self) -> Int[np.ndarray, " nodes"]:
        """Each node's parent, and -1 at the root."""
        parents = np.full(self.n_nodes, -1)
        parents[self.children[self.is_split]] = np.flatnonzero(self.is_split)[:, None]
        return parents

    def step_down(self, visits: Visits, values: Float[np.ndarray, "rows covariates"]) -> Visits:
        """Send each row from its node, which must be a split, to the child on its side."""
        rows, node = visits
        sides = self._sides(node, values[rows, self.feature[node]])
        return Visits(rows, self.children[node, sides])

    def _sides(
        self, node: Int[np.ndarray, " visits"], values: Float[np.ndarray, " visits"]
    ) -> Int[np.ndarray, " visits"]:
        """The side to which each value goes at its node."""
        threshold = self.threshold[node]
        known = ~np.isnan(values)
        sides = np.where(known, values > threshold, self.default[node])
        by_category = np.flatnonzero(np.isnan(threshold) & known)
        if len(by_category):
            keys = node[by_category] * KEYS_PER_NODE + values[by_category].astype(np.int64)
            position = np.searchsorted(self.category_keys, keys).clip(max=len(self.category_keys) - 1)
            seen = self.category_keys[position] == keys
            sides[by_category] = np.where(
                seen, self.category_sides[position], self.default[node[by_category]]
            )
        return sides.astype(np.int64)

    def walk(self, values: Float[np.ndarray, "rows covariates"]) -> Iterator[Visits]:
        """For each depth, the rows that reach it and their nodes."""
        is_split = self.is_split
        level = Visits(rows=np.arange(len(values)), node=np.zeros(len(values), np.int64))
        while len(level.rows):
            yield level
            goes_on = is_split[level.node]
            level = self.step_down(Visits(level.rows[goes_on], level.node[goes_on]), values)

    def leaves(self, values: Float[np.ndarray, "rows covariates"]) -> Int[np.ndarray, " rows"]:
        """The leaf in which each row ends."""
        leaves = np.zeros(len(values), np.int64)
        for level in self.walk(values):
            leaves[level.rows] = level.node
        return leaves

    def cut(self, splits: Bool[np.ndarray, " nodes"]) -> "Nodes":
        """The tree that keeps only the flagged splits, numbered depth first."""
        splits = splits & self.is_split
        order = self._depth_first(splits)
        new_number = np.full(self.n_nodes, -1)
        new_number[order] = np.arange(len(order))
        key_node, category = np.divmod(self.category_keys, KEYS_PER_NODE)
        kept = splits[key_node] & (new_number[key_node] >= 0)
        keys = new_number[key_node[kept]] * KEYS_PER_NODE + category[kept]
        return Nodes(
            children=np.where(splits[order, None], new_number[self.children[order]], -1),
            feature=self.feature[order],
            threshold=self.threshold[order],
            default=self.default[order],
            impurity=self.impurity[order],
            category_keys=np.sort(keys),
            category_sides=self.category_sides[kept][np.argsort(keys)],
        )

    def _depth_first(self, splits: Bool[np.ndarray, " nodes"]) -> list[int]:
        """The nodes that the flagged splits lead to, left before right."""
        children = self.children.tolist()
        order = []
        waiting = [0]
        while waiting:
            node = waiting.pop()
            order.append(node)
            if splits[node]:
                waiting.extend(reversed(children[node]))
        return order


def all_visits(levels: Iterable[Visits]) -> Visits:
    """The levels of a walk, one after another."""
    rows, nodes = zip(*levels, strict=True)
    return Visits(np.concatenate(rows), np.concatenate(nodes))
