"""Optima that are nearly as likely as the best, and group the judges differently."""

import numpy as np

from rankmix.inference.em.algorithm import EM, State
from rankmix.inference.em.convergence import converge
from rankmix.inference.em.optima import Optima
from rankmix.inference.mixture.labels import regrouped_share
from rankmix.inference.mixture.parameters import take

NEAR_GAP = 5.0  # beyond it, Kass and Raftery call the evidence very strong
REGROUPED_SHARE = 0.1
_ROUGH_GAP = 15.0  # a search drops an optimum before it has converged, and so knows it as worse than it is
_MOST_SCORED = 256
_MOST_CONVERGED = 6
_MAX_CELLS = 1e7
_STEPS = 60
_LEAST_GAIN = 0.02  # of a cycle; a rival's gap is shown to one decimal


def likeliest_rival(em: EM, best: State, visited: Optima) -> State | None:
    """The first of the visited optima that regroup the judges, if it is near the best of all."""
    if em.shape.size == 1:
        return None
    room = int(np.clip(_MAX_CELLS / best.expected_counts.size, 1, _MOST_SCORED))
    near = np.flatnonzero(visited.loglik[:room] > best.loglik[0] - _ROUGH_GAP)
    if not len(near):
        return None

    def regroups(taken: np.ndarray) -> bool:
        return regrouped_share(best.expected_counts[0], taken) > REGROUPED_SHARE

    scored = em.e_step(take(visited.mixtures, near))
    different = [number for number, taken in enumerate(scored.expected_counts) if regroups(taken)]
    tol = _LEAST_GAIN / (abs(best.loglik[0]) + 1)
    for number in different[:_MOST_CONVERGED]:
        rival = converge(em, take(scored, [number]), tol, _STEPS).state
        if rival.loglik[0] > best.loglik[0] - NEAR_GAP and regroups(rival.expected_counts[0]):
            return rival
    return None
