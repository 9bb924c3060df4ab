"""A user's prior on the coefficients of `worths_by`, as a density of the flat values that give them.

The coefficients are a linear function of those values, so the Jacobian is a constant, and is left out.
"""

from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints


class InOwnUnits(Distribution):
    support = constraints.real_vector
    pytree_data_fields = ("given", "reporting")

    def __init__(self, given: Distribution, reporting: Float[np.ndarray, "coefficients values"]) -> None:
        self.given = given
        self.reporting = reporting
        super().__init__((), (reporting.shape[1],))

    @classmethod
    def of(cls, given: Distribution, reporting: Float[np.ndarray, "coefficients values"]) -> "InOwnUnits":
        support = given.support
        while hasattr(support, "base_constraint"):
            support = support.base_constraint
        if not isinstance(support, type(constraints.real)):
            raise ValueError("the prior of coefficients must be on the whole real line, as a Normal is")
        return cls(given, reporting)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_probs = self.given.log_prob(value @ self.reporting.T)
        return log_probs if self.given.event_shape else log_probs.sum(-1)
