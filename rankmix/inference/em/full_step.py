"""A Newton step by the whole curvature H of many worths, which is never built.

Steps by the diagonal alone crawl where comparisons link the items weakly, as on a ladder, or between two
leagues that seldom meet. Conjugate gradients solve H step = gradient from products H v, each of which is a
difference of two gradients. They end after a few where the links are strong.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.mixture.scoring import KEEP_CENTER

_MAX_PRODUCTS = 500
_LEFT_OF_GRADIENT = 1e-6  # the share of its squared length at which the solution ends
_LEAST_GAIN = 1e-14  # in log-likelihood; a gradient that promises less is rounding
_NUDGE = 1e-5  # of a log worth, for a difference
_RIDGE = 1e-9  # of the diagonal, since adding a constant to all log worths changes nothing
_LONGEST_STEP = 10.0
_STEP_SIZES = (1, 0.3, 0.1)
_TINY = 1e-100


def with_full_step(em: EM, state: State) -> State:
    """A batch of one mixture after such a step in each component, if that is needed and gains."""
    problem = em.problem
    has_subsets = any(question.rows.subset for question in problem.questions)
    if not (problem.family.internal_formula or (problem.family.internal_has_shares and has_subsets)):
        return state
    slopes = em.improvements(state, KEEP_CENTER)
    if all(slope.curvature.ndim > slope.gradient.ndim for slope in slopes):
        return state  # every step has had the whole curvature

    values = np.concatenate(state.mixtures.values, axis=-1)[0]
    edges = np.cumsum([part.shape[-1] for part in state.mixtures.values])[:-1]
    is_fitted = np.arange(em.shape.size)[:, None] < em.shape.k
    lower, upper = (np.concatenate(side) for side in zip(*problem.bounds, strict=True))

    def moved_to(new_values: np.ndarray) -> State:
        by_question = tuple(np.split(new_values[None], edges, axis=-1))
        return state._replace(mixtures=state.mixtures._replace(values=by_question))

    def times_curvature(direction: np.ndarray) -> np.ndarray:
        nudge = _NUDGE / (np.abs(direction).max(-1, keepdims=True) + _TINY)
        nudged = em.improvements(moved_to(values + nudge * direction), KEEP_CENTER)
        return (gradient - np.hstack([slope.gradient[0] for slope in nudged]) * is_fitted) / nudge

    gradient = np.hstack([slope.gradient[0] for slope in slopes]) * is_fitted
    curvatures = [slope.curvature[0] for slope in slopes]
    diagonal = np.hstack([part if part.ndim == 2 else np.diagonal(part, 0, 1, 2) for part in curvatures])
    step = _conjugate_gradients(times_curvature, gradient, np.abs(diagonal) + _RIDGE)
    step /= np.maximum(np.abs(step).max(-1, keepdims=True) / _LONGEST_STEP, 1)
    for step_size in _STEP_SIZES:
        stepped = em.e_step(moved_to(np.clip(values + step_size * step, lower, upper)).mixtures)
        if stepped.loglik[0] > state.loglik[0]:
            return stepped
    return state


def _conjugate_gradients(
    times_curvature: Callable[[np.ndarray], np.ndarray],
    gradient: Float[np.ndarray, "components values"],
    diagonal: Float[np.ndarray, "components values"],
) -> Float[np.ndarray, "components values"]:
    """Each component's step, with the diagonal as the preconditioner."""
    step = np.zeros_like(gradient)
    residual = gradient
    direction = residual / diagonal
    left = np.vecdot(residual, direction)[:, None]
    enough = np.maximum(_LEFT_OF_GRADIENT * left, _LEAST_GAIN)
    is_active = left > enough
    for _ in range(_MAX_PRODUCTS):
        if not is_active.any():
            break
        product = times_curvature(direction) + _RIDGE * diagonal * direction
        bend = np.vecdot(direction, product)[:, None]
        is_active &= bend > 0
        length = is_active * left / np.where(is_active, bend, 1)
        step += length * direction
        residual = residual - length * product
        before = left
        left = np.vecdot(residual, residual / diagonal)[:, None]
        is_active &= left > enough
        direction = is_active * (residual / diagonal + left / (before + _TINY) * direction)
    return step
