"""Whether the kept iterations of SEM-Gibbs were still on their way.

Where the rows hide much, a parameter at its maximum still wanders like a random walk, so its first and last
values differ. The test therefore looks at the steps, pooled over the runs:

    z = (sum of the steps) / sqrt(sum of their squared deviations)

This is near 0 for runs that have settled, standard normal for a random walk, and large under a drift.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from rankmix.inference.mixture.parameters import Mixtures

_FALSE_ALARMS = 0.003  # the most, for a whole mixture
_LEAST_STEP = 1e-4  # a value that creeps to its bound by less than this changes nothing
_FEWEST_STEPS = 3  # of a run; fewer cannot show that there is no trend


def has_trend(traces: Mixtures) -> bool:
    """`traces` are (runs, iterations, ...) mixtures whose components are aligned."""
    if traces.log_weights.shape[1] <= _FEWEST_STEPS:
        return True
    steps = _pooled_steps(traces)
    if not steps.size:
        return False
    n_steps, n_series = steps.shape
    critical = -ndtri(_FALSE_ALARMS / 2 / n_series)  # two-sided, with Bonferroni's correction
    return bool((np.abs(steps.sum(0)) > critical * steps.std(0) * np.sqrt(n_steps)).any())


def _pooled_steps(traces: Mixtures) -> Float[np.ndarray, "steps series"]:
    """The steps of all runs, in each weight, slope and value that moves at all."""
    n_runs, n_iterations = traces.log_weights.shape[:2]
    watched = [np.exp(traces.log_weights)]
    if traces.slopes is not None:
        watched.append(traces.slopes)
    for values in traces.values:
        # Many values can each drift too little to be seen, and yet all grow, or all draw apart.
        watched += [values, values.mean(-1), values.std(-1)]
    n_steps = n_runs * (n_iterations - 1)
    steps = np.concatenate([np.diff(series, axis=1).reshape(n_steps, -1) for series in watched], axis=1)
    magnitudes = np.concatenate([np.abs(series).max((0, 1)).ravel() for series in watched])
    moves = np.abs(steps).max(0) > _LEAST_STEP * np.minimum(magnitudes, 1)
    return steps[:, moves]
