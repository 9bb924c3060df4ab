"""The choice among methods: a mixture's exact likelihood or simulation, and the models of a report.

Costs are estimated nanoseconds. `scoring` is that of one component on all the distinct rows, and is infinite
where no exact likelihood is in reach.
"""

from collections.abc import Sequence

from rankmix.planning.likelihoods import GRADIENT_SCORINGS
from rankmix.planning.workloads import Workload

_ALWAYS_EXACT_COST = 2e7
_MAX_EXACT_COST = 2e10
_PER_SIMULATED_PAIR = 30.0


def prefers_exact(scoring: float, workload: Workload, n_judges: int, sizes: Sequence[int]) -> bool:
    """Whether the exact likelihood is cheap, or at least no dearer than simulating each judge."""
    simulating = sum(
        _PER_SIMULATED_PAIR * n_judges * m * m + GRADIENT_SCORINGS * workload.setup(m) for m in sizes
    )
    handicap = max(workload.search_handicap(m) for m in sizes)
    return handicap * scoring <= max(_ALWAYS_EXACT_COST, simulating)


def allows_exact(scoring: float) -> bool:
    """Whether a user who asks for the exact likelihood can have it."""
    return scoring <= _MAX_EXACT_COST


# A report fits what is quick.

_REPORTED_COST = 2e7
_SECOND_MODEL_COST = 2e6
_MANY_GROUPS_COST = 1e5


def reported_models(scoring: dict[str, float]) -> dict[str, float]:
    """The cheapest model, unless even that is slow, and any other that is quick."""
    cheapest = min(scoring.values(), default=0)
    limit = min(max(cheapest, _SECOND_MODEL_COST), _REPORTED_COST)
    return {name: cost for name, cost in scoring.items() if cost <= limit}


def reports_many_groups(scoring: float) -> bool:
    return scoring <= _MANY_GROUPS_COST
