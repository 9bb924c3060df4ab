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
    # Each unit's row of the likelihood, or -1 for no answer. None if unit i has row i.
    row_of_unit: tuple[Int[AnyArray, " units"] | None, ...]
    counts: Float[AnyArray, " units"]
    unit_of_judge: Int[AnyArray, " judges"] | None  # None where the judges are too many to draw one by one


def observe_rows(prepared: PreparedData, shape: Shape) -> Observed:
    """The distinct rows, with their exact likelihoods."""
    problem = prepared.problem
    likelihoods = tuple(scorer.likelihood for scorer in prepared.scorers(shape) if scorer)
    row_of_unit = tuple(None if question.in_order else question.index for question in problem.questions)
    judge_by_judge = planner.draws_judge_by_judge(problem.n_judges, len(problem))
    return Observed(
        likelihoods=likelihoods,
        answers=None,
        row_of_unit=jax.device_put(row_of_unit),
        counts=jax.device_put(problem.counts),
        unit_of_judge=jax.device_put(problem.judges()) if judge_by_judge else None,
    )


def observe_judges(problem: Problem) -> Observed:
    """Each judge's rows, for the sampler to complete."""
    answers = judges_answers(problem)
    judges = np.arange(problem.n_judges)
    row_of_unit = tuple(
        None if np.all(question.given) else np.where(question.given, judges, -1) for question in answers
    )
    observed = Observed(
        likelihoods=(),
        answers=answers,
        row_of_unit=row_of_unit,
        counts=np.ones(len(judges)),
        unit_of_judge=judges,
    )
    return jax.device_put(observed)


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
        values=tuple(
            np.zeros((*leading, family.internal_parametrization(m).n_values)) for m in problem.sizes
        ),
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
