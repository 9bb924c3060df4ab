"""A grown tree as arrays, and the way of a row through it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A node and a category share one integer key: node * STRIDE + category.
STRIDE = 2**32


class Nodes(NamedTuple):
    """Node 0 is the root, and a child comes after its parent."""

    children: np.ndarray  # (nodes, 2): left and right, or -1 at a leaf
    feature: np.ndarray
    threshold: np.ndarray  # values up to this go left; NaN for a split of categories
    default: np.ndarray  # the side, 0 or 1, of missing values and of categories that the node never saw
    impurity: np.ndarray
    category_keys: np.ndarray  # sorted
    category_sides: np.ndarray

    @property
    def is_split(self) -> np.ndarray:
        return self.children[:, 0] >= 0

    def gains(self) -> np.ndarray:
        """The impurity that each node's split removes."""
        return np.maximum(self.impurity - self.impurity[self.children].sum(axis=1), 0) * self.is_split

    def parents(self) -> np.ndarray:
        parents = np.full(len(self.children), -1)
        parents[self.children[self.is_split]] = np.flatnonzero(self.is_split)[:, None]
        return parents

    def sides(self, node: np.ndarray, values: np.ndarray) -> np.ndarray:
        """0 where a value goes left at its node, and 1 where it goes right."""
        threshold, known = self.threshold[node], ~np.isnan(values)
        sides = np.where(known, values > threshold, self.default[node])
        labelled = np.flatnonzero(np.isnan(threshold) & known)
        if len(labelled):
            keys = node[labelled] * STRIDE + values[labelled].astype(np.int64)
            at = np.searchsorted(self.category_keys, keys).clip(max=len(self.category_keys) - 1)
            seen = self.category_keys[at] == keys
            sides[labelled] = np.where(seen, self.category_sides[at], self.default[node[labelled]])
        return sides.astype(np.int64)

    def walk(self, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each depth, the rows that reach it and their nodes."""
        rows, node, is_split = np.arange(len(values)), np.zeros(len(values), np.int64), self.is_split
        while len(rows):
            yield rows, node
            going = is_split[node]
            rows, node = rows[going], node[going]
            node = self.children[node, self.sides(node, values[rows, self.feature[node]])]

    def leaves(self, values: np.ndarray) -> np.ndarray:
        leaves = np.zeros(len(values), np.int64)
        for rows, node in self.walk(values):
            leaves[rows] = node
        return leaves

    def cut(self, splits: np.ndarray) -> "Nodes":
        """The tree that keeps only the flagged splits, numbered depth first."""
        order, waiting, children, splits = [], [0], self.children.tolist(), splits & self.is_split
        while waiting:
            order.append(node := waiting.pop())
            if splits[node]:
                waiting.extend(children[node][::-1])
        number = np.full(len(splits), -1)
        number[order] = np.arange(len(order))
        owner, category = np.divmod(self.category_keys, STRIDE)
        kept = splits[owner] & (number[owner] >= 0)
        keys = number[owner[kept]] * STRIDE + category[kept]
        return Nodes(
            np.where(splits[order, None], number[self.children[order]], -1),
            self.feature[order],
            self.threshold[order],
            self.default[order],
            self.impurity[order],
            np.sort(keys),
            self.category_sides[kept][np.argsort(keys)],
        )
