"""Whether the kept iterations of SEM-Gibbs were still on their way.

Where the rows hide much, a parameter at its maximum still wanders like a random walk, so its first and last
values differ. The test therefore looks at the steps, pooled over the runs:

    z = (sum of the steps) / sqrt(sum of their squared deviations)

This is near 0 for runs that have settled, standard normal for a random walk, and large under a drift.
"""

import numpy as np
from scipy.special import ndtri

from rankmix.inference.mixture.problem import Mixtures

_FALSE_ALARMS = 0.003  # the most, for a whole mixture
_LEAST_STEP = 1e-4  # a value that creeps to its bound by less than this changes nothing
_FEWEST_STEPS = 3


def has_trend(traces: Mixtures) -> bool:
    """`traces` are (runs, iterations, ...) mixtures whose components are aligned."""
    runs, iterations = traces.log_weights.shape[:2]
    if iterations <= _FEWEST_STEPS:
        return True  # too few to show that there is none
    series = [np.exp(traces.log_weights)]
    for values in traces.values:
        # Many values can each drift too little to be seen, and yet all grow, or all draw apart.
        series += [values, values.mean(-1), values.std(-1)]
    steps = np.concatenate(
        [np.diff(one, axis=1).reshape(runs * (iterations - 1), -1) for one in series], axis=1
    )
    steps = steps[:, np.abs(steps).max(0) > _LEAST_STEP * np.minimum(_sizes(series), 1)]
    if not steps.size:
        return False
    critical = -ndtri(_FALSE_ALARMS / 2 / steps.shape[1])
    return bool((np.abs(steps.sum(0)) > critical * steps.std(0) * np.sqrt(len(steps))).any())


def _sizes(series: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.abs(one).max((0, 1)).ravel() for one in series])
