"""XLA's options for single programs, which leave those of the user's own programs alone.

They go to `jax.jit(..., compiler_options=...)`. JAX refuses to call such a function inside another `jit`.
"""

from typing import Any

import jax

# XLA has two code generators for fused loops on a CPU, and the older compiles a sampler in about 60% of
# the time. Its code is as fast for some programs and half as fast for others, so measure before using it.
# JAX 0.12 has dropped the choice, and refuses an option that it does not know.
_HAS_OLDER_GENERATOR = jax.__version_info__ < (0, 11)

QUICK_TO_COMPILE: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if _HAS_OLDER_GENERATOR else {}
