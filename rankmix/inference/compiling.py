"""XLA's options for single programs, which leave those of the user's own programs alone.

They go to `jax.jit(..., compiler_options=...)`. JAX refuses to call such a function inside another `jit`.
"""

from typing import Any

import jax

# XLA has two code generators for fused loops on a CPU, and the older compiles a sampler in about half the
# time. Later versions of XLA drop the choice, and refuse an option that they do not know.
_HAS_OLDER_GENERATOR = jax.__version_info__ < (0, 11)

QUICK_TO_COMPILE: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if _HAS_OLDER_GENERATOR else {}
