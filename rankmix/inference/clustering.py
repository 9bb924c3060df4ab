"""What the results of clustering without a model share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import plain
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import ordering_text
from rankmix.inference.result import Result

_SHOWN_ITEMS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Clustering(Result):
    items: tuple[str, ...]
    partial: str | None  # None where the data had no unranked items, and so gave them no meaning
    n_judges: int
    centers: np.ndarray
    weights: np.ndarray
    labels: np.ndarray
    loss: float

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

    def _new_rows(self, new: Any) -> Rankings:
        return as_rankings(new, self.items, self.partial)

    def internal_table(self, **columns: np.ndarray) -> pd.DataFrame:
        centers = [ordering_text(center, self.items, _SHOWN_ITEMS) for center in self.centers]
        index = pd.RangeIndex(self.k, name="cluster")
        return pd.DataFrame({"weight": self.weights, **columns, "centre": centers}, index=index)


def stated_partial(data: Rankings) -> str | None:
    return data.partial if data.internal_rows.short.any() or data.partial == "subset" else None
