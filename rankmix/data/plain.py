"""What `Rankings` holds, as plain values, for the description and the writers that its methods call."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.judges import Judges
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Shaped


class PlainRankings(NamedTuple):
    """The fields are the arguments of `Rankings.internal_from_rows`, and the keys in a saved file."""

    rows: SparseRows
    items: tuple[str, ...]
    counts: Int[np.ndarray, " rows"]
    partial: str
    covariates: pd.DataFrame | None
    notes: tuple[str, ...]
    judges: Shaped[np.ndarray, " rows"] | None = None
    sample_weight: Float[np.ndarray, " rows"] | None = None
    kind: str = "rankings"  # or "pairs", whose ties are draws; or "choices", whose ties are an unknown order
    same_ranking: bool = False  # set by a method on its own copy: a judge's rows are facts about one ranking

    def numbered_judges(self) -> Judges:
        return Judges.of(self.judges, self.counts, self.sample_weight, self.rows.lengths > 0)

    @property
    def weights(self) -> Float[np.ndarray, " rows"]:
        """Each row's count times its judge's scaled survey weight."""
        if self.sample_weight is None:
            return self.counts.astype(float)
        judges = self.numbered_judges()
        return self.counts * judges.weights[judges.of_row]

    @property
    def judge_counts(self) -> Int[np.ndarray, " rows"]:
        """Each row's count, or 0 where it ranks nothing."""
        return self.counts * (self.rows.lengths > 0)

    @property
    def n_judges(self) -> int:
        return int(self.judge_counts.sum()) if self.judges is None else self.numbered_judges().n_people

    def orderings(self) -> list[str]:
        rows, items = self.rows, self.items
        return [
            ordering_text(rows.ranks[start:stop], [items[j] for j in rows.items[start:stop]])
            for start, stop in pairwise(rows.indptr)
        ]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows.dense(), columns=list(self.items))
