"""SEM-Gibbs: draw what is unobserved, update the parameters as if it were data, and repeat."""

from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.rivals import NEAR_GAP, REGROUPED_SHARE
from rankmix.inference.em.search import rough_starts
from rankmix.inference.mixture.labels import matching, regrouped_share, relabelled, typical_center
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation, affordable_scorer, evaluate
from rankmix.inference.mixture.monte_carlo.latent import (
    Answers,
    Hidden,
    completed,
    completed_log_joint,
    judges_answers,
    sweep,
    unstarted,
)
from rankmix.inference.mixture.monte_carlo.marginal_start import MarginalStart
from rankmix.inference.mixture.newton import newton_step
from rankmix.inference.mixture.penalty import log_penalty, penalized_slope
from rankmix.inference.mixture.problem import Mixtures, Problem, Shape, stack, take
from rankmix.inference.mixture.scoring import KEEP_CENTER, QUICK, THOROUGH, improve
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.progress import progress
from rankmix.inference.sem.polish import polished
from rankmix.inference.sem.trend import has_trend
from rankmix.inference.threads import map_threads
from rankmix.kernels.arrays import choose
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.protocols import Latent

_BUDGET = 1.5e10  # estimated nanoseconds
_EXACT_BUDGET = 1e10  # for steps on the exact likelihood at the end, where there is one
_SETTLING = 3  # sweeps before the first update, for the latent states to leave their arbitrary start
_EXTENSIONS = 2  # further stretches of iterations, while the kept ones show a trend


class Runs(NamedTuple):
    best: Mixtures
    evaluation: Evaluation
    traces: Mixtures  # (runs, iterations after the burn-in, ...), with the labels of the best run
    logliks: np.ndarray
    agreeing: int  # the runs that ended as the best one did, itself among them
    iterations: int
    drifting: bool  # whether the kept iterations show a trend
    rival: tuple[float, float] | None  # a near run's gap in log-likelihood, and the share that it regroups
    checked: bool = False  # whether small changes to the estimate were tried on the observed likelihood


class _Scored(NamedTuple):
    mixture: Mixtures
    evaluation: Evaluation
    objective: float  # the log-likelihood with the penalty


_OBJECTIVE = attrgetter("objective")


@jax.jit
def _iterate(
    seed: Array, answers: tuple[Answers, ...], mixture: Mixtures, hidden: Hidden, effort: Array
) -> tuple:
    keys = jax.random.split(key_from(seed))
    if any(one.has_latents for one in answers):
        hidden = sweep(keys[0], answers, mixture, hidden)
    else:
        hidden = hidden._replace(latents=tuple(Latent(one.rows, one.rows[:, :0]) for one in answers))
    likelihoods = completed(answers, hidden)
    log_joint = completed_log_joint(answers, likelihoods, mixture)
    labels = choose(log_joint.T, jax.random.uniform(keys[1], hidden.labels.shape))
    members = (labels == np.arange(len(log_joint))[:, None]).astype(float)
    updates = [
        jax.vmap(improve, (None, None, 0, 0, 0))(likelihood, effort, centers, values, members * one.given)
        for one, likelihood, centers, values in zip(answers, likelihoods, *mixture[1:], strict=True)
    ]
    return hidden._replace(labels=labels), (jnp.sum(members, axis=1), updates)


class _Run:
    def __init__(
        self,
        problem: Problem,
        shape: Shape,
        answers: tuple[Answers, ...],
        start: Mixtures,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.shape, self.answers, self.rng = problem, shape, answers, rng
        self.starter, self.hidden = Starter(problem, shape, rng), unstarted(answers)
        self.mixture = start
        self.history: list[Mixtures] = []

    def advance(self, iterations: range, burn_in: int) -> None:
        for iteration, key in zip(iterations, random_seeds(self.rng, len(iterations)), strict=True):
            effort = KEEP_CENTER if iteration < 0 else THOROUGH if iteration % 10 == 0 else QUICK
            self.hidden, found = _iterate(key, self.answers, self.mixture, self.hidden, np.int32(effort))
            sizes, updates = jax.tree.map(np.asarray, found)
            if iteration >= 0:
                self._update(sizes, updates, restart=iteration < burn_in - _SETTLING)
            if iteration >= burn_in:
                self.history.append(self.mixture)

    def _update(self, sizes: np.ndarray, updates: list[Any], restart: bool) -> None:
        values = []
        for q, (now, bounds) in enumerate(zip(self.mixture.values, self.problem.bounds, strict=True)):
            gradient, curvature = penalized_slope(self.problem, q, now, *updates[q][1:])
            step = newton_step(now[None], gradient[None], curvature[None], bounds, self.shape)[0]
            values.append(now + step.clip(-1, 1))
        # An emptied component keeps the weight of one judge, so that it can win some back.
        floored = np.maximum(sizes, 1)
        self.mixture = Mixtures(
            np.log(floored / floored.sum()), tuple(update[0] for update in updates), tuple(values)
        )
        if restart and sizes[: self.shape.k].min() == 0:
            self.mixture = take(
                self.starter.mutated(stack([self.mixture]), sizes[: self.shape.k].argmin(0, keepdims=True)), 0
            )

    def estimate(self) -> Mixtures:
        """The mean of the parameters, around each component's commonest centre or else its mean ranks."""
        trace, centers, values = stack(self.history), [], []
        for visited, flat in zip(trace.centers, trace.values, strict=True):
            found = [
                _settled(visited[:, j], flat[:, j], self.problem.family.weak_orders)
                for j in range(self.shape.size)
            ]
            centers.append(np.stack([center for center, _ in found]))
            values.append(flat.mean(0) if self.shape.shared_spread else np.stack([mean for _, mean in found]))
        return Mixtures(np.log(np.exp(trace.log_weights).mean(0)), tuple(centers), tuple(values))


def _settled(centers: np.ndarray, values: np.ndarray, may_tie: bool) -> tuple[np.ndarray, np.ndarray]:
    center = typical_center(centers, may_tie)
    there = (centers == center).all(1)
    return center, values[there | (3 * there.sum() <= len(there))].mean(0)


def _usual_runs(cost: float, k: int) -> int:
    """As many runs as are quick, given the cost of one iteration."""
    if k == 1:
        return 2 if cost > 1e7 else 4
    return 2 if cost > 4e8 else int(np.clip(_BUDGET / (300 * cost), 4, 8))


def run_sem(
    problem: Problem,
    shape: Shape,
    seed: int,
    starts: int | Mixtures | None,
    iterations: int | None,
    burn_in: int | None,
    effort: float = 1.0,
) -> Runs:
    """`starts` is a number of runs, or their first mixtures. `effort` is for the likelihood's estimate."""
    answers = judges_answers(problem)
    cost = problem.n_judges * sum(one.proposal_cost * (shape.size + 2 * one.needs_chain) for one in answers)
    cost += 1e6 + shape.size * sum(4 * problem.family.workload.setup(m) for m in problem.sizes)
    count = len(starts.log_weights) if isinstance(starts, Mixtures) else starts
    count = count or _usual_runs(cost, shape.k)
    extensions = _EXTENSIONS if iterations is None else 0
    if iterations is None:
        iterations = max(
            int(np.clip(_BUDGET / (count * cost), 40, 200 if shape.k == 1 else 400)), 2 * (burn_in or 0)
        )
    burn_in = iterations // 2 if burn_in is None else burn_in
    if burn_in >= iterations:
        raise ValueError(f"burn_in = {burn_in} leaves none of the {iterations} iterations of max_iter")
    # A marginal start has one strength for a whole vector, such as the worths, so a given one may be better.
    keep_given = isinstance(starts, Mixtures) and any(part.shape[-1] > 1 for part in starts.values)
    if not isinstance(starts, Mixtures):
        starts = rough_starts(problem, shape, np.random.default_rng(seed), count)
    marginal = MarginalStart(problem, shape)
    scorers = [affordable_scorer(problem, question, 2 * shape.size * count) for question in problem.questions]

    def roughly(mixture: Mixtures) -> _Scored:
        found = evaluate(
            problem, mixture, seed + 1, scorers=scorers, exact=False, effort=effort / (4 * count)
        )
        return _Scored(mixture, found, found.loglik(problem.counts) + float(log_penalty(problem, mixture)))

    firsts, scored_firsts = [take(starts, run) for run in range(count)], []
    if marginal.applies:
        scored_firsts = [
            max(map(roughly, _refinements(marginal, first) + [first] * keep_given), key=_OBJECTIVE)
            for first in firsts
        ]
        firsts = [one.mixture for one in scored_firsts]
    runs = [
        _Run(problem, shape, answers, first, np.random.default_rng([seed, run, 1]))
        for run, first in enumerate(firsts)
    ]
    stretch = int(np.clip(3e8 / cost, 1, 50))
    _advance(runs, range(-_SETTLING, iterations), burn_in, stretch)
    for _ in range(extensions):
        if not has_trend(_aligned_traces(runs)):
            break
        kept = iterations - burn_in
        _advance(runs, range(iterations, iterations + kept), iterations, stretch)
        burn_in, iterations = iterations, iterations + kept
    ends = [roughly(run.estimate()) for run in runs]
    # On sparse rows a run's centre wanders as posterior draws do, and can end less likely than it began.
    candidates = [max([end, *scored_firsts[run : run + 1]], key=_OBJECTIVE) for run, end in enumerate(ends)]
    best = max(candidates, key=_OBJECTIVE)
    estimate, checked = polished(problem, shape, best.mixture, best.evaluation.membership.T, effort, seed)
    if all(scorer is not None for scorer in scorers):
        estimate = EM(problem, shape, scorers).tuned(estimate, effort * _EXACT_BUDGET)
    # The best of several simulated likelihoods is too high, so the winner is estimated afresh.
    final = evaluate(problem, estimate, seed, scorers=scorers, effort=effort)
    return _compared(runs, ends, candidates, estimate, final, iterations)._replace(checked=checked)


def _refinements(marginal: MarginalStart, start: Mixtures) -> list[Mixtures]:
    """Places say less of a centre than pairs do, so under "top" the start's own order may be better."""
    problem = marginal.problem
    choices = (False,) if all(question.rows.subset for question in problem.questions) else (False, True)
    return [marginal.refined(start, problem.counts, keep_order) for keep_order in choices]


def _advance(runs: list[_Run], iterations: range, burn_in: int, stretch: int) -> None:
    """Take the runs side by side through the iterations. They keep only those from `burn_in` on."""
    for run in runs:
        run.history.clear()
    with progress(
        f"{runs[0].problem.family.name}, k = {runs[0].shape.k}", len(iterations), "iteration"
    ) as bar:
        for start in iterations[::stretch]:
            span = range(start, min(start + stretch, iterations.stop))
            map_threads(lambda run, span=span: run.advance(span, burn_in), runs)  # type: ignore[misc]
            bar.update(len(span))


def _aligned_traces(runs: list[_Run]) -> Mixtures:
    """The kept iterations, with each run's components matched to the first's by the judges' last labels."""
    shape = runs[0].shape
    members = [np.eye(shape.size)[np.asarray(run.hidden.labels)].T for run in runs]
    orders = [matching(members[0], one, shape.k) for one in members]
    return stack([relabelled(stack(run.history), order) for run, order in zip(runs, orders, strict=True)])


def _compared(
    runs: list[_Run],
    ends: list[_Scored],
    candidates: list[_Scored],
    estimate: Mixtures,
    final: Evaluation,
    iterations: int,
) -> Runs:
    """How the runs stand to the `estimate`, which came from the best of their `candidates`."""
    problem, shape = runs[0].problem, runs[0].shape

    def taken(one: Evaluation) -> np.ndarray:
        return one.membership.T * problem.counts

    orders = [matching(taken(final), taken(end.evaluation), shape.k) for end in ends]
    traces = stack([relabelled(stack(run.history), order) for run, order in zip(runs, orders, strict=True)])
    logliks = np.array([one.evaluation.loglik(problem.counts) for one in candidates])
    objectives = np.array([one.objective for one in candidates])
    errors = np.array([one.evaluation.standard_error(problem.counts) for one in candidates])
    best = int(objectives.argmax())
    weights, gaps = np.exp(traces.log_weights).mean(1), objectives[best] - objectives
    # Runs at one optimum still differ by the noise in their parameters and centres.
    slack = 2 + shape.k * sum(problem.sizes) / 8 + 3 * np.hypot(errors, errors[best])
    agree = (gaps < slack) & (np.abs(weights - weights[best]).max(1) < 0.1)
    regrouped = np.array([regrouped_share(taken(final), taken(one.evaluation)) for one in candidates])
    # The best run differs from the final estimate mostly by simulation, so that much does not count.
    is_rival = (gaps < NEAR_GAP) & (regrouped > REGROUPED_SHARE + regrouped[best])
    rival = min(zip(gaps[is_rival], regrouped[is_rival], strict=True), default=None)
    drifting = has_trend(_aligned_traces(runs))
    return Runs(estimate, final, traces, logliks, int(agree.sum()), iterations, drifting, rival)
