"""Covariates on a map: as passive arrows, or as the terms of a restricted unfolding."""

from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.covariates import check_rows, covariate_table, indicator_columns, learn
from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings


def _columns(covariates: Any, rows: int) -> dict[str, np.ndarray]:
    table = covariate_table(covariates.covariates if isinstance(covariates, Rankings) else covariates)
    check_rows(table, rows)
    kinds, values = learn(table)
    parts = [indicator_columns(kind, column) for kind, column in zip(kinds, values.T, strict=True)]
    return {name: column for part in parts for name, column in part.items()}


def axis_names(dim: int) -> list[str]:
    return [f"dim_{axis + 1}" for axis in range(dim)]


def arrows(points: np.ndarray, counts: np.ndarray, covariates: Any) -> pd.DataFrame:
    """Regress each covariate on the points, over the judges for whom it is known."""
    rows = {}
    for name, values in _columns(covariates, len(points)).items():
        known = (counts > 0) & ~np.isnan(values + points[:, 0])
        weights, both = counts[known], np.column_stack([points[known], values[known]])
        arrow, vaf = np.full(points.shape[1], np.nan), np.nan
        if len(np.unique(values[known])) > 1:
            both = (both - np.average(both, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
            slopes = np.linalg.lstsq(both[:, :-1], both[:, -1])[0]
            vaf = ((both[:, :-1] @ slopes) ** 2).sum() / (both[:, -1] ** 2).sum()
            arrow = slopes * np.sqrt(vaf) / (np.linalg.norm(slopes) or 1.0)
        rows[name] = [*arrow, vaf, weights.sum()]
    table = pd.DataFrame(
        rows.values(), index=list(rows), columns=[*axis_names(points.shape[1]), "vaf", "judges"]
    )
    return table.rename_axis("covariate")


def restriction_terms(data: Rankings, restrict: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The names and (rows, terms) values of an intercept and the covariates."""
    names = [restrict] if isinstance(restrict, str) else restrict
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        table = covariate_table(data.covariates)
        for name in names:
            if name not in table.columns:
                raise DataError(f"there is no such covariate among {', '.join(table.columns)}", column=name)
        restrict = table[list(names)]
    terms = {"intercept": np.ones(len(data))}
    for name, values in _columns(restrict, len(data)).items():
        terms[name] = np.nan_to_num(values)
        if np.isnan(values).any():
            terms[f"{name} is missing"] = 1.0 * np.isnan(values)
    return tuple(terms), np.column_stack(list(terms.values()))


def orthonormal_basis(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The (terms, rank) matrix that turns the terms into a constant and uncorrelated unit scores."""
    means = np.average(terms, axis=0, weights=weights)
    varies = np.ptp(terms, axis=0) > 0
    if not varies.any():
        raise DataError("the covariates in restrict are the same for all judges")
    centred = (terms - means) * varies * np.sqrt(weights / weights.sum())[:, None]
    scales = np.where(varies, np.linalg.norm(centred, axis=0), 1.0)
    _, values, vectors = np.linalg.svd(centred / scales, full_matrices=False)
    kept = values > 1e-7 * values[0]
    basis = (vectors[kept] / values[kept, None] / scales).T
    basis[0] -= means @ basis
    return np.column_stack([np.eye(len(means))[0], basis])
