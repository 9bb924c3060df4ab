"""Weighted totals by item, and how each item fared in pairs and in choices.

share won          = (wins + draws / 2) / (wins + draws + losses)
best-worst score   = (times best - times worst) / times shown
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rankmix.data.judges import Judges
from rankmix.data.sparse import SparseRows

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Real


def to_mean_one(judges: Judges) -> float:
    """The factor under which the weights add up to the judges who have any, and not to the effective size."""
    return judges.n_with_weight / judges.n_effective if judges.n_effective else 1.0


def item_totals(
    rows: SparseRows, weights: Real[np.ndarray, " rows"], values: Real[np.ndarray, " entries"] | float = 1.0
) -> Float[np.ndarray, " items"]:
    """The weighted sum of each item's values. By default, the weight of the rows that list it."""
    return np.bincount(rows.items, np.repeat(weights, rows.lengths) * values, rows.n_items)


def per_appearance(
    totals: Real[np.ndarray, " items"], appearances: Real[np.ndarray, " items"], unseen: float = np.nan
) -> Float[np.ndarray, " items"]:
    return np.divide(totals, appearances, out=np.full(len(totals), unseen), where=appearances > 0)


def pair_outcomes(rows: SparseRows) -> dict[str, Bool[np.ndarray, " entries"]]:
    """Which entries won, drew and lost."""
    is_draw = np.repeat(rows.tied, rows.lengths)
    return {"wins": (rows.ranks == 1) & ~is_draw, "draws": is_draw, "losses": rows.ranks > 1}


def choice_picks(rows: SparseRows) -> dict[str, Bool[np.ndarray, " entries"]]:
    """Which entries were picked as best and as worst. Of two items, picking one decides the other."""
    sizes = rows.block_sizes()
    is_first = rows.ranks == 1
    is_last = ~is_first & (rows.ranks + sizes > np.repeat(rows.lengths, rows.lengths))
    has_middle = rows.any_in_row(~is_first & ~is_last)
    has_worst = has_middle | rows.any_in_row(is_last & (sizes == 1))
    has_best = has_middle | ~has_worst | rows.any_in_row(is_first & (sizes == 1))
    return {
        "best": is_first & np.repeat(has_best, rows.lengths),
        "worst": is_last & np.repeat(has_worst, rows.lengths),
    }
