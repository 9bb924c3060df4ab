"""A composite likelihood of the rows' own statements (Varin, Reid and Firth, 2011):

    subset rows:  sum over stated pairs of  log P(a ahead of b)
    other rows:   sum over stated places of log P(a takes that place)

Each probability depends only on the items' places in the centre and on the strength of agreement, so
tables simulated around the identity serve every centre, for any family. Strengths lie on a grid,

    strength = 2 ** (level / 16),    for whole levels

so that rounds and refits share their tables.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.inference.mixture.monte_carlo.simulation import draw_rankings
from rankmix.inference.mixture.question import Question
from rankmix.kernels.placement import climb_places
from rankmix.models.family import Family
from rankmix.models.partial_orders.orders import PartialOrders
from rankmix.models.rows import Rows
from rankmix.planning import simulation as planner

_LEVELS_PER_DOUBLING = 16
LEVELS = range(-6 * _LEVELS_PER_DOUBLING, 10 * _LEVELS_PER_DOUBLING + 1)  # strengths of 1 / 64 to 1,024
_STEP_SIZES = (16, 8, 4, 2)  # of the search for a level, from coarse to fine
_KEPT_TABLES = 256


class Peak(NamedTuple):
    level: int  # the best on the grid
    interpolated: float  # the top of the parabola through it and its neighbours


class Composite:
    """One question's composite likelihood.

    A component's `tally` is the weight that its judges give to each statement: that an item is ahead of
    another, or that it takes a place.
    """

    def __init__(self, family: Family, question: Question) -> None:
        self.family = family
        self.question = question
        self.m = question.rows.m
        self.subset = question.rows.subset
        self.statements = _stated_pairs(question.rows) if self.subset else _stated_places(question.rows)

    def log_probs(self, center: Int[np.ndarray, " items"], level: int) -> Float[np.ndarray, "items items"]:
        """Of each statement."""
        table = _log_table(self.family, self.m, self.subset, level)[center - 1]
        return table[:, center - 1] if self.subset else table

    def by_row(self, center: Int[np.ndarray, " items"], level: int) -> Float[np.ndarray, " rows"]:
        """The composite log-likelihood of each of the problem's rows."""
        return self.question.spread(self.statements @ self.log_probs(center, level).ravel())

    def tallies(
        self, judges: Float[np.ndarray, "components rows"]
    ) -> Float[np.ndarray, "components items items"]:
        return (self.question.gather(judges) @ self.statements).reshape(-1, self.m, self.m)

    def best_center(
        self, center: Int[np.ndarray, " items"], level: int, tally: Float[np.ndarray, "items items"]
    ) -> Int[np.ndarray, " items"]:
        """By a local search from `center` for pairs, and exactly for places."""
        from scipy.optimize import linear_sum_assignment  # slow to import

        table = _log_table(self.family, self.m, self.subset, level)
        if self.subset:
            return climb_places(center, tally, table)
        _, places = linear_sum_assignment(tally @ table.T, maximize=True)
        return places.astype(np.int32) + 1

    def best_level(
        self,
        centers: Int[np.ndarray, "components items"],
        level: int,
        tallies: Float[np.ndarray, "components items items"],
    ) -> Peak:
        """For components that share their level, by a search from `level`."""

        def loglik(candidate: int) -> float:
            components = zip(centers, tallies, strict=True)
            return sum((tally * self.log_probs(center, candidate)).sum() for center, tally in components)

        return climb_levels(loglik, level)


def climb_levels(height: Callable[[int], float], level: int) -> Peak:
    """Go uphill from `level`, in ever smaller steps."""
    for step_size in _STEP_SIZES:
        while True:
            nearby = (level, level - step_size, level + step_size)
            highest = max((candidate for candidate in nearby if candidate in LEVELS), key=height)
            if highest == level:
                break
            level = highest
    step_size = _STEP_SIZES[-1]
    below = height(level - step_size)
    above = height(level + step_size)
    curvature = 2 * height(level) - below - above
    if curvature > 0:
        shift = step_size * (above - below) / (2 * curvature)
        return Peak(level, level + np.clip(shift, -step_size, step_size))
    return Peak(level, level)


def values_at(
    family: Family, ranking: Int[np.ndarray, " items"], level: float
) -> Float[np.ndarray, "1 values"]:
    """The flat values of one component that concentrates on the ranking with this level's strength."""
    strength = 2 ** (level / _LEVELS_PER_DOUBLING)
    return family.internal_parametrization(len(ranking)).initial_values(ranking[None], np.array([strength]))


@lru_cache(maxsize=_KEPT_TABLES)
def _log_table(family: Family, m: int, subset: bool, level: int) -> Float[np.ndarray, "places places"]:
    """By place in the centre: the log probability of being ahead of each other, or of each place."""
    identity = np.arange(1, m + 1, dtype=np.int32)
    same_numbers = np.random.default_rng(0)  # at every level, so that the tables vary smoothly
    values = values_at(family, identity, level)
    n_draws = planner.table_draws(m)
    ranks = draw_rankings(family, np.zeros(n_draws, np.int32), identity[None], values, same_numbers)
    # Half a hit for each outcome keeps the logarithms finite.
    if subset:
        hits = np.stack([(column[:, None] < ranks).sum(0) for column in ranks.T])
        return np.log((hits + 1 / 2) / (n_draws + 1))
    hits = np.stack([np.bincount(column - 1, minlength=m) for column in ranks.T])
    return np.log((hits + 1 / 2) / (n_draws + m / 2))


def _stated_places(rows: Rows) -> sparse.csr_array:
    """The (rows, m * m) weight that each row gives to each item at each place."""
    lists = rows.sparse
    block_sizes = lists.block_sizes()
    # A tied item has a share of each place of its block, so its entry makes that many statements.
    entry = np.repeat(np.arange(len(block_sizes)), block_sizes)
    first_of_entry = np.repeat(np.cumsum(block_sizes) - block_sizes, block_sizes)
    places = lists.ranks[entry] - 1 + np.arange(len(entry)) - first_of_entry
    cells = (lists.row_of_entry()[entry], lists.items[entry] * rows.m + places)
    return sparse.csr_array((1 / block_sizes[entry], cells), (len(lists), rows.m * rows.m))


def _stated_pairs(rows: Rows) -> sparse.csr_array:
    """The (rows, m * m) weight that each row gives to each item being ahead of each other."""
    if isinstance(rows, PartialOrders):
        return _pairs_of_orders(rows)
    lists = rows.sparse
    thinning = planner.answer_thinning((lists.lengths**2 / 2).sum())  # a sample of the answers is enough
    weights = []
    owners = []
    pairs = []
    for all_members, all_entries in lists.by_length():
        members = all_members[::thinning]
        entries = all_entries[::thinning]
        length = entries.shape[1]
        items = lists.items[entries]
        ranks = lists.ranks[entries]
        first, second = np.triu_indices(length, 1)
        weights.append((_independent_share(length) * (ranks[:, first] < ranks[:, second])).ravel())
        owners.append(np.repeat(members, len(first)))
        pairs.append((items[:, first] * rows.m + items[:, second]).ravel())
    cells = (np.concatenate(owners), np.concatenate(pairs))
    return sparse.csr_array((np.concatenate(weights), cells), (len(lists), rows.m * rows.m))


def _pairs_of_orders(orders: PartialOrders) -> sparse.csr_array:
    """A pair counts as if from a list of as many items as its two are compared with."""
    owner, ahead, behind = orders.pairs
    standings = orders.standings
    lengths = 1 + standings.n_above + standings.n_below
    shares = _independent_share((lengths[standings.of_ahead] + lengths[standings.of_behind]) / 2)
    return sparse.csr_array((shares, (owner, ahead * orders.m + behind)), (len(orders), orders.m**2))


def _independent_share(length: int | np.ndarray) -> float | np.ndarray:
    """The pairs of one list overlap. This much of each is new, by the variance of Kendall's tau."""
    return 9 / (2 * length + 5)
