"""XLA's options for single programs, which leave those of the user's own programs alone.

They go to `jax.jit(..., compiler_options=...)`. JAX refuses to call such a function inside another `jit`.
"""

from typing import Any

import jax

# JAX refuses an option that it does not know, so each is given only to versions that are known to have it.

# XLA has two code generators for fused loops on a CPU, and the older compiles a sampler in about 60% of
# the time. Its code is as fast for some programs and half as fast for others, so measure before using it.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
QUICK_TO_COMPILE: dict[str, Any] = _OLDER_GENERATOR if jax.__version_info__ < (0, 11) else {}

# For programs that run side by side in our own threads. XLA would share their small loops among the cores
# too, and then spends more on handing them over than it saves.
_NO_THREADS = {"xla_cpu_multi_thread_eigen": False, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
ON_ONE_CORE: dict[str, Any] = _NO_THREADS if jax.__version_info__ < (0, 13) else {}
