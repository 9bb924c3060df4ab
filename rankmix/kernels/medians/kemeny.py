"""The Kemeny median from pair counts, in NumPy and SciPy: split where majorities allow, then solve.

    median = the ranking c that minimises  sum over rows of weight * Kemeny distance(row, c)

That is a sum over pairs of items (see `pair_costs`). Where the items fall into groups such that every pair
across two groups is cheapest in the groups' order, each group can be solved alone.
"""

from itertools import islice, product
from math import prod
from time import monotonic
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Int

from rankmix.kernels.medians.pair_costs import Optima, PairCosts, PairMatrix, RankVector, kemeny_costs
from rankmix.kernels.medians.subsets import RECURSION_ITEMS, TABLE_ITEMS, by_recursion, by_table

_Group: TypeAlias = Int[np.ndarray, " members"]


class Median(NamedTuple):
    ranks: RankVector  # the best found
    distance: float  # its weighted Kemeny sum
    optimal: bool  # whether it is proven that no ranking does better
    bound: float  # no ranking has a smaller sum; equal to `distance` when optimal
    solutions: Int[np.ndarray, "solutions items"]  # rank vectors with this sum, `ranks` first
    complete: bool  # whether it is proven that `solutions` holds every median


def kemeny_median(
    ahead: PairMatrix,
    tied: PairMatrix,
    *,
    ties: bool,
    time_limit: float | None = None,
    max_solutions: int = 1,
    max_rounds: float = np.inf,
) -> Median:
    """The ranking with the least weighted sum of Kemeny distances.

    Parameters
    ----------
    ahead, tied : (m, m) arrays
        The weight of the rows that put item a ahead of item b, and of those that tie them.
    ties : bool
        Whether the median may tie items.
    time_limit : float, optional
        Seconds after which the search of a large problem stops, with the best ranking found so far.
    max_solutions : int
        How many equally good rankings to list.
    max_rounds : int, optional
        A limit that does not depend on the clock: so many linear programmes, and no branching.
    """
    costs = kemeny_costs(ahead, tied, ties)
    deadline = np.inf if time_limit is None else monotonic() + time_limit
    fits_table = costs.n_items <= TABLE_ITEMS[ties]
    keep_all = max_solutions > 1
    groups = [np.arange(costs.n_items)] if fits_table else _split(costs, keep_all)

    optima = _solve_groups(costs, groups, max_solutions, deadline, max_rounds)
    solutions = _combine(groups, optima, max_solutions)

    distance = costs.total(solutions[0])
    gap = float(sum(part.gap for part in optima.values()))
    split_lost_none = fits_table or keep_all
    groups_lost_none = all(part.complete for part in optima.values())
    return Median(
        ranks=solutions[0],
        distance=distance,
        optimal=gap == 0,
        bound=distance - gap,
        solutions=solutions,
        complete=split_lost_none and groups_lost_none and _n_combinations(optima) <= max_solutions,
    )


def _split(costs: PairCosts, keep_all: bool) -> list[_Group]:
    """Groups of items, in order, such that every pair across two groups is cheapest in that order.

    Some median keeps the groups apart. With `keep_all` the order must be the only cheapest, so all do.
    """
    m = costs.n_items
    if keep_all:
        rival = np.minimum(costs.before.T, costs.level) if costs.ties else costs.before.T
        may_lead = costs.before < rival - costs.tolerance
    else:
        may_lead = costs.before <= costs.cheapest()
    # not_earlier[a, b]: a cannot be in an earlier group than b.
    not_earlier = _transitive_closure(~may_lead | np.eye(m, dtype=bool))
    first_of_own_group = (not_earlier & not_earlier.T).argmax(axis=1)
    group_keys = not_earlier.sum(axis=1) * m + first_of_own_group
    order = np.argsort(group_keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group_keys[order])) + 1)


def _transitive_closure(relation: Bool[np.ndarray, "items items"]) -> Bool[np.ndarray, "items items"]:
    """Square a reflexive relation until it stops growing."""
    while True:
        steps = relation.astype(np.float32)
        wider = steps @ steps > 0
        if (wider == relation).all():
            return relation
        relation = wider


def _solve_groups(
    costs: PairCosts, groups: list[_Group], max_solutions: int, deadline: float, max_rounds: float
) -> dict[int, Optima]:
    """Each group's optima, by its number. Small groups go first, and leave their spare time to large ones."""
    optima: dict[int, Optima] = {}
    n_unsolved = costs.n_items
    for number in sorted(range(len(groups)), key=lambda number: len(groups[number])):
        group = groups[number]
        has_enough = max_solutions == 1 or _n_combinations(optima) > max_solutions
        wanted = 1 if has_enough else max_solutions
        now = monotonic()
        own_deadline = now + (deadline - now) * len(group) / n_unsolved
        optima[number] = _solve(costs.among(group), wanted, own_deadline, max_rounds)
        n_unsolved -= len(group)
    return optima


def _solve(costs: PairCosts, wanted: int, deadline: float, max_rounds: float) -> Optima:
    """Up to `wanted` medians of one group, by the fastest method for its size."""
    if costs.n_items == 1:
        return Optima([np.ones(1, np.int64)], gap=0.0, complete=True)
    if costs.n_items <= TABLE_ITEMS[costs.ties]:
        return by_table(costs, wanted)
    if wanted == 1 and costs.ties and _ties_never_help(costs):
        strict = _solve(costs.without_ties(), 1, deadline, max_rounds)
        return Optima(strict.solutions, strict.gap, complete=False)
    if costs.n_items <= RECURSION_ITEMS[costs.ties]:
        return by_recursion(costs, wanted)
    from rankmix.kernels.medians.program import by_programme  # SciPy's optimisers are slow to import

    return by_programme(costs, wanted, deadline, max_rounds)


def _ties_never_help(costs: PairCosts) -> bool:
    """Where no row has a tie, a tied block costs the mean of any order of it and its reverse."""
    return bool((costs.before + costs.before.T <= 2 * costs.level + costs.tolerance).all())


def _n_combinations(optima: dict[int, Optima]) -> int:
    return prod(len(part.solutions) for part in optima.values())


def _combine(
    groups: list[_Group], optima: dict[int, Optima], max_solutions: int
) -> Int[np.ndarray, "solutions items"]:
    """Rankings of all the items, each made of one solution of every group."""
    m = sum(len(group) for group in groups)
    solutions = np.zeros((min(_n_combinations(optima), max_solutions), m), np.int64)
    combinations = product(*(optima[number].solutions for number in range(len(groups))))
    for ranks, combination in zip(solutions, islice(combinations, max_solutions), strict=True):
        n_placed = 0
        for group, ranks_in_group in zip(groups, combination, strict=True):
            ranks[group] = n_placed + ranks_in_group
            n_placed += len(group)
    return solutions
