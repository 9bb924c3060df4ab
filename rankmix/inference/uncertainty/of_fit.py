"""How sure a fit is: by the observed information for continuous parameters, and by resampling for centres.

With the weights p and each component's worths w, which sum to 1, the whole population has

    log worth[i] = log(the sum over c of p[c] w[c, i])

which under Plackett-Luce is the log of the item's share of first choices.
"""

from contextlib import nullcontext
from functools import cached_property

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse
from scipy.special import expit, logit, softmax

from rankmix.data.text import counted
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.mixture.parameters import Mixtures, stack
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem, judges_of
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.progress import progress
from rankmix.inference.threads import one_blas_thread
from rankmix.inference.uncertainty.coefficients import (
    Block,
    block_rows,
    group_blocks,
    in_a_line,
    joined_rows,
    value_blocks,
    weight_rows,
)
from rankmix.inference.uncertainty.covariance import Covariance, Doubts, covariance_of, critical_value
from rankmix.inference.uncertainty.derivatives import derivative_cost, steps_of
from rankmix.inference.uncertainty.drawn_places import DrawnPlaces, Places, population_places
from rankmix.inference.uncertainty.information import Information, Judged, with_intercept
from rankmix.inference.uncertainty.log_worths import LogWorths, wald_table
from rankmix.inference.uncertainty.matrices import Layout
from rankmix.inference.uncertainty.refits import Refit, Refitter
from rankmix.inference.uncertainty.resampled_ranks import place_samples
from rankmix.inference.uncertainty.result import Uncertainty
from rankmix.models.comparisons.family import HALF_WINS
from rankmix.models.modes import shown_rankings
from rankmix.models.observed import likelihood_of
from rankmix.planning import errors as planner

_EMPTY_JUDGES = 0.5  # a component with fewer has its weight at the bound of 0
_FEW_JUDGES = 20  # a sandwich over fewer is itself unsteady
_FEWEST_RESAMPLED = 2.5  # judges; one or two can agree by chance, which resampling them cannot show
_NUDGE = 1e-6  # for the slope of the function that shows a coefficient


class FitUncertainty(Uncertainty):
    def __init__(
        self,
        fit: MixtureResult,
        problem: Problem,
        *,
        method: str,
        penalty: PenaltyRule,
        separated: np.ndarray | None,
        robust: bool | None,
    ) -> None:
        self.fit = fit
        self.problem = problem
        self.method = method
        self.penalty = penalty
        self.separated = separated  # of the coefficients of `groups_by`, by component
        self.mixture = fit.internal_mixture()
        self.layout = Layout.of(self.mixture)
        self.judges = fit.internal_judges
        self.n_judges = self.judges.n_effective
        self.has_one_judge = self.judges.n_with_weight == 1
        if robust and self.has_one_judge:
            raise ValueError("robust errors compare judges, and there is only one")
        is_robust = bool(self._reasons_for_sandwich) and not self.has_one_judge
        self.kind = "robust" if (is_robust if robust is None else robust) else "model"

    # The kind of errors.

    @cached_property
    def _reasons_for_sandwich(self) -> list[str]:
        """Why the likelihood may misstate how much the data say."""
        reasons = []
        if self.judges.give_several_rows and not self.fit.same_ranking:
            reasons.append("judges give several rows")
        if self.judges.weigh_unequally:
            reasons.append("judges have weights")
        if any(likelihood_of(self.fit.family, data) == HALF_WINS for data in self.fit.rankings.values()):
            reasons.append("a draw counts as half a win")
        return reasons

    def notes(self) -> list[str]:
        if self.kind == "robust":
            note = "Standard errors are robust (a sandwich over the judges), because "
            notes = [note + " and ".join(self._reasons_for_sandwich) + "."]
            if self.n_judges < _FEW_JUDGES:
                notes.append(f"From {counted(self.n_judges, 'judge')}, they are rough.")
        else:
            notes = ["Standard errors are model-based, from the observed information."]
            if self.judges.give_several_rows and self.has_one_judge:
                notes.append("One judge gave all the rows, so they describe that judge alone.")
        if self.fit.family.has_center:
            notes.append("They take the centres as known; intervals of ranks come from resampled judges.")
        if "covariance" in vars(self) and self.covariance.noise:
            notes.append(f"They are simulated, to within about {self.covariance.noise / 2:.0%}.")
        return notes

    @property
    def is_quick(self) -> bool:
        """Whether the errors are cheap enough to work out unasked."""
        if self.method == "sem":  # whose own iterations took longer
            return self.layout.size <= planner.MOST_SIMULATED_PARAMETERS
        rows = [question.rows for question in self.problem.questions]
        cost = self.fit.k * sum(map(derivative_cost, self.problem.families, rows))
        needs_scores = self.kind == "robust" or self.layout.n_components > 1
        answered = sum(
            question.spread(1.0 * question.rows.sparse.lengths).mean() for question in self.problem.questions
        )
        is_subset = all(question.rows.subset for question in self.problem.questions)
        n_scores = (
            min(self.layout.size, self.layout.n_components * answered) if is_subset else self.layout.size
        )
        return planner.shows_errors(cost, len(self.problem), int(needs_scores * n_scores), self.layout.size)

    # The covariance.

    @cached_property
    def _responsibilities(self) -> Float[np.ndarray, "components rows"]:
        if self.layout.n_components == 1:
            return np.ones((1, len(self.problem)))
        return self.fit.membership[self.problem.examples()].T

    @cached_property
    def covariance(self) -> Covariance:
        if self.layout.size > planner.MAX_PARAMETERS:
            raise ValueError(
                f"the covariance of {self.layout.size:,} parameters is past the limit of "
                f"{planner.MAX_PARAMETERS:,}; rankmix.bootstrap gives intervals without it"
            )
        squared_weights = None
        if self.kind == "robust":
            judges = self.judges
            rows = self.problem.places[judges.first_row] + 1  # so that those left out come first
            squared_weights = np.bincount(rows, judges.counts * judges.weights**2, len(self.problem) + 1)[1:]
        judged = Judged(self.problem, self._responsibilities, squared_weights)
        threads = nullcontext() if planner.spreads_inverse(self.layout.size) else one_blas_thread()
        with jax.enable_x64(True), threads:
            information = Information(judged, self.mixture, self.fit.internal_shape, self.method == "em")
            return covariance_of(information, self._doubts(), self.n_judges)

    def _doubts(self) -> Doubts:
        layout, problem = self.layout, self.problem
        at_bound = np.zeros(layout.size, bool)
        unbounded = np.zeros(layout.size, bool)
        expected_counts = self._responsibilities * problem.counts
        for q, question in enumerate(problem.questions):
            regularizer = problem.families[q].internal_regularizer
            parametrization = problem.parametrizations[q]
            lower, upper = problem.bounds[q]
            by_answer = question.gather(expected_counts)
            for c, values in enumerate(self.mixture.values[q][: self.fit.k]):
                is_at_bound = np.minimum(values - lower, upper - values) < steps_of(parametrization)
                # A log worth at its bound is no limit to the others, since they can all move instead.
                flags = unbounded if problem.family.internal_has_shares else at_bound
                flags[layout.values(c, q)] = is_at_bound
                if regularizer is not None and not self.fit.shared_spread:
                    unbounded[layout.values(c, q)] |= regularizer.unbounded(
                        question.rows, by_answer[c], values
                    )
        is_empty = expected_counts.sum(axis=1) < min(_EMPTY_JUDGES, problem.counts.sum())
        at_bound |= np.repeat(is_empty, layout.width)
        return Doubts(at_bound, unbounded)

    @cached_property
    def _weight_gradients(self) -> sparse.csr_array:
        """Of each component's mean prior weight."""
        problem = self.problem
        priors = np.broadcast_to(
            np.exp(problem.log_weights(self.mixture)), (len(self.fit.weights), len(problem))
        )
        shares = priors * problem.counts / problem.counts.sum()
        covariates = with_intercept(problem)
        gradients = -np.stack([(own * priors) @ covariates for own in shares])
        gradients[np.diag_indices(len(priors))] += shares @ covariates
        return self.layout.on_logits(gradients.reshape(len(priors), -1))

    # The tables.

    def coefficients(self, level: float) -> pd.DataFrame:
        tables = [self._weight_rows(level)] if self.layout.n_logits else []
        for block in group_blocks(self.fit, self.layout):
            has_no_error = False if self.separated is None else self.separated[block.component]
            tables.append(self._block_rows(block, level, has_no_error))
        tables += [self._block_rows(block, level) for block in value_blocks(self.fit, self.layout)]
        return joined_rows(self.fit, tables)

    def _weight_rows(self, level: float) -> pd.DataFrame:
        """The intervals are symmetric in the log odds."""
        weights = self.fit.weights
        errors = self.covariance.standard_errors(self._weight_gradients)
        z = critical_value(level, self.covariance.degrees_of_freedom)
        with np.errstate(invalid="ignore", divide="ignore"):  # a weight of 0 or 1 has no error
            margin = z * errors / (weights * (1 - weights))
            limits = {"lower": expit(logit(weights) - margin), "upper": expit(logit(weights) + margin)}
        return weight_rows(pd.DataFrame({"estimate": weights, "se": errors, **limits, "p": np.nan}))

    def _block_rows(
        self, block: Block, level: float, has_no_error: np.ndarray | bool = False
    ) -> pd.DataFrame:
        estimate = block.matrix @ in_a_line(self.mixture)
        errors = np.where(has_no_error, np.nan, self.covariance.standard_errors(block.matrix))
        figures = wald_table(estimate, errors, level, self.covariance.degrees_of_freedom)
        is_spread = np.array(block.parts) == "spread"
        figures.loc[is_spread, "lower"] = figures["lower"].clip(lower=0)
        if block.shown is not None:
            figures["se"] *= (block.shown(estimate + _NUDGE) - block.shown(estimate - _NUDGE)) / (2 * _NUDGE)
            figures[["estimate", "lower", "upper"]] = block.shown(
                figures[["estimate", "lower", "upper"]].to_numpy()
            )
        return block_rows(block, figures)

    def log_worths(self, question: int, component: int | None) -> LogWorths:
        to_log_worths = self.fit.internal_parametrizations[question].log_worth_map()
        assert to_log_worths is not None
        log_worths = (to_log_worths @ self.mixture.values[question].T).T
        gradients = [
            self.layout.placed(to_log_worths, self.layout.values(c, question)) for c in range(self.fit.k)
        ]
        if component is not None:
            return LogWorths.of(log_worths[component], gradients[component], self.covariance)

        worths = softmax(log_worths, axis=1)
        shares = self.fit.weights @ worths
        jacobian = (worths / shares).T @ self._weight_gradients
        for weight, own, gradient in zip(self.fit.weights, worths, gradients, strict=False):  # not the noise
            jacobian += (weight * own / shares)[:, None] * (gradient.toarray() - own @ gradient)
        return LogWorths.of(np.log(shares), jacobian, self.covariance)

    # Centres.

    @cached_property
    def _resampled(self) -> tuple[list[Refit], list[list[Places]], float]:
        """The refits, the places in them by question, and the number of judges drawn."""
        fit = self.fit
        tables = fit.rankings
        if self.has_one_judge and not fit.same_ranking:  # then that judge's rows are resampled
            tables = {name: data.internal_with(judges=None) for name, data in tables.items()}
        prepared = PreparedData(fit.family, tables, fit.internal_group_design)
        refitter = Refitter(
            prepared,
            Cohorts.of(prepared.problem, judges_of(tables)),
            shape=fit.internal_shape,
            estimate=self.mixture,
            membership=fit.membership[prepared.problem.examples()].T,
            method=self.method,
            penalty=self.penalty,
            restarts=False,
            seed=0,
        )
        n_refits = planner.rank_refits(self.method == "em")
        refits = []
        with progress("resampling", n_refits, "refit") as bar:
            for number in range(n_refits):
                refits += refitter.refits(range(number, number + 1))
                bar.update()
        return refits, place_samples(refitter, refits), prepared.problem.counts.sum()

    def places(self, question: int, component: int | None) -> DrawnPlaces:
        refits, by_question, n_resampled = self._resampled
        samples = by_question[question]
        m = self.fit.internal_sizes[question]
        family = self.fit.family
        if component is not None:
            shown = shown_rankings(family, self.mixture.centers[question], self.mixture.values[question])
            own = [sample[:, :, component] for sample in samples]
            if self.fit.weights[component] * n_resampled < _FEWEST_RESAMPLED:
                own = [np.broadcast_to([[[1]], [[m]]], (2, 1, m))]
            return DrawnPlaces(shown[component], own)

        def of_population(draws: Mixtures) -> DrawnPlaces:
            return population_places(family, draws, self.problem.mean_weights(draws), question)

        refitted = stack([refit.mixture for refit in refits])
        estimates = stack([self.mixture] * len(refits))
        doubts = [of_population(refitted)]
        for likely_centers, _ in samples[2:]:
            centers = estimates.centers[question].copy()
            centers[:, : self.fit.k] = likely_centers[
                np.linspace(0, len(likely_centers) - 1, len(refits), dtype=int)
            ]
            moved = (*estimates.centers[:question], centers, *estimates.centers[question + 1 :])
            doubts.append(of_population(estimates._replace(centers=moved)))
        return DrawnPlaces(of_population(estimates).ranking, [one.samples[0] for one in doubts])
