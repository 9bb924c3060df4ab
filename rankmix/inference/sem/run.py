"""One run of SEM-Gibbs: its iterations, the ones that it keeps, and their mean."""

import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.mixture.labels import RARE_CENTER, relabelled, typical_center
from rankmix.inference.mixture.monte_carlo.latent import unstarted
from rankmix.inference.mixture.parameters import Mixtures, stack, take
from rankmix.inference.mixture.scoring import QUICK, THOROUGH
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.sem.algorithm import SEM, State
from rankmix.kernels.randomness import random_seeds

SETTLING = 3  # sweeps before the first update, for the latent states to leave their arbitrary start
_THOROUGH_EVERY = 10  # iterations; the others search for the centres quickly


class Run:
    def __init__(self, sem: SEM, start: Mixtures, rng: np.random.Generator) -> None:
        self.sem = sem
        self.rng = rng
        self.state = State(start, unstarted(sem.answers))
        self.kept: list[Mixtures] = []

    def advance(self, iterations: range, burn_in: int) -> None:
        """Iterations before 0 only settle the latent states. Those from `burn_in` on are kept."""
        for iteration, seed in zip(iterations, random_seeds(self.rng, len(iterations)), strict=True):
            if iteration < 0:
                self.state = self.sem.settle(seed, self.state)
                continue
            search = THOROUGH if iteration % _THOROUGH_EVERY == 0 else QUICK
            self.state, n_members = self.sem.iterate(seed, self.state, search)
            if iteration < burn_in - SETTLING:  # a restarted component must settle too
                self._restart_if_emptied(n_members)
            if iteration >= burn_in:
                self.kept.append(self.state.mixture)

    def _restart_if_emptied(self, n_members: Float[np.ndarray, " components"]) -> None:
        """Move the first component that drew no judge. The noise may stay empty."""
        emptied = np.flatnonzero(n_members[: self.sem.shape.k] == 0)
        if len(emptied):
            starter = Starter(self.sem.problem, self.sem.shape, self.rng)
            revived = starter.revived(stack([self.state.mixture]), emptied[:1])
            self.state = State(take(revived, 0), self.state.hidden)

    def members(self) -> Float[np.ndarray, "components judges"]:
        """1 where the judge was last drawn into the component."""
        return np.eye(self.sem.shape.size)[np.asarray(self.state.hidden.labels)].T

    def trace(self, order: Int[np.ndarray, " components"]) -> Mixtures:
        """The kept iterations along a leading axis, with the components in this order."""
        return relabelled(stack(self.kept), order)

    def estimate(self) -> Mixtures:
        """The mean of the parameters, around each component's commonest centre or else its mean ranks."""
        shape = self.sem.shape
        may_tie = self.sem.problem.family.weak_orders
        trace = stack(self.kept)
        centers = []
        values = []
        for kept_centers, kept_values in zip(trace.centers, trace.values, strict=True):
            typical = np.stack([typical_center(kept_centers[:, j], may_tie) for j in range(shape.size)])
            centers.append(typical)
            if shape.shared_spread:
                values.append(kept_values.mean(0))
            else:
                values.append(_means_at(typical, kept_centers, kept_values))
        log_weights = np.log(np.exp(trace.log_weights).mean(0))
        slopes = None if trace.slopes is None else trace.slopes.mean(0)
        return Mixtures(log_weights, tuple(centers), tuple(values), slopes)


def _means_at(
    centers: Int[np.ndarray, "components items"],
    kept_centers: Int[np.ndarray, "iterations components items"],
    kept_values: Float[np.ndarray, "iterations components values"],
) -> Float[np.ndarray, "components values"]:
    """Each component's mean over the iterations at its centre, or over all if that centre is rare."""
    means = []
    for j, center in enumerate(centers):
        is_at_center = (kept_centers[:, j] == center).all(1)
        is_rare = RARE_CENTER * is_at_center.sum() <= len(is_at_center)
        means.append(kept_values[is_at_center | is_rare, j].mean(0))
    return np.stack(means)
