"""The iteration of k-o'-means, from several starts.

It is figure 1 of Kamishima and Akaho, "Efficient Clustering for Orders": assign the rows, find the central
orders, and repeat. rankmix adds starts that are spread out, new centres for empty clusters, and a memory of
the best state, because a central order need not lower the loss and so the iteration can cycle.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from rankmix.inference.komeans.seeding import assign_and_reseed, spread_centers
from rankmix.inference.komeans.steps import Steps
from rankmix.inference.progress import progress

_LEAST_IMPROVEMENT = 1e-5  # an iteration that lowers the best loss by a smaller share is idle
_PATIENCE = 5  # so many idle iterations in a row end a run
_LONG_ROW_SHARE = 0.5  # a row that ranks a smaller share of the items says too little to seed a centre
_PARTITION_EVERY = 3  # even with long rows, every third start is the paper's random partition


class Run(NamedTuple):
    centers: Int[np.ndarray, "clusters items"]
    loss: float
    iterations: int
    converged: bool


def iterate(
    steps: Steps, centers: Int[np.ndarray, "clusters items"], max_iter: int, rng: np.random.Generator
) -> Run:
    """Alternate the two steps from the given centres, and return the best state on the way."""
    best_centers = centers
    best_loss = np.inf
    n_idle = 0
    with progress("k-o'-means", unit="iteration") as bar:
        for iteration in range(1, max_iter + 1):
            assignment = assign_and_reseed(steps, centers, rng)
            loss = float(steps.merged.weights @ assignment.dissimilarity)

            n_idle = 0 if loss < best_loss * (1 - _LEAST_IMPROVEMENT) else n_idle + 1
            if loss <= best_loss:
                best_centers = centers
                best_loss = loss

            previous = centers
            centers = steps.central_orders(assignment.labels, len(centers))
            if n_idle == _PATIENCE or (centers == previous).all():
                return Run(best_centers, best_loss, iteration, converged=True)
            bar.update()
    return Run(best_centers, best_loss, max_iter, converged=False)


def best_run(steps: Steps, k: int, n_starts: int, max_iter: int, seed: int) -> Run:
    """The run with the least loss. One cluster needs only one start."""
    rng = np.random.default_rng(seed)
    rows = steps.merged.rows
    mean_length = steps.merged.by_judge(rows.lengths.astype(float)).mean()
    has_long_rows = steps.correlations.spans_all or mean_length >= _LONG_ROW_SHARE * rows.n_items
    can_spread = has_long_rows and k > 1
    runs = []
    with progress("k-o'-means", n_starts, "start") as bar:
        for start in range(n_starts if k > 1 else 1):
            if can_spread and (start + 1) % _PARTITION_EVERY != 0:
                centers = spread_centers(steps, k, rng)
            else:
                random_labels = rng.integers(k, size=len(steps.merged.weights))
                centers = steps.central_orders(random_labels, k)
            runs.append(iterate(steps, centers, max_iter, rng))
            bar.update()
    return min(runs, key=lambda run: run.loss)
