"""The exact likelihood of many components at once, through two compiled programs."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.blocks import Job, Pace, run_jobs
from rankmix.inference.mixture.problem import Mixtures, Problem
from rankmix.models.likelihoods.base import Likelihood, Route
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.likelihoods.sharding import build_on_devices
from rankmix.models.rows import Rows, joined
from rankmix.models.slope import slope
from rankmix.planning import methods

KEEP_CENTER, QUICK, THOROUGH = 0, 1, 2

_PADDED_COST = 2e6
_BLOCK_COST = 1e6
_BLOCK_CELLS = 2e7
_THREADED_COST = 2.5e5
_MAX_BLOCK = 64
_BORROWED_PATTERNS = 64
_MANY_ROWS = 50_000


@jax.jit
def _score(likelihood: Likelihood, centers: Array, values: Array) -> Array:
    return log_probs(likelihood, centers, values)


def log_probs(likelihood: Likelihood, centers: Array, values: Array) -> Array:
    """The (components, rows) log probabilities."""
    family, m = likelihood.family, likelihood.m
    return jax.vmap(lambda center, flat: likelihood.log_prob(center, family.bind(flat, m)))(centers, values)


def improve(likelihood: Likelihood, effort: Array, center: Array, values: Array, weights: Array) -> tuple:
    """A centre that is no worse for the weighted rows, with the gradient and curvature there."""
    family, m = likelihood.family, likelihood.m
    summary = likelihood.summarize(weights)
    if family.has_center:
        start = center

        def search() -> Array:
            return likelihood.best_center(start, family.bind(values, m), summary, effort == THOROUGH)

        center = lax.cond(effort == KEEP_CENTER, lambda: start, lambda: search().astype(start.dtype))

    def objective(flat: Array) -> Array:
        return likelihood.objective(center, family.bind(flat, m), summary)

    return center, *slope(likelihood, objective, values, weights)


@jax.jit
def _improve(likelihood: Likelihood, effort: Array, centers: Array, values: Array, weights: Array) -> tuple:
    return jax.vmap(improve, (None, None, 0, 0, 0))(likelihood, effort, centers, values, weights)


class Scorer:
    """The likelihood of one question's distinct answers."""

    def __init__(self, route: Route, n: int, padded: int) -> None:
        self.likelihood: Likelihood = jax.device_put(route.build())
        self.n, self.padded = n, padded
        self.cost, self.search_cost = self.likelihood.cost, self.likelihood.search_cost
        self.slope_cost = self.likelihood.slope_cost
        searching = min(self.search_cost, 10 * self.cost) * self.likelihood.family.has_center
        load, footprint = max(self.cost, self.slope_cost / 4) + searching / 10, self.likelihood.footprint
        block = np.clip(min(_BLOCK_COST / load, _BLOCK_CELLS / footprint), 1, _MAX_BLOCK)
        self.block = max(2 ** int(np.log2(block)), 8 * self.likelihood.shares_passes)
        self._pace = Pace.THREADED if load * self.block > _THREADED_COST else Pace.QUEUED
        if footprint >= _BLOCK_CELLS:
            self._pace = Pace.ALONE

    def for_size(self, k: int) -> "Scorer":
        """Where one mixture runs at a time, a block of just its components is worth a compilation."""
        concave = k == 1 and not self.likelihood.family.has_center
        if not (concave or (self.likelihood.shares_passes and self.n >= _MANY_ROWS)):
            return self
        sized = copy(self)
        sized.block = min(k, 16)
        return sized

    def scoring(self, centers: np.ndarray, values: np.ndarray) -> Job:
        """Gives the (components, padded rows) log probabilities."""
        return Job(
            lambda *block: [_score(self.likelihood, *block)], (centers, values), self.block, self._pace
        )

    def score(self, centers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return run_jobs([self.scoring(centers, values)])[0][0][:, : self.n]

    def pad(self, weights: np.ndarray) -> np.ndarray:
        if self.padded == self.n:
            return weights
        padded = np.zeros((*weights.shape[:-1], self.padded))
        padded[..., : self.n] = weights
        return padded

    def improving(self, effort: int, centers: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Job:
        """Gives what `improve` does, for each component."""
        program = partial(_improve, self.likelihood, np.int32(effort))
        return Job(program, (centers, values, self.pad(weights)), self.block, self._pace)


def exact_cost(problem: Problem) -> float:
    """Roughly the nanoseconds to score one component exactly; infinite where that is out of reach."""
    routes = [
        cheapest_route(problem.family, question.rows) for question in problem.questions if len(question.rows)
    ]
    return sum(np.inf if route is None else route.cost for route in routes)


def prefers_exact(problem: Problem) -> bool:
    """Whether the planner would take the exact likelihood, and not simulation."""
    return methods.prefers_exact(
        exact_cost(problem), problem.family.workload, problem.n_judges, problem.sizes
    )


def build_scorers(problem: Problem, siblings: Sequence[Rows] = ()) -> list[Scorer | None]:
    """A scorer for each question, or None where nobody answered it."""
    family, everyone = problem.family, [question.rows for question in problem.questions]
    scorers: list[Scorer | None] = []
    for rows in everyone:
        if not len(rows):
            scorers.append(None)
            continue
        route, padded = cheapest_route(family, rows), rows
        assert route is not None
        if route.cost <= _PADDED_COST:
            alike = [r for r in (*everyone, *siblings) if len(r) and (r.m, r.subset) == (rows.m, rows.subset)]
            longest = max(len(other) for other in everyone if other.m == rows.m)
            for candidate in (_padded(rows, alike, longest), _padded(rows, [rows], len(rows))):
                padded_route = cheapest_route(family, candidate)
                if padded_route is not None and padded_route.cost <= 3 * route.cost + 2000:
                    route, padded = padded_route, candidate
                    break
        route, size = build_on_devices(family, padded, route)
        scorers.append(Scorer(route, len(rows), size))
    return scorers


def _padded(rows: Rows, alike: Sequence[Rows], longest: int) -> Rows:
    """Rows without weight, added so that similar tables come out in one shape and share compiled programs."""
    parts = [rows.sparse]
    if len(alike) > 1:
        examples = joined([other.pattern_examples() for other in alike])
        examples = Rows(examples, rows.subset).pattern_examples()
        parts += [examples] * (len(examples) <= _BORROWED_PATTERNS)
    borrowed = sum(map(len, parts[1:]))
    step = max(16, 2 ** ((longest + borrowed).bit_length() - 2 - (longest > 2000)))
    size = -(-(longest + borrowed) // step) * step
    return Rows(joined([*parts, rows.sparse.take(np.zeros(size - len(rows) - borrowed, int))]), rows.subset)


def question_log_probs(
    problem: Problem, scorers: Sequence[Scorer | None], mixtures: Mixtures
) -> list[np.ndarray]:
    """For each question, the (..., k, problem rows) log probabilities under each component."""
    leading, parts = mixtures.log_weights.shape, []
    jobs = [
        scorer.scoring(flattened(centers), flattened(values))
        for scorer, centers, values in zip(scorers, *mixtures[1:], strict=True)
        if scorer is not None
    ]
    found = iter(run_jobs(jobs))
    for question, scorer in zip(problem.questions, scorers, strict=True):
        scores = np.zeros((prod(leading), 0)) if scorer is None else next(found)[0][:, : scorer.n]
        parts.append(question.spread(scores).reshape(*leading, len(problem)))
    return parts


def flattened(array: np.ndarray) -> np.ndarray:
    """All leading axes as one."""
    return array.reshape(-1, array.shape[-1])


def _normalise(xp: Any, log_weights: Any, log_probs: Any, counts: Any) -> tuple[Any, Any]:
    shares = log_probs + log_weights[..., None]
    top = shares.max(-2, keepdims=True)
    shares -= top
    shares = np.exp(shares, out=shares) if xp is np else xp.exp(shares)
    total = shares.sum(-2, keepdims=True)
    shares *= counts / total
    return shares, (xp.log(total) + top)[..., 0, :]


_compiled_normalise = jax.jit(_normalise, static_argnums=0)


def memberships(
    log_weights: np.ndarray, log_probs: np.ndarray, counts: Any = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The (..., k, rows) judges that each component takes, and the (..., rows) log-likelihoods."""
    if log_probs.shape[-1] < _MANY_ROWS:
        return _normalise(np, log_weights, log_probs, counts)
    return jax.tree.map(np.asarray, _compiled_normalise(jnp, log_weights, log_probs, counts))
