"""Markov steps on what the rows leave unobserved: memberships, whole rankings and presentation orders.

Each step leaves the distribution given the rows and the parameters invariant. There is one state for
each judge, not for each distinct row.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.inference.mixture.problem import Mixtures, Problem, take
from rankmix.inference.mixture.scoring import log_probs
from rankmix.kernels.arrays import choose, map_rows
from rankmix.kernels.constraints import is_completion, place_labels
from rankmix.kernels.moves import apply_move, random_move, random_swap_within
from rankmix.models.family import Family
from rankmix.models.latents import blank_latent, completed_likelihood, log_joint, propose, proposes_exactly
from rankmix.models.likelihoods.base import STATIC, Likelihood
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent
from rankmix.models.rows import Kinds

MAX_JUDGE_CELLS = 5e8
_OFFERED_CELLS = 4_000_000  # bounds the completions that all components offer at once


def proposal_cost(m: int) -> float:
    """Roughly the nanoseconds of a proposal, and as many for a round of local steps."""
    return 200.0 + 20 * m**2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Answers:
    """One question's rows, with the steps on one row's latent state."""

    family: Family = field(metadata=STATIC)
    kinds: Kinds = field(metadata=STATIC)
    rows: Any  # (n, m); where there is no answer, some other row stands in
    given: Any  # (n,)

    @property
    def m(self) -> int:
        return self.rows.shape[1]

    @property
    def ranks_unknown(self) -> bool:
        return not (self.kinds.complete or self.family.weak_orders)

    @property
    def has_latents(self) -> bool:
        return self.ranks_unknown or self.family.has_presentation

    @property
    def needs_chain(self) -> bool:
        return self.has_latents and not proposes_exactly(self.family, self.kinds, self.m)

    @property
    def local_steps(self) -> int:
        return min(self.m, 60)

    @property
    def proposal_cost(self) -> float:
        return proposal_cost(self.m)

    def bind(self, values: Array) -> Params:
        return jax.vmap(lambda flat: self.family.bind(flat, self.m))(values)

    def propose(self, key: Array, row: Array, center: Array, params: Params) -> tuple[Latent, Array]:
        return propose(self.family, key, row, self.kinds, center, params, blank_latent(self.family, self.m))

    def propose_all(self, key: Array, centers: Array, params: Params) -> tuple[Latent, Array]:
        """A proposal for each component and row, with its log importance weight."""

        def under(component: tuple[Array, Array, Params]) -> tuple[Latent, Array]:
            inputs = (jax.random.split(component[0], len(self.rows)), self.rows)
            return map_rows(lambda one: self.propose(one[0], one[1], *component[1:]), inputs, 20 * self.m**2)

        return lax.map(under, (jax.random.split(key, len(centers)), centers, params))

    def moved(self, uniforms: Array, row: Array, latent: Latent) -> Latent:
        """A nearby state that agrees with the row, as likely to be reached as to lead back."""
        ranks, presentation = latent
        if self.ranks_unknown and self.kinds.subset:
            candidate = apply_move(ranks, random_move(uniforms, self.m))
            ranks = jnp.where(is_completion(candidate, row, True), candidate, ranks)
        elif self.ranks_unknown:
            ranks = apply_move(ranks, random_swap_within(uniforms, place_labels(row)))
        if not self.family.has_presentation:
            return Latent(ranks, presentation)
        represent = (uniforms[2] < 0.5) | (not self.ranks_unknown)
        presentation = jnp.where(
            represent, apply_move(presentation, random_move(uniforms, self.m)), presentation
        )
        return Latent(jnp.where(represent, latent.ranks, ranks), presentation)

    def walk(self, key: Array, row: Array, latent: Latent, center: Array, params: Params) -> Latent:
        def attempt(state: tuple[Latent, Array], uniforms: Array) -> tuple[tuple[Latent, Array], None]:
            candidate = self.moved(uniforms, row, state[0])
            score = log_joint(self.family, candidate, center, params)
            return either(jnp.log(uniforms[3]) < score - state[1], (candidate, score), state), None

        start = (latent, log_joint(self.family, latent, center, params))
        return lax.scan(attempt, start, jax.random.uniform(key, (self.local_steps, 4)))[0][0]

    def offer(
        self,
        key: Array,
        row: Array,
        latent: Latent,
        fresh: tuple[Latent, Array],
        center: Array,
        params: Params,
    ) -> tuple[Latent, Array]:
        """Take a fresh proposal or keep the state, by Metropolis and Hastings; with the importance weight."""
        current = propose(self.family, key, row, self.kinds, center, params, latent)
        return either(
            jnp.log(jax.random.uniform(jax.random.fold_in(key, 1))) < fresh[1] - current[1], fresh, current
        )


def either(first: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(first, a, b), chosen, other)


def check_simulable(problem: Problem) -> None:
    if (cells := problem.n_judges * sum(m * m for m in problem.sizes)) > MAX_JUDGE_CELLS:
        raise ValueError(
            f"simulating these rows takes judges times items squared, which at {cells:,} is past the limit "
            f"of {MAX_JUDGE_CELLS:,.0f}; fit a sample of the judges, or plackett_luce, which is exact for "
            "subset and top-k rows of any size"
        )


def judges_answers(problem: Problem) -> tuple[Answers, ...]:
    check_simulable(problem)
    answers, judges = [], problem.judges()
    for question in problem.questions:
        index = question.index[judges]
        rows = question.rows.dense()[np.maximum(index, 0)]
        answers.append(Answers(problem.family, question.rows.kinds, rows, index >= 0))
    return jax.device_put(tuple(answers))


def by_component(
    function: Callable[..., Any], labels: Array, items: Any, components: Any, cells: float
) -> Any:
    """Apply `function(item, component)` to each item and the component of its label.

    Items go in blocks that share a component, so that a component's tables are never copied for each.
    """
    n, k = len(labels), len(jax.tree.leaves(components)[0])
    if k == 1:
        return map_rows(lambda item: function(item, take(components, 0)), items, cells)
    size = int(np.clip(min(n / (4 * k), 5e5 / cells), 1, 512))
    member = labels[:, None] == np.arange(k)
    ends = jnp.cumsum(-(-member.sum(0) // size))
    slots = (jnp.append(0, ends)[labels] * size) + (jnp.cumsum(member, axis=0) * member).sum(1) - 1
    blocks = n // size + k
    index = (
        jnp.zeros(blocks * size, jnp.int32)
        .at[slots]
        .set(jnp.arange(n, dtype=jnp.int32))
        .reshape(blocks, size)
    )
    owners = jnp.minimum((np.arange(blocks)[:, None] >= ends).sum(1), k - 1)

    def run(block: tuple[Array, Array]) -> Any:
        return jax.vmap(function, (0, None))(take(items, block[0]), take(components, block[1]))

    return jax.tree.map(
        lambda leaf: leaf.reshape(blocks * size, *leaf.shape[2:])[slots], lax.map(run, (index, owners))
    )


class Hidden(NamedTuple):
    labels: Any  # (judges,)
    latents: tuple[Latent, ...]  # all zeros before the first sweep


def unstarted(answers: tuple[Answers, ...]) -> Hidden:
    n = len(answers[0].rows)
    blank = [
        Latent(np.zeros((n, a.m), np.int32), np.zeros((n, a.m * a.family.has_presentation), np.int32))
        for a in answers
    ]
    return Hidden(np.zeros(n, np.int32), tuple(blank))


def sweep(key: Array, answers: tuple[Answers, ...], mixture: Mixtures, hidden: Hidden) -> Hidden:
    """Move each judge's membership and latent states together, and then the states alone.

    A completion made under one component fits no other, so memberships drawn given the completions
    would hardly move. Instead every other component offers a completion of its own, and one is chosen
    by its importance weight.
    """
    n, k = len(hidden.labels), len(mixture.log_weights)
    chunks = -(-n * k * sum(one.m for one in answers) // _OFFERED_CELLS)
    if chunks == 1:
        return _sweep(key, answers, mixture, hidden)

    def sweep_chunk(chunk: tuple[Array, Array]) -> Hidden:
        return _sweep(chunk[0], take(answers, chunk[1]), mixture, take(hidden, chunk[1]))

    answers, hidden = jax.tree.map(jnp.asarray, (answers, hidden))
    index = jnp.minimum(jnp.arange(n + -n % chunks), n - 1).reshape(chunks, -1)
    swept = lax.map(sweep_chunk, (jax.random.split(key, chunks), index))
    return jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[:n], swept)


def _sweep(key: Array, answers: tuple[Answers, ...], mixture: Mixtures, hidden: Hidden) -> Hidden:
    keys, n = jax.random.split(key, (len(answers) + 1, 3)), len(hidden.labels)
    judge, is_current = np.arange(n), hidden.labels == np.arange(len(mixture.log_weights))[:, None]
    bound = [(centers, one.bind(values)) for one, centers, values in zip(answers, *mixture[1:], strict=True)]
    total, offers = mixture.log_weights[:, None], []
    for one, own_keys, components, latents in zip(answers, keys, bound, hidden.latents, strict=False):
        fresh = one.propose_all(own_keys[0], *components)
        if one.needs_chain:
            items = (jax.random.split(own_keys[1], n), one.rows, latents, take(fresh, (hidden.labels, judge)))
            kept = _each_judge(one, one.offer, hidden.labels, items, components)
            fresh = jax.tree.map(
                lambda a, b: jnp.where(is_current.reshape(-1, n, *[1] * (a.ndim - 1)), a, b), kept, fresh
            )
        total = total + jnp.where(one.given, fresh[1], 0)
        offers.append(fresh[0])
    labels, moved = choose(total.T, jax.random.uniform(keys[-1, 0], (n,))), []
    for one, own_keys, components, offer in zip(answers, keys, bound, offers, strict=False):
        latents = take(offer, (labels, judge))
        if one.needs_chain:
            walkers = (jax.random.split(own_keys[2], n), one.rows, latents)
            latents = _each_judge(one, one.walk, labels, walkers, components)
        moved.append(latents)
    return Hidden(labels, tuple(moved))


def _each_judge(
    answers: Answers, step: Callable[..., Any], labels: Array, items: Any, components: Any
) -> Any:
    return by_component(
        lambda item, component: step(*item, *component), labels, items, components, 20 * answers.m**2
    )


def completed(answers: tuple[Answers, ...], hidden: Hidden) -> tuple[Likelihood, ...]:
    return tuple(
        completed_likelihood(one.family, latents)
        for one, latents in zip(answers, hidden.latents, strict=True)
    )


def completed_log_joint(
    answers: tuple[Answers, ...], likelihoods: tuple[Likelihood, ...], mixture: Mixtures
) -> Array:
    """The (k, judges) log probability of each component together with each judge's latent states."""
    total = mixture.log_weights[:, None]
    for one, likelihood, centers, values in zip(answers, likelihoods, *mixture[1:], strict=True):
        total = total + jnp.where(one.given, log_probs(likelihood, centers, values), 0)
    return total
