"""Distributions whose arrays have gained leading axes, as in NumPyro's `scan`.

`scan` stacks a distribution's arrays over its steps, and leaves the stated batch shapes as they were. A
plate then adds axes of length 1 to every array, but corrects only the outermost distribution's shape.
"""

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, ExpandedDistribution, MixtureSameFamily


def innermost(law: Distribution) -> Distribution:
    """The distribution inside any expansions and mixtures."""
    while isinstance(law, ExpandedDistribution | MixtureSameFamily):
        law = law.base_dist if isinstance(law, ExpandedDistribution) else law.component_distribution
    return law


def restacked(law: Distribution, leading: tuple[int, ...], batch_ndim: int) -> Distribution:
    """The law with the `leading` axes of its arrays stated, ahead of `batch_ndim` axes for its own batch."""
    padding = (1,) * (batch_ndim - len(law.batch_shape))
    batch_shape = (*leading, *padding, *law.batch_shape)
    if isinstance(law, ExpandedDistribution):
        return restacked(law.base_dist, leading, batch_ndim).expand(batch_shape)
    if isinstance(law, MixtureSameFamily):
        mixing = restacked(law.mixing_distribution, leading, batch_ndim)
        components = restacked(law.component_distribution, leading, batch_ndim + 1)
        return MixtureSameFamily(mixing, components)
    new_axes = range(len(leading), len(leading) + len(padding))
    padded = jax.tree.map(lambda array: jnp.expand_dims(array, new_axes), law)
    padded._batch_shape = batch_shape
    return padded
