"""rankmix.sample_posterior: independent chains, with their labels brought into line."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from rankmix.data.errors import check_whole, warn
from rankmix.inference.bayes import gibbs
from rankmix.inference.bayes.posterior import Posterior
from rankmix.inference.bayes.priors import Priors
from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.search import Optimum, rough_starts, search
from rankmix.inference.mixture.labels import by_falling_weight, matching, relabelled
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.monte_carlo.latent import judges_answers, unstarted
from rankmix.inference.mixture.monte_carlo.marginal_start import MarginalStart
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import (
    Mixtures,
    Problem,
    Shape,
    as_questions,
    check_problem,
    checked_shape,
    join,
    side_by_side,
    stack,
    take,
)
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads
from rankmix.kernels.randomness import random_seeds
from rankmix.models.family import Family
from rankmix.models.registry import resolve_family

_SEARCH_BUDGET = 4e9  # estimated nanoseconds for each chain
_MODES, _RIVAL_GAP = 6, 20.0
_BLOCK_COST = 2e8
_BLOCK_CELLS = 2e6
_MAX_DRAWN_CELLS = 5e8


def sample_posterior(
    data: Any,
    *,
    model: str | Family = "kendall",
    k: int = 1,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    seed: int = 0,
    priors: Mapping[str, Any] | None = None,
    shared_spread: bool = False,
    noise: bool = False,
) -> Posterior:
    """Sample the posterior of a mixture of ranking models.

    Each chain starts from a search of its own, so chains that agree have found the same mode separately.

    Parameters
    ----------
    data, model, k, seed, shared_spread, noise
        As for `rankmix.fit`.
    chains, draws : int
        The number of chains, and of draws kept from each.
    warmup : int
        The iterations that tune each chain first, and are discarded.
    priors : dict, optional
        ``"weights"``: a Dirichlet concentration (1). ``"theta"`` (Exponential with mean 10), ``"pi"``
        (uniform from 0.5 to 1), ``"worth"`` (log-normal, with a spread that the data set): a NumPyro
        distribution for one component, which is cut to the parameter's range. ``"center"``: a
        distribution over rank vectors (uniform). With several questions, a prior may be a dict by question.
    """
    for name, value, minimum in (
        ("chains", chains, 1),
        ("draws", draws, 4),
        ("warmup", warmup, 0),
        ("seed", seed, 0),
    ):
        check_whole(name, value, minimum)
    shape, prepared = (
        checked_shape(k, shared_spread, noise),
        PreparedData(resolve_family(model), as_questions(data)),
    )
    check_problem(prepared.problem, list(prepared.data), shape)
    if 2 * chains * draws * shape.size * sum(prepared.problem.sizes) > _MAX_DRAWN_CELLS:
        raise ValueError(f"the draws would pass the limit of {_MAX_DRAWN_CELLS:,.0f} numbers; keep fewer")
    with jax.enable_x64(True):
        sizes = {name: table.n_items for name, table in prepared.data.items()}
        sampler = _Sampler(prepared, shape, Priors.of(prepared.family, sizes, shape, priors), warmup, draws)
        posterior = _collect(prepared, shape, sampler.run(chains, seed))
    for message in posterior.warnings:
        warn(message)
    return posterior


def _modes(em: EM, found: Optimum) -> Mixtures:
    """The best optimum, then the rivals that could matter, in a fixed number of places."""
    best, shape = found.state, em.shape
    if shape.k == 1 or not em.problem.family.has_center:
        return best.mixtures
    modes, rivals = (
        [take(best.mixtures, 0)],
        take(found.rivals, found.rivals.loglik > best.loglik[0] - _RIVAL_GAP),
    )
    if len(rivals.loglik):
        rivals = em.cycle(em.cycle(rivals))
    for number, taken in enumerate(rivals.expected_counts):
        rival = relabelled(take(rivals.mixtures, number), matching(best.expected_counts[0], taken, shape.k))
        if not any(all(map(np.array_equal, rival.centers, mode.centers)) for mode in modes):
            modes.append(rival)
    unused = modes[0]._replace(centers=tuple(0 * centers for centers in modes[0].centers))
    return stack((modes + [unused] * _MODES)[:_MODES])


class _Record:
    """A chain's draws, each relabelled to match the running mean of the memberships."""

    def __init__(self, k: int, counts: np.ndarray) -> None:
        self.k, self.counts, self.n = k, counts, 0
        self.mixtures: list[Mixtures] = []
        self.stats: list[dict[str, np.ndarray]] = []
        self.total: Any = 0.0
        self.squares: Any = 0.0

    def add(self, draws: gibbs.Draw) -> None:
        shares = draws.membership
        orders = np.broadcast_to(np.arange(shares.shape[1]), shares.shape[:2])
        if self.k > 1 and len(shares):
            reference = (self.total if self.n else shares[0]) * self.counts
            orders = np.array([matching(reference, one * self.counts, self.k) for one in shares])
            shares = shares[np.arange(len(shares))[:, None], orders]
        self.total, self.squares = (
            self.total + shares.sum(0),
            self.squares + np.einsum("dkn,dkn->kn", shares, shares),
        )
        self.mixtures.append(relabelled(draws.mixture, orders))
        self.stats.append(draws.stats)
        self.n += len(shares)


class _Sampler:
    def __init__(self, prepared: PreparedData, shape: Shape, priors: Priors, warmup: int, draws: int) -> None:
        self.prepared, self.shape, self.priors, self.warmup, self.draws = (
            prepared,
            shape,
            priors,
            warmup,
            draws,
        )
        self.exact = prefers_exact(prepared.problem)
        self.observed = self._observed(prepared.problem)

    def _observed(self, problem: Problem) -> gibbs.Observed:
        if not self.exact:
            answers, everyone = judges_answers(problem), np.arange(problem.n_judges)
            indexes = tuple(
                None if np.all(one.given) else np.where(one.given, everyone, -1) for one in answers
            )
            return jax.device_put(gibbs.Observed(None, answers, indexes, np.ones(len(everyone)), everyone))
        likelihoods = tuple(scorer.likelihood for scorer in self.prepared.scorers(self.shape) if scorer)
        indexes = tuple(None if question.in_order else question.index for question in problem.questions)
        judges = problem.judges() if problem.n_judges <= 10 * len(problem) + 10_000 else None
        return gibbs.Observed(likelihoods, None, *jax.device_put((indexes, problem.counts, judges)))

    def _start(self, rng: np.random.Generator) -> gibbs.Chain:
        problem, shape = self.prepared.problem, self.shape
        if self.exact:
            em = EM(PenaltyRule().first(problem, shape), shape, self.prepared.scorers(shape))
            modes = _modes(em, search(em, rng, None, 1e-7, 60, _SEARCH_BUDGET))
        else:
            # Sparse rows hold a chain near its start. Starts from reweighted judges lie about as far apart
            # as draws should, so chains that do not mix disagree, and R-hat shows it.
            start = take(rough_starts(problem, shape, rng, 1), 0)
            modes = stack([MarginalStart(problem, shape).refined(start, rng.gamma(problem.counts))])
        hidden = None if self.observed.answers is None else unstarted(self.observed.answers)
        return gibbs.begin(self.priors, modes, hidden, problem.n_judges**-0.5, self.warmup)

    def _block_length(self) -> int:
        problem, units = self.prepared.problem, len(self.observed.counts)
        scoring = (
            exact_cost(problem)
            if self.exact
            else sum(units * 5.0 * m * m + problem.family.workload.setup(m) for m in problem.sizes)
        )
        most = min(_BLOCK_COST / (30 * (scoring + 10 * units)), _BLOCK_CELLS / units) / self.shape.size
        return max(length for length in (1, 5, 20, 50) if length <= max(most, 1))

    def run(self, chains: int, seed: int) -> list[_Record]:
        rngs = [np.random.default_rng([seed, chain]) for chain in range(chains)]
        records = [_Record(self.shape.k, np.asarray(self.observed.counts)) for _ in rngs]
        length, total = self._block_length(), self.warmup + self.draws
        states: list[gibbs.Chain] = []

        def advance(task: tuple[int, int]) -> None:
            chain, first = task
            seeds = random_seeds(rngs[chain], length)
            states[chain], block = gibbs.advance(
                seeds, first, self.observed, self.priors, states[chain], self.warmup
            )
            block = jax.tree.map(np.asarray, block)
            if first + length > self.warmup:
                records[chain].add(take(block, slice(max(self.warmup - first, 0), total - first)))

        with progress("searching", chains, "chain") as bar:
            for rng in rngs:
                states.append(self._start(rng))
                bar.update()
        with progress("sampling", total, "iteration") as bar:
            for first in range(0, total, length):
                map_threads(advance, [(chain, first) for chain in range(chains)])
                bar.update(min(length, total - first))
        return records


def _collect(prepared: PreparedData, shape: Shape, records: list[_Record]) -> Posterior:
    problem, reference = prepared.problem, records[0].total * records[0].counts
    orders = np.array([matching(reference, record.total * record.counts, shape.k) for record in records])
    draws = stack([join(record.mixtures) for record in records])
    weights = np.take_along_axis(np.exp(draws.log_weights).mean(1), orders, 1).mean(0)
    orders = orders[:, by_falling_weight(weights, shape.k)]
    draws = relabelled(draws, orders[:, None])
    aligned = [(one.total[order], one.squares[order]) for one, order in zip(records, orders, strict=True)]
    mean, square = np.mean(aligned, axis=0).swapaxes(1, 2) / records[0].n
    if len(mean) != len(problem):
        starts = np.searchsorted(problem.judges(), np.arange(len(problem)))
        mean, square = (np.add.reduceat(part, starts) / problem.counts[:, None] for part in (mean, square))
    mean, square = mean[problem.places], square[problem.places]
    left_out = np.flatnonzero(problem.places < 0)
    if len(left_out):
        mean[left_out], square[left_out] = _moments_elsewhere(prepared, left_out, draws)
    stats = stack([join(record.stats) for record in records])
    return Posterior.internal_of(
        prepared, shape, draws, stats, mean, np.sqrt(np.maximum(square - mean**2, 0))
    )


def _moments_elsewhere(
    prepared: PreparedData, rows: np.ndarray, draws: Mixtures
) -> tuple[np.ndarray, np.ndarray]:
    """The memberships of rows that have no judge or rank nothing, and so took no part."""
    rest = Problem.of(
        prepared.family, {name: data[rows] for name, data in prepared.data.items()}, every_row=True
    )
    answered = any(len(question.rows) for question in rest.questions)
    flat = side_by_side(draws, 100 if answered else None)
    shares = evaluate(rest, flat).membership.reshape(len(rest), -1, draws.log_weights.shape[-1]) + 1e-300
    shares /= shares.sum(-1, keepdims=True)
    return shares.mean(1)[rest.places], (shares**2).mean(1)[rest.places]
