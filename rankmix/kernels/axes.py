"""The array types that most signatures share. Any other array names its axes in place, with jaxtyping."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

# An array that is NumPy's outside a compiled program and JAX's inside, which no type checker can follow.
if TYPE_CHECKING:
    AnyArray: TypeAlias = Any
else:
    AnyArray = Array | np.ndarray
Key: TypeAlias = PRNGKeyArray
Scalar: TypeAlias = Float[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
# A rank vector: each item's place, with 1 best and 0 unranked.
Ranks: TypeAlias = Int[Array, " items"]
