"""rankmix.fit: the choice of an algorithm, and the result with its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from rankmix.data.errors import check_choice, check_whole, warn
from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.em.rivals import likeliest_rival
from rankmix.inference.em.search import search
from rankmix.inference.fitting import doubts
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.labels import by_falling_weight, regrouped_share, relabelled
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, evaluate
from rankmix.inference.mixture.monte_carlo.latent import check_simulable
from rankmix.inference.mixture.monte_carlo.marginal_start import hides_much
from rankmix.inference.mixture.penalty import PenaltyRule, checked_penalty, penalty_notes
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import (
    Mixtures,
    Problem,
    Shape,
    as_questions,
    check_problem,
    checked_shape,
    take,
)
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.inference.progress import progress
from rankmix.inference.sem.fit import run_sem
from rankmix.models.family import Family
from rankmix.models.observed import fitted_cautions
from rankmix.models.registry import resolve_family
from rankmix.planning.methods import allows_exact

MAX_STEPS = 1000


def fit(
    data: Any,
    *,
    model: str | Family = "kendall",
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
) -> Fit:
    """Fit a mixture of ranking models by maximum likelihood.

    Parameters
    ----------
    data : Rankings, or a dict of them
        A dict holds several questions put to the same judges, independent within a component.
    model : str or Family
        ``kendall``, ``cayley``, ``kemeny``, ``hamming``, ``footrule``, ``spearman``, ``ulam``,
        ``generalized_kendall``, ``isr``, ``mbt``, ``plackett_luce``, or a family of your own.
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
        The first starts of EM, to which restarts from the best are added unless it is 1; or the runs
        of SEM-Gibbs. By default as many as are quick.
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

    Examples
    --------
    >>> import rankmix as rm
    >>> round(rm.fit(rm.datasets.load("apa"), k=3).loglik, 1)
    -26823.3
    """
    options = Options(method, seed, starts, max_iter, tol, burn_in, PenaltyRule(checked_penalty(penalty)))
    result = Fitter(resolve_family(model), as_questions(data)).fit(
        checked_shape(k, shared_spread, noise), options
    )
    for message in result.warnings:
        warn(message)
    return result


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    seed: int = 0
    starts: int | None = None
    max_iter: int | None = None
    tol: float | None = None
    burn_in: int | None = None
    penalty: PenaltyRule = field(default_factory=PenaltyRule)

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "em", "sem"))
        check_whole("seed", self.seed, 0)
        for name, minimum in (("starts", 1), ("max_iter", 1), ("burn_in", 0)):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), minimum)
        if self.tol is not None and not (isinstance(self.tol, int | float) and 0 <= self.tol < 1):
            raise ValueError(f"tol must be a number from 0 to below 1, not {self.tol!r}")


def kept_finite(
    em: EM, state: State, rule: PenaltyRule, tol: float | None = None, max_iter: int = MAX_STEPS
) -> tuple[Problem, State, list[float], bool] | None:
    """One mixture refitted with a penalty on the values that ran off, or None if none did.

    A component can lack a finite estimate although the data as a whole have one.
    """
    refitted, problem = None, em.problem
    while wider := rule.widened(problem, em.shape, take(state.mixtures, 0).values, state.taken[0]):
        problem = wider
        em = EM(problem, em.shape, em.scorers, em.bar)
        state, trace, converged = em.converge(em.begin(state.mixtures), tol, max_iter)
        refitted = problem, state, trace, converged
    return refitted


class Fitter(PreparedData):
    """Fits of any shape, for one family on one data set."""

    def method_for(self, shape: Shape, method: str) -> str:
        """The algorithm that would run, or the reason why none can."""
        check_problem(self.problem, list(self.data), shape)
        if method == "auto":
            method = "em" if prefers_exact(self.problem) else "sem"
        elif method == "em" and not allows_exact(exact_cost(self.problem)):
            raise ValueError(
                f"the exact {self.family.name} likelihood of these rows is out of reach, because they have "
                'too many items or completions; use method="sem" or "auto"'
            )
        if method == "sem":
            check_simulable(self.problem)
        return method

    def fit(self, shape: Shape, options: Options) -> Fit:
        method = self.method_for(shape, options.method)
        options.penalty.check(self.family)
        problem = options.penalty.first(self.problem, shape)
        with jax.enable_x64(True):
            return (self._by_em if method == "em" else self._by_sem)(problem, shape, options)

    def _by_em(self, problem: Problem, shape: Shape, options: Options) -> Fit:
        scorers, max_iter = self.scorers(shape), options.max_iter or MAX_STEPS
        notes = ["burn_in had no effect, because EM ran."] if options.burn_in is not None else []
        with progress(f"{self.family.name}, k = {shape.k}") as bar:
            em, rng = EM(problem, shape, scorers, bar), np.random.default_rng(options.seed)
            found = search(em, rng, options.starts, options.tol, max_iter)
            best, trace, converged = found.state, found.trace, found.converged
            rival = likeliest_rival(em, best, found.visited) if converged else None
            if rival is not None:
                if rival.loglik[0] > best.loglik[0]:
                    rival, (best, trace, converged) = best, em.converge(rival, options.tol, max_iter)
                gap = best.loglik[0] - rival.loglik[0]
                notes.append(doubts.rival_note(gap, regrouped_share(best.taken[0], rival.taken[0])))
            if refitted := kept_finite(em, best, options.penalty, options.tol, max_iter):
                problem, best, trace, converged = refitted
        if not converged:
            notes.append(
                f"EM did not converge within {max_iter} steps: it was still gaining, or its gradient was not "
                "small, so the estimate may be short of the maximum. Raise max_iter, or try another seed."
            )
        mixture = take(best.mixtures, 0)
        details = {"converged": converged, "n_starts": found.starts, "trace": np.array(trace)}
        evaluation = evaluate(problem, mixture, scorers=scorers)
        order = by_falling_weight(mixture.log_weights, shape.k)[: shape.k]
        notes += doubts.open_orders(problem, self.data, scorers, mixture, evaluation, order)
        return self._result(problem, shape, options, mixture, evaluation, None, notes, details)

    def _by_sem(self, problem: Problem, shape: Shape, options: Options) -> Fit:
        runs = run_sem(problem, shape, options.seed, options.starts, options.max_iter, options.burn_in)
        count = len(runs.logliks)
        notes = ["tol had no effect, because SEM-Gibbs ran."] * (options.tol is not None)
        notes += ["A single run cannot show that it has converged."] * (count == 1)
        if runs.drifting:
            notes.append(
                "SEM-Gibbs did not converge: its kept iterations still show a trend, or are too few to tell, "
                f"so the estimate may be short of the maximum. Raise max_iter (now {runs.iterations})."
            )
        if runs.agreeing < count:
            notes.append(
                f"The runs disagree: {runs.agreeing} of {count} ended at the best solution, and the "
                f"log-likelihoods range from {runs.logliks.min():.1f} to {runs.logliks.max():.1f}. "
                f"A better solution may exist: raise starts or max_iter (now {runs.iterations}), "
                "or try fewer components."
            )
        if not runs.checked and any(hides_much(question, self.family) for question in problem.questions):
            notes.append(
                "The rows hide most of each ranking, so SEM-Gibbs hardly leaves its start, and the estimate "
                "could not be checked against nearby ones: it may be short of the maximum. By EM, "
                "plackett_luce is exact for strict top-k and subset rows."
            )
        if runs.rival is not None:
            notes.append(doubts.rival_note(*runs.rival))
        if runs.evaluation.is_unsteady(problem.counts):
            notes.append(
                "A few draws dominate the simulated log-likelihood, so it may be lower than its error allows."
            )
        converged = runs.agreeing > 1 and not runs.drifting
        details = {"converged": converged, "n_starts": count, "trace": runs.logliks}
        return self._result(problem, shape, options, runs.best, runs.evaluation, runs.traces, notes, details)

    def _result(
        self,
        problem: Problem,
        shape: Shape,
        options: Options,
        mixture: Mixtures,
        found: Evaluation,
        traces: Mixtures | None,
        notes: Sequence[str],
        details: dict[str, Any],
    ) -> Fit:
        order, counts = by_falling_weight(mixture.log_weights, shape.k), problem.counts
        membership, by_row = self._by_input_row(mixture, found)
        bounded = [text for values in mixture.values for text in fitted_cautions(self.family, values[order])]
        unasked = options.penalty.setting == "auto"
        penalized = penalty_notes(problem, self.data, order[: shape.k]) if unasked else []
        degenerate = doubts.degenerate_components(problem, list(self.data), found, order[: shape.k])
        return Fit(
            family=self.family,
            k=shape.k,
            shared_spread=shape.shared_spread,
            noise=shape.noise,
            rankings=self.data,
            weights=np.exp(mixture.log_weights[order]),
            membership=membership[:, order],
            warnings=(*self.cautions, *penalized, *bounded, *notes, *degenerate),
            method="em" if traces is None else "sem",
            loglik=found.loglik(counts),
            loglik_se=found.standard_error(counts),
            row_loglik=by_row,
            _point=tuple(relabelled(mixture, order)),
            _runs=None if traces is None else tuple(relabelled(traces, order)),
            penalty=options.penalty.strength(problem),
            _penalty_setting=options.penalty.setting,
            **details,
        )

    def _by_input_row(self, mixture: Mixtures, found: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        places = self.problem.places
        membership, by_row = found.membership[places], found.by_row[places]
        left_out = np.flatnonzero(places < 0)
        if len(left_out):
            rest = Problem.of(
                self.family, {name: data[left_out] for name, data in self.data.items()}, every_row=True
            )
            others = evaluate(rest, mixture)
            membership[left_out], by_row[left_out] = (
                others.membership[rest.places],
                others.by_row[rest.places],
            )
        return membership, by_row
