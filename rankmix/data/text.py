"""Rankings and item names as text."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Bool, Real

_NAMED = 8  # The items that a message names.


def folded(text: str) -> str:
    """The form in which names are compared: without regard to letter case, spacing or Unicode variants."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\u2019", "'")
    return " ".join(text.casefold().split())


def counted(number: float, noun: str) -> str:
    plural = "" if round(number) == 1 else "s"
    return f"{number:,.0f} {noun}{plural}"


def judges_text(n_judges: int, n_answers: int | None, n_effective: float | None) -> str:
    """The judges, with their answers and their effective number where those differ from theirs."""
    text = f"{n_judges:,} judges"
    if n_answers not in (None, n_judges):
        text += f" with {n_answers:,} answers"
    if n_effective not in (None, n_judges):
        text += f" (weighted; {n_effective:,.1f} in effect)"
    return text


def some_names(items: Sequence[str], chosen: Bool[np.ndarray, " items"]) -> str:
    """The first few of the items that a mask chooses, and how many more there are."""
    names = [items[j] for j in np.flatnonzero(chosen).tolist()]
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def ordering_text(ranks: Real[np.ndarray, " items"], items: Sequence[str], limit: int | None = None) -> str:
    """A rank vector as ``C > A = B > D``, with ``?`` for a free place, cut after `limit` items."""
    ranks = np.asarray(ranks)
    order = [j for j in np.argsort(ranks, kind="stable") if ranks[j] > 0]
    parts: list[str] = []
    previous = 0
    for j in order[:limit]:
        parts.extend([" > ?"] * (int(ranks[j]) - 1 - len(parts)))
        parts.append((" = " if ranks[j] == previous else " > ") + items[j])
        previous = ranks[j]
    if limit is not None and len(order) > limit:
        parts.append(" = ..." if ranks[order[limit]] == previous else " > ...")
    return "".join(parts)[len(" > ") :]
