"""How the components of many mixtures are run through one compiled program. Costs are in nanoseconds."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rankmix.planning.likelihoods import GRADIENT_SCORINGS

_QUICK_SEARCH_SCORINGS = 10
_CALLS_PER_SEARCH = 10  # most calls of a program keep the centre
_BLOCK_COST = 1e6  # enough to hide the cost of a call, without much waste on a last, padded block
_BLOCK_CELLS = 2e7
_MAX_BLOCK = 64
_SHARED_PASS_BLOCK = 8
_THREADED_COST = 2.5e5  # less is not worth handing to a thread

_PADDED_COST = 2e6  # past it, computing outweighs compiling
_PADDING_FACTOR = 3
_PADDING_ALLOWANCE = 2000

_CENTER_DRAWS = 400
_FEWEST_CENTER_DRAWS = 40
_CENTER_DRAWS_BUDGET = 1e10  # for each component


class Pace(Enum):
    QUEUED = auto()  # so quick that waiting for each block would double its time
    THREADED = auto()
    ALONE = auto()  # so large that two blocks at once would take too much memory


class Blocks(NamedTuple):
    size: int  # components
    pace: Pace


def quick_search_cost(thorough_search: float, scoring: float) -> float:
    return min(thorough_search, _QUICK_SEARCH_SCORINGS * scoring)


def plan_blocks(scoring: float, slope: float, search: float, footprint: float, shares_passes: bool) -> Blocks:
    """From the costs and the memory of one component. The size is a power of 2, so that few occur."""
    each = max(scoring, slope / GRADIENT_SCORINGS) + quick_search_cost(search, scoring) / _CALLS_PER_SEARCH
    affordable = np.clip(min(_BLOCK_COST / each, _BLOCK_CELLS / footprint), 1, _MAX_BLOCK)
    size = 2 ** int(np.log2(affordable))
    if shares_passes:
        size = max(size, _SHARED_PASS_BLOCK)
    if footprint >= _BLOCK_CELLS:
        return Blocks(size, Pace.ALONE)
    return Blocks(size, Pace.THREADED if each * size > _THREADED_COST else Pace.QUEUED)


def is_worth_padding(scoring: float) -> bool:
    """Whether rows are so quick to score that sharing a compiled program matters more."""
    return scoring <= _PADDED_COST


def padding_pays(scoring: float, padded_scoring: float) -> bool:
    return padded_scoring <= _PADDING_FACTOR * scoring + _PADDING_ALLOWANCE


def center_draws(each_draw: float) -> int:
    """How many centres to draw for the interval of a fitted one."""
    is_affordable = each_draw * _CENTER_DRAWS <= _CENTER_DRAWS_BUDGET
    return _CENTER_DRAWS if is_affordable else _FEWEST_CENTER_DRAWS
