"""Unfolding: one map of judges and items, on which each judge is nearest to the items ranked best.

Judge i has a point x_i and item j a point y_j, at the distance d_ij = |x_i - y_j|. The judge's
pseudo-distances g_i are a transformation of their ranks that rises with them. Over x, y and g, it minimises

    loss      = (mean_i stress_i)^lambda * mean_i penalty_i
    stress_i  = |g_i - d_i|^2 / |g_i|^2,  at the best scale of g_i
    penalty_i = 1 + omega * (v0 / v(g_i))^2

where v is the coefficient of variation, and v0 that of untied ranks. The penalty bars the degenerate maps,
which fit by making all of a judge's pseudo-distances equal. A restricted unfolding also demands that x_i be
linear in the judge's covariates.

Source: PREFSCAL (Busing, Groenen and Heiser, 2005), as the study of CCA with unfolding states it in
section 2.2.3, equation 5; its equation 32 is the restricted model. Equation 5 has no v0, divides the summed
errors of all judges by their summed squares, and is minimised there by majorization, and here by gradients.
The options `min_step` and `refine` are additions.

Read on in `mapping.py` for the steps of a fit, `penalized_stress.py` for the loss, and `search.py`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_flag, check_whole, warn
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.text import judges_text
from rankmix.inference.clustering import stated_partial
from rankmix.inference.result import Result
from rankmix.inference.unfolding.covariates import (
    Terms,
    axis_names,
    covariate_arrows,
    orthonormal_basis,
    restriction_terms,
)
from rankmix.inference.unfolding.regions import find_regions, placed
from rankmix.inference.unfolding.rows import check_mappable, check_one_row_each, distinct_rows, has_preference
from rankmix.inference.unfolding.settings import Settings, check_number


@dataclass(frozen=True, eq=False, repr=False)
class Unfolding(Result):
    """A joint map of judges and items.

    The items are centred, lie on their principal axes, and have a mean squared distance of 1 from the origin.

    Attributes
    ----------
    judge_points : (n, dim)
        A point for each input row. NaN where a row prefers nothing to anything.
    item_points : (m, dim)
    items, dim, n_judges
    row_weights : (n,) or None
        Each row's count times its survey weight, scaled to the effective sample size. None without weights.
    measures : dict
        The parts of the loss, and the measures of fit, variation and rank agreement.
    judge_spearman : (n,)
        Spearman's correlation between each row and its distances.
    degenerate : bool
        Whether the map fits without informing.
    converged : bool
    min_step : float
        The least step that was given or chosen.
    terms, coefficients : tuple of str, (terms, dim)
        Under ``restrict``, a judge's point is the sum of the terms times their coefficients.
    """

    internal_kind = "unfolding"
    items: tuple[str, ...]
    partial: str | None
    counts: Int[np.ndarray, " rows"]
    n_judges: int
    judge_points: Float[np.ndarray, "rows dim"]
    item_points: Float[np.ndarray, "items dim"]
    measures: dict[str, float]
    judge_spearman: Float[np.ndarray, " rows"]
    degenerate: bool
    converged: bool
    min_step: float
    terms: tuple[str, ...]
    coefficients: Float[np.ndarray, "terms dim"]
    row_weights: Float[np.ndarray, " rows"] | None = None

    @property
    def internal_weights(self) -> Real[np.ndarray, " rows"]:
        return self.counts if self.row_weights is None else self.row_weights

    @property
    def dim(self) -> int:
        return self.item_points.shape[1]

    def place(self, new: Any) -> Float[np.ndarray, "new_rows dim"]:
        """Put more rankings on this map without moving it, which is external unfolding.

        Parameters
        ----------
        new : Rankings, array, DataFrame, clustering or mixture
            Of a clustering or mixture, the centres are placed. Items are matched by name.

        Returns
        -------
        (rows, dim) array
            The points whose distances have the highest Spearman correlation found with each ranking.
            NaN for a ranking that prefers nothing, such as the centre of a noise component.
        """
        if not isinstance(new, Rankings | pd.DataFrame) and "centers" in dir(new):
            new = Rankings(new.centers, items=new.items, partial="subset")
        data = as_rankings(new, self.items, self.partial)
        check_one_row_each(data)
        on_map = (self.internal_weights > 0) & ~np.isnan(self.judge_points[:, 0])
        regions = find_regions(self.item_points, self.judge_points[on_map], self.internal_weights[on_map])
        return placed(data, self.item_points, regions)

    def arrows(self, covariates: Any) -> pd.DataFrame:
        """Project the judges' covariates onto the map, without changing it.

        Parameters
        ----------
        covariates : DataFrame, or Rankings that carry covariates
            A row for each row that was mapped. Each category of a text column gets its own arrow.

        Returns
        -------
        DataFrame
            A row per arrow. ``dim_1``, ... point where the covariate rises fastest, and their squared
            length is ``vaf``, the share of its variance that the map accounts for. ``judges`` is the
            number for whom it is known.
        """
        return covariate_arrows(self.judge_points, self.counts, self.internal_weights, covariates)

    def to_frame(self) -> pd.DataFrame:
        """The points of the items, and then of the input rows, which are numbered from 1."""
        names = [*self.items, *map(str, range(1, len(self.judge_points) + 1))]
        kinds = ["item"] * len(self.items) + ["judge"] * len(self.judge_points)
        points = np.vstack([self.item_points, self.judge_points])
        axes = dict(zip(axis_names(self.dim), points.T, strict=True))
        return pd.DataFrame({"kind": kinds, "name": names, **axes})

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON."""
        return plain({"dim": self.dim, **vars(self)})

    def _headline(self) -> str:
        method = "Restricted unfolding" if self.terms else "Unfolding"
        dimensions = "dimension" if self.dim == 1 else "dimensions"
        on_map = ~np.isnan(self.judge_points[:, 0])
        judges = judges_text(self.n_judges, None, float(self.internal_weights[on_map].sum()))
        lines = [
            f"{method} of {judges} and {len(self.items):,} items "
            f"in {self.dim} {dimensions}, min_step {self.min_step:g}."
        ]
        if self.degenerate:
            lines.append("The map is degenerate.")
        if not self.converged:
            lines.append("The descent did not converge.")
        return "\n".join(lines)

    def _blocks(self) -> list[Block]:
        axes = axis_names(self.dim)
        blocks: list[Block] = [
            self._headline(),
            pd.DataFrame(self.item_points, pd.Index(self.items, name="item"), axes),
            pd.Series(self.measures).rename_axis("measure").to_frame("value"),
        ]
        if self.terms:
            blocks.append(pd.DataFrame(self.coefficients, pd.Index(self.terms, name="term"), axes))
        return blocks


def unfold(
    data: Any,
    *,
    dim: int = 2,
    restrict: Any = None,
    lambda_: float = 0.5,
    omega: float = 1.0,
    min_step: float | None = None,
    refine: bool = True,
    starts: int = 9,
    max_iter: int = 1000,
    seed: int = 0,
) -> Unfolding:
    """Map judges and items together, by nonmetric row-conditional unfolding with the PREFSCAL penalty.

    It minimises ``stress**lambda_ * penalty``. The stress compares each judge's distances with a monotone
    transformation of the ranks, and the penalty grows as those transformed ranks become equal. The search is
    local from several starts, so it cannot prove its result.

    Parameters
    ----------
    data : Rankings, array or DataFrame
        One row from each judge, who counts with their survey weight.
    dim : int
        The number of dimensions, below the number of items.
    restrict : list of str or DataFrame, optional
        Covariates, or the names of those in ``data``, of which the judges' points must be a linear function.
    lambda_ : float
        Above 0 and up to 1. A lower value makes the penalty count for more.
    omega : float
        The weight of the penalty, above 0.
    min_step : float, optional
        From 0 to 1: the least rise of the transformation from rank to rank, as a share of an even step.
        0 allows flat steps, as PREFSCAL does. By default it is lowered from 0.75 for as long as the
        map keeps the judges' orders better.
    refine : bool
        Whether each judge then moves to the middle of a nearby region whose order of the items agrees best
        with the ranking. That raises the rank agreement and the stress. Restricted points never move.
    starts : int
        The number of starting maps.
    max_iter : int
        The most steps of the last descent.
    seed : int
    """
    settings = Settings(
        dim=check_whole("dim", dim),
        lambda_=check_number("lambda_", lambda_, at_most=1.0),
        omega=check_number("omega", omega),
        min_step=None
        if min_step is None
        else check_number("min_step", min_step, at_most=1.0, allow_zero=True),
        refine=check_flag("refine", refine) and restrict is None,
        starts=check_whole("starts", starts),
        max_iter=check_whole("max_iter", max_iter),
        seed=check_whole("seed", seed, 0),
    )
    data = as_rankings(data)
    check_one_row_each(data)
    return _unfold(data, restriction_terms(data, restrict), settings)


def _unfold(data: Rankings, terms: Terms, settings: Settings) -> Unfolding:
    """Map the distinct rows, and hand their points back to the input rows."""
    from rankmix.inference.unfolding.mapping import fit_map  # Opening a saved map needs no JAX.

    distinct = distinct_rows(data, terms.values)
    check_mappable(data, distinct.rows, settings.dim)
    if terms.names:
        basis = orthonormal_basis(distinct.terms, distinct.weights)
        design = (distinct.terms @ basis).T
        fitted = fit_map(distinct.rows, data.partial, distinct.weights, design, settings)
        coefficients = basis @ fitted.coefficients
        points = np.where(has_preference(data)[:, None], terms.values @ coefficients, np.nan)
    else:
        fitted = fit_map(distinct.rows, data.partial, distinct.weights, None, settings)
        coefficients = np.zeros((0, settings.dim))
        points = distinct.per_input_row(fitted.judges)
        # Rows without judges or weight do not shape the map, and still get a point on it.
        uncounted = data.internal_weights == 0
        if uncounted.any():
            regions = find_regions(fitted.items, fitted.judges, distinct.weights)
            points[uncounted] = placed(data[uncounted], fitted.items, regions)

    if data.kind == "choices" and distinct.rows.lengths.max() <= settings.dim + 1 < data.n_items:
        warn(
            f"no choice shows more than {settings.dim + 1} items, and almost any map has a point for each "
            "order of so few, so its good fit says little; use rankmix.fit"
        )
    if fitted.degeneracy:
        warn(f"the map is degenerate: {fitted.degeneracy}")
    if not fitted.converged:
        warn(f"the descent had not converged after {settings.max_iter:,} steps; raise max_iter")
    return Unfolding(
        items=data.items,
        partial=stated_partial(data),
        counts=data.counts,
        n_judges=int(data.counts[has_preference(data)].sum()),
        judge_points=points,
        item_points=fitted.items,
        measures=fitted.measures,
        judge_spearman=distinct.per_input_row(fitted.spearman),
        degenerate=fitted.degeneracy is not None,
        converged=fitted.converged,
        min_step=fitted.min_step,
        terms=terms.names,
        coefficients=coefficients,
        row_weights=None if data.sample_weight is None else data.internal_weights,
    )
