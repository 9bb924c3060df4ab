"""The sweep: a Markov step on each judge's component z and latent state x, given the parameters.

A state x is the whole ranking and, for ISR, the order of presentation. With weights p, the target is

    P(z, x | row)  proportional to  p[z] P_z(x),    for the x that agree with the row

A completion made under one component fits no other, so z drawn given x would hardly move. Instead every
component j holds a state x[j] of its own. With its proposal q_j and importance weight w_j = P_j / q_j, let

    T(z, x[1], ..., x[k])  proportional to  p[z] P_z(x[z]) (the product over j != z of q_j(x[j]))
                                         =  p[z] w_z(x[z]) (the product over all j of q_j(x[j]))

Each q_j sums to 1, so under T the pair (z, x[z]) follows the target. A sweep has three steps:

1. Draw x[j] from q_j for each j != z, which extends the target to T. Offer x[z] a draw from q_z.
2. Draw z in proportion to p[z] w_z(x[z]). By the second line of T, this is a Gibbs step.
3. Drop all states but x[z], and let that one walk.

The offer and the walk leave P_z(x | row) invariant (see `answers.py`), and so the sweep leaves the target
invariant. Where q_z is that distribution itself, the offer is always taken and no walk is needed.
Where a judge gave several answers, to one question or more, each has its own states, and their weights
multiply.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, Shaped

from rankmix.inference.mixture.groups.weights import traced_log_weights
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.batching import by_component, joined_blocks
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.problem import Problem
from rankmix.kernels.arrays import choose
from rankmix.kernels.axes import AnyArray, Key
from rankmix.models.latents import completed_likelihood
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.parameters import Params
from rankmix.models.protocols import Latent, Proposal
from rankmix.planning import simulation as planner

MAX_JUDGE_CELLS = 5e8  # answers times items squared, over all questions

# Under `groups_by`, which gives each judge their own p.
Design: TypeAlias = Float[Array, "judges terms"] | None


class Hidden(NamedTuple):
    """The state of the chain. Equal judges are not merged in it."""

    labels: Int[AnyArray, " judges"]
    latents: tuple[Latent, ...]  # by question, for each answer; all zeros before the first sweep


class _Components(NamedTuple):
    """One question's part of a mixture."""

    centers: Int[Array, "components items"]
    params: Params


class _Keys(NamedTuple):
    """One question's random numbers in a sweep."""

    propose: Key
    offer: Key
    walk: Key


def sweep(
    key: Key, answers: tuple[Answers, ...], mixture: Mixtures, hidden: Hidden, design: Design = None
) -> Hidden:
    """Move every judge's component and states. Judges are independent, so many go in chunks."""
    n_judges = len(hidden.labels)
    n_chunks = planner.sweep_chunks(n_judges, len(mixture.log_weights), [question.m for question in answers])
    if n_chunks == 1 or any(question.judge is not None for question in answers):
        return _sweep_at_once(key, answers, mixture, hidden, design)
    answers, hidden, design = jax.tree.map(jnp.asarray, (answers, hidden, design))

    def sweep_chunk(inputs: tuple[Key, Int[Array, " chunk"]]) -> Hidden:
        chunk_key, judges = inputs
        return _sweep_at_once(
            chunk_key, take(answers, judges), mixture, take(hidden, judges), take(design, judges)
        )

    n_padded = n_judges + -n_judges % n_chunks
    chunks = jnp.minimum(jnp.arange(n_padded), n_judges - 1).reshape(n_chunks, -1)
    by_chunk = lax.map(sweep_chunk, (jax.random.split(key, n_chunks), chunks))
    return take(joined_blocks(by_chunk), slice(n_judges))


def _sweep_at_once(
    key: Key, answers: tuple[Answers, ...], mixture: Mixtures, hidden: Hidden, design: Design
) -> Hidden:
    n_judges = len(hidden.labels)
    all_keys = jax.random.split(key, (len(answers) + 1, len(_Keys._fields)))
    keys = [_Keys(*all_keys[q]) for q in range(len(answers))]
    label_key = all_keys[-1, 0]
    components = [
        _Components(centers, question.bind(values))
        for question, centers, values in zip(answers, mixture.centers, mixture.values, strict=True)
    ]

    # 1. A state under every component.
    log_odds = traced_log_weights(mixture, design)
    states = []
    for q, question in enumerate(answers):
        own = by_answer(question, hidden.labels)
        proposals = _states_under_all(keys[q], question, components[q], own, hidden.latents[q])
        log_odds = log_odds + _sum_by_judge(question, proposals.log_weight, n_judges)
        states.append(proposals.latent)

    # 2. A component, by the importance weights of its states.
    labels = choose(log_odds.T, jax.random.uniform(label_key, (n_judges,)))

    # 3. That component's states walk.
    latents = []
    for q, question in enumerate(answers):
        own = by_answer(question, labels)
        chosen = take(states[q], (own, np.arange(len(own))))
        if question.needs_chain:
            chosen = _step_each_judge(question.walk, keys[q].walk, question, components[q], own, chosen)
        latents.append(chosen)
    return Hidden(labels, tuple(latents))


def by_answer(answers: Answers, by_judge: Shaped[Array, "*batch judges"]) -> Shaped[Array, "*batch answers"]:
    """For each answer, the figure of its judge."""
    return by_judge if answers.judge is None else by_judge[..., answers.judge]


def _sum_by_judge(
    answers: Answers, figures: Float[Array, "components answers"], n_judges: int
) -> Float[Array, "components judges"]:
    figures = jnp.where(answers.given, figures, 0)
    if answers.judge is None:
        return figures
    return jax.ops.segment_sum(figures.T, answers.judge, n_judges, indices_are_sorted=True).T


def _states_under_all(
    keys: _Keys, answers: Answers, components: _Components, labels: Int[Array, " judges"], latents: Latent
) -> Proposal:
    """(components, judges) states. All are fresh, but that of a judge's own component if it is refused."""
    fresh = answers.propose_all(keys.propose, components.centers, components.params)
    if not answers.needs_chain:
        return fresh
    offered = take(fresh, (labels, np.arange(len(labels))))
    own = _step_each_judge(answers.offer, keys.offer, answers, components, labels, latents, offered)
    is_own = labels == np.arange(len(components.centers))[:, None]

    def own_or_fresh(own_leaf: Array, fresh_leaf: Array) -> Array:
        item_axes = tuple(range(is_own.ndim, fresh_leaf.ndim))
        return jnp.where(jnp.expand_dims(is_own, item_axes), own_leaf, fresh_leaf)

    return jax.tree.map(own_or_fresh, own, fresh)


def _step_each_judge(
    step: Callable[..., Any],
    key: Key,
    answers: Answers,
    components: _Components,
    labels: Int[Array, " judges"],
    *states: Latent | Proposal,
) -> Any:
    """Apply `step(key, row, *states, center, params)` to each judge, under the component of their label."""
    judges = (jax.random.split(key, len(labels)), answers.rows, *states)
    footprint = planner.proposal_footprint(answers.m)
    return by_component(
        lambda judge, component: step(*judge, *component), labels, judges, components, footprint
    )


# Before the first sweep.


def check_simulable(problem: Problem) -> None:
    cells = problem.n_simulated * sum(m * m for m in problem.sizes)
    if cells > MAX_JUDGE_CELLS:
        raise ValueError(
            f"simulating these rows takes answers times items squared, which at {cells:,} is past the limit "
            f"of {MAX_JUDGE_CELLS:,.0f}; fit a sample of the judges, or plackett_luce, which is exact for "
            "subset and top-k rows of any size"
        )


def judges_answers(problem: Problem) -> tuple[Answers, ...]:
    """By question, every answer of every judge. Whoever gave none has a row that stands in."""
    check_simulable(problem)
    row_of_judge = problem.judges()
    answers = []
    for question in problem.questions:
        judge, answer = question.listed(row_of_judge)
        rows = question.rows.dense()[np.maximum(answer, 0)]
        answers.append(Answers(problem.family, question.rows.kinds, rows, answer >= 0, judge))
    return jax.device_put(tuple(answers))


def unstarted(answers: tuple[Answers, ...]) -> Hidden:
    """Blank states, which the first sweep replaces by proposals."""
    first = answers[0]
    n_judges = len(first.rows) if first.judge is None else int(first.judge[-1]) + 1
    latents = []
    for question in answers:
        n_presented = question.m if question.family.has_presentation else 0
        ranks = np.zeros((len(question.rows), question.m), np.int32)
        latents.append(Latent(ranks, np.zeros((len(ranks), n_presented), np.int32)))
    return Hidden(np.zeros(n_judges, np.int32), tuple(latents))


# After a sweep.


def completed(answers: tuple[Answers, ...], hidden: Hidden) -> tuple[Likelihood, ...]:
    """By question, the likelihood of the states as if they had been observed."""
    return tuple(
        completed_likelihood(question.family, latents)
        for question, latents in zip(answers, hidden.latents, strict=True)
    )


def completed_log_joint(
    answers: tuple[Answers, ...],
    likelihoods: tuple[Likelihood, ...],
    mixture: Mixtures,
    n_judges: int,
    design: Design = None,
) -> Float[Array, "components judges"]:
    """log p[z] P_z(x), for each component z and each judge's states x."""
    total = traced_log_weights(mixture, design)
    for q, question in enumerate(answers):
        log_probs = likelihoods[q].log_probs(mixture.centers[q], mixture.values[q])
        total = total + _sum_by_judge(question, log_probs, n_judges)
    return total
