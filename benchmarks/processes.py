"""Figures that need a fresh process: whole times, peak memory and compilations."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def _measured(function, arguments):
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    figures = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return figures | {"whole s": f"{time.perf_counter() - start:.1f}", "peak MB": f"{peak:.0f}"}


def alone(function, *arguments):
    """The dict that the function returns in a new process, with its time and peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def timed(function, repeats=1):
    """The last result, and the least seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def run_sections(sections, description):
    """A command line for functions of the data folder."""
    import argparse

    from benchmarks.common import add_shared_option

    parser = argparse.ArgumentParser(description=description)
    add_shared_option(parser)
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        sections[name](options.shared)
