"""Choosing the number of clusters for CCA.

elbow = the k with the largest line(k) - k loss(k),    where the line joins the two ends of k loss(k)
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_whole
from rankmix.data.rankings import as_rankings
from rankmix.evaluation.metrics import partition_coefficient, partition_entropy
from rankmix.inference.cca.fit import CCA, cca
from rankmix.inference.merged_judges import merge_judges
from rankmix.inference.result import Result

LEAST_ELBOW_POINTS = 3  # two ends, and a point between them
_USUAL_K = range(1, 7)
_USUAL_STARTS = 48  # as for `cca`


@dataclass(frozen=True, eq=False, repr=False)
class CCASelection(Result):
    """CCA at several numbers of clusters.

    Attributes
    ----------
    table : DataFrame
        A row for each k, in rising order, with ``loss``, ``partition_coefficient`` (higher is crisper),
        ``partition_entropy`` (lower is crisper), ``homogeneity`` and ``elbow``.
    fits : tuple of CCA
        In the order of the table.
    elbow : int
        The k at which the loss curve bends.
    best : CCA
    """

    internal_kind = "cca_selection"
    table: pd.DataFrame
    fits: tuple[CCA, ...]
    elbow: int

    @property
    def best(self) -> CCA:
        """The fit at the elbow."""
        return next(fit for fit in self.fits if fit.k == self.elbow)

    def to_dict(self) -> dict[str, Any]:
        """The table, and the fit at the elbow, in plain Python types."""
        return {**self.best.to_dict(), "table": plain(self.table)}

    def _blocks(self) -> list[Block]:
        shown = self.table.assign(elbow=np.where(self.table["elbow"], "<", ""))
        return [shown, f"The loss curve bends at k = {self.elbow}.", *self.best._blocks()]


def select_cca(
    data: Any,
    *,
    k: Iterable[int] = _USUAL_K,
    ties: bool = True,
    adjust_sizes: bool = False,
    starts: int = _USUAL_STARTS,
    seed: int = 0,
) -> CCASelection:
    """Run `cca` for at least three values of k, and find the elbow of the loss curve.

    Even without clusters the loss falls about as ``1 / k``, which looks like an elbow. So the elbow is
    taken on ``k * loss``, as the point furthest below the line between the two ends. It is a guide and
    not a test: there is always one. The other options are those of `cca`.
    """
    values = sorted({check_whole("k", value) for value in (k if isinstance(k, Iterable) else [k])})
    if len(values) < LEAST_ELBOW_POINTS:
        raise ValueError(
            f"an elbow takes at least {LEAST_ELBOW_POINTS} values of k, such as 1 to 6, "
            f"and there are {len(values)}"
        )
    data = as_rankings(data)
    merge_judges(data, values[-1])  # Refuse too large a k before any work.
    fits = tuple(
        cca(data, k=k, ties=ties, adjust_sizes=adjust_sizes, starts=starts, seed=seed) for k in values
    )
    judges = data.internal_judges
    memberships = [fit.membership[judges.first_row] for fit in fits]
    weights = judges.weighted_counts
    table = pd.DataFrame(
        {
            "k": values,
            "loss": [fit.loss for fit in fits],
            "partition_coefficient": [
                partition_coefficient(each, sample_weight=weights) for each in memberships
            ],
            "partition_entropy": [partition_entropy(each, sample_weight=weights) for each in memberships],
            "homogeneity": [fit.overall_homogeneity for fit in fits],
        }
    )
    tried = np.array(values)
    elbow = values[elbow_index(tried, tried * table["loss"].to_numpy())]
    return CCASelection(table.assign(elbow=table["k"] == elbow), fits, elbow)


def elbow_index(k: Int[np.ndarray, " fits"], curve: Float[np.ndarray, " fits"]) -> int:
    """Which point of a curve lies furthest below the line between its two ends."""
    ends = [0, -1]
    line = np.interp(k, k[ends], curve[ends])
    return int(np.argmax(line - curve))
