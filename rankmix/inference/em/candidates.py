"""Single components scored once, from which a search picks those that a mixture most lacks."""

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.scoring import question_log_probs

_CHOICES = 12


class Candidates:
    def __init__(self, em: EM, components: Mixtures) -> None:
        """`components` are mixtures of one component each."""
        self.em, self.components = em, components
        log_probs = sum(question_log_probs(em.problem, em.scorers, components))[:, 0]  # type: ignore[index]
        self._top = log_probs.max(0)
        self._probs = np.exp(log_probs - self._top)
        self._squares = self._probs**2

    def suggest(self, parents: Mixtures, rng: np.random.Generator) -> Mixtures:
        """For each parent, one of the components that would raise its likelihood most, at a fitting weight.

        With r the ratio of a candidate's probability to the parent's, a share e of the candidate gains
        sum(log(1 + e (r - 1))), which is taken to second order in e.
        """
        problem, counts = self.em.problem, self.em.problem.counts
        log_probs = (
            sum(question_log_probs(problem, self.em.scorers, parents)) + parents.log_weights[..., None]
        )
        inverse = 1 / np.exp(np.clip(log_probs - self._top, -100, 100)).sum(1)
        ratios, squares = (inverse * counts) @ self._probs.T, (inverse**2 * counts) @ self._squares.T
        slope, bend = ratios - counts.sum(), squares - 2 * ratios + counts.sum() + 1e-9
        ranking = np.argsort(-slope * np.abs(slope) / bend, axis=1)
        each = np.arange(len(ranking))
        chosen = ranking[each, np.minimum(rng.geometric(1 / _CHOICES, len(each)), ranking.shape[1]) - 1]
        shares = np.clip(2 * slope[each, chosen] / bend[each, chosen], 1 / counts.sum(), 0.3)
        return take(self.components, chosen)._replace(log_weights=np.log(shares)[:, None])
