"""How the Gibbs sampler divides its work, and how many of its draws a prediction averages over.

Costs are estimated nanoseconds. A unit is what the sampler scores: a distinct row under the exact
likelihood, and otherwise a judge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankmix.planning.workloads import Workload

# Memberships, which are drawn for each judge or as a multinomial count for each row.

_JUDGES_PER_MULTINOMIAL = 10  # a row's multinomial draw is taken to cost as much as this many judges' draws
_FEW_JUDGES = 10_000  # so many are drawn one by one however few the rows are


def draws_judge_by_judge(n_judges: int, n_rows: int) -> bool:
    return n_judges <= _JUDGES_PER_MULTINOMIAL * n_rows + _FEW_JUDGES


# Partial orders. An iteration scores them dozens of times, or else completes each of them once.

_EXACT_ORDERS_COST = 5e5  # a run of the default length then takes about a minute


def scores_orders_exactly(scoring: float) -> bool:
    return scoring <= _EXACT_ORDERS_COST


# Blocks of iterations, each of which is one call of the compiled sampler.

_BLOCK_COST = 2e8  # progress shows, and Ctrl-C is heard, only between blocks
_BLOCK_CELLS = 2e6  # bounds the memberships that a block returns
_BLOCK_LENGTHS = (1, 5, 20, 50)  # few, because each length is compiled anew
_SCORINGS_PER_ITERATION = 30
_PER_MEMBERSHIP = 10
_PER_COMPLETED_PAIR = 5.0
# Quick compiling saves about two seconds, and slows dear iterations by up to a fifth. Below this cost, a run
# of the default length gains more than it loses.
_CHEAP_ITERATION = 2e6


class Blocks(NamedTuple):
    length: int  # in iterations
    compiles_quickly: bool  # whether time to compile matters more than time to run
    thinning: int = 1  # the iterations for each draw that is kept


def exact_blocks(workload: Workload, scoring: float, n_units: int, n_components: int) -> Blocks:
    """The blocks, where `scoring` is the cost of one component on all the units."""
    iteration = n_components * _SCORINGS_PER_ITERATION * (scoring + _PER_MEMBERSHIP * n_units)
    length = _block_length(iteration, n_units * n_components)
    return Blocks(length, compiles_quickly=workload.suits_quick_compiling and iteration <= _CHEAP_ITERATION)


def latent_blocks(workload: Workload, sizes: Sequence[int], n_judges: int, n_components: int) -> Blocks:
    """The blocks, where each judge's completed rankings are scored."""
    scoring = sum(n_judges * _PER_COMPLETED_PAIR * m * m + workload.setup(m) for m in sizes)
    return exact_blocks(workload, scoring, n_judges, n_components)


_PER_COMPLETED_ORDER_PAIR = 200.0  # a proposal and its replay, a walk, and the swaps with the centre
_DRAW_COST = 1e7
_MOST_THINNING = 3


def order_blocks(workload: Workload, sizes: Sequence[int], n_judges: int, n_components: int) -> Blocks:
    """The blocks, where each judge's partial orders are completed.

    Such chains move slowly, so they keep only one iteration of several where that is affordable.
    """
    iteration = n_components * sum(
        n_judges * _PER_COMPLETED_ORDER_PAIR * m * m + _SCORINGS_PER_ITERATION * workload.normalizer(m)
        for m in sizes
    )
    thinning = int(np.clip(_DRAW_COST / iteration, 1, _MOST_THINNING))
    return Blocks(_block_length(iteration, n_judges * n_components), False, thinning)


def _block_length(iteration: float, n_memberships: int) -> int:
    longest = min(_BLOCK_COST / iteration, _BLOCK_CELLS / n_memberships)
    return max(length for length in _BLOCK_LENGTHS if length <= max(longest, 1))


# Predictions, which average over evenly spaced draws.

_PREDICTION_BUDGET = 4e9
_FEWEST_PREDICTING_DRAWS = 20  # the Monte Carlo error of a probability is then at most 0.11
_MOST_PREDICTING_DRAWS = 400  # and then at most 0.025
_LONGEST_COSTED_ROW = 12  # a row of more items is costed as one of this many
_SETUPS_PER_COMPONENT = 10
LEFT_OUT_ROW_DRAWS = 100  # for the memberships of rows that have an answer but no judge


def predicting_draws(workload: Workload, n_rows: int, sizes: Sequence[int], n_components: int) -> int:
    each_component = sum(
        n_rows * workload.row(min(m, _LONGEST_COSTED_ROW)) + _SETUPS_PER_COMPONENT * workload.setup(m)
        for m in sizes
    )
    affordable = _PREDICTION_BUDGET / (each_component * n_components)
    return int(np.clip(affordable, _FEWEST_PREDICTING_DRAWS, _MOST_PREDICTING_DRAWS))
