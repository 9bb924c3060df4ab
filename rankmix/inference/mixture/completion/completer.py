"""The choice of a method of completion for each row of one question."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.data.errors import warn
from rankmix.inference.mixture.completion.by_down_sets import ByDownSets
from rankmix.inference.mixture.completion.by_subsets import BySubsets
from rankmix.inference.mixture.completion.enumerated import Enumerated
from rankmix.inference.mixture.completion.method import Known, Method
from rankmix.inference.mixture.completion.simulated import Simulated
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Family
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.rows import Rows
from rankmix.planning import completion as planner


def _assign_methods(
    family: Family, rows: Rows, n_components: int
) -> list[tuple[type[Method], Bool[np.ndarray, " rows"]]]:
    """Each method with its rows. A row goes to the first method that can take it."""
    lists = rows.sparse
    blank = lists.lengths == 0
    known = (lists.lengths == rows.m) & (family.weak_orders | ~lists.tied)

    by_subsets = np.zeros(len(rows), bool)
    if isinstance(family, StepwiseFamily) and planner.uses_subset_tables(rows.m, n_components):
        top_k = ~(lists.tied | lists.gapped | rows.subset)
        by_subsets = ~known & (top_k | blank)

    enumerated = np.zeros(len(rows), bool)
    remaining = np.flatnonzero(~(known | by_subsets))
    if len(remaining) and not family.weak_orders:
        log_completions = rows.take(remaining).log_completion_counts()
        enumerated[remaining] = planner.enumerable_rows(
            family.internal_workload, log_completions, rows.m, n_components
        )

    simulated = ~(known | by_subsets | enumerated)
    return [
        (Known, known),
        (BySubsets, by_subsets),
        (Enumerated, enumerated),
        (Simulated, simulated & ~blank),
        (Simulated, simulated & blank),
    ]


def _assign_order_methods(
    family: Family, orders: PartialOrders, n_components: int
) -> list[tuple[type[Method], Bool[np.ndarray, " rows"]]]:
    """The same for partial orders, none of which is empty."""
    if isinstance(family, StepwiseFamily):
        by_down_sets = planner.walkable_orders(orders.n_down_sets(), orders.m, n_components)
        return [(ByDownSets, by_down_sets), (Simulated, ~by_down_sets)]
    log_completions = orders.log_completion_counts()
    enumerated = planner.enumerable_rows(family.internal_workload, log_completions, orders.m, n_components)
    return [(Enumerated, enumerated), (Simulated, ~enumerated)]


def _parts(
    family: Family, rows: Rows, n_components: int
) -> Iterator[tuple[type[Method], Int[np.ndarray, " members"], Rows]]:
    """Each method that is needed, with the numbers of its rows, and those rows."""
    if not isinstance(rows, PartialOrders):
        groups = [(np.arange(len(rows)), rows, _assign_methods(family, rows, n_components))]
    else:
        # An order that states nothing is a blank row like any other.
        stated = np.flatnonzero(rows.sparse.lengths > 0)
        empty = np.flatnonzero(rows.sparse.lengths == 0)
        orders = rows.take(stated)
        blanks = Rows(rows.sparse.take(empty))
        groups = [(empty, blanks, _assign_methods(family, blanks, n_components))]
        if len(stated):
            groups.append((stated, orders, _assign_order_methods(family, orders, n_components)))
    for numbers, own_rows, methods in groups:
        for method_class, is_member in methods:
            if is_member.any():
                yield method_class, numbers[is_member], own_rows.take(np.flatnonzero(is_member))


class Completer:
    """Answers as a `Method` does, for rows of any kinds, and warns where an answer is not exact."""

    def __init__(
        self,
        family: Family,
        rows: Rows,
        centers: Int[np.ndarray, "components items"],
        values: Float[np.ndarray, "components values"],
        responsibilities: Float[np.ndarray, "rows components"],
        log_probs: Float[np.ndarray, "rows components"],
    ) -> None:
        self.n_rows = len(rows)
        self.m = rows.m
        self.parts: list[tuple[Int[np.ndarray, " members"], Method]] = []
        for method_class, members, own in _parts(family, rows, len(centers)):
            method = method_class(family, own, centers, values, responsibilities[members], log_probs[members])
            self.parts.append((members, method))

    def best(self) -> Int[np.ndarray, "rows items"]:
        ranks = np.zeros((self.n_rows, self.m), np.int32)
        for members, method in self.parts:
            ranks[members] = method.best()
        self.warn_of_doubts()
        return ranks

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        probabilities = np.zeros((self.n_rows, self.m, self.m))
        for members, method in self.parts:
            probabilities[members] = method.probabilities()
        self.warn_of_doubts()
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = np.zeros((len(rows), self.m), np.int32)
        for members, method in self.parts:
            draws = np.flatnonzero(np.isin(rows, members))
            ranks[draws] = method.draw(np.searchsorted(members, rows[draws]), labels[draws], rng)
        self.warn_of_doubts()
        return ranks

    @property
    def doubts(self) -> list[str]:
        return [doubt for _, method in self.parts for doubt in method.doubts]

    def warn_of_doubts(self) -> None:
        if doubts := self.doubts:
            warn("there are too many completions to list, so " + "; and ".join(doubts))
