"""rankmix.compare: fits by information criteria, and posteriors by leave-one-out cross-validation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from rankmix.data.display import Block, Displayed, plain
from rankmix.data.errors import check_choice
from rankmix.data.rankings import Rankings
from rankmix.inference.diagnostics.arviz_bridge import comparison_table
from rankmix.inference.diagnostics.loo import stacking_weights, sum_error
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.monte_carlo.marginal_start import hides_much
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult
from rankmix.models.family import Family

PENALISED = ("bic", "aic", "icl", "mdl")
_SHOWN_ROWS = 25
_SMALLEST_GROUP = 1.5  # judges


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
    _scores: dict[str, np.ndarray]  # on the scale of a log-likelihood, for ArviZ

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
        dull = {"loglik_se": 0.0, "converged": True, "method": "em"}
        shown = shown.drop(
            columns=[name for name, value in dull.items() if name in shown and (shown[name] == value).all()]
        )
        hidden = len(self.table) - len(shown)
        more = [f"... and {hidden} more, in the table."] if hidden else []
        label = "held-out log-likelihood" if self.criterion == "heldout" else self.criterion.upper()
        return [f"Best by {label}: {self._names[0]}.", shown, *more, *self.notes]


def compare(fits: Iterable[Any] | Mapping[str, Any], *, criterion: str | None = None) -> Comparison:
    """Compare fits, or posteriors, that were made from the same data.

    Parameters
    ----------
    fits : list, or dict by name
    criterion : {"mdl", "bic", "aic", "icl", "loo"}, optional
        MDL for fits and LOO for posteriors by default.
    """
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else None
    results: list[Any] = list(
        fits.values() if isinstance(fits, Mapping) else [fits] if isinstance(fits, MixtureResult) else fits
    )
    if not results or not all(isinstance(result, MixtureResult) for result in results):
        raise ValueError("compare takes one or more results of rankmix.fit, or of rankmix.sample_posterior")
    bayesian = {not isinstance(result, Fit) for result in results}
    if len(bayesian) > 1:
        raise ValueError("fits and posteriors have different criteria; compare each kind on its own")
    default, choices = ("loo", ("loo",)) if bayesian.pop() else ("mdl", PENALISED)
    criterion = check_choice("criterion for these results", criterion or default, choices)
    check_comparable([result.family for result in results], results[0].rankings)
    return compared(results, criterion, names)


def check_comparable(families: Sequence[Family], data: Mapping[str, Rankings]) -> None:
    if len({family.weak_orders for family in families}) > 1 and not is_strict(data):
        raise ValueError(
            "the kemeny model takes a tie or an unranked item as an outcome, and the other models sum over "
            "it, so their likelihoods of these data are not comparable; leave out one kind"
        )


def is_strict(data: Mapping[str, Rankings]) -> bool:
    """Whether every row that ranks anything ranks everything, without ties."""
    return not any(
        ((table.internal_rows.tied | table.internal_rows.short) & (table.counts > 0)).any()
        for table in data.values()
    )


def _shared_rows(results: Sequence[MixtureResult]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The judges of each distinct row, and for each result an input row that is that row."""
    first = results[0]
    problems: list[Problem] = []
    for result in results:
        if problems and result.rankings is first.rankings:
            problems.append(problems[0])
            continue
        names = first.rankings if set(first.rankings) == set(result.rankings) else result.rankings
        tables = [result.rankings[name] for name in names]
        same = [sorted(t.items) for t in tables] == [sorted(t.items) for t in first.rankings.values()]
        if same:
            parts = zip(first.rankings.items(), tables, strict=True)
            problems.append(
                Problem.of(first.family, {name: t.internal_aligned(own.items) for (name, own), t in parts})
            )
        if not (same and _same_rows(problems[0], problems[-1])):
            raise ValueError(
                "these results were made from different data, so their likelihoods are not comparable"
            )
    examples = [problem.examples() for problem in problems]
    return problems[0].counts, examples


def _same_rows(a: Problem, b: Problem) -> bool:
    return np.array_equal(a.counts, b.counts) and all(
        p.rows.subset == q.rows.subset
        and p.rows.sparse.equals(q.rows.sparse)
        and np.array_equal(p.index, q.index)
        for p, q in zip(a.questions, b.questions, strict=True)
    )


def compared(
    results: Sequence[Any],
    criterion: str,
    names: Sequence[str] | None = None,
    heldout: Sequence[np.ndarray] | None = None,
    notes: Sequence[str] = (),
    may_grow: bool = True,
) -> Comparison:
    """`heldout` has each result's mean held-out log-likelihood by input row.

    `may_grow` is whether the data could hold more components than the most that were fitted.
    """
    counts, examples = _shared_rows(results)
    table = pd.DataFrame(
        {"model": [result.internal_name for result in results], "k": [result.k for result in results]}
    )
    if names is not None:
        table.insert(0, "name", list(names))
    labels = _distinct(names or [f"{result.internal_name}, k = {result.k}" for result in results])
    if criterion == "loo":
        found = [result.loo() for result in results]
        pointwise, doubts = [one.pointwise for one in found], [one.warnings for one in found]
        table = table.assign(elpd_loo=[one.elpd for one in found], p_loo=[one.p for one in found])
        score, penalty = table["elpd_loo"].to_numpy(), table["p_loo"].to_numpy()
    else:
        for column in ("loglik", "loglik_se", "n_parameters", *PENALISED, "method", "converged"):
            table[column] = [getattr(result, column) for result in results]
        pointwise, doubts = list(heldout or [result.row_loglik for result in results]), [() for _ in results]
        if heldout is not None:
            table["heldout"] = [counts @ values[rows] for values, rows in zip(heldout, examples, strict=True)]
        score = table[criterion].to_numpy() / (1 if heldout else -2)
        penalty = table["loglik"].to_numpy() - score
    order = np.argsort(-score, kind="stable")
    by_row = [pointwise[i][examples[i]] for i in order]
    errors, gaps = ([sum_error(values - base, counts) for values in by_row] for base in (0, by_row[0]))
    table, labels, score = table.iloc[order].reset_index(drop=True), [labels[i] for i in order], score[order]
    table["delta"] = (score[0] - score) * (2 if criterion in PENALISED else 1)
    if criterion not in PENALISED:
        table = table.assign(se=errors, delta_se=gaps)
    weights = softmax(score) if criterion in PENALISED else stacking_weights(np.array(by_row), counts)
    warned = [bool(results[i].warnings or doubts[i]) for i in order]
    scores = {
        "elpd": score,
        "p": penalty[order],
        "se": errors,
        "dse": gaps,
        "weight": weights,
        "warning": warned,
    }
    fits = tuple(results[i] for i in order)
    arrays = {name: np.array(values) for name, values in scores.items()}
    notes = (*_remarks(table, labels, criterion), *_advice_on_k(table, fits[0], criterion, may_grow), *notes)
    return Comparison(table, fits, criterion, notes, tuple(labels), arrays)


def _distinct(labels: Sequence[str]) -> list[str]:
    return [
        f"{label} ({labels[: i + 1].count(label)})" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]


def _remarks(table: pd.DataFrame, labels: list[str], criterion: str) -> list[str]:
    notes: list[str] = []
    if len(table) < 2:
        return notes
    delta = table["delta"].to_numpy()
    if "bic" in table:
        by_bic, by_mdl = table["bic"].argmin(), table["mdl"].argmin()
        if by_bic != by_mdl:
            notes.append(
                f"BIC and MDL disagree: BIC prefers {labels[by_bic]}, and MDL, which also charges for each "
                f"centre, prefers {labels[by_mdl]}."
            )
        scale = 2 if criterion in PENALISED else 1
        error = scale * np.hypot(table["loglik_se"], table["loglik_se"][0]).to_numpy()
        if close := [labels[i] for i in np.flatnonzero(delta[1:] < 2 * error[1:]) + 1]:
            notes.append(
                f"Too close to call, being within two standard errors of simulation of {labels[0]}: "
                f"{'; '.join(close)}."
            )
        if stopped := [labels[i] for i in np.flatnonzero(~table["converged"])]:
            notes.append(f"These fits did not converge, and may be better than shown: {'; '.join(stopped)}.")
    if criterion not in PENALISED and delta[1] < max(2 * table["delta_se"][1], 2):
        notes.append(
            f"The data do not clearly separate {labels[0]} from {labels[1]}: the gap is small for its error."
        )
    return notes


def _has_short_rows(result: MixtureResult) -> bool:
    questions = Problem.of(result.family, result.rankings).questions
    return any(hides_much(question, result.family) for question in questions)


def _advice_on_k(table: pd.DataFrame, best: MixtureResult, criterion: str, may_grow: bool) -> list[str]:
    """Whether the data may hold more groups than the best fit has."""
    same = table[table["model"] == table["model"][0]]
    if criterion == "mdl" and same["k"][same["bic"].idxmin()] > best.k and _has_short_rows(best):
        return [
            "MDL charges for the whole order of a centre, of which short rows show little, so it can miss "
            'small groups. criterion="heldout" is a second opinion that does not overfit.'
        ]
    if same["k"].nunique() < 2 or best.k < same["k"].max():
        return []
    by_mdl = same["k"][same["mdl"].idxmin()] if criterion in PENALISED else best.k
    if by_mdl < best.k:
        return [
            f"{criterion.upper()} prefers the largest k that was tried, but it charges nothing for a centre, "
            f"and is probably overfitting: MDL prefers k = {by_mdl}."
        ]
    # A group of one judge is an outlier, and a criterion that pays for it would pay for the next.
    if not may_grow or best.weights[: best.k].min() * best.n_judges < _SMALLEST_GROUP:
        return []
    return [f"The best k is the largest that was tried, so more than {best.k} components may fit better."]
