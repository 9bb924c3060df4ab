"""What simulating latent states costs, and so how many draws are made, and in what blocks.

Costs and budgets are estimated nanoseconds, for `n` rows of `m` items. A footprint counts the numbers that
are in memory at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankmix.planning.workloads import Workload

# One latent state.

_PROPOSAL_OVERHEAD = 200.0
_PER_PROPOSED_PAIR = 20
_CELLS_PER_PROPOSED_PAIR = 20
_CELLS_PER_SAMPLED_PAIR = 4
_MOST_COUNTED_PARTNERS = 50  # of an item; the footprint of a longer ranking counts as linear
_MOST_COUNTED_DOUBLINGS = 12  # of the subsets from which a block of tied items is drawn


def proposal_cost(m: int) -> float:
    """To propose a latent state for one row. A round of local steps costs about the same."""
    return _PROPOSAL_OVERHEAD + _PER_PROPOSED_PAIR * m**2


def proposal_footprint(m: int) -> int:
    return _CELLS_PER_PROPOSED_PAIR * m**2


def sample_footprint(m: int, weak_orders: bool) -> float:
    """Of one draw from a family."""
    if weak_orders:
        return m * 2.0 ** min(m, _MOST_COUNTED_DOUBLINGS)
    return _CELLS_PER_SAMPLED_PAIR * m * min(m, _MOST_COUNTED_PARTNERS)


# A sweep over the judges.

_OFFERED_CELLS = 4_000_000  # bounds the completions that all components offer at once
_BLOCKS_PER_COMPONENT = 4  # each component's last block is padded, so a block is a fraction of its judges
_BLOCK_CELLS = 5e5
_LARGEST_COMPONENT_BLOCK = 512


def sweep_chunks(n_judges: int, n_components: int, sizes: Sequence[int]) -> int:
    """Into how many chunks a sweep divides the judges."""
    n_offered = n_judges * n_components * sum(sizes)
    return -(-n_offered // _OFFERED_CELLS)


def component_block_size(n: int, n_components: int, footprint: float) -> int:
    """How many rows of one component go together, given the footprint of each."""
    with_little_padding = n / (_BLOCKS_PER_COMPONENT * n_components)
    fitting_in_memory = _BLOCK_CELLS / footprint
    return int(np.clip(min(with_little_padding, fitting_in_memory), 1, _LARGEST_COMPONENT_BLOCK))


# The likelihood of a mixture's rows.

_EXACT_BUDGET = 1e10
_ESTIMATE_BUDGET = 4e9
_EXACTNESS_PREMIUM = 4  # an exact figure is worth this many of the roughest estimates


def affords_exact(scoring: float, n_components: int, n: int, m: int, subset: bool) -> bool:
    """Whether so many components can be scored exactly, given the cost of one.

    Importance sampling also outgrows any budget, so past it the two are compared. Subsets are not, because
    counting simulated rankings estimates them for far less.
    """
    least_simulation = FEWEST_ROW_DRAWS * n * proposal_cost(m)
    rivals_simulation = not subset and scoring <= _EXACTNESS_PREMIUM * least_simulation
    return scoring * n_components <= _EXACT_BUDGET or rivals_simulation


def question_budget(effort: float, n_questions: int) -> float:
    """What the estimate of one question's likelihood may spend."""
    return effort * _ESTIMATE_BUDGET / n_questions


# By importance sampling.

FEWEST_ROW_DRAWS = 16  # whatever the budget, so that each row's estimate has a variance
_ANNEALING_STEP_OVERHEAD = 150
_PER_ANNEALED_PAIR = 1.5
_DRAW_BLOCK_COST = 2e6  # enough work to hide the call of a compiled program
_SMALLEST_DRAW_BLOCK = 8
_LARGEST_DRAW_BLOCK = 256
# Weights that vary little are worth more than the budget, which only a poor estimate would meet.
_ANNEALING_OVERSPEND = 4
_PILOTS_AFFORDED = 4  # the search for a number of steps runs several
_MOST_WEIGHTS = 2e7  # all are in memory at once


class ImportancePlan(NamedTuple):
    """What a budget allows. A draw of 0 `steps` comes from the family's proposal; any other is annealed."""

    budget: float
    n: int
    m: int
    n_components: int

    @property
    def block_size(self) -> int:
        """The draws in one call of a compiled program."""
        power_of_two = 2 ** int(np.log2(_DRAW_BLOCK_COST / proposal_cost(self.m) + 1))
        return int(np.clip(power_of_two, _SMALLEST_DRAW_BLOCK, _LARGEST_DRAW_BLOCK))

    @property
    def proposals_per_row(self) -> float:
        return self.budget / (self._draw_cost(0) * self.n)

    def most_steps(self, pilot_draws: int) -> float:
        """The longest annealing that still leaves room for the pilots, and for the fewest draws."""
        n_draws = max(FEWEST_ROW_DRAWS * self.n, _PILOTS_AFFORDED * pilot_draws)
        return _ANNEALING_OVERSPEND * self.budget / (self._draw_cost(1) * n_draws)

    def total_draws(self, steps: int, wanted: float) -> float:
        """For all rows together. `wanted` is what would be enough at full effort."""
        affordable = self.budget / self._draw_cost(steps)
        enough = wanted * self.budget / _ESTIMATE_BUDGET
        return min(affordable, enough, _MOST_WEIGHTS / self.n_components)

    def _draw_cost(self, steps: int) -> float:
        """Of one draw under every component."""
        if not steps:
            return self.n_components * proposal_cost(self.m)
        each_step = _ANNEALING_STEP_OVERHEAD + _PER_ANNEALED_PAIR * self.m**2
        return self.n_components * (steps * each_step)


# By counting the simulated rankings that agree with each row.

BATCH_DRAWS = 2048  # a multiple of 64, since each draw becomes one bit of a word
_MOST_BATCHED_ITEMS = 300  # beyond, the fewest draws take too long
_FEWEST_BATCHES = 8  # their spread gives the standard error
_MOST_BATCHES = 64
_FEW_COMPONENTS = 32
_BITS_PER_NANOSECOND = 32


def agreeing_batches(
    workload: Workload, budget: float, n: int, longest: int, m: int, n_components: int
) -> int:
    """How many batches of rankings each component draws, or 0 if counting is too dear."""
    if m > _MOST_BATCHED_ITEMS:
        return 0
    n_pairs = n * longest**2 / 2
    n_distinct_pairs = min(n_pairs, m**2)
    each_draw = proposal_cost(m) + n_distinct_pairs + n_pairs / _BITS_PER_NANOSECOND
    each_batch = n_components * (BATCH_DRAWS * each_draw + workload.setup(m))
    n_batches = int(min(budget / each_batch, _MOST_BATCHES))
    if n_components > _FEW_COMPONENTS and n_batches < _FEWEST_BATCHES:
        return 0  # the many draws of a posterior average their errors out
    return max(n_batches, _FEWEST_BATCHES)


# The composite likelihood of a marginal start.

_MOST_COMPOSITE_ITEMS = 300  # a sweep of the centre takes the cube of the items
_MOST_STATED_PAIRS = 5e6
_TABLE_BUDGET = 1e8
_FEWEST_TABLE_DRAWS = 2000
_MOST_TABLE_DRAWS = 12_000


def affords_composite(m: int) -> bool:
    return m <= _MOST_COMPOSITE_ITEMS


def table_draws(m: int) -> int:
    """How many rankings are drawn for one table of probabilities."""
    return int(np.clip(_TABLE_BUDGET / proposal_cost(m), _FEWEST_TABLE_DRAWS, _MOST_TABLE_DRAWS))


def answer_thinning(n_pairs: float) -> int:
    """One answer in how many is read, where all together state so many pairs."""
    return int(n_pairs // _MOST_STATED_PAIRS) + 1
