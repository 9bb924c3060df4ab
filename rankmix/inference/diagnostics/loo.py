"""Leave-one-judge-out cross-validation from a posterior's draws, and the stacking of models by such scores.

    elpd = sum_i  w[i] log p(y[i] | all judges but i)
    p    = sum_i  w[i] log p(y[i] | all judges)  -  elpd

where y[i] is all that judge i answered, and w[i] their scaled survey weight, or 1. Leaving the judge out
reweights each draw by P(y[i] | draw)**-w[i], and ArviZ smooths those ratios by fitting a Pareto tail (PSIS).
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import warn
from rankmix.inference.diagnostics.arviz_bridge import pointwise_loo
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.diagnostics.pointwise import score_draws, simulate_loglik
from rankmix.inference.mixture.parameters import Mixtures, thinned
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.mixture.scoring import exact_cost
from rankmix.planning import diagnostics as planner

_RELIABLE_PARETO_K = 0.7  # a heavier tail brings a warning
_FLAT_LOGLIK = 0.05  # a row that varies less over the draws has nearly equal weights, whatever their tail
_LEAST_EFFICIENCY = 0.1  # a relative efficiency only sets how much of the tail is smoothed
_SMOOTHED_CELLS = 5_000_000  # bounds what ArviZ is given at once
_LEAST_WEIGHT = 1e-12  # keeps every row possible under the stack
_STACKING_TOLERANCE = 1e-14  # the loss is nearly flat where models predict alike


@dataclass(frozen=True, eq=False, repr=False)
class LeaveOneOut(Displayed):
    """How well the model predicts each judge from all the others.

    Attributes
    ----------
    elpd, se : float
        The summed log predictive probability, higher being better, and its standard error.
    p : float
        The effective number of parameters.
    pointwise, pareto_k : array (rows,)
        For one judge of each input row, without their count or weight; NaN for a row without judges. A
        judge's rows have equal parts of `pointwise`, which add up to the judge's, and the same `pareto_k`.
    n_draws : int
        The draws used, which are thinned where the data are large.
    warnings : tuple of str
    """

    elpd: float
    se: float
    p: float
    pointwise: np.ndarray
    pareto_k: np.ndarray
    n_draws: int
    warnings: tuple[str, ...]

    def _blocks(self) -> list[Block]:
        head = (
            f"PSIS-LOO from {self.n_draws:,} draws: elpd {self.elpd:.1f} (standard error {self.se:.1f}), "
            f"with {self.p:.1f} effective parameters."
        )
        return [head, *(f"Warning: {warning}" for warning in self.warnings)]


def leave_one_out(result: MixtureResult, draws: Mixtures, ess: float) -> LeaveOneOut:
    """PSIS-LOO from a result's (chain, draw) mixtures, whose effective sample size is about `ess`."""
    problem = result.internal_prepared().problem
    judges = result.internal_judges
    cohorts = Cohorts.of(problem, judges)
    loglik, notes = _loglik_at_draws(problem, draws)
    pointwise, pareto_k = _smoothed_scores(loglik, cohorts, ess)

    sway = cohorts.weight * np.ptp(loglik, axis=0)[cohorts.row]
    is_unreliable = (pareto_k > _RELIABLE_PARETO_K) & (sway > _FLAT_LOGLIK)
    if n_unreliable := cohorts.size @ is_unreliable:
        notes.append(
            f"{n_unreliable} of {cohorts.n_people:,} judges sway the posterior so much (Pareto k above "
            f"{_RELIABLE_PARETO_K}) that elpd may be too high."
        )
    for note in notes:
        warn(f"{result.internal_name}, k = {result.k}: {note}")

    n_rows_of_judge = judges.n_rows[judges.of_row]
    return LeaveOneOut(
        elpd=cohorts.total(pointwise),
        se=cohorts.total_error(pointwise),
        p=cohorts.total(_log_mean_likelihood(loglik)[cohorts.row] - pointwise),
        pointwise=cohorts.by_input_row(pointwise, judges) / n_rows_of_judge,
        pareto_k=cohorts.by_input_row(pareto_k, judges),
        n_draws=len(loglik),
        warnings=tuple(notes),
    )


def _loglik_at_draws(problem: Problem, draws: Mixtures) -> tuple[Float[np.ndarray, "draws rows"], list[str]]:
    """The log-likelihoods at as many draws as are affordable, with a note if they are simulated."""
    scoring = exact_cost(problem)
    n_components = draws.log_weights.shape[-1]
    if planner.scores_exactly(scoring, n_components, planner.FEWEST_LOO_DRAWS):
        kept = thinned(draws, planner.exact_loo_draws(scoring, n_components, len(problem)))
        return np.concatenate([block.loglik for block in score_draws(problem, kept)]), []
    loglik, variance = simulate_loglik(problem, draws)
    if not variance:  # simulating would have cost about as much, so the likelihood was exact after all
        return loglik, []
    note = (
        "The likelihood at each draw is simulated, and that noise "
        f"lowers elpd, and raises p, by about {variance:.2g}."
    )
    return loglik, [note]


def _smoothed_scores(
    loglik: Float[np.ndarray, "draws rows"], cohorts: Cohorts, ess: float
) -> tuple[Float[np.ndarray, " cohorts"], Float[np.ndarray, " cohorts"]]:
    """The leave-one-out log probability of a judge of each cohort, and the Pareto k of its ratios."""
    efficiency = float(np.clip(ess / len(loglik), _LEAST_EFFICIENCY, 1))
    n_cohorts = len(cohorts.row)
    chunks = np.array_split(np.arange(n_cohorts), len(loglik) * n_cohorts // _SMOOTHED_CELLS + 1)
    smoothed = [
        pointwise_loo(loglik[None, :, cohorts.row[chunk]], efficiency, cohorts.weight[chunk])
        for chunk in chunks
    ]
    scores, pareto_k = zip(*smoothed, strict=True)
    return np.concatenate(scores), np.concatenate(pareto_k)


def _log_mean_likelihood(loglik: Float[np.ndarray, "draws rows"]) -> Float[np.ndarray, " rows"]:
    """log p(y[i] | all judges). It goes row by row, so as not to copy the whole table."""
    peaks = loglik.max(0)
    means = [np.exp(by_draw - peak).mean() for by_draw, peak in zip(loglik.T, peaks, strict=True)]
    return peaks + np.log(means)


def stacking_weights(
    pointwise: Float[np.ndarray, "models rows"], counts: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, " models"]:
    """The mixture of models that predicts best, from their log scores (Yao et al., 2018)."""
    from scipy.optimize import minimize  # slow to import

    n_models = len(pointwise)
    probs = np.exp(pointwise - pointwise.max(0))
    shares = counts / counts.sum()

    def loss_and_gradient(
        weights: Float[np.ndarray, " models"],
    ) -> tuple[float, Float[np.ndarray, " models"]]:
        # The loss is least where the weights sum to 1, so they need only be positive.
        mixed = weights @ probs + np.finfo(float).tiny
        return weights.sum() - shares @ np.log(mixed), 1 - probs @ (shares / mixed)

    start = np.full(n_models, 1 / n_models)
    bounds = [(_LEAST_WEIGHT, None)] * n_models
    optimum = minimize(
        loss_and_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=_STACKING_TOLERANCE
    )
    return optimum.x / optimum.x.sum()
