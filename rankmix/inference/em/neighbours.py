"""Swaps of neighbours in a centre, judged by the likelihood of the whole mixture.

EM moves a centre with the responsibilities r held fixed, and those were fitted to the centre where it stands.
So where groups overlap it refuses many moves that gain once the judges follow. If a move changes a row's log
probability under the component by d, then each of the row's judges gains

    log(1 + r (exp(d) - 1))
"""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.question import Question
from rankmix.inference.mixture.scoring import Scorer
from rankmix.inference.threads import map_threads
from rankmix.kernels.axes import AnyArray
from rankmix.planning import search as planner

_Centers = TypeVar("_Centers", bound=AnyArray)

_CHUNK_CELLS = 4e5  # stay in the processor's cache
_LEAST_GAIN = 0.01
_NO_JUDGES = 1e-300  # a resample leaves some rows without any
_LARGEST_LOG_RATIO = 300  # keeps exp(d) finite
_LEAST_RATIO = 1e-16  # and this keeps the logarithm so


class _Swap(NamedTuple):
    gain: float
    question: int
    component: int
    place: int


def with_swaps(em: EM, state: State, budget: float) -> State:
    """One mixture after swaps and cycles of EM in turn, until no swap gains or the budget is spent."""
    problem = em.problem
    if em.shape.size == 1 or not problem.family.has_center:
        return state  # EM itself sees all that a swap could gain
    scorings = [scorer.cost for scorer in em.scorers]
    for _ in range(planner.swap_sweeps(em.shape.k, problem.sizes, scorings, len(problem), budget)):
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
    problem = em.problem
    fitted = take(state.mixtures, slice(em.shape.k))  # the noise has no centre
    responsibilities = np.minimum(
        state.expected_counts[: em.shape.k] / np.maximum(problem.counts, _NO_JUDGES), 1
    )
    swaps = []
    for number, (question, scorer) in enumerate(zip(problem.questions, em.scorers, strict=True)):
        centers = fitted.centers[number]
        gains = swap_gains(question, scorer, centers, fitted.values[number], responsibilities, problem.counts)
        for component, index in np.argwhere(gains > _LEAST_GAIN):
            swaps.append(_Swap(gains[component, index], number, component, place=index + 1))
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


def with_swap(centers: _Centers, places: AnyArray | int) -> _Centers:
    """The items at a place and at the next change places. Nothing changes where either is tied."""
    first = centers == places
    second = centers == places + 1
    is_strict = (first.sum(-1, keepdims=True) == 1) & (second.sum(-1, keepdims=True) == 1)
    return centers + (is_strict & first) - (is_strict & second)


def swap_gains(
    question: Question,
    scorer: Scorer,
    centers: Int[np.ndarray, "components items"],
    values: Float[np.ndarray, "components values"],
    responsibilities: Float[np.ndarray, "components rows"],
    counts: Float[np.ndarray, " rows"],
) -> Float[np.ndarray, "components items-1"]:
    """The change in the log-likelihood from the swap at each place."""
    k, m = centers.shape
    owners, places = np.divmod(np.arange(k * (m - 1)), m - 1)
    before = scorer.score(centers, values)
    chunk = scorer.block * max(1, int(_CHUNK_CELLS / max(len(counts), m) / scorer.block))

    def gains_from(start: int) -> Float[np.ndarray, " chunk"]:
        own = owners[start : start + chunk]
        after = scorer.score(with_swap(centers[own], places[start : start + chunk, None] + 1), values[own])
        growth = np.exp(np.minimum(question.spread(after - before[own]), _LARGEST_LOG_RATIO)) - 1
        return np.log(np.maximum(1 + responsibilities[own] * growth, _LEAST_RATIO)) @ counts

    starts = range(0, len(owners), chunk)
    is_light = chunk * len(counts) <= _CHUNK_CELLS and scorer.allows_threads
    gains = map_threads(gains_from, starts) if is_light else list(map(gains_from, starts))
    return np.concatenate(gains).reshape(k, m - 1)
