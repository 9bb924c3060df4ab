"""rankmix.sample_posterior: independent chains of the Gibbs sampler, pooled into one posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from rankmix.data.errors import check_whole, warn
from rankmix.inference.bayes import gibbs
from rankmix.inference.bayes.posterior import Posterior
from rankmix.inference.bayes.priors import Priors
from rankmix.inference.bayes.relabelling import ChainRecord, Moments, Pooled, pool_chains
from rankmix.inference.bayes.starts import reweighted_mode, searched_modes
from rankmix.inference.bayes.state import Chain, empty_places, filled_places, observe_judges, observe_rows
from rankmix.inference.diagnostics.mixing import FEWEST_DRAWS
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.monte_carlo.latent import unstarted
from rankmix.inference.mixture.parameters import Mixtures, Shape, checked_shape, side_by_side, take
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem, as_questions, check_problem, judges_of
from rankmix.inference.mixture.scoring import exact_cost, prefers_exact
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads, meanwhile
from rankmix.kernels.randomness import random_seeds
from rankmix.models.family import Family
from rankmix.models.regression.family import DEFAULT_MODEL, check_fittable, family_with
from rankmix.planning import bayes as planner

_MAX_DRAWN_CELLS = 5e8  # bounds the memory of the draws
_LEAST_MEMBERSHIP = 1e-300  # keeps a division defined at a draw under which a row is all but impossible


def sample_posterior(
    data: Any,
    *,
    model: str | Family = DEFAULT_MODEL,
    k: int = 1,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    seed: int = 0,
    priors: Mapping[str, Any] | None = None,
    shared_spread: bool = False,
    noise: bool = False,
    same_ranking: bool = False,
    groups_by: str | None = None,
    worths_by: str | None = None,
) -> Posterior:
    """Sample the posterior of a mixture of ranking models.

    Each chain starts from a search of its own, so chains that agree have found the same mode separately.

    Parameters
    ----------
    data, model, k, seed, shared_spread, noise, same_ranking, groups_by, worths_by
        As for `rankmix.fit`.
    chains, draws : int
        The number of chains, and of draws kept from each.
    warmup : int
        The iterations that tune each chain first, and are discarded.
    priors : dict, optional
        ``"weights"``: a Dirichlet concentration (1). ``"theta"`` (Exponential with mean 10), ``"pi"``
        (uniform from 0.5 to 1), ``"worth"`` (log-normal, with a spread that the data set), ``"delta"``
        (log-normal, with median 1): a NumPyro distribution for one component, which is cut to the
        parameter's range. ``"center"``: a distribution over rank vectors (uniform). With several
        questions, a prior may be a dict by question. ``"slopes"``, under `groups_by`: the standard deviation
        (2.5) of the normal prior on the log odds between any two components, for one standard deviation of a
        term. ``"weights"`` are then those of a judge with the mean of every term. ``"coefficients"``, under
        `worths_by`: a distribution on the real line for those beside the items' own effects, in their own
        units (normal, with a standard deviation of 3 across a term's typical range within a row).
    """
    check_whole("chains", chains)
    check_whole("draws", draws, FEWEST_DRAWS)
    check_whole("warmup", warmup, 0)
    check_whole("seed", seed, 0)
    shape = checked_shape(k, shared_spread, noise)
    tables = as_questions(data, same_ranking)
    family = family_with(model, worths_by, tables).internal_for(tables.values())
    groups = None if groups_by is None else GroupDesign.learn(groups_by, tables, judges_of(tables))
    with jax.enable_x64(True):  # a mistaken prior is named before any row is read
        sizes = {name: table.n_items for name, table in tables.items()}
        checked_priors = Priors.of(family, sizes, shape, priors, 0 if groups is None else len(groups.columns))
    prepared = PreparedData(family, tables, groups)
    check_problem(prepared.problem, list(prepared.data), shape)
    if family.internal_formula is not None:
        check_fittable(family, exact_cost(prepared.problem))
    _check_memory(prepared.problem, shape, chains, draws)

    with jax.enable_x64(True):
        sampler = _Sampler(prepared, shape, checked_priors, warmup, draws)
        pooled = pool_chains(sampler.run(chains, seed), prepared.problem)
        mean, mean_square = _moments_by_input_row(prepared, pooled)
        sd = np.sqrt(np.maximum(mean_square - mean**2, 0))
        posterior = Posterior.internal_of(prepared, shape, pooled.draws, pooled.stats, mean, sd)
    for message in posterior.warnings:
        warn(message)
    return posterior


def _check_memory(problem: Problem, shape: Shape, n_chains: int, n_draws: int) -> None:
    # For each item, a component has a rank in its centre, and may have a parameter.
    if 2 * n_chains * n_draws * shape.size * sum(problem.sizes) > _MAX_DRAWN_CELLS:
        raise ValueError(f"the draws would pass the limit of {_MAX_DRAWN_CELLS:,.0f} numbers; keep fewer")


def _samples_exactly(problem: Problem) -> bool:
    """Whether the chains use the exact likelihood, and not completed rankings. The posterior is the same."""
    if problem.has_partial_orders and not problem.is_weighted:  # completed rankings cannot take weights
        return planner.scores_orders_exactly(exact_cost(problem))
    return prefers_exact(problem)


@dataclass
class _Run:
    """A chain under way."""

    rng: np.random.Generator
    chain: Chain
    record: ChainRecord


class _Sampler:
    """Runs chains side by side, a block of iterations at a time."""

    def __init__(
        self, prepared: PreparedData, shape: Shape, priors: Priors, warmup: int, n_draws: int
    ) -> None:
        self.prepared = prepared
        self.shape = shape
        self.priors = priors
        self.warmup = warmup
        problem = prepared.problem
        if problem.is_weighted and shape.size > 1 and any(prior is not None for prior in priors.centers):
            raise ValueError("a mixture takes sample_weight or a prior on its centres, but not both")
        workload = problem.family.internal_workload
        if _samples_exactly(problem):
            self.observed = observe_rows(prepared, shape)
            blocks = planner.exact_blocks(workload, exact_cost(problem), len(problem), shape.size)
        else:
            self.observed = observe_judges(problem)
            plan = planner.order_blocks if problem.has_partial_orders else planner.latent_blocks
            blocks = plan(workload, problem.sizes, problem.n_simulated, shape.size)
        self.places = empty_places(problem, shape, is_exact=self.observed.answers is None)
        self.block_length = blocks.length
        self.thinning = blocks.thinning
        self.n_iterations = warmup + n_draws * blocks.thinning
        self.program = gibbs.advance_quickly_compiled if blocks.compiles_quickly else gibbs.advance

    def run(self, n_chains: int, seed: int) -> list[ChainRecord]:
        runs = []
        with meanwhile(self._compile), progress("searching", n_chains, "chain") as bar:
            for number in range(n_chains):
                runs.append(self._start(np.random.default_rng([seed, number])))
                bar.update()
        with progress("sampling", self.n_iterations, "iteration") as bar:
            for first_iteration in range(0, self.n_iterations, self.block_length):
                map_threads(partial(self._advance, first_iteration), runs)
                bar.update(min(self.block_length, self.n_iterations - first_iteration))
        return [run.record for run in runs]

    def _compile(self) -> None:
        """Only shapes matter to the compiler, so it need not wait for the search."""
        seeds = random_seeds(np.random.default_rng(0), self.block_length)
        chain = self._begin(self.places)
        self.program.lower(seeds, 0, self.observed, self.priors, chain, self.warmup).compile()

    def _start(self, rng: np.random.Generator) -> _Run:
        if self.observed.answers is None:
            modes = searched_modes(self.prepared, self.shape, rng)
        else:
            modes = reweighted_mode(self.prepared.problem, self.shape, rng)
        chain = self._begin(filled_places(self.places, modes))
        return _Run(rng, chain, ChainRecord(self.shape.k, self.shape.size, np.asarray(self.observed.counts)))

    def _begin(self, modes: Mixtures) -> Chain:
        hidden = None if self.observed.answers is None else unstarted(self.observed.answers)
        step_size = self.prepared.problem.n_judges**-0.5  # the order of a posterior standard deviation
        return gibbs.begin(self.priors, modes, hidden, step_size, self.warmup)

    def _advance(self, first_iteration: int, run: _Run) -> None:
        """Run a whole block, and record the iterations that are after the warmup and not past the end."""
        seeds = random_seeds(run.rng, self.block_length)
        run.chain, block = self.program(
            seeds, first_iteration, self.observed, self.priors, run.chain, self.warmup
        )
        block = jax.tree.map(np.asarray, block)  # waits for the results, as `map_threads` requires
        iterations = first_iteration + np.arange(self.block_length)
        is_kept = (iterations >= self.warmup) & (iterations < self.n_iterations)
        is_kept &= (iterations - self.warmup) % self.thinning == 0
        if is_kept.any():
            run.record.add(take(block, is_kept))


def _moments_by_input_row(prepared: PreparedData, pooled: Pooled) -> Moments:
    """The moments of the memberships, carried from the sampler's units to the rows that the user gave."""
    problem = prepared.problem
    mean, mean_square = pooled.moments
    units_are_judges = len(mean) != len(problem)
    if units_are_judges:
        first_judges = np.searchsorted(problem.judges(), np.arange(len(problem)))
        mean = np.add.reduceat(mean, first_judges) / problem.counts[:, None]
        mean_square = np.add.reduceat(mean_square, first_judges) / problem.counts[:, None]
    mean = mean[problem.places]
    mean_square = mean_square[problem.places]
    left_out = np.flatnonzero(problem.places < 0)
    if len(left_out):
        mean[left_out], mean_square[left_out] = _moments_of_left_out(prepared, left_out, pooled.draws)
    return Moments(mean, mean_square)


def _moments_of_left_out(prepared: PreparedData, rows: Int[np.ndarray, " rows"], draws: Mixtures) -> Moments:
    """The moments for rows that have no judge or rank nothing, and so took no part."""
    tables = {name: table[rows] for name, table in prepared.data.items()}
    problem = Problem.of(prepared.family, tables, every_row=True, groups=prepared.groups)
    needs_scoring = any(len(question.rows) for question in problem.questions)
    mixture = side_by_side(draws, planner.LEFT_OUT_ROW_DRAWS if needs_scoring else None)

    n_components = draws.log_weights.shape[-1]
    membership = evaluate(problem, mixture).membership.reshape(len(problem), -1, n_components)
    membership = membership + _LEAST_MEMBERSHIP
    membership /= membership.sum(-1, keepdims=True)  # within each draw
    return Moments(membership.mean(1)[problem.places], (membership**2).mean(1)[problem.places])
