"""How many of a posterior's draws are scored for leave-one-out, and simulated from for ArviZ.

Costs are estimated nanoseconds. `scoring` is that of one component on all the distinct rows, and is infinite
where no exact likelihood is in reach.
"""

from collections.abc import Sequence

import numpy as np

from rankmix.planning.workloads import Workload

# The likelihood of each row at each draw.

MAX_POINTWISE_CELLS = 5e7  # 400 MB
FEWEST_LOO_DRAWS = 100  # the smoothing fits a tail to the largest of their weights
SIMULATED_LOO_EFFORT = 4  # times the usual budget of a simulated likelihood, whose noise biases the result
_POINTWISE_BUDGET = 4e10
_BLOCK_CELLS = 4e6  # bounds the memberships that are held at once
_BLOCK_COST = 1e9  # progress shows only between blocks


def _affordable_draws(scoring: float, n_components: int) -> float:
    return _POINTWISE_BUDGET / max(scoring * n_components, 1)


def scores_exactly(scoring: float, n_components: int, n_draws: int) -> bool:
    """Whether so many draws can be scored by the exact likelihood."""
    return _affordable_draws(scoring, n_components) >= n_draws


def exact_loo_draws(scoring: float, n_components: int, n_rows: int) -> int:
    """The most draws that leave-one-out scores exactly."""
    most = min(_affordable_draws(scoring, n_components), MAX_POINTWISE_CELLS / n_rows)
    return int(max(most, FEWEST_LOO_DRAWS))


def draws_per_block(scoring: float, n_components: int, n_rows: int) -> int:
    components_per_block = min(_BLOCK_CELLS / n_rows, _BLOCK_COST / max(scoring, 1))
    return max(1, int(components_per_block / n_components))


# Rankings from the posterior predictive. All work is counted in simulated ranks.

_PREDICTIVE_CELLS = 5e6
_COST_PER_CELL = 100
_CELLS_PER_CALL = 1000


def replicated_draws(
    workload: Workload, sizes: Sequence[int], n_judges: int, n_chains: int, n_draws: int
) -> int:
    """At how many of each chain's `n_draws` all the judges are simulated anew."""
    setup = sum(workload.setup(m) for m in sizes)
    each_draw = n_judges * sum(sizes) + setup / _COST_PER_CELL + _CELLS_PER_CALL
    return int(np.clip(_PREDICTIVE_CELLS / (n_chains * each_draw), 1, n_draws))
