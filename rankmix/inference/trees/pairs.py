"""Rankings as sums over pairs of items, from which a node's impurity and median follow.

A row's verdicts v are a sign (1 or -1 for an order, else 0) and a tie flag for each pair. The Kemeny distance
of two rows is |v - v'|^2 / 2, so the distances within a node of n judges add up to a sum of squares:

    impurity = sum_i |v_i - mean(v)|^2 / 2 = n * pairs / 2 - agreement
    agreement = |sum_i v_i|^2 / (2 n)

With unranked items this holds pair by pair, and n counts the judges who settle that pair.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real, Shaped

from rankmix.data.measures.pairs import pair_signs
from rankmix.data.rankings import Rankings
from rankmix.kernels.pair_signs import signs_of

# Divides in place of a weight of 0, so that the mean of no rows is 0.
_TINY_WEIGHT = 1e-9


class PairCounts(NamedTuple):
    """For the pairs a < b, the weight of the rows that put a ahead, that put b ahead, and that tie them."""

    ahead: Float[np.ndarray, "*groups pairs"]
    behind: Float[np.ndarray, "*groups pairs"]
    tied: Real[np.ndarray, "*groups pairs"]


class PairColumns(NamedTuple):
    """The layout of the last axis: signs, then tie flags and settled flags where needed, then the weight.

    `sums` are weighted sums of rows in this layout, of which a single row is a special case.
    Where a row's weight is not its number of judges, a column for those follows the verdicts.
    Pickled forests hold this class, so its module, name and fields must stay.
    """

    n_items: int
    tied: bool
    partial: bool

    @property
    def pairs(self) -> int:
        return self.n_items * (self.n_items - 1) // 2

    @property
    def n_verdicts(self) -> int:
        return 2 * self.pairs if self.tied else self.pairs

    @property
    def n_columns(self) -> int:
        """Without the column of judges."""
        return self.n_verdicts + self.partial * self.pairs + 1

    def judges(self, sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups"]:
        """The number of judges in each sum. One whose rows are parted is shared among the parts."""
        return sums[..., self.n_verdicts] if sums.shape[-1] > self.n_columns else weight_of(sums)

    def signs(self, sums: Real[np.ndarray, "*groups columns"]) -> Real[np.ndarray, "*groups pairs"]:
        """For the pairs a < b, the weight that puts a ahead, less the weight that puts b ahead."""
        return sums[..., : self.pairs]

    def ties(self, sums: Real[np.ndarray, "*groups columns"]) -> Real[np.ndarray, "*groups pairs"]:
        """The weight of the rows that tie each pair."""
        if self.tied:
            return sums[..., self.pairs : 2 * self.pairs]
        return np.zeros((*sums.shape[:-1], self.pairs))

    def verdicts(self, sums: Real[np.ndarray, "*groups columns"]) -> Real[np.ndarray, "*groups verdicts"]:
        """The signs, and then the ties if the data have any."""
        return sums[..., : self.n_verdicts]

    def settled(self, sums: Real[np.ndarray, "*groups columns"]) -> Real[np.ndarray, "*groups pairs"]:
        """The weight of the rows that settle each pair."""
        if self.partial:
            return sums[..., -1 - self.pairs : -1]
        return np.broadcast_to(sums[..., -1:], (*sums.shape[:-1], self.pairs))

    def per_verdict(
        self, per_pair: Shaped[np.ndarray, "*groups pairs"]
    ) -> Shaped[np.ndarray, "*groups verdicts"]:
        """Repeat each pair's value for its sign and its tie flag."""
        return np.tile(per_pair, 2) if self.tied else per_pair

    def means(self, sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups verdicts"]:
        """The mean verdicts of the rows that settle each pair, and 0 where none does."""
        return self.verdicts(sums) / self.per_verdict(np.maximum(self.settled(sums), _TINY_WEIGHT))

    def agreement(self, sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups"]:
        """What a split tries to raise: the impurity is half the settled pairs, less this."""
        verdicts = self.verdicts(sums)
        if self.partial:
            return np.einsum("...p,...p->...", verdicts, self.means(sums)) / 2
        squared_norm = np.einsum("...p,...p->...", verdicts, verdicts)
        return squared_norm / np.maximum(2 * weight_of(sums), _TINY_WEIGHT)

    def impurity(self, sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups"]:
        """The sum of the Kemeny distances between a node's judges, divided by their number."""
        return np.maximum(self.settled(sums).sum(-1) / 2 - self.agreement(sums), 0.0)

    def row_impurity(
        self, rows: Float[np.ndarray, "rows columns"], means: Float[np.ndarray, "rows verdicts"]
    ) -> Float[np.ndarray, " rows"]:
        """What each row adds to the impurity around the given means."""
        errors = self.verdicts(rows) - means
        if self.partial:
            errors *= self.per_verdict(self.settled(rows))
        return np.einsum("rp,rp->r", errors, errors) / 2

    def counts(self, sums: Real[np.ndarray, "*groups columns"]) -> PairCounts:
        """Part the weight that settles each pair into its three verdicts."""
        signs = self.signs(sums)
        tied = self.ties(sums)
        ordered = self.settled(sums) - tied
        return PairCounts(
            ahead=np.maximum(ordered + signs, 0) / 2, behind=np.maximum(ordered - signs, 0) / 2, tied=tied
        )

    def majorities(
        self, sums: Float[np.ndarray, "*groups columns"], ties: bool
    ) -> Int[np.ndarray, "*groups pairs"]:
        """The sign that is best for each pair by itself."""
        lead = self.signs(sums)
        best = np.where(lead >= 0, 1, -1)
        if ties and self.tied:
            best[self.ties(sums) > np.abs(lead)] = 0
        return best

    def distance(
        self, rows: Float[np.ndarray, "rows columns"], signs: Int[np.ndarray, "rows pairs"]
    ) -> Float[np.ndarray, " rows"]:
        """The Kemeny distance from each row to the signs beside it."""
        return np.einsum("rp,rp->r", np.abs(self.signs(rows) - signs), self.settled(rows))

    def total_tau_x(
        self, sums: Real[np.ndarray, "groups columns"], ranks: Int[np.ndarray, "groups items"]
    ) -> Float[np.ndarray, " groups"]:
        """The weighted sum of tau_x between each ranking and the rows summed beside it."""
        counts = self.counts(sums)
        signs = signs_of(ranks)
        support = np.where(signs == 0, counts.tied, signs * (counts.ahead - counts.behind))
        return support.sum(-1) / self.pairs


def weight_of(sums: Float[np.ndarray, "*groups columns"]) -> Float[np.ndarray, "*groups"]:
    """The weight of the judges in each sum."""
    return sums[..., -1]


def pair_table(data: Rankings) -> tuple[PairColumns, Int[np.ndarray, "rows columns"]]:
    """The layout, and a row of small whole numbers for each row of the data."""
    signs, ties = pair_signs(data.internal_rows, data.partial, data.kind)
    settled = (signs != 0) | ties
    layout = PairColumns(data.n_items, tied=bool(ties.any()), partial=not settled.all())
    columns = [signs]
    if layout.tied:
        columns.append(ties)
    if layout.partial:
        columns.append(settled)
    columns.append(np.ones((len(data), 1), bool))
    return layout, np.hstack(columns, dtype=np.int8)
