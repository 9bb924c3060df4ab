"""Single components, scored once, from which a restart picks one that its mixture lacks.

Let x be the ratio of a row's probability under a candidate to that under the mixture. Giving the candidate a
weight e gains the sum over judges of log(1 + e (x - 1)), which to second order is

    e slope - e**2 bend / 2,    slope = the sum of (x - 1),    bend = the sum of (x - 1)**2

That is greatest at e = slope / bend, where it is slope**2 / (2 bend).
"""

import numpy as np

from rankmix.inference.em.algorithm import EM
from rankmix.inference.mixture.parameters import Mixtures, take

_USUAL_PLACE = 12  # among the candidates by their gain, which is only a guide
_OVERWEIGHT = 2  # the second order understates the best weight
_MAX_WEIGHT = 0.3
_LARGEST_LOG_RATIO = 100  # keeps x**2 finite
_NO_BEND = 1e-9


class Candidates:
    def __init__(self, em: EM, components: Mixtures) -> None:
        """`components` are mixtures of one component each."""
        self.em = em
        self.components = components
        log_probs = em.log_probs(components)[:, 0]
        self._largest = log_probs.max(0)
        self._probs = np.exp(log_probs - self._largest)
        self._squares = self._probs**2

    def suggest(self, optima: Mixtures, numbers: np.ndarray, rng: np.random.Generator) -> Mixtures:
        """For each of the numbered optima, one of the candidates that gain most, at a fitting weight."""
        counts = self.em.problem.counts
        used, index = np.unique(numbers, return_inverse=True)
        parents = take(optima, used)
        log_joint = self.em.log_probs(parents) + self.em.problem.log_weights(parents) - self._largest
        inverse = 1 / np.exp(log_joint.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)).sum(1)
        ratios = (inverse * counts) @ self._probs.T
        slope = ratios - counts.sum()
        bend = (inverse**2 * counts) @ self._squares.T - 2 * ratios + counts.sum() + _NO_BEND
        by_gain = np.argsort(-slope * np.abs(slope) / bend, axis=1)
        places = np.minimum(rng.geometric(1 / _USUAL_PLACE, len(index)), by_gain.shape[1]) - 1
        chosen = by_gain[index, places]
        weights = np.clip(_OVERWEIGHT * (slope / bend)[index, chosen], 1 / counts.sum(), _MAX_WEIGHT)
        return take(self.components, chosen)._replace(log_weights=np.log(weights)[:, None])
