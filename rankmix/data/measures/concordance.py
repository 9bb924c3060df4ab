"""Kendall's coefficient of concordance, and Friedman's test.

With d a midrank less the middle rank (m + 1) / 2, and means taken over the n judges,

    W           = (the sum over items of (mean d)**2) / (the sum over items of mean d**2)
    chi-squared = n (m - 1) W, on m - 1 degrees of freedom

The denominator is smaller where judges tie items, which is the usual correction for ties.
"""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from rankmix.data.judges import Judges
from rankmix.data.measures.positions import entry_midranks
from rankmix.data.measures.tallies import item_totals
from rankmix.data.plain import PlainRankings


def concordance(data: PlainRankings, judges: Judges) -> dict[str, Any]:
    """The fields of a `Description`, or none unless every judge gave one complete ranking.

    A top list that leaves out one item is complete. Under unequal survey weights W takes weighted means, and
    there is no test: its variance would be wrong wherever the weights go with the answers.
    """
    rows = data.rows
    m = rows.n_items
    weights = data.weights * (rows.lengths > 0)
    is_counted = weights > 0
    n_judges = judges.n_with_weight
    least_length = m - 1 if data.partial == "top" else m
    if data.kind == "choices" or n_judges < 2 or (rows.lengths[is_counted] < least_length).any():
        return {}
    if data.counts[is_counted].sum() > n_judges:  # Some judge gave several.
        return {}

    deviations = entry_midranks(rows) - (m + 1) / 2
    # A row's deviations add up to 0, which gives that of an item left out. It is given to every item, and
    # taken back from the ranked ones.
    left_out = -np.bincount(rows.row_of_entry(), deviations, len(rows))
    totals = item_totals(rows, weights, deviations - np.repeat(left_out, rows.lengths)) + weights @ left_out
    squares = item_totals(rows, weights, deviations**2).sum() + weights @ left_out**2
    if squares == 0:  # Everyone ties everything.
        return {}
    kendall_w = min(float(totals @ totals / (weights.sum() * squares)), 1.0)
    if judges.weigh_unequally:
        return {"kendall_w": kendall_w}
    statistic = n_judges * (m - 1) * kendall_w
    return {
        "kendall_w": kendall_w,
        "friedman_statistic": statistic,
        "friedman_df": m - 1,
        "friedman_p": float(chdtrc(m - 1, statistic)),
    }
