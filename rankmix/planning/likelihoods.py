"""What each exact likelihood costs for one component, and how long its search for a centre may be.

Costs are estimated nanoseconds, for `n` rows of `m` items. `scoring` is the cost of scoring all the rows.
"""

from math import perm

import numpy as np

from rankmix.kernels.arrays import CHUNK_CELLS
from rankmix.planning.workloads import Workload

# A gradient, or one column of a Hessian, costs about this many scorings.
GRADIENT_SCORINGS = 4
_PER_HESSIAN_ENTRY = 150.0  # for the Newton step that follows


def slope_cost(workload: Workload, scoring: float, m: int, n_values: int, summarizes: bool) -> float:
    """A gradient and a curvature, with their Newton step. Rows that reduce to a summary are read once."""
    once = scoring if summarizes else 0.0
    objective = min(scoring, workload.setup(m)) if summarizes else scoring
    if not workload.takes_hessian(scoring, m):
        return once + GRADIENT_SCORINGS * objective + workload.approximate_curvature(m)
    if n_values == 1:
        return once + GRADIENT_SCORINGS * objective
    return once + GRADIENT_SCORINGS * n_values * objective + _PER_HESSIAN_ENTRY * n_values**2


# The search for a centre by local moves, each of which scores all the rows.

_SEARCH_BUDGET = 3e9
_FEWEST_MOVES = 400  # or the square of the items, if that is less
_MOST_MOVES = 20_000
_DRAW_BUDGET = 1e6
_FEWEST_DRAWN_MOVES = 3
_DRAWN_MOVES_PER_ITEM = 10
_CHUNKS_IN_MEMORY = 4
_COST_PER_KEPT_NUMBER = 20


def searched_moves(scoring: float, m: int) -> int:
    """How many moves a thorough search tries."""
    return int(np.clip(_SEARCH_BUDGET / scoring, min(m * m, _FEWEST_MOVES), _MOST_MOVES))


def drawn_moves(scoring: float, m: int) -> int:
    """How many Metropolis steps one draw of a centre takes."""
    return int(np.clip(_DRAW_BUDGET / scoring, _FEWEST_DRAWN_MOVES, _DRAWN_MOVES_PER_ITEM * m))


def footprint(scoring: float) -> float:
    """Roughly the numbers that one component holds in memory at once, where rows are scored in chunks."""
    return min(scoring, _CHUNKS_IN_MEMORY * CHUNK_CELLS + scoring / _COST_PER_KEPT_NUMBER)


# Rows scored one by one.

_PER_SUBSET_STEP = 6.0
_PER_TERM = 15.0
_LONG_SEARCH_SCORINGS = 6  # four candidates are scored, and making them costs about two more


def subset_recursion_cost(m: int) -> float:
    """To sum over the completions of one row."""
    return _PER_SUBSET_STEP * m * 2**m


def row_by_row_cost(workload: Workload, n: int, each_row: float, m: int) -> float:
    return n * each_row + workload.setup(m)


def summing_cost(n_terms: float) -> float:
    """To add up the rows' completions, once the distinct ones are scored."""
    return _PER_TERM * n_terms


def expansion_cost(workload: Workload, n_terms: float, n_distinct: float, length: int, m: int) -> float:
    return n_distinct * workload.part(length) + summing_cost(n_terms) + workload.setup(m)


def long_search_cost(scoring: float) -> float:
    return _LONG_SEARCH_SCORINGS * scoring


# Partial orders, by the recursion over their down-sets. A branch is a set with a next item, or padding.

_PER_BRANCH = 15.0
_PER_DISTINCT_STEP = 6.0
_PER_PIECE_CELL = 6.0


def down_set_cost(n_branches: int, n_distinct_steps: int) -> float:
    return _PER_BRANCH * n_branches + _PER_DISTINCT_STEP * n_distinct_steps


def piece_cost(n_branches: int, n_cells: int, m: int) -> float:
    """A cell is a set with one item of its piece."""
    return _PER_BRANCH * n_branches + _PER_PIECE_CELL * n_cells + _PER_WORTH * m


# Tables of pair signs, in which scoring is one matrix product.

_PER_TABLE_ROW = 10
_SIGNS_PER_NANOSECOND = 10
_MAX_SIGN_CELLS = 6e8
# A table of all pairs beats the lists' own while it has no more than 30 times as many, or is tiny.
_SIGNS_PER_LISTED_PAIR = 30
_FEW_SIGNS = 200
_MARGIN_COPIES = 4.0  # tables of items by items that a component works with
_PER_MARGIN_ENTRY = 100.0  # for a local search of the median
_PER_MEDIAN_STEP = 5.0
_MAX_WEAK_ORDER_CELLS = 1e9
_PER_WEAK_ORDER_PAIR = 10.0
_TIED_CENTER_FOOTPRINT = 5000.0


def sign_table_pays(n: int, m: int, longest: int) -> bool:
    """Whether to encode every pair of every row, and not only the pairs that its list holds."""
    n_pairs = m * (m - 1) / 2
    return n * n_pairs <= _MAX_SIGN_CELLS and n_pairs <= _SIGNS_PER_LISTED_PAIR * longest**2 + _FEW_SIGNS


def sign_product_cost(n: int, n_signs: float) -> float:
    return n * (_PER_TABLE_ROW + n_signs / _SIGNS_PER_NANOSECOND)


def sign_table_cost(n: int, n_signs: int, m: int) -> float:
    return sign_product_cost(n, n_signs) + m**2


def sign_table_footprint(n: int, m: int) -> float:
    return n + _MARGIN_COPIES * m**2


def listed_pairs_cost(workload: Workload, n: int, longest: int, m: int) -> float:
    return n * workload.row(longest) + _MARGIN_COPIES * m**2


def median_cost(m: int, exact_items: int) -> float:
    """To find a median from margins, which is exact for up to `exact_items`."""
    return _PER_MARGIN_ENTRY * m**2 + _PER_MEDIAN_STEP * m * 2 ** min(m, exact_items)


def weak_order_table_fits(n: int, m: int) -> bool:
    return n * m**2 <= _MAX_WEAK_ORDER_CELLS


def weak_order_cost(n: int, m: int) -> float:
    return sign_product_cost(n, m**2) + _PER_WEAK_ORDER_PAIR * m**2


def weak_order_footprint(n: int, m: int, center_may_tie: bool) -> float:
    return n + _TIED_CENTER_FOOTPRINT if center_may_tie else sign_table_footprint(n, m)


def weak_order_search_cost(m: int) -> float:
    return _PER_MEDIAN_STEP * m**5


# Kendall's pairs and triples, from tables by the gaps between their items.

_PER_SHORT_SUBSET = 15.0
_PER_GAP_CELL = 30.0


def short_subset_cost(n: int, m: int) -> float:
    return _PER_SHORT_SUBSET * n + _PER_GAP_CELL * m * m


def short_subset_search_cost(n: int, n_moves: int) -> float:
    return _PER_SHORT_SUBSET * n * n_moves


# ISR's top-k lists, by a recursion over the set presented and the first unranked item.

_PER_INSERTION = 1.0
_TOP_LIST_SLOPE_SCORINGS = 16  # the derivatives of a step run far slower than the step


def insertion_steps(length: int, m: int) -> float:
    """For one list. Half of the sets hold its last item, and the others have a state for each head."""
    n_unranked = m - length
    without_head = 2 ** (m - 1) * (m - 1) / 2 + 2 ** (length - 1) * ((length + 1) / 2 + n_unranked)
    with_head = n_unranked * 2 ** (m - 2) * ((length + 1) / 2 + n_unranked - 1)
    return without_head + with_head


def top_list_cost(n_by_length: np.ndarray, m: int, chunk_rows: int) -> float:
    """`n_by_length` counts the lists of 0, 1, 2, ... items. Those of one length fill whole chunks."""
    n_padded = np.ceil(n_by_length / chunk_rows) * chunk_rows
    steps = [insertion_steps(length, m) for length in range(len(n_by_length))]
    return float(_PER_INSERTION * n_padded @ steps)


def top_list_slope_cost(scoring: float) -> float:
    return _TOP_LIST_SLOPE_SCORINGS * scoring


def top_list_expansion_cost(n_terms_by_length: np.ndarray, m: int, chunk_rows: int) -> float:
    """For rows that expand into such lists, of which each distinct one is scored once."""
    n_possible = [float(perm(m, length)) for length in range(len(n_terms_by_length))]
    n_distinct = np.minimum(np.round(n_terms_by_length), n_possible)
    return top_list_cost(n_distinct, m, chunk_rows) + summing_cost(n_terms_by_length.sum())


# Complete rankings, as the count of each item at each place.

_PER_RANK = 3.0
_ASSIGNMENT_OVERHEAD = 1e4


def place_route_cost(workload: Workload, n: int, m: int) -> float:
    """Less than `place_cost`: once the rows are counted, the centre and the slope need no more of them."""
    return n + workload.normalizer(m)


def place_cost(workload: Workload, n: int, m: int) -> float:
    return _PER_RANK * (n * m) + workload.normalizer(m)


def assignment_cost(m: int) -> float:
    return _ASSIGNMENT_OVERHEAD + m**3


# Lists as series of choices.

FEWEST_CHOICE_ROWS = 300  # fewer do not repay the longer compilation
_PER_CHOICE_ROW = 10.0
_PER_CHOICE = 3
_PER_WORTH = 20


def choice_cost(n: int, width: int, m: int) -> float:
    return n * (_PER_CHOICE_ROW + _PER_CHOICE * width) + _PER_WORTH * m


_CHOICES_PER_SET = 2  # at least, on average, if every set's worth is to be summed
_MAX_SET_ITEMS = 16
_PER_SHARED_CHOICE = 1
_PER_SET = 10


def sharing_sets_pays(n: int, n_choices: int, m: int) -> bool:
    return n >= FEWEST_CHOICE_ROWS and m <= _MAX_SET_ITEMS and n * n_choices >= _CHOICES_PER_SET * 2**m


def choice_set_cost(n: int, n_choices: int, m: int) -> float:
    return n * _PER_SHARED_CHOICE * n_choices + _PER_SET * 2**m


# Comparisons among the items shown.

_PER_PAIR = 12.0
_PER_COMPARISON_ROW = 20.0
_PER_COMPARISON_CELL = 8.0
_PAIR_CURVATURE_ITEMS = 200  # past this, a Newton step by the whole matrix costs more than it saves


def pair_cost(n: int, m: int) -> float:
    return _PER_PAIR * n + _PER_WORTH * m


def tables_pair_curvature(m: int) -> bool:
    return m <= _PAIR_CURVATURE_ITEMS


def pair_slope_cost(scoring: float, m: int) -> float:
    return GRADIENT_SCORINGS * scoring + tables_pair_curvature(m) * _PER_HESSIAN_ENTRY * m**2


def comparison_cost(n: int, n_cells: float, m: int) -> float:
    return _PER_COMPARISON_ROW * n + _PER_COMPARISON_CELL * float(n_cells) + _PER_WORTH * m


def tied_choice_cost(n_entries: int, n_blocks_by_size: dict[int, int], m: int) -> float:
    """Each block of tied items with others behind it takes a recursion over its subsets."""
    n_steps = sum(float(n) * size * 2 ** (size - 1) for size, n in n_blocks_by_size.items())
    n_tied = sum(float(n) * size for size, n in n_blocks_by_size.items())
    return _PER_CHOICE * (float(n_entries) + n_steps) + _PER_COMPARISON_CELL * n_tied + _PER_WORTH * m


# Rows looked up in a table of polynomials in exp(-theta).

_PER_CLASS = 8
_DEGREES_PER_NANOSECOND = 8
_PER_DIRECT_LOOKUP = 2
_CACHED_CELLS = 2e5
_IN_CACHE = 1.5
_OUT_OF_CACHE = 4


def histogram_route_cost(n: int, m: int, n_degrees: int, every_center: bool) -> float:
    """Trying every centre finds better optima than a local search, so that case is made to look cheap."""
    return n if every_center else n * (_PER_TABLE_ROW + n_degrees + m * m / 2)


def histogram_cost(n: int, m: int, n_classes: int, n_degrees: int, every_center: bool) -> float:
    """A lookup for each row, and its polynomial. Those are priced by class where the classes are few."""
    lookups = n * (_PER_DIRECT_LOOKUP if every_center else m**2 / 2)
    by_class = n_classes * (_PER_CLASS + n_degrees / _DEGREES_PER_NANOSECOND)
    by_row = n * (_PER_TABLE_ROW + n_degrees)
    slowness = _IN_CACHE if n_classes * n_degrees < _CACHED_CELLS else _OUT_OF_CACHE
    return (lookups + min(by_class, by_row)) * slowness


def every_center_cost(n_lookups: int) -> float:
    return n_lookups / 2


# Likelihoods inside a user's own NumPyro model.

_CHUNKED_ROW_COST = 2000
_LEAPFROG_BUDGET = 1e9


def suits_every_leapfrog(scoring: float) -> bool:
    """Whether NUTS can afford a likelihood of this cost."""
    return scoring <= _LEAPFROG_BUDGET


def needs_chunks(each_row: float) -> bool:
    """Whether rows of this cost would take too much memory if all were scored at once."""
    return each_row >= _CHUNKED_ROW_COST
