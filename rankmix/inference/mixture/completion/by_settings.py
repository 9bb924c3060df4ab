"""Completion under `worths_by`, where each row has worths of its own.

The rows of one setting are completed together, by the plain family's methods at that setting's worths. Under
Plackett-Luce the unranked items of a top-k row are themselves a Plackett-Luce ranking. So sorting them by log
worth + Gumbel noise draws a completion, and under one component, sorting them by worth gives the likeliest.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from rankmix.data.errors import warn
from rankmix.inference.mixture.completion.completer import Completer
from rankmix.inference.mixture.completion.method import place_shares
from rankmix.inference.progress import progress
from rankmix.models.family import Family
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.regression.choices import WIDEST_SPAN
from rankmix.models.regression.settings import Settings
from rankmix.models.rows import Rows


def leaves_open(rows: Rows) -> Bool[np.ndarray, " rows"]:
    return (rows.sparse.lengths < rows.m) | rows.sparse.tied


class _Quiet(Completer):
    """Keeps its doubts, so that those of all the settings make one warning."""

    def warn_of_doubts(self) -> None:
        return


class BySettings:
    """Answers as a `Completer` does. The `settings` have one for each of the rows."""

    def __init__(
        self,
        plain: Family,
        rows: Rows,
        settings: Settings,
        values: Float[np.ndarray, "components values"],
        responsibilities: Float[np.ndarray, "rows components"],
        log_probs: Float[np.ndarray, "rows components"],
    ) -> None:
        self.plain = plain
        self.rows = rows
        self.settings = settings
        self.values = values
        self.responsibilities = responsibilities
        self.log_probs = log_probs
        lists = rows.sparse
        self.is_open = leaves_open(rows) & (settings.kinds[settings.of_row, 0] >= 0)
        is_top = ~(lists.tied | lists.gapped | rows.subset) | (lists.lengths == 0)
        self.is_sortable = self.is_open & is_top & isinstance(plain, ChoosesByWorth)

    def best(self) -> Int[np.ndarray, "rows items"]:
        ranks = self.rows.dense()
        by_sorting = self.is_sortable & (len(self.values) == 1)
        log_worths = self.settings.log_worths(self.values[:1], self.settings.of_row[by_sorting])[0]
        ranks[by_sorting] = _filled_by(ranks[by_sorting], log_worths)
        for members, completer in self._completers(self.is_open & ~by_sorting):
            ranks[members] = completer.best()
        return ranks

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        probabilities = place_shares(self.rows.dense())
        for members, completer in self._completers(self.is_open):
            probabilities[members] = completer.probabilities()
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = self.rows.dense()[rows]
        for label in np.unique(labels):
            draws = np.flatnonzero(self.is_sortable[rows] & (labels == label))
            needed, own = np.unique(self.settings.of_row[rows[draws]], return_inverse=True)
            log_worths = self.settings.log_worths(self.values[[label]], needed)[0, own]
            ranks[draws] = _filled_by(ranks[draws], log_worths + rng.gumbel(size=log_worths.shape))
        by_row = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[by_row], np.arange(len(self.rows) + 1))
        for members, completer in self._completers(self.is_open & ~self.is_sortable & (np.diff(starts) > 0)):
            draws = np.concatenate([by_row[starts[row] : starts[row + 1]] for row in members])
            ranks[draws] = completer.draw(np.searchsorted(members, rows[draws]), labels[draws], rng)
        return ranks

    def _completers(
        self, is_chosen: Bool[np.ndarray, " rows"]
    ) -> Iterator[tuple[Int[np.ndarray, " members"], Completer]]:
        """One for each setting, with its rows. Their doubts are told once all have answered."""
        chosen = np.flatnonzero(is_chosen)
        chosen = chosen[np.argsort(self.settings.of_row[chosen], kind="stable")]
        settings, starts = np.unique(self.settings.of_row[chosen], return_index=True)
        centers = np.tile(np.arange(1, self.rows.m + 1, dtype=np.int32), (len(self.values), 1))
        doubts = []
        with progress("completions", len(chosen), "row") as bar:
            for setting, members in zip(settings, np.split(chosen, starts)[1:], strict=True):
                log_worths = self.settings.log_worths(self.values, setting[None])[:, 0].clip(-WIDEST_SPAN)
                known = self.responsibilities[members], self.log_probs[members]
                completer = _Quiet(self.plain, self.rows.take(members), centers, log_worths, *known)
                yield members, completer
                doubts += completer.doubts[:1]
                bar.update(len(members))
        if doubts:
            warn(
                f"there are too many completions to list for {len(doubts):,} distinct sets of covariates; "
                f"for one of them, {max(doubts)}"
            )


def _filled_by(
    stated: Int[np.ndarray, "rows items"], utilities: Float[np.ndarray, "rows items"]
) -> Int[np.ndarray, "rows items"]:
    """Top-k rows, with their unranked items in order of falling utility."""
    order = np.lexsort((-utilities, np.where(stated > 0, stated, stated.shape[1] + 1)))
    return np.argsort(order, axis=1) + 1
