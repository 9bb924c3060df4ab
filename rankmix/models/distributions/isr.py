"""The insertion sorting rank distribution."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from rankmix.models.distributions.base import RankingDistribution
from rankmix.models.distributions.supports import rank_vectors
from rankmix.models.families.isr import LEAST_ERROR
from rankmix.models.registry import FAMILIES


class ISR(RankingDistribution):
    """The insertion sorting rank distribution.

    Parameters
    ----------
    center : array (..., m)
        The modal rank vector.
    pi : array (...)
        The probability that a comparison agrees with the centre: 0.5 is uniform, and 1 is certain.
        `log_prob` is exact for up to 20 items, and takes m * 2**m steps for each ranking.

    Examples
    --------
    >>> round(float(ISR([2, 3, 1], 1.0).log_prob([2, 3, 1])), 4) == 0
    True
    """

    arg_constraints = {"center": rank_vectors, "pi": constraints.interval(0.5, 1.0)}  # noqa: RUF012

    def __init__(self, center: Any, pi: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(FAMILIES["isr"], {"center": center, "pi": pi}, validate_args)

    def internal_settle(self, log_prob: Array) -> Array:
        """At pi = 1, a probability that only the added error keeps above zero is zero."""
        is_certain = self._arguments()["pi"] == 1
        return jnp.where(is_certain & (log_prob < np.log(LEAST_ERROR) / 2), -jnp.inf, log_prob)
