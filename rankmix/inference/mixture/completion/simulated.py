"""Completion by simulation, for rows with too many completions to list."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.completion.method import Method, choose_rows, place_shares
from rankmix.inference.mixture.monte_carlo.answers import Answers, either
from rankmix.inference.mixture.monte_carlo.batching import by_component
from rankmix.inference.mixture.monte_carlo.latent import unstarted
from rankmix.inference.mixture.problem import take
from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads
from rankmix.kernels.arrays import log_sum, map_rows, ranks_of
from rankmix.kernels.constraints import complete_by
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.distributions.of_family import distribution_of
from rankmix.models.limits import MANY_ITEMS
from rankmix.models.protocols import DrawsRest, Latent
from rankmix.models.rows import Kinds

_BUDGET = 1e10  # estimated nanoseconds
_BURN_IN = 20
_CHAINS = 16
_CLIMBED_COMPONENTS = 16
_CLIMBED_ROW_COST = 2e4
_MAX_TALLIED_ITEMS = 5000  # each chain counts every item at every rank


@jax.jit
def _advance(
    seed: Array, answers: Answers, labels: Array, latents: Latent, components: tuple, sweeps: Array
) -> Latent:
    """Steps for each row under its label's component. `answers.given` is set only for blank rows."""
    centers, params = components[0], answers.bind(components[1])

    def refresh(item: tuple[Array, Array, Latent], component: tuple) -> Latent:
        keys, (row, latent) = jax.random.split(item[0], 3), item[1:]
        if answers.given is not None:
            return latent._replace(ranks=answers.family.sample(keys[0], *component).astype(jnp.int32))
        family, is_top_k = answers.family, answers.kinds == Kinds(short=True)
        if is_top_k and answers.m > MANY_ITEMS and isinstance(family, DrawsRest):
            return latent._replace(ranks=family.sample_rest(keys[0], row, *component).astype(jnp.int32))
        fresh = answers.propose(keys[0], row, *component)
        if not answers.needs_chain:
            return fresh[0]
        return answers.walk(
            keys[2], row, answers.offer(keys[1], row, latent, fresh, *component)[0], *component
        )

    def once(step: Array, current: Latent) -> Latent:
        items = (
            jax.random.split(jax.random.fold_in(key_from(seed), step), len(labels)),
            answers.rows,
            current,
        )
        return by_component(refresh, labels, items, (centers, params), 20 * answers.m**2)

    return lax.fori_loop(0, sweeps, once, latents)


@jax.jit
def _climb(
    seed: Array, answers: Answers, guides: Array, log_factors: Array, components: tuple, steps: Array
) -> Array:
    """From the best completion that follows one of the guides, take random moves that gain."""
    family, centers = answers.family, components[0]
    climbs = family.workload.row(answers.m) <= _CLIMBED_ROW_COST and len(centers) <= _CLIMBED_COMPONENTS
    params = answers.bind(components[1]) if climbs else {}

    def climb(inputs: tuple[Array, Array, Array]) -> Array:
        row, own_guides, own_factors = inputs
        starts = jax.vmap(lambda guide: complete_by(ranks_of(guide), row, answers.kinds.subset))(own_guides)
        if not climbs:
            return starts[0]

        def attempt(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            uniforms = jax.random.uniform(jax.random.fold_in(key_from(seed), step), (4,)).at[2].set(1)
            moved = answers.moved(uniforms, row, Latent(state[0], state[0])).ranks
            ranks = jnp.where(step < len(starts), starts[jnp.minimum(step, len(starts) - 1)], moved)
            score = log_sum(jax.vmap(family.log_prob, (None, 0, 0))(ranks, centers, params) + own_factors)
            return either(score > state[1], (ranks, score), state)

        return lax.fori_loop(0, len(starts) + steps, attempt, (starts[0], jnp.asarray(-jnp.inf)))[0]

    return map_rows(climb, (answers.rows, guides, log_factors), 4 * len(centers) * answers.m**2)


class Simulated(Method):
    """The rows must all be blank, or none."""

    @cached_property
    def _answers(self) -> Answers:
        blank = not self.rows.sparse.lengths.any()
        return Answers(self.family, self.rows.kinds, self.rows.dense(), np.ones(1, bool) if blank else None)

    @property
    def _independent(self) -> bool:
        return self._answers.given is not None or not self._answers.needs_chain

    def _chains(
        self, rows: np.ndarray, labels: np.ndarray, length: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield the ranks of a chain for each of `rows`, `length` times, after a burn-in."""
        answers = self._answers
        size = min(2 ** int(np.log2(1e7 / answers.proposal_cost + 8)), 256)
        blocks = np.resize(np.arange(len(rows)), (-(-len(rows) // size), size))
        parts = [
            Answers(self.family, answers.kinds, answers.rows[rows[block]], answers.given) for block in blocks
        ]
        states = [unstarted((part,)).latents[0] for part in parts]

        def run(task: tuple[int, np.ndarray, int]) -> Any:
            b, key, sweeps = task
            found = _advance(key, parts[b], labels[blocks[b]], states[b], (self.centers, self.values), sweeps)
            return jax.tree.map(np.asarray, found)

        for step in range(length):
            sweeps = 1 if step or self._independent else _BURN_IN
            states = map_threads(
                run, [(b, key, sweeps) for b, key in enumerate(random_seeds(rng, len(blocks)))]
            )
            yield np.concatenate([state.ranks for state in states])[: len(rows)]

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not self._independent:
            self.doubts.append(
                f"the completions of {len(self.rows):,} distinct rows come from Markov chains of "
                f"{_BURN_IN} sweeps, so they follow the model only approximately"
            )
        return next(self._chains(rows, components.astype(np.int32), 1, rng))

    def _sampled(self, rows: np.ndarray, chains: int, effort: float) -> Iterator[np.ndarray]:
        """Yield (rows, chains, m) draws, the chains of a row spread over the components by their shares."""
        rng = np.random.default_rng(rows[0])
        labels = choose_rows(
            self.shares[rows, None], (np.arange(chains) + rng.random((len(rows), 1))) / chains
        )
        sweep_cost = len(self.rows) * chains * self._answers.proposal_cost * (1 if self._independent else 3)
        length = int(np.clip(effort * _BUDGET / sweep_cost, 4, 4000 / chains))
        for ranks in self._chains(np.repeat(rows, chains), labels.ravel().astype(np.int32), length, rng):
            yield ranks.reshape(len(rows), chains, -1)

    def probabilities(self) -> np.ndarray:
        n, m = len(self.rows), self.rows.m
        if m > _MAX_TALLIED_ITEMS:
            raise ValueError(
                "simulated rank probabilities take memory for items squared, so they reach "
                f"{_MAX_TALLIED_ITEMS:,} items, and there are {m:,}; use sample_completions or impute"
            )
        chains = _CHAINS * (4 if self._independent and n * m * m < 1e7 else 1)
        result, error = np.zeros((n, m, m)), 0.0
        with progress("completions", n, "row") as bar:
            for rows in np.array_split(np.arange(n), min(n, int(n * chains * m * m / 1e7) + 1)):
                tally, draws = np.zeros((len(rows) * chains, m, m)), 0
                for ranks in self._sampled(rows, chains, 1.0):
                    flat, draws = ranks.reshape(-1, m), draws + 1
                    if self.family.weak_orders:
                        tally += place_shares(flat)
                    else:
                        tally[np.arange(len(flat))[:, None], np.arange(m), flat - 1] += 1
                # In place, because the tally is by far the largest array.
                by_chain = tally.reshape(len(rows), chains, m, m)
                by_chain /= draws
                result[rows] = by_chain.mean(1)
                by_chain -= result[rows, None]
                variance = np.square(by_chain, out=by_chain).sum(1).max() / (chains - 1)
                error = max(error, np.sqrt(variance / chains))
                bar.update(len(rows))
        self.doubts.append(
            f"the rank probabilities of {n:,} distinct rows are simulated, "
            f"with standard errors of up to {error:.2g}"
        )
        return result

    def best(self) -> np.ndarray:
        n, m, components = len(self.rows), self.rows.m, (self.centers, self.values)
        self.doubts.append(f"the completions of {n:,} distinct rows are the best found, not proven best")
        modal = self.family.modal_ranking(*components)[np.argsort(-self.shares, axis=1)[:, :3]]
        if self.family.weak_orders:
            # Only blank rows get here, and the likeliest of the centres is the best guess.
            law = distribution_of(
                self.family, self.centers, self.family.parametrization(m).report(self.values)
            )
            return self.centers[
                (self.shares @ np.exp(np.asarray(law.log_prob(self.centers[:, None]))).T).argmax(1)
            ]
        guides = modal.astype(float)
        if (
            4 * max(n, 8) * self._answers.proposal_cost * (4 if self._independent else _BURN_IN)
            <= _BUDGET / 2
        ):
            mean_ranks = np.mean([ranks.mean(1) for ranks in self._sampled(np.arange(n), 4, 0.3)], axis=0)
            guides = np.concatenate([mean_ranks[:, None], guides], axis=1)
        log_factors = np.log(np.maximum(self.shares, 1e-300)) - self.log_probs
        step_cost = len(self.centers) * self.family.workload.row(m) + m * m
        steps, size = int(np.clip(_BUDGET / (n * step_cost), 0, 10 * m * m)), min(n, 256)
        key = random_seeds(np.random.default_rng(0), 1)[0]

        def run(block: np.ndarray) -> np.ndarray:
            answers = Answers(self.family, self.rows.kinds, self._answers.rows[block], None)
            return np.asarray(_climb(key, answers, *take((guides, log_factors), block), components, steps))

        return np.concatenate(map_threads(run, np.resize(np.arange(n), (-(-n // size), size))))[:n]
