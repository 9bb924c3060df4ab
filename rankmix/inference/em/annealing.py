"""EM on fresh samples of judges that grow from step to step, for a likelihood that is linear in a table.

    log P(row[i] | component k) = statistics[i] @ b[k]

The noise of a small sample carries centres over the barriers that hold exact EM, and costs little. As the
samples grow it dies down, as the temperature does in simulated annealing. The last steps use every row.

EM judges a move of a centre with the responsibilities r held fixed, and so misses the judges who would follow
it. A move that changes a row's log probability by d really gains

    log(1 + r (exp(d) - 1)),    which is about    r d + r (1 - r) d**2 / 2

So most steps make, in each centre, the swap of neighbours that gains most by that measure. They
take d**2 as the sum of the squares of its terms, which is exact under Kendall and Spearman, where d has
one term.
"""

from functools import partial
from itertools import cycle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from rankmix.inference.compiling import ON_ONE_CORE
from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.neighbours import with_swap
from rankmix.inference.em.optima import Optima, are_same, tolerance
from rankmix.inference.mixture.parameters import Mixtures, take, where
from rankmix.inference.mixture.starts import Starter
from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.models.likelihoods.base import LinearLikelihood
from rankmix.models.parameters import Params
from rankmix.planning import search as planner

# The judges of the first and the last sample, and the steps to each doubling of it.
_FIRST_SAMPLE = 256  # cool enough for a restart to keep most of a good mixture
_LAST_SAMPLE = 4096
_FIRST_STEPS_PER_DOUBLING = 20
_RESTART_STEPS_PER_DOUBLING = 14
# What a step does with the centres. While they are kept, the weights and spreads catch up.
_KEEP, _BY_EM, _SWAP = range(3)
_SAMPLED_MOVES = (_BY_EM, *[_SWAP] * 5)  # in turn
_FIRST_EXACT_MOVES = (_SWAP, _SWAP, _KEEP)
_FURTHER_EXACT_MOVES = (_KEEP, _SWAP, _KEEP, _KEEP)
_SQUARED_SHARE = 0.25  # of a sample: the second order needs less precision than the first
# Of a sample, for each fresh mixture. On the same judges they would meet the same noise, and soon coincide.
_SEEN_SHARE = 0.5
_FIRST_HOPE = 5e-5  # of the log-likelihood: the gain that is assumed before any has been seen
_MOST_FURTHER_ROUNDS = 8
_HOPED_FOR_ROUNDS = 2  # a mixture goes on if so many more gains like its last would give it the lead

# These fix the shapes of the compiled program.
_PAGE_ROWS = 128  # stay in the processor's cache
_SAMPLE_PAGES = 512
_MAX_STEPS = 128
_BATCH_SLOTS = 64
_FEWEST_MIXTURES = 4
_NARROWING = 4  # one mixture in so many goes on after the first exact steps

_REVIVING_JUDGES = 0.1  # added to each component, so that one that a small sample misses can return
_MAX_SPREAD_FACTOR = 2  # in one step
# Of the typical spread. Beyond them a sample could flatten a component, or collapse it, for good.
_SPREAD_RANGE = (0.01, 50)
_NO_CURVATURE = 1e-9


class _Batch(NamedTuple):
    log_weights: Float[AnyArray, "mixtures slots"]
    centers: Int[AnyArray, "mixtures slots items"]
    spreads: Float[AnyArray, "mixtures slots"]


class _Slots(NamedTuple):
    """The mixture's shape as arrays, so that it causes no compilation."""

    is_used: Bool[np.ndarray, " slots"]
    is_free: Bool[np.ndarray, " slots"]  # the noise keeps its spread
    pooling: Float[np.ndarray, "slots slots"]  # 1 where two components share a spread


class _Pages(NamedTuple):
    rows: Int[AnyArray, "pages page_rows"]
    counts: Float[AnyArray, "pages page_rows"]
    sees: Bool[AnyArray, "mixtures page_rows"]  # the rows of a sampled page that count for each mixture


class _Schedule(NamedTuple):
    """For each step, a run of pages."""

    first_page: Int[np.ndarray, " steps"]
    n_pages: Int[np.ndarray, " steps"]
    n_squared: Int[np.ndarray, " steps"]  # the pages from which the squares are estimated
    move: Int[np.ndarray, " steps"]
    is_narrow: Bool[np.ndarray, " steps"]  # only the first few mixtures are scored


class _Sums(NamedTuple):
    """Over the judges of one step."""

    loglik: Float[Array, " mixtures"]
    totals: Float[Array, "components statistics"]  # of r times each statistic
    squares: Float[Array, "components statistics"]  # of r (1 - r) times its square


def _coefficients(likelihood: LinearLikelihood, center: Ranks, spread: Scalar) -> Float[Array, " statistics"]:
    return likelihood.coefficients_at(center, likelihood.family.bind(spread[None], likelihood.m))


def _e_step(
    likelihood: LinearLikelihood, table: Array, pages: _Pages, step: _Schedule, batch: _Batch
) -> _Sums:
    n_mixtures, n_slots = batch.spreads.shape
    coefficients = jax.vmap(partial(_coefficients, likelihood))(
        batch.centers.reshape(-1, likelihood.m), batch.spreads.ravel()
    ).astype(table.dtype)
    log_weights = batch.log_weights[..., None].astype(table.dtype)
    is_exact = step.first_page == 0
    sees = pages.sees[:n_mixtures] | is_exact

    def add_page(page: Array, sums: _Sums) -> _Sums:
        statistics = table[pages.rows[page]]
        counts = pages.counts[page] * sees
        log_joint = (coefficients @ statistics.T).reshape(n_mixtures, n_slots, -1) + log_weights
        largest = log_joint.max(1, keepdims=True)
        joint = jnp.exp(log_joint - largest)
        total = joint.sum(1, keepdims=True)
        responsibilities = (joint / total).reshape(len(coefficients), -1)
        judges = (joint * (counts[:, None] / total)).reshape(responsibilities.shape)
        squares = lax.cond(
            page < step.first_page + step.n_squared,
            lambda: sums.squares + (judges * (1 - responsibilities)) @ statistics**2,
            lambda: sums.squares,
        )
        return _Sums(
            sums.loglik + ((jnp.log(total) + largest)[:, 0] * counts).sum(1),
            sums.totals + judges @ statistics,
            squares,
        )

    zeros = jnp.zeros_like(coefficients)
    last_page = step.first_page + step.n_pages
    sums = lax.fori_loop(step.first_page, last_page, add_page, _Sums(jnp.zeros(n_mixtures), zeros, zeros))
    return sums._replace(squares=sums.squares * step.n_pages / jnp.maximum(step.n_squared, 1))


def _narrow_e_step(
    likelihood: LinearLikelihood, table: Array, pages: _Pages, step: _Schedule, batch: _Batch
) -> _Sums:
    """The sums of the first few mixtures, and zeros for the others."""
    n_mixtures = len(batch.spreads)
    sums = _e_step(likelihood, table, pages, step, take(batch, slice(n_mixtures // _NARROWING)))
    n_components = batch.spreads.size
    zeros = jnp.zeros((n_components, sums.totals.shape[1]), table.dtype)
    blank = _Sums(jnp.zeros(n_mixtures), zeros, zeros)
    return jax.tree.map(lambda whole, part: whole.at[: len(part)].set(part), blank, sums)


def _kept(
    likelihood: LinearLikelihood, center: Ranks, params: Params, totals: Array, squares: Array
) -> Ranks:
    return center


def _best_for_em(
    likelihood: LinearLikelihood, center: Ranks, params: Params, totals: Array, squares: Array
) -> Ranks:
    return likelihood.center_from(center, params, totals).astype(center.dtype)


def _after_best_swap(
    likelihood: LinearLikelihood, center: Ranks, params: Params, totals: Array, squares: Array
) -> Ranks:
    touched, changes = likelihood.swap_changes(center, params)
    gains = (changes * totals[touched] + changes**2 * squares[touched] / 2).sum(1)
    place = jnp.append(0, gains).argmax()  # at place 0, nothing changes
    return with_swap(center, place).astype(center.dtype)


def _spread_slope(
    likelihood: LinearLikelihood, center: Ranks, spread: Scalar, totals: Array
) -> tuple[Scalar, Scalar]:
    """The first and second derivative of the component's log-likelihood."""

    def derivative(at: Scalar) -> Scalar:
        return jax.jvp(lambda value: _coefficients(likelihood, center, value) @ totals, (at,), (1.0,))[1]

    return jax.jvp(derivative, (spread,), (1.0,))


def _m_step(likelihood: LinearLikelihood, slots: _Slots, move: Array, batch: _Batch, sums: _Sums) -> _Batch:
    spreads = batch.spreads.ravel()
    totals = sums.totals.astype(float)
    params = jax.vmap(lambda spread: likelihood.family.bind(spread[None], likelihood.m))(spreads)
    moves = [jax.vmap(partial(way, likelihood)) for way in (_kept, _best_for_em, _after_best_swap)]
    centers = lax.switch(move, moves, batch.centers.reshape(-1, likelihood.m), params, totals, sums.squares)
    slopes = jax.vmap(partial(_spread_slope, likelihood))(centers, spreads, totals)
    gradient, curvature = (part.reshape(batch.spreads.shape) @ slots.pooling for part in slopes)
    newton = batch.spreads + gradient / (jnp.abs(curvature) + _NO_CURVATURE)
    stepped = jnp.clip(newton, batch.spreads / _MAX_SPREAD_FACTOR, batch.spreads * _MAX_SPREAD_FACTOR)
    typical = likelihood.family.internal_parametrization(likelihood.m).start[0]
    bounded = jnp.clip(stepped, *(typical * factor for factor in _SPREAD_RANGE))

    judges = (totals[:, -1].reshape(batch.spreads.shape) + _REVIVING_JUDGES) * slots.is_used
    return _Batch(
        log_weights=jnp.log(judges / judges.sum(1, keepdims=True)),
        centers=centers.reshape(batch.centers.shape),
        spreads=jnp.where(slots.is_free, bounded, batch.spreads),
    )


@partial(jax.jit, compiler_options=ON_ONE_CORE)
def _run(
    likelihood: LinearLikelihood,
    table: Float[Array, "rows statistics"],
    slots: _Slots,
    pages: _Pages,
    schedule: _Schedule,
    start: _Batch,
) -> tuple[_Batch, Float[Array, " mixtures"]]:
    """The mixtures that the last step scored, and their log-likelihoods on its pages."""

    def step(number: Array, state: tuple[_Batch, _Batch, Array]) -> tuple[_Batch, _Batch, Array]:
        batch = state[0]
        ways = [partial(way, likelihood, table, pages) for way in (_narrow_e_step, _e_step)]
        sums = lax.cond(schedule.is_narrow[number], *ways, take(schedule, number), batch)
        return _m_step(likelihood, slots, schedule.move[number], batch, sums), batch, sums.loglik

    n_steps = (schedule.n_pages > 0).sum()
    _, scored, loglik = lax.fori_loop(0, n_steps, step, (start, start, jnp.zeros(len(start.spreads))))
    return scored, loglik


def can_anneal(em: EM) -> bool:
    [scorer, *other_questions] = em.scorers
    likelihood = scorer.likelihood
    if other_questions or not (isinstance(likelihood, LinearLikelihood) and likelihood.family.has_center):
        return False
    if not em.problem.questions[0].in_order:  # the table has a row for each answer, and a judge gave several
        return False
    return em.shape.size > 1 and planner.anneals(len(em.problem), likelihood.n_statistics)


class Annealer:
    """A climber for one question under a family with a centre and one spread. It ignores any penalty."""

    def __init__(self, em: EM) -> None:
        likelihood = em.scorers[0].likelihood
        assert isinstance(likelihood, LinearLikelihood)
        self.em = em
        self.likelihood = likelihood
        self.table = jnp.asarray(likelihood.statistics())
        shape = em.shape
        slots = np.arange(planner.slots(shape.size))
        is_free = slots < shape.k
        pooling = np.outer(is_free, is_free) if shape.shared_spread else np.eye(len(slots))
        self.slots = _Slots(slots < shape.size, is_free, pooling.astype(float))
        self.batch = max(_BATCH_SLOTS // len(slots), _FEWEST_MIXTURES)
        self.rounds = planner.annealing_rounds(
            len(em.problem), likelihood.n_statistics, self.batch * len(slots)
        )

        # The first pages hold every row with its count. Each climb puts its own samples after them.
        n_pages = -(-len(self.table) // _PAGE_ROWS)
        padding = (0, n_pages * _PAGE_ROWS - len(em.problem))
        self.all_rows = np.pad(em.problem.questions[0].index, padding).reshape(-1, _PAGE_ROWS)
        self.all_counts = np.pad(em.problem.counts, padding).reshape(-1, _PAGE_ROWS)

    def fresh(self, starter: Starter) -> Mixtures:
        return starter.random(self.batch)  # the first, small samples would forget any better guess

    def restarts(self, starter: Starter, optima: Mixtures) -> Mixtures:
        return starter.restarts(optima, self.batch)

    def climb(self, mixtures: Mixtures, known: Optima | None, rng: np.random.Generator) -> Optima:
        pages = self._pages(_SEEN_SHARE if known is None else 1, rng)
        cooling = self._cooling(known is None, rng)
        batch, loglik = self._steps(self._padded(mixtures), pages, cooling, _FIRST_EXACT_MOVES)
        batch, loglik = self._with_leaders_finished(batch, loglik, pages, known)
        used = (slice(None), slice(self.em.shape.size))
        found = Mixtures(batch.log_weights[used], (batch.centers[used],), (batch.spreads[used][..., None],))
        return Optima(found, loglik)

    def _with_leaders_finished(
        self, batch: _Batch, loglik: Float[np.ndarray, " mixtures"], pages: _Pages, known: Optima | None
    ) -> tuple[_Batch, Float[np.ndarray, " mixtures"]]:
        """Further exact steps, a few mixtures at a time, for those that could become the best."""
        level = -np.inf if known is None else known.loglik[0]
        gain = np.full(self.batch, _FIRST_HOPE * abs(loglik.max()))
        is_in_front = np.arange(self.batch) < self.batch // _NARROWING
        for _ in range(_MOST_FURTHER_ROUNDS):
            record = max(level, loglik.max())
            could_lead = (gain > tolerance(record) / 2) & (loglik + _HOPED_FOR_ROUNDS * gain > record)
            goes_on = could_lead & ~are_same(level, loglik)
            if not goes_on.any():
                break
            leaders_first = np.lexsort((-loglik, ~goes_on))
            batch, loglik, gain = take((batch, loglik, gain), leaders_first)
            stepped, stepped_loglik = self._steps(batch, pages, [], _FURTHER_EXACT_MOVES)
            gain = np.where(is_in_front, stepped_loglik - loglik, gain)
            batch, loglik = where(is_in_front & (gain > 0), (stepped, stepped_loglik), (batch, loglik))
        return batch, loglik

    def _padded(self, mixtures: Mixtures) -> _Batch:
        index = np.arange(len(self.slots.is_used)) * self.slots.is_used
        return _Batch(
            log_weights=np.where(self.slots.is_used, mixtures.log_weights[:, index], -np.inf),
            centers=mixtures.centers[0][:, index].astype(np.int32),
            spreads=mixtures.values[0][:, index, 0],
        )

    def _pages(self, seen_share: float, rng: np.random.Generator) -> _Pages:
        problem = self.em.problem
        drawn = np.repeat(
            problem.questions[0].index,
            rng.multinomial(_SAMPLE_PAGES * _PAGE_ROWS, problem.counts / problem.counts.sum()),
        )
        rows = rng.permutation(drawn).reshape(-1, _PAGE_ROWS)
        return _Pages(
            jnp.asarray(np.vstack([self.all_rows, rows]).astype(np.int32)),
            jnp.asarray(np.vstack([self.all_counts, np.ones(rows.shape)]).astype(np.float32)),
            jnp.asarray(rng.random((self.batch, _PAGE_ROWS)) < seen_share),
        )

    def _cooling(self, is_first: bool, rng: np.random.Generator) -> list[tuple[int, int, int]]:
        """The sampled steps, as rows of a schedule."""
        pace = _FIRST_STEPS_PER_DOUBLING if is_first else _RESTART_STEPS_PER_DOUBLING
        last = np.clip(self.em.problem.n_judges, 2 * _FIRST_SAMPLE, _LAST_SAMPLE)
        sizes = np.geomspace(_FIRST_SAMPLE, last, round(pace * np.log2(last / _FIRST_SAMPLE)))
        n_pages = (sizes / _PAGE_ROWS).round().astype(int)
        first_pages = len(self.all_rows) + rng.integers(_SAMPLE_PAGES - n_pages + 1)
        return list(zip(first_pages, n_pages, cycle(_SAMPLED_MOVES)))

    def _steps(
        self, batch: _Batch, pages: _Pages, sampled: list[tuple[int, int, int]], exact: tuple[int, ...]
    ) -> tuple[_Batch, Float[np.ndarray, " mixtures"]]:
        steps = np.zeros((_MAX_STEPS, 3), np.int32)
        planned = sampled + [(0, len(self.all_rows), move) for move in exact]
        steps[: len(planned)] = planned
        first_page, n_pages, move = steps.T
        n_squared = np.where(first_page > 0, np.ceil(n_pages * _SQUARED_SHARE), n_pages) * (move == _SWAP)
        schedule = _Schedule(
            first_page, n_pages, n_squared.astype(np.int32), move, np.full(_MAX_STEPS, not sampled)
        )
        if self.em.bar is not None:
            self.em.bar.update(len(planned))
        return jax.device_get(_run(self.likelihood, self.table, self.slots, pages, schedule, batch))
