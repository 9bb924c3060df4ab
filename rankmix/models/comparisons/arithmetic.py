"""Sums and products of worths, written once for two ways of holding them.

A fit bounds its worths and has double precision, so it works with them directly, which is several times
faster. A distribution stays in logarithms, so that no ratio of worths underflows.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rankmix.kernels.arrays import log_sum, sum_before

LOG_NOTHING = -1e30  # stands for log(0), whose gradient would be NaN


class Arithmetic(NamedTuple):
    zero: float
    one: float
    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    plus: Callable[[Array, Array], Array]
    times: Callable[[Array, Array], Array]
    over: Callable[[Array, Array], Array]
    total: Callable[[Array], Array]
    total_after: Callable[[Array], Array]  # for each entry of a vector, the sum of the later ones


def _sum_after(values: Array) -> Array:
    return sum_before(values[::-1])[::-1]


def _log_sum_after(log_values: Array) -> Array:
    return lax.associative_scan(jnp.logaddexp, jnp.append(log_values[1:], LOG_NOTHING), reverse=True)


def _unchanged(values: Array) -> Array:
    return values


DIRECT = Arithmetic(0.0, 1.0, jnp.exp, jnp.log, jnp.add, jnp.multiply, jnp.divide, jnp.sum, _sum_after)
IN_LOGS = Arithmetic(
    LOG_NOTHING, 0.0, _unchanged, _unchanged, jnp.logaddexp, jnp.add, jnp.subtract, log_sum, _log_sum_after
)
