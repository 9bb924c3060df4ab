"""The default prior of worths, under which the data set their spread.

    log worth[i] ~ Normal(mean, sigma**2),    sigma**2 ~ InverseGamma(df / 2, df * scale**2 / 2)

With sigma integrated out, the centred log worths have a multivariate Student t distribution.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from scipy.special import gammaln

# The prior of sigma counts as much as this many items. Any fewer, and it has no variance.
DEGREES_OF_FREEDOM = 3


class WorthPrior(Distribution):
    """A distribution on the simplex of `m` worths. `scale` is a typical deviation of the log worths."""

    arg_constraints = {"scale": constraints.positive}  # noqa: RUF012
    support = constraints.simplex

    def __init__(self, scale: float, m: int) -> None:
        self.scale = scale
        super().__init__((), (m,))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        spread_key, worth_key = jax.random.split(key)
        chi_square = jax.random.chisquare(spread_key, DEGREES_OF_FREEDOM, (*sample_shape, 1))
        sigma = self.scale * jnp.sqrt(DEGREES_OF_FREEDOM / chi_square)
        return jax.nn.softmax(sigma * jax.random.normal(worth_key, self.shape(sample_shape)))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        m = self.event_shape[0]
        log_worths = jnp.log(value)
        squares = m * log_worths.var(-1)
        width = DEGREES_OF_FREEDOM * self.scale**2
        power = (DEGREES_OF_FREEDOM + m - 1) / 2
        log_constant = gammaln(power) - gammaln(DEGREES_OF_FREEDOM / 2) - (m - 1) / 2 * jnp.log(np.pi * width)
        log_jacobian = log_worths.sum(-1) + np.log(m) / 2
        return log_constant - power * jnp.log1p(squares / width) - log_jacobian
