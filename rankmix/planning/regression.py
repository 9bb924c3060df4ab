"""What the likelihoods of `worths_by` cost for one component, in estimated nanoseconds.

A `width` is the number of cells that are filled in a line of the model matrix.
"""

from rankmix.planning.likelihoods import GRADIENT_SCORINGS, subset_recursion_cost
from rankmix.planning.workloads import Workload

DIAGONAL_DERIVATIVES = 8  # at most, for a diagonal that stands in for the curvature

_PER_PAIR = 25.0
_PER_OFFER = 6.0
_PER_CELL = 2.0
_PER_VALUE = 20.0
_PER_CURVATURE_ENTRY = 150.0  # for the Newton step that follows
_CURVATURE_VALUES = 400  # past this, a Newton step by the whole matrix costs more than it saves
_CURVATURE_DERIVATIVES = 64
_SHARED_SETTINGS = 12  # each is compiled apart
_CHEAP_TO_REPEAT = 2e6
_ROWS_PER_VALUE = 5
_MAX_FITTED_COST = 1e9


class Regression(Workload):
    """Rows with their own worths, which only the exact likelihood scores."""

    def search_handicap(self, m: int) -> float:
        return 0.0


def tables_curvature(n_values: int, longest_block: int = 1) -> bool:
    """Whether to compute the whole curvature, and not a diagonal."""
    return n_values <= _CURVATURE_VALUES and min(n_values, longest_block) <= _CURVATURE_DERIVATIVES


def _step_cost(n_values: int) -> float:
    return _PER_CURVATURE_ENTRY * n_values**2


def margin_cost(n: int, width: float, n_values: int) -> float:
    return n * (_PER_PAIR + _PER_CELL * width) + _PER_VALUE * n_values


def margin_slope_cost(scoring: float, n: int, width: int, n_values: int) -> float:
    return 2 * scoring + tables_curvature(n_values) * (_PER_CELL * n * width**2 + _step_cost(n_values))


def offer_cost(plain_scoring: float, n_offers: int, width: float) -> float:
    return plain_scoring + n_offers * (_PER_OFFER + _PER_CELL * width)


def offer_slope_cost(scoring: float, n_values: int, longest_block: int) -> float:
    if tables_curvature(n_values, longest_block):
        return GRADIENT_SCORINGS * scoring * (1 + min(n_values, longest_block)) + _step_cost(n_values)
    return GRADIENT_SCORINGS * scoring * (1 + min(DIAGONAL_DERIVATIVES, longest_block))


def own_worths_cost(n: int, m: int) -> float:
    """A row has one recursion for its normaliser, and one for its completions."""
    return 2 * n * subset_recursion_cost(m)


def prefers_outer_products(recursions: float, n: int, n_values: int) -> bool:
    """Given the cost of the rows' recursions. With few rows, their scores estimate the curvature badly."""
    return recursions > _CHEAP_TO_REPEAT and n >= _ROWS_PER_VALUE * n_values


def outer_product_slope_cost(scoring: float, n_values: int) -> float:
    return GRADIENT_SCORINGS * scoring + _step_cost(n_values)


def shares_settings(n_settings: int, row_by_row: float) -> bool:
    """Whether the rows with the same covariates should share one recursion over sets."""
    return n_settings <= _SHARED_SETTINGS and row_by_row > _CHEAP_TO_REPEAT


def can_fit(scoring: float) -> bool:
    """Whether Newton's method on such a likelihood ends within minutes. Nothing simulates it instead."""
    return scoring <= _MAX_FITTED_COST
