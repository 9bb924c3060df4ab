"""The public distance function: validation around the kernels."""

from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError, check_choice
from rankmix.data.frames import as_table
from rankmix.data.rankings import Rankings, as_rankings, has_item_names
from rankmix.kernels import distances

_STRICT_ONLY = ("cayley", "hamming", "ulam")
_METRICS = ("kendall", "kemeny", "spearman", "footrule", *_STRICT_ONLY, "tau_b", "tau_x", "rho")


def distance(a: Any, b: Any, *, metric: str = "kendall") -> Any:
    """The distance or correlation between complete rank vectors. Leading axes broadcast.

    Parameters
    ----------
    a, b : array (..., items), Series, DataFrame or Rankings
        Where both carry item names, items are matched by name. Each row is compared by itself, so
        counts, judges and weights play no part.
    metric : str
        A distance: ``kendall``, ``kemeny``, ``cayley``, ``spearman``, ``footrule``, ``hamming`` or
        ``ulam``. Or a correlation: ``tau_b``, ``tau_x`` or ``rho``. Kendall counts strictly reversed
        pairs only. Spearman, footrule and rho give ties their midrank. Cayley, Hamming and Ulam
        refuse ties.

    Examples
    --------
    >>> int(distance([2, 3, 1], [1, 2, 3]))
    2
    """
    check_choice("metric", metric, _METRICS)
    a, b = as_table(a), as_table(b)
    items = as_rankings(a, partial="subset").items if has_item_names(a) and has_item_names(b) else None
    first, second = _complete_ranks(a, metric, items), _complete_ranks(b, metric, items)
    if first.shape[-1] != second.shape[-1]:
        raise DataError(f"one ranking has {first.shape[-1]} items, and the other {second.shape[-1]}")
    return getattr(distances, metric)(first, second)[()]


def _complete_ranks(value: Any, metric: str, items: tuple[str, ...] | None) -> np.ndarray:
    leading: tuple[int, ...] = () if isinstance(value, pd.Series) else (-1,)
    if not isinstance(value, Rankings | pd.DataFrame | pd.Series):
        value = np.atleast_1d(value)
        leading, value = value.shape[:-1], value.reshape(-1, value.shape[-1])
    data = as_rankings(value, items, "subset")
    ranks = data.ranks
    if (ranks == 0).any():
        row, column = np.argwhere(ranks == 0)[0]
        cause = (
            "a distance needs every item ranked; impute the row, or give unranked items a shared last place"
        )
        raise DataError(cause, row=int(row) + 1, column=data.items[column])
    if data.kind == "choices" and metric != "kendall" and data.internal_rows.tied.any():
        cause = f"this choice leaves an order unknown, which {metric} takes for a tie; use kendall"
        raise DataError(cause, row=int(data.internal_rows.tied.argmax()) + 1)
    if metric in _STRICT_ONLY and data.internal_rows.tied.any():
        cause = f"the {metric} distance is not defined with ties; use kemeny"
        raise DataError(cause, row=int(data.internal_rows.tied.argmax()) + 1)
    return ranks.reshape(*leading, data.n_items)
