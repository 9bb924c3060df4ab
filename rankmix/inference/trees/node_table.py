"""What a fitted tree reports of each node: its judges, their median ranking, and how well that fits them."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.text import ordering_text
from rankmix.inference.trees.medians import medians
from rankmix.inference.trees.nodes import Nodes, Visits, all_visits
from rankmix.inference.trees.pairs import weight_of
from rankmix.inference.trees.rules import conditions
from rankmix.inference.trees.sample import Sample

# Of several medians a node takes the one that its ancestors favour. This weight is too small to do more.
_ANCESTOR_WEIGHT = 1e-5
# Shares of judges add up to whole numbers only to about this many decimals.
_JUDGE_DECIMALS = 8


def describe_nodes(
    nodes: Nodes, sample: Sample, items: tuple[str, ...], ties: bool
) -> tuple[Int[np.ndarray, "nodes items"], pd.DataFrame]:
    """The `centers_` and `nodes_` of a `RankTree`."""
    layout = sample.layout
    levels = list(nodes.walk(sample.values))
    visits = all_visits(levels)
    sums = sample.tally(visits.node, visits.rows, sample.weights[visits.rows], nodes.n_nodes)
    weights = weight_of(sums)
    leaning = _means_with_ancestors(nodes, levels, sums)
    centers, proven = medians(layout, sums + leaning * _ANCESTOR_WEIGHT / layout.pairs, ties)
    total_tau_x = layout.total_tau_x(sums, centers)
    scored = sample.scored_pairs(sums) / layout.pairs
    table = pd.DataFrame(
        {
            "parent": nodes.parents(),
            "depth": _depths(nodes, levels),
            "leaf": ~nodes.is_split,
            "condition": conditions(nodes, sample),
            "judges": layout.judges(sums).round(_JUDGE_DECIMALS),
            "impurity": layout.impurity(sums) / weights,
            "ordering": _orderings(centers, items),
            "proven": proven,
            "tau_x": total_tau_x / scored,
            "leaf_tau_x": _sum_over_leaves_below(nodes, total_tau_x) / scored,
        }
    )
    return centers, table.rename_axis("node")


def _depths(nodes: Nodes, levels: list[Visits]) -> Int[np.ndarray, " nodes"]:
    depths = np.zeros(nodes.n_nodes, np.int64)
    for depth, level in enumerate(levels):
        depths[level.node] = depth
    return depths


def _means_with_ancestors(
    nodes: Nodes, levels: list[Visits], sums: Float[np.ndarray, "nodes columns"]
) -> Float[np.ndarray, "nodes columns"]:
    """The mean row of each node, in which its parent's such mean counts as one more judge."""
    parents = nodes.parents()
    judges = weight_of(sums)[:, None]
    means = sums / judges
    for level in levels[1:]:
        reached = np.unique(level.node)
        means[reached] = (sums[reached] + means[parents[reached]]) / (judges[reached] + 1)
    return means


def _sum_over_leaves_below(nodes: Nodes, values: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, " nodes"]:
    sums = values.copy()
    for split in np.flatnonzero(nodes.is_split)[::-1]:
        sums[split] = sums[nodes.children[split]].sum()
    return sums


def _orderings(centers: Int[np.ndarray, "nodes items"], items: tuple[str, ...]) -> list[str]:
    """Each median as text. Many nodes share one, which is written once."""
    distinct, inverse = np.unique(centers, axis=0, return_inverse=True)
    texts = [ordering_text(center, items) for center in distinct]
    return [texts[index] for index in inverse.ravel()]
