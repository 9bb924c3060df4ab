"""Rows in a few bands of like length, so that padding them to rectangles at most doubles their entries."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from rankmix.models.comparisons.family import UNPLACED
from rankmix.models.rows import Listing, Rows

_FREE_CELLS = 20_000  # so much padding takes less time than compiling another band


def shown_counts(rows: Rows) -> Int[np.ndarray, " rows"]:
    """How many items each row chose among. Under "top" that is all of them."""
    lengths = rows.sparse.lengths
    return lengths if rows.subset else rows.m * (lengths > 0)


def bands(rows: Rows) -> Iterator[tuple[Int[np.ndarray, " members"], Listing]]:
    """The numbers of each band's rows, and their lists. Those under "top" go on with their unranked items."""
    widths = shown_counts(rows)
    remaining = np.argsort(-widths, kind="stable")
    while len(remaining):
        own = widths[remaining]
        fits = own[0] * np.arange(1, len(own) + 1) <= 2 * np.cumsum(own) + _FREE_CELLS
        size = len(own) if fits.all() else np.sum(2 * own >= own[0])
        members = np.sort(remaining[:size])
        yield members, _lists(rows.take(members))
        remaining = remaining[size:]


def _lists(rows: Rows) -> Listing:
    if rows.subset or not rows.sparse.short.any():
        return rows.listing()
    ranks = rows.dense()
    ranks[(ranks == 0) & rows.sparse.short[:, None]] = UNPLACED
    items = np.argsort(ranks, axis=1, kind="stable").astype(np.int32)
    return Listing(items, np.take_along_axis(ranks, items, axis=1))
