"""The search for the best mixture, beside an earlier release: python -m benchmarks.search --release DIR

Pairs of figures are this checkout / the release, and a ratio is the release's time over this checkout's. The
sides run one after another in fresh processes, so run nothing else meanwhile.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT, add_shared_option, markdown_head, markdown_row
from benchmarks.generators import draw, ranked
from benchmarks.scale import K as N_GROUPS
from benchmarks.scale import planted

DUBLIN_NORTH = "00001-00000001.soi"
DATA_NAMES = {DUBLIN_NORTH: "Dublin North", "00001-00000002.soi": "Dublin West"}
BEST_PLACKETT_LUCE = {"data": DUBLIN_NORTH, "model": "plackett_luce", "k": 8, "loglik": -389749.9}
MODELS = ("kendall", "plackett_luce")
WHOLE_OPTIONS = ("-m", ",".join(MODELS), "-k", "1-8")
EASY_JUDGES = 2000
EASY_ITEMS = 10
# With either spread, the true parameters put over 98% of the judges in their own group.
EASY_THETA = 1.0
EASY_LOG_WORTH_STEP = 0.6
# These would override the command line's own choice of a compilation cache.
CACHE_VARIABLES = ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS")
TIME_COLUMNS = ("Warm, s", "CPU, s", "Ratio, warm")


class Side(NamedTuple):
    source: Path  # the folder that holds its `rankmix`
    n_seeds: int
    # One start compiles all of the release's programs, whatever k. Otherwise a full fit warms up each k.
    quick_warm_up: bool = False

    def start(self, *arguments, **variables):
        """A Python process with this side first on its path. -P keeps the working folder off it."""
        inherited = {name: value for name, value in os.environ.items() if name not in CACHE_VARIABLES}
        return subprocess.Popen(
            [sys.executable, "-P", *arguments],
            env=inherited | {"PYTHONPATH": str(self.source)} | variables,
            stdout=subprocess.PIPE,
            text=True,
        )

    def check_imported(self, file):
        if Path(file).resolve().parent != (self.source / "rankmix").resolve():
            raise RuntimeError(f"the side in {self.source} imported {file}")


def _check_status(process):
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, process.args)


def warm_fits(side, path, reading, model, ks):
    """Yield the fits of each k, one for each seed, from a single process."""
    request = {"path": str(path), "reading": reading, "model": model, "ks": ks}
    request |= {"n_seeds": side.n_seeds, "quick_warm_up": side.quick_warm_up}
    with side.start(Path(__file__).with_name("search_side.py"), json.dumps(request)) as process:
        for line in process.stdout:
            answer = json.loads(line)
            side.check_imported(answer["imported"])
            yield answer["fits"]
    _check_status(process)


def _paired_fits(sides, *job):
    """This checkout finishes before the release starts, so that they never share the cores."""
    ours, release = sides
    return zip(list(warm_fits(ours, *job)), warm_fits(release, *job), strict=True)


def _median(fits, name):
    return float(np.median([fit[name] for fit in fits]))


def _pair(values, style=""):
    return " / ".join(format(value, style) for value in values)


def _time_cells(pair):
    seconds = [_median(fits, "seconds") for fits in pair]
    compiled = [sum(fit["compilations"] > 0 for fit in fits) for fits in pair]
    doubt = f" ({_pair(compiled)} timed fits compiled)" if any(compiled) else ""
    cpu_seconds = [_median(fits, "cpu_seconds") for fits in pair]
    return _pair(seconds, ".3g") + doubt, _pair(cpu_seconds, ".3g"), f"{seconds[1] / seconds[0]:.1f}x"


def optimum_cells(best, pair):
    """A shortfall below 0 is a new best."""
    logliks = [np.array([fit["loglik"] for fit in fits]) for fits in pair]
    mark = math.floor(best)
    reached = [f"{(found >= mark).sum()} of {len(found)}" for found in logliks]
    return (
        f"{best:.1f}",
        _pair([best - np.median(found) for found in logliks], "z.1f"),
        _pair([best - found.min() for found in logliks], "z.1f"),
        f"{mark}: {_pair(reached)}",
        *_time_cells(pair),
    )


def _print_head(title, columns):
    print(f"\n{title}\n\n{markdown_head(columns)}", flush=True)


def _print_row(*cells):
    print(markdown_row(cells), flush=True)


def optima(sides, shared):
    best_known = defaultdict(dict)
    for case in [*json.loads((shared / "reference/large_mixtures.json").read_text()), BEST_PLACKETT_LUCE]:
        best_known[case["data"], case["model"]][case["k"]] = case["loglik"]
    _print_head(
        "Default fits of top-k ballots against the best known log-likelihood. Times are medians over seeds.",
        ("Data", "Model", "k", "Best known", "Median shortfall", "Worst", "Seeds that reach", *TIME_COLUMNS),
    )
    for (file, model), bests in best_known.items():
        pairs = _paired_fits(sides, shared / "data/preflib" / file, {"partial": "top"}, model, list(bests))
        for (k, best), pair in zip(bests.items(), pairs, strict=True):
            _print_row(DATA_NAMES.get(file, file), f"`{model}`", k, *optimum_cells(best, pair))


def run_command(side, arguments, cache):
    """The JSON that a command prints, its seconds and its peak MB. It keeps compiled programs in `cache`."""
    with side.start("-c", "import rankmix; print(rankmix.__file__)") as probe:
        side.check_imported(probe.stdout.read().strip())
    start = time.perf_counter()
    with side.start("-m", "rankmix", *arguments, "--json", XDG_CACHE_HOME=cache) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - start
    _check_status(process)
    return json.loads(printed), seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def whole(sides, shared):
    ours, release = sides
    arguments = ("fit", shared / "data/preflib" / DUBLIN_NORTH, "--partial", "top", *WHOLE_OPTIONS)
    _print_head(
        f"`rankmix fit` of Dublin North with `{' '.join(WHOLE_OPTIONS)}`, as a whole process.",
        ("Side", "Compilation cache", "Whole, s", "Peak MB", "Ratio", *(f"Best `{name}`" for name in MODELS)),
    )
    with tempfile.TemporaryDirectory() as release_cache, tempfile.TemporaryDirectory() as our_cache:
        runs = (
            ("release", "empty", release, release_cache),
            ("this checkout", "empty", ours, our_cache),
            ("this checkout", "filled", ours, our_cache),
        )
        times = []
        for name, state, side, cache in runs:
            answer, seconds, megabytes = run_command(side, arguments, cache)
            times.append(seconds)
            bests = [max(row["loglik"] for row in answer["table"] if row["model"] == one) for one in MODELS]
            figures = f"{seconds:.1f}", f"{megabytes:.0f}", f"{times[0] / seconds:.1f}x"
            _print_row(name, state, *figures, *(f"{best:.1f}" for best in bests))


def separated_groups(model):
    """Groups of equal size, drawn from the model itself around random centres."""
    rng = np.random.default_rng(0)
    groups = []
    for center in ranked(rng.random((N_GROUPS, EASY_ITEMS))):
        spread = EASY_THETA if model == "kendall" else np.exp(-EASY_LOG_WORTH_STEP * center)
        groups.append(draw(rng, model, EASY_JUDGES // N_GROUPS, center, spread))
    return rng.permutation(np.vstack(groups))


def overlapping_groups(_model):
    """The data of scale.py, in which the true parameters put 80% of the judges in their own group."""
    data = planted(EASY_JUDGES, EASY_ITEMS)
    return np.repeat(data.ranks, data.counts, axis=0)


def easy(sides, _shared):
    _print_head(
        f"{N_GROUPS} groups in {EASY_JUDGES:,} rankings of {EASY_ITEMS} items. Times are medians over seeds.",
        ("Groups", "Model", "Median log-likelihood", "Worst", *TIME_COLUMNS),
    )
    header = ",".join(f"item{item}" for item in range(EASY_ITEMS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ranks.csv"
        for name, groups in (("well separated", separated_groups), ("overlapping", overlapping_groups)):
            for model in MODELS:
                np.savetxt(path, groups(model), fmt="%d", delimiter=",", header=header, comments="")
                (pair,) = _paired_fits(sides, path, {"layout": "ranks"}, model, [N_GROUPS])
                medians = _pair([_median(fits, "loglik") for fits in pair], ".2f")
                worst = _pair([min(fit["loglik"] for fit in fits) for fits in pair], ".2f")
                _print_row(name, f"`{model}`", medians, worst, *_time_cells(pair))


SECTIONS = {"optima": optima, "whole": whole, "easy": easy}


def _options(arguments):
    parser = argparse.ArgumentParser("python -m benchmarks.search", description=__doc__)
    add_shared_option(parser)
    parser.add_argument("--release", type=Path, required=True, metavar="DIR", help="a release's source")
    parser.add_argument("--only", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="for this checkout (default: 5)")
    parser.add_argument("--release-seeds", type=int, default=2, metavar="N", help="(default: 2)")
    options = parser.parse_args(arguments)
    if min(options.seeds, options.release_seeds) < 1:
        parser.error("--seeds and --release-seeds must be at least 1")
    if not (options.release / "rankmix/__init__.py").is_file():
        parser.error(f"{options.release} holds no rankmix package")
    if set(options.only) != {"easy"} and not (options.shared / "data").is_dir():
        parser.error(f"{options.shared} holds no data folder; name another with --shared")
    return options


def main(arguments=None):
    options = _options(arguments)
    ours = Side(ROOT, options.seeds)
    release = Side(options.release.resolve(), options.release_seeds, quick_warm_up=True)
    print(f"{os.cpu_count()} cores. Pairs are this checkout / the release, ", end="")
    print(f"over {ours.n_seeds} / {release.n_seeds} seeds from 0.")
    for name in options.only:
        SECTIONS[name]((ours, release), options.shared)


if __name__ == "__main__":
    main()
