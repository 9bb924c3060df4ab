"""How well a map fits, and whether it is degenerate.

Arrays are (judges, items), with NaN in `ranks` where a judge says nothing of an item.
"""

import numpy as np
from scipy.stats import rankdata

from rankmix.data.measures.positions import entry_midranks
from rankmix.data.sparse import SparseRows

_LEAST_VARIATION = 0.15
_MOST_FLAT_STEPS = 0.6


def mean_places(rows: SparseRows, partial: str) -> np.ndarray:
    """Midranks. The unranked items of a "top" row share the mean of its free places."""
    m, ranks = rows.n_items, np.full((len(rows), rows.n_items), np.nan)
    ranks[rows.row_of_entry(), rows.items] = entry_midranks(rows)
    free = (m * (m + 1) / 2 - np.nansum(ranks, axis=1)) / np.maximum(m - rows.lengths, 1)
    return np.where(np.isnan(ranks), free[:, None], ranks) if partial == "top" else ranks


def _correlation(products: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return products / np.sqrt(np.maximum(first * second, 1e-300))


def spearman(ranks: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Each judge's Spearman correlation between midranks and distances."""
    known = ~np.isnan(ranks)
    middle = (known.sum(-1, keepdims=True) + 1) / 2
    a = np.where(known, ranks - middle, 0)
    b = np.where(known, rankdata(np.where(known, distances, np.inf), axis=-1) - middle, 0)
    return _correlation((a * b).sum(-1), (a * a).sum(-1), (b * b).sum(-1))


def _tau_b(ranks: np.ndarray, distances: np.ndarray) -> np.ndarray:
    distances, sums = np.where(np.isnan(ranks), np.nan, distances), np.zeros((3, len(ranks)))
    for item in range(ranks.shape[1] - 1):
        a, b = (np.sign(values[:, item + 1 :] - values[:, item, None]) for values in (ranks, distances))
        sums += np.nansum([a * b, a * a, b * b], axis=-1)
    return _correlation(*sums)


def _variation(values: np.ndarray) -> np.ndarray:
    """Pearson's coefficient of variation of each row."""
    return np.nanstd(values, axis=1, ddof=1) / np.nanmean(values, axis=1)


def fit_measures(
    ranks: np.ndarray,
    distances: np.ndarray,
    pseudo: np.ndarray,
    penalties: np.ndarray,
    weights: np.ndarray,
    power: float,
) -> dict[str, float]:
    """The measures that PREFSCAL prints. Each row of `pseudo` may be on any scale; weights sum to 1."""
    known = ~np.isnan(ranks)
    distances, pseudo = np.where(known, distances, np.nan), np.where(known, pseudo, np.nan)
    pseudo = pseudo * (np.nansum(distances**2, 1) / np.nansum(distances * pseudo, 1))[:, None]
    stress = weights @ (np.nansum((pseudo - distances) ** 2, 1) / np.nansum(pseudo**2, 1))
    cells, cell_weights = np.array([pseudo[known], distances[known]]), (weights[:, None] * known)[known]
    covariance = np.cov(cells, aweights=cell_weights, ddof=0)
    overall = np.sqrt(covariance.diagonal()) / np.average(cells, axis=1, weights=cell_weights)
    measures = {
        "penalized_stress": np.sqrt(stress**power * (weights @ penalties)),
        "stress_part": stress**power,
        "penalty_part": weights @ penalties,
        "normalized_stress": stress,
        "daf": 1 - stress,
        "vaf": _correlation(covariance[0, 1], *covariance.diagonal()) ** 2,
        "variation_ranks": weights @ _variation(ranks),
        "variation_transformed": weights @ _variation(pseudo),
        "variation_distances": weights @ _variation(distances),
        "overall_variation_transformed": overall[0],
        "overall_variation_distances": overall[1],
        "spearman": weights @ spearman(ranks, distances),
        "kendall": weights @ _tau_b(ranks, distances),
    }
    return {name: float(value) for name, value in measures.items()}


def degeneracy(
    ranks: np.ndarray, distances: np.ndarray, pseudo: np.ndarray, weights: np.ndarray
) -> str | None:
    """What is wrong with a map that fits without informing, and the setting that helps."""
    distances = np.where(np.isnan(ranks), np.nan, distances)
    variation = weights @ _variation(distances)
    if variation < _LEAST_VARIATION:
        return (
            f"each judge is about equally far from all items (the distances vary by {variation:.0%}); "
            "raise omega or lower lambda_"
        )
    # The steps between tied items are flat by right, so they are not counted.
    levels = (np.diff(np.sort(ranks, axis=1)) > 0).sum(axis=1)
    rises = np.diff(np.sort(np.where(np.isnan(ranks), np.nan, pseudo), axis=1))
    rising = (rises > 0.05 * (np.nansum(rises, axis=1) / levels)[:, None]).sum(axis=1)
    flat = weights @ np.maximum(1 - rising / levels, 0)
    if flat > _MOST_FLAT_STEPS:
        return f"it fits by erasing {flat:.0%} of the steps between successive ranks; raise min_step"
    return None
