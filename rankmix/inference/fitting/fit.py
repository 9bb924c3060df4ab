"""rankmix.fit: the choice of an algorithm, and the result with its warnings."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from rankmix.data.errors import warn
from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.by_em import fit_by_em
from rankmix.inference.fitting.by_sem import fit_by_sem
from rankmix.inference.fitting.options import Estimate, Options
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.groups.design import ONE_COMPONENT
from rankmix.inference.mixture.groups.separation import separated_coefficients, separation_notes
from rankmix.inference.mixture.labels import by_falling_weight, relabelled
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.monte_carlo.latent import check_simulable
from rankmix.inference.mixture.parameters import Mixtures, Shape, checked_shape
from rankmix.inference.mixture.penalty import (
    PenaltyRule,
    checked_penalty,
    penalty_notes,
    unbounded_term_notes,
)
from rankmix.inference.mixture.prediction import row_log_probs
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem, as_questions, check_problem, judges_of
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.inference.threads import one_blas_thread
from rankmix.models.family import Family, check_completes_rows
from rankmix.models.observed import fitted_cautions
from rankmix.models.regression.family import DEFAULT_MODEL, check_fittable, family_with
from rankmix.planning.methods import allows_exact


def fit(
    data: Any,
    *,
    model: str | Family = DEFAULT_MODEL,
    k: int = 1,
    method: str = "auto",
    seed: int = 0,
    shared_spread: bool = False,
    noise: bool = False,
    starts: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    burn_in: int | None = None,
    penalty: str | float = "auto",
    same_ranking: bool = False,
    groups_by: str | None = None,
    worths_by: str | None = None,
) -> Fit:
    """Fit a mixture of ranking models by maximum likelihood.

    Parameters
    ----------
    data : Rankings, or a dict of them
        A dict holds several questions put to the same judges, independent within a component.
    model : str or Family
        ``kendall``, ``cayley``, ``kemeny``, ``hamming``, ``footrule``, ``spearman``, ``ulam``,
        ``generalized_kendall``, ``isr``, ``mbt``, ``plackett_luce``; for pairs and choices also
        ``bradley_terry``, ``davidson`` and ``maxdiff``; or a family of your own. ``"auto"`` takes the one
        that suits the kind of data.
    k : int
        The number of components.
    method : {"auto", "em", "sem"}
        Exact EM, SEM-Gibbs, or EM wherever it is affordable.
    seed : int
    shared_spread : bool
        Give all components the same theta or pi.
    noise : bool
        Add a component, after the k others, in which all rankings are equally likely.
    starts : int, optional
        The independent starts of EM, or the runs of SEM-Gibbs. By default EM searches until two agree.
        More make a longer search, and 1 climbs once, without restarts.
    max_iter : int, optional
        The most steps of EM after its search (1,000), or the iterations of SEM-Gibbs (40 to 400).
    tol : float, optional
        EM stops when the log-likelihood gains less than this share of itself. By default that is 1e-9,
        and it also stops once 60 steps gain less than 0.005.
    burn_in : int, optional
        The iterations that SEM-Gibbs discards: half by default.
    penalty : "auto" or float
        Made-up evidence that keeps estimates finite: for each worth, this many wins and losses against a
        typical item; for a spread, this much more distance from the centre. 0 is plain maximum
        likelihood. ``"auto"`` is too wherever worths are finite; it gives 0.5 to the others, and warns.
    same_ranking : bool
        Take a judge's rows as facts about one ranking, which must not contradict each other. By default
        they are independent answers, which share only the judge's component.
    groups_by : str, optional
        A formula over the judges' covariates, such as ``"age + region"``. Each judge's prior weights are
        then a multinomial logit in its terms, and `weights` are their mean.
    worths_by : str, optional
        A formula for the log worths, over ``item``, the item covariates and the judges' covariates, such as
        ``"item + price + item:age"``. It needs a model with worths: if `model` is left out, that is
        ``plackett_luce``, or the one that suits pairs or choices.

    Examples
    --------
    >>> import rankmix as rm
    >>> round(rm.fit(rm.datasets.load("apa"), k=3).loglik, 1)
    -26823.3
    """
    options = Options(method, seed, starts, max_iter, tol, burn_in, PenaltyRule(checked_penalty(penalty)))
    tables = as_questions(data, same_ranking)
    fitter = Fitter(family_with(model, worths_by, tables), tables, groups_by)
    result = fitter.fit(checked_shape(k, shared_spread, noise), options)
    if groups_by is not None and len(result.weights) == 1:
        result = replace(result, warnings=(ONE_COMPONENT, *result.warnings))
    for message in result.warnings:
        warn(message)
    return result


class Fitter(PreparedData):
    """Fits of any shape, for one family on one data set."""

    def method_for(self, shape: Shape, method: str) -> str:
        """The algorithm that would run, or the reason why none can."""
        check_problem(self.problem, list(self.data), shape)
        if self.family.internal_formula is not None:
            if method == "sem":
                raise ValueError('worths_by is fitted only by exact EM; leave out method="sem"')
            check_fittable(self.family, exact_cost(self.problem))
            return "em"
        if method == "auto":
            method = "em" if prefers_exact(self.problem) else "sem"
        elif method == "em" and not allows_exact(exact_cost(self.problem)):
            raise ValueError(
                f"the exact {self.family.name} likelihood of these rows is out of reach, because they have "
                'too many items or completions; use method="sem" or "auto"'
            )
        if method == "sem":
            check_completes_rows(self.family, 'method="sem"', "EM fits it exactly at any size")
            check_simulable(self.problem)
        return method

    def fit(self, shape: Shape, options: Options, smaller: Mixtures | None = None) -> Fit:
        """With `smaller`, the search only adds components to that mixture."""
        method = self.method_for(shape, options.method)
        options.penalty.check(self.family)
        problem = options.penalty.first(self.problem, shape)
        with jax.enable_x64(True), one_blas_thread():
            if method == "em":
                estimate = fit_by_em(self, problem, shape, options, smaller)
            else:
                estimate = fit_by_sem(problem, shape, options, smaller)
            result = self._result(estimate, method, shape, options.penalty)
        result.internal_memo["problem"] = self.problem  # its errors need not merge the judges again
        return result

    def _result(self, estimate: Estimate, method: str, shape: Shape, penalty: PenaltyRule) -> Fit:
        """The estimate as users see it: components by falling weight, and a row for each input row."""
        counts = estimate.problem.counts
        weights = self.problem.mean_weights(estimate.mixture)
        order = by_falling_weight(weights, shape.k)
        membership, row_loglik = self._by_input_row(estimate)
        iterations = estimate.kept_iterations
        groups = self.groups
        separated = None if groups is None else separated_coefficients(estimate.problem, groups, order)
        return Fit(
            family=self.family,
            k=shape.k,
            shared_spread=shape.shared_spread,
            noise=shape.noise,
            rankings=self.data,
            weights=weights[order],
            membership=membership[:, order],
            warnings=self._warnings(estimate, order, shape, penalty),
            method=method,
            loglik=estimate.evaluation.loglik(counts),
            loglik_se=estimate.evaluation.standard_error(counts),
            row_loglik=row_loglik,
            converged=estimate.converged,
            n_starts=estimate.n_starts,
            n_agreeing=estimate.n_agreeing,
            trace=estimate.trace,
            penalty=penalty.strength(estimate.problem),
            _point=tuple(relabelled(estimate.mixture, order)),
            _runs=None if iterations is None else tuple(relabelled(iterations, order)),
            _penalty_setting=penalty.setting,
            groups_by=self.groups_by,
            _separated=separated,
        )

    def _warnings(
        self, estimate: Estimate, order: np.ndarray, shape: Shape, penalty: PenaltyRule
    ) -> tuple[str, ...]:
        without_noise = order[: shape.k]
        warnings = list(self.cautions)
        if shape.k > 1 and doubts.has_one_pair_each(self.data):
            warnings.append(doubts.ONE_PAIR_EACH)
        if penalty.setting == "auto":
            warnings += penalty_notes(estimate.problem, self.data, without_noise)
        else:
            membership = estimate.evaluation.membership[:, : shape.k]
            warnings += unbounded_term_notes(estimate.problem, list(self.data), estimate.mixture, membership)
        for family, values, m in zip(
            self.problem.families, estimate.mixture.values, self.problem.sizes, strict=True
        ):
            warnings += fitted_cautions(family, values[order], m)
        if self.groups is not None:
            judges = self.problem.counts @ estimate.evaluation.membership[:, order]
            warnings += separation_notes(estimate.problem, self.groups, order, judges)
        warnings += estimate.notes
        names = list(self.data)
        warnings += doubts.degenerate_components(estimate.problem, names, estimate.evaluation, without_noise)
        return tuple(warnings)

    def _by_input_row(
        self, estimate: Estimate
    ) -> tuple[Float[np.ndarray, "rows components"], Float[np.ndarray, " rows"]]:
        """Memberships and log-likelihoods, also of the rows that have no judge or rank nothing."""
        places = self.problem.places
        membership = estimate.evaluation.membership[places]
        row_loglik = row_log_probs(self.problem, estimate.mixture, estimate.evaluation, judges_of(self.data))
        left_out = np.flatnonzero(places < 0)
        if len(left_out):
            tables = {name: data[left_out] for name, data in self.data.items()}
            rest = Problem.of(self.family, tables, every_row=True, groups=self.groups)
            evaluation = evaluate(rest, estimate.mixture)
            membership[left_out] = evaluation.membership[rest.places]
            row_loglik[left_out] = row_log_probs(rest, estimate.mixture, evaluation, judges_of(tables))
        return membership, row_loglik
