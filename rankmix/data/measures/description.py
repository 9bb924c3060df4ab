"""Summary statistics of rankings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.positions import entry_midranks
from rankmix.data.plain import PlainRankings
from rankmix.data.text import ordering_text

if TYPE_CHECKING:
    from jaxtyping import Float, Int

MAX_PAIR_ITEMS = 2000  # Past this, the (items, items) matrix of pairs is not made.
# How much a summary shows:
_FIRST_ROWS = 5
_SHOWN_ITEMS = 20
_SHOWN_PAIR_ITEMS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Description(Displayed):
    """What a set of rankings holds. All figures count judges, not rows.

    Attributes
    ----------
    items, partial, n_judges
        As in the `Rankings`.
    n_rows, n_distinct : int
        The rows, and the different rankings that judges gave.
    kinds : dict
        Judges whose row is ``full``, ``top_k``, ``gapped``, ``subset`` or ``empty``. ``tied`` counts
        the rows with a tie, whatever else they are.
    times_ranked : (m,)
        Judges who ranked the item.
    mean_ranks : (m,)
        Each item's mean rank among the judges who ranked it, with midranks for ties.
    first_choices : (m,)
        Judges who put the item first. A tie for first place is shared equally.
    pairs : (m, m), or None beyond 2,000 items
        Judges whose row settles that the row item is ahead of the column item.
    modal_ranking, modal_count : (m,), int
        The commonest row, and the judges who gave it.
    first_rows, covariates, notes : tuple of str
        Up to five rows as orderings, the names of the covariates, and how the file was read.
    """

    items: tuple[str, ...]
    n_judges: int
    n_rows: int
    n_distinct: int
    partial: str
    kinds: dict[str, int]
    times_ranked: Int[np.ndarray, " items"]
    mean_ranks: Float[np.ndarray, " items"]
    first_choices: Float[np.ndarray, " items"]
    pairs: Int[np.ndarray, "items items"] | None
    modal_ranking: Int[np.ndarray, " items"]
    modal_count: int
    first_rows: tuple[str, ...]
    covariates: tuple[str, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The same figures, and ``n_items``, in plain Python types, ready for JSON."""
        return plain({"n_items": len(self.items), **vars(self)})

    def _blocks(self) -> list[Block]:
        m = len(self.items)
        kinds = ", ".join(f"{n:,} {kind.replace('_', '-')}" for kind, n in self.kinds.items() if n)
        facts = [
            f"{self.n_judges:,} judges rank {m:,} items "
            f"({self.n_rows:,} rows, {self.n_distinct:,} distinct).",
            f"Kinds of row: {kinds}.",
        ]
        if self.covariates:
            facts.append(f"Covariates: {', '.join(self.covariates)}.")
        facts += self.notes
        table = pd.DataFrame(
            {
                "mean rank": self.mean_ranks,
                "first choices": self.first_choices,
                "ranked by": self.times_ranked,
            },
            index=pd.Index(self.items, name="item"),
        ).sort_values("mean rank", kind="stable")
        if (self.first_choices % 1 == 0).all():
            table = table.astype({"first choices": int})
        blocks: list[Block] = ["\n".join(facts), "First rows:\n  " + "\n  ".join(self.first_rows)]
        blocks.append(table.head(_SHOWN_ITEMS))
        if m > _SHOWN_ITEMS:
            blocks.append(f"... and {m - _SHOWN_ITEMS:,} more items.")
        if self.pairs is not None and m <= _SHOWN_PAIR_ITEMS:
            labels = [f"{j + 1} {item}" for j, item in enumerate(self.items)]
            blocks.append("Judges who put the row item ahead of the column item:")
            blocks.append(pd.DataFrame(self.pairs, index=labels, columns=range(1, m + 1)))
        modal = ordering_text(self.modal_ranking, self.items, _SHOWN_ITEMS)
        return [*blocks, f"Modal ranking ({self.modal_count:,} of the judges): {modal}"]


def describe(data: PlainRankings) -> Description:
    rows, counts = data.rows, data.counts
    m = len(data.items)
    entry_counts = np.repeat(counts, rows.lengths)
    times_ranked = np.bincount(rows.items, entry_counts, m)
    rank_sums = np.bincount(rows.items, entry_counts * entry_midranks(rows), m)
    first, inverse = rows.distinct()
    frequency = np.bincount(inverse, counts) * (rows.lengths[first] > 0)
    head = rows.take(np.arange(min(_FIRST_ROWS, len(rows)))).dense()
    pairs = None
    if m <= MAX_PAIR_ITEMS:
        ahead, _ = pair_counts(rows, counts, data.partial)
        pairs = ahead.astype(np.int64)
    return Description(
        items=data.items,
        n_judges=data.n_judges,
        n_rows=len(rows),
        n_distinct=int((frequency > 0).sum()),
        partial=data.partial,
        kinds=_judges_by_kind(data),
        times_ranked=times_ranked.astype(np.int64),
        mean_ranks=rank_sums / np.where(times_ranked > 0, times_ranked, np.nan),
        first_choices=np.bincount(rows.items, entry_counts * (rows.ranks == 1) / rows.block_sizes(), m),
        pairs=pairs,
        modal_ranking=rows.take(first[[frequency.argmax()]]).dense()[0],
        modal_count=int(frequency.max()),
        first_rows=tuple(ordering_text(row, data.items, _SHOWN_ITEMS) or "(nothing ranked)" for row in head),
        covariates=() if data.covariates is None else tuple(map(str, data.covariates.columns)),
        notes=data.notes,
    )


def _judges_by_kind(data: PlainRankings) -> dict[str, int]:
    rows = data.rows
    top = data.partial == "top"
    kinds = {
        "full": rows.lengths == rows.n_items,
        "top_k": rows.short & top & ~rows.gapped,
        "gapped": rows.gapped,
        "subset": rows.short & (not top),
        "tied": rows.tied,
        "empty": rows.lengths == 0,
    }
    return {kind: int(data.counts[mask].sum()) for kind, mask in kinds.items()}
