"""How far the groups are apart on each item, for any division of the people among them.

A judge has weight w, which their rows share, and for each item a residual r that sums e terms. In a group,

    mean     = (the sum of w r) / (the sum of w e)
    variance = (own * the sum of w**2 r**2 + (1 - own) * the sum of w**2 s**2 e) / (the sum of w e)**2

The first sum is the sandwich estimate, which is right whatever the groups' sizes, weights and rows, but
erratic where a group has few judges. The second is steadier: s**2 is a judge's mean squared residual over
all items, times a factor for the item. `own` rises from 0 to 1 with the group's effective number of judges.
An item's statistic is Welch's,

    the sum over the groups of (mean - their mean weighted by 1 / variance)**2 / variance
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.evaluation.known_groups.people import People
from rankmix.evaluation.known_groups.scores import Table, item_scores

_STEADYING_JUDGES = 20  # with so many judges, the two estimates of a group's variance count equally
_COMMON_SHARE = 0.1  # of everyone's mean squared residual, in each judge's own
_ROUNDING = 1e-9  # a smaller residual or statistic is none
_DENSE_SHARE = 0.1  # a table with more of its cells filled is multiplied faster as a dense one


class Statistics(NamedTuple):
    values: Float[np.ndarray, "data_sets items"]
    degrees: Int[np.ndarray, "data_sets items"]  # one less than the groups that compared the item


class Contrasts:
    """Everything about the people that does not depend on their groups, in (sets, items) tables."""

    def __init__(self, people: People) -> None:
        merged = people.merged
        given = people.given
        row_weights = people.weights / given.sum(axis=1)
        scores = item_scores(merged.rows, (people.counts * row_weights) @ given, merged.partial, merged.kind)
        self.measure = scores.measure
        self.n_items = merged.rows.n_items

        in_groups = (people.by_group * row_weights) @ given
        self.means: Float[np.ndarray, "groups items"] = _ratio(
            in_groups @ scores.values, in_groups @ scores.shown, np.nan
        )

        residuals = given @ scores.residuals
        residuals = residuals * (abs(residuals) > _ROUNDING)
        exposure = given @ scores.exposure
        squares = residuals**2
        # A little of the common size is mixed in, since a judge's own residuals may happen to be 0.
        n_terms = exposure.sum(axis=1) * (self.n_items // exposure.shape[1])
        common = (people.counts @ squares.sum(axis=1)) / max(people.counts @ n_terms, 1)
        mean_squares = (1 - _COMMON_SHARE) * _ratio(squares.sum(axis=1), n_terms) + _COMMON_SHARE * common

        self._residuals = _weighted(residuals, row_weights)
        self._exposure = _weighted(exposure, row_weights)
        self._squares = _weighted(squares, row_weights**2)
        self._steady_squares = _weighted(exposure, row_weights**2 * mean_squares)
        self._exposure_squares = self._exposure**2
        self._item_factors = _ratio(people.counts @ self._squares, people.counts @ self._steady_squares)
        self._observed = people.by_group
        # Then nothing but their answers tells the judges apart.
        self.are_asked_alike = bool(
            exposure.shape[1] == 1 and np.ptp(exposure) == np.ptp(people.weights) == 0
        )

    @property
    def n_scores(self) -> int:
        return self._residuals.size

    def of_divisions(self, divisions: Int[np.ndarray, "data_sets groups sets"]) -> Statistics:
        """Each division says how many people of each set are in each group."""
        return self._welch(divisions, divisions)

    def of_reversals(self, n_reversed: Int[np.ndarray, "data_sets groups sets"]) -> Statistics:
        """The people stay in their groups, and so many of each set change the signs of their residuals."""
        return self._welch(self._observed[None], self._observed - 2 * n_reversed)

    def _welch(self, counts: np.ndarray, signed_counts: np.ndarray) -> Statistics:
        counts = counts.astype(float)
        exposed = _totals(counts, self._exposure)
        means = _ratio(_totals(signed_counts, self._residuals), exposed)
        n_effective = _ratio(exposed**2, _totals(counts, self._exposure_squares))
        own = n_effective / (n_effective + _STEADYING_JUDGES)
        steady_squares = self._item_factors * _totals(counts, self._steady_squares)
        precisions = _ratio(exposed**2, own * _totals(counts, self._squares) + (1 - own) * steady_squares)
        centre = _ratio((precisions * means).sum(axis=1), precisions.sum(axis=1))
        values = (precisions * (means - centre[:, None]) ** 2).sum(axis=1)
        degrees = np.broadcast_to(np.maximum((exposed > 0).sum(axis=1) - 1, 0), values.shape)
        return Statistics(np.where(values > _ROUNDING, values, 0), degrees)


def _totals(counts: np.ndarray, table: Table) -> Float[np.ndarray, "data_sets groups items"]:
    return (counts.reshape(-1, counts.shape[-1]) @ table).reshape(*counts.shape[:2], -1)


def _weighted(table: Table, weights: Float[np.ndarray, " sets"]) -> Table:
    if isinstance(table, np.ndarray):
        return table * weights[:, None]
    weighted = sparse.csr_array(table * weights[:, None])
    return weighted.toarray() if weighted.nnz > _DENSE_SHARE * np.prod(table.shape) else weighted


def _ratio(above: np.ndarray, below: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    out = np.full(np.broadcast_shapes(above.shape, below.shape), otherwise)
    return np.divide(above, below, out=out, where=below > 0)
