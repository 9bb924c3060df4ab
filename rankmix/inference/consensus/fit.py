"""One ranking for all the judges, and how far they are from it. The definitions are in `methods`."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_choice, check_flag, check_whole, warn
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.measures.links import unlinked_notes
from rankmix.data.measures.pairs import pair_counts
from rankmix.data.measures.settled import settled_distances, settled_pairs, tau_x_from_distance
from rankmix.data.measures.unranked import unranked_items
from rankmix.data.merging import MergedRows, merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import judges_text, ordering_text
from rankmix.inference.consensus.methods import solve
from rankmix.inference.result import Result
from rankmix.kernels.medians import mean_ranking

_TITLES = {
    "kemeny": "Kemeny median",
    "mean": "Kemeny mean ranking",
    "modal": "Modal ranking",
    "borda": "Borda ranking",
    "expected_borda": "Expected Borda ranking",
    "thurstone": "Thurstone least-squares ranking",
}
# These keep a summary or a warning short.
_SHOWN_ITEMS = 60
_SHOWN_SOLUTIONS = 5
_SHOWN_UNRANKED = 5
_SMALL_TIE = 5  # A summary explains a larger tie.


@dataclass(frozen=True, eq=False, repr=False)
class Consensus(Result):
    """A consensus ranking.

    Attributes
    ----------
    items, method, ties, kind, n_judges, n_effective
    n_answers : int
        The rows that rank something, each counted for all its judges.
    ranks : (m,)
        The rank vector. Only a modal ranking can leave items unranked.
    distance : float
        The judges' summed Kemeny distances to it, over the pairs that their rows settle. Survey weights
        are scaled to add up to ``n_effective``.
    tau_x : float
        Their mean correlation with it. A pair that a row leaves open adds 0.
    agreement : float
        The same over only the pairs that the rows settle: 1 if it agrees with them all, and -1 if with none.
    optimal : bool or None
        Whether the median or mean is proven best. None for the methods that minimise nothing.
    gap : float or None
        How far the minimised sum may be above the least possible. It is 0 when ``optimal``.
    solutions : (solutions, m)
        The equally good rankings that were found, ``ranks`` first.
    all_solutions : bool
        Whether it is proven that there are no others.
    scores : (m,) or None
        What the Borda, expected Borda and Thurstone methods sort by. Higher is better.
    """

    internal_kind = "consensus"
    items: tuple[str, ...]
    method: str
    ties: bool
    n_judges: int
    ranks: Int[np.ndarray, " items"]
    distance: float
    tau_x: float
    optimal: bool | None
    gap: float | None
    solutions: Int[np.ndarray, "solutions items"]
    all_solutions: bool
    scores: Float[np.ndarray, " items"] | None
    # With defaults, since a saved file may lack them.
    kind: str = "rankings"
    n_answers: int | None = None
    n_effective: float | None = None
    agreement: float | None = None

    @property
    def ordering(self) -> str:
        """The ranking as text, best first: ``C > A = B``."""
        return ordering_text(self.ranks, self.items)

    def to_dict(self) -> dict[str, Any]:
        """The same figures in plain Python types, ready for JSON."""
        return plain({**vars(self), "ordering": self.ordering})

    def _blocks(self) -> list[Block]:
        title = "Best ranking found" if self.optimal is False else _TITLES[self.method]
        judges = judges_text(self.n_judges, self.n_answers, self.n_effective)
        head = f"{title} of {judges}:\n  {ordering_text(self.ranks, self.items, _SHOWN_ITEMS)}"
        if self.kind == "rankings":
            fit = f"mean tau_x {self.tau_x:.3f}"
        else:
            fit = f"tau_x {self.agreement:.3f} on the pairs that were compared"
        decimals = 0 if self.distance % 1 == 0 else 2
        facts = [f"Kemeny distance {self.distance:,.{decimals}f} in all; {fit}."]
        if self.optimal is False:
            gap = f"{self.gap:,.{decimals}f}"
            facts.append(f"Not proven optimal: the median's distance may be up to {gap} less.")
        elif self.optimal:
            is_unique = self.all_solutions and len(self.solutions) == 1
            facts.append("Proven optimal, and unique." if is_unique else "Proven optimal.")
        largest_tie = np.bincount(self.ranks).max()
        if self.kind == "pairs" and self.optimal is not None and largest_tie > _SMALL_TIE:
            facts.append(
                f"{largest_tie} items share one place: a tie costs no more than an order wherever the draws, "
                "if any, are at least the lead in wins. For an order, pass ties=False (--no-ties)."
            )
        if len(self.solutions) > 1:
            facts += self._solution_lines()
        return [head, "\n".join(facts)]

    def _solution_lines(self) -> list[str]:
        at_least = "" if self.all_solutions else "At least "
        lines = [f"{at_least}{len(self.solutions)} rankings are equally good:"]
        for ranks in self.solutions[:_SHOWN_SOLUTIONS]:
            lines.append(f"  {ordering_text(ranks, self.items, _SHOWN_ITEMS)}")
        if len(self.solutions) > _SHOWN_SOLUTIONS:
            lines.append("  ...")
        return lines


def consensus(
    data: Any,
    *,
    method: str = "kemeny",
    ties: bool = True,
    time_limit: float | None = 60.0,
    max_solutions: int = 100,
) -> Consensus:
    """Find the ranking that best stands for all the judges.

    Parameters
    ----------
    data : Rankings, array or DataFrame
        Every row counts with its judge's weight. A draw is a tie, and the items that a choice passes over
        are in no order.
    method : str
        ``"kemeny"``: the least sum of Kemeny distances. ``"mean"``: the least sum of their squares.
        ``"modal"``: the commonest row. ``"borda"``: by the number of items beaten. ``"expected_borda"``:
        by mean rank over the completions of each row. ``"thurstone"``: by least-squares scale value.
    ties : bool
        Whether the consensus may tie items. Without ties, equal scores go in the order of the items.
    time_limit : float or None
        Seconds for the search of the median. When they run out, the result is the best ranking found,
        with ``optimal=False``, its ``gap`` and a warning.
    max_solutions : int
        How many equally good rankings to list. 1 is fastest.

    Examples
    --------
    >>> consensus(Rankings([[2, 3, 1], [2, 3, 1], [1, 2, 3]], items=["a", "b", "c"])).ordering
    'c > a > b'
    """
    check_choice("method", method, _TITLES)
    max_solutions = check_whole("max_solutions", max_solutions)
    _check_time_limit(time_limit)
    data = as_rankings(data)
    ties = check_flag("ties", ties)
    _check_size(method, data.n_items, ties)

    merged = merge_rows(data)
    solutions = solve(method, merged, ties, time_limit, max_solutions)
    _warn_of_unranked_items(merged, data.items)
    if data.kind != "rankings":
        for note in unlinked_notes(merged.rows, data.items):
            warn(note)

    ranks = solutions.rankings[0].copy()
    distance, n_settled = _total_distance(merged, ranks)
    return Consensus(
        items=data.items,
        method=method,
        ties=ties,
        n_judges=data.n_judges,
        ranks=ranks,
        distance=distance,
        tau_x=float(tau_x_from_distance(distance, n_settled, data.n_items) / merged.weights.sum()),
        optimal=None if solutions.gap is None else solutions.gap == 0,
        gap=solutions.gap,
        solutions=solutions.rankings[:max_solutions].copy(),
        all_solutions=solutions.complete and len(solutions.rankings) <= max_solutions,
        scores=solutions.scores,
        kind=data.kind,
        n_answers=int(data.internal_judge_counts.sum()),
        n_effective=data.n_effective,
        agreement=1 - distance / n_settled if n_settled else 0.0,
    )


def _check_time_limit(time_limit: float | None) -> None:
    if time_limit is None:
        return
    if isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and time_limit > 0):
        raise ValueError(f"time_limit must be a positive number of seconds or None, not {time_limit!r}")


def _check_size(method: str, m: int, ties: bool) -> None:
    if method == "mean" and m > mean_ranking.MAX_ITEMS[ties]:
        raise ValueError(
            f"the mean ranking tries every ranking, which reaches {mean_ranking.MAX_ITEMS[ties]} items "
            f'{"with" if ties else "without"} ties, and there are {m}; use method="kemeny"'
        )
    if method in ("kemeny", "thurstone", "modal") and m > MAX_PAIR_ITEMS:
        raise ValueError(
            f"method {method!r} counts every pair, which reaches {MAX_PAIR_ITEMS:,} items, and there are "
            f'{m:,}; use method="expected_borda"'
        )


def _warn_of_unranked_items(merged: MergedRows, items: tuple[str, ...]) -> None:
    unranked = np.flatnonzero(unranked_items(merged.rows))
    if len(unranked) and merged.partial == "subset":
        names = ", ".join(items[item] for item in unranked[:_SHOWN_UNRANKED])
        if len(unranked) > _SHOWN_UNRANKED:
            names += ", ..."
        warn(f"no judge ranks {names}, so the data say nothing of their place in the consensus")


def _total_distance(merged: MergedRows, ranks: Int[np.ndarray, " items"]) -> tuple[float, float]:
    """The summed distance, and the summed number of pairs that both a row and the ranking settle."""
    if ranks.all():
        distances = settled_distances(merged.rows, merged.partial, ranks[None], merged.kind)[:, 0]
        n_settled = settled_pairs(merged.rows, merged.partial, merged.kind)
        return float(merged.weights @ distances), float(merged.weights @ n_settled)

    # A modal ranking can be partial itself, so its own pairs are counted as a row's are.
    ahead, tied = pair_counts(merged.rows, merged.weights, merged.partial, merged.kind)
    as_row = Rankings(ranks[None], partial=merged.partial).internal_rows
    own_ahead, own_tied = pair_counts(as_row, np.ones(1), merged.partial, merged.kind)
    distance = own_ahead * (2 * ahead.T + tied) + own_tied * ahead
    settled_by_both = (own_ahead + own_tied / 2) * (ahead + ahead.T + tied)
    return float(distance.sum()), float(settled_by_both.sum())
