"""JAX keys on SplitMix64 (Steele, Lea and Flood, 2014), for the samplers that run inside rankmix.

Number i of the stream from a 64-bit state is  mix(state + i * increment),  so all are computed at once.

On a CPU, each use of JAX's own generator compiles to a loop, which took most of the time to compile a
sampler. These keys need 64-bit types. The distributions take whichever key the user gives them.
"""

from math import prod
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl
from jaxtyping import Integer, UInt, UInt32, UInt64

from rankmix.kernels.axes import Key

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio

_KeyData: TypeAlias = UInt32[Array, "2"]  # the high and low halves of a state, as JAX stores a key


def random_seeds(rng: np.random.Generator, count: int) -> UInt32[np.ndarray, "seeds 2"]:
    """Plain arrays to pass into a compiled program, where `key_from` makes keys of them."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def key_from(seed: UInt32[Array, "*keys 2"]) -> Key:
    return jax.random.wrap_key_data(seed, impl=_SPLITMIX)


def _mix(state: UInt64[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def _stream(state: UInt64[Array, ""], shape: tuple[int, ...]) -> UInt64[Array, "*shape"]:
    counter = jax.lax.iota(jnp.uint64, prod(shape)).reshape(shape) + 1
    return _mix(state + counter * _INCREMENT)


def _state_of(key: _KeyData) -> UInt64[Array, ""]:
    return (key[0].astype(jnp.uint64) << 32) | key[1].astype(jnp.uint64)


def _key_data(state: UInt64[Array, "*shape"]) -> UInt32[Array, "*shape 2"]:
    return (state[..., None] >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


def _seed(seed: Integer[Array, ""]) -> _KeyData:
    return _key_data(_mix(seed.astype(jnp.uint64)))


def _split(key: _KeyData, shape: tuple[int, ...]) -> UInt32[Array, "*shape 2"]:
    # The complement has another stream than the one that gives this key's random bits.
    return _key_data(_stream(~_state_of(key), shape))


def _random_bits(key: _KeyData, width: int, shape: tuple[int, ...]) -> UInt[Array, "*shape"]:
    highest_bits = _stream(_state_of(key), shape) >> (64 - width)
    return jnp.asarray(highest_bits, f"uint{width}")


def _fold_in(key: _KeyData, data: Integer[Array, ""] | int) -> _KeyData:
    mixed_data = _mix(jnp.asarray(data, jnp.uint64) + _INCREMENT)
    return _key_data(_mix(_state_of(key) ^ mixed_data))


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_seed,
    split=_split,
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="splitmix64",
    tag="splitmix64",
)
