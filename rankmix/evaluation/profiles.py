"""Who is in each cluster: any clustering described by the judges' covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rankmix.data.cleaning import whole_counts
from rankmix.data.covariates import Covariate, check_rows, covariate_table, identifiers, learn
from rankmix.data.display import Block, plain
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import as_table
from rankmix.data.rankings import Rankings
from rankmix.evaluation.metrics import checked_partition
from rankmix.inference.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """Clusters by covariates.

    Attributes
    ----------
    clusters : tuple of str
    sizes : (k,)
        The number of judges in each cluster.
    table, association : DataFrame
    """

    internal_kind = "profile"
    clusters: tuple[str, ...]
    sizes: np.ndarray
    # The rest is private: what `table`, `association` and `crosstab` label, as saved files name it.
    covariates: tuple[str, ...]  # for each line of the table
    categories: tuple[str, ...]  # for each line; empty for a number
    values: np.ndarray  # (lines, k + 1) shares or means, in each cluster and then among all judges
    effects: np.ndarray  # (covariates, 2) the strength of the association, and its p-value

    @property
    def table(self) -> pd.DataFrame:
        """For each cluster and for all judges, the means of numbers and the shares of categories."""
        lines = [f"{a} = {b}" if b else a for a, b in zip(self.covariates, self.categories, strict=True)]
        return pd.DataFrame(self.values, pd.Index(lines, name="covariate"), [*self.clusters, "all"])

    @property
    def association(self) -> pd.DataFrame:
        """How strongly each covariate goes with the clusters, from 0 to 1, strongest first.

        Categories have Cramér's V and a chi-squared test, and numbers the correlation ratio and an F test.
        There is no p-value for soft memberships, nor for a table too thin for the test.
        """
        kinds = {
            a: "Cramer's V" if b else "eta" for a, b in zip(self.covariates, self.categories, strict=True)
        }
        table = pd.DataFrame(self.effects, pd.Index(list(kinds), name="covariate"), ["strength", "p_value"])
        return table.assign(measure=list(kinds.values())).sort_values(
            "strength", ascending=False, kind="stable"
        )

    def crosstab(self, covariate: str) -> pd.DataFrame:
        """The percentage of all judges in each cluster and category, with margins."""
        categories = np.array(self.categories)
        lines = (np.array(self.covariates) == covariate) & (categories != "")
        if not lines.any():
            known = dict.fromkeys(np.array(self.covariates)[categories != ""])
            raise ValueError(
                f"{covariate!r} is not among the covariates with categories ({', '.join(known)})"
            )
        cells = 100 * np.nan_to_num(self.values[lines] * np.append(self.sizes / self.sizes.sum(), 1)).T
        return pd.DataFrame(
            np.column_stack([cells, cells.sum(axis=1)]),
            pd.Index([*self.clusters, "all"], name="cluster"),
            [*categories[lines].tolist(), "all"],
        )

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON."""
        tables = {"table": self.table.reset_index(), "association": self.association.reset_index()}
        return plain({"clusters": self.clusters, "sizes": self.sizes, **tables})

    def _blocks(self) -> list[Block]:
        sizes = ", ".join(
            f"{size:,.0f} in {name}" for name, size in zip(self.clusters, self.sizes, strict=True)
        )
        return [
            f"Profile of {self.sizes.sum():,.0f} judges by cluster: {sizes}.",
            self.table,
            self.association,
        ]


def profile(clustering: Any, covariates: Any, *, counts: Any = None) -> Profile:
    """Describe clusters by what is known about their judges.

    Parameters
    ----------
    clustering : result, labels or (rows, k) memberships
        Of a clustering or mixture, the labels are used. Pass its ``membership`` to share out each judge.
    covariates : DataFrame, or Rankings that carry covariates
        A row for each row that was clustered. Rankings also give the counts, and leave out blank rows.
    counts : (rows,), optional
        How many judges each row of a DataFrame stands for.

    Examples
    --------
    >>> profile([0, 0, 1], pd.DataFrame({"age": [20, 30, 70]})).table.loc["age"].tolist()
    [25.0, 70.0, 40.0]
    """
    if isinstance(covariates, Rankings):
        if counts is not None:
            raise ValueError("Rankings carry their own counts; pass counts only with a DataFrame")
        covariates, counts = covariates.covariates, covariates.internal_judge_counts
    table = covariate_table(covariates)
    clusters, shares = _memberships(clustering)
    check_rows(table, len(shares))
    weights = shares * whole_counts(counts, len(table))[:, None]
    if not weights.any():
        raise DataError("every count is 0")
    if names := identifiers(table):
        if len(names) == table.shape[1]:
            raise DataError(
                "most rows have a value of their own, so there is nothing to profile", column=names[0]
            )
        warn(f"left out {', '.join(names)}, in which most rows have a value of their own")
    kinds, values = learn(table.drop(columns=names))
    parts = [
        _of_categories(kind, column, weights)
        if kind.kind in ("category", "ordinal")
        else _of_number(column, weights)
        for kind, column in zip(kinds, values.T, strict=True)
    ]
    effects = np.array([effect for _, _, effect in parts])
    if not np.isin(shares, (0, 1)).all():
        effects[:, 1] = np.nan
    return Profile(
        clusters=clusters,
        sizes=weights.sum(axis=0),
        covariates=tuple(kind.name for kind, part in zip(kinds, parts, strict=True) for _ in part[0]),
        categories=tuple(label for labels, _, _ in parts for label in labels),
        values=np.vstack([lines for _, lines, _ in parts]),
        effects=effects,
    )


def _memberships(clustering: Any) -> tuple[tuple[str, ...], np.ndarray]:
    clustering = as_table(clustering)
    is_result = hasattr(clustering, "labels") and not isinstance(clustering, pd.Series | pd.DataFrame)
    given = clustering.labels if is_result else clustering
    checked = checked_partition(given)
    if checked.ndim == 2:
        return tuple(map(str, range(checked.shape[1]))), checked
    codes, names = pd.factorize(pd.Series(given), sort=True)
    return tuple(map(str, names)), 1.0 * (codes[:, None] == np.arange(len(names)))


_Lines = tuple[list[str], np.ndarray, tuple[float, float]]


def _ratios(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(lines, k) sums over the clusters' sizes, and a last column for all clusters together."""
    sizes = np.append(sizes, sizes.sum())
    return np.column_stack([sums, sums.sum(axis=1)]) / np.where(sizes > 0, sizes, np.nan)


def _of_categories(kind: Covariate, values: np.ndarray, weights: np.ndarray) -> _Lines:
    judged = weights.any(axis=1)
    codes, inverse = np.unique(values[judged], return_inverse=True)
    cells = np.column_stack([np.bincount(inverse, column) for column in weights[judged].T])
    filled, effect = cells[:, cells.any(axis=0)], (np.nan, np.nan)
    if min(filled.shape) > 1:
        test = stats.chi2_contingency(filled, correction=False)
        # Cochran's rule for when the test can be trusted.
        thin = test.expected_freq.min() < 1 or (test.expected_freq < 5).mean() > 0.2
        effect = (
            np.sqrt(test.statistic / filled.sum() / (min(filled.shape) - 1)),
            np.nan if thin else test.pvalue,
        )
    return [kind.label(code) or '""' for code in codes], _ratios(cells, cells.sum(axis=0)), effect


def _of_number(values: np.ndarray, weights: np.ndarray) -> _Lines:
    known = ~np.isnan(values) & weights.any(axis=1)
    values, weights = values[known], weights[known]
    sizes, effect = weights.sum(axis=0), (np.nan, np.nan)
    means, k = _ratios((values @ weights)[None], sizes), np.count_nonzero(sizes)
    if k > 1 and np.ptp(values) > 0:
        total = weights.sum(axis=1) @ (values - means[0, -1]) ** 2
        share = min(1.0, np.nansum(sizes * (means[0, :-1] - means[0, -1]) ** 2) / total)
        # The F test, stated on the share of variance between the clusters.
        effect = np.sqrt(share), stats.beta.sf(share, (k - 1) / 2, (sizes.sum() - k) / 2)
    return [""], means, effect
