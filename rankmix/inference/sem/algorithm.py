"""SEM-Gibbs (section 3.2 of Jacques and Biernacki, 2012): draw what is unobserved, and treat it as data.

Judge i has a component z[i] and a latent state x[i]: the whole ranking and, for ISR, the order in which the
items were presented. Component j has a weight p[j], a centre c[j] and values v[j]. The log-likelihood is

    l   = sum over i of  log (sum over j, and over the x that agree with row i, of p[j] P(x | c[j], v[j]))

whose inner sum is out of reach. Were z and x known, it would be

    l_c = sum over i of  log p[z[i]] + log P(x[i] | c[z[i]], v[z[i]])

So an iteration has two steps:

    S-E:  draw z and x by a Markov step whose target is P(z, x | rows; p, c, v)
    M:    p[j] = the share of the judges with z[i] = j,  and c[j] and v[j] move to raise l_c

The parameters then wander about a maximum of l, and the estimate is their mean after a burn-in.
With several questions, each has its own c and v. Each of a judge's answers has its own x, and they are
independent given z. A survey weight multiplies the judge's terms in l and l_c. Under `groups_by` each judge
has their own p, and the M step fits its logit to the drawn z.

Where rankmix departs from the paper:

- The paper is about ISR. Here any family will do, and rows may also have ties or be subsets.
- The paper draws the presentation, then z, then the missing ranks, each given the others, and changes an
  order by Gibbs steps on neighbouring pairs. Here z and x first move together (`monte_carlo/latent.py`),
  and z is then drawn given x as in the paper.
- The paper's M step keeps the best state of a chain that alternates Gibbs draws of c with ISR's closed form
  for v. Here a search gives a centre that is no worse, and v takes one Newton step, with any penalty.
- An emptied component keeps a little weight, and during the burn-in starts again (`run.py`).
- The paper averages the iterations that share their centres, and keeps the likeliest of those means. Here
  each component takes its typical centre (`run.py`), and the best run's estimate is refined (`fit.py`).
- The paper estimates l by a harmonic mean over the chain (its section 3.3). Here l is exact where that is
  affordable, and otherwise comes from independent draws, with an error (`monte_carlo/estimation.py`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.latent import (
    Design,
    Hidden,
    by_answer,
    completed,
    completed_log_joint,
    sweep,
)
from rankmix.inference.mixture.newton import newton_step
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.penalty import penalized_slope
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import KEEP_CENTER, Improvement, improve
from rankmix.kernels.arrays import choose
from rankmix.kernels.axes import AnyArray
from rankmix.kernels.randomness import key_from
from rankmix.models.protocols import Latent

_LEAST_JUDGES = 1  # an emptied component keeps the weight of one judge, so that it can win some back
_LONGEST_STEP = 1  # of any value, since no likelihood is at hand to refuse a step that overshoots
_LOGIT_STEPS = 2  # from the last iteration's coefficients, which are near


class State(NamedTuple):
    mixture: Mixtures
    hidden: Hidden


class _Statistics(NamedTuple):
    """All that the rest of the M step needs of the drawn z and x."""

    n_members: Float[AnyArray, " components"]
    improvements: list[Improvement]  # by question


@dataclass(frozen=True)
class SEM:
    problem: Problem
    shape: Shape
    answers: tuple[Answers, ...]  # by question

    @cached_property
    def _judge_weights(self) -> Float[Array, " judges"]:
        return jax.device_put(self.problem.weight_per_judge[self.problem.judges()])

    @cached_property
    def _design(self) -> Design:
        design = self.problem.design
        return None if design is None else jax.device_put(design[self.problem.judges()])

    def iterate(
        self, seed: UInt32[np.ndarray, " 2"], state: State, search: int
    ) -> tuple[State, Float[np.ndarray, " components"]]:
        """The next state, and the judges that each component drew. `search` is QUICK or THOROUGH."""
        # The S-E step, and the M step for the centres.
        hidden, statistics = _draw_and_search(
            seed, self.answers, self._judge_weights, self._design, state, np.int32(search)
        )
        n_members, improvements = jax.tree.map(np.asarray, statistics)
        centers = tuple(improvement.center for improvement in improvements)

        # The M step for the weights.
        floored = np.maximum(n_members, _LEAST_JUDGES)
        if self.problem.design is None:
            reweighted = state.mixture._replace(log_weights=np.log(floored / floored.sum()))
        else:
            reweighted = self._stepped_logit(state.mixture, np.asarray(hidden.labels), floored - n_members)

        # The M step for the values.
        values = tuple(
            self._stepped_values(q, state.mixture.values[q], improvement)
            for q, improvement in enumerate(improvements)
        )
        return State(reweighted._replace(centers=centers, values=values), hidden), n_members

    def settle(self, seed: UInt32[np.ndarray, " 2"], state: State) -> State:
        """The S-E step alone."""
        hidden, _ = jax.block_until_ready(
            _draw_and_search(
                seed, self.answers, self._judge_weights, self._design, state, np.int32(KEEP_CENTER)
            )
        )
        return State(state.mixture, hidden)

    def _stepped_logit(
        self, mixture: Mixtures, labels: Int[np.ndarray, " judges"], lent: Float[np.ndarray, " components"]
    ) -> Mixtures:
        """`lent` are the judges that keep an emptied component alive, who are like the real ones."""
        problem = self.problem
        n_components = len(lent)
        cells = labels.astype(np.int64) * len(problem) + problem.judges()
        drawn = np.bincount(cells, minlength=n_components * len(problem)).reshape(n_components, -1)
        members = drawn * problem.weight_per_judge + np.outer(lent, problem.counts / problem.counts.sum())
        return problem.logit(n_components).stepped(mixture, members, _LOGIT_STEPS)

    def _stepped_values(
        self, q: int, values: Float[np.ndarray, "components values"], improvement: Improvement
    ) -> Float[np.ndarray, "components values"]:
        """One question's values after a Newton step on l_c with the penalty."""
        problem = self.problem
        gradient, curvature = penalized_slope(problem, q, values, improvement.gradient, improvement.curvature)
        (step,) = newton_step(values[None], gradient[None], curvature[None], problem.bounds[q], self.shape)
        return values + step.clip(-_LONGEST_STEP, _LONGEST_STEP)


@jax.jit
def _draw_and_search(
    seed: UInt32[Array, " 2"],
    answers: tuple[Answers, ...],
    judge_weights: Float[Array, " judges"],
    design: Design,
    state: State,
    search: Int[Array, ""],
) -> tuple[Hidden, _Statistics]:
    """The part of an iteration that looks at every judge, as one compiled program."""
    mixture, hidden = state
    sweep_key, label_key = jax.random.split(key_from(seed))

    # S-E: z and x together. Where the rows hide nothing, they are x.
    if any(question.has_latents for question in answers):
        hidden = sweep(sweep_key, answers, mixture, hidden, design)
    else:
        observed = tuple(Latent(question.rows, presentation=question.rows[:, :0]) for question in answers)
        hidden = Hidden(hidden.labels, observed)

    # S-E: z given x.
    likelihoods = completed(answers, hidden)
    log_joint = completed_log_joint(answers, likelihoods, mixture, len(judge_weights), design)
    labels = choose(log_joint.T, jax.random.uniform(label_key, hidden.labels.shape))
    members = (labels == np.arange(len(log_joint))[:, None]) * judge_weights

    # M: each component's centre from its own members, and the slope in its values there.
    improve_each = jax.vmap(improve, (None, None, 0, 0, 0))
    improvements = []
    for q, question in enumerate(answers):
        answering = by_answer(question, members) * question.given
        improved = improve_each(likelihoods[q], search, mixture.centers[q], mixture.values[q], answering)
        improvements.append(improved)
    return Hidden(labels, hidden.latents), _Statistics(jnp.sum(members, axis=1), improvements)
