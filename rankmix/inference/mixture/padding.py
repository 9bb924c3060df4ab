"""Rows without weight, added so that similar tables come out in one shape and share compiled programs."""

from collections.abc import Sequence

import numpy as np

from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Route
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.protocols import ReadsOwnRows
from rankmix.models.rows import Rows, joined
from rankmix.planning.scoring import is_worth_padding, padding_pays

_BORROWED_PATTERNS = 64  # at most, since each enlarges the tables
_LEAST_STEP = 16
_FINER_STEPS_ROWS = 2000  # from here there are four sizes to each doubling, and not two


def padded_route(
    family: Family, rows: Rows, questions: Sequence[Rows], siblings: Sequence[Rows]
) -> tuple[Route, Rows]:
    """The cheapest route for the rows, padded where that pays, with the rows that it scores.

    They take the size and patterns of the other `questions` if they can, and the patterns of any `siblings`.
    """
    route = cheapest_route(family, rows)
    assert route is not None  # callers ask only where an exact likelihood is in reach
    if rows.kinds.partial_order or not is_worth_padding(route.cost):
        return route, rows
    if isinstance(family, ReadsOwnRows):  # whose rows can only be repeated
        repeated = rows.take(np.pad(np.arange(len(rows)), (0, _round_size(len(rows), len(rows)) - len(rows))))
        return cheapest_route(family, repeated) or route, repeated
    kind = (rows.m, rows.subset)
    alike = [other for other in (*questions, *siblings) if len(other) and (other.m, other.subset) == kind]
    most_rows = max(len(other) for other in questions if other.m == rows.m)
    for padded in (_padded(rows, alike, most_rows), _padded(rows, [rows], len(rows))):
        offered = cheapest_route(family, padded)
        if offered is not None and padding_pays(route.cost, offered.cost):
            return offered, padded
    return route, rows


def _round_size(needed: int, most_rows: int) -> int:
    halvings = 3 if most_rows > _FINER_STEPS_ROWS else 2
    step = max(_LEAST_STEP, 2 ** (needed.bit_length() - halvings))
    return -(-needed // step) * step


def _padded(rows: Rows, alike: Sequence[Rows], most_rows: int) -> Rows:
    """The rows, one of each pattern among those `alike`, and copies of the first row up to a round size."""
    borrowed = []
    if len(alike) > 1:
        examples = Rows(joined([other.pattern_examples() for other in alike]), rows.subset).pattern_examples()
        if len(examples) <= _BORROWED_PATTERNS:
            borrowed.append(examples)
    n_borrowed = sum(len(part) for part in borrowed)
    size = _round_size(most_rows + n_borrowed, most_rows)
    copies = rows.sparse.take(np.zeros(size - len(rows) - n_borrowed, int))
    return Rows(joined([rows.sparse, *borrowed, copies]), rows.subset)
