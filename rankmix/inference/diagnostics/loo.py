"""Pointwise likelihoods of a posterior, and leave-one-out cross-validation under counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import warn
from rankmix.inference.diagnostics.arviz_bridge import pointwise_loo
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.problem import Mixtures, Problem, side_by_side, take, thinned
from rankmix.inference.mixture.scoring import build_scorers, exact_cost, memberships, question_log_probs
from rankmix.inference.progress import progress

if TYPE_CHECKING:
    from rankmix.inference.bayes.posterior import Posterior

MAX_POINTWISE_CELLS = 5e7
_BUDGET = 4e10  # estimated nanoseconds
_LEAST_DRAWS = 100
_BLOCK_CELLS = 4e6
_RELIABLE_SHAPE = 0.7
_LEAST_WEIGHT = 1e-12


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
        For one judge of each input row; NaN for a row without judges.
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


def affordable_draws(problem: Problem, components: int) -> float:
    """How many draws can be scored exactly."""
    return _BUDGET / max(exact_cost(problem) * components, 1)


def score_draws(problem: Problem, draws: Mixtures) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield exact (draws, k, rows) memberships and (draws, rows) log-likelihoods, a block at a time."""
    count, k = draws.log_weights.shape
    size = max(1, int(min(_BLOCK_CELLS / len(problem), 1e9 / max(exact_cost(problem), 1)) / k))
    with jax.enable_x64(True):
        scorers = build_scorers(problem)
    with progress("pointwise likelihood", count, "draw") as bar:
        for start in range(0, count, size):
            block = take(draws, slice(start, start + size))
            with jax.enable_x64(True):
                found = memberships(
                    block.log_weights, np.sum(question_log_probs(problem, scorers, block), axis=0)
                )
            bar.update(len(block.log_weights))
            yield found


def sum_error(values: np.ndarray, counts: np.ndarray) -> float:
    """The standard error of the sum over judges."""
    return float(np.sqrt(counts @ (values - counts @ values / counts.sum()) ** 2))


def stacking_weights(pointwise: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mixture of models that predicts best, from their (models, rows) log scores (Yao et al., 2018)."""
    from scipy.optimize import minimize  # slow to import

    probs, shares = np.exp(pointwise - pointwise.max(0)), counts / counts.sum()

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The loss is least where the weights sum to 1, so they need only be positive.
        mixed = weights @ probs + np.finfo(float).tiny
        return weights.sum() - shares @ np.log(mixed), 1 - probs @ (shares / mixed)

    start, bounds = np.full(len(probs), 1 / len(probs)), [(_LEAST_WEIGHT, None)] * len(probs)
    weights = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-14).x
    return weights / weights.sum()


def leave_one_out(posterior: "Posterior") -> LeaveOneOut:
    problem, draws = Problem.of(posterior.family, posterior.rankings), posterior.internal_draws
    notes, exact = [], affordable_draws(problem, len(posterior.weights))
    if exact >= _LEAST_DRAWS:
        kept = thinned(draws, int(max(min(exact, MAX_POINTWISE_CELLS / len(problem)), _LEAST_DRAWS)))
        loglik = np.concatenate([by_row for _, by_row in score_draws(problem, kept)])
    else:
        loglik, error = _simulated_loglik(problem, draws)
        notes.append(
            "The likelihood at each draw is simulated, and that noise "
            f"lowers elpd, and raises p, by about {error:.2g}."
        )
    # A relative efficiency only sets how much of the tail is smoothed.
    efficiency = float(np.clip(posterior.diagnostics["ess"].mean() / len(loglik), 0.1, 1))
    parts = [
        pointwise_loo(part[None], efficiency)
        for part in np.array_split(loglik, loglik.size // 5_000_000 + 1, axis=1)
    ]
    pointwise, shapes = map(np.concatenate, zip(*parts, strict=True))
    top, counts = loglik.max(0), problem.counts
    fitted = top + np.log([np.exp(column - high).mean() for column, high in zip(loglik.T, top, strict=True)])
    if unreliable := counts @ ((shapes > _RELIABLE_SHAPE) & (np.ptp(loglik, axis=0) > 0.05)):
        notes.append(
            f"{unreliable:.0f} of {problem.n_judges:,} judges sway the posterior so much (Pareto k above "
            f"{_RELIABLE_SHAPE}) that elpd may be too high."
        )
    for note in notes:
        warn(f"{posterior.internal_name}, k = {posterior.k}: {note}")
    by_row = [np.append(values, np.nan)[problem.places] for values in (pointwise, shapes)]
    figures = float(counts @ pointwise), sum_error(pointwise, counts), float(counts @ (fitted - pointwise))
    return LeaveOneOut(*figures, by_row[0], by_row[1], len(loglik), tuple(notes))


def _simulated_loglik(problem: Problem, draws: Mixtures) -> tuple[np.ndarray, float]:
    flat, k = side_by_side(draws, _LEAST_DRAWS), draws.log_weights.shape[-1]
    with jax.enable_x64(True):
        scores = evaluate(problem, flat, effort=4).scores
    log_weights = flat.log_weights.reshape(-1, k) + np.log(len(flat.log_weights) / k)
    shares, loglik = memberships(log_weights, sum(s.log_probs for s in scores).reshape(-1, k, len(problem)))  # type: ignore[union-attr]
    variance = (shares.reshape(-1, len(problem)) ** 2 * sum(s.variance for s in scores)).sum(0) / len(loglik)
    return loglik, float(problem.counts @ variance)
