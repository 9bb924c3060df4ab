"""What the Gibbs sampler conditions on, what it carries between iterations, and what it records."""

from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpyro.infer.hmc_util import HMCAdaptState

from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.monte_carlo.latent import Hidden, judges_answers
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Entries
from rankmix.kernels.axes import AnyArray, Flag
from rankmix.models.likelihoods.base import Likelihood
from rankmix.planning import bayes as planner

Centers: TypeAlias = tuple[Int[Array, "components items"], ...]  # by question

_MODE_PLACES = 6  # a fixed number, so that one compiled program serves whatever the searches find


class Observed(NamedTuple):
    """The data, as units: distinct rows under the exact likelihood, and otherwise judges.

    Each tuple has an entry for each question.
    """

    likelihoods: tuple[Likelihood, ...]  # if not exact, empty until an iteration has drawn the latent states
    answers: tuple[Answers, ...] | None  # the rows to complete, or None under the exact likelihood
    entries: tuple[Entries | None, ...]  # each unit's rows of the likelihood; None if unit i has row i
    counts: Float[AnyArray, " units"]
    unit_of_judge: Int[AnyArray, " judges"] | None  # None where the judges are too many to draw one by one
    whole_counts: Float[AnyArray, " units"] | None = None  # the judges to draw, where the counts are weights
    design: Float[AnyArray, "units terms"] | None = None  # under `groups_by`

    @property
    def weight_per_judge(self) -> Float[AnyArray, " units"] | float:
        return 1.0 if self.whole_counts is None else self.counts / self.whole_counts


def observe_rows(prepared: PreparedData, shape: Shape) -> Observed:
    """The distinct rows, with their exact likelihoods."""
    problem = prepared.problem
    likelihoods = tuple(scorer.likelihood for scorer in prepared.scorers(shape) if scorer)
    judge_by_judge = planner.draws_judge_by_judge(problem.n_judges, len(problem))
    return Observed(
        likelihoods=likelihoods,
        answers=None,
        entries=jax.device_put(tuple(question.entries() for question in problem.questions)),
        counts=jax.device_put(problem.counts),
        unit_of_judge=jax.device_put(problem.judges()) if judge_by_judge else None,
        whole_counts=jax.device_put(problem.whole_counts.astype(float)) if problem.is_weighted else None,
        design=jax.device_put(problem.design),
    )


def observe_judges(problem: Problem) -> Observed:
    """Each judge's rows, for the sampler to complete."""
    if problem.is_weighted:
        raise ValueError(
            "a posterior takes sample_weight only with an exact likelihood, and that of "
            f"{problem.family.name} is too slow on these rows; use rankmix.fit with rankmix.bootstrap, or "
            "another model"
        )
    answers = judges_answers(problem)
    judges = np.arange(problem.n_judges)
    observed = Observed(
        likelihoods=(),
        answers=answers,
        entries=tuple(map(_entries_of, answers)),
        counts=np.ones(len(judges)),
        unit_of_judge=judges,
        design=None if problem.design is None else problem.design[problem.judges()],
    )
    return jax.device_put(observed)


def _entries_of(answers: Answers) -> Entries | None:
    if answers.judge is None and np.all(answers.given):
        return None
    given = np.flatnonzero(answers.given)
    return Entries(
        given if answers.judge is None else np.asarray(answers.judge)[given], given, np.ones(len(given))
    )


class Modes(NamedTuple):
    """Optima with different centres, between which a chain may jump. Unused places have centres of zeros."""

    points: Float[Array, "modes coordinates"]
    centers: tuple[Int[Array, "modes components items"], ...]

    def is_used(self, place: Int[Array, ""]) -> Flag:
        first_ranks = self.centers[0][:, 0, 0]
        return first_ranks[place] > 0


def empty_places(problem: Problem, shape: Shape, is_exact: bool) -> Mixtures:
    """Room for a chain's modes. Only an exact mixture with centres jumps, and so has more than one."""
    family = problem.family
    n_places = _MODE_PLACES if is_exact and shape.k > 1 and family.has_center else 1
    leading = (n_places, shape.size)
    return Mixtures(
        log_weights=np.zeros(leading),
        centers=tuple(np.zeros((*leading, m), np.int32) for m in problem.sizes),
        values=tuple(np.zeros((*leading, own.n_values)) for own in problem.parametrizations),
        slopes=None if problem.design is None else np.zeros((*leading, problem.design.shape[1])),
    )


def filled_places(places: Mixtures, modes: Mixtures) -> Mixtures:
    """The first modes, as many as there is room for."""

    def fill(empty: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.concatenate([found, empty], dtype=empty.dtype)[: len(empty)]

    return jax.tree.map(fill, places, modes)


class Chain(NamedTuple):
    point: Float[Array, " coordinates"]  # the weights and parameters, as `Priors.constrain` reads them
    centers: Centers
    hidden: Hidden | None  # each judge's component and latent states, or None under the exact likelihood
    tuning: HMCAdaptState  # the step size and mass matrix of NUTS
    modes: Modes


class Draw(NamedTuple):
    """What is kept of an iteration, or of a block of them."""

    mixture: Mixtures
    membership: Float[AnyArray, "*draws components units"]  # the probability of each component
    stats: dict[str, AnyArray]  # those of NUTS, by ArviZ's names
