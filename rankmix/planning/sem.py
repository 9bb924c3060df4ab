"""What an iteration of SEM-Gibbs costs, and so how many runs there are, and how long.

Costs and budgets are estimated nanoseconds. `cost` is that of one iteration of one run. An `effort` of 1 is
that of an ordinary fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankmix.planning.likelihoods import GRADIENT_SCORINGS
from rankmix.planning.simulation import proposal_cost
from rankmix.planning.workloads import Workload

# The iterations.

_BUDGET = 1.5e10  # for all runs together
_ITERATION_OVERHEAD = 1e6  # the part that runs in Python
_CHAIN_PROPOSALS = 2  # an offer and a walk each cost about one proposal

_FEWEST_RUNS = 2  # one could not show that it has converged
_USUAL_RUNS = 4
_MOST_RUNS = 8
# Past these costs, only the fewest runs are made. One component has fewer optima, and so gives up sooner.
_DEAR_FOR_ONE_COMPONENT = 1e7
_DEAR_FOR_A_MIXTURE = 4e8
_TYPICAL_ITERATIONS = 300  # of a run, while their number is chosen

_FEWEST_ITERATIONS = 40
_MOST_ITERATIONS_OF_ONE_COMPONENT = 200
_MOST_ITERATIONS_OF_A_MIXTURE = 400
_EXTENSIONS = 2

_STRETCH_COST = 3e8  # between updates of the progress bar
_LONGEST_STRETCH = 50


class Schedule(NamedTuple):
    n_runs: int
    iterations: int
    burn_in: int
    extensions: int  # how often the runs may go on, while their kept iterations show a trend
    stretch: int  # the iterations that a run makes without waiting for the others
    cost: float  # of all the runs, without extensions


def iteration_cost(
    workload: Workload, n_judges: int, n_components: int, sizes: Sequence[int], needs_chain: Sequence[bool]
) -> float:
    """`sizes` and `needs_chain` are by question."""
    each_judge = sum(
        proposal_cost(m) * (n_components + _CHAIN_PROPOSALS * has_chain)
        for m, has_chain in zip(sizes, needs_chain, strict=True)
    )
    each_component = sum(GRADIENT_SCORINGS * workload.setup(m) for m in sizes)
    return n_judges * each_judge + (_ITERATION_OVERHEAD + n_components * each_component)


def schedule(
    cost: float, k: int, n_runs: int | None, iterations: int | None, burn_in: int | None
) -> Schedule:
    """Fill in what the user left open. Iterations that the user gave are never extended."""
    n_runs = n_runs or _affordable_runs(cost, k)
    extensions = 0
    if iterations is None:
        iterations = max(_affordable_iterations(cost, k, n_runs), 2 * (burn_in or 0))
        extensions = _EXTENSIONS
    if burn_in is None:
        burn_in = iterations // 2
    stretch = int(np.clip(_STRETCH_COST / cost, 1, _LONGEST_STRETCH))
    return Schedule(n_runs, iterations, burn_in, extensions, stretch, n_runs * iterations * cost)


def _affordable_runs(cost: float, k: int) -> int:
    if k == 1:
        return _FEWEST_RUNS if cost > _DEAR_FOR_ONE_COMPONENT else _USUAL_RUNS
    if cost > _DEAR_FOR_A_MIXTURE:
        return _FEWEST_RUNS
    return int(np.clip(_BUDGET / (_TYPICAL_ITERATIONS * cost), _USUAL_RUNS, _MOST_RUNS))


def _affordable_iterations(cost: float, k: int, n_runs: int) -> int:
    most = _MOST_ITERATIONS_OF_ONE_COMPONENT if k == 1 else _MOST_ITERATIONS_OF_A_MIXTURE
    return int(np.clip(_BUDGET / (n_runs * cost), _FEWEST_ITERATIONS, most))


# The likelihoods by which runs are compared.

_SCORED_PER_RUN = 2  # its start and its end
_ROUNDS_PER_FINAL_ESTIMATE = 4  # scoring each run once takes a quarter of the final estimate's effort


def scored_components(n_components: int, n_runs: int) -> int:
    """How many components an exact likelihood would have to score."""
    return _SCORED_PER_RUN * n_components * n_runs


def rough_effort(effort: float, n_runs: int) -> float:
    """For the simulated likelihood of one start or end, which has only to rank the runs."""
    return effort / (_ROUNDS_PER_FINAL_ESTIMATE * n_runs)


# The closing steps.

_POLISH_BUDGET = 2e9  # for one round of one component
_FEWEST_POLISH_DRAWS = 32
_MOST_POLISH_DRAWS = 512
POLISH_BLOCK = 256  # the draws in one call of a compiled program
_TUNING_BUDGET = 1e10
_ASCENT_PER_RUNS_COST = 2  # iterations hardly move a centre, so they should not have most of the time
_CHANGES_PER_SPREAD = 3
_PER_MEMBERSHIP = 10
_CHANGE_OVERHEAD = 2e5  # the part that runs in Python


def polish_draws(effort: float, n: int, m: int) -> int:
    """The draws of each of `n` rows that judge small changes, or 0 if too few are affordable."""
    affordable = effort * _POLISH_BUDGET / (n * proposal_cost(m))
    draws = int(min(affordable, _MOST_POLISH_DRAWS))
    return draws if draws >= _FEWEST_POLISH_DRAWS else 0


def ascent_budget(effort: float, runs_cost: float) -> float:
    """What small changes may spend on the exact likelihood, after runs of this cost."""
    return effort * _ASCENT_PER_RUNS_COST * runs_cost


def change_cost(scoring: float, n_components: int, n_rows: int) -> float:
    """To score the rows under one changed component, and mix it with the others."""
    return scoring + _PER_MEMBERSHIP * n_components * n_rows + _CHANGE_OVERHEAD


def ascent_round_cost(k: int, sizes: Sequence[int], changes: Sequence[float]) -> float:
    """To try each swap of neighbours once, and to rescale each spread. The sequences are by question."""
    return k * sum((m - 1 + _CHANGES_PER_SPREAD) * cost for m, cost in zip(sizes, changes, strict=True))


def tuning_budget(effort: float) -> float:
    """What the last steps of EM on the exact likelihood may spend."""
    return effort * _TUNING_BUDGET
