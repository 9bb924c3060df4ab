"""What reading a question gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.item_covariates import ItemCovariates
from rankmix.data.plain import PlainRankings
from rankmix.data.sparse import SparseRows
from rankmix.io.values.account import Account

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Shaped


class Answers(NamedTuple):
    rows: SparseRows
    items: tuple[str, ...]
    partial: str | None = None  # Where the format says what an unranked item means.
    kind: str = "rankings"


class Reading(NamedTuple):
    """Everything that was read for one question."""

    answers: Answers
    counts: Int[np.ndarray, " rows"]
    covariates: pd.DataFrame | None
    account: Account
    judges: Shaped[np.ndarray, " rows"] | None = None
    sample_weight: Float[np.ndarray, " rows"] | None = None
    item_covariates: ItemCovariates | None = None

    def assuming(self, partial: str | None) -> Reading:
        """With this meaning for an unranked item, unless the format has given one."""
        return self._replace(answers=self.answers._replace(partial=self.answers.partial or partial))

    def as_plain(self, given_partial: str | None) -> PlainRankings:
        """The rankings, where an unranked item means what the user says, or else what the format does."""
        rows, items, stated_partial, kind = self.answers
        if len(items) >= 2 and not len(rows.items):
            raise DataError("no row ranks anything")
        partial = given_partial or stated_partial or "top"
        if partial == "subset" and rows.gapped.any():
            rows = cleaning.close_up(rows)
        notes = list(self.account.notes)
        if rows.short.any() and kind == "rankings":
            meaning = "could stand anywhere" if partial == "subset" else "fill the free places"
            source = "given" if given_partial else "from the format" if stated_partial else "assumed"
            notes.append(f'Unranked items {meaning} (partial="{partial}", {source}).')
        return PlainRankings(
            rows,
            items,
            self.counts,
            partial,
            self.covariates,
            tuple(notes),
            self.judges,
            self.sample_weight,
            kind,
            item_covariates=self.item_covariates,
        )
