"""A race of EM under `groups_by`, with starts that divide the judges by their covariates.

Groups can overlap so much that only the covariates tell them apart. The optima without covariates then say
nothing of them. A *split* makes two components copies of one, with opposite slopes, so that the first M step
fits each to the judges on its own side. With x a judge's whitened terms and s their Borda scores, slopes are
drawn along the leading left singular vectors of

    C = the sum over judges of x s'

which are the combinations of terms that go most with the answers.
"""

from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from rankmix.inference.em.racing import Race
from rankmix.inference.mixture.groups.weights import normalized
from rankmix.inference.mixture.parameters import Mixtures, join, take
from rankmix.inference.mixture.starts import Starter, borda_scores

_STEEPNESS = 2.0  # of a split, in log odds for each standard deviation, on either side
_SINGLE_TERMS = 0.25  # the share of splits by one term alone
_WHOLE_SPLITS = 0.4  # the share in which every component is a copy of the same one
_FEWEST_SPLITS = 4
_LEAST_SPREAD = 1e-6  # of a term, which can be constant in a sample


class CovariateRace(Race):
    def restarts(self, starter: Starter, optima: Mixtures) -> Mixtures:
        n_splits = self.batch // 2
        replaced = starter.restarts(optima, self.batch - n_splits, self._candidates.suggest)
        return join([replaced, self.splits(take(optima, 0), n_splits, starter.rng)]) if n_splits else replaced

    def first_splits(self, mixture: Mixtures, rng: np.random.Generator) -> Mixtures:
        return self.splits(mixture, max(self.batch // 2, _FEWEST_SPLITS), rng)

    def splits(self, parent: Mixtures, count: int, rng: np.random.Generator) -> Mixtures:
        """Mixtures made from one, in which a component shares its judges with another, or with all."""
        k = self.em.shape.k
        weights = self.em.problem.mean_weights(parent)[:k] + np.finfo(float).eps
        children = []
        for _ in range(count):
            child = jax.tree.map(np.copy, parent)
            source = rng.choice(k, p=weights / weights.sum())
            if k == 1:  # only the noise can take its judges
                child.log_weights[:] = 0
                child.slopes[source] = 2 * self._direction(rng)
            elif rng.random() < _WHOLE_SPLITS:
                for part in jax.tree.leaves(child):
                    part[:k] = part[source]
                child.slopes[:k] += [self._direction(rng) for _ in range(k)]
                child.slopes[1] = 2 * np.asarray(parent.slopes)[source] - child.slopes[0]
            else:
                chances = (np.arange(k) != source) / np.sqrt(weights)
                slot = rng.choice(k, p=chances / chances.sum())
                for part in jax.tree.leaves(child):
                    part[slot] = part[source]
                child.slopes[[source, slot]] += np.outer([1, -1], self._direction(rng))
            children.append(jax.tree.map(lambda part: part[None], child))
        return normalized(join(children))

    def _direction(self, rng: np.random.Generator) -> Float[np.ndarray, " terms"]:
        whitening, association = self._associations
        n_terms = len(whitening)
        if rng.random() < _SINGLE_TERMS or not association.any():
            return _STEEPNESS * rng.choice([-1, 1]) * np.eye(n_terms)[rng.integers(n_terms)]
        whitened = association @ rng.normal(size=n_terms)
        return _STEEPNESS * whitening @ whitened / np.linalg.norm(whitened)

    @cached_property
    def _associations(self) -> tuple[Float[np.ndarray, "terms terms"], Float[np.ndarray, "terms terms"]]:
        """The map from whitened slopes to the design's, and C C'."""
        problem = self.em.problem
        assert problem.design is not None
        shares = problem.counts / problem.counts.sum()
        centred = problem.design - shares @ problem.design
        spreads, axes = np.linalg.eigh((centred.T * shares) @ centred)
        whitening = axes / np.sqrt(np.maximum(spreads, _LEAST_SPREAD))
        rows = np.arange(len(problem))
        scores = sparse.hstack([borda_scores(question, rows) for question in problem.questions], format="csr")
        products = scores.T @ (shares[:, None] * centred @ whitening)
        return whitening, products.T @ products
