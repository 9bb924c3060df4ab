"""Rankings as sums over pairs of items, from which a node's impurity and median follow.

A row gives each pair a sign (1 or -1 for an order, else 0) and a tie flag. The Kemeny distance of two rows
is half the squared distance of these, so the distances within a node add up to a sum of squares.
"""

from typing import NamedTuple

import numpy as np

from rankmix.data.errors import warn
from rankmix.data.measures.pairs import pair_signs
from rankmix.data.rankings import Rankings
from rankmix.inference.progress import progress
from rankmix.kernels.medians.kemeny import kemeny_median

_MEDIAN_SECONDS = 2.0


class PairColumns(NamedTuple):
    """The layout of the last axis: signs, then tie flags and settled flags where needed, then the weight."""

    n_items: int
    tied: bool
    partial: bool

    @property
    def pairs(self) -> int:
        return self.n_items * (self.n_items - 1) // 2

    def verdicts(self, sums: np.ndarray) -> np.ndarray:
        return sums[..., : self.pairs * (1 + self.tied)]

    def settled(self, sums: np.ndarray) -> np.ndarray:
        """The weight of the rows that settle each pair."""
        if self.partial:
            return sums[..., -1 - self.pairs : -1]
        return np.broadcast_to(sums[..., -1:], (*sums.shape[:-1], self.pairs))

    def per_verdict(self, per_pair: np.ndarray) -> np.ndarray:
        return np.tile(per_pair, 2) if self.tied else per_pair

    def means(self, sums: np.ndarray) -> np.ndarray:
        """The mean verdicts of the rows that settle each pair, and 0 where none does."""
        return self.verdicts(sums) / self.per_verdict(np.maximum(self.settled(sums), 1e-9))

    def agreement(self, sums: np.ndarray) -> np.ndarray:
        """What a split tries to raise: the impurity is half the settled pairs, less this."""
        verdicts = self.verdicts(sums)
        if self.partial:
            return np.einsum("...p,...p->...", verdicts, self.means(sums)) / 2
        return np.einsum("...p,...p->...", verdicts, verdicts) / np.maximum(2 * sums[..., -1], 1e-9)

    def impurity(self, sums: np.ndarray) -> np.ndarray:
        """The sum of the Kemeny distances between a node's judges, divided by their number."""
        return np.maximum(self.settled(sums).sum(-1) / 2 - self.agreement(sums), 0.0)

    def surprise(self, rows: np.ndarray, means: np.ndarray) -> np.ndarray:
        """What each row adds to the impurity around the given means."""
        errors = self.verdicts(rows) - means
        if self.partial:
            errors *= self.per_verdict(self.settled(rows))
        return np.einsum("rp,rp->r", errors, errors) / 2

    def counts(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the pairs a < b, the weight that puts a ahead, that puts b ahead, and that ties them."""
        signs = sums[..., : self.pairs]
        level = sums[..., self.pairs : 2 * self.pairs] if self.tied else np.zeros(signs.shape)
        ordered = self.settled(sums) - level
        return np.maximum(ordered + signs, 0) / 2, np.maximum(ordered - signs, 0) / 2, level

    def majorities(self, sums: np.ndarray, ties: bool) -> np.ndarray:
        """The sign that is best for each pair by itself."""
        lead = sums[..., : self.pairs]
        best = np.where(lead >= 0, 1, -1)
        if ties and self.tied:
            best[sums[..., self.pairs : 2 * self.pairs] > np.abs(lead)] = 0
        return best

    def distance(self, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The Kemeny distance from each row to the signs beside it."""
        return np.einsum("rp,rp->r", np.abs(rows[:, : self.pairs] - signs), self.settled(rows))

    def signs(self, ranks: np.ndarray) -> np.ndarray:
        first, second = np.triu_indices(self.n_items, 1)
        return np.sign(ranks[:, second] - ranks[:, first])

    def total_tau_x(self, sums: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The weighted sum of tau_x between each ranking and the rows summed beside it."""
        ahead, behind, level = self.counts(sums)
        signs = self.signs(ranks)
        return np.where(signs == 0, level, signs * (ahead - behind)).sum(-1) / self.pairs

    def medians(self, sums: np.ndarray, ties: bool) -> tuple[np.ndarray, np.ndarray]:
        """The Kemeny median of each row of sums, and whether it is proven."""
        m, ties = self.n_items, ties and self.tied
        first, second = np.triu_indices(m, 1)
        ahead, behind, level = self.counts(sums)
        best = self.majorities(sums, ties)
        ranks = np.ones((len(sums), m), np.int64)
        np.add.at(ranks.T, second, best.T > 0)
        np.add.at(ranks.T, first, best.T < 0)
        # Where the pairs' own best verdicts form a ranking, nothing can beat it.
        proven = (self.signs(ranks) == best).all(axis=1)
        with progress("medians", int((~proven).sum()), "ranking") as bar:
            for row in np.flatnonzero(~proven):
                wins, draws = np.zeros((2, m, m))
                wins[first, second], wins[second, first] = ahead[row], behind[row]
                draws[first, second] = draws[second, first] = level[row]
                median = kemeny_median(wins, draws, ties=ties, time_limit=_MEDIAN_SECONDS)
                ranks[row], proven[row] = median.ranks, median.optimal
                bar.update()
        if not proven.all():
            warn(
                f"{(~proven).sum()} of {len(proven)} median rankings are the best found in "
                f"{_MEDIAN_SECONDS:g} seconds each, and are not proven; fewer items would settle them"
            )
        return ranks, proven


def pair_table(data: Rankings) -> tuple[PairColumns, np.ndarray]:
    """The layout, and a row of small whole numbers for each row of the data."""
    signs, ties = pair_signs(data.internal_rows, data.partial)
    settled = (signs != 0) | ties
    layout = PairColumns(data.n_items, bool(ties.any()), not settled.all())
    parts = [signs, *[ties] * layout.tied, *[settled] * layout.partial, np.ones((len(data), 1), bool)]
    return layout, np.hstack(parts, dtype=np.int8)
