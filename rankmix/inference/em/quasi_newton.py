"""L-BFGS on the mixture's own likelihood, for families without a centre, where EM is slow.

The variables are the components' log weights, which a softmax makes sum to 1, and their flat values. Each is
scaled by the root of a typical curvature, so that all move at about one pace.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from rankmix.inference.compiling import ON_ONE_CORE
from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.em.optima import Optima, tolerance
from rankmix.inference.mixture.parameters import Mixtures, Shape, stack, take
from rankmix.inference.mixture.penalty import AUTO_STRENGTH, PenaltyRule, log_penalty, penalized_slope
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Entries
from rankmix.inference.mixture.scoring import KEEP_CENTER
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.threads import one_blas_thread
from rankmix.kernels.arrays import log_sum
from rankmix.kernels.axes import Scalar
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.likelihoods.choice_sets import ChoiceSetLikelihood, Pages
from rankmix.planning import search as planner

_RELATIVE_GAIN = 3e-8  # a step that gains less is the last
_FINAL_RELATIVE_GAIN = 1e-11  # well below the gain at which EM stops
_MAX_STEPS = 300
_MANY_ITEMS = 20  # from about here, some item often never wins in some component
_POOLED_CYCLES = 2  # of EM on all the judges together, which only guides the starts and the scale
_START_SHRINKAGE = 0.2  # of a random start, when it is added to the pooled worths
_REMEMBERED_STEPS = 20
_RECENT_STEPS = 10
_HOPED_FOR_GAINS = 3
_LEAST_LOG_WEIGHT = -30.0
_LOG_NO_WEIGHT = -1e6  # for padding; an infinite one would make the gradient NaN
_LEAST_CURVATURE = 0.5  # about that of one comparison, for a value that the rows say nothing of


def _log_probs(
    likelihood: Likelihood, entries: Entries | None, n_rows: int, values: Float[Array, "slots values"]
) -> Float[Array, "slots rows"]:
    def at_once(block: Float[Array, "block values"]) -> Float[Array, "block rows"]:
        identity = jnp.tile(jnp.arange(1, likelihood.m + 1, dtype=jnp.int32), (len(block), 1))
        by_answer = likelihood.log_probs(identity, block)
        return by_answer[:, :n_rows] if entries is None else entries.spread(by_answer, n_rows)

    if entries is None or likelihood.shares_passes:
        return at_once(values)
    return lax.map(at_once, values[:, None])[:, 0]  # sums over judges are quicker one component at a time


@partial(jax.jit, compiler_options=ON_ONE_CORE)
@partial(jax.value_and_grad, argnums=(0, 1))
def _loglik(
    log_weights: Float[Array, " slots"],
    values: tuple[Float[Array, "slots _values"], ...],
    likelihoods: tuple[Likelihood, ...],
    answers: tuple[Entries | None, ...],
    counts: Float[Array, " rows"],
) -> Scalar:
    """A question's `answers` are None where they are the rows themselves."""
    log_joint = jax.nn.log_softmax(log_weights)[:, None]
    for own_values, likelihood, entries in zip(values, likelihoods, answers, strict=True):
        log_joint += _log_probs(likelihood, entries, len(counts), own_values)
    return log_sum(log_joint, axis=0) @ counts


@partial(jax.jit, compiler_options=ON_ONE_CORE)
@partial(jax.value_and_grad, argnums=(0, 1))
def _loglik_by_sets(
    log_weights: Float[Array, " slots"],
    values: tuple[Float[Array, "slots items"]],
    likelihood: ChoiceSetLikelihood,
    pages: Pages,
) -> Scalar:
    return likelihood.mixture_loglik(jax.nn.log_softmax(log_weights), values[0], pages)


def _program(em: EM) -> Callable[..., Any]:
    """From log weights and values to the log-likelihood and its gradient."""
    problem = em.problem
    likelihoods = tuple(scorer.likelihood for scorer in em.scorers)
    answers = tuple(question.entries() for question in problem.questions)
    first = likelihoods[0]
    if len(likelihoods) == 1 and isinstance(first, ChoiceSetLikelihood) and answers[0] is None:
        pages = jax.device_put(first.pages(problem.counts))
        return lambda *point: _loglik_by_sets(*point, first, pages)
    rows = jax.device_put((answers, problem.counts))
    return lambda *point: _loglik(*point, likelihoods, *rows)


def _typical(em: EM) -> tuple[EM, State]:
    """EM on one component: at the family's starting values or, with many worths, near its optimum."""
    problem = replace(em.problem, penalty=None)
    typical = Mixtures(
        log_weights=np.zeros((1, 1)),
        centers=tuple(np.arange(1, m + 1, dtype=np.int32)[None, None] for m in problem.sizes),
        values=tuple(own.start[None, None] for own in problem.parametrizations),
    )
    if not has_many_worths(problem):
        whole = EM(problem, Shape(1), em.scorers)
        return whole, whole.e_step(typical)
    whole = EM(PenaltyRule(AUTO_STRENGTH).first(problem, Shape(1)), Shape(1), em.scorers)
    state = whole.e_step(typical)
    for _ in range(_POOLED_CYCLES):
        state = whole.cycle(state)
    return whole, state


def _scale(whole: EM, typical: State, n_components: int) -> Float[np.ndarray, " variables"]:
    """The root of the curvature in each of a component's variables."""
    problem = whole.problem
    curvatures = [np.full(1, problem.counts.sum())]
    for slope in whole.improvements(typical, KEEP_CENTER):
        curvature = slope.curvature[0, 0]
        curvatures.append(np.abs(curvature if curvature.ndim == 1 else curvature.diagonal()))
    return np.sqrt(np.maximum(np.nan_to_num(np.hstack(curvatures)) / n_components, _LEAST_CURVATURE))


def has_many_worths(problem: Problem) -> bool:
    """Whether judges compare so many items, a few at a time, that EM's steps in each worth alone are slow."""
    return problem.family.internal_has_shares and any(
        question.rows.m >= _MANY_ITEMS and not question.is_single for question in problem.questions
    )


def _is_hopeless(levels: list[float], record: float) -> bool:
    """Whether a climb would fall short of the record even if its recent gains went on for long."""
    if len(levels) <= _RECENT_STEPS:
        return False
    recent_gain = levels[-1] - levels[-1 - _RECENT_STEPS]
    return levels[-1] + _HOPED_FOR_GAINS * recent_gain < record - tolerance(record)


class QuasiNewton:
    """A climber of one mixture at a time."""

    batch = 1

    def __init__(self, em: EM) -> None:
        self.em = em
        problem, shape = em.problem, em.shape
        self.program = _program(em)
        shares_passes = all(scorer.likelihood.shares_passes for scorer in em.scorers)
        self.n_padding = planner.slots(shape.size) - shape.size if shares_passes else 0
        self.rounds = planner.quasi_newton_rounds(sum(scorer.cost for scorer in em.scorers), shape.size)
        self.edges = np.cumsum([1] + [len(bounds.lower) for bounds in problem.bounds])[:-1]
        whole, typical = _typical(em)
        self.pooled = typical.mixtures
        self.scale = _scale(whole, typical, shape.size)

    def fresh(self, starter: Starter) -> Mixtures:
        mixtures = starter.random(self.batch)
        if has_many_worths(self.em.problem):
            # One judge says little of so many items, so the components begin around everybody's worths.
            k = self.em.shape.k
            for values, pooled in zip(mixtures.values, self.pooled.values, strict=True):
                values[:, :k] = pooled + _START_SHRINKAGE * values[:, :k]
        return mixtures

    def restarts(self, starter: Starter, optima: Mixtures) -> Mixtures:
        # With a component replaced, a mixture mostly climbs back. A fresh one finds the best sooner.
        return self.fresh(starter)

    def climb(self, mixtures: Mixtures, known: Optima | None, rng: np.random.Generator) -> Optima:
        return self._climb(mixtures, known, _RELATIVE_GAIN)

    def finish(self, mixtures: Mixtures) -> Mixtures:
        """One mixture, so near its optimum that EM has only to confirm it."""
        return self._climb(mixtures, None, _FINAL_RELATIVE_GAIN).mixtures

    def _climb(self, mixtures: Mixtures, known: Optima | None, least_gain: float) -> Optima:
        from scipy.optimize import Bounds, OptimizeResult, minimize  # slow to import

        start = take(mixtures, 0)
        point = np.hstack([start.log_weights[:, None], *start.values])
        lower, upper = self._bounds(point)

        def mixture_at(scaled: np.ndarray) -> Mixtures:
            log_weights, *values = np.split(scaled.reshape(point.shape) / self.scale, self.edges, axis=1)
            log_weights = log_weights[:, 0] - np.logaddexp.reduce(log_weights[:, 0])
            return Mixtures(log_weights, start.centers, tuple(values))

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            objective, gradient = self._objective(mixture_at(scaled))
            return -objective, -(gradient / self.scale).ravel()

        levels: list[float] = []

        def stop_if_hopeless(intermediate_result: OptimizeResult) -> None:  # SciPy asks for this name
            levels.append(-intermediate_result.fun)
            if known is not None and _is_hopeless(levels, known.loglik[0]):
                raise StopIteration

        with one_blas_thread():  # again, since SciPy brings a BLAS of its own
            result = minimize(
                loss,
                (point.clip(lower, upper) * self.scale).ravel(),
                jac=True,
                callback=stop_if_hopeless,
                method="L-BFGS-B",
                bounds=Bounds((lower * self.scale).ravel(), (upper * self.scale).ravel()),
                options={"ftol": least_gain, "maxiter": _MAX_STEPS, "maxcor": _REMEMBERED_STEPS},
            )
        if self.em.bar is not None:
            self.em.bar.update(result.nit)
        return Optima(stack([mixture_at(result.x)]), np.array([-result.fun]))

    def _objective(self, mixture: Mixtures) -> tuple[float, Float[np.ndarray, "components variables"]]:
        """The log-likelihood with any penalty, and its gradient."""
        problem, size = self.em.problem, self.em.shape.size
        log_weights = np.append(mixture.log_weights, np.full(self.n_padding, _LOG_NO_WEIGHT))
        values = tuple(np.concatenate([part, part[[0] * self.n_padding]]) for part in mixture.values)
        loglik, (by_weight, by_question) = jax.device_get(self.program(log_weights, values))
        gradients = [by_weight[:size, None]]
        for question, (part, gradient) in enumerate(zip(mixture.values, by_question, strict=True)):
            gradients.append(
                penalized_slope(problem, question, part, gradient[:size], np.zeros_like(part))[0]
            )
        return float(loglik + log_penalty(problem, mixture)), np.hstack(gradients)

    def _bounds(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bounds = self.em.problem.bounds
        lower = np.tile(np.hstack([_LEAST_LOG_WEIGHT, *(part.lower for part in bounds)]), (len(point), 1))
        upper = np.tile(np.hstack([-_LEAST_LOG_WEIGHT, *(part.upper for part in bounds)]), (len(point), 1))
        noise = (slice(self.em.shape.k, None), slice(1, None))
        lower[noise] = upper[noise] = point[noise]
        return lower, upper
