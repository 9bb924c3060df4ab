"""How the search for a mixture's optimum divides its work. Costs are estimated nanoseconds.

A start works in rounds. `cycle` is the cost of one cycle of EM on one mixture, and `rows` are distinct ones.
The search stops on evidence, and the budget ends only one whose starts never agree.
"""

from typing import NamedTuple

import numpy as np

BUDGET = 1e10
REFIT_BUDGET = 2e9  # for each resample of a bootstrap that restarts
START_BUDGET = 2e9  # where the optimum only starts a run of SEM-Gibbs or a chain

_MAX_CELLS = 1e7  # of a batch's responsibilities


_MOST_ROUNDS = 16
_MOST_CHEAP_ROUNDS = 40
_CHEAP_ROUNDS_COST = 2.2e9
_LEAST_REST = 2
_MOST_COUNTED_RIVALS = 3


class Rounds(NamedTuple):
    """The rounds of one way to climb. Their numbers are those of all starts together."""

    cost: float  # of one
    most: int
    rest_per_rival: int
    least_rest: int = _LEAST_REST

    def affordable(self, budget: float) -> int:
        return int(min(self.most, budget / self.cost))

    def rest(self, n_rivals: int) -> int:
        """The rounds without a gain that agreeing starts must have had.

        Few rows hide optima with one small, tight group, which only many restarts find. Optima that nearly
        tie with the best are the sign of such a landscape.
        """
        return self.least_rest + self.rest_per_rival * min(n_rivals, _MOST_COUNTED_RIVALS)


def _most_rounds(cost: float) -> int:
    return int(np.clip(_CHEAP_ROUNDS_COST / cost, _MOST_ROUNDS, _MOST_CHEAP_ROUNDS))


_SLOT_MULTIPLE = 8


def slots(n_components: int) -> int:
    """Components that share a pass over the rows are padded, so that few programs are compiled."""
    return n_components + -n_components % _SLOT_MULTIPLE


_FEWEST_CANDIDATES = 2
_MOST_CANDIDATES = 512
_MAX_CANDIDATE_CELLS = _MAX_CELLS / 4  # they are kept for the whole search, with their squares
_CANDIDATES_SHARE = 0.5  # of a round's cost


def candidates(step: float, round_cost: float, cells: float) -> int:
    """How many single components a race scores, given the cost of a step on one."""
    affordable = min(_CANDIDATES_SHARE * round_cost / step, _MAX_CANDIDATE_CELLS / cells)
    return int(np.clip(affordable, _FEWEST_CANDIDATES, _MOST_CANDIDATES))


# The sample of judges on which large data are searched.

SAMPLED_JUDGES = 4000
_MOST_QUICK_ROWS = 40_000  # for the methods that take a few nanoseconds a row
_SAMPLED_CYCLE = 6e7


def searched_judges(n_rows: int, cycle: float, is_quick: bool) -> int | None:
    """How many judges to draw, or None to search on all the rows."""
    if is_quick:
        return _MOST_QUICK_ROWS if n_rows > _MOST_QUICK_ROWS else None
    return SAMPLED_JUDGES if cycle > _SAMPLED_CYCLE and n_rows > 2 * SAMPLED_JUDGES else None


_JUDGES_WITH_COVARIATES = 10_000  # more than otherwise, since a covariate can reveal groups that overlap much


def searched_judges_with_covariates(n_rows: int, cycle: float) -> int | None:
    if n_rows > 2 * _JUDGES_WITH_COVARIATES and cycle * _JUDGES_WITH_COVARIATES <= _SAMPLED_CYCLE * n_rows:
        return _JUDGES_WITH_COVARIATES
    return searched_judges(n_rows, cycle, is_quick=False)


_MOST_FINALISTS = 4
_FINALISTS_SHARE = 0.5  # of the budget
_CYCLES_TO_FINISH = 10


def finalists(cycle: float, budget: float) -> int:
    """How many of a sample's optima to take to all the rows."""
    return int(np.clip(_FINALISTS_SHARE * budget / (_CYCLES_TO_FINISH * cycle), 1, _MOST_FINALISTS))


# A race of EM.

_RACE_COST = 3e8
_CYCLES_PER_RUNNER = 4  # on average, since most drop out after one
_FEWEST_RUNNERS = 2
_MOST_RUNNERS = 64
_WIDE_FIELD = 32
_WIDE_REST_PER_RIVAL = 4
_MOST_SINGLE_RUNNERS = 8  # one component has few optima


def runners(cycle: float, k: int, cells: float) -> int:
    """The mixtures of one race, each of which holds so many cells."""
    most = _MOST_SINGLE_RUNNERS if k == 1 else _MOST_RUNNERS
    affordable = np.clip(_RACE_COST / (_CYCLES_PER_RUNNER * cycle), _FEWEST_RUNNERS, most)
    return int(max(min(affordable, _MAX_CELLS / cells), 1))


def race_rounds(cycle: float, n_runners: int) -> Rounds:
    """A race needs many rounds, since each sees little. Only a wide field can afford a long rest."""
    cost = cycle * max(_CYCLES_PER_RUNNER * n_runners, _CYCLES_TO_FINISH)
    return Rounds(cost, _MOST_CHEAP_ROUNDS, _WIDE_REST_PER_RIVAL if n_runners >= _WIDE_FIELD else 0)


def races_widely(cycle: float) -> bool:
    """Whether a full field is so quick that no other method is worth its compilation."""
    return _MOST_RUNNERS * _CYCLES_PER_RUNNER * cycle <= _RACE_COST / 2


_STAND_IN_COST = 2e6
_STAND_IN_SAVING = 1.5


def needs_stand_in(cycle: float, scoring: float, stand_in_scoring: float) -> bool:
    """Whether a race has so small a field that it should begin from the optima of a cheaper family."""
    return not races_widely(cycle) and scoring > _STAND_IN_SAVING * stand_in_scoring


def after_stand_in(rounds: Rounds, n_runners: int) -> Rounds:
    """Starts from the same stand-in can agree through it alone, so a wide field of restarts must fail too."""
    return rounds._replace(least_rest=max(rounds.least_rest, _WIDE_FIELD // n_runners))


def affords_stand_in(scoring: float) -> bool:
    return scoring <= _STAND_IN_COST


_PER_SWAPPED_ROW = 10


def swap_sweeps(k: int, sizes: list[int], scorings: list[float], n_rows: int, budget: float) -> int:
    """How often every swap of neighbours in the centres can be tried."""
    each = k * sum(
        m * (scoring + _PER_SWAPPED_ROW * n_rows) for m, scoring in zip(sizes, scorings, strict=True)
    )
    return int(budget / each)


# Annealing, whose steps are three products with a table of statistics.

_FEWEST_ANNEALED_ROWS = 200
_MOST_STATISTICS = 1400  # as Kendall has for 50 items
_PER_ANNEALED_CELL = 3
_STATISTICS_PER_NANOSECOND = 10
_ANNEALED_ROWS = 70_000  # over the sampled steps of one round
_EXACT_STEPS = 5


def anneals(n_rows: int, n_statistics: int) -> bool:
    return n_rows >= _FEWEST_ANNEALED_ROWS and n_statistics <= _MOST_STATISTICS


def annealing_rounds(n_rows: int, n_statistics: int, n_components: int) -> Rounds:
    each_cell = _PER_ANNEALED_CELL + n_statistics / _STATISTICS_PER_NANOSECOND
    cost = n_components * (_ANNEALED_ROWS + _EXACT_STEPS * n_rows) * each_cell
    return Rounds(cost, _most_rounds(cost), rest_per_rival=1)


# Quasi-Newton steps.

_EVALUATIONS = 80
_SCORINGS_PER_EVALUATION = 3
_PER_EVALUATION = 3e5
_SINGLE_CLIMBS_REST = 4  # a round is only one climb, and two often end at the same wrong optimum


def quasi_newton_rounds(scoring: float, n_components: int) -> Rounds:
    cost = _EVALUATIONS * (_SCORINGS_PER_EVALUATION * n_components * scoring + _PER_EVALUATION)
    return Rounds(cost, _most_rounds(cost), rest_per_rival=0, least_rest=_SINGLE_CLIMBS_REST)


# Several fits at once.

_SIDE_BY_SIDE_CELLS = 1e6


def fits_side_by_side(cells: float, is_exact: bool) -> bool:
    """Whether fits of so many responsibilities leave the memory for others. SEM-Gibbs needs far more."""
    return is_exact and cells <= _SIDE_BY_SIDE_CELLS
