"""The search among a mixture's local optima, which stops when independent starts agree.

A *start* works in rounds. Its first climbs from fresh mixtures. Each later one climbs from its own best
mixtures, with a component or two replaced. Starts share no optima, so one at which two of them have come
to rest is evidence that there is no better. A start that has long gained nothing gives way to a new one.

How a round climbs depends on the likelihood: see `annealing.py`, `quasi_newton.py` and `racing.py`.

Under `groups_by` the search is made first without the covariates, where equal answers merge and the quick
climbers apply. Each start with covariates then begins from the optima of one of those (`covariate_race.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.annealing import Annealer, can_anneal
from rankmix.inference.em.convergence import MAX_STEPS, Run, converge, converge_from
from rankmix.inference.em.covariate_race import CovariateRace
from rankmix.inference.em.neighbours import with_swaps
from rankmix.inference.em.optima import Climber, Optima, are_same, tolerance
from rankmix.inference.em.quasi_newton import QuasiNewton, has_many_worths
from rankmix.inference.em.racing import Race
from rankmix.inference.em.rivals import NEAR_GAP
from rankmix.inference.mixture.groups.weights import with_zero_slopes
from rankmix.inference.mixture.parameters import Mixtures, Shape, join, take
from rankmix.inference.mixture.penalty import AUTO_STRENGTH, PenaltyRule, with_steady_slopes
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers, exact_cost
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.threads import map_threads, one_blas_thread
from rankmix.models.registry import FAMILIES
from rankmix.planning import search as planner
from rankmix.planning.workloads import TABLED_ITEMS

AGREEING_STARTS = 2  # so many at one optimum end the search, and so many work side by side
_CLOSE = 1e-3  # in log-likelihood for each judge
_PATIENCE = 8  # rounds without a gain, after which a start gives way
_FEWEST_HITS = 3
_HIT_SHARE = 1 / 3
_SAMPLED_JUDGES_PER_ITEM = 5  # at least
_STAND_IN_STRENGTHS = (0.3, 4)  # a stand-in's spread is only a hint of the family's own
_K_MEANS_SHARE = 0.25  # of rough starts, in case the stand-in misleads
_K_MEANS_TRIES = (16, 4, 1)  # the best of many is a better start, and the best of one a more varied


class Result(NamedTuple):
    run: Run
    n_starts: int
    n_agreeing: int  # the starts that reached the run's optimum
    visited: Optima  # of all starts, roughly converged; after a sample or a penalty, only the finalists
    ends: Sequence[Optima] = ()  # those of each start


class _Start:
    def __init__(
        self,
        em: EM,
        climber: Climber,
        rng: np.random.Generator,
        given: Mixtures | None,
        needs_stand_in: bool = False,
        plain: Optima | None = None,
    ) -> None:
        self.em = em
        self.climber = climber
        self.starter = Starter(em.problem, em.shape, rng)
        self.given = given
        self.needs_stand_in = needs_stand_in
        self.plain = plain  # what a start found without the covariates
        self.optima: Optima | None = None
        self.stale_rounds = 0

    @property
    def level(self) -> float:
        return -np.inf if self.optima is None else self.optima.loglik[0]

    @property
    def n_rivals(self) -> int:
        """Its other optima that nearly tie with its best."""
        if self.optima is None:
            return 0
        gaps = self.level - self.optima.loglik
        return int(((gaps > tolerance(self.level)) & (gaps < _CLOSE * self.em.problem.n_judges)).sum())

    def advance(self) -> None:
        """One round."""
        rng = self.starter.rng
        if self.optima is None:
            found = self._first_round()
            self.optima = found.distinct()
            # Where fresh mixtures keep reaching one optimum, that is as good as a round without a gain.
            n_hits = are_same(self.level, found.loglik).sum()
            self.stale_rounds = int(n_hits >= max(_FEWEST_HITS, _HIT_SHARE * self.climber.batch))
            return
        restarts = self.climber.restarts(self.starter, self.optima.mixtures)
        found = self.climber.climb(restarts, self.optima, rng)
        has_gained = found.loglik.max() > self.level + tolerance(self.level)
        self.stale_rounds = 0 if has_gained else self.stale_rounds + 1
        self.optima = join([self.optima, found]).distinct()

    def _first_round(self) -> Optima:
        em, climber, rng = self.em, self.climber, self.starter.rng
        if isinstance(climber, CovariateRace):
            return self._first_with_covariates(climber)
        if self.given is not None:
            return climber.climb(self.starter.grown(self.given, climber.batch), None, rng)
        if self.needs_stand_in:
            return climber.climb(rough_starts(em.problem, em.shape, rng, climber.batch, 1), None, rng)
        return climber.climb(climber.fresh(self.starter), None, rng)

    def _first_with_covariates(self, race: CovariateRace) -> Optima:
        """Each kind of beginning has a race of its own, since some show their promise sooner than others."""
        rng = self.starter.rng
        if self.given is not None:
            mixtures = self.starter.grown(self.given, race.batch)
        elif self.plain is not None:
            best = take(self.plain.mixtures, slice(race.batch))
            mixtures = with_zero_slopes(best, self.em.problem.design)
        else:
            mixtures = race.fresh(self.starter)
        found = race.climb(mixtures, None, rng).distinct()
        return join([found, race.climb(race.first_splits(take(found.mixtures, 0), rng), None, rng)])


def search(
    em: EM,
    rng: np.random.Generator,
    n_starts: int | None = None,
    tol: float | None = None,
    max_iter: int = MAX_STEPS,
    budget: float = planner.BUDGET,
    smaller: Mixtures | None = None,
    penalty: PenaltyRule | None = None,
    plain: Result | None = None,
) -> Result:
    """The best optimum that the starts find, converged. With `smaller`, they add components to it.

    `plain` is the result without the problem's covariates, if that is at hand.
    """
    continued = []
    if em.logit is not None and smaller is None:
        if plain is None:
            plain_em = em.on(em.problem.without_covariates())
            plain = search(plain_em, rng, n_starts, tol, max_iter, budget, penalty=penalty)
        level = with_zero_slopes(plain.run.state.mixtures, em.problem.design)
        continued = [_finished(em, level, tol, max_iter, budget)]
        if em.shape.size == 1:
            visited = Optima(continued[0].state.mixtures, continued[0].state.loglik)
            return Result(continued[0], plain.n_starts, plain.n_agreeing, visited)
    if em.shape.size == 1 and em.problem.family.internal_has_shares and n_starts is None:
        start = em.e_step(Starter(em.problem, em.shape, rng).clustered(1))  # worths have a single optimum
        return Result(converge(em, start, tol, max_iter), 1, 1, Optima(start.mixtures, start.loglik))
    sampled = _on_sample(em, rng)
    searched = _smoothed(sampled, penalty or PenaltyRule())
    with one_blas_thread():
        ends = _explore(searched, rng, n_starts, budget, smaller, () if plain is None else plain.ends)
    visited = join(ends).distinct()

    # A sample or a penalty can put the optima in the wrong order, so several go on to the likelihood itself.
    n_finalists = 1 if searched is em else planner.finalists(em.costs.cycle, budget)
    if sampled is em:
        n_near_best = (visited.loglik > visited.loglik[0] - NEAR_GAP).sum()
        n_finalists = min(n_finalists, max(n_near_best, 1))
    finalists = take(visited, slice(n_finalists))
    mixtures = [take(finalists.mixtures, [number]) for number in range(len(finalists.loglik))]
    runs = [_finished(em, mixture, tol, max_iter, budget) for mixture in mixtures]
    levels = np.array([run.state.loglik[0] for run in runs])
    levels = np.append(levels, [run.state.loglik[0] for run in continued])
    winners = finalists.loglik[are_same(levels.max(), levels[: len(runs)])]
    runs += continued
    n_agreeing = sum(any(are_same(winner, end.loglik).any() for winner in winners) for end in ends)
    if searched is not em:
        visited = Optima(join([run.state.mixtures for run in runs]), levels).distinct()
    return Result(runs[levels.argmax()], len(ends), max(n_agreeing, len(continued)), visited, ends)


def _explore(
    em: EM,
    rng: np.random.Generator,
    n_starts: int | None,
    budget: float,
    smaller: Mixtures | None = None,
    plain_ends: Sequence[Optima] = (),
) -> list[Optima]:
    """The optima of each start. Under covariates, the first ones continue the best of the `plain_ends`."""
    climber = _climber(em)
    rounds = climber.rounds
    needs_stand_in = _needs_stand_in(em, climber)
    if needs_stand_in:
        rounds = planner.after_stand_in(rounds, climber.batch)
    unused = iter(sorted(plain_ends, key=lambda end: -end.loglik[0]))

    def new_starts(count: int) -> list[_Start]:
        return [
            _Start(em, climber, own, smaller, needs_stand_in, next(unused, None)) for own in rng.spawn(count)
        ]

    starts = new_starts(n_starts or AGREEING_STARTS)
    map_threads(_Start.advance, starts)
    # A larger number of starts is a wish for a longer search, and a single one for no search.
    n_waves = (rounds.affordable(budget) // AGREEING_STARTS - 1) * (len(starts) // AGREEING_STARTS)
    for _ in range(n_waves):
        starts.sort(key=lambda start: -start.level)
        at_best = [start for start in starts if are_same(starts[0].level, start.level)]
        rest = sum(start.stale_rounds for start in at_best)
        if len(at_best) >= AGREEING_STARTS and rest >= rounds.rest(starts[0].n_rivals):
            break
        working = [start for start in starts if start.stale_rounds < _PATIENCE]
        n_wanted = max(AGREEING_STARTS - len(working), 0)
        newcomers = new_starts(n_wanted)
        starts += newcomers
        map_threads(_Start.advance, (working + newcomers)[:AGREEING_STARTS])
    return [start.optima for start in starts if start.optima is not None]


def _climber(em: EM) -> Climber:
    if em.logit is not None:
        return CovariateRace(em)
    if planner.races_widely(em.costs.cycle):
        return Race(em)
    if not em.problem.family.has_center:
        return QuasiNewton(em)
    return Annealer(em) if can_anneal(em) else Race(em)


def _needs_stand_in(em: EM, climber: Climber) -> bool:
    if em.problem.family.internal_formula is not None:  # no other family has its coefficients
        return False
    if not isinstance(climber, Race) or em.shape.k == 1 or em.logit is not None:
        return False
    return planner.needs_stand_in(em.costs.cycle, exact_cost(em.problem), exact_cost(_stand_in(em.problem)))


def _finished(em: EM, mixture: Mixtures, tol: float | None, max_iter: int, budget: float) -> Run:
    """EM to convergence, then swaps in the centres, and EM again if any gained."""
    run = converge_from(em, mixture, tol, max_iter)
    swapped = with_swaps(em, run.state, budget) if run.converged else run.state
    if swapped is run.state:
        return run
    further = converge(em, swapped, tol, max_iter - run.n_steps)
    return further._replace(trace=run.trace + further.trace)


def _smoothed(em: EM, penalty: PenaltyRule) -> EM:
    """EM with the weak penalty on every worth, for the search alone, where the worths are many.

    Without it, each item that a component could have as never winning makes an optimum of its own.
    Slopes always have it, since each corner of the covariates that a component could avoid does the same.
    """
    if em.logit is not None:
        em = em.on(with_steady_slopes(em.problem))
    if penalty.setting != "auto" or em.shape.size == 1 or not has_many_worths(em.problem):
        return em
    return EM(PenaltyRule(AUTO_STRENGTH).first(em.problem, em.shape), em.shape, em.scorers, em.bar)


def _on_sample(em: EM, rng: np.random.Generator) -> EM:
    """EM on random judges of large data, with as many more as it takes to cover every question."""
    problem = em.problem
    if em.logit is None:
        shares_passes = all(scorer.likelihood.shares_passes for scorer in em.scorers)
        is_quick = can_anneal(em) if problem.family.has_center else shares_passes
        n_judges = planner.searched_judges(len(problem), em.costs.cycle, is_quick)
    else:
        n_judges = planner.searched_judges_with_covariates(len(problem), em.costs.cycle)
    if n_judges is None:
        return em
    n_judges = max(n_judges, _SAMPLED_JUDGES_PER_ITEM * max(problem.sizes))
    if n_judges >= len(problem):
        return em
    drawn = rng.choice(len(problem), n_judges, p=problem.counts / problem.counts.sum())
    covering = [question.is_answered.argmax() for question in problem.questions]
    sample = problem.take(*np.unique(np.append(drawn, covering), return_counts=True))
    # With the same patterns of rows, the sample shares the tables that few items have.
    siblings = [question.rows for question in problem.questions if question.rows.m <= TABLED_ITEMS]
    return EM(sample, em.shape, build_scorers(sample, siblings), em.bar)


def leading_optima(
    problem: Problem, shape: Shape, rng: np.random.Generator, count: int, n_starts: int | None = None
) -> Mixtures:
    """At most `count` optima of a short search, from which another method can start."""
    em = EM(PenaltyRule().first(problem, shape), shape, build_scorers(problem))
    plain_em = em.on(em.problem.without_covariates())
    ends = _explore(_on_sample(plain_em, rng), rng, n_starts, planner.START_BUDGET)
    if em.logit is not None:
        steady = _on_sample(em.on(with_steady_slopes(em.problem)), rng)
        ends = _explore(steady, rng, n_starts, planner.START_BUDGET, plain_ends=ends)
    # Each start's best comes first, so that runs from them are independent evidence too.
    bests = join([take(end, slice(1)) for end in ends])
    others = join([take(end, slice(1, None)) for end in ends])
    optima = join([take(part, np.argsort(-part.loglik, kind="stable")) for part in (bests, others)])
    return take(optima.mixtures, slice(count))


def rough_starts(
    problem: Problem, shape: Shape, rng: np.random.Generator, count: int, n_starts: int | None = None
) -> Mixtures:
    """Mixtures from cheaper clusterings, for a likelihood on which a wide search is too dear.

    Most are the best optima of a stand-in family, where that is quick. The others come from k-means.
    """
    starter = Starter(problem, shape, rng)
    stand_in = _stand_in(problem)
    family = stand_in.family
    parts = []
    if planner.affords_stand_in(exact_cost(stand_in)):
        own_shape = replace(shape, shared_spread=shape.shared_spread and family.has_center)
        best = leading_optima(stand_in, own_shape, rng, count - int(_K_MEANS_SHARE * count), n_starts)
        strengths = np.ones_like(best.log_weights)
        if family.has_center:
            typical = family.internal_parametrization(problem.sizes[0]).start
            strengths = (best.values[0][..., 0] / typical).clip(*_STAND_IN_STRENGTHS)
        rankings = list(map(family.modal_ranking, best.centers, best.values))
        parts.append(starter.around(best.log_weights, rankings, strengths)._replace(slopes=best.slopes))
    n_left = count - sum(len(part.log_weights) for part in parts)
    return join(parts + [starter.clustered(1, tries) for tries in np.resize(_K_MEANS_TRIES, n_left)])


def _stand_in(problem: Problem) -> Problem:
    """The problem under a family whose exact likelihood of such rows is cheap at any size."""
    has_subsets = any(question.rows.subset for question in problem.questions)
    return replace(problem, family=FAMILIES["plackett_luce" if has_subsets else "kendall"], penalty=None)
