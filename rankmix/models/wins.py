"""The graph of who beats whom, which decides whether worths have a maximum-likelihood estimate.

They have one exactly where every item beats every other through some chain (Ford, 1957). Under a model of
draws, a draw is a link both ways.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rankmix.data.measures.pairs import sides_of_unranked
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.rows import Rows, next_block_graph

_SAMPLED_ROWS = (1000, 50_000)


class Connections(NamedTuple):
    """An entry for each item."""

    wins: np.ndarray  # whether it ever wins
    losses: np.ndarray
    linked: np.ndarray  # a label that items share if a chain of comparisons joins them
    mutual: np.ndarray  # a label that items share if each beats the other through some chain

    @property
    def compared(self) -> np.ndarray:
        return self.wins | self.losses


def connections(rows: Rows, judged: np.ndarray) -> Connections | None:
    """How the rows numbered `judged` connect the items, or None if they determine every worth."""
    # Some of the rows usually settle it, and the graph of all of them is large.
    for step in sorted({1, *(len(judged) // size + 1 for size in _SAMPLED_ROWS)}, reverse=True):
        graph = beats(rows.take(judged[::step])) if len(judged) else sparse.csr_array((rows.m, rows.m))
        if _has_hub(graph):
            return None
        from scipy.sparse.csgraph import connected_components  # slow to import

        count, mutual = connected_components(graph, connection="strong")
        if count == 1:
            return None
    linked = connected_components(graph, connection="weak")[1]
    return Connections(graph.sum(axis=1) > 0, graph.sum(axis=0) > 0, linked, mutual)


def _has_hub(graph: sparse.csr_array) -> bool:
    """Whether some item both beats and loses to every other, as is usual. All chains can go through it."""
    edges = graph > 0
    all_others = graph.shape[0] - 1 + edges.diagonal()  # a sum counts an item's edge to itself too
    return bool(((edges.sum(axis=0) == all_others) & (edges.sum(axis=1) == all_others)).any())


def without_finite_worth(rows: Rows, judged: np.ndarray) -> np.ndarray:
    """The items that need a penalty: as few as will keep every worth finite, and those never compared."""
    found = connections(rows, judged)
    if found is None:
        return np.zeros(rows.m, bool)
    if found.mutual.max() == found.linked.max():  # every chain of wins leads back
        return ~found.compared
    core = found.mutual == np.bincount(found.mutual).argmax()
    is_majority = 2 * core.sum() > found.compared.sum()
    return ~core if is_majority else np.ones(rows.m, bool)


def has_cycle_of_wins(rows: Rows, judged: np.ndarray) -> bool:
    """Whether some chain of outright wins in the rows numbered `judged` leads back to its start."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    graph = beats(replace(rows.take(judged), draws=False))
    return connected_components(graph, connection="strong")[0] < rows.m


def beats(rows: Rows) -> sparse.csr_array:
    """A graph on the items with the same chains of wins as the rows have."""
    if isinstance(rows, PartialOrders):
        return rows.beats()
    lists, m = rows.sparse, rows.m
    if rows.subset and (lists.lengths == 2).all():
        return _pair_beats(rows)
    graph = next_block_graph(lists, lists.items, m)
    if rows.draws:  # each item of a draw is linked both ways with the one listed before it
        later = np.flatnonzero(~lists.opens_block())
        ends = (lists.items[later - 1], lists.items[later])
        drawn = sparse.csr_array((np.ones(len(later), bool), ends), (m, m))
        graph = graph + drawn + drawn.T
    if rows.subset or not rows.kinds.short:
        return graph
    # An item that leads the unranked beats all but those listed with it in each such row.
    leads, trails = sides_of_unranked(lists)
    listed = sparse.csr_array(
        (np.ones(len(lists.items), np.int32), lists.items, lists.indptr), (len(lists), m)
    )
    return graph + _against_unranked(listed, leads) + _against_unranked(listed, trails).T


def _pair_beats(pairs: Rows) -> sparse.csr_array:
    first, second = pairs.sparse.items.reshape(-1, 2).T
    is_tied = pairs.sparse.tied
    is_forward = ~is_tied | pairs.draws
    is_backward = is_tied & pairs.draws
    ends = (
        np.append(first[is_forward], second[is_backward]),
        np.append(second[is_forward], first[is_backward]),
    )
    return sparse.csr_array((np.ones(len(ends[0]), bool), ends), (pairs.m, pairs.m))


def _against_unranked(listed: sparse.csr_array, flags: np.ndarray) -> sparse.csr_array:
    """Chains from each flagged item to the items that some row which flags it leaves unranked.

    Those are nearly all items. So a few pivots get an edge to each, and the others lead through a pivot.
    """
    m = listed.shape[1]
    flagged = sparse.csr_array(
        (flags.astype(np.int32), listed.indices, listed.indptr), listed.shape
    ).T.tocsr()
    times = flagged.sum(axis=1)
    spared = flagged @ listed  # the items that are listed in every row that flags an item
    spared.data = spared.data == np.repeat(times, np.diff(spared.indptr))
    waiting = np.flatnonzero(times)
    edges = [np.zeros((2, 0), int)]
    while len(waiting):
        pivot = waiting[0]
        is_unreached = spared[[pivot]].toarray()[0]  # the pivot is among them
        reached = np.flatnonzero(~is_unreached)
        unreached = np.flatnonzero(is_unreached)
        reaches = ~spared[waiting][:, unreached].toarray()
        follows = reaches[:, unreached == pivot][:, 0]
        follower, target = np.nonzero(reaches & follows[:, None])
        edges.append(np.stack([np.full(len(reached), pivot), reached]))
        edges.append(np.stack([waiting[follower], unreached[target]]))
        waiting = waiting[~follows][1:]
    tails, heads = np.hstack(edges)
    return sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), (m, m))
