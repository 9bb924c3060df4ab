"""Small changes to an estimate of SEM-Gibbs, judged by the likelihood of the observed rows.

Latent states drawn under a centre agree with it, so SEM-Gibbs refuses most changes that the rows ask for.
`changes.py` estimates their gains instead, and one is made only if it stands clear of the error of that.
"""

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.em.neighbours import with_swap
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.sem.changes import Changes
from rankmix.planning import sem as planner

_MOST_ROUNDS = 8
# A gain is clear if it passes the least gain by so many standard errors.
_STANDARD_ERRORS = 2.0
_LEAST_GAIN = 0.2
_HIDDEN_GAIN = 2.0  # the most that a swap could gain unseen, in an estimate that counts as checked
_POLISH_STREAM = 2  # with the seed and a question's number, names its random numbers


def polished(
    problem: Problem,
    shape: Shape,
    mixture: Mixtures,
    responsibilities: Float[np.ndarray, "components rows"],
    effort: float,
    seed: int,
) -> tuple[Mixtures, bool]:
    """One mixture after the changes that clearly gain, and whether it was shown that no more would."""
    if not problem.family.has_center or problem.family.weak_orders:
        return mixture, False
    mixture = jax.tree.map(np.copy, mixture)
    checked = True
    for q, question in enumerate(problem.questions):
        n_draws = planner.polish_draws(effort, len(question.rows), question.rows.m)
        if not n_draws:
            checked = False
            continue
        changes = Changes(problem, q, n_draws, np.random.default_rng([seed, q, _POLISH_STREAM]))
        for j in range(shape.k):
            checked &= _polish_in_place(changes, mixture, j, responsibilities[j], shape.shared_spread)
    return mixture, checked


def _polish_in_place(
    changes: Changes,
    mixture: Mixtures,
    component: int,
    responsibilities: Float[np.ndarray, " rows"],
    keeps_spread: bool,
) -> bool:
    """Change one component of one question. Returns whether the draws show that no swap gains much more."""
    center = mixture.centers[changes.q][component]
    values = mixture.values[changes.q][component]
    n_swaps = len(center) - 1
    for _ in range(_MOST_ROUNDS):
        gains = changes.gains(component, center, values, responsibilities)
        if gains is None:
            return False
        margins = _STANDARD_ERRORS * gains.standard_error
        clear_gains = np.where(gains.objective > margins + _LEAST_GAIN, gains.objective, 0)
        by_swap, by_multiple = np.split(clear_gains, [n_swaps])
        rescales = by_multiple.any() and not keeps_spread
        if not (by_swap.any() or rescales):
            upper_limits = gains.objective + margins
            return bool(upper_limits[:n_swaps].max() < _HIDDEN_GAIN)
        center[:] = _swapped(center, by_swap)
        if rescales:
            values[:] = changes.multiples(values)[by_multiple.argmax()]
    return False


def _swapped(
    center: Int[np.ndarray, " items"], gains: Float[np.ndarray, " swaps"]
) -> Int[np.ndarray, " items"]:
    """The centre after the swaps that gain, the best first, passing over those of an item that has moved."""
    gains = gains.copy()
    while gains.any():
        place = int(gains.argmax())
        center = with_swap(center, place + 1).astype(center.dtype)
        gains[max(place - 1, 0) : place + 2] = 0
    return center
