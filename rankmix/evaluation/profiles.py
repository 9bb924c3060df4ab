"""Who is in each cluster: any clustering described by the judges' covariates.

With n judges in k clusters, a covariate of c categories goes with the clusters as strongly as

    Cramér's V = sqrt(chi-squared / (n (min(c, k) - 1)))

and a number x as strongly as the correlation ratio eta, the root of a share of its variance:

    eta**2 = (the sum over clusters of size (their mean x - mean x)**2) / the sum of (x - mean x)**2

The F test is stated on that share, which without an association is Beta((k - 1) / 2, (n - k) / 2).

Under survey weights, n is the effective sample size. A judge with several rows counts once, in equal parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rankmix.data.cleaning import whole_counts
from rankmix.data.covariates import Covariate, check_rows, covariate_table, identifiers, learn, without_roles
from rankmix.data.display import Block, plain
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import as_table
from rankmix.data.judges import Judges, check_same_within_judges, checked_labels, checked_weights
from rankmix.data.measures.tallies import to_mean_one
from rankmix.data.plain import column_or_values
from rankmix.data.rankings import Rankings
from rankmix.evaluation.metrics import checked_partition
from rankmix.inference.clustering import Clustering
from rankmix.inference.result import Result

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import ArrayLike

# Cochran's rule for when a chi-squared test can be trusted: no expected count is tiny, and few are small.
_LEAST_EXPECTED = 1
_SMALL_EXPECTED = 5
_MOST_SMALL_SHARE = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """Clusters by covariates.

    Attributes
    ----------
    clusters : tuple of str
    sizes : (k,)
        The number of judges in each cluster, weighted by survey weights that average 1.
    n_effective : float or None
        The judges that the tests count, where survey weights differ.
    table, association : DataFrame
    """

    internal_kind = "profile"
    clusters: tuple[str, ...]
    sizes: Float[np.ndarray, " clusters"]
    # The rest is private: what `table`, `association` and `crosstab` label, as saved files name it.
    covariates: tuple[str, ...]  # for each line of the table
    categories: tuple[str, ...]  # for each line; empty for a number
    values: Float[
        np.ndarray, "lines clusters+1"
    ]  # shares or means, in each cluster and then among all judges
    effects: Float[np.ndarray, "covariates 2"]  # the strength of the association, and its p-value
    n_effective: float | None = None

    @property
    def table(self) -> pd.DataFrame:
        """For each cluster and for all judges, the means of numbers and the shares of categories."""
        lines = [
            f"{covariate} = {category}" if category else covariate
            for covariate, category in zip(self.covariates, self.categories, strict=True)
        ]
        return pd.DataFrame(self.values, pd.Index(lines, name="covariate"), [*self.clusters, "all"])

    @property
    def association(self) -> pd.DataFrame:
        """How strongly each covariate goes with the clusters, from 0 to 1, strongest first.

        Categories have Cramér's V and a chi-squared test, and numbers the correlation ratio and an F test.
        There is no p-value for soft memberships, nor for a table too thin for the test.
        """
        measures = {
            covariate: "Cramer's V" if category else "eta"
            for covariate, category in zip(self.covariates, self.categories, strict=True)
        }
        index = pd.Index(list(measures), name="covariate")
        table = pd.DataFrame(self.effects, index, ["strength", "p_value"])
        table["measure"] = list(measures.values())
        return table.sort_values("strength", ascending=False, kind="stable")

    def crosstab(self, covariate: str) -> pd.DataFrame:
        """The percentage of all judges in each cluster and category, with margins."""
        categories = np.array(self.categories)
        lines = (np.array(self.covariates) == covariate) & (categories != "")
        if not lines.any():
            known = dict.fromkeys(np.array(self.covariates)[categories != ""])
            raise ValueError(
                f"{covariate!r} is not among the covariates with categories ({', '.join(known)})"
            )
        cluster_shares = np.append(self.sizes / self.sizes.sum(), 1)  # the last is that of all judges
        cells = 100 * np.nan_to_num(self.values[lines] * cluster_shares).T
        return pd.DataFrame(
            np.column_stack([cells, cells.sum(axis=1)]),
            pd.Index([*self.clusters, "all"], name="cluster"),
            [*categories[lines].tolist(), "all"],
        )

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON."""
        tables = {"table": self.table.reset_index(), "association": self.association.reset_index()}
        return plain(
            {"clusters": self.clusters, "sizes": self.sizes, "n_effective": self.n_effective, **tables}
        )

    def _blocks(self) -> list[Block]:
        sizes = ", ".join(
            f"{size:,.0f} in {name}" for name, size in zip(self.clusters, self.sizes, strict=True)
        )
        weighted = "" if self.n_effective is None else f" (weighted; {self.n_effective:,.1f} in effect)"
        return [
            f"Profile of {self.sizes.sum():,.0f} judges{weighted} by cluster: {sizes}.",
            self.table,
            self.association,
        ]


class _Who(NamedTuple):
    """Who gave each row."""

    counts: Int[np.ndarray, " rows"]
    labels: np.ndarray | None
    sample_weight: Float[np.ndarray, " rows"] | None
    is_answer: Bool[np.ndarray, " rows"]


class _Summary(NamedTuple):
    """One covariate's lines of the table, and its association with the clusters."""

    categories: list[str]
    values: Float[np.ndarray, "lines clusters+1"]
    strength: float = np.nan
    p_value: float = np.nan


def profile(
    clustering: Any,
    covariates: Any,
    *,
    counts: ArrayLike | None = None,
    judges: Any = None,
    sample_weight: Any = None,
) -> Profile:
    """Describe clusters by what is known about their judges.

    Parameters
    ----------
    clustering : result, labels or (rows, k) memberships
        Of a clustering or mixture, the labels are used. Pass its ``membership`` to share out each judge.
    covariates : DataFrame, or Rankings that carry covariates
        A row for each row that was clustered. Rankings also give the counts, judges and weights, and leave
        out blank rows.
    counts : (rows,), optional
        How many judges each row of a DataFrame stands for.
    judges, sample_weight : (rows,) or column name, optional
        Of a DataFrame's rows, as for `Rankings`. Those of a mixture's own data by default.

    Examples
    --------
    >>> profile([0, 0, 1], pd.DataFrame({"age": [20, 30, 70]})).table.loc["age"].tolist()
    [25.0, 70.0, 40.0]
    """
    clusters, memberships = _memberships(clustering)
    if isinstance(covariates, Rankings):
        for name, value in (("counts", counts), ("judges", judges), ("sample_weight", sample_weight)):
            if value is not None:
                raise ValueError(f"Rankings carry their own {name}; pass {name} only with a DataFrame")
        table = covariate_table(covariates.covariates)
        check_rows(table, len(memberships))
        is_answer = covariates.internal_rows.lengths > 0
        who = _Who(covariates.counts, covariates.judges, covariates.sample_weight, is_answer)
    else:
        table = covariate_table(covariates)
        check_rows(table, len(memberships))
        who = _stated_judges(clustering, table, counts, judges, sample_weight)
    numbered = Judges.of(who.labels, who.counts, who.sample_weight, who.is_answer)
    n_answers = np.bincount(numbered.of_row, who.is_answer)
    row_weights = (numbered.weighted_counts / np.maximum(n_answers, 1))[numbered.of_row] * who.is_answer
    if not row_weights.any():
        raise DataError("every count is 0" if who.sample_weight is None else "every count or weight is 0")
    shares = memberships * row_weights[:, None]
    table = without_roles(table, who.labels, who.sample_weight)
    if table.empty:
        raise DataError("there are no covariates beside the judges and their weights")
    learned, values = learn(_without_identifiers(table, numbered))
    summaries = []
    covariate_of_line = []
    for covariate, column in zip(learned, values.T, strict=True):
        has_categories = covariate.kind in ("category", "ordinal")
        summary = _of_categories(covariate, column, shares) if has_categories else _of_number(column, shares)
        summaries.append(summary)
        covariate_of_line += [covariate.name for _ in summary.categories]
    is_crisp = np.isin(memberships, (0, 1)).all()  # the tests take whole judges
    return Profile(
        clusters=clusters,
        sizes=shares.sum(axis=0) * to_mean_one(numbered),
        covariates=tuple(covariate_of_line),
        categories=tuple(category for summary in summaries for category in summary.categories),
        values=np.vstack([summary.values for summary in summaries]),
        effects=np.array([(each.strength, each.p_value if is_crisp else np.nan) for each in summaries]),
        n_effective=None if numbered.n_effective == numbered.n_with_weight else numbered.n_effective,
    )


def _stated_judges(
    clustering: Any, table: pd.DataFrame, counts: Any, judges: Any, sample_weight: Any
) -> _Who:
    """From the options, and else from a mixture. Another result only shows that it had judges or weights."""
    n_rows = len(table)
    is_answer = np.ones(n_rows, bool)
    judges = column_or_values(judges, table)
    sample_weight = column_or_values(sample_weight, table)
    if isinstance(clustering, Result) and hasattr(clustering, "rankings"):
        fitted = next(iter(clustering.rankings.values()))
        if fitted.internal_judges.give_several_rows or fitted.sample_weight is not None:
            counts = fitted.counts if counts is None else counts
            judges = fitted.judges if judges is None else judges
            sample_weight = fitted.sample_weight if sample_weight is None else sample_weight
            is_answer = np.any(
                [each.internal_rows.lengths > 0 for each in clustering.rankings.values()], axis=0
            )
    elif isinstance(clustering, Clustering):
        for name, option, size in (
            ("judges", judges, clustering.n_answers),
            ("sample_weight", sample_weight, clustering.n_effective),
        ):
            if option is None and size not in (None, clustering.n_judges):
                raise ValueError(
                    f"these clusters were found with {name}; pass {name} here too, or Rankings that carry "
                    "the covariates"
                )
    who = _Who(
        whole_counts(counts, n_rows),
        checked_labels(judges, n_rows),
        checked_weights(sample_weight, n_rows),
        is_answer,
    )
    if who.labels is not None:
        check_same_within_judges(who.labels, who.counts, who.sample_weight)
    return who


def _without_identifiers(table: pd.DataFrame, judges: Judges) -> pd.DataFrame:
    names = identifiers(table, judges)
    if names:
        if len(names) == table.shape[1]:
            raise DataError(
                "most rows have a value of their own, so there is nothing to profile", column=names[0]
            )
        warn(f"left out {', '.join(names)}, in which most rows have a value of their own")
    return table.drop(columns=names)


def _memberships(clustering: Any) -> tuple[tuple[str, ...], Float[np.ndarray, "rows clusters"]]:
    """The names of the clusters, and each row's shares in them."""
    clustering = as_table(clustering)
    is_result = hasattr(clustering, "labels") and not isinstance(clustering, pd.Series | pd.DataFrame)
    given = clustering.labels if is_result else clustering
    checked = checked_partition(given)
    if checked.ndim == 2:
        return tuple(map(str, range(checked.shape[1]))), checked
    codes, names = pd.factorize(pd.Series(given), sort=True)
    return tuple(map(str, names)), (codes[:, None] == np.arange(len(names))).astype(float)


def _means(
    sums: Float[np.ndarray, "lines clusters"], sizes: Float[np.ndarray, " clusters"]
) -> Float[np.ndarray, "lines clusters+1"]:
    """The sums over the clusters' sizes, and a last column for all clusters together."""
    sizes = np.append(sizes, sizes.sum())
    return np.column_stack([sums, sums.sum(axis=1)]) / np.where(sizes > 0, sizes, np.nan)


def _of_categories(
    covariate: Covariate, values: Float[np.ndarray, " rows"], judges: Float[np.ndarray, "rows clusters"]
) -> _Summary:
    """The shares of the categories, with Cramér's V and the chi-squared test."""
    has_judges = judges.any(axis=1)
    codes, category_of_row = np.unique(values[has_judges], return_inverse=True)
    cells = np.column_stack([np.bincount(category_of_row, cluster) for cluster in judges[has_judges].T])
    categories = [covariate.label(code) or '""' for code in codes]
    shares = _means(cells, cells.sum(axis=0))
    filled = cells[:, cells.any(axis=0)]
    if min(filled.shape) < 2:
        return _Summary(categories, shares)
    test = stats.chi2_contingency(filled, correction=False)
    cramers_v = np.sqrt(test.statistic / filled.sum() / (min(filled.shape) - 1))
    expected = test.expected_freq
    is_thin = expected.min() < _LEAST_EXPECTED or (expected < _SMALL_EXPECTED).mean() > _MOST_SMALL_SHARE
    return _Summary(categories, shares, cramers_v, np.nan if is_thin else test.pvalue)


def _of_number(values: Float[np.ndarray, " rows"], judges: Float[np.ndarray, "rows clusters"]) -> _Summary:
    """The means of the known values, with the correlation ratio and the F test."""
    is_known = ~np.isnan(values) & judges.any(axis=1)
    values = values[is_known]
    judges = judges[is_known]
    sizes = judges.sum(axis=0)
    means = _means((values @ judges)[None], sizes)
    k = np.count_nonzero(sizes)
    if not (k > 1 and np.ptp(values) > 0):
        return _Summary([""], means)
    cluster_means = means[0, :-1]
    overall_mean = means[0, -1]
    total_squares = judges.sum(axis=1) @ (values - overall_mean) ** 2
    between_squares = np.nansum(sizes * (cluster_means - overall_mean) ** 2)
    eta_squared = min(1.0, between_squares / total_squares)
    p_value = stats.beta.sf(eta_squared, (k - 1) / 2, (sizes.sum() - k) / 2)
    return _Summary([""], means, np.sqrt(eta_squared), p_value)
