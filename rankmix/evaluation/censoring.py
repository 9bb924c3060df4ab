"""Hiding part of complete rankings."""

from typing import Any

import numpy as np

from rankmix.data.cleaning import close_up
from rankmix.data.errors import DataError, check_choice, check_whole
from rankmix.data.frames import to_pandas
from rankmix.data.rankings import Rankings, as_rankings

_MAX_ENTRIES = 200_000_000


def censor(data: Any, *, kind: str = "top", keep: Any, seed: int = 0) -> Rankings:
    """Keep only part of each complete ranking.

    Parameters
    ----------
    data : Rankings, array or DataFrame
    kind : str
        ``"top"`` keeps the first places; a tie across the cut stays whole. ``"gaps"`` keeps random items
        at their true places. ``"subset"`` keeps random items, and only their order.
    keep : int, or one for each row
        How many items to keep.
    seed : int

    Returns
    -------
    Rankings
        Under the two random kinds each judge is censored separately, so a row is repeated by its count.

    Examples
    --------
    >>> censor([[2, 3, 1]], keep=2).ranks
    array([[2, 0, 1]])
    """
    check_choice("kind", kind, ("top", "gaps", "subset"))
    rng, data = np.random.default_rng(check_whole("seed", seed, 0)), as_rankings(data, partial="subset")
    rows, m, keep = data.internal_rows, data.n_items, np.asarray(to_pandas(keep))
    if keep.dtype.kind not in "iu" or keep.shape not in ((), (len(data),)) or ((keep < 0) | (keep > m)).any():
        raise ValueError(
            f"keep must be a whole number from 0 to {m}, or one for each of the {len(data)} rows"
        )
    if rows.short.any():
        raise DataError("only complete rankings can be censored", row=int(rows.short.argmax()) + 1)
    if kind == "gaps" and rows.tied.any():
        cause = 'hiding one of two tied items would misstate the place of the other; use kind="subset"'
        raise DataError(cause, row=int(rows.tied.argmax()) + 1)
    keep = np.broadcast_to(keep, len(data))
    if kind == "top":
        rows = rows.keep(rows.ranks <= np.repeat(keep, rows.lengths))
        return Rankings.internal_from_rows(rows, data.items, data.counts, "top", data.covariates)
    if data.n_judges * m > _MAX_ENTRIES:
        raise ValueError(f"{data.n_judges:,} judges are too many to censor one by one; censor a sample")
    judges = np.repeat(np.arange(len(data)), data.counts)
    data = data[judges]
    listed = keep[judges][data.internal_rows.lengths > 0]
    rows = data.internal_rows.keep(rng.permuted(np.arange(m) < listed[:, None], axis=1).ravel())
    if kind == "gaps":
        return Rankings.internal_from_rows(rows, data.items, None, "top", data.covariates)
    return Rankings.internal_from_rows(close_up(rows), data.items, None, "subset", data.covariates)
