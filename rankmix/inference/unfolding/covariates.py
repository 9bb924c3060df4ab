"""Covariates on a map: as passive arrows, or as the terms of a restricted unfolding.

An arrow is the regression of a covariate on the judges' points X. A restricted unfolding goes the other way,
and demands X = terms @ coefficients.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real

from rankmix.data.covariates import check_rows, covariate_table, indicator_columns, learn
from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings

# A singular value up to this share of the largest means that the terms are collinear.
_COLLINEAR = 1e-7


class Terms(NamedTuple):
    """What the judges' points are linear in. A free map has no terms."""

    names: tuple[str, ...]
    values: Float[np.ndarray, "rows terms"]


def axis_names(dim: int) -> list[str]:
    return [f"dim_{axis + 1}" for axis in range(dim)]


def _numeric_columns(covariates: Any, n_rows: int) -> dict[str, Float[np.ndarray, " rows"]]:
    """The covariates as numbers, with a column for each category."""
    table = covariate_table(covariates.covariates if isinstance(covariates, Rankings) else covariates)
    check_rows(table, n_rows)
    learned, values = learn(table)
    columns = {}
    for covariate, column in zip(learned, values.T, strict=True):
        columns.update(indicator_columns(covariate, column))
    return columns


def covariate_arrows(
    points: Float[np.ndarray, "rows dim"],
    counts: Int[np.ndarray, " rows"],
    weights: Real[np.ndarray, " rows"],
    covariates: Any,
) -> pd.DataFrame:
    """Regress each covariate on the points, over the judges for whom it is known."""
    n_rows, dim = points.shape
    on_map = (weights > 0) & ~np.isnan(points[:, 0])
    rows = {}
    for name, values in _numeric_columns(covariates, n_rows).items():
        known = on_map & ~np.isnan(values)
        arrow, vaf = _arrow(points[known], values[known], weights[known])
        rows[name] = [*arrow, vaf, counts[known].sum()]
    table = pd.DataFrame(rows.values(), index=list(rows), columns=[*axis_names(dim), "vaf", "judges"])
    return table.rename_axis("covariate")


def _arrow(
    points: Float[np.ndarray, "rows dim"],
    values: Float[np.ndarray, " rows"],
    weights: Real[np.ndarray, " rows"],
) -> tuple[Float[np.ndarray, " dim"], float]:
    """The arrow, and the variance accounted for, which is its squared length. NaN for a constant."""
    if len(np.unique(values)) < 2:
        return np.full(points.shape[1], np.nan), np.nan
    columns = np.column_stack([points, values])
    centred = (columns - np.average(columns, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
    predictors = centred[:, :-1]
    response = centred[:, -1]
    slopes, *_ = np.linalg.lstsq(predictors, response)
    vaf = ((predictors @ slopes) ** 2).sum() / (response**2).sum()
    return slopes * np.sqrt(vaf) / (np.linalg.norm(slopes) or 1.0), vaf


def restriction_terms(data: Rankings, restrict: Any) -> Terms:
    """An intercept and the covariates, where a missing number is 0 and has a term of its own."""
    if restrict is None:
        return Terms((), np.zeros((len(data), 0)))
    terms = {"intercept": np.ones(len(data))}
    for name, values in _numeric_columns(_chosen_covariates(data, restrict), len(data)).items():
        terms[name] = np.nan_to_num(values)
        missing = np.isnan(values)
        if missing.any():
            terms[f"{name} is missing"] = missing.astype(float)
    return Terms(tuple(terms), np.column_stack(list(terms.values())))


def _chosen_covariates(data: Rankings, restrict: Any) -> Any:
    """The data's covariates that `restrict` names, or `restrict` itself if it is a table."""
    names = [restrict] if isinstance(restrict, str) else restrict
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        return restrict
    table = covariate_table(data.covariates)
    for name in names:
        if name not in table.columns:
            raise DataError(f"there is no such covariate among {', '.join(table.columns)}", column=name)
    return table[list(names)]


def orthonormal_basis(
    terms: Float[np.ndarray, "rows terms"], weights: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms scores"]:
    """The matrix that turns the terms into a constant and uncorrelated unit scores."""
    means = np.average(terms, axis=0, weights=weights)
    varies = np.ptp(terms, axis=0) > 0
    if not varies.any():
        raise DataError("the covariates in restrict are the same for all judges")
    centred = (terms - means) * varies * np.sqrt(weights / weights.sum())[:, None]
    scales = np.where(varies, np.linalg.norm(centred, axis=0), 1.0)
    _, singular_values, directions = np.linalg.svd(centred / scales, full_matrices=False)
    kept = singular_values > _COLLINEAR * singular_values[0]
    basis = (directions[kept] / singular_values[kept, None] / scales).T
    # The first term is the intercept, which takes the means out of the scores.
    basis[0] -= means @ basis
    intercept_alone = np.eye(len(means))[0]
    return np.column_stack([intercept_alone, basis])
