"""Kemeny medians of many items: a programme over pair variables in HiGHS.

``y[a, b]`` is 1 where a is ahead of b. It describes a ranking when ``y[a, b] + y[b, a] <= 1`` (equal to 1
without ties) and ``y[a, c] <= y[a, b] + y[b, c]``. Few of the m**3 triangle constraints matter, so they
are added in rounds, as solutions break them. Every round gives a lower bound on the median's cost.
A pair that is in no constraint yet follows its majority, and stays out of the programme.
"""

from time import monotonic

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rankmix.kernels.medians.pair_costs import Optima, PairCosts, descend, equally_good_moves, lowest_places

_SLACK = 1e-6  # HiGHS's own tolerance on constraints and on the objective
_MAX_NEW_TRIANGLES = 100_000


class _Programme:
    """The constraints so far, over variables x with ``y = offset + sign * x[variable]``."""

    def __init__(self, costs: PairCosts, deadline: float) -> None:
        m = len(costs.before)
        self.deadline, self.ties = deadline, costs.ties
        first, second = np.triu_indices(m, 1)
        pairs = np.arange(len(first))
        self.variable, self.sign, self.offset = np.zeros((m, m), int), 1 - np.eye(m), np.zeros((m, m))
        self.variable[first, second], self.variable[second, first] = pairs, pairs + len(pairs) * costs.ties
        if not costs.ties:
            self.sign[second, first], self.offset[second, first] = -1, 1
        extra = costs.before - costs.level
        self.objective = np.bincount(self.variable.ravel(), (self.sign * extra).ravel())
        self.constant = costs.level.sum() / 2 + (self.offset * extra).sum()
        # Whole costs differ by at least 1, so a bound rounds up. Others are scaled clear of the tolerance.
        self.whole = bool((extra == np.round(extra)).all())
        self.unit = 1.0 if self.whole else float(np.abs(extra).max()) / 1e4
        self.rows: list[sparse.csr_array] = [sparse.csr_array((0, len(self.objective)))]
        self.limits: list[np.ndarray] = [np.zeros(0)]

    def pairs(self, x: np.ndarray) -> np.ndarray:
        return self.offset + self.sign * x[self.variable]

    def _require(self, a: np.ndarray, b: np.ndarray, factors: np.ndarray, limit: float) -> None:
        """For each row of the index arrays, ``sum(factors * y[a, b]) <= limit``."""
        entries = ((factors * self.sign[a, b]).ravel(), self.variable[a, b].ravel())
        starts = np.arange(0, a.size + 1, a.shape[1])
        matrix = sparse.csr_array((*entries, starts), shape=(len(a), len(self.objective)))
        matrix.sum_duplicates()
        self.rows.append(matrix)
        self.limits.append(limit - (factors * self.offset[a, b]).sum(axis=1))

    def exclude(self, ranks: np.ndarray) -> None:
        """Cut off one ranking, by the pairs of neighbours that define it."""
        order = np.argsort(ranks)
        a, b = order[:-1], order[1:]
        level = ranks[a] == ranks[b]
        factors = np.concatenate([np.where(level, -1.0, 1.0), -np.ones(level.sum())])
        a, b = np.concatenate([a, b[level]]), np.concatenate([b, a[level]])
        self._require(a[None], b[None], factors, (~level).sum() - 1)

    def add_broken_triangles(self, y: np.ndarray) -> bool:
        """For each pair (a, c), add the constraint that y breaks most. Return whether there was one."""
        worst, middle = np.zeros(y.shape), np.zeros(y.shape, int)
        # A random start among equally broken triangles spreads them over the pairs, which saves rounds.
        noise = np.random.default_rng(len(self.rows)).random(y.shape) * _SLACK
        noisy = (y + noise).T.copy()
        for item, leads in enumerate(y):
            if monotonic() > self.deadline:
                return True
            c = np.flatnonzero(leads > _SLACK)
            b = (noisy[c] + leads).argmin(axis=1)
            middle[item, c], worst[item, c] = b, leads[c] - leads[b] - y[b, c]
        a, c = np.nonzero(worst > 100 * _SLACK)
        kept = np.argsort(-worst[a, c] - noise[a, c])[:_MAX_NEW_TRIANGLES]
        a, b, c = a[kept], middle[a, c][kept], c[kept]
        self._require(np.column_stack([a, a, b]), np.column_stack([c, b, c]), np.array([1, -1, -1]), 0)
        return len(a) > 0

    def solve(self, integral: bool) -> tuple[np.ndarray | None, float]:
        """The best y, or None if there is none or the time ran out, and a lower bound on its cost."""
        remaining = self.deadline - monotonic()
        if remaining <= 0:
            return None, -np.inf
        matrix, limits = sparse.vstack(self.rows, format="csr"), np.concatenate(self.limits)
        active = np.bincount(matrix.indices, minlength=len(self.objective)) > 0
        if self.ties:
            active = np.tile(active.reshape(2, -1).any(axis=0), 2)
        matrix = matrix[:, active]
        if self.ties:
            one_way = sparse.hstack([sparse.eye_array(active.sum() // 2)] * 2)
            matrix, limits = sparse.vstack([matrix, one_way]), np.append(limits, np.ones(one_way.shape[0]))
        x = 1.0 * (self.objective < 0) * ~active
        result = milp(
            self.objective[active] / self.unit,
            constraints=LinearConstraint(matrix, ub=limits),
            integrality=int(integral),
            bounds=Bounds(0, 1),
            options={"time_limit": remaining, "mip_rel_gap": 0.0},
        )
        if result.status == 2:
            return None, np.inf
        if result.status not in (0, 1):
            raise ArithmeticError(f"HiGHS failed on the Kemeny median: {result.message}")
        value = result.fun if result.status == 0 else result.get("mip_dual_bound") if integral else None
        bound = -np.inf if value is None else self.constant + self.objective @ x + value * self.unit
        if self.whole:
            bound = np.ceil(bound - max(1e-4, 1e-12 * abs(bound)))
        if result.status == 1:
            return None, bound
        x[active] = result.x
        return self.pairs(x), bound


def _rounded(costs: PairCosts, y: np.ndarray) -> np.ndarray:
    """The ranking by the number of items ahead, which is y itself where y is a ranking."""
    behind = y.sum(axis=0).round(4)
    return lowest_places(behind if costs.ties else np.argsort(np.argsort(behind, kind="stable")))


def _is_integral(y: np.ndarray) -> bool:
    return bool(np.abs(y - y.round()).max() < 10 * _SLACK)


def by_programme(costs: PairCosts, wanted: int, deadline: float, max_rounds: float = np.inf) -> Optima:
    programme = _Programme(costs, deadline)
    slack = max(costs.tolerance, 10 * _SLACK * programme.unit)
    y: np.ndarray | None = programme.pairs(programme.objective < 0)
    assert y is not None
    best = descend(costs, _rounded(costs, y), deadline)
    bound, integral, rounds = costs.cheapest().sum() / 2, False, 0
    while y is not None and costs.total(best) > bound + slack and rounds < max_rounds:
        integral, rounds = not programme.add_broken_triangles(y) or integral, rounds + 1
        if integral and max_rounds < np.inf:
            break
        y, reached = programme.solve(integral)
        bound = max(bound, reached)
        if y is not None:
            best = min(best, descend(costs, _rounded(costs, y), deadline), key=costs.total)
    if costs.total(best) > bound + slack:
        return Optima([best], costs.total(best) - bound, False)
    if wanted == 1:
        return Optima([best], 0.0, False)
    found, complete = _list_optima(costs, programme, best, wanted, slack)
    return Optima(found[:wanted], 0.0, complete)


def _list_optima(
    costs: PairCosts, programme: _Programme, best: np.ndarray, wanted: int, slack: float
) -> tuple[list[np.ndarray], bool]:
    """Collect optima by moving single items, which is cheap; then ask HiGHS for one that this missed."""
    found, seen, explored, integral = [best], {best.tobytes()}, 0, False
    while len(found) <= wanted and monotonic() < programme.deadline:
        if explored < len(found):
            programme.exclude(found[explored])
            for ranks in equally_good_moves(costs, found[explored]):
                if ranks.tobytes() not in seen:
                    seen.add(ranks.tobytes())
                    found.append(ranks)
                if len(found) > wanted:
                    break
            explored += 1
            continue
        y, bound = programme.solve(integral)
        if bound > costs.total(best) + slack:
            return found, True
        if y is None or programme.add_broken_triangles(y):
            continue
        if _is_integral(y):
            found.append(_rounded(costs, y.round()))
            seen.add(found[-1].tobytes())
        else:
            integral = True
    return found, False
