"""JAX keys on SplitMix64 (Steele, Lea and Flood, 2014), for the samplers that run inside rankmix.

On a CPU, each use of JAX's own generator compiles to a loop, which took most of the time to compile a
sampler. These keys need 64-bit types. The distributions take whichever key the user gives them.
"""

from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(state: Array) -> Array:
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def _joined(key: Array) -> Array:
    return (key[0].astype(jnp.uint64) << 32) | key[1].astype(jnp.uint64)


def _halves(state: Array) -> Array:
    return (state[..., None] >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


def _stream(state: Array, shape: tuple[int, ...]) -> Array:
    return _mixed(state + (jax.lax.iota(jnp.uint64, prod(shape)).reshape(shape) + 1) * _GOLDEN)


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _halves(_mixed(seed.astype(jnp.uint64))),
    split=lambda key, shape: _halves(_stream(~_joined(key), shape)),
    random_bits=lambda key, width, shape: jnp.asarray(
        _stream(_joined(key), shape) >> (64 - width), f"uint{width}"
    ),
    fold_in=lambda key, data: _halves(_mixed(_joined(key) ^ _mixed(jnp.asarray(data, jnp.uint64) + _GOLDEN))),
    name="splitmix64",
    tag="splitmix64",
)


def random_seeds(rng: np.random.Generator, count: int) -> np.ndarray:
    """Plain arrays to pass into a compiled program, where `key_from` makes keys of them."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def key_from(seed: Array) -> Array:
    return jax.random.wrap_key_data(seed, impl=_SPLITMIX)
