"""What EM costs for one mixture, in estimated nanoseconds, and so how hard it searches for centres."""

from dataclasses import dataclass

from rankmix.planning.scoring import quick_search_cost

_PER_RESPONSIBILITY = 30
_PER_PRIOR_WEIGHT = 50
_PER_WEIGHTED_TERM = 2
_PER_TERM_PRODUCT = 0.1
_PER_COMPONENT = 2000
_STEPS_PER_CYCLE = 3.3  # three steps, and the scoring of a leap
_CHEAP_SEARCH_SCORINGS = 30
_CALL_OVERHEAD = 3000
_MOST_TUNING_STEPS = 4
_SWAPS_BUDGET = 5e9


@dataclass(frozen=True)
class EMCosts:
    step: float  # without any search for centres
    quick_search: float
    thorough_search: float
    always_thorough: bool  # whether a thorough search is cheap enough for every cycle

    @classmethod
    def of(
        cls, n_components: int, n_rows: int, scoring: float, slope: float, search: float, n_terms: int = 0
    ) -> "EMCosts":
        """From the costs of one component, summed over the questions. `n_terms` are those of `groups_by`."""
        per_row = _PER_RESPONSIBILITY
        if n_terms:
            pairs = (n_components - 1) / 2 * (1 + n_terms)
            per_row += int(_PER_PRIOR_WEIGHT + pairs * (_PER_WEIGHTED_TERM + _PER_TERM_PRODUCT * n_terms))
        return cls(
            step=n_components * (scoring + slope + per_row * n_rows + _PER_COMPONENT),
            quick_search=n_components * quick_search_cost(search, scoring),
            thorough_search=n_components * search,
            always_thorough=search < _CHEAP_SEARCH_SCORINGS * (scoring + _CALL_OVERHEAD),
        )

    @property
    def cycle(self) -> float:
        search = self.thorough_search if self.always_thorough else self.quick_search
        return _STEPS_PER_CYCLE * self.step + search

    def tuning_steps(self, budget: float) -> int:
        """How many steps to add to an estimate that another algorithm found."""
        return int(min(budget / self.step, _MOST_TUNING_STEPS))


def can_try_every_swap(n_components: int, m: int, scoring: float) -> bool:
    """Whether to look for neighbours in the centres whose order the data leave open."""
    return n_components * m * scoring <= _SWAPS_BUDGET
