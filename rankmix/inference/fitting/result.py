"""A mixture fitted by maximum likelihood."""

import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import entr

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_flag
from rankmix.data.text import counted
from rankmix.inference.mixture.components import Components
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.uncertainty.display import coefficient_blocks, with_errors
from rankmix.inference.uncertainty.of_fit import FitUncertainty
from rankmix.inference.uncertainty.result import ResultWithErrors
from rankmix.models.family import log_center_count

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_LOG_ONE = -1e-12  # with room for rounding
_SLOW_ERRORS = "Standard errors take a while at this size; .coefficients and .standings() work them out."


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ResultWithErrors):
    """The result of `rankmix.fit`. Components are sorted by falling weight; noise, if any, comes last.

    Attributes
    ----------
    model, k, shared_spread, noise, items, n_judges, n_effective
    groups_by, group_terms
        The formula for the weights, or None, and the columns of its model matrix.
    weights : array (k,)
        Under `groups_by`, the mean of the judges' prior weights.
    centers : array (k, m)
    params : dict of arrays
    questions : dict
        Each question's `items`, `centers` and `params`.
    coefficients : DataFrame
        Every continuous parameter, with its standard error and interval. See also `standings`.
    error_kind : {"model", "robust"}
    membership : array (rows, k)
    labels : array (rows,)
    loglik, loglik_se : float
        The standard error is that of simulation, and 0 where the value is exact.
    row_loglik : array (rows,)
        Each row's log probability, given its judge's earlier rows.
    bic, aic, icl, mdl : float
        Lower is better.
    method : {"em", "sem"}
    converged : bool
        For EM, whether the gradient is small and no move of a centre gains. For SEM-Gibbs, whether a
        second run ended as the best one did, and the kept iterations show no trend.
    penalty : float
        The strength of the penalty that was added, or 0. `loglik` never includes it.
    n_starts : int
        The independent starts of EM, or the runs of SEM-Gibbs.
    n_agreeing : int or None
        How many of them reached this optimum. None where that is unknown, as in a fit saved without it.
    trace : array
        For EM, the log-likelihood along the last stretch. For SEM-Gibbs, that of each run's estimate.
    warnings : tuple of str
    """

    internal_kind = "fit"
    method: str
    loglik: float
    loglik_se: float
    row_loglik: Float[np.ndarray, " rows"]
    converged: bool
    n_starts: int
    trace: Float[np.ndarray, " cycles_or_runs"]
    # As the algorithms hold them: log weights, by question the centres and the flat values, and any slopes.
    _point: tuple
    _runs: tuple | None  # after SEM-Gibbs, the kept mixtures, with leading axes of run and iteration
    penalty: float = 0.0
    _penalty_setting: str | float = "auto"
    n_agreeing: int | None = None
    _separated: Bool[np.ndarray, "components 1+terms"] | None = None

    @property
    def internal_penalty_setting(self) -> str | float:
        """The `penalty` option as it was given."""
        return self._penalty_setting

    @property
    def internal_separated_coefficients(self) -> Bool[np.ndarray, "components 1+terms"] | None:
        """The reported intercepts and slopes of `groups_by` that have no finite estimate, and so no error."""
        return self._separated

    @property
    def internal_judge_loglik(self) -> Float[np.ndarray, " judges"]:
        """For each of `internal_judges`, the log probability of all that one of them answered."""
        return np.bincount(self.internal_judges.of_row, self.row_loglik)

    def internal_mixture(self) -> Mixtures:
        return Mixtures(*self._point)

    def internal_uncertainty(self, robust: bool | None = None) -> FitUncertainty:
        memo = self.internal_memo
        if robust is not None and check_flag("robust", robust) == (self.error_kind == "robust"):
            robust = None
        if "problem" not in memo:
            memo["problem"] = self.internal_prepared().problem
        if robust not in memo:
            memo[robust] = FitUncertainty(
                weakref.proxy(self),  # so that a large covariance is freed with the fit
                memo["problem"],
                method=self.method,
                penalty=PenaltyRule(self._penalty_setting),
                separated=self._separated,
                robust=robust,
            )
        return memo[robust]

    def _quick_coefficients(self) -> pd.DataFrame | None:
        return self.coefficients if self.internal_uncertainty().is_quick else None

    def internal_runs(self) -> Mixtures | None:
        return None if self._runs is None else Mixtures(*self._runs)

    @property
    def questions(self) -> dict[str, Components]:
        return self.internal_components(self.internal_mixture())

    @property
    def n_parameters(self) -> int:
        """The number of free continuous parameters."""
        slopes = self.internal_mixture().slopes
        n_weights = (len(self.weights) - 1) * (1 if slopes is None else 1 + slopes.shape[-1])
        n_copies = 1 if self.shared_spread else self.k
        return n_weights + n_copies * sum(own.n_free for own in self.internal_parametrizations)

    @property
    def bic(self) -> float:
        return float(-2 * self.loglik + self.n_parameters * np.log(self.n_effective))

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters

    @property
    def icl(self) -> float:
        """BIC plus twice the entropy of the memberships, which favours groups that are well apart."""
        judges = self.internal_judges
        informative = self.internal_judge_loglik < _LOG_ONE  # whoever ties everything has no group to doubt
        entropy = (judges.weighted_counts * informative) @ entr(self.membership[judges.first_row]).sum(1)
        return self.bic + 2 * float(entropy)

    @property
    def mdl(self) -> float:
        """BIC plus twice the log number of possible centres, for each centre."""
        log_centers = sum(log_center_count(self.family, m) for m in self.internal_sizes)
        return self.bic + 2 * self.k * log_centers

    @property
    def distribution(self) -> "Distribution":
        """The mixture as a NumPyro distribution; with several questions, a dict of each one's own.

        Under `groups_by` it is the population's mixture: that of a judge drawn at random from those fitted,
        whose covariates are unknown. So its `log_prob` is not this fit's, which takes each judge's own.
        """
        from numpyro.distributions import Categorical, MixtureSameFamily  # slow to import

        from rankmix.models.distributions.of_family import distribution_of

        if any(family.internal_varies_by_row for family in self.internal_families):
            raise ValueError(
                f"under worths_by={self.worths_by!r} each row has its own worths, so there is no one "
                "distribution; pass a row of predict_worths to a distribution of rankmix.models"
            )
        mixtures = []
        for centers, question in zip(self.internal_mixture().centers, self.questions.values(), strict=True):
            params = {
                name: value
                for name, value in question.params.items()
                if not (question.terms and name == "coefficients")
            }
            components = distribution_of(self.family.internal_plain, centers, params)
            mixtures.append(MixtureSameFamily(Categorical(self.weights), components))
        return self.internal_by_question(mixtures)

    def to_arviz(self) -> Any:
        """The estimate, memberships, each judge's log-likelihood and the data, for ArviZ.

        The posterior group holds the estimate as one draw or, after SEM-Gibbs, the runs as chains.
        """
        from rankmix.inference.diagnostics.arviz_export import fit_to_arviz  # fitting needs none of it

        return fit_to_arviz(self, self.internal_runs(), self.internal_judge_loglik)

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON. Memberships are in `to_frame`."""
        names = (
            "method",
            "n_parameters",
            "loglik",
            "loglik_se",
            "bic",
            "aic",
            "icl",
            "mdl",
            "converged",
            "n_starts",
            "n_agreeing",
            "penalty",
        )
        coefficients = self._quick_coefficients()
        errors = {
            "coefficients": coefficients,
            "error_kind": self.error_kind,
            "error_notes": [_SLOW_ERRORS] if coefficients is None else self.internal_error_notes(),
        }
        return plain(self._figures() | {name: getattr(self, name) for name in names} | errors)

    def _blocks(self) -> list[Block]:
        if self.method == "em":
            method = f"EM, the best of {counted(self.n_starts, 'start')}"
        else:
            method = f"SEM-Gibbs, {counted(self.n_starts, 'run')}"
        if self.n_agreeing is not None and self.n_starts > 1:
            method += f", of which {self.n_agreeing} reached it"
        error = f" (simulated, standard error {self.loglik_se:.2g})" if self.loglik_se else ""
        penalty = f", with a penalty of {self.penalty:g}" if self.penalty else ""
        blocks: list[Block] = [
            f"Fit of {self._headline}, by {method}{penalty}.\n"
            f"Log-likelihood {self.loglik:.2f}{error}; "
            f"BIC {self.bic:.1f}, AIC {self.aic:.1f}, ICL {self.icl:.1f}, MDL {self.mdl:.1f}."
        ]
        coefficients = self._quick_coefficients()
        for name, question in self.questions.items():
            if len(self.rankings) > 1:
                blocks.append(f"Question {name}:")
            table = question.internal_table(weight=self.weights)
            blocks.append(table if coefficients is None else with_errors(table, coefficients, name))
            blocks += question.internal_vector_tables(with_terms=coefficients is None)
        if coefficients is None:
            blocks.append(_SLOW_ERRORS)
        else:
            blocks += [*coefficient_blocks(coefficients), " ".join(self.internal_error_notes())]
        return blocks + [f"Warning: {warning}" for warning in self.warnings]
