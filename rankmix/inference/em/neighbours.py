"""Swaps of neighbours in a centre, judged by the likelihood of the whole mixture.

EM moves a centre with the memberships held fixed, and those were fitted to the centre where it stands. So
where groups overlap it refuses many moves that gain once the judges follow.
"""

from typing import NamedTuple

import numpy as np

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.problem import Question
from rankmix.inference.mixture.scoring import Scorer

_CHUNK_CELLS = 4e6
_LEAST_GAIN = 0.01


class _Swap(NamedTuple):
    gain: float
    question: int
    component: int
    place: int


def climb_cost(em: EM) -> float:
    """The cost of trying every swap once; infinite where EM itself sees all that they can."""
    if em.shape.size == 1 or not em.problem.family.has_center:
        return np.inf
    return em.shape.k * sum(one.likelihood.m * (one.cost + 10 * len(em.problem)) for one in em.scorers)


def climb(em: EM, state: State, limit: float) -> State:
    """One mixture, after swaps and EM cycles in turn, until no swap gains or `em.spent` reaches the limit."""
    while em.spent + climb_cost(em) <= limit:
        em.spent += climb_cost(em)
        swaps = _gainful_swaps(em, take(state, 0))
        if not swaps:
            break
        moved = em.e_step(_swapped(state.mixtures, swaps))
        if moved.loglik[0] <= state.loglik[0]:  # each gains alone, but they can compete for the same judges
            moved = em.e_step(_swapped(state.mixtures, swaps[:1]))
        state = em.cycle(moved)
    return state


def _gainful_swaps(em: EM, state: State) -> list[_Swap]:
    """The swaps that gain by themselves, the best first."""
    problem, k, swaps = em.problem, em.shape.k, []
    shares = np.minimum(state.expected_counts[:k] / np.maximum(problem.counts, 1e-300), 1)
    parts = zip(problem.questions, em.scorers, *state.mixtures[1:], strict=True)
    for number, (question, scorer, centers, values) in enumerate(parts):
        gains = swap_gains(question, scorer, centers[:k], values[:k], shares, problem.counts)
        swaps += [_Swap(gains[j, p], number, j, p + 1) for j, p in np.argwhere(gains > _LEAST_GAIN)]
    return sorted(swaps, reverse=True)


def _swapped(mixtures: Mixtures, swaps: list[_Swap]) -> Mixtures:
    """Make the swaps in turn, passing over those of an item that has moved."""
    centers = tuple(part.copy() for part in mixtures.centers)
    made: set[tuple[int, int, int]] = set()
    for _, question, component, place in swaps:
        if not made & {(question, component, place - 1), (question, component, place + 1)}:
            made.add((question, component, place))
            centers[question][0, component] = with_swap(centers[question][0, component], place)
    return mixtures._replace(centers=centers)


def with_swap(centers: np.ndarray, places: np.ndarray | int) -> np.ndarray:
    """The items at a place and at the next change places. Nothing changes where either is tied."""
    first, second = centers == places, centers == places + 1
    strict = (first.sum(-1, keepdims=True) == 1) & (second.sum(-1, keepdims=True) == 1)
    return centers + (strict & first) - (strict & second)


def swap_gains(
    question: Question,
    scorer: Scorer,
    centers: np.ndarray,
    values: np.ndarray,
    shares: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The (components, places) change in the log-likelihood from one swap."""
    k, m = centers.shape
    owners, places = np.divmod(np.arange(k * (m - 1)), m - 1)
    before, gains = scorer.score(centers, values), []
    step = scorer.block * max(1, int(_CHUNK_CELLS / max(len(counts), m) / scorer.block))
    for start in range(0, len(owners), step):
        own = owners[start : start + step]
        after = scorer.score(with_swap(centers[own], places[start : start + step, None] + 1), values[own])
        growth = question.spread(np.expm1(np.minimum(after - before[own], 300)))
        gains.append(np.log1p(np.maximum(shares[own] * growth, -1 + 1e-16)) @ counts)
    return np.concatenate(gains).reshape(k, m - 1)
