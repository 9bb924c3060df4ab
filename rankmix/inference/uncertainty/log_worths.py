"""The order of items by their estimated log worths, from the variance v[a, b] of each difference.

Item b is surely ahead of a if it leads by more than z sqrt(v[a, b]), and then (Mogstad et al., 2024)

    1 + the items surely ahead of a   <=   the rank of a   <=   m - the items surely behind it

One item's interval takes a z for its own m - 1 differences. Simultaneous intervals take one for all pairs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import stdtr

from rankmix.data.errors import warn
from rankmix.inference.uncertainty.covariance import (
    LEVEL,
    Covariance,
    critical_value,
    leans_on,
    two_sided_p,
)
from rankmix.inference.uncertainty.matrices import Matrix, row_chunks
from rankmix.inference.uncertainty.quasi_variances import quasi_variances

_ROUNDING = 1e-12  # of the variances whose difference a pair's variance is
_TIED = 1e-9  # in log worth
_POOR_QUASI_ERROR = 0.25


@dataclass(frozen=True)
class LogWorths:
    estimate: Float[np.ndarray, " items"]  # with a mean of 0 over the items that have an error
    pair_variances: Float[np.ndarray, "items items"]  # infinite where no comparisons link the two
    has_error: Bool[np.ndarray, " items"]
    is_unsure: Bool[np.ndarray, " items"]  # at a bound, or without a finite estimate
    degrees_of_freedom: float = np.inf

    @classmethod
    def of(
        cls, estimate: Float[np.ndarray, " items"], jacobian: Matrix, covariance: Covariance
    ) -> "LogWorths":
        """By the delta method. Only the largest group of items that are linked to each other has errors."""
        is_unsure = covariance.leans_on_unsure(jacobian)
        # An unbeaten item has no error. Yet its wins count for its rank, at the penalised estimate.
        is_mixture = covariance.layout.n_components > 1
        is_alone = is_unsure if is_mixture else leans_on(jacobian, covariance.doubts.at_bound)
        group = _linked_groups(jacobian @ covariance.probes, is_alone)
        variances = as_pair_variances(covariance.of_functions(jacobian))
        for rows in row_chunks(*variances.shape):
            variances[rows][group[rows, None] != group] = np.inf
        sizes = np.bincount(group, ~is_unsure)
        has_error = (group == sizes.argmax()) & ~is_unsure & (sizes.max() > 1)
        mean = estimate[has_error].mean() if has_error.any() else estimate.mean()
        return cls(estimate - mean, variances, has_error, is_unsure, covariance.degrees_of_freedom)

    def table(self, level: float, simultaneous: bool) -> pd.DataFrame:
        quasi = quasi_variances(self.pair_variances, self.has_error)
        if quasi.typical_error > _POOR_QUASI_ERROR:
            warn(
                "quasi standard errors misstate the error of a typical difference by "
                f"{quasi.typical_error:.0%}; the intervals of ranks and the contrasts use its own"
            )
        errors = np.sqrt(quasi.variances)
        worths = {"log_worth": self.estimate, "se": errors, **self.limits(errors, level)}
        table = pd.DataFrame(worths).join(self.rank_table(level, simultaneous))
        table.attrs["quasi_error"] = quasi.worst_error
        return table

    def limits(self, errors: Float[np.ndarray, " items"], level: float) -> dict[str, np.ndarray]:
        margin = critical_value(level, self.degrees_of_freedom) * errors
        return {"lower": self.estimate - margin, "upper": self.estimate + margin}

    def rank_table(self, level: float, simultaneous: bool) -> pd.DataFrame:
        m = len(self.estimate)
        z = critical_value(level, self.degrees_of_freedom, m * (m - 1) // 2 if simultaneous else m - 1)
        ahead = np.empty(m, int)
        behind = np.empty(m, int)
        for rows in row_chunks(m, m):
            leads = self.estimate - self.estimate[rows, None]
            margins = z * np.sqrt(self.pair_variances[rows]) + _TIED
            ahead[rows] = (leads > margins).sum(axis=1)
            behind[rows] = (leads < -margins).sum(axis=1)
        return pd.DataFrame(
            {"rank": ranks_by(self.estimate), "rank_lower": 1 + ahead, "rank_upper": m - behind}
        )

    def prob_ahead(self) -> Float[np.ndarray, "items items"]:
        leads = self.estimate[:, None] - self.estimate
        ratios = leads / np.sqrt(np.maximum(self.pair_variances, np.finfo(float).tiny))
        probabilities = np.where(
            self.pair_variances == 0, leads > _TIED, stdtr(self.degrees_of_freedom, ratios)
        )
        np.fill_diagonal(probabilities, 0)
        return probabilities

    def contrasts(
        self, a: Int[np.ndarray, " pairs"], b: Int[np.ndarray, " pairs"], level: float
    ) -> pd.DataFrame:
        differences = self.estimate[a] - self.estimate[b]
        errors = np.sqrt(self.pair_variances[a, b])
        errors[np.isinf(errors) | self.is_unsure[a] | self.is_unsure[b]] = np.nan
        return wald_table(differences, errors, level, self.degrees_of_freedom)


def wald_table(
    estimate: np.ndarray, errors: np.ndarray, level: float, degrees_of_freedom: float
) -> pd.DataFrame:
    """Symmetric intervals, and the p-values of the hypothesis that each is 0."""
    margin = critical_value(level, degrees_of_freedom) * errors
    p = two_sided_p(estimate / np.where(errors > 0, errors, np.nan), degrees_of_freedom)
    return pd.DataFrame(
        {"estimate": estimate, "se": errors, "lower": estimate - margin, "upper": estimate + margin, "p": p}
    )


def ranks_by(log_worths: Float[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """1 is the largest, and equal ones share the lowest place."""
    return 1 + np.searchsorted(np.sort(-log_worths), -log_worths - _TIED)


def as_pair_variances(covariance: Float[np.ndarray, "items items"]) -> Float[np.ndarray, "items items"]:
    """The variances of all differences, written over the covariance."""
    own = covariance.diagonal().copy()
    for rows in row_chunks(*covariance.shape):
        both = own[rows, None] + own
        variances = both - 2 * covariance[rows]
        covariance[rows] = np.where(variances > _ROUNDING * both, variances, 0)
    return covariance


def _linked_groups(
    drifts: Float[np.ndarray, "items probes"], is_unsure: Bool[np.ndarray, " items"]
) -> Int[np.ndarray, " items"]:
    """A label that items share if they drift together where the likelihood is level. The unsure are alone."""
    order = np.argsort(np.where(is_unsure, np.inf, drifts[:, 0]))
    opens_group = (np.abs(np.diff(drifts[order], axis=0)) > LEVEL).any(axis=1) | is_unsure[order[1:]]
    group = np.zeros(len(order), int)
    group[order[1:]] = np.cumsum(opens_group)
    return group
