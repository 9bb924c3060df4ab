"""Hiding part of complete rankings."""

from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from rankmix.data.cleaning import close_up
from rankmix.data.errors import DataError, check_choice, check_whole
from rankmix.data.frames import to_pandas
from rankmix.data.rankings import Rankings, as_rankings

_MAX_ENTRIES = 200_000_000  # judges times items, which bounds the memory for a row per judge


def censor(data: Any, *, kind: str = "top", keep: ArrayLike, seed: int = 0) -> Rankings:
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
        Judges and survey weights are kept; the copies of a labelled judge with a count are numbered.

    Examples
    --------
    >>> censor([[2, 3, 1]], keep=2).ranks
    array([[2, 0, 1]])
    """
    check_choice("kind", kind, ("top", "gaps", "subset"))
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    data = as_rankings(data, partial="subset")
    n_kept = _checked_keep(keep, len(data), data.n_items)
    _check_censorable(data, kind)
    if kind == "top":
        return _first_places(data, n_kept)
    return _random_items(data, n_kept, kind, rng)


def _checked_keep(keep: ArrayLike, n_rows: int, m: int) -> Int[np.ndarray, " rows"]:
    n_kept = np.asarray(to_pandas(keep))
    is_whole = n_kept.dtype.kind in "iu"
    if not is_whole or n_kept.shape not in ((), (n_rows,)) or ((n_kept < 0) | (n_kept > m)).any():
        raise ValueError(f"keep must be a whole number from 0 to {m}, or one for each of the {n_rows} rows")
    return np.broadcast_to(n_kept, n_rows)


def _check_censorable(data: Rankings, kind: str) -> None:
    rows = data.internal_rows
    if rows.short.any():
        raise DataError("only complete rankings can be censored", row=int(rows.short.argmax()) + 1)
    if kind == "gaps" and rows.tied.any():
        cause = 'hiding one of two tied items would misstate the place of the other; use kind="subset"'
        raise DataError(cause, row=int(rows.tied.argmax()) + 1)


def _first_places(data: Rankings, n_kept: Int[np.ndarray, " rows"]) -> Rankings:
    rows = data.internal_rows
    kept = rows.keep(rows.ranks <= np.repeat(n_kept, rows.lengths))
    return data.internal_with(rows=kept, partial="top", notes=(), kind="rankings")


def _random_items(
    data: Rankings, n_kept: Int[np.ndarray, " rows"], kind: str, rng: np.random.Generator
) -> Rankings:
    """A row for each judge, with random items at their true places ("gaps") or closed up ("subset")."""
    m = data.n_items
    if data.internal_judge_counts.sum() * m > _MAX_ENTRIES:
        raise ValueError(f"{data.n_judges:,} judges are too many to censor one by one; censor a sample")
    source = np.repeat(np.arange(len(data)), data.counts)
    copies = data[source].internal_with(counts=np.ones_like(source), judges=_labels_of_copies(data, source))
    has_ranking = copies.internal_rows.lengths > 0
    n_kept = n_kept[source][has_ranking]
    is_kept = rng.permuted(np.arange(m) < n_kept[:, None], axis=1)
    kept = copies.internal_rows.keep(is_kept.ravel())
    if kind == "gaps":
        return copies.internal_with(rows=kept, partial="top", kind="rankings")
    return copies.internal_with(rows=close_up(kept), partial="subset")


def _labels_of_copies(data: Rankings, source: Int[np.ndarray, " copies"]) -> np.ndarray | None:
    """The identical judges behind one label become "label (1)", "label (2)" and so on."""
    if data.judges is None:
        return None
    labels = data.judges[source]
    if data.counts.max() <= 1:
        return labels
    numbers = np.arange(len(source)) - np.searchsorted(source, source) + 1
    return np.array([f"{label} ({number})" for label, number in zip(labels, numbers, strict=True)], object)
