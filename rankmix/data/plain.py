"""What `Rankings` holds, as plain values: how they are checked, and what follows from them alone."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError, check_choice
from rankmix.data.frames import as_table
from rankmix.data.item_covariates import ItemCovariates
from rankmix.data.item_covariates.given import beside_judges
from rankmix.data.judges import Judges, check_same_within_judges, checked_labels, checked_weights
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
    item_covariates: ItemCovariates | None = None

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


def checked_parts(given: PlainRankings) -> PlainRankings:
    """The parts beside the rows, from the forms in which users give them."""
    n_rows = len(given.rows)
    if len(given.items) < 2:
        raise DataError(f"a ranking needs at least 2 items, and there are {len(given.items)}")
    if n_rows == 0:
        raise DataError("there are no rows")
    check_choice("kind", given.kind, ("rankings", "pairs", "choices"))
    covariates = given.covariates
    if covariates is not None:
        covariates = pd.DataFrame(as_table(covariates)).reset_index(drop=True).copy()
        if len(covariates) != n_rows:
            raise DataError(f"the covariates have {len(covariates)} rows, and the rankings {n_rows}")
    counts = cleaning.whole_counts(given.counts, n_rows)
    judges = checked_labels(column_or_values(given.judges, covariates), n_rows)
    sample_weight = checked_weights(column_or_values(given.sample_weight, covariates), n_rows)
    if judges is not None:
        check_same_within_judges(judges, counts, sample_weight)
    of_items = beside_judges(given.item_covariates, () if covariates is None else covariates.columns)
    return given._replace(
        counts=counts,
        covariates=covariates,
        judges=judges,
        sample_weight=sample_weight,
        item_covariates=of_items,
    )


def column_or_values(option: Any, table: pd.DataFrame | None) -> Any:
    """The column that an option names, or else the option as it was given."""
    return table[option] if isinstance(option, str) and table is not None and option in table else option


def split_columns(table: Any, items: Any, counts: Any, judges: Any, sample_weight: Any) -> tuple[Any, ...]:
    """A frame without the columns that the options name, and the options' values. Only a frame changes."""
    if not isinstance(table, pd.DataFrame):
        return table, counts, judges, sample_weight
    names = [option for option in (counts, judges, sample_weight) if isinstance(option, str)]
    if counts is None and items is None and "count" in table.columns and "count" not in names:
        counts = "count"
        names.append(counts)
    if isinstance(counts, str) and counts not in table.columns:
        raise DataError("there is no such column of counts", column=counts)
    values = [column_or_values(option, table) for option in (counts, judges, sample_weight)]
    return table.drop(columns=names, errors="ignore") if names else table, *values
