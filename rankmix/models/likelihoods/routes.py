"""The ways to compute the exact likelihood of some rows under a family. The cheapest is taken.

Each likelihood says which families and rows it serves, and `rankmix.planning` says what it costs.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from rankmix.kernels import subsets
from rankmix.models.comparisons.lists import comparison_list_route
from rankmix.models.comparisons.pairs import comparison_pair_route
from rankmix.models.comparisons.tied_choices import tied_choice_route
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route
from rankmix.models.likelihoods.choice_sets import choice_set_route
from rankmix.models.likelihoods.choices import ChoosesByWorth, choice_route
from rankmix.models.likelihoods.histogram import histogram_route
from rankmix.models.likelihoods.isr_lists import CHUNK_ROWS, sums_top_lists, top_list_route
from rankmix.models.likelihoods.kendall_lists import pair_route
from rankmix.models.likelihoods.kendall_subsets import short_subset_route
from rankmix.models.likelihoods.long_lists import long_list_route
from rankmix.models.likelihoods.places import place_route
from rankmix.models.likelihoods.rowwise import ExpandedLikelihood, RowLikelihood
from rankmix.models.likelihoods.weak_orders import weak_order_route
from rankmix.models.observed import reads_lists
from rankmix.models.partial_orders.likelihoods import all_set_route, down_set_route
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.partial_orders.pieces import piece_route
from rankmix.models.protocols import ReadsOwnRows, SumsCompletions
from rankmix.models.rows import Kinds, Rows
from rankmix.planning import likelihoods as planner

_MAX_EXPANDED_CELLS = 5e7  # of all the rows' completions, which are held in memory at once
_LOG_COUNTLESS = 50  # a count beyond this logarithm is out of reach in any case, and must not overflow


def cheapest_route(family: Family, rows: Rows) -> Route | None:
    """None where the exact likelihood is out of reach."""
    return min(all_routes(family, rows), key=lambda route: route.cost, default=None)


def all_routes(family: Family, rows: Rows) -> list[Route]:
    if isinstance(family, ReadsOwnRows):
        return _found(family.route(rows))
    if isinstance(rows, PartialOrders):
        return _order_routes(family, rows)
    if of_comparisons := comparison_pair_route(family, rows) or comparison_list_route(family, rows):
        return [of_comparisons]
    if family.weak_orders:
        return _found(weak_order_route(family, rows))
    if family.has_presentation and rows.m > subsets.MAX_ITEMS:
        return []
    # These have no rivals, whatever they cost to score, because each brings its own search for a centre.
    if direct := pair_route(family, rows) or place_route(family, rows) or long_list_route(family, rows):
        return [direct]
    # To a family of choices, complete rows are subsets too, and those need no sum over unlisted items.
    as_subsets = isinstance(family, ChoosesByWorth) and rows.kinds.complete
    general_rows = Rows(rows.sparse, subset=True) if as_subsets else rows
    return _found(
        _row_route(family, general_rows),
        histogram_route(family, rows),
        _recursion_route(family, general_rows),
        short_subset_route(family, rows),
        choice_route(family, rows),
        top_list_route(family, rows),
        _top_list_expansion_route(family, rows),
        choice_set_route(family, rows),
        tied_choice_route(family, rows),
    )


def _order_routes(family: Family, orders: PartialOrders) -> list[Route]:
    """By a recursion where the family has steps, and otherwise by listing the linear extensions."""
    if pieces := piece_route(family, orders):
        return [pieces]
    if family.has_presentation and orders.m > subsets.MAX_ITEMS:
        return []
    recursions = _found(down_set_route(family, orders), all_set_route(family, orders))
    return recursions or _found(_expansion_route(family, orders))


def _found(*routes: Route | None) -> list[Route]:
    return [route for route in routes if route is not None]


def _row_route(family: Family, rows: Rows) -> Route | None:
    """The route that needs nothing of a family but its probabilities of rankings or lists."""
    workload = family.internal_workload
    if reads_lists(family, rows.kinds, rows.m):
        cost = planner.row_by_row_cost(workload, len(rows), workload.row(rows.longest), rows.m)
        return Route(cost, lambda: RowLikelihood(family, rows.m, rows.listing(), "list", rows.subset))
    if rows.kinds.complete:
        cost = planner.row_by_row_cost(workload, len(rows), workload.row(rows.m), rows.m)
        return Route(cost, lambda: RowLikelihood.of_rankings(family, rows.dense()))
    return _expansion_route(family, rows)


def _recursion_route(family: Family, rows: Rows) -> Route | None:
    if not isinstance(family, SumsCompletions) or rows.m > subsets.MAX_ITEMS:
        return None
    cost = planner.row_by_row_cost(
        family.internal_workload, len(rows), planner.subset_recursion_cost(rows.m), rows.m
    )
    return Route(cost, lambda: RowLikelihood(family, rows.m, rows.dense(), "any", rows.subset))


def _expansion_route(family: Family, rows: Rows) -> Route | None:
    """Rows expand into strict lists where those have a closed form, and otherwise into whole rankings."""
    m = rows.m
    whole = rows.kinds.partial_order or not reads_lists(family, Kinds(subset=rows.subset, short=True), m)
    n_terms = _completion_counts(rows, whole).sum()
    length = m if whole or rows.kinds.gapped else rows.longest
    if n_terms * length > _MAX_EXPANDED_CELLS:
        return None
    n_lists = np.exp(min(float(gammaln(m + 1)) + 1, _LOG_COUNTLESS))  # there are about e m! of all lengths
    cost = planner.expansion_cost(family.internal_workload, n_terms, min(n_terms, n_lists), length, m)
    return Route(cost, lambda: _expanded(family, rows, whole))


def _top_list_expansion_route(family: Family, rows: Rows) -> Route | None:
    """Tied and gapped rows expand into strict lists, where a recursion sums over the items below those."""
    if not sums_top_lists(family, rows.m) or rows.subset or rows.kinds.strict_top:
        return None
    n_terms = _completion_counts(rows, whole=False)
    if n_terms.sum() * rows.deepest > _MAX_EXPANDED_CELLS:
        return None
    cost = planner.top_list_expansion_cost(
        np.bincount(rows.extents(whole=False), n_terms), rows.m, CHUNK_ROWS
    )
    return Route(cost, lambda: _expanded(family, rows, whole=False))


def _completion_counts(rows: Rows, whole: bool) -> Float[np.ndarray, " rows"]:
    return np.exp(np.minimum(rows.log_completion_counts(whole), _LOG_COUNTLESS))


def _expanded(family: Family, rows: Rows, whole: bool) -> Likelihood:
    orders, row_of_term = rows.completions(whole)
    terms = Rows.of_orders(orders, rows.m, rows.subset and not whole)
    first, part_of_term = terms.sparse.distinct()
    parts = terms.take(first)
    route = (
        cheapest_route(family, parts) if family.internal_workload.routes_parts else _row_route(family, parts)
    )
    assert route is not None  # strict lists and whole rankings are always scored one by one
    return ExpandedLikelihood(
        family, rows.m, route.build(), part_of_term.astype(np.int32), row_of_term, len(rows)
    )
