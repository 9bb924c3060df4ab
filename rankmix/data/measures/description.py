"""Summary statistics of rankings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.positions import entry_midranks
from rankmix.data.rankings import Rankings
from rankmix.data.text import ordering_text

MAX_PAIR_ITEMS = 2000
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
    times_ranked: np.ndarray
    mean_ranks: np.ndarray
    first_choices: np.ndarray
    pairs: np.ndarray | None
    modal_ranking: np.ndarray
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
            *([f"Covariates: {', '.join(self.covariates)}."] if self.covariates else []),
            *self.notes,
        ]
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


def describe(data: Rankings) -> Description:
    rows, counts, m = data.internal_rows, data.counts, data.n_items
    weights, sizes = np.repeat(counts, rows.lengths), rows.block_sizes()
    times_ranked = np.bincount(rows.items, weights, m)
    rank_sums = np.bincount(rows.items, weights * entry_midranks(rows), m)
    first, inverse = rows.distinct()
    frequency = np.bincount(inverse, counts) * (rows.lengths[first] > 0)
    top = data.partial == "top"
    kinds = {
        "full": rows.lengths == m,
        "top_k": rows.short & top & ~rows.gapped,
        "gapped": rows.gapped,
        "subset": rows.short & (not top),
        "tied": rows.tied,
        "empty": rows.lengths == 0,
    }
    head = rows.take(np.arange(min(5, len(rows)))).dense()
    return Description(
        items=data.items,
        n_judges=data.n_judges,
        n_rows=len(data),
        n_distinct=int((frequency > 0).sum()),
        partial=data.partial,
        kinds={kind: int(counts[mask].sum()) for kind, mask in kinds.items()},
        times_ranked=times_ranked.astype(np.int64),
        mean_ranks=rank_sums / np.where(times_ranked > 0, times_ranked, np.nan),
        first_choices=np.bincount(rows.items, weights * (rows.ranks == 1) / sizes, m),
        pairs=pair_counts(rows, counts, data.partial)[0].astype(np.int64) if m <= MAX_PAIR_ITEMS else None,
        modal_ranking=rows.take(first[[frequency.argmax()]]).dense()[0],
        modal_count=int(frequency.max()),
        first_rows=tuple(ordering_text(row, data.items, _SHOWN_ITEMS) or "(nothing ranked)" for row in head),
        covariates=()
        if data.internal_covariates is None
        else tuple(map(str, data.internal_covariates.columns)),
        notes=data.internal_notes,
    )
