"""What the results of clustering without a model share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import plain
from rankmix.data.errors import warn
from rankmix.data.measures.links import unlinked_notes
from rankmix.data.measures.unranked import unranked_notes
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import judges_text, ordering_text
from rankmix.inference.merged_judges import MergedJudges
from rankmix.inference.result import Result

_SHOWN_ITEMS = 12  # of each centre in a summary, to keep its table narrow


@dataclass(frozen=True, eq=False, repr=False)
class Clustering(Result):
    """Clusters of judges around central rankings, in order of falling weight."""

    items: tuple[str, ...]
    partial: str | None  # None where the data had no unranked items, and so gave them no meaning
    n_judges: int
    centers: Int[np.ndarray, "clusters items"]
    weights: Float[np.ndarray, " clusters"]
    labels: Int[np.ndarray, " rows"]
    loss: float
    # With defaults, since a saved file may lack them.
    n_answers: int | None = field(default=None, kw_only=True)
    n_effective: float | None = field(default=None, kw_only=True)

    @property
    def k(self) -> int:
        return len(self.centers)

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON."""
        orderings = [ordering_text(center, self.items) for center in self.centers]
        return plain({"k": self.k, "orderings": orderings, **vars(self)})

    def to_frame(self) -> pd.DataFrame:
        """A row for each input row, numbered from 1, with its cluster."""
        return pd.DataFrame({"row": np.arange(1, len(self.labels) + 1), "cluster": self.labels})

    @property
    def _judges_text(self) -> str:
        return judges_text(self.n_judges, self.n_answers, self.n_effective)

    def _new_rows(self, new: Any) -> Rankings:
        return as_rankings(new, self.items, self.partial)

    def internal_table(self, **columns: Float[np.ndarray, " clusters"]) -> pd.DataFrame:
        """A row for each cluster: its weight, the given columns, and its centre as text."""
        centers = [ordering_text(center, self.items, _SHOWN_ITEMS) for center in self.centers]
        index = pd.RangeIndex(self.k, name="cluster")
        return pd.DataFrame({"weight": self.weights, **columns, "centre": centers}, index=index)


def stated_partial(data: Rankings) -> str | None:
    """What the data say that an unranked item means. None for complete rows under the default, "top"."""
    has_unranked = data.internal_rows.short.any()
    return data.partial if has_unranked or data.partial == "subset" else None


def warn_of_thin_data(merged: MergedJudges, items: tuple[str, ...], k: int) -> None:
    notes = unranked_notes(merged.rows, merged.partial == "subset", items)
    if merged.kind != "rankings":
        notes += unlinked_notes(merged.rows, items)
    for note in notes:
        warn(note)
    if k > 1 and merged.kind == "pairs" and len(items) > 2 and merged.n_rows_of_judge.max() == 1:
        warn(
            "each judge gives a single pair, so any ranking and its reverse fit them all, and the clusters "
            "mean nothing; pass judges= to say which pairs one person gave"
        )
