"""Which rows are completed exactly, and how long the others are simulated.

Costs are estimated nanoseconds, for `n` distinct rows of `m` items.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rankmix.planning.simulation import proposal_cost
from rankmix.planning.workloads import TABLED_ITEMS, Workload

# Tables over all subsets of the items.

_ALWAYS_ENUMERATED_ITEMS = 6  # a row then has at most 720 completions
_MAX_SUBSET_ITEMS = 16  # the rank probabilities take a table of items by ranks for every subset
_SUBSET_BUDGET = 1e10


def uses_subset_tables(m: int, n_components: int) -> bool:
    if not _ALWAYS_ENUMERATED_ITEMS < m <= _MAX_SUBSET_ITEMS:
        return False
    return n_components * m**3 * 2**m <= _SUBSET_BUDGET


# The down-sets of partial orders. A cell is one set, next item and component.

_DOWN_SET_BUDGET = 6e10
_PER_DOWN_SET_CELL = 15
_GRAPH_COMPONENTS = 2  # building a graph costs as much as so many more components
_MAX_ORDER_CELLS = 5e7  # an order cannot be divided, so this bounds the memory
_ORDER_CHUNK_CELLS = 4e6


def walkable_orders(
    n_sets: Float[np.ndarray, " rows"], m: int, n_components: int
) -> Bool[np.ndarray, " rows"]:
    """The orders with the fewest down-sets, as many as are affordable."""
    each_set = _PER_DOWN_SET_CELL * m * (n_components + _GRAPH_COMPONENTS)
    return _cheapest(n_sets * each_set, _DOWN_SET_BUDGET) & (n_sets * m * n_components <= _MAX_ORDER_CELLS)


def chunk_of_orders(
    n_sets: Float[np.ndarray, " rows"], m: int, n_components: int
) -> Float[np.ndarray, " rows"]:
    """A number for each order, which orders that are completed together share."""
    return (np.cumsum(n_sets) - n_sets) * m * n_components // _ORDER_CHUNK_CELLS


def _cheapest(costs: Float[np.ndarray, " rows"], budget: float) -> Bool[np.ndarray, " rows"]:
    """The cheapest rows, as many as the budget allows."""
    cheapest_first = np.argsort(costs, kind="stable")
    affordable = np.zeros(len(costs), bool)
    affordable[cheapest_first] = np.cumsum(costs[cheapest_first]) <= budget
    return affordable


# Every completion of a row, listed and scored.

_ENUMERATION_BUDGET = 2e10
_PER_LISTED_RANK = 40
_PER_LOOKUP = 30
_MAX_LOG_COMPLETIONS = 60  # far past any budget, and safe to exponentiate
_TABLE_CELLS = 4e7  # bounds a table of every ranking under every component
_CHUNK_CELLS = 1e7  # bounds the completions that are held at once
_CHUNKS_PER_ROW = 4  # a row cannot be divided, so one alone may be this much larger
# A table of all rankings is built while it has no more than 10 times the completions, or is tiny.
_RANKINGS_PER_COMPLETION = 10
_FEW_RANKINGS = 1000


def _table_fits(m: int, n_components: int) -> bool:
    return m <= TABLED_ITEMS and factorial(m) * n_components <= _TABLE_CELLS


def table_pays(m: int, n_components: int, n_completions: float) -> bool:
    """Whether to score every ranking once, and look the completions up."""
    if not _table_fits(m, n_components):
        return False
    return factorial(m) <= _RANKINGS_PER_COMPLETION * n_completions + _FEW_RANKINGS


def enumerable_rows(
    workload: Workload, log_completions: Float[np.ndarray, " rows"], m: int, n_components: int
) -> Bool[np.ndarray, " rows"]:
    """The rows with the fewest completions, as many as are affordable."""
    n_completions = np.exp(np.minimum(log_completions, _MAX_LOG_COMPLETIONS))
    each_score = _PER_LOOKUP if _table_fits(m, n_components) else workload.row(m)
    each_completion = _PER_LISTED_RANK * m + n_components * each_score
    affordable = _cheapest(n_completions * each_completion, _ENUMERATION_BUDGET)
    fits_in_memory = n_completions * max(m, n_components) <= _CHUNKS_PER_ROW * _CHUNK_CELLS
    return affordable & fits_in_memory


def chunk_of_rows(
    n_completions: Float[np.ndarray, " rows"], m: int, n_components: int
) -> Float[np.ndarray, " rows"]:
    """A number for each row, which rows that are enumerated together share."""
    completions_before = np.cumsum(n_completions) - n_completions
    return completions_before * max(m, n_components) // _CHUNK_CELLS


# Simulated completions. Draws are `independent` where they are exact, and otherwise form Markov chains.

BURN_IN = 20  # the sweeps of a Markov chain before its first draw
_SIMULATION_BUDGET = 1e10
_PROPOSALS_PER_SWEEP = 3  # of a Markov chain: a fresh one, the replay of its state, and the local steps
_FEWEST_SWEEPS = 4
_MOST_DRAWS_PER_ROW = 4000  # if independent, the standard error of a probability is then below 0.01
_BLOCK_COST = 1e7
_SMALLEST_BLOCK = 8
_LARGEST_BLOCK = 256
_TALLY_CHAINS = 16  # the spread between a row's chains gives the standard error
_INDEPENDENT_TALLY_CHAINS = 64  # these need no burn-in
_TALLY_CELLS = 1e7  # bounds the counts of items by ranks that are held at once


def chains_per_block(m: int) -> int:
    """A power of two, so that few shapes are compiled."""
    return min(2 ** int(np.log2(_BLOCK_COST / proposal_cost(m) + _SMALLEST_BLOCK)), _LARGEST_BLOCK)


def _sweeps(budget: float, n: int, m: int, n_chains: int, independent: bool) -> int:
    each_sweep = n * n_chains * proposal_cost(m) * (1 if independent else _PROPOSALS_PER_SWEEP)
    return int(np.clip(budget / each_sweep, _FEWEST_SWEEPS, _MOST_DRAWS_PER_ROW / n_chains))


class TallyPlan(NamedTuple):
    n_chains: int  # for each row
    n_sweeps: int
    n_batches: int  # of rows that are tallied together


def plan_tally(n: int, m: int, independent: bool) -> TallyPlan:
    """The simulation of the rows' rank probabilities."""
    is_small = n * m * m < _TALLY_CELLS
    n_chains = _INDEPENDENT_TALLY_CHAINS if independent and is_small else _TALLY_CHAINS
    n_sweeps = _sweeps(_SIMULATION_BUDGET, n, m, n_chains, independent)
    n_batches = min(n, int(n * n_chains * m * m / _TALLY_CELLS) + 1)
    return TallyPlan(n_chains, n_sweeps, n_batches)


# The search for a row's best completion, which climbs from the completions that follow some guides.

GUIDE_CHAINS = 4  # whose mean ranks are one of the guides
_GUIDE_BUDGET = 0.3 * _SIMULATION_BUDGET
_MAX_GUIDE_COST = _SIMULATION_BUDGET / 2  # for the fewest sweeps that would give a guide
_MAX_CLIMBED_COMPONENTS = 16  # every step scores a ranking under each
_MAX_CLIMBED_ROW_COST = 2e4
_CLIMBING_STEPS_PER_PAIR = 10


def guide_sweeps(n: int, m: int, independent: bool) -> int:
    """How many sweeps estimate the rows' mean ranks, or 0 if even the fewest are too dear."""
    fewest = _FEWEST_SWEEPS if independent else BURN_IN
    if GUIDE_CHAINS * max(n, _SMALLEST_BLOCK) * proposal_cost(m) * fewest > _MAX_GUIDE_COST:
        return 0
    return _sweeps(_GUIDE_BUDGET, n, m, GUIDE_CHAINS, independent)


def climbs(workload: Workload, m: int, n_components: int) -> bool:
    """Whether completions are scored at all. If not, the first guide decides."""
    return workload.row(m) <= _MAX_CLIMBED_ROW_COST and n_components <= _MAX_CLIMBED_COMPONENTS


def climbing_steps(workload: Workload, n: int, m: int, n_components: int) -> int:
    each_step = n_components * workload.row(m) + m * m
    return int(np.clip(_SIMULATION_BUDGET / (n * each_step), 0, _CLIMBING_STEPS_PER_PAIR * m * m))


def climbers_per_block(n: int) -> int:
    return min(n, _LARGEST_BLOCK)
