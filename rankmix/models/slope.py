"""The gradient and curvature of a component's log-likelihood in its flat values, for a Newton step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from rankmix.kernels.axes import Scalar
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.parameters import Values
from rankmix.models.protocols import ApproximatesCurvature, Slope


def slope(
    likelihood: Likelihood,
    objective: Callable[[Values], Scalar],
    values: Values,
    weights: Float[Array, " rows"],
) -> Slope:
    """`objective` is the log-likelihood of the weighted rows."""
    family = likelihood.family
    takes_hessian = family.internal_workload.takes_hessian(likelihood.cost, likelihood.m)
    if isinstance(family, ApproximatesCurvature) and (likelihood.has_own_hessian or not takes_hessian):
        return family.approximate_slope(objective, values, likelihood, weights)
    if len(values) == 1:
        return _slope_in_one_value(objective, values)

    def gradient_twice(at: Values) -> tuple[Values, Values]:
        gradient = jax.grad(objective)(at)
        return gradient, gradient  # one to differentiate again, and one to keep

    hessian, gradient = jax.jacfwd(gradient_twice, has_aux=True)(values)
    return Slope(gradient, -hessian)


def _slope_in_one_value(objective: Callable[[Values], Scalar], values: Values) -> Slope:
    """Forward differentiation twice, which keeps nothing of the rows in memory."""
    direction = jnp.ones_like(values)

    def derivative(at: Values) -> Scalar:
        return jax.jvp(objective, (at,), (direction,))[1]

    first, second = jax.jvp(derivative, (values,), (direction,))
    return Slope(first[None], jnp.abs(second)[None])
