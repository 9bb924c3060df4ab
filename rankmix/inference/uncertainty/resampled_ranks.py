"""The places that items take when a fit's judges are drawn with replacement."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.mixture.center_draws import likely_centers
from rankmix.inference.uncertainty.drawn_places import Places
from rankmix.inference.uncertainty.refits import Refit, Refitter, possible_places


def place_samples(refitter: Refitter, refits: Sequence[Refit]) -> list[list[Places]]:
    """By question: the places open in the refits, in the estimate and, after EM, in likely centres."""
    problem = refitter.fitter.problem
    judges = refitter.membership[: refitter.shape.k] * problem.counts
    rng = np.random.default_rng([refitter.seed, len(refits)])
    by_question = []
    for question, in_estimate in enumerate(possible_places(problem, refitter.estimate, judges)):
        samples = [np.stack([refit.places[question] for refit in refits], axis=1), in_estimate[:, None]]
        # A refit has no reason to leave a centre that is merely as good as others, so those are added.
        if problem.family.has_center and refitter.method == "em":
            centers = _centers_near_estimate(refitter, question, judges, rng)
            samples.append(np.stack([centers, centers]))
        by_question.append(samples)
    return by_question


def _centers_near_estimate(
    refitter: Refitter, question: int, judges: Float[np.ndarray, "components rows"], rng: np.random.Generator
) -> Int[np.ndarray, "draws components items"]:
    k = refitter.shape.k
    centers = refitter.estimate.centers[question][:k]
    values = refitter.estimate.values[question][:k]
    with jax.enable_x64(True):
        scorer = refitter.fitter.scorers(refitter.shape)[question]
        assert scorer is not None
        by_answer = refitter.fitter.problem.questions[question].gather(judges)
        return likely_centers(scorer, centers, values, by_answer, rng)
