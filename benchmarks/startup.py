"""What a user waits for before any computing: python -m benchmarks.startup"""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import print_markdown
from benchmarks.processes import alone, timed

COMMANDS = [
    "fit apa -k 3",
    "fit apa -k 1-10",
    "impute apa -k 3",
    "fit apa -k 3 --bayes",
    "cluster apa -k 3",
    "consensus apa",
]


def compilations(command):
    import contextlib
    import io

    import jax

    from rankmix.cli.main import run

    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, seconds, **_: events.append((name, seconds))
    )
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert run(command.split()) == 0
    compiled = [seconds for name, seconds in events if name.endswith("backend_compile_duration")]
    return {"command": f"`{command}`", "compilations": len(compiled), "compiling s": f"{sum(compiled):.2f}"}


def main():
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    print_markdown("With nothing cached.", [alone(compilations, command) for command in COMMANDS])
    with tempfile.TemporaryDirectory() as folder:
        # Bytecode is cached as it is for users, whatever this shell says.
        env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        env |= {"XDG_CACHE_HOME": folder, "PYTHONPYCACHEPREFIX": folder}

        def seconds(*arguments):
            return timed(
                lambda: subprocess.run(
                    [sys.executable, *arguments], env=env, check=True, capture_output=True
                ),
                6,
            )[1]

        imports, second = seconds("-c", "import jax, numpyro"), seconds("-m", "rankmix", *COMMANDS[0].split())
    print(
        f"A second `{COMMANDS[0]}` takes {second:.2f} s: "
        f"{second / imports:.2f} times the {imports:.2f} s of importing."
    )


if __name__ == "__main__":
    main()
