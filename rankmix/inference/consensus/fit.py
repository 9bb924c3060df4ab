"""One ranking for all the judges."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rankmix.data.display import Block, plain
from rankmix.data.errors import DataError, check_choice, check_flag, check_whole, warn
from rankmix.data.measures import positions
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.measures.pairs import pair_counts, pair_signs
from rankmix.data.measures.settled import settled_distances, settled_pairs, tau_x_from_distance
from rankmix.data.merging import MergedRows, merge_rows
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import ordering_text
from rankmix.data.unranked import unranked_items
from rankmix.inference.result import Result
from rankmix.kernels.medians import mean_ranking
from rankmix.kernels.medians.kemeny import kemeny_median

_TITLES = {
    "kemeny": "Kemeny median",
    "mean": "Kemeny mean ranking",
    "modal": "Modal ranking",
    "borda": "Borda ranking",
    "expected_borda": "Expected Borda ranking",
    "thurstone": "Thurstone least-squares ranking",
}
_SHOWN_ITEMS = 60
_SHOWN_SOLUTIONS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Consensus(Result):
    """A consensus ranking.

    Attributes
    ----------
    items, method, ties, n_judges
    ranks : (m,)
        The rank vector. Only a modal ranking can leave items unranked.
    distance : float
        The judges' summed Kemeny distances to it, over the pairs that their rows settle.
    tau_x : float
        Their mean correlation with it. A pair that a row leaves open adds 0.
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
    ranks: np.ndarray
    distance: float
    tau_x: float
    optimal: bool | None
    gap: float | None
    solutions: np.ndarray
    all_solutions: bool
    scores: np.ndarray | None

    @property
    def ordering(self) -> str:
        """The ranking as text, best first: ``C > A = B``."""
        return ordering_text(self.ranks, self.items)

    def to_dict(self) -> dict[str, Any]:
        """The same figures in plain Python types, ready for JSON."""
        return plain({**vars(self), "ordering": self.ordering})

    def _blocks(self) -> list[Block]:
        title = _TITLES[self.method] if self.optimal is not False else "Best ranking found"
        shown = [ordering_text(r, self.items, _SHOWN_ITEMS) for r in self.solutions[:_SHOWN_SOLUTIONS]]
        facts = [f"Kemeny distance {self.distance:,.0f} in all; mean tau_x {self.tau_x:.3f}."]
        count = len(self.solutions)
        if self.optimal is False:
            facts.append(f"Not proven optimal: the median's distance may be up to {self.gap:,.0f} less.")
        elif self.optimal:
            facts.append("Proven optimal" + (", and unique." if self.all_solutions and count == 1 else "."))
        if count > 1:
            facts.append(f"{'' if self.all_solutions else 'At least '}{count} rankings are equally good:")
            facts.extend(f"  {text}" for text in shown + ["..."] * (count > len(shown)))
        return [f"{title} of {self.n_judges:,} judges:\n  {shown[0]}", "\n".join(facts)]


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
    if time_limit is not None and (
        isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and time_limit > 0)
    ):
        raise ValueError(f"time_limit must be a positive number of seconds or None, not {time_limit!r}")
    data, ties = as_rankings(data), check_flag("ties", ties)
    _check_size(method, data.n_items, ties)
    merged = merge_rows(data)
    rows, weights, partial, _ = merged
    gap, scores, listed = None, None, True
    if method == "kemeny":
        counts = pair_counts(rows, weights, partial)
        median = kemeny_median(*counts, ties=ties, time_limit=time_limit, max_solutions=max_solutions)
        solutions, gap, listed = median.solutions, median.distance - median.bound, median.complete
        if not median.optimal:
            warn(
                f"the time limit of {time_limit:g} s ran out; the ranking has distance "
                f"{median.distance:,.0f}, and the median has at least {median.bound:,.0f}"
            )
    elif method == "mean":
        solutions = mean_ranking.mean_rankings(*pair_signs(rows, partial), weights, data.n_items, ties)
        gap = 0.0
    elif method == "modal":
        solutions = _commonest(merged, ties, max_solutions + 1)
    else:
        scores = _scores(method, merged)
        solutions = positions.ranks_by_score(scores)[None]
        if not ties:
            listed = len(np.unique(solutions)) == data.n_items
            solutions = positions.break_ties(solutions)
    _warn_of_unranked_items(data, merged)
    distance, settled = _distance(merged, solutions[0])
    return Consensus(
        items=data.items,
        method=method,
        ties=ties,
        n_judges=data.n_judges,
        ranks=solutions[0].copy(),
        distance=distance,
        tau_x=float(tau_x_from_distance(distance, settled, data.n_items)) / data.n_judges,
        optimal=None if gap is None else gap == 0,
        gap=gap,
        solutions=solutions[:max_solutions].copy(),
        all_solutions=listed and len(solutions) <= max_solutions,
        scores=scores,
    )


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


def _warn_of_unranked_items(data: Rankings, merged: MergedRows) -> None:
    unseen = np.flatnonzero(unranked_items(merged.rows))
    if len(unseen) and merged.partial == "subset":
        names = ", ".join(data.items[j] for j in unseen[:5]) + (", ..." if len(unseen) > 5 else "")
        warn(f"no judge ranks {names}, so the data say nothing of their place in the consensus")


def _commonest(merged: MergedRows, ties: bool, limit: int) -> np.ndarray:
    weights = merged.weights if ties else merged.weights * ~merged.rows.tied
    if not weights.any():
        raise DataError("every row has a tie, so there is no modal ranking without ties; pass ties=True")
    return merged.rows.take(np.flatnonzero(weights == weights.max())[:limit]).dense()


def _scores(method: str, merged: MergedRows) -> np.ndarray:
    rows, weights, partial, _ = merged
    if method == "thurstone":
        return positions.thurstone_scores(rows, weights, partial)
    if method == "borda":
        return positions.borda_points(rows, weights, partial) / weights.sum()
    offsets, base = positions.expected_ranks(rows, partial)
    return rows.n_items - (offsets.T @ weights + base @ weights) / weights.sum()


def _distance(merged: MergedRows, ranks: np.ndarray) -> tuple[float, float]:
    """The summed distance, and the summed number of pairs that both a row and the ranking settle."""
    rows, weights, partial, _ = merged
    if ranks.all():
        distances = settled_distances(rows, partial, ranks[None])[:, 0]
        return float(weights @ distances), float(weights @ settled_pairs(rows, partial))
    ahead, tied = pair_counts(rows, weights, partial)
    leads, level = pair_counts(Rankings(ranks[None], partial=partial).internal_rows, np.ones(1), partial)
    distance = (leads * (2 * ahead.T + tied) + level * ahead).sum()
    return float(distance), float(((leads + level / 2) * (ahead + ahead.T + tied)).sum())
