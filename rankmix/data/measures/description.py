"""Summary statistics of rankings."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.measures.concordance import concordance
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.positions import entry_midranks
from rankmix.data.measures.tallies import (
    choice_picks,
    item_totals,
    pair_outcomes,
    per_appearance,
    to_mean_one,
)
from rankmix.data.plain import PlainRankings
from rankmix.data.text import counted, ordering_text

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real

MAX_PAIR_ITEMS = 2000  # Past this, the (items, items) matrix of pairs is not made.
# How much a summary shows:
_FIRST_ROWS = 5
_SHOWN_ITEMS = 20
_SHOWN_PAIR_ITEMS = 12
_LEAST_P = 1e-16
_FEW_JUDGES = 10  # With fewer, Friedman's statistic is far from chi-squared.
_LEGENDS = {
    "pairs": "The share won counts a draw as half a win, and takes no account of the opponents' strength.",
    "choices": "The score is (best - worst) / shown. Items joined by = in a row are in an unknown order.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Description(Displayed):
    """What a set of rankings holds.

    The figures count answers: a row is one answer from each of its judges. Under survey weights, those on
    items and the modal ranking are weighted, with the weights scaled to average 1.

    Attributes
    ----------
    items, partial, kind, n_judges, n_effective
        As in the `Rankings`.
    n_rows, n_distinct : int
        The rows, and the different rankings that judges gave.
    n_answers, n_draws : int
        The answers that rank something, and the drawn pairs among them. Neither is weighted.
    weighted : bool
        Whether survey weights differ between judges.
    total_weight : float
        The weight of all answers, of which the figures on items are parts. Unweighted, it is ``n_answers``.
    kinds : dict
        Answers that are ``full``, ``top_k``, ``gapped``, ``subset`` or ``empty``, unweighted. ``tied``
        counts those with a tie, whatever else they are.
    times_ranked : (m,)
        Answers that rank the item: its matches among pairs, and its times shown among choices.
    mean_ranks : (m,)
        Each item's mean rank in those answers, with midranks for ties.
    first_choices : (m,)
        Answers that put the item first. A tie for first place is shared equally.
    wins, draws, losses, share_won : (m,), or None unless the rows are pairs
        The share counts a draw as half a win.
    best, worst, best_worst_score : (m,), or None unless the rows are choices
        The score is the times best less the times worst, over the times shown: from -1 to 1.
    pairs : (m, m), or None beyond 2,000 items
        Answers that settle that the row item is ahead of the column item.
    kendall_w : float or None
        Kendall's coefficient of concordance, corrected for ties: 1 where all judges agree, and near 0
        where the mean ranks are equal. It needs complete rankings, one from each of two judges or more.
    friedman_statistic, friedman_df, friedman_p : float, int, float, or None
        Friedman's test that the mean ranks are equal, by its chi-squared approximation. It needs the same,
        and equal weights.
    modal_ranking, modal_count : (m,), number
        The commonest row, and the answers that gave it.
    first_rows, covariates, notes : tuple of str
        Up to five rows as orderings, the names of the covariates, and how the file was read.
    item_covariates, item_covariates_by_row : tuple of str
        The names of the item covariates, and of those among them that differ from row to row.
    """

    items: tuple[str, ...]
    n_judges: int
    n_rows: int
    n_distinct: int
    partial: str
    kinds: dict[str, int]
    times_ranked: Real[np.ndarray, " items"]
    mean_ranks: Float[np.ndarray, " items"]
    first_choices: Float[np.ndarray, " items"]
    pairs: Real[np.ndarray, "items items"] | None
    modal_ranking: Int[np.ndarray, " items"]
    modal_count: float
    first_rows: tuple[str, ...]
    covariates: tuple[str, ...]
    notes: tuple[str, ...]
    n_answers: int
    n_effective: float
    total_weight: float
    weighted: bool = False
    kind: str = "rankings"
    n_draws: int = 0
    item_covariates: tuple[str, ...] = ()
    item_covariates_by_row: tuple[str, ...] = ()
    wins: Real[np.ndarray, " items"] | None = None
    draws: Real[np.ndarray, " items"] | None = None
    losses: Real[np.ndarray, " items"] | None = None
    share_won: Float[np.ndarray, " items"] | None = None
    best: Real[np.ndarray, " items"] | None = None
    worst: Real[np.ndarray, " items"] | None = None
    best_worst_score: Float[np.ndarray, " items"] | None = None
    kendall_w: float | None = None
    friedman_statistic: float | None = None
    friedman_df: int | None = None
    friedman_p: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle that lacks these figures, every judge gave one answer of equal weight."""
        sizes = dict.fromkeys(("n_answers", "n_effective", "total_weight"), state["n_judges"])
        vars(self).update(sizes | state)

    def to_dict(self) -> dict[str, Any]:
        """The same figures, and ``n_items``, in plain Python types, ready for JSON."""
        figures = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain({"n_items": len(self.items), **figures})

    def _blocks(self) -> list[Block]:
        m = len(self.items)
        noun = "judges" if self.n_answers == self.n_judges and self.kind == "rankings" else "answers"
        blocks: list[Block] = ["\n".join(self._facts()), "First rows:\n  " + "\n  ".join(self.first_rows)]
        blocks.append(self._item_table().head(_SHOWN_ITEMS))
        if m > _SHOWN_ITEMS:
            blocks.append(f"... and {m - _SHOWN_ITEMS:,} more items.")
        if self.kind != "rankings":
            blocks.append(_LEGENDS[self.kind])
        if self.pairs is not None and m <= _SHOWN_PAIR_ITEMS:
            labels = [f"{j + 1} {item}" for j, item in enumerate(self.items)]
            who = "Judges who" if noun == "judges" else "Answers that"
            blocks.append(f"{who} put the row item ahead of the column item:")
            blocks.append(pd.DataFrame(self.pairs, index=labels, columns=range(1, m + 1)))
        if self.kind == "rankings":
            modal = ordering_text(self.modal_ranking, self.items, _SHOWN_ITEMS)
            count = f"{self.modal_count:,.1f}" if self.weighted else f"{self.modal_count:,}"
            blocks.append(f"Modal ranking ({count} of the {noun}): {modal}")
        if self.kendall_w is not None:
            blocks.append(self._agreement())
        return blocks

    def _agreement(self) -> str:
        agreement = f"Agreement: Kendall's W = {self.kendall_w:.3f}, on a scale from 0 to 1."
        if self.friedman_p is None:
            return f"{agreement} Friedman's test does not hold under survey weights; rm.uniformity_test does."
        p = f"= {self.friedman_p:.3g}" if self.friedman_p > _LEAST_P else f"< {_LEAST_P:g}"
        test = f"chi-squared = {self.friedman_statistic:,.2f} on {self.friedman_df:,} df, p {p}"
        rough = " With so few judges, that p is rough." if self.n_judges < _FEW_JUDGES else ""
        return f"{agreement}\nFriedman's test of equal mean ranks: {test}.{rough}"

    def _facts(self) -> list[str]:
        items = f"{len(self.items):,} items ({self.n_rows:,} rows, {self.n_distinct:,} distinct)"
        has_several = self.n_answers > self.n_judges
        if self.kind == "rankings":
            kinds = ", ".join(f"{n:,} {kind.replace('_', '-')}" for kind, n in self.kinds.items() if n)
            verb = f"give {self.n_answers:,} rankings of" if has_several else "rank"
            facts = [f"{self.n_judges:,} judges {verb} {items}.", f"Kinds of row: {kinds}."]
        else:
            answers = counted(self.n_answers, self.kind.removesuffix("s"))
            facts = [f"{answers} among {items}, from {counted(self.n_judges, 'judge')}."]
            if not has_several:
                facts.append("Each is taken to come from a different judge.")
            if self.kind == "pairs":
                facts.append(f"Draws: {self.n_draws:,}.")
            if self.kinds["empty"]:
                facts.append(f"Left blank: {self.kinds['empty']:,}.")
        if self.weighted:
            facts.append(
                f"Survey weights: the effective sample size is {self.n_effective:,.1f}. "
                "The tables are weighted, with weights that average 1."
            )
        if self.covariates:
            facts.append(f"Covariates: {', '.join(self.covariates)}.")
        by_item = [name for name in self.item_covariates if name not in self.item_covariates_by_row]
        for names, scope in ((by_item, "item"), (self.item_covariates_by_row, "row and item")):
            if names:
                facts.append(f"Item covariates, by {scope}: {', '.join(names)}.")
        return [*facts, *self.notes]

    def _item_table(self) -> pd.DataFrame:
        """A row for each item, best first."""
        index = pd.Index(self.items, name="item")
        columns: dict[str, Any]
        if self.kind == "pairs":
            columns = {"wins": self.wins, "draws": self.draws, "losses": self.losses}
            table = pd.DataFrame(columns | {"share won": self.share_won}, index)
            return table.sort_values(["share won", "wins"], ascending=False, kind="stable")
        if self.kind == "choices":
            columns = {"shown": self.times_ranked, "best": self.best, "worst": self.worst}
            table = pd.DataFrame(columns | {"score": self.best_worst_score}, index)
            return table.sort_values(["score", "best"], ascending=False, kind="stable")
        are_whole = (self.first_choices % 1 == 0).all()
        columns = {
            "mean rank": self.mean_ranks,
            "first choices": self.first_choices.astype(np.int64) if are_whole else self.first_choices,
            "ranked by": self.times_ranked,
        }
        return pd.DataFrame(columns, index).sort_values("mean rank", kind="stable")


def describe(data: PlainRankings) -> Description:
    rows = data.rows
    judges = data.numbered_judges()
    weighted = bool((judges.weights[judges.counts > 0] != 1).any())
    weights = data.weights * to_mean_one(judges) if weighted else data.counts
    count_type = float if weighted else np.int64

    times_ranked = item_totals(rows, weights)
    first, inverse = rows.distinct()
    frequency = (np.bincount(inverse, weights) * (rows.lengths[first] > 0)).astype(count_type)
    head = rows.take(np.arange(min(_FIRST_ROWS, len(rows)))).dense()
    pairs = None
    if rows.n_items <= MAX_PAIR_ITEMS:
        pairs = pair_counts(rows, weights, data.partial)[0].astype(count_type)
    kinds = _answers_by_kind(data)
    return Description(
        items=data.items,
        n_judges=judges.n_people,
        n_rows=len(rows),
        n_distinct=int((frequency > 0).sum()),
        partial=data.partial,
        kinds=kinds,
        times_ranked=times_ranked.astype(count_type),
        mean_ranks=per_appearance(item_totals(rows, weights, entry_midranks(rows)), times_ranked),
        first_choices=item_totals(rows, weights, (rows.ranks == 1) / rows.block_sizes()),
        pairs=pairs,
        modal_ranking=rows.take(first[[frequency.argmax()]]).dense()[0],
        modal_count=frequency.max().item(),
        first_rows=tuple(ordering_text(row, data.items, _SHOWN_ITEMS) or "(nothing ranked)" for row in head),
        covariates=() if data.covariates is None else tuple(map(str, data.covariates.columns)),
        item_covariates=() if data.item_covariates is None else data.item_covariates.columns,
        item_covariates_by_row=() if data.item_covariates is None else data.item_covariates.by_row,
        notes=data.notes,
        n_answers=int(data.judge_counts.sum()),
        n_effective=judges.n_effective,
        total_weight=float(frequency.sum()),
        weighted=weighted,
        kind=data.kind,
        n_draws=kinds["tied"] if data.kind == "pairs" else 0,
        **_tallies(data, weights, count_type),
        **concordance(data, judges),
    )


def _tallies(data: PlainRankings, weights: Real[np.ndarray, " rows"], count_type: type) -> dict[str, Any]:
    """The fields that only pairs, or only choices, have."""
    if data.kind == "rankings":
        return {}
    rows = data.rows
    flags = pair_outcomes(rows) if data.kind == "pairs" else choice_picks(rows)
    totals: dict[str, np.ndarray] = {
        name: item_totals(rows, weights, flagged).astype(count_type) for name, flagged in flags.items()
    }
    appearances = item_totals(rows, weights)
    if data.kind == "pairs":
        return totals | {"share_won": per_appearance(totals["wins"] + totals["draws"] / 2, appearances)}
    return totals | {"best_worst_score": per_appearance(totals["best"] - totals["worst"], appearances)}


def _answers_by_kind(data: PlainRankings) -> dict[str, int]:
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
