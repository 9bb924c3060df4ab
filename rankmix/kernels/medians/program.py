"""Kemeny medians of many items, by cutting planes.

Each round solves the `relaxation`, which gives a lower bound on the median's cost, and rounds its solution to
a ranking, which gives an upper bound. The triangles that the solution breaks join the constraints. Once it
breaks none, whole numbers are required too. The median is proven when the two bounds meet.
"""

from time import monotonic

import numpy as np

from rankmix.kernels.medians.pair_costs import (
    Optima,
    PairCosts,
    PairMatrix,
    RankVector,
    descend,
    equally_good_moves,
    lowest_places,
)
from rankmix.kernels.medians.relaxation import SLACK, Relaxation

_SOLVER_ERROR = 10 * SLACK  # values from HiGHS that differ by less are equal
_TIE_DECIMALS = 4  # items tie if the numbers of items ahead of them agree this far


def by_programme(costs: PairCosts, wanted: int, deadline: float, max_rounds: float = np.inf) -> Optima:
    """Up to `wanted` medians, or the best ranking found by the deadline or in `max_rounds`."""
    relaxation = Relaxation(costs, deadline)
    tolerance = max(costs.tolerance, _SOLVER_ERROR * relaxation.cost_unit)
    best, bound = _close_gap(costs, relaxation, tolerance, max_rounds)
    if costs.total(best) > bound + tolerance:
        return Optima([best], gap=costs.total(best) - bound, complete=False)
    if wanted == 1:
        return Optima([best], gap=0.0, complete=False)
    return _list_optima(costs, relaxation, best, wanted, tolerance)


def _close_gap(
    costs: PairCosts, relaxation: Relaxation, tolerance: float, max_rounds: float
) -> tuple[RankVector, float]:
    """The best ranking and the highest lower bound that the rounds reach."""
    y = relaxation.majorities()
    best = descend(costs, _rounded(costs, y), relaxation.deadline)
    bound = costs.cheapest().sum() / 2
    integral = False
    n_rounds = 0
    while costs.total(best) > bound + tolerance and n_rounds < max_rounds:
        n_rounds += 1
        if not relaxation.add_broken_triangles(y):
            integral = True
        if integral and max_rounds < np.inf:
            break  # a limit on rounds would not limit the work of branching
        solved = relaxation.solve(integral)
        bound = max(bound, solved.bound)
        if solved.y is None:
            break
        y = solved.y
        candidate = descend(costs, _rounded(costs, y), relaxation.deadline)
        best = min(best, candidate, key=costs.total)
    return best, bound


def _list_optima(
    costs: PairCosts, relaxation: Relaxation, median: RankVector, wanted: int, tolerance: float
) -> Optima:
    """Collect optima by moving single items, which is cheap; then ask HiGHS for one that this missed."""
    optima = [median]
    seen = {median.tobytes()}
    n_explored = 0
    integral = False
    while len(optima) <= wanted and monotonic() < relaxation.deadline:
        if n_explored < len(optima):
            relaxation.exclude(optima[n_explored])
            for ranks in equally_good_moves(costs, optima[n_explored]):
                if ranks.tobytes() not in seen:
                    seen.add(ranks.tobytes())
                    optima.append(ranks)
                if len(optima) > wanted:
                    break
            n_explored += 1
            continue

        y, bound = relaxation.solve(integral)
        if bound > costs.total(median) + tolerance:  # every ranking that is not yet listed costs more
            return Optima(optima, gap=0.0, complete=True)
        if y is None or relaxation.add_broken_triangles(y):
            continue
        if _is_integral(y):
            ranks = _rounded(costs, y.round())
            seen.add(ranks.tobytes())
            optima.append(ranks)
        else:
            integral = True
    return Optima(optima[:wanted], gap=0.0, complete=False)


def _rounded(costs: PairCosts, y: PairMatrix) -> RankVector:
    """The ranking by the number of items ahead, which is y itself where y is a ranking."""
    n_ahead = y.sum(axis=0).round(_TIE_DECIMALS)
    if costs.ties:
        return lowest_places(n_ahead)
    return np.argsort(np.argsort(n_ahead, kind="stable")) + 1


def _is_integral(y: PairMatrix) -> bool:
    return bool(np.abs(y - y.round()).max() < _SOLVER_ERROR)
