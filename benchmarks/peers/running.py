"""Running one side of a job in a fresh process."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT

HERE = Path(__file__).parent


class Run(NamedTuple):
    """Where the side was stopped, it has no answer and its figures are lower bounds."""

    warm: float
    whole: float
    megabytes: float
    answer: dict[str, np.ndarray] | None


class Failed(Exception):
    """A side ended without an answer."""


def command_of(side, task, folder, k, python=sys.executable):
    arguments = [task, str(folder), str(k)]
    if side in ("rankmix", "evalica"):
        python = sys.executable
    if side in ("rankmix", "evalica", "scikit-lr"):
        return [python, "-m", f"benchmarks.peers.side_{side.replace('-', '_')}", *arguments]
    return ["Rscript", str(HERE / "sides.R"), *arguments, side]


@cache
def version_of(peer, python):
    """None where the peer is not installed."""
    if peer == "scikit-lr":
        command = [python, "-c", "import sklr; print(sklr.__version__)"]
    elif peer == "evalica":
        command = [sys.executable, "-c", "import evalica; print(evalica.__version__)"]
    else:
        command = ["Rscript", "-e", f"cat(format(packageVersion('{peer}')))"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def run(command, folder, timeout):
    """The command works in `folder`, as timing.py describes."""
    folder.mkdir()
    watched = subprocess.run(
        [sys.executable, "-S", HERE / "watch.py", str(timeout), folder / "answered", *command],
        cwd=ROOT,
        env={**os.environ, "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        text=True,
    )
    process = json.loads(watched.stdout) if watched.returncode == 0 else {"status": 1, "stopped": None}
    if stopped := process["stopped"]:
        called = (
            float((folder / "called").read_text() or stopped) if (folder / "called").exists() else stopped
        )
        return Run(stopped - called, stopped - process["began"], process["megabytes"], None)
    if process["status"] != 0:
        raise Failed("\n".join(watched.stderr.splitlines()[-10:]) or f"exit status {process['status']}")
    return Run(
        warm=float(np.median(np.loadtxt(folder / "seconds"))),
        whole=float((folder / "answered").read_text()) - process["began"],
        megabytes=process["megabytes"],
        answer={path.stem: np.loadtxt(path, ndmin=2) for path in folder.glob("*.txt")},
    )
