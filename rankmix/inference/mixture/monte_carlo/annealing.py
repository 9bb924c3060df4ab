"""Annealed importance sampling (Neal, 2001), for rows whose proposals have weights that vary too much.

Start from x[0], uniform among the N states that agree with the row. For powers 0 = b[0] < ... < b[T] = 1,
let x[t + 1] follow from x[t] by a Metropolis step whose target is P ** b[t + 1]. Then

    w = N (the product over t < T of P(x[t]) ** (b[t + 1] - b[t]))

has the mean P(row) for any number T of steps, and varies less the more there are.
A partial order has no quick uniform draw, so there x[0] comes from a proposal q, and 1 / q(x[0]) replaces N.
"""

from functools import partial
from typing import NamedTuple

import jax
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.monte_carlo.answers import STEP_UNIFORMS, Answers, ScoredLatent
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.randomness import key_from
from rankmix.models.parameters import Params

_SCHEDULE_EXPONENT = 1.5  # b[t] = (t / T) ** 1.5, so the powers lie closest together near the uniform start


class _Particle(NamedTuple):
    state: ScoredLatent
    log_weight: Scalar


@jax.jit
def annealed_weights(
    seed: UInt32[Array, " 2"],
    answers: Answers,
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
    n_steps: Int[Array, ""],
) -> Float[Array, "components rows"]:
    """The log of one weight w for each component and row."""
    return answers.draw_all(partial(_anneal, answers, n_steps), key_from(seed), centers, answers.bind(values))


def _anneal(
    answers: Answers, n_steps: Int[Array, ""], key: Key, row: Ranks, center: Ranks, params: Params
) -> Scalar:
    def advance(step: Int[Array, ""], particle: _Particle) -> _Particle:
        uniforms = jax.random.uniform(jax.random.fold_in(key, step), (STEP_UNIFORMS,))
        power = (step / n_steps) ** _SCHEDULE_EXPONENT
        next_power = ((step + 1) / n_steps) ** _SCHEDULE_EXPONENT
        state = answers.local_step(uniforms, row, particle.state, center, params, next_power)
        log_weight = particle.log_weight + (next_power - power) * particle.state.log_prob
        return _Particle(state, log_weight)

    latent, log_count = answers.propose_flat(jax.random.fold_in(key, n_steps), row)
    start = _Particle(answers.scored(latent, center, params), log_count)
    return lax.fori_loop(0, n_steps, advance, start).log_weight
