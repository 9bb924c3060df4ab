"""From the rows of each judge to one partial order: the pairs that they state, and all that those imply.

The pairs of all judges form one graph, with a node for each judge and item that they mention.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.models.family import Family
from rankmix.models.observed import read_rows
from rankmix.models.partial_orders.orders import Pairs, PartialOrders
from rankmix.models.rows import Rows, next_block_graph, with_unranked_tied

_MAX_PAIR_CELLS = 2e8  # the square of the items that a judge mentions, summed over the judges
_THE_DEFAULT = "leave out same_ranking (--same-ranking) to take each row as an answer of its own"


class _Statements(NamedTuple):
    """Nodes are sorted by judge, and then by item."""

    judge: Int[np.ndarray, " nodes"]
    item: Int[np.ndarray, " nodes"]
    beats: sparse.csr_array  # (nodes, nodes)


def check_has_rankings(family: Family) -> None:
    if family.weak_orders:
        raise ValueError(
            f"same_ranking needs a model of strict rankings, and the {family.name} model is not one; "
            f"use kendall, footrule or plackett_luce, or {_THE_DEFAULT}"
        )


def read_as_one_ranking(family: Family, data: Rankings, judges: Judges) -> Rows:
    """A row for each input row. One of a judge's holds all that they state, and their others are blank."""
    check_has_rankings(family)
    rows = read_rows(family, data)
    if np.bincount(judges.of_row, rows.sparse.lengths > 0).max() <= 1:
        return rows
    statements = _statements(_with_unranked_last(rows, data), judges.of_row)
    _refuse_cycles(statements, data, judges)
    closure = _transitive(statements.beats).tocoo()
    # Judges are numbered in the order of their first rows, so the pairs stay sorted.
    owner = judges.first_row[statements.judge[closure.row]]
    pairs = Pairs(owner, statements.item[closure.row], statements.item[closure.col])
    return PartialOrders.of_pairs(pairs, len(rows), rows.m)


def draw_notes(data: Rankings) -> list[str]:
    """The warning that is due if rows about one ranking hold draws."""
    n_draws = int(data.internal_rows.tied.sum()) if data.kind == "pairs" else 0
    if not (n_draws and data.internal_plain.same_ranking):
        return []
    return [
        f"A draw cannot hold in one strict ranking, so under same_ranking the {counted(n_draws, 'draw')} in "
        "these data state no order. Without same_ranking, davidson and bradley_terry learn from draws."
    ]


def _with_unranked_last(rows: Rows, data: Rankings) -> SparseRows:
    """The rows as subsets that mean the same: the items that a top-k list leaves out tie for last."""
    lists = rows.sparse
    if lists.gapped.any():
        row = int(lists.gapped.argmax())
        cause = (
            f"this row of the judge {_label(data, row)} has a gap, so it states places and not only an "
            f"order, which same_ranking cannot join to the judge's other rows; {_THE_DEFAULT}"
        )
        raise DataError(cause, row=row + 1)
    return lists if rows.subset else with_unranked_tied(lists)


def _statements(lists: SparseRows, judge_of_row: Int[np.ndarray, " rows"]) -> _Statements:
    """Each block of tied items beats the next block of its row."""
    owner = lists.row_of_entry()
    codes, node = np.unique(judge_of_row[owner] * lists.n_items + lists.items, return_inverse=True)
    judge, item = np.divmod(codes, lists.n_items)
    n_cells = (np.bincount(judge) ** 2).sum()
    if n_cells > _MAX_PAIR_CELLS:
        raise ValueError(
            f"same_ranking relates all the items that a judge mentions, which here may take {n_cells:,} "
            f"pairs, past the limit of {_MAX_PAIR_CELLS:,.0f}; fit a sample of the judges, or {_THE_DEFAULT}"
        )
    return _Statements(judge, item, next_block_graph(lists, node, len(codes)).tocsr())


def _transitive(beats: sparse.csr_array) -> sparse.csr_array:
    """Every chain of wins as a win. Each round adds the chains that are one step longer."""
    closure = newest = beats
    while newest.nnz:
        newest = (newest @ beats) > closure
        closure = closure + newest
    closure.sort_indices()
    return closure


def _refuse_cycles(statements: _Statements, data: Rankings, judges: Judges) -> None:
    from scipy.sparse.csgraph import connected_components  # slow to import

    _, group = connected_components(statements.beats, connection="strong")
    in_cycle = np.flatnonzero(np.bincount(group)[group] > 1)
    if not len(in_cycle):
        return
    cycle = _shortest_cycle(statements.beats, in_cycle[0])
    chain = " > ".join(data.items[item] for item in statements.item[cycle])
    first, *others = np.unique(statements.judge[in_cycle])
    also = f" (as do those of {counted(len(others), 'other judge')})" if others else ""
    raise DataError(
        f"the rows of the judge {_label(data, judges.first_row[first])} form a cycle{also}, so no one "
        f"ranking agrees with them: {chain}; by default a judge may be inconsistent, so {_THE_DEFAULT}"
    )


def _shortest_cycle(beats: sparse.csr_array, start: int) -> list[int]:
    """The nodes of a cycle, from `start` back to it."""
    from scipy.sparse.csgraph import breadth_first_order  # slow to import

    nearest_first, reached_from = breadth_first_order(beats, start)
    beats_start = beats[:, [start]].toarray()[nearest_first, 0]
    backwards = [start, nearest_first[beats_start.argmax()]]
    while backwards[-1] != start:
        backwards.append(reached_from[backwards[-1]])
    return backwards[::-1]


def _label(data: Rankings, row: int) -> str:
    assert data.judges is not None  # only labels give a judge several rows
    return repr(str(data.judges[row]))
