"""Unfolding: one map of judges and items, on which each judge is nearest to the items ranked best."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rankmix.data.display import Block, plain
from rankmix.data.errors import DataError, check_flag, check_whole, warn
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.inference.clustering import stated_partial
from rankmix.inference.result import Result
from rankmix.inference.unfolding import covariates as map_covariates
from rankmix.inference.unfolding import regions as map_regions
from rankmix.inference.unfolding.covariates import axis_names

_MAX_CELLS = 50_000_000
# Each start decomposes an items-by-items matrix, however few the rankings are.
_MAX_ITEMS = 1767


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
    counts: np.ndarray
    n_judges: int
    judge_points: np.ndarray
    item_points: np.ndarray
    measures: dict[str, float]
    judge_spearman: np.ndarray
    degenerate: bool
    converged: bool
    min_step: float
    terms: tuple[str, ...]
    coefficients: np.ndarray

    @property
    def dim(self) -> int:
        return self.item_points.shape[1]

    def place(self, new: Any) -> np.ndarray:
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
        known = (self.counts > 0) & ~np.isnan(self.judge_points[:, 0])
        found = map_regions.regions(self.item_points, self.judge_points[known], self.counts[known])
        return _place(as_rankings(new, self.items, self.partial), self.item_points, found)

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
        return map_covariates.arrows(self.judge_points, self.counts, covariates)

    def to_frame(self) -> pd.DataFrame:
        """The points of the items, and then of the input rows, which are numbered from 1."""
        names = [*self.items, *map(str, range(1, len(self.judge_points) + 1))]
        kinds = ["item"] * len(self.items) + ["judge"] * len(self.judge_points)
        axes = dict(
            zip(axis_names(self.dim), np.vstack([self.item_points, self.judge_points]).T, strict=True)
        )
        return pd.DataFrame({"kind": kinds, "name": names, **axes})

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON."""
        return plain({"dim": self.dim, **vars(self)})

    def _blocks(self) -> list[Block]:
        axes = axis_names(self.dim)
        head = (
            f"{'Restricted unfolding' if self.terms else 'Unfolding'} of {self.n_judges:,} judges and "
            f"{len(self.items):,} items in {self.dim} dimension{'s' * (self.dim > 1)}, "
            f"min_step {self.min_step:g}."
            + "\nThe map is degenerate." * self.degenerate
            + "\nThe descent did not converge." * (not self.converged)
        )
        blocks: list[Block] = [
            head,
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
    from rankmix.inference.unfolding.mapping import Settings, fit_map  # Opening a saved map needs no JAX.

    settings = Settings(
        check_whole("dim", dim),
        _check_number("lambda_", lambda_, 1.0),
        _check_number("omega", omega, np.inf),
        None if min_step is None else _check_number("min_step", min_step, 1.0, zero=True),
        check_flag("refine", refine) and restrict is None,
        check_whole("starts", starts),
        check_whole("max_iter", max_iter),
        check_whole("seed", seed, 0),
    )
    data = as_rankings(data)
    names, terms = (
        ((), np.zeros((len(data), 0)))
        if restrict is None
        else map_covariates.restriction_terms(data, restrict)
    )
    used = np.flatnonzero(_prefers(data) & (data.counts > 0))
    keys = np.column_stack([data.internal_rows.distinct()[1], terms])[used]
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first, inverse = used[first], inverse.ravel()
    rows, weights = data.internal_rows.take(first), np.bincount(inverse, data.counts[used])
    _check_size(data, rows, dim)
    basis = map_covariates.orthonormal_basis(terms[first], weights) if names else None
    found = fit_map(
        rows, data.partial, weights, None if basis is None else (terms[first] @ basis).T, settings
    )
    points, agreement = np.full((len(data), dim), np.nan), np.full(len(data), np.nan)
    points[used], agreement[used] = found.judges[inverse], found.spearman[inverse]
    coefficients = np.zeros((0, dim)) if basis is None else basis @ found.coefficients
    if names:
        points = np.where(_prefers(data)[:, None], terms @ coefficients, np.nan)
    elif (uncounted := data.counts == 0).any():
        points[uncounted] = _place(
            data[uncounted], found.items, map_regions.regions(found.items, found.judges, weights)
        )
    if found.degeneracy:
        warn(f"the map is degenerate: {found.degeneracy}")
    if not found.converged:
        warn(f"the descent had not converged after {max_iter:,} steps; raise max_iter")
    return Unfolding(
        items=data.items,
        partial=stated_partial(data),
        counts=data.counts,
        n_judges=int(weights.sum()),
        judge_points=points,
        item_points=found.items,
        measures=found.measures,
        judge_spearman=agreement,
        degenerate=found.degeneracy is not None,
        converged=found.converged,
        min_step=found.min_step,
        terms=names,
        coefficients=coefficients,
    )


def _check_number(name: str, value: Any, most: float, zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (np.isfinite(number) and 0 <= number <= most and (zero or number > 0)):
        limits = ("of at least 0" if zero else "above 0") + f" and at most {most:g}" * bool(np.isfinite(most))
        raise ValueError(f"{name} must be a number {limits}, not {value!r}")
    return number


def _prefers(data: Rankings) -> np.ndarray:
    """Whether each row puts some item ahead of another."""
    rows = data.internal_rows
    levels = np.bincount(rows.row_of_entry(), rows.opens_block(), len(rows))
    return levels + ((data.partial == "top") & (rows.lengths < rows.n_items)) > 1


def _check_size(data: Rankings, rows: SparseRows, dim: int) -> None:
    m = data.n_items
    if dim >= m:
        raise ValueError(f"{m} items span at most {m - 1} dimensions, and dim is {dim}")
    if len(rows) < 2:
        raise DataError("a map needs at least 2 different rankings that prefer one item to another")
    if m > _MAX_ITEMS:
        raise ValueError(f"{m:,} items are past unfolding's limit of {_MAX_ITEMS:,}; keep fewer items")
    if len(rows) * m * m > _MAX_CELLS:
        raise ValueError(
            f"{len(rows):,} distinct rows times the square of {m:,} items is past unfolding's limit of "
            f"{_MAX_CELLS:,}; keep fewer items, or map a sample and add the other rows with place"
        )
    if data.partial == "subset":
        listed = 1.0 * (rows.dense() > 0)
        parts = connected_components(listed.T @ listed)[1]
        apart = parts != np.bincount(parts).argmax()
        if apart.any():
            cause = "no chain of judges compares this item with the others, so it has no place; drop it"
            raise DataError(cause, column=data.items[apart.argmax()])


def _place(data: Rankings, items: np.ndarray, found: map_regions.Regions) -> np.ndarray:
    points, used = np.full((len(data), items.shape[1]), np.nan), np.flatnonzero(_prefers(data))
    if len(used):
        first, inverse = data.internal_rows.take(used).distinct()
        rows = data.internal_rows.take(used[first])
        points[used] = map_regions.placed(rows, data.partial, items, found)[inverse]
    return points
