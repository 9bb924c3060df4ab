"""The Kemeny median from pair counts, in NumPy and SciPy: split where majorities allow, then solve."""

from itertools import islice, product
from math import prod
from time import monotonic
from typing import NamedTuple

import numpy as np

from rankmix.kernels.medians.pair_costs import Optima, PairCosts, kemeny_costs
from rankmix.kernels.medians.subsets import RECURSION_ITEMS, TABLE_ITEMS, by_recursion, by_table


class Median(NamedTuple):
    ranks: np.ndarray  # (m,) the best rank vector found
    distance: float  # its weighted Kemeny sum
    optimal: bool  # whether it is proven that no ranking does better
    bound: float  # no ranking has a smaller sum; equal to `distance` when optimal
    solutions: np.ndarray  # (solutions, m) rank vectors with this sum, `ranks` first
    complete: bool  # whether it is proven that `solutions` holds every median


def kemeny_median(
    ahead: np.ndarray,
    tied: np.ndarray,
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
    m = len(ahead)
    deadline = np.inf if time_limit is None else monotonic() + time_limit
    groups = [np.arange(m)] if m <= TABLE_ITEMS[ties] else _split(costs, keep_all=max_solutions > 1)
    parts: dict[int, Optima] = {}
    unsolved = sum(len(group) for group in groups)
    for index in sorted(range(len(groups)), key=lambda index: len(groups[index])):
        # Small groups go first, and leave the time that they do not need to the large ones.
        size, now = len(groups[index]), monotonic()
        listed = prod(len(part.solutions) for part in parts.values()) if max_solutions > 1 else 1
        wanted = 1 if listed > max_solutions else max_solutions
        share = now + (deadline - now) * size / unsolved
        parts[index] = _solve(costs.among(groups[index]), wanted, share, max_rounds)
        unsolved -= size
    choices = [parts[index].solutions for index in range(len(groups))]
    count = prod(map(len, choices))
    solutions = np.zeros((min(count, max_solutions), m), np.int64)
    for solution, choice in zip(solutions, islice(product(*choices), max_solutions), strict=True):
        placed = 0
        for group, ranks in zip(groups, choice, strict=True):
            solution[group] = placed + ranks
            placed += len(group)
    distance, gap = costs.total(solutions[0]), float(sum(part.gap for part in parts.values()))
    complete = count <= max_solutions and all(part.complete for part in parts.values())
    complete &= max_solutions > 1 or m <= TABLE_ITEMS[ties]
    return Median(solutions[0], distance, gap == 0, distance - gap, solutions, complete)


def _solve(costs: PairCosts, wanted: int, deadline: float, max_rounds: float) -> Optima:
    m = len(costs.before)
    if m == 1:
        return Optima([np.ones(1, np.int64)], 0.0, True)
    if m <= TABLE_ITEMS[costs.ties]:
        return by_table(costs, wanted)
    if wanted == 1 and costs.ties and _ties_never_help(costs):
        return _solve(costs._replace(ties=False), 1, deadline, max_rounds)._replace(complete=False)
    if m <= RECURSION_ITEMS[costs.ties]:
        return by_recursion(costs, wanted)
    from rankmix.kernels.medians.program import by_programme  # SciPy's optimisers are slow to import

    return by_programme(costs, wanted, deadline, max_rounds)


def _ties_never_help(costs: PairCosts) -> bool:
    """Where no row has a tie, a tied block costs the mean of any order of it and its reverse."""
    return bool((costs.before + costs.before.T <= 2 * costs.level + costs.tolerance).all())


def _split(costs: PairCosts, keep_all: bool) -> list[np.ndarray]:
    """Groups of items, in order, such that every pair across two groups is cheapest in that order.

    Some median keeps the groups apart. With `keep_all` the order must be the only cheapest, so all do.
    """
    if keep_all:
        rival = np.minimum(costs.before.T, costs.level) if costs.ties else costs.before.T
        may_lead = costs.before < rival - costs.tolerance
    else:
        may_lead = costs.before <= costs.cheapest()
    # reach[a, b]: a cannot be in an earlier group than b. Squaring closes the relation.
    reach = ~may_lead | np.eye(len(may_lead), dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        wider = steps @ steps > 0
        if (wider == reach).all():
            break
        reach = wider
    keys = reach.sum(axis=1) * len(reach) + (reach & reach.T).argmax(axis=1)
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
