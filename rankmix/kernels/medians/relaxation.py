"""The Kemeny median as a linear programme over pair variables, with only some of its constraints, in HiGHS.

Let y[a, b] be 1 where a is ahead of b, and 0 otherwise. With `before` and `level` as in `pair_costs`:

    minimise    the cost of tying every pair  +  sum over a, b of (before[a, b] - level[a, b]) * y[a, b]
    subject to  y[a, b] + y[b, a] <= 1       one way at most; equal to 1 without ties
                y[a, c] <= y[a, b] + y[b, c]  the triangles

Few of the m**3 triangles matter, so they are added only as solutions break them. With any of them left out,
the minimum is a lower bound on the median's cost. A pair that is in no constraint yet follows its majority,
and stays out of what HiGHS sees.
"""

from time import monotonic
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from rankmix.kernels.medians.pair_costs import PairCosts, PairMatrix, RankVector

SLACK = 1e-6  # HiGHS's own tolerance on constraints and on the objective
_BROKEN = 100 * SLACK  # a triangle that is out by less may be one that HiGHS counts as met
_MAX_NEW_TRIANGLES = 100_000  # in one round, to bound the programme's growth
_LARGEST_COST = 1e4  # fractional costs are scaled to this, clear of the tolerance
# A bound is lowered by the larger of these before it is rounded up, in case it is just above a whole number.
_BOUND_ERROR = 1e-4
_RELATIVE_BOUND_ERROR = 1e-12

# The statuses of `milp`.
_OPTIMAL = 0
_OUT_OF_TIME = 1
_INFEASIBLE = 2


class Solved(NamedTuple):
    y: PairMatrix | None  # None if there is no solution, or the time ran out
    bound: float  # on the cost of every ranking that meets the constraints


class Relaxation:
    """The constraints so far, over variables x with ``y = offset + sign * x[variable]``."""

    def __init__(self, costs: PairCosts, deadline: float) -> None:
        self.deadline = deadline
        self.ties = costs.ties

        m = costs.n_items
        first, second = np.triu_indices(m, 1)
        pairs = np.arange(len(first))
        self.variable = np.zeros((m, m), int)
        self.sign = 1 - np.eye(m)
        self.offset = np.zeros((m, m))
        self.variable[first, second] = pairs
        if costs.ties:
            self.variable[second, first] = len(pairs) + pairs
        else:  # y[b, a] = 1 - y[a, b]
            self.variable[second, first] = pairs
            self.sign[second, first] = -1
            self.offset[second, first] = 1

        cost_over_tie = costs.before - costs.level
        self.objective = np.bincount(self.variable.ravel(), (self.sign * cost_over_tie).ravel())
        self.constant = costs.level.sum() / 2 + (self.offset * cost_over_tie).sum()
        self.has_whole_costs = bool((cost_over_tie == np.round(cost_over_tie)).all())
        self.cost_unit = 1.0 if self.has_whole_costs else float(np.abs(cost_over_tie).max()) / _LARGEST_COST

        # Batches of constraints, each  matrix @ x <= limits.
        self.matrices: list[sparse.csr_array] = [sparse.csr_array((0, len(self.objective)))]
        self.limits: list[Float[np.ndarray, " constraints"]] = [np.zeros(0)]

    def majorities(self) -> PairMatrix:
        """The y in which each variable takes its cheaper value."""
        return self._y(self.objective < 0)

    def solve(self, integral: bool) -> Solved:
        """The best y under the constraints so far, in whole numbers or not."""
        seconds_left = self.deadline - monotonic()
        if seconds_left <= 0:
            return Solved(None, -np.inf)
        active, constraints = self._active_part()
        result = milp(
            self.objective[active] / self.cost_unit,
            constraints=constraints,
            integrality=int(integral),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds_left, "mip_rel_gap": 0.0},
        )
        if result.status == _INFEASIBLE:
            return Solved(None, np.inf)
        if result.status not in (_OPTIMAL, _OUT_OF_TIME):
            raise ArithmeticError(f"HiGHS failed on the Kemeny median: {result.message}")
        x = ((self.objective < 0) & ~active).astype(float)
        bound = self._bound(result, integral, fixed_cost=self.constant + self.objective @ x)
        if result.status == _OUT_OF_TIME:
            return Solved(None, bound)
        x[active] = result.x
        return Solved(self._y(x), bound)

    def add_broken_triangles(self, y: PairMatrix) -> bool:
        """For each pair (a, c), add the triangle that y breaks most. Return False only if it breaks none."""
        excess = np.zeros(y.shape)
        middle = np.zeros(y.shape, int)
        # A random start among equally broken triangles spreads them over the pairs, which saves rounds.
        noise = np.random.default_rng(len(self.matrices)).random(y.shape) * SLACK
        noisy_columns = (y + noise).T.copy()
        for item, leads in enumerate(y):
            if monotonic() > self.deadline:
                return True
            c = np.flatnonzero(leads > SLACK)
            b = (noisy_columns[c] + leads).argmin(axis=1)
            middle[item, c] = b
            excess[item, c] = leads[c] - leads[b] - y[b, c]

        a, c = np.nonzero(excess > _BROKEN)
        worst = np.argsort(-excess[a, c] - noise[a, c])[:_MAX_NEW_TRIANGLES]
        a, c = a[worst], c[worst]
        b = middle[a, c]
        # y[a, c] - y[a, b] - y[b, c] <= 0
        self._require(np.column_stack([a, a, b]), np.column_stack([c, b, c]), np.array([1, -1, -1]), 0)
        return len(a) > 0

    def exclude(self, ranks: RankVector) -> None:
        """Cut off one ranking: it alone keeps all its ordered neighbours in order and its tied ones tied."""
        order = np.argsort(ranks)
        upper = order[:-1]
        lower = order[1:]
        is_tied = ranks[upper] == ranks[lower]
        # An ordered pair counts y[upper, lower]. A tied one counts -y[upper, lower] - y[lower, upper].
        a = np.concatenate([upper, lower[is_tied]])
        b = np.concatenate([lower, upper[is_tied]])
        factors = np.concatenate([np.where(is_tied, -1.0, 1.0), -np.ones(is_tied.sum())])
        n_ordered = (~is_tied).sum()
        self._require(a[None], b[None], factors, n_ordered - 1)

    def _y(self, x: Float[np.ndarray, " variables"] | Bool[np.ndarray, " variables"]) -> PairMatrix:
        return self.offset + self.sign * x[self.variable]

    def _require(
        self,
        a: Int[np.ndarray, "constraints terms"],
        b: Int[np.ndarray, "constraints terms"],
        factors: Real[np.ndarray, " terms"],
        limit: float,
    ) -> None:
        """For each row of the index arrays, ``sum(factors * y[a, b]) <= limit``."""
        n_constraints, n_terms = a.shape
        values = (factors * self.sign[a, b]).ravel()
        columns = self.variable[a, b].ravel()
        row_starts = np.arange(n_constraints + 1) * n_terms
        matrix = sparse.csr_array((values, columns, row_starts), shape=(n_constraints, len(self.objective)))
        matrix.sum_duplicates()
        self.matrices.append(matrix)
        self.limits.append(limit - (factors * self.offset[a, b]).sum(axis=1))

    def _active_part(self) -> tuple[Bool[np.ndarray, " variables"], LinearConstraint]:
        """The variables of the pairs that are in some constraint, and the constraints on those alone."""
        matrix = sparse.vstack(self.matrices, format="csr")
        limits = np.concatenate(self.limits)
        active = np.bincount(matrix.indices, minlength=len(self.objective)) > 0
        if not self.ties:
            return active, LinearConstraint(matrix[:, active], ub=limits)
        active_pairs = active.reshape(2, -1).any(axis=0)
        active = np.tile(active_pairs, 2)
        n_pairs = active_pairs.sum()
        one_way = sparse.hstack([sparse.eye_array(n_pairs)] * 2)
        matrix = sparse.vstack([matrix[:, active], one_way])
        return active, LinearConstraint(matrix, ub=np.append(limits, np.ones(n_pairs)))

    def _bound(self, result: OptimizeResult, integral: bool, fixed_cost: float) -> float:
        """What HiGHS proved about the least cost, even if it did not finish."""
        if result.status == _OPTIMAL:
            proven = result.fun
        elif integral:
            proven = result.get("mip_dual_bound")
        else:
            proven = None
        bound = -np.inf if proven is None else fixed_cost + proven * self.cost_unit
        if self.has_whole_costs:  # totals then differ by at least 1
            return np.ceil(bound - max(_BOUND_ERROR, _RELATIVE_BOUND_ERROR * abs(bound)))
        return bound
