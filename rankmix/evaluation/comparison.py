"""rankmix.compare: fits by information criteria, and posteriors by leave-one-out cross-validation.

Every criterion becomes a score on the scale of a log-likelihood, so that higher is better:

    BIC, AIC, ICL, MDL    score = -criterion / 2
    held-out, LOO         score = the sum over judges of w times their log-probability when left out

where w is a judge's scaled survey weight, or 1. With d the difference between two models in the
log-probability of all that a judge answered,

    the standard error of their difference in score = sqrt(the sum of w**2 (d - mean d)**2)
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import softmax

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.errors import check_choice
from rankmix.evaluation.choice.comparability import SharedJudges, check_comparable, shared_judges
from rankmix.evaluation.choice.criteria import PENALISED, points_per_score
from rankmix.evaluation.choice.notes import advice_on_k, remarks, remarks_on_judges
from rankmix.inference.diagnostics.arviz_bridge import comparison_table
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.diagnostics.loo import stacking_weights
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.result import MixtureResult

if TYPE_CHECKING:
    from rankmix.inference.bayes.posterior import Posterior

_FIT_COLUMNS = ("loglik", "loglik_se", "n_parameters", *PENALISED, "method", "converged")
_SHOWN_ROWS = 25
_UNREMARKABLE = {"loglik_se": 0.0, "converged": True, "method": "em"}  # a column of these is not printed


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Models side by side, best first.

    Attributes
    ----------
    table : DataFrame
        ``delta`` is how far each is behind the best, in the criterion's own units.
    best : Fit or Posterior
    fits : tuple
        In the order of the table.
    criterion : str
    notes : tuple of str
        Where criteria disagree, or a difference is within its error.
    """

    table: pd.DataFrame
    fits: tuple[Any, ...]
    criterion: str
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _scores: dict[str, np.ndarray]  # by model, on the scale of a log-likelihood, for ArviZ

    @property
    def internal_best_name(self) -> str:
        return self._names[0]

    @property
    def best(self) -> Any:
        return self.fits[0]

    def to_arviz(self) -> pd.DataFrame:
        """The table that `arviz.plot_compare` draws. A criterion such as BIC appears as -1/2 of itself.

        Under LOO and held-out scores, ``weight`` is that of stacking, as in `arviz.compare`. Under an
        information criterion it is proportional to exp(-criterion / 2).
        """
        return comparison_table(list(self._names), self._scores, self.criterion)

    def to_dict(self) -> dict[str, Any]:
        """The best model's figures, with the comparison beside them, in plain Python types."""
        beside = {"criterion": self.criterion, "table": self.table, "notes": self.notes}
        return self.best.to_dict() | plain(beside)

    def _blocks(self) -> list[Block]:
        shown = self.table.head(_SHOWN_ROWS)
        unremarkable = [
            name for name, usual in _UNREMARKABLE.items() if name in shown and (shown[name] == usual).all()
        ]
        label = "held-out log-likelihood" if self.criterion == "heldout" else self.criterion.upper()
        blocks: list[Block] = [f"Best by {label}: {self._names[0]}.", shown.drop(columns=unremarkable)]
        if n_hidden := len(self.table) - len(shown):
            blocks.append(f"... and {n_hidden} more, in the table.")
        return [*blocks, *self.notes]


class _Scored(NamedTuple):
    """Results under one criterion, in the order in which they were given."""

    columns: dict[str, Sequence[object]]  # of the table
    score: Float[np.ndarray, " models"]
    penalty: Float[np.ndarray, " models"]  # by how much the score is below the fit to the same judges
    pointwise: Sequence[Float[np.ndarray, " cohorts"]]  # each result's log-probability of a judge
    has_warnings: list[bool]


def compare(
    fits: Iterable[MixtureResult] | Mapping[str, MixtureResult], *, criterion: str | None = None
) -> Comparison:
    """Compare fits, or posteriors, that were made from the same data, with the same judges and weights.

    Parameters
    ----------
    fits : list, or dict by name
    criterion : {"mdl", "bic", "aic", "icl", "loo"}, optional
        MDL for fits and LOO for posteriors by default.
    """
    names = None
    if isinstance(fits, Mapping):
        names = [str(name) for name in fits]
        results = list(fits.values())
    else:
        results = [fits] if isinstance(fits, MixtureResult) else list(fits)
    if not results or not all(isinstance(result, MixtureResult) for result in results):
        raise ValueError("compare takes one or more results of rankmix.fit, or of rankmix.sample_posterior")
    n_fits = sum(isinstance(result, Fit) for result in results)
    if 0 < n_fits < len(results):
        raise ValueError("fits and posteriors have different criteria; compare each kind on its own")
    default = "mdl" if n_fits else "loo"
    choices = PENALISED if n_fits else ("loo",)
    criterion = check_choice("criterion for these results", criterion or default, choices)
    for result in results:
        check_comparable([results[0].family, result.family], result.rankings)
    return compared(results, criterion, names)


def compared(
    results: Sequence[Any],
    criterion: str,
    names: Sequence[str] | None = None,
    heldout: Sequence[Float[np.ndarray, " cohorts"]] | None = None,
    notes: Sequence[str] = (),
    may_grow: bool = True,
) -> Comparison:
    """The results ranked, best first.

    `heldout` has each result's mean held-out log-likelihood of a judge of each of the first's cohorts.
    `may_grow` is whether the data could hold more components than the most that were fitted.
    """
    shared = shared_judges(results)
    scored = (
        _scored_posteriors(results, shared)
        if criterion == "loo"
        else _scored_fits(results, criterion, heldout, shared)
    )
    order = np.argsort(-scored.score, kind="stable")
    ranked = tuple(results[i] for i in order)
    labels = _labels(results, names)
    ranked_labels = [labels[i] for i in order]
    scores = _ranked_scores(scored, order, criterion, shared.cohorts)

    table = _table(results, names, scored).iloc[order].reset_index(drop=True)
    table["delta"] = (scores["elpd"][0] - scores["elpd"]) * points_per_score(criterion)
    if criterion not in PENALISED:
        table = table.assign(se=scores["se"], delta_se=scores["dse"])
    notes = (
        *remarks(table, ranked_labels, criterion),
        *remarks_on_judges(table, ranked[0], criterion),
        *advice_on_k(table, ranked[0], criterion, may_grow),
        *notes,
    )
    return Comparison(table, ranked, criterion, notes, tuple(ranked_labels), scores)


def _scored_posteriors(posteriors: Sequence["Posterior"], shared: SharedJudges) -> _Scored:
    loos = [posterior.loo() for posterior in posteriors]
    elpd = [loo.elpd for loo in loos]
    effective_parameters = [loo.p for loo in loos]
    return _Scored(
        columns={"elpd_loo": elpd, "p_loo": effective_parameters},
        score=np.array(elpd),
        penalty=np.array(effective_parameters),
        pointwise=[shared.by_cohort(number, loo.pointwise) for number, loo in enumerate(loos)],
        has_warnings=[bool(own.warnings or loo.warnings) for own, loo in zip(posteriors, loos, strict=True)],
    )


def _scored_fits(
    fits: Sequence[Fit],
    criterion: str,
    heldout: Sequence[Float[np.ndarray, " cohorts"]] | None,
    shared: SharedJudges,
) -> _Scored:
    columns: dict[str, Sequence[object]] = {
        name: [getattr(fit, name) for fit in fits] for name in _FIT_COLUMNS
    }
    if heldout is None:
        pointwise: Sequence[np.ndarray] = [
            shared.by_cohort(number, fit.row_loglik) for number, fit in enumerate(fits)
        ]
        score = np.array(columns[criterion]) / -2
    else:
        pointwise = heldout
        columns["heldout"] = [shared.cohorts.total(log_probs) for log_probs in heldout]
        score = np.array(columns["heldout"])
    penalty = np.array(columns["loglik"]) - score
    return _Scored(columns, score, penalty, pointwise, has_warnings=[bool(fit.warnings) for fit in fits])


def _ranked_scores(
    scored: _Scored, order: Int[np.ndarray, " models"], criterion: str, cohorts: Cohorts
) -> dict[str, np.ndarray]:
    """The scores with their errors and weights, best first, under ArviZ's names."""
    score = scored.score[order]
    pointwise = np.array(scored.pointwise)[order]
    weights = softmax(score) if criterion in PENALISED else stacking_weights(pointwise, cohorts.counts)
    return {
        "elpd": score,
        "p": scored.penalty[order],
        "se": np.array([cohorts.total_error(log_probs) for log_probs in pointwise]),
        "dse": np.array([cohorts.total_error(log_probs - pointwise[0]) for log_probs in pointwise]),
        "weight": weights,
        "warning": np.array(scored.has_warnings)[order],
    }


def _worth_formula(result: MixtureResult) -> str:
    return result.worths_by or ("item" if result.family.internal_has_shares else "")


def _table(results: Sequence[MixtureResult], names: Sequence[str] | None, scored: _Scored) -> pd.DataFrame:
    models = [result.internal_name for result in results]
    table = pd.DataFrame({"model": models, "k": [result.k for result in results], **scored.columns})
    if any(result.groups_by is not None for result in results):
        table.insert(2, "groups_by", [result.groups_by or "" for result in results])
    if any(result.worths_by is not None for result in results):
        table.insert(2, "worths_by", list(map(_worth_formula, results)))
    if names is not None:
        table.insert(0, "name", list(names))
    return table


def _labels(results: Sequence[MixtureResult], names: Sequence[str] | None) -> list[str]:
    """What notes call each result. Labels that would be equal are numbered."""
    labels = [f"{result.internal_name}, k = {result.k}" for result in results]
    if len({result.groups_by for result in results}) > 1:
        formulas = [f" by {result.groups_by}" if result.groups_by else "" for result in results]
        labels = [label + formula for label, formula in zip(labels, formulas, strict=True)]
    if len({result.worths_by for result in results}) > 1:
        formulas = [f", worths by {text}" if text else "" for text in map(_worth_formula, results)]
        labels = [label + formula for label, formula in zip(labels, formulas, strict=True)]
    labels = list(names or labels)
    return [
        f"{label} ({labels[: i + 1].count(label)})" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]
