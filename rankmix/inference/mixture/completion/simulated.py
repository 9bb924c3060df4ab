"""Completion by simulation, for rows with too many completions to list.

Completions are drawn exactly where the family can, and otherwise by Markov chains. Rank probabilities are
the shares of those draws. The best completion is sought by climbing

    log P(x | y) = log sum_j  P(x | component j) P(j | y) / P(y | component j)

over the rankings x that agree with the row y.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.completion.method import Method, choose_rows, place_shares
from rankmix.inference.mixture.monte_carlo.answers import Answers, either
from rankmix.inference.mixture.monte_carlo.batching import by_component, equal_blocks
from rankmix.inference.mixture.monte_carlo.latent import unstarted
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads
from rankmix.kernels.arrays import log_sum, map_rows, ranks_of
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.limits import MANY_ITEMS
from rankmix.models.parameters import Params
from rankmix.models.protocols import DrawsRest, Latent
from rankmix.models.rows import Kinds
from rankmix.planning import completion as planner

_MAX_TALLIED_ITEMS = 5000  # each chain counts every item at every rank
_GUIDING_COMPONENTS = 3  # the likeliest ones of a row, whose modal rankings start its climb
_LEAST_RESPONSIBILITY = 1e-300  # keeps a logarithm finite
# The tables of items by items that one row works with, which decide how many rows go at once.
_SWEEP_TABLES = 20
_CLIMB_TABLES = 4  # for each component


class Simulated(Method):
    """The rows must all be blank, or none."""

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        if not self._independent:
            self.doubts.append(
                f"the completions of {len(self.rows):,} distinct rows come from Markov chains of "
                f"{planner.BURN_IN} sweeps, so they follow the model only approximately"
            )
        return next(self._run_chains(rows, labels, 1, rng))

    # Rank probabilities.

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        n = len(self.rows)
        m = self.rows.m
        if m > _MAX_TALLIED_ITEMS:
            raise ValueError(
                "simulated rank probabilities take memory for items squared, so they reach "
                f"{_MAX_TALLIED_ITEMS:,} items, and there are {m:,}; use sample_completions or impute"
            )
        n_chains, n_sweeps, n_batches = planner.plan_tally(n, m, self._independent)
        probabilities = np.zeros((n, m, m))
        largest_error = 0.0
        with progress("completions", n, "row") as bar:
            for rows in np.array_split(np.arange(n), n_batches):
                by_chain = self._rank_shares(rows, n_chains, n_sweeps)
                probabilities[rows] = by_chain.mean(1)
                # In place, because this is by far the largest array.
                by_chain -= probabilities[rows, None]
                variance = np.square(by_chain, out=by_chain).sum(1).max() / (n_chains - 1)
                largest_error = max(largest_error, np.sqrt(variance / n_chains))
                bar.update(len(rows))
        self.doubts.append(
            f"the rank probabilities of {n:,} distinct rows are simulated, "
            f"with standard errors of up to {largest_error:.2g}"
        )
        return probabilities

    def _rank_shares(
        self, rows: Int[np.ndarray, " rows"], n_chains: int, n_sweeps: int
    ) -> Float[np.ndarray, "rows chains items ranks"]:
        """The share of each chain's draws in which each item has each rank."""
        m = self.rows.m
        tally = np.zeros((len(rows) * n_chains, m, m))
        for drawn in self._sample_mixture(rows, n_chains, n_sweeps):
            ranks = drawn.reshape(-1, m)
            if self.family.weak_orders:
                tally += place_shares(ranks)
            else:
                tally[np.arange(len(ranks))[:, None], np.arange(m), ranks - 1] += 1
        tally /= n_sweeps
        return tally.reshape(len(rows), n_chains, m, m)

    # The best completion.

    def best(self) -> Int[np.ndarray, "rows items"]:
        n = len(self.rows)
        self.doubt_best(n)
        if self.family.weak_orders:
            return self._likeliest_centers()  # only blank rows get here
        guides = self._guides()
        log_factors = np.log(np.maximum(self.responsibilities, _LEAST_RESPONSIBILITY)) - self.log_probs
        n_steps = planner.climbing_steps(self.family.internal_workload, n, self.rows.m, len(self.centers))
        (seed,) = random_seeds(np.random.default_rng(0), 1)

        def climb_block(rows: Int[np.ndarray, " block"]) -> Int[np.ndarray, "block items"]:
            answers = self._answers_of(rows)
            return np.asarray(
                _climb(seed, answers, guides[rows], log_factors[rows], self.centers, self.values, n_steps)
            )

        blocks = equal_blocks(np.arange(n), planner.climbers_per_block(n))
        return np.concatenate(map_threads(climb_block, blocks))[:n]

    def _likeliest_centers(self) -> Int[np.ndarray, "rows items"]:
        """For each blank row, the centre that is most probable as a ranking."""
        from rankmix.models.distributions.of_family import distribution_of  # slow to import

        params = self.family.internal_parametrization(self.rows.m).report(self.values)
        components = distribution_of(self.family, self.centers, params)
        center_probs = np.exp(np.asarray(components.log_prob(self.centers[:, None])))  # centres by components
        return self.centers[(self.responsibilities @ center_probs.T).argmax(1)]

    def _guides(self) -> Float[np.ndarray, "rows guides items"]:
        """Scores by which to order a row's free items: its simulated mean ranks, and some modal rankings."""
        n = len(self.rows)
        likeliest = np.argsort(-self.responsibilities, axis=1)[:, :_GUIDING_COMPONENTS]
        modal = self.family.modal_ranking(self.centers, self.values)[likeliest].astype(float)
        n_sweeps = planner.guide_sweeps(n, self.rows.m, self._independent)
        if not n_sweeps:
            return modal
        sweeps = self._sample_mixture(np.arange(n), planner.GUIDE_CHAINS, n_sweeps)
        mean_ranks = np.mean([ranks.mean(1) for ranks in sweeps], axis=0)
        return np.concatenate([mean_ranks[:, None], modal], axis=1)

    # The chains.

    @cached_property
    def _are_blank(self) -> bool:
        return not self.rows.sparse.lengths.any()

    @cached_property
    def _answers(self) -> Answers:
        return Answers(self.family, self.rows.kinds, self.rows.dense(), None)

    def _answers_of(self, rows: Int[np.ndarray, " block"]) -> Answers:
        return Answers(self.family, self.rows.kinds, self._answers.rows[rows], None)

    @property
    def _independent(self) -> bool:
        """Whether every sweep is an exact draw."""
        return self._are_blank or not self._answers.needs_chain

    def _sample_mixture(
        self, rows: Int[np.ndarray, " rows"], n_chains: int, n_sweeps: int
    ) -> Iterator[Int[np.ndarray, "rows chains items"]]:
        """Each sweep's draws. A row's chains are shared among the components by systematic sampling."""
        rng = np.random.default_rng(rows[0])
        uniforms = (np.arange(n_chains) + rng.random((len(rows), 1))) / n_chains
        labels = choose_rows(self.responsibilities[rows, None], uniforms)
        for ranks in self._run_chains(np.repeat(rows, n_chains), labels.ravel(), n_sweeps, rng):
            yield ranks.reshape(len(rows), n_chains, -1)

    def _run_chains(
        self,
        rows: Int[np.ndarray, " chains"],
        labels: Int[np.ndarray, " chains"],
        n_draws: int,
        rng: np.random.Generator,
    ) -> Iterator[Int[np.ndarray, "chains items"]]:
        """Yield the states of a chain for each of `rows`, `n_draws` times, after any burn-in."""
        blocks = equal_blocks(np.arange(len(rows)), planner.chains_per_block(self.rows.m))
        block_labels = labels.astype(np.int32)[blocks]
        answers = [self._answers_of(rows[block]) for block in blocks]
        states = [unstarted((block_answers,)).latents[0] for block_answers in answers]

        def advance(seeds: UInt32[np.ndarray, "blocks 2"], n_sweeps: int, block: int) -> Latent:
            state = _sweep(
                seeds[block],
                answers[block],
                block_labels[block],
                states[block],
                self.centers,
                self.values,
                n_sweeps,
                self._are_blank,
            )
            return jax.tree.map(np.asarray, state)

        for draw in range(n_draws):
            n_sweeps = planner.BURN_IN if draw == 0 and not self._independent else 1
            seeds = random_seeds(rng, len(blocks))
            states = map_threads(partial(advance, seeds, n_sweeps), range(len(blocks)))
            yield np.concatenate([state.ranks for state in states])[: len(rows)]


# The compiled programs.


@partial(jax.jit, static_argnames="are_blank")
def _sweep(
    seed: UInt32[Array, "2"],
    answers: Answers,
    labels: Int[Array, " rows"],
    latents: Latent,
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
    n_sweeps: Int[Array, ""],
    are_blank: bool,
) -> Latent:
    """Update each row's latent state `n_sweeps` times, under the component of its label."""
    family = answers.family
    components = (centers, answers.bind(values))
    are_long_top_k = answers.kinds == Kinds(short=True) and answers.m > MANY_ITEMS

    def update(chain: tuple[Key, Ranks, Latent], component: tuple[Ranks, Params]) -> Latent:
        key, row, latent = chain
        center, params = component
        draw_key, offer_key, walk_key = jax.random.split(key, 3)
        if are_blank:
            return latent._replace(ranks=family.sample(draw_key, center, params).astype(jnp.int32))
        if are_long_top_k and isinstance(family, DrawsRest):
            return latent._replace(ranks=family.sample_rest(draw_key, row, center, params).astype(jnp.int32))
        proposal = answers.propose(draw_key, row, center, params)
        if not answers.needs_chain:
            exact_draw, _ = proposal
            return exact_draw
        latent, _ = answers.offer(offer_key, row, latent, proposal, center, params)
        return answers.walk(walk_key, row, latent, center, params)

    def update_all(sweep: Int[Array, ""], current: Latent) -> Latent:
        keys = jax.random.split(jax.random.fold_in(key_from(seed), sweep), len(labels))
        return by_component(
            update, labels, (keys, answers.rows, current), components, _SWEEP_TABLES * answers.m**2
        )

    return lax.fori_loop(0, n_sweeps, update_all, latents)


@jax.jit
def _climb(
    seed: UInt32[Array, "2"],
    answers: Answers,
    guides: Float[Array, "rows guides items"],
    log_factors: Float[Array, "rows components"],
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
    n_steps: Int[Array, ""],
) -> Int[Array, "rows items"]:
    """From the best completion that follows one of the guides, take random moves that gain.

    `log_factors` are log P(j | y) - log P(y | component j).
    """
    family = answers.family
    n_guides = guides.shape[1]
    climbs = planner.climbs(family.internal_workload, answers.m, len(centers))
    params = answers.bind(values) if climbs else {}

    def climb_row(inputs: tuple[Ranks, Float[Array, "guides items"], Float[Array, " components"]]) -> Ranks:
        row, row_guides, row_log_factors = inputs
        starts = jax.vmap(lambda guide: answers.following(ranks_of(guide), row))(row_guides)
        if not climbs:
            return starts[0]

        # The first steps score the starts, so that the probability is compiled only once.
        def attempt(step: Int[Array, ""], state: tuple[Ranks, Scalar]) -> tuple[Ranks, Scalar]:
            best, best_score = state
            uniforms = jax.random.uniform(jax.random.fold_in(key_from(seed), step), (4,))
            uniforms = uniforms.at[2].set(1)  # so that the ranks move, and never the presentation
            moved = answers.moved(uniforms, row, Latent(best, best)).ranks
            candidate = jnp.where(step < n_guides, starts[jnp.minimum(step, n_guides - 1)], moved)
            log_probs = jax.vmap(family.log_prob, (None, 0, 0))(candidate, centers, params)
            score = log_sum(log_probs + row_log_factors)
            return either(score > best_score, (candidate, score), state)

        best, _ = lax.fori_loop(0, n_guides + n_steps, attempt, (starts[0], jnp.asarray(-jnp.inf)))
        return best

    return map_rows(
        climb_row, (answers.rows, guides, log_factors), _CLIMB_TABLES * len(centers) * answers.m**2
    )
