"""Blocked Gibbs sampling for a mixture of ranking models.

Judge i gives the row y[i]. Component j has a weight w[j], a centre c[j] and parameters theta[j], which stand
for all its continuous ones. The posterior is

    p(w, theta, c | y)  ~  p(w) p(theta) p(c)  prod_i  sum_j  w[j] P(y[i] | c[j], theta[j])

where ~ is "proportional to". P is the product over all the judge's answers, and each question has its own
centres and parameters. A survey weight is a power of the judge's factor (Savitsky and Toth, 2016). Write z[i]
for the component of judge i, and x[i] for the latent state: the whole ranking, and any order of presentation.
An iteration has five steps, each of which leaves its distribution invariant:

    1. Latent states   p(z[i], x[i] | y[i], w, theta, c)  ~  w[z[i]] P(x[i] | c[z[i]], theta[z[i]])
                       among the x[i] that agree with y[i]
    2. Jump            p(w, theta, c | y), by a Metropolis proposal from one known mode to another
    3. NUTS            p(w, theta | c, y), which is the posterior above at fixed centres
    4. Memberships     P(z[i] = j | w, theta, c, y)  ~  w[j] P(y[i] | c[j], theta[j])
    5. Centres         p(c[j] | z, theta, y)  ~  p(c[j])  prod_{i: z[i] = j}  P(y[i] | c[j], theta[j])

Step 1 is taken only where P(y[i] | ...) is too dear to compute, and then x stands in for y in the other
steps. Steps 2 and 3 have z summed out, so step 4 must draw it anew before step 5 conditions on it.
Where x completes a partial order, step 1 also moves x and c together (`joint_swaps.py`).
With survey weights, step 5 is a proposal, which `_corrected_for_weights` accepts or refuses.
Under `groups_by`, w[j] is the judge's own weight, and step 3 also moves the slopes of its logit.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32
from numpyro.distributions import Distribution

from rankmix.inference.bayes import nuts
from rankmix.inference.bayes.joint_swaps import swap_jointly
from rankmix.inference.bayes.nuts import Point
from rankmix.inference.bayes.priors import Priors
from rankmix.inference.bayes.state import Centers, Chain, Draw, Modes, Observed
from rankmix.inference.compiling import QUICK_TO_COMPILE
from rankmix.inference.mixture.groups.weights import traced_log_weights
from rankmix.inference.mixture.monte_carlo.answers import either
from rankmix.inference.mixture.monte_carlo.latent import Hidden, completed, sweep
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.question import Entries
from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.moves import metropolis
from rankmix.kernels.randomness import key_from
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.parameters import Values


def iterate(
    key: Key, iteration: Int[Array, ""], observed: Observed, priors: Priors, chain: Chain, warmup: int
) -> tuple[Chain, Draw]:
    """One iteration, which gives the next state of the chain and a draw."""
    latent_key, momentum_key, tree_key, membership_key, center_key, jump_key = jax.random.split(key, 6)
    point, centers, hidden, tuning, modes = chain

    # 1. Latent states, which the other steps take as observed.
    if observed.answers is not None and hidden is not None:
        mixture = priors.constrain(point, centers).mixture
        hidden = sweep(latent_key, observed.answers, mixture, hidden, observed.design)
        # Only a chain with an exact likelihood jumps, so that step's key is free.
        centers, hidden = swap_jointly(jump_key, observed.answers, priors, mixture, hidden)
        observed = observed._replace(likelihoods=completed(observed.answers, hidden))

    # 2. A jump between modes.
    if len(modes.points) > 1:
        point, centers = _jump(jump_key, observed, priors, modes, point, centers)

    # 3. Weights and parameters, by NUTS.
    potential = partial(_potential, observed, priors, centers=centers)
    point, tuning, stats = nuts.transition(
        momentum_key, tree_key, potential, point, tuning, iteration, warmup
    )
    mixture = priors.constrain(point, centers).mixture

    # 4 and 5. Memberships, and centres.
    membership, labels, centers = regroup(membership_key, center_key, observed, priors, mixture)
    if hidden is not None:
        hidden = hidden._replace(labels=labels)

    # The draw is the mixture before step 5, for which the memberships are already at hand.
    draw = Draw(mixture, membership, stats)
    return Chain(point, centers, hidden, tuning, modes), draw


# The posterior density. Several steps use it, and under `jit` they share one trace.


@jax.jit
def _log_joint(observed: Observed, mixture: Mixtures) -> Float[Array, "components units"]:
    """log w[j] + log P(y[i] | c[j], theta[j])."""
    log_joint = traced_log_weights(mixture, observed.design)
    n_units = len(observed.counts)
    questions = zip(observed.likelihoods, observed.entries, mixture.centers, mixture.values, strict=True)
    for likelihood, entries, centers, values in questions:
        by_row = likelihood.log_probs(centers, values)  # perhaps followed by padding
        log_joint = log_joint + (by_row[:, :n_units] if entries is None else entries.spread(by_row, n_units))
    return log_joint


@jax.jit
def _potential(observed: Observed, priors: Priors, point: Point, centers: Centers) -> Scalar:
    """-log p(w, theta | c, y), up to a constant, in the coordinates of NUTS."""
    mixture, log_prior = priors.constrain(point, centers)
    return -log_prior - observed.counts @ log_sum(_log_joint(observed, mixture), 0)


# The steps.


def _jump(
    key: Key, observed: Observed, priors: Priors, modes: Modes, point: Point, centers: Centers
) -> tuple[Point, Centers]:
    """Propose the centres of another mode, with the point shifted by the difference between the modes.

    The other steps cannot do this, because new centres need new weights and spreads at the same moment.
    A chain stays unless its centres are those of a mode, so the proposal is symmetric.
    """
    target_uniform, accept_uniform = jax.random.uniform(key, (2,))
    matches = [(known == own).all((1, 2)) for known, own in zip(modes.centers, centers, strict=True)]
    is_here = jnp.stack(matches).all(0)
    target = (target_uniform * len(modes.points)).astype(jnp.int32)
    can_jump = is_here.any() & modes.is_used(target)

    current = (point, centers)
    shifted_point = point + modes.points[target] - modes.points[is_here.argmax()]
    proposal = either(can_jump, (shifted_point, take(modes.centers, target)), current)

    def energy(point: Point, centers: Centers) -> Scalar:
        return _potential(observed, priors, point, centers) - priors.log_prob_centers(centers)

    # As a batch of two, so that the likelihood is compiled once.
    both = jax.tree.map(lambda *pair: jnp.stack(pair), current, proposal)
    current_energy, proposed_energy = jax.vmap(energy)(*both)
    return either(jnp.log(accept_uniform) < current_energy - proposed_energy, proposal, current)


class Regrouped(NamedTuple):
    membership: Float[Array, "components units"]  # the probabilities from which z was drawn
    labels: Int[Array, " judges"] | None  # z, if it was drawn judge by judge
    centers: Centers


def regroup(
    membership_key: Key, center_key: Key, observed: Observed, priors: Priors, mixture: Mixtures
) -> Regrouped:
    """Steps 4 and 5: z given the centres, and the centres given z."""
    log_joint = _log_joint(observed, mixture)
    member_counts, labels = _draw_memberships(membership_key, observed, log_joint)
    centers = mixture.centers
    if priors.family.has_center:
        centers = _draw_centers(
            center_key, observed, priors, mixture, member_counts * observed.weight_per_judge
        )
        if observed.whole_counts is not None and len(member_counts) > 1:
            centers = _corrected_for_weights(center_key, observed, mixture, centers, member_counts)
    return Regrouped(jax.nn.softmax(log_joint, axis=0), labels, centers)


def _draw_memberships(
    key: Key, observed: Observed, log_joint: Float[Array, "components units"]
) -> tuple[Float[Array, "components units"], Int[Array, " judges"] | None]:
    """How many of each unit's judges join each component, and z itself if it is drawn judge by judge."""
    n_components, n_units = log_joint.shape
    unit_of_judge = observed.unit_of_judge
    counts = observed.counts if observed.whole_counts is None else observed.whole_counts
    if n_components == 1:
        return counts[None], jnp.zeros(n_units, jnp.int32)
    if unit_of_judge is None:
        return jax.random.multinomial(key, counts, jax.nn.softmax(log_joint.T)).T, None
    labels = choose(log_joint.T[unit_of_judge], jax.random.uniform(key, unit_of_judge.shape))
    return jnp.zeros((n_components, n_units)).at[labels, unit_of_judge].add(1), labels


def _draw_centers(
    key: Key,
    observed: Observed,
    priors: Priors,
    mixture: Mixtures,
    member_counts: Float[Array, "components units"],
) -> Centers:
    """Every centre of every question, which are independent given the memberships."""
    n_components = len(member_counts)
    is_noise = np.arange(n_components) >= priors.shape.k
    new_centers = []
    for question, likelihood in enumerate(observed.likelihoods):
        centers = mixture.centers[question]
        values = mixture.values[question]
        _, n_rows = jax.eval_shape(likelihood.log_probs, centers, values).shape
        row_weights = _sum_by_row(member_counts, observed.entries[question], n_rows)

        keys = jax.random.split(jax.random.fold_in(key, question), n_components)
        draw_center = partial(_draw_center, likelihood, priors.centers[question])
        drawn = jax.vmap(draw_center)(keys, centers, values, row_weights)
        new_centers.append(jnp.where(is_noise[:, None], centers, drawn))
    return tuple(new_centers)


def _sum_by_row(
    member_counts: Float[Array, "components units"], entries: Entries | None, n_rows: int
) -> Float[Array, "components rows"]:
    """Each component's judges on each row of one question's likelihood."""
    if entries is None:
        return jnp.pad(member_counts, ((0, 0), (0, n_rows - member_counts.shape[1])))
    return entries.gather(member_counts, n_rows)


def _corrected_for_weights(
    key: Key,
    observed: Observed,
    mixture: Mixtures,
    proposed: Centers,
    member_counts: Float[Array, "components units"],
) -> Centers:
    """The proposed centres or the present ones, by the rule of Metropolis and Hastings.

    With the weight u[i] and the responsibilities r, the target is the posterior times prod_i r[z[i], i].
    Step 5 is reversible under prod_i P(y[i] | c[z[i]], theta[z[i]]) ** u[i]. As functions of the centres,
    their ratio is prod_i r[z[i], i] ** (1 - u[i]).
    """

    def log_ratio(centers: Centers) -> Scalar:
        log_responsibilities = jax.nn.log_softmax(_log_joint(observed, mixture._replace(centers=centers)), 0)
        return (member_counts * (1 - observed.weight_per_judge) * log_responsibilities).sum()

    uniform = jax.random.uniform(jax.random.fold_in(key, len(proposed)))  # the questions took those before it
    is_accepted = jnp.log(uniform) < log_ratio(proposed) - log_ratio(mixture.centers)
    return either(is_accepted, proposed, mixture.centers)


def _draw_center(
    likelihood: Likelihood,
    prior: Distribution | None,
    key: Key,
    center: Ranks,
    values: Values,
    row_weights: Weights,
) -> Ranks:
    """One centre given its judges. A prior of None is uniform."""
    params = likelihood.family.bind(values, likelihood.m)
    summary = likelihood.summarize(row_weights)
    proposal_key, accept_key, local_key = jax.random.split(key, 3)
    proposal = likelihood.draw_center(proposal_key, center, params, summary).astype(center.dtype)
    if prior is None:
        return proposal

    # The proposal is reversible under the likelihood, so the prior alone decides whether to accept it.
    current_log_prior, proposed_log_prior = prior.log_prob(jnp.stack([center, proposal]))
    accepted = jnp.log(jax.random.uniform(accept_key)) < proposed_log_prior - current_log_prior
    center = jnp.where(accepted, proposal, center)

    # Where the prior and the likelihood conflict, few proposals are accepted, and local moves help.
    def log_conditional(candidate: Ranks) -> Scalar:
        return prior.log_prob(candidate) + likelihood.objective(candidate, params, summary)

    return metropolis(local_key, center, log_conditional, len(center))


# The compiled programs.


@partial(jax.jit, static_argnames="warmup", compiler_options=QUICK_TO_COMPILE)
def begin(priors: Priors, modes: Mixtures, hidden: Hidden | None, step_size: Scalar, warmup: int) -> Chain:
    """A chain at the first of the modes."""
    known = Modes(jax.vmap(priors.unconstrain)(modes), modes.centers)
    point, centers = take(known, 0)
    return Chain(point, centers, hidden, nuts.initial_tuning(point, step_size, warmup), known)


def _advance(
    seeds: UInt32[Array, "iterations 2"],
    first_iteration: Int[Array, ""],
    observed: Observed,
    priors: Priors,
    chain: Chain,
    warmup: int,
) -> tuple[Chain, Draw]:
    """A block of iterations, one for each seed."""

    def step(current: Chain, inputs: tuple[Array, Array]) -> tuple[Chain, Draw]:
        seed, iteration = inputs
        return iterate(key_from(seed), iteration, observed, priors, current, warmup)

    return lax.scan(step, chain, (seeds, first_iteration + np.arange(len(seeds))))


advance = jax.jit(_advance, static_argnames="warmup")
advance_quickly_compiled = jax.jit(_advance, static_argnames="warmup", compiler_options=QUICK_TO_COMPILE)
