"""The array types that most signatures share. Any other array names its axes in place, with jaxtyping."""

from typing import TypeAlias

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

# A value that is built in NumPy and then passed through compiled programs, as the fields of a pytree are.
AnyArray: TypeAlias = Array | np.ndarray
Key: TypeAlias = PRNGKeyArray
Scalar: TypeAlias = Float[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
# A rank vector: each item's place, with 1 best and 0 unranked.
Ranks: TypeAlias = Int[Array, " items"]
