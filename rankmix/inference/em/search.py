"""The search among a mixture's local optima.

Starts race as one batch, and the poor ones drop out early. Further rounds start from the best
mixtures so far, each with one component moved, until a few rounds in a row bring nothing. The winners of
each race also try the swaps in their centres that EM cannot see.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.em.candidates import Candidates
from rankmix.inference.em.convergence import converge
from rankmix.inference.em.neighbours import climb, climb_cost
from rankmix.inference.em.rivals import Visited
from rankmix.inference.mixture.parameters import Mixtures, Shape, join, take, where
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import THOROUGH, build_scorers, exact_cost
from rankmix.inference.mixture.starts import Starter
from rankmix.models.family import Family
from rankmix.models.registry import FAMILIES
from rankmix.planning.workloads import TABLED_ITEMS

EMPTY_JUDGES = 0.01

# Budgets are in the estimated nanoseconds of `EM.spent`.
_BUDGET = 1e10
_SUBSAMPLED_CYCLE = 6e7
_SUBSAMPLE = 4000
_STAND_IN_COST = 2e6
_MAX_CELLS = 1e7
_ELITE = 8
_CLIMBERS, _CLIMB_BUDGET = 4, _BUDGET / 10
_FEW_ITEMS = 5  # the starts themselves come near every centre
_CANDIDATES = 512
_PATIENCE = (1, 2, 4, 7, 8)  # rounds without a gain, by k
_BATCH = 64
_LAST_CYCLES = 15
_MAX_ROUNDS = 100
_GAIN = 0.02
_CLOSE = 1e-3  # log-likelihood for each judge


class Optimum(NamedTuple):
    state: State  # of one mixture
    trace: list[float]
    converged: bool
    starts: int
    rivals: State  # the other optima found, roughly converged
    visited: Visited


def search(
    em: EM,
    rng: np.random.Generator,
    starts: int | None,
    tol: float | None,
    max_iter: int,
    budget: float = _BUDGET,
) -> Optimum:
    problem, shape = em.problem, em.shape
    if shape.size == 1 and not problem.family.has_center and starts is None:
        start = em.e_step(Starter(problem, shape, rng).clustered(1))  # worths have a single optimum
        return Optimum(*converge(em, start, tol, max_iter), 1, take(start, slice(0)), _visited(start))
    seeds, tried = None, 0
    if em.costs.cycle > _SUBSAMPLED_CYCLE and len(problem) > 2 * _SUBSAMPLE:
        part = _subsample(problem, rng)
        # With the same patterns of rows, the sample shares the tables that few items have.
        siblings = [question.rows for question in problem.questions if question.rows.m <= TABLED_ITEMS]
        small = EM(part, shape, build_scorers(part, siblings), em.bar)
        found, tried, _ = _evolve(small, rng, starts, None, budget / 2)
        seeds = found.mixtures
    elite, more, visited = _evolve(em, rng, starts, seeds, budget)
    best, trace, converged = converge(em, take(elite, slice(1)), tol, max_iter)
    limit = em.spent + budget
    while converged and (moved := climb(em, best, limit)) is not best:
        best, further, converged = converge(em, moved, tol, max_iter - 3 * len(trace))
        trace += further
    return Optimum(best, trace, converged, tried + more, take(elite, slice(1, None)), visited)


def _visited(state: State) -> Visited:
    return Visited(state.mixtures, state.loglik)


def rough_starts(problem: Problem, shape: Shape, rng: np.random.Generator, count: int) -> Mixtures:
    """Starts from cheaper clusterings, for algorithms that cannot afford to search widely themselves.

    They are the best optima of a stand-in's mixture where that is quick, and k-means on Borda scores.
    """
    starter, stand_in, parts = Starter(problem, shape, rng), _stand_in(problem), []
    family = stand_in.family
    if exact_cost(stand_in) <= _STAND_IN_COST:
        own_shape = replace(shape, shared_spread=shape.shared_spread and family.has_center)
        em = EM(PenaltyRule().first(stand_in, own_shape), own_shape, build_scorers(stand_in))
        best = take(_evolve(em, rng, None, None, _BUDGET / 5)[0].mixtures, slice(count - count // 4))
        strengths = np.ones_like(best.log_weights)
        if family.has_center:
            strengths = (
                best.values[0][..., 0] / family.internal_parametrization(problem.sizes[0]).start
            ).clip(0.3, 4)
        parts.append(starter.around(best.log_weights, list(map(family.modal_ranking, *best[1:])), strengths))
    left = count - sum(len(part.log_weights) for part in parts)
    return join(parts + [starter.clustered(1, tries=16 // 4 ** (number % 3)) for number in range(left)])


def _stand_in(problem: Problem) -> Problem:
    """The problem under a family whose exact likelihood of such rows is cheap at any size."""
    has_subsets = any(question.rows.subset for question in problem.questions)
    return replace(problem, family=FAMILIES["plackett_luce" if has_subsets else "kendall"], penalty=None)


def _subsample(problem: Problem, rng: np.random.Generator) -> Problem:
    """Random judges, and as many more as it takes to cover every question."""
    drawn = rng.choice(
        len(problem), max(_SUBSAMPLE, 5 * max(problem.sizes)), p=problem.counts / problem.counts.sum()
    )
    drawn = np.append(drawn, [(question.index >= 0).argmax() for question in problem.questions])
    return problem.take(*np.unique(drawn, return_counts=True))


def _evolve(
    em: EM, rng: np.random.Generator, starts: int | None, seeds: Mixtures | None, budget: float
) -> tuple[State, int, Visited]:
    """The best few mixtures, from new starts or from `seeds`; the number of starts; and all that finished."""
    problem, k = em.problem, em.shape.k
    starter, limit = Starter(problem, em.shape, rng), em.spent + budget
    width = max(len(problem), *problem.sizes)
    room = int(np.clip(_MAX_CELLS / (em.shape.size * width), 1, _BATCH))
    batch = int(min(np.clip(budget / (20 * em.costs.cycle), 2, 8 if k == 1 else _BATCH), room))
    if k == 1 and not problem.family.has_center:
        batch = 1
    if seeds is not None:
        elite, tried = _race(em, starter, take(seeds, slice(batch))), 0
    else:
        tried = starts or batch
        dear = k > 1 and batch < _BATCH / 4 and 5 * exact_cost(_stand_in(problem)) < exact_cost(problem)
        first = (
            rough_starts(problem, em.shape, rng, min(room, tried))
            if dear
            else _first_starts(starter, min(room, tried))
        )
        elite = _race(em, starter, first)
        for begun in range(room, tried, room):
            finishers = _race(em, starter, _first_starts(starter, min(room, tried - begun)))
            elite = _best(em, join([elite, finishers]), min(_ELITE, room))
    patience = 0 if starts == 1 or batch == 1 else _PATIENCE[min(k, len(_PATIENCE)) - 1]
    pool = int(min(_CANDIDATES, budget / em.costs.cycle / 2, _MAX_CELLS / 4 / width))
    candidates = Candidates(em, starter.single_components(pool)) if patience > 1 and pool >= 32 else None
    stale, visited = 0, [_visited(elite)]
    for _ in range(_MAX_ROUNDS):
        # Optima that nearly tie with the best are the sign of a rugged landscape, which is worth more rounds.
        rivals = (elite.loglik[1:] > elite.loglik[0] - _CLOSE * problem.n_judges).sum() * (patience > 2)
        if stale >= patience + 2 * min(rivals, 3) or em.spent + 4 * batch * em.costs.cycle > limit:
            break
        finishers = _race(em, starter, _children(starter, candidates, elite.mixtures, batch), elite)
        visited.append(_visited(finishers))
        stale = 0 if finishers.loglik[0] > elite.loglik[0] + _GAIN else stale + 1
        elite, tried = _best(em, join([elite, finishers]), min(_ELITE, room)), tried + batch
    return elite, tried, join(visited)


def _children(starter: Starter, candidates: Candidates | None, elite: Mixtures, count: int) -> Mixtures:
    rng = starter.rng
    parents = take(elite, np.minimum(rng.geometric(0.3, count), len(elite.log_weights)) - 1)
    parents = where(rng.random(count) < 0.25, starter.mutated(parents), parents)
    children = starter.mutated(parents)
    if candidates is None:
        return children
    return where(
        rng.random(count) < 0.5, starter.replaced(parents, candidates.suggest(parents, rng)), children
    )


def _first_starts(starter: Starter, count: int) -> Mixtures:
    # One judge is a fair guess at a centre of few items, and a poor one of many.
    clustered = -(-count // 2) if max(starter.problem.sizes) > 6 or count == 1 else 0
    clustered = min(clustered, 1) if starter.shape.k == 1 else clustered
    parts = [starter.clustered(clustered)] if clustered else []
    return join(parts + ([starter.random(count - clustered)] if count > clustered else []))


def _race(em: EM, starter: Starter, mixtures: Mixtures, known: State | None = None) -> State:
    """The best few of some starts. Those that could still take the lead are nearly converged."""
    state = em.cycle(em.e_step(mixtures))
    state = _restart_emptied(em, starter, _best(em, state, -(-len(state.loglik) // 4), known))
    state = em.cycle(state, THOROUGH)
    record, resting = -np.inf if known is None else known.loglik[0], []
    for _ in range(_LAST_CYCLES):
        before, state = state.loglik, em.cycle(state)
        gain, record = state.loglik - before, max(record, state.loglik.max())
        running = (gain > _GAIN / 2 + 1e-8 * abs(record)) & (state.loglik + 3 * gain > record)
        resting.append(take(state, ~running))
        state = take(state, running)
        if not running.any():
            break
    return _climbed(em, _best(em, join([state, *resting]), _ELITE), known)


def _climbed(em: EM, state: State, known: State | None) -> State:
    """The same optima, with swaps in the centres of the best few that are new."""
    levels = np.zeros(0) if known is None else known.loglik
    new = [i for i, level in enumerate(state.loglik[:_CLIMBERS]) if not (abs(levels - level) < _GAIN).any()]
    if not new or max(em.problem.sizes) <= _FEW_ITEMS or 3 * climb_cost(em) > _CLIMB_BUDGET:
        return state
    climbed = [climb(em, take(state, [i]), em.spent + _CLIMB_BUDGET) for i in new]
    return _best(em, join([*climbed, state]), _ELITE)


def _restart_emptied(em: EM, starter: Starter, state: State) -> State:
    judges = np.exp(state.mixtures.log_weights[:, : em.shape.k]) * em.problem.counts.sum()
    emptied = judges.min(1) < EMPTY_JUDGES
    if not emptied.any():
        return state
    return where(emptied, em.e_step(starter.mutated(state.mixtures, judges.argmin(1))), state)


def _signatures(family: Family, state: State) -> list[Any]:
    """What tells optima apart, whatever the order of their components."""
    modal = np.concatenate(list(map(family.modal_ranking, *state.mixtures[1:])), axis=-1)
    return [tuple(sorted(row.tobytes() for row in mixture)) for mixture in modal]


def _best(em: EM, state: State, count: int, known: State | None = None) -> State:
    """The highest likelihoods, passing over repeats, and over mixtures on their way back to a known one."""
    levels = (
        {} if known is None else dict(zip(_signatures(em.problem.family, known), known.loglik, strict=True))
    )
    signatures = _signatures(em.problem.family, state)
    novel: list[int] = []
    repeats: list[int] = []
    for index in np.argsort(-state.loglik, kind="stable"):
        level = levels.get(signatures[index], -np.inf)
        (novel if state.loglik[index] > level else repeats).append(index)
        levels[signatures[index]] = max(level, state.loglik[index])
    return take(state, np.array((novel or repeats[:1])[:count]))
