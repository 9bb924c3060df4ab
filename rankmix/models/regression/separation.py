"""Coefficients without a single finite estimate, and the penalty that holds them.

Let D have a row x[winner] - x[loser] for each comparison, and both such rows for a draw. The likelihood rises
for ever along any direction d with D d >= 0 (Albert and Anderson, 1984). The comparisons with D d > 0 for
some such d are *separated*: they become certain, and say no more. So the values that the other comparisons
leave free have no estimate. The graph of wins finds the directions in the items' own effects, and a linear
programme finds the rest.

The penalty is the plain families' on the items' own effects. On any other value it is as many wins and losses
between two offers that differ in nothing else, by that column's typical range.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from rankmix.data.sparse import SparseRows
from rankmix.models.comparisons.family import UNPLACED
from rankmix.models.regression.matrix.design import Design
from rankmix.models.regression.matrix.residuals import Residuals, null_space
from rankmix.models.regression.parameters import MAX_VALUE
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.regularizers import UNBOUNDED_THETA, Regularizer, held_rows
from rankmix.models.rows import Rows
from rankmix.models.wins import beats, connections

_SAMPLED_ROWS = 20_000  # so many usually show that all is well
_PROGRAMME_VALUES = 300  # a linear programme in more takes too long
_COMPARISONS_PER_VALUE = 12  # that join the programme at a time
_FEWEST_COMPARISONS = 300
_ROUNDING = 1e-6
_AT_BOUND = 0.95 * MAX_VALUE


@dataclass(frozen=True)
class _Penalty:
    """The flat values are the items' own, the other coefficients, and the plain family's others."""

    plain: Regularizer
    design: Design

    def _of_plain(self, size: int) -> np.ndarray:
        return np.r_[: self.design.n_item_values, self.design.n_values : size]

    def _plain_part(self, array: np.ndarray) -> np.ndarray:
        """The plain penalty needs a worth, so without any it gets one of no strength."""
        part = array[..., self._of_plain(array.shape[-1])]
        return part if self.design.n_item_values else np.insert(part, 0, 0, axis=-1)

    @property
    def _coefficients(self) -> slice:
        return slice(self.design.n_item_values, self.design.n_values)

    def log_penalty(self, values: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        halves = values[..., self._coefficients] / 2
        own = -2 * strengths[..., self._coefficients] * (np.logaddexp(halves, -halves) - np.log(2))
        return own.sum(-1) + self.plain.log_penalty(self._plain_part(values), self._plain_part(strengths))

    def slope(self, values: np.ndarray, strengths: np.ndarray, matrix: bool) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.maximum(np.abs(values), np.finfo(float).eps)
        curvature = strengths * np.tanh(sizes / 2) / sizes  # a bound, with which no step overshoots
        gradient = -curvature * values
        pull, stiffness = self.plain.slope(self._plain_part(values), self._plain_part(strengths), matrix)
        plain = self._of_plain(values.shape[-1])
        real = slice(pull.shape[-1] - len(plain), None)
        gradient[..., plain] = pull[..., real]
        if matrix:
            curvature = curvature[..., None] * np.eye(values.shape[-1])
            curvature[..., plain[:, None], plain] = stiffness[..., real, real]
        else:
            curvature[..., plain] = stiffness[..., real]
        return gradient, curvature

    def unbounded(self, rows: Rows, judges: np.ndarray, values: np.ndarray) -> np.ndarray:
        assert isinstance(rows, DesignedRows)
        n_items, n_values = self.design.n_item_values, self.design.n_values
        own = values[:n_values]
        flags = np.zeros(len(values), bool)
        # Without a programme, a run has to show in the values.
        flags[self._coefficients] = np.abs(own[n_items:]) > (
            _AT_BOUND if n_values <= _PROGRAMME_VALUES else UNBOUNDED_THETA
        )
        if n_items:
            flags[self._of_plain(len(values))] = self.plain.unbounded(
                rows.plain, judges, self._plain_part(values)
            )
        # A gap is a loss to some unranked item, which no one comparison shows, so there the fit decides.
        if rows.kinds.gapped and np.ptp(rows.matrix @ own) < UNBOUNDED_THETA:
            return flags
        held = held_rows(judges)
        if not len(held):
            flags[:n_values] = True
            return flags
        graph = connections(rows.plain, held) if flags[:n_items].any() else None
        for step in sorted({len(held) // _SAMPLED_ROWS + 1, 1}, reverse=True):
            differences = _comparisons(rows.take(held[::step]))
            if graph is not None:  # those between items that do not beat each other in turn are separated
                differences = differences[differences[:, :n_items] @ graph.mutual == 0]
            is_free = _left_free(differences, n_items)
            if not (is_free & ~flags[:n_values]).any():
                return flags
        flags[:n_values] |= is_free
        return flags


def regression_regularizer(plain: Regularizer, design: Design) -> Regularizer:
    penalty = _Penalty(plain, design)
    meaning = "{strength:g} of a win and of a loss against an offer that is typical in that term"
    return plain._replace(
        log_penalty=penalty.log_penalty,
        slope=penalty.slope,
        unbounded=penalty.unbounded,
        meaning=meaning,
        names_of=design.names_of,
    )


def _comparisons(rows: DesignedRows) -> sparse.csr_array:
    """D, with only as many comparisons as give the same chains of wins."""
    if rows.is_shared:
        graph = beats(rows.plain)
    else:
        kinds = rows.kinds_offered
        is_unlisted = kinds.ranks == UNPLACED
        # In a subset the unlisted could stand anywhere, and after a gap they could stand ahead.
        is_open = is_unlisted if rows.subset else ~is_unlisted & (kinds.ranks > kinds.listed_ahead() + 1)
        graph = beats(_as_subsets(kinds.keep(~(is_open & rows.subset)), is_open, rows))
    winners, losers = graph.nonzero()
    return rows.matrix[winners] - rows.matrix[losers]


def _as_subsets(kinds: SparseRows, is_open: Bool[np.ndarray, " offers"], rows: Rows) -> Rows:
    """With the offers whose place is open tied for last. The unlisted are no draw, whatever a tie is."""
    ranks = kinds.ranks if rows.subset else np.where(is_open, UNPLACED, kinds.ranks)
    lists = SparseRows(kinds.indptr, kinds.items, ranks, kinds.n_items)
    return Rows(lists, subset=True, draws=rows.draws)


def _left_free(differences: sparse.csr_array, n_items: int) -> Bool[np.ndarray, " values"]:
    """The values that the comparisons which are not separated do not fix."""
    n_values = differences.shape[1]
    searched = differences if n_values <= _PROGRAMME_VALUES else differences[:, n_items:]
    is_separated = _separated(searched) if searched.shape[1] <= _PROGRAMME_VALUES else _one_sided(searched)
    residuals = Residuals.of(differences[~is_separated], n_items)
    directions = null_space(residuals.after, residuals.before.diagonal())
    directions /= np.abs(directions).max(0, initial=0)
    is_free = np.zeros(n_values, bool)
    is_free[n_items:] = (np.abs(directions) > _ROUNDING).any(1)
    if n_items:
        # The items are set against the median one of the largest group that is still linked.
        is_main = residuals.linked == np.bincount(residuals.linked).argmax()
        moves = residuals.slopes @ directions
        is_free[:n_items] = is_main & (np.abs(moves - np.median(moves[is_main], axis=0)) > _ROUNDING).any(1)
        between = differences[is_separated][:, :n_items]
        cut = between[between @ residuals.linked != 0].indices
        is_free[:n_items] |= ~is_main & np.isin(residuals.linked, residuals.linked[cut])
    return is_free


def _one_sided(differences: sparse.csr_array) -> Bool[np.ndarray, " comparisons"]:
    """Those that a single column separates."""
    has_one_sign = ((differences > 0).sum(axis=0) == 0) | ((differences < 0).sum(axis=0) == 0)
    return abs(differences) @ has_one_sign > 0


def _separated(differences: sparse.csr_array) -> Bool[np.ndarray, " comparisons"]:
    """A programme on a few comparisons, to which those are added on which its answer is still in doubt."""
    n_comparisons, n_values = differences.shape
    at_a_time = max(_COMPARISONS_PER_VALUE * n_values, _FEWEST_COMPARISONS)
    is_used = np.zeros(n_comparisons, bool)
    is_open = is_doubtful = np.diff(differences.indptr) > 0
    while is_doubtful.any():
        doubtful = np.flatnonzero(is_doubtful)
        is_used[doubtful[:: len(doubtful) // at_a_time + 1]] = True
        margins = differences @ _widest_direction(differences[is_used])
        # What is 0 on the comparisons that no direction separates is 0 on their combinations too.
        held = differences[is_used & (margins < 0.5)]
        gram = (held.T @ held).toarray()
        directions = null_space(gram, gram.diagonal())
        some_direction = directions @ np.cos(np.arange(directions.shape[1]) + 1)
        is_open = np.abs(differences @ some_direction) > _ROUNDING * np.abs(some_direction).max()
        is_doubtful = is_open & (margins < _ROUNDING) & ~is_used
    return is_open


def _widest_direction(differences: sparse.csr_array) -> Float[np.ndarray, " values"]:
    """A d with D d >= 0 that has D d >= 1 wherever any such d has D d > 0.

    It maximises the sum of t, for 0 <= t <= 1 and t <= D d. The dual of that has a constraint for each value
    and not for each comparison, and so is solved far sooner. Its multipliers are d.
    """
    from scipy.optimize import linprog  # slow to import

    n_comparisons, n_values = differences.shape
    # Weights y + z, with 0 <= y <= 1 and 0 <= z, that balance the comparisons, and the most of y.
    balance = sparse.hstack([differences.T, differences.T], format="csc")
    gains = np.repeat([-1.0, 0.0], n_comparisons)
    bounds = np.c_[np.zeros(2 * n_comparisons), np.repeat([1, np.inf], n_comparisons)]
    result = linprog(gains, A_eq=balance, b_eq=np.zeros(n_values), bounds=bounds)
    return -result.eqlin.marginals if result.success else np.zeros(n_values)
