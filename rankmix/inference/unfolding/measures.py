"""How well a map fits, and whether it is degenerate.

`ranks` are midranks, with NaN where a judge says nothing of an item. The judges' `weights` sum to 1.
"""

import numpy as np
from jaxtyping import Float
from scipy.stats import rankdata

from rankmix.data.measures.positions import entry_midranks
from rankmix.data.sparse import SparseRows

# A map is degenerate if a judge's distances vary by less than this share of their mean, on average,
_LEAST_VARIATION = 0.15
# or if more than this share of the steps between ranks are flat.
_MOST_FLAT_STEPS = 0.6
# A step is flat if it rises by at most this share of the judge's mean step.
_FLAT_RISE = 0.05
# Makes the correlation with a constant 0.
_TINY_SQUARES = 1e-300


def mean_places(rows: SparseRows, partial: str) -> Float[np.ndarray, "judges items"]:
    """Midranks. The unranked items of a "top" row share the mean of its free places."""
    m = rows.n_items
    ranks = np.full((len(rows), m), np.nan)
    ranks[rows.row_of_entry(), rows.items] = entry_midranks(rows)
    if partial != "top":
        return ranks
    sum_of_free_places = m * (m + 1) / 2 - np.nansum(ranks, axis=1)
    mean_free_place = sum_of_free_places / np.maximum(m - rows.lengths, 1)
    return np.where(np.isnan(ranks), mean_free_place[:, None], ranks)


def _correlation(
    products: Float[np.ndarray, "*batch"],
    x_squares: Float[np.ndarray, "*#batch"],
    y_squares: Float[np.ndarray, "*batch"],
) -> Float[np.ndarray, "*batch"]:
    """From the sums of x * y, x * x and y * y."""
    return products / np.sqrt(np.maximum(x_squares * y_squares, _TINY_SQUARES))


def spearman(
    ranks: Float[np.ndarray, "*#judges items"], distances: Float[np.ndarray, "*judges items"]
) -> Float[np.ndarray, "*judges"]:
    """Each judge's Spearman correlation between midranks and distances."""
    known = ~np.isnan(ranks)
    mean_rank = (known.sum(-1, keepdims=True) + 1) / 2
    stated = np.where(known, ranks - mean_rank, 0)
    mapped = np.where(known, rankdata(np.where(known, distances, np.inf), axis=-1) - mean_rank, 0)
    return _correlation((stated * mapped).sum(-1), (stated * stated).sum(-1), (mapped * mapped).sum(-1))


def _tau_b(
    ranks: Float[np.ndarray, "judges items"], distances: Float[np.ndarray, "judges items"]
) -> Float[np.ndarray, " judges"]:
    """Each judge's Kendall correlation. Both arrays have NaN for the items that do not count."""
    n_judges, n_items = ranks.shape
    concordance = np.zeros(n_judges)
    stated_pairs = np.zeros(n_judges)
    mapped_pairs = np.zeros(n_judges)
    # An item at a time, so that no array holds all pairs.
    for item in range(n_items - 1):
        stated = np.sign(ranks[:, item + 1 :] - ranks[:, item, None])
        mapped = np.sign(distances[:, item + 1 :] - distances[:, item, None])
        concordance += np.nansum(stated * mapped, axis=1)
        stated_pairs += np.nansum(stated * stated, axis=1)
        mapped_pairs += np.nansum(mapped * mapped, axis=1)
    return _correlation(concordance, stated_pairs, mapped_pairs)


def _variation(values: Float[np.ndarray, "judges items"]) -> Float[np.ndarray, " judges"]:
    """Pearson's coefficient of variation of each row."""
    return np.nanstd(values, axis=1, ddof=1) / np.nanmean(values, axis=1)


def fit_measures(
    ranks: Float[np.ndarray, "judges items"],
    distances: Float[np.ndarray, "judges items"],
    pseudo: Float[np.ndarray, "judges items"],
    penalties: Float[np.ndarray, " judges"],
    weights: Float[np.ndarray, " judges"],
    lambda_: float,
) -> dict[str, float]:
    """The measures that PREFSCAL prints. Each judge's pseudo-distances may come on any scale."""
    known = ~np.isnan(ranks)
    distances = np.where(known, distances, np.nan)
    pseudo = np.where(known, pseudo, np.nan)
    scale_of_least_stress = np.nansum(distances**2, 1) / np.nansum(distances * pseudo, 1)
    pseudo = pseudo * scale_of_least_stress[:, None]
    stress = weights @ (np.nansum((pseudo - distances) ** 2, 1) / np.nansum(pseudo**2, 1))
    stress_part = stress**lambda_
    penalty_part = weights @ penalties

    # The overall measures pool the known cells of all judges.
    cells = np.array([pseudo[known], distances[known]])
    cell_weights = (weights[:, None] * known)[known]
    covariance = np.cov(cells, aweights=cell_weights, ddof=0)
    pseudo_variance, distance_variance = covariance.diagonal()
    pseudo_mean, distance_mean = np.average(cells, axis=1, weights=cell_weights)

    measures = {
        "penalized_stress": np.sqrt(stress_part * penalty_part),
        "stress_part": stress_part,
        "penalty_part": penalty_part,
        "normalized_stress": stress,
        "daf": 1 - stress,
        "vaf": _correlation(covariance[0, 1], pseudo_variance, distance_variance) ** 2,
        "variation_ranks": weights @ _variation(ranks),
        "variation_transformed": weights @ _variation(pseudo),
        "variation_distances": weights @ _variation(distances),
        "overall_variation_transformed": np.sqrt(pseudo_variance) / pseudo_mean,
        "overall_variation_distances": np.sqrt(distance_variance) / distance_mean,
        "spearman": weights @ spearman(ranks, distances),
        "kendall": weights @ _tau_b(ranks, distances),
    }
    return {name: float(value) for name, value in measures.items()}


def degeneracy(
    ranks: Float[np.ndarray, "judges items"],
    distances: Float[np.ndarray, "judges items"],
    pseudo: Float[np.ndarray, "judges items"],
    weights: Float[np.ndarray, " judges"],
) -> str | None:
    """What is wrong with a map that fits without informing, and the setting that helps."""
    variation = weights @ _variation(np.where(np.isnan(ranks), np.nan, distances))
    if variation < _LEAST_VARIATION:
        return (
            f"each judge is about equally far from all items (the distances vary by {variation:.0%}); "
            "raise omega or lower lambda_"
        )
    flat = weights @ _share_of_flat_steps(ranks, pseudo)
    if flat > _MOST_FLAT_STEPS:
        return f"it fits by erasing {flat:.0%} of the steps between successive ranks; raise min_step"
    return None


def _share_of_flat_steps(
    ranks: Float[np.ndarray, "judges items"], pseudo: Float[np.ndarray, "judges items"]
) -> Float[np.ndarray, " judges"]:
    # The steps between tied items are flat by right, so they are not counted.
    n_steps = (np.diff(np.sort(ranks, axis=1)) > 0).sum(axis=1)
    rises = np.diff(np.sort(np.where(np.isnan(ranks), np.nan, pseudo), axis=1))
    mean_rise = np.nansum(rises, axis=1) / n_steps
    n_rising = (rises > _FLAT_RISE * mean_rise[:, None]).sum(axis=1)
    return np.maximum(1 - n_rising / n_steps, 0)
